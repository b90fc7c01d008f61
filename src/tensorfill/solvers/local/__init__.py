"""Methods that fill a gap from its surroundings.

Start at `smooth`. `patch` keeps its machinery in `patches/`. `boxes` and `neighbours` find the
surroundings, and make a first guess from them.
"""
