"""The machinery of `flow` and `inpaint`, which see an array as a series of image planes.

Start at `stack`, which finds the planes and cuts their gaps into regions. `plates` fills a region
from the same plane, `carrying` from the planes nearby, and `bridging` a plane that is lost whole.
Each returns several proposals by name: a method averages them, and `auto` has its gate weigh them.
"""
