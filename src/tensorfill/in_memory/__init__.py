"""Solve one array that fits in memory: a whole input, or one tile of a lazy one.

Start at `completion`, which cuts the array down to `sites`, makes `problems` of them, has `surveys`
decide what needs a hold-out, and reports with `fill_warnings`. `comparison`, `separation` and
`recovery` serve the other public functions.
"""
