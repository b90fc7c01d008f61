"""The machinery of `flow` and `inpaint`, which see an array as a series of image planes.

Start at `film`, which finds the planes and cuts their gaps into spots. For each spot `plates` fills
from the same plane, `carrying` from the planes nearby, and `bridging` a plane that is lost whole.
Each returns several proposals by name: a method averages them, and `auto` has its judge weigh them.
"""
