"""From an interval of sound to the directions in it."""
