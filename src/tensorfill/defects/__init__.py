"""Find broken voxels by robust statistics, one tile at a time.

`search` holds what the user asked for, `tiles` cuts the array, `arrays` takes one through the
tiles, and `detection` runs the detectors on one tile: start there. Whole planes are judged by
`slices` and `fading`; lines by `blanks`, `bands`, `folds`, `repeats`, `stripes` and `columns`;
pixels by `clusters`, `points` and `saturation`. The other files hold the measures that those share.
"""

from tensorfill.defects.arrays import find_in_memory, find_lazily
from tensorfill.defects.search import KINDS, Search, parse_kinds
from tensorfill.defects.tiles import Tiles

__all__ = ["KINDS", "Search", "Tiles", "find_in_memory", "find_lazily", "parse_kinds"]
