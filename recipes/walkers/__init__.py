"""The network that shares out the low harmonics of walkers who overlap. README.md is its card."""
