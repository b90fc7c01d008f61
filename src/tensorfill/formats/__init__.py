"""Read and write users' files: a module or a folder for each format, behind one interface.

Start at `image`, which is what every format is read into, `interface`, which says what a format
is, and `registry`, which lists them. `opening` reads a file, within `limits`. `writing` writes one:
`guards` refuses bad targets, `losses` names what the target cannot hold, and `drafts` puts the
finished file in place. The formats share `lazy` and `raw` for the values, `markers` for missing
ones, `conversion`, `geometry` and `coordinates` for axes and position, and `cf`, `packing` and
`times` for the CF conventions.
"""

from tensorfill.formats.image import Image
from tensorfill.formats.masks import open_mask
from tensorfill.formats.opening import can_open, open_image
from tensorfill.formats.paths import filesystem
from tensorfill.formats.registry import READABLE, WRITABLE, is_zarr_target
from tensorfill.formats.writing import (
    check_target,
    draft_of,
    move_store,
    remove_target,
    write_image,
)
from tensorfill.formats.zarr.layout import ZarrLayout
from tensorfill.formats.zarr.remote import remove_tree
from tensorfill.formats.zarr.stores import read_record, write_record

__all__ = [
    "READABLE",
    "WRITABLE",
    "Image",
    "ZarrLayout",
    "can_open",
    "check_target",
    "draft_of",
    "filesystem",
    "is_zarr_target",
    "move_store",
    "open_image",
    "open_mask",
    "read_record",
    "remove_target",
    "remove_tree",
    "write_image",
    "write_record",
]
