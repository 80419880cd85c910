"""Sweeps and batches, and the workers that run them."""
