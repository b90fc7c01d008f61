"""The methods, the registry that lists them, and the one loop that runs any of them.

Start at `method`, which says what a method is. The papers' methods are in `low_rank/`, those that
fill from the surroundings in `local/`, and the iterations that several share in `iterations/`.
"""
