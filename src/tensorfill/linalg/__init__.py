"""Functions of singular values over unfoldings and tubes, and shrinkage rules.

Start at `spectra`, which changes singular values through a Gram matrix. `unfoldings` and `tubes`
apply that to a tensor, and `rules` and `envelope` say what the values become. `blocks`, `eigen`
and `cosine` are the fast primitives beneath.
"""
