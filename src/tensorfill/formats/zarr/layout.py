"""The arrays and metadata of a zarr target, which is then filled region by region."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import zarr

from tensorfill.errors import InputError
from tensorfill.formats import losses
from tensorfill.formats.conversion import name_axes, refuse_shape
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import Region, Shape, blocks, even_chunks, regions
from tensorfill.formats.paths import locate
from tensorfill.formats.zarr import ome_metadata as metadata
from tensorfill.formats.zarr.pyramid import Level, plan_levels, shrink
from tensorfill.formats.zarr.reading import describe
from tensorfill.formats.zarr.stores import RECORD, is_store, open_node, store_at

LABEL = "filled"
_ORDER = "TCZYX"
_GUESSES = ("YX", "ZYX", "CZYX", "TCZYX")


@dataclass(frozen=True)
class ZarrLayout:
    """A plain array, or an OME-Zarr image. Regions and blocks are in the source's axis order.

    The OME metadata are written last, so no other program takes a half-written store for an image.
    """

    location: str
    zarr_format: int
    dtype: np.dtype
    chunks: Shape
    shards: Shape | None
    order: Shape  # the source's axis behind each stored one
    axes: str | None  # as stored; None for a plain array
    levels: tuple[Level, ...]
    names: list[str] | None
    attributes: Mapping[str, Any]
    label: bool = False

    @classmethod
    def plan(
        cls,
        path: Any,
        image: Image,
        *,
        chunks: Sequence[int] | None = None,
        shards: Sequence[int] | None = None,
        zarr_format: int | None = None,
        label: bool = True,
        largest: int | None = None,
    ) -> ZarrLayout:
        """Lay out a store for `image`, like its source unless told otherwise. Nothing is written.

        `largest` caps the bytes of a `block`.
        """
        location, source = locate(path), image.native.get("zarr", {})
        zarr_format = zarr_format or (3 if shards else source.get("format", 3))
        if zarr_format not in (2, 3) or (shards and zarr_format == 2):
            raise InputError("zarr_format must be 2 or 3, and only 3 has shards.")
        if image.dtype.itemsize > (16 if image.dtype.kind == "c" else 8):
            raise InputError(f"{location} cannot hold {image.dtype} values. Write .npy instead.")
        grid = _capped(*_grid(image, chunks, shards, zarr_format), image.dtype.itemsize, largest)
        storage = (location, zarr_format, image.dtype, *grid)
        if not location.lower().endswith(".ome.zarr"):
            attributes, names = describe(image, zarr_format)
            whole = (Level(image.shape, (), ()),)
            return cls(*storage, tuple(range(len(image.shape))), None, whole, names, attributes)
        order, axes = _ome_order(image, location)
        image = image.rearranged(order, axes)
        names = [axis["name"] for axis in metadata.axes_of(image)]
        attributes = image.native.get("ome-zarr", {}).get("attributes", {})
        layout = cls(*storage, order, axes, tuple(plan_levels(image)), names, attributes, label)
        return replace(layout, dtype=np.dtype("uint8")) if image.dtype == bool else layout

    @property
    def block(self) -> Shape:
        """Regions written at the same time must be multiples of this, or they undo each other."""
        return self.shards or self.chunks

    def keeps(self, image: Image) -> set[str]:
        """Return what the store will say of all that an image does. See `losses`."""
        return {*losses.CALIBRATION, *((losses.LABELS, losses.PYRAMID) if self.axes else ())}

    def create(self, record: Mapping[str, Any] | None = None) -> None:
        """Make the empty store, marked as unfinished. Called again, it adds only what is absent."""
        attributes = {**self.attributes, RECORD: {**(record or {}), "finished": False}}
        if is_store(self.location):
            if RECORD not in (node := open_node(self.location, "r+")).attrs:
                node.update_attributes(attributes)
        elif self.axes is None:
            self._create_array("", self.levels[0].shape, self.dtype, attributes=attributes)
        else:
            store = store_at(self.location)
            zarr.create_group(store, zarr_format=self._format, attributes=attributes)
        for prefix, dtype in self._pyramids():
            for index, level in enumerate(self.levels):
                if f"{prefix}{index}" not in open_node(self.location):
                    self._create_array(f"{prefix}{index}", level.shape, dtype)

    def write(self, region: Region, values: np.ndarray, filled: np.ndarray | None = None) -> None:
        """Store one region's values, and which of them are estimates."""
        where = tuple(region[axis] for axis in self.order)
        values = np.asarray(values, self.dtype)
        self._array("0" if self.axes else "")[where] = values.transpose(self.order)
        if self.label and filled is not None:
            marks = np.broadcast_to(filled, values.shape).astype(np.uint8)
            self._array(f"labels/{LABEL}/0")[where] = marks.transpose(self.order)

    def pyramid_steps(self) -> list[list[Callable[[], None]]]:
        """Return the jobs that build each coarser level. A level's jobs may run side by side."""
        block = [self.block[axis] for axis in self.order]
        return [
            [
                partial(self._shrink, prefix, index, region)
                for prefix, _ in self._pyramids()
                for region in regions(level.shape, block)
            ]
            for index, level in enumerate(self.levels[1:], start=1)
        ]

    def finish(
        self, image: Image, record: Mapping[str, Any] | None = None, *, pyramid: bool = True
    ) -> None:
        """Build the pyramid, copy the source's labels, and mark the store as finished."""
        added: dict[str, Any] = {}
        if self.axes is not None:
            for step in self.pyramid_steps() if pyramid else ():
                for job in step:
                    job()
            self._finish_labels(image)
            image = image.rearranged(self.order, self.axes)
            name = image.native.get("ome-zarr", {}).get("name")
            described = metadata.multiscales(image, self.levels, name)
            described |= metadata.omero(image, self._array(str(len(self.levels) - 1)))
            added = metadata.wrapped(described, self.zarr_format)
        node = open_node(self.location, "r+")
        final = {**(node.attrs[RECORD] if record is None else record), "finished": True}
        node.update_attributes({**node.attrs, **added, RECORD: final})

    @property
    def _format(self) -> Any:
        return self.zarr_format

    def _pyramids(self) -> list[tuple[str, np.dtype]]:
        if self.axes is None:
            return []
        return [("", self.dtype)] + [(f"labels/{LABEL}/", np.dtype("uint8"))] * self.label

    def _array(self, name: str) -> Any:
        store = store_at(self.location)
        return zarr.open_array(store, path=name, mode="r+", zarr_format=self._format)

    def _create_array(self, name: str, shape: Shape, dtype: np.dtype, **options: Any) -> Any:
        if self.zarr_format == 3:
            options["dimension_names"] = self.names
        elif self.axes is not None:
            options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        return zarr.create_array(
            store_at(self.location),
            name=name or None,
            shape=shape,
            dtype=dtype,
            chunks=tuple(self.chunks[axis] for axis in self.order),
            shards=self.shards and tuple(self.shards[axis] for axis in self.order),
            zarr_format=self._format,
            **options,
        )

    def _shrink(self, prefix: str, index: int, region: Region) -> None:
        finer, coarser = self._array(f"{prefix}{index - 1}"), self._array(f"{prefix}{index}")
        shrink(finer, coarser, region, is_label=bool(prefix))

    def _describe(self, name: str, described: Mapping[str, Any]) -> None:
        group = zarr.open_group(store_at(self.location), path=name, zarr_format=self._format)
        group.update_attributes(metadata.wrapped(described, self.zarr_format))

    def _finish_labels(self, image: Image) -> None:
        names = []
        if self.label:
            names.append(LABEL)
            grid = image.rearranged(self.order, self.axes)
            described = metadata.multiscales(grid, self.levels, LABEL)
            self._describe(f"labels/{LABEL}", described | metadata.image_label(Image(grid.data)))
        for name, label in image.labels.items():
            while name in names:  # the estimates of an earlier run are still estimates
                name += "_earlier"
            names.append(name)
            self._copy_label(name, label)
        if names:
            self._describe("labels", {"labels": names})

    def _copy_label(self, name: str, label: Image) -> None:
        own = ZarrLayout.plan(self.location, label, zarr_format=self.zarr_format)
        label = label.rearranged(own.order, own.axes)
        levels, finer = plan_levels(label, len(self.levels)), None
        for index, level in enumerate(levels):
            array = own._create_array(
                f"labels/{name}/{index}", level.shape, own.dtype, overwrite=True
            )
            block = array.shards or array.chunks
            if index < len(label.levels) and label.levels[index].shape == level.shape:
                for region, values in blocks(label.levels[index], block):
                    array[region] = values
            else:
                for region in regions(level.shape, block):
                    shrink(finer, array, region, is_label=True)
            finer = array
        described = metadata.multiscales(label, levels, name) | metadata.image_label(label)
        self._describe(f"labels/{name}", described)


def _ome_order(image: Image, location: str) -> tuple[Shape, str]:
    source = image.native.get("ome-zarr", {}).get("letters", "")  # outranks a user's hint
    named = source if len(source) == len(image.shape) else image.axes
    letters = name_axes(named, len(image.shape), _ORDER, _GUESSES)
    if letters is None or len(set(letters) & set("ZYX")) < 2:
        raise refuse_shape(image, location, "two or three spatial axes, time and channels")
    axes = "".join(letter for letter in _ORDER if letter in letters)
    return tuple(letters.index(letter) for letter in axes), axes


def _capped(
    chunks: Shape, shards: Shape | None, itemsize: int, largest: int | None
) -> tuple[Shape, Shape | None]:
    if largest is None:
        return chunks, shards
    chunks = even_chunks(chunks, itemsize, largest)
    if shards is None:
        return chunks, None
    counts = tuple(shard // chunk for shard, chunk in zip(shards, chunks, strict=True))
    counts = even_chunks(counts, math.prod(chunks) * itemsize, largest)
    return chunks, tuple(count * chunk for count, chunk in zip(counts, chunks, strict=True))


def _grid(
    image: Image, chunks: Sequence[int] | None, shards: Sequence[int] | None, zarr_format: int
) -> tuple[Shape, Shape | None]:
    """Return the chunks and shards asked for, or else the source's, or else a default."""
    source, ndim = image.native.get("zarr", {}), len(image.shape)
    if chunks is None and shards is None and len(source.get("chunks", ())) == ndim:
        return source["chunks"], source["shards"] if zarr_format == 3 else None
    inner = tuple(map(int, chunks or shards or even_chunks(image.shape, image.dtype.itemsize)))
    outer = tuple(map(int, shards or inner))
    fits = len(inner) == len(outer) == ndim and min(inner + outer) > 0
    if not fits or any(whole % part for whole, part in zip(outer, inner, strict=True)):
        raise InputError(
            f"Chunks {inner} and shards {shards} do not fit data of shape {image.shape}: give a"
            " size for each axis, and shards that are multiples of the chunks."
        )
    return inner, outer if shards else None
