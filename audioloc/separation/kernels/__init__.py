"""The separators' compiled loops, each behind a plain function or class.

Those take `Spectra`, (frames, bins, mics), `Matrices`, (nodes, bins, mics, mics), and float32 arrays whose last axis
is the bins. `index[k, t]` says which node's matrix serves class k in frame t, or is -1 where the class is silent.

Inside, spectra are (tiles, frames, mics, 2, LANES), and matrices are (tiles, nodes, mics, mics, LANES), packed as in
`support.hermitian`. In formulas, ' is the conjugate transpose.
"""
