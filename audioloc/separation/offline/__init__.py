"""Separates a file in long runs, with a view of all of each run."""
