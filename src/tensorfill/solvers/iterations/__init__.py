"""What the low-rank methods share: their iterations, their options and the data's layout.

Start at `admm`, which most of them use. `descent` serves the fixed-point methods.
"""
