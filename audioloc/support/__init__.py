"""Types, text, tables, safe writing, threads, kernels and shipped files: all that knows nothing of sound."""
