"""Read zarr: a plain array, a group of arrays, or an OME-Zarr image."""

from __future__ import annotations

import re
import warnings

import zarr

from tensorfill.formats import losses
from tensorfill.formats.choosing import choose, refuse_key
from tensorfill.formats.image import Image
from tensorfill.formats.zarr import ome as ome_zarr
from tensorfill.formats.zarr.attributes import dimension_names, read_array
from tensorfill.formats.zarr.stores import is_store, open_node, refuse_unfinished


def read(location: str, key: str | None) -> Image:
    refuse_unfinished(location)
    node = open_node(location)
    if isinstance(node, zarr.Array):
        refuse_key(location, key)
        return read_array(node, location, _group_above(location) if dimension_names(node) else None)
    if image := ome_zarr.read(node, location, key):
        return image
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about files in the group that are not zarr's
        members = dict(node.members(max_depth=None))
    arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
    shapes = {name: array.shape for name, array in arrays.items() if array.dtype.kind in "biufc"}
    name = choose(location, shapes, key)
    refuse_unfinished(f"{location}/{name}")
    above = members.get(name.rpartition("/")[0], node)
    image = read_array(arrays[name], location, above)
    return image.detailed(
        losses.named(losses.OTHER_ARRAYS, arrays.keys() - {name}),
        losses.named("the group's attributes", node.attrs),
    )


def _group_above(location: str) -> zarr.Group | None:
    """The folder above an array need not be a group, nor readable."""
    above = re.sub(r"[/\\][^/\\]*$", "", location) or location
    try:
        node = open_node(above) if is_store(above) else None
    except OSError:
        return None
    return node if isinstance(node, zarr.Group) else None
