"""From sound to the tracks of talkers."""
