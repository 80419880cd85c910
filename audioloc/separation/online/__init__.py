"""Separates a stream frame by frame, from its past and the few frames that are held back."""
