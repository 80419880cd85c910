"""The row classifier."""
