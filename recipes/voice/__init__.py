"""The built-in voice model."""
