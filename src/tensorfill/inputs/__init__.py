"""Check what users pass in, and convert between their units and the solvers'.

Start at `marked`: whatever marks voxels as missing or ignored becomes one `Marked` array, which may
be lazy. Reading it, whole or in part, gives a `damaged.Damaged`, which is what gets solved.
"""
