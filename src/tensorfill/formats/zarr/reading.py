"""Read zarr: a plain array, a group of arrays, or an OME-Zarr image."""

from __future__ import annotations

import re
import warnings

import zarr

from tensorfill.formats import losses
from tensorfill.formats.choosing import choose, refuse_key
from tensorfill.formats.image import Image
from tensorfill.formats.zarr import ome as ome_zarr
from tensorfill.formats.zarr.attributes import read_array
from tensorfill.formats.zarr.stores import is_store, open_node, refuse_unfinished


def read(location: str, key: str | None, memory: int | str | None) -> Image:
    refuse_unfinished(location)
    node = open_node(location)
    if isinstance(node, zarr.Array):
        refuse_key(location, key)
        return read_array(node, location, _is_in_group(node, location))
    if image := ome_zarr.read(node, location, key):
        return image
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about files in the group that are not zarr's
        members = dict(node.members(max_depth=None))
    arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
    shapes = {name: array.shape for name, array in arrays.items() if array.dtype.kind in "biufc"}
    name = choose(location, shapes, key)
    refuse_unfinished(f"{location}/{name}")
    image = read_array(arrays[name], location, in_group=True)
    return image.detailed(
        losses.named(losses.OTHER_ARRAYS, arrays.keys() - {name}),
        losses.named("the group's attributes", node.attrs),
    )


def _is_in_group(array: zarr.Array, location: str) -> bool:
    """Only in zarr 2 does it matter, and elsewhere the folder above need not be readable."""
    if array.metadata.zarr_format != 2:
        return False
    try:
        return is_store(re.sub(r"[/\\][^/\\]*$", "", location) or location)
    except OSError:
        return False
