"""The score of who is who."""
