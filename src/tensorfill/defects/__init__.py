"""Find broken voxels by robust statistics, one tile at a time."""

from tensorfill.defects.search import KINDS, Search, parse_kinds
from tensorfill.defects.tiles import find_in_memory, find_lazily

__all__ = ["KINDS", "Search", "find_in_memory", "find_lazily", "parse_kinds"]
