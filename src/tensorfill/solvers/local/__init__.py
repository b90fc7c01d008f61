"""Methods that fill a gap from its surroundings.

Start at `smooth`, which interpolates. `patch` improves on that fill by learning what small blocks
of the array look like; its machinery is in `patches/`. `inpaint` and `flow` work plane by plane,
through `planes/`. `series` and `regression` follow each pixel through time, by `courses/`.
`boxes` finds the parts of an array that hold gaps, and `neighbours`
measures an array's roughness and makes a first guess.
"""
