"""The detector's compiled loops, each behind a plain function or class. Only they know how the data lie in memory.

In formulas, ' is the conjugate transpose.
"""
