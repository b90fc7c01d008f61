"""Predict a voxel linearly from its measured neighbours, whichever of them are missing.

`stencils` lists the neighbourhoods to try, `fitting` learns each one's covariance and keeps the
best on held-out voxels, and `model` applies it through the loops in `kernels`.
"""
