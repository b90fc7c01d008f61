"""The machinery of `patch`: a Gaussian mixture of small blocks, learnt from the damaged array."""
