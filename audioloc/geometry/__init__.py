"""Arrays, directions and steering vectors."""
