"""Solve one array that fits in memory: a whole input, or one tile of a lazy one."""
