"""Methods that fill a gap from its surroundings.

Start at `smooth`, which interpolates. `patch` improves on that fill by learning what small blocks
of the array look like; its machinery is in `patches/`. `boxes` finds the parts of an array that
hold gaps, and `neighbours` measures its roughness and makes a first guess.
"""
