"""The compiled loops of `patch`.

`assignment` gives patches to groups, `conditioning` fills a patch from its group's Gaussian, and
`tracking` scores motion. `layout` says how their arrays are arranged: start there. They are built
on `cholesky` and on `compiled.lanes`, which imports numba.
"""

# The modules to wait for, with `compiled.ready`.
MODULES = tuple(f"{__name__}.{name}" for name in ("conditioning", "assignment", "tracking"))
