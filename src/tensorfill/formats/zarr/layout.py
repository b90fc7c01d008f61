"""The arrays and metadata of a zarr target, which is then filled region by region."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
import zarr

from tensorfill.aliases import JsonObject, Location, Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats import losses, markers
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import blocks
from tensorfill.formats.paths import locate
from tensorfill.formats.provenance.places import write_in_store
from tensorfill.formats.zarr import grid, ome
from tensorfill.formats.zarr import ome_metadata as metadata
from tensorfill.formats.zarr.attributes import Description, describe, stored_coords
from tensorfill.formats.zarr.pyramid import Level, Merge, plan_levels, shrink
from tensorfill.formats.zarr.stores import RECORD, is_store, open_node, store_at
from tensorfill.regions import shape_of, split, whole

LABEL = "filled"


class _Pyramid(NamedTuple):
    prefix: str
    dtype: np.dtype
    merge: Merge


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
    description: Description
    label: bool = False  # whether the label image "filled" is written
    uncertainty: bool = False  # whether the image "uncertainty" is written
    is_labels: bool = False
    compressors: tuple[Any, ...] | None = None  # of the values, in place of zarr's default

    @classmethod
    def plan(
        cls,
        path: Location,
        image: Image,
        *,
        chunks: Sequence[int] | None = None,
        shards: Sequence[int] | None = None,
        zarr_format: int | None = None,
        label: bool = True,
        uncertainty: bool = False,
        largest: int | None = None,
        compressors: tuple[Any, ...] | None = None,
    ) -> ZarrLayout:
        """Lay out a store for `image`, like its source unless told otherwise. Nothing is written.

        `largest` caps the bytes of a `block`. Only OME-Zarr has a `label` and an `uncertainty`.
        """
        location, source = locate(path), image.native.get("zarr", {})
        zarr_format = zarr_format or (3 if shards else source.get("format", 3))
        if zarr_format not in (2, 3) or (shards and zarr_format == 2):
            raise InputError("zarr_format must be 2 or 3, and only 3 has shards.")
        if image.dtype.itemsize > (16 if image.dtype.kind == "c" else 8):
            raise InputError(f"{location} cannot hold {image.dtype} values. Write .npy instead.")
        wanted = grid.chunks_and_shards(image, chunks, shards, zarr_format)
        chunks, shards = grid.capped(*wanted, image.dtype.itemsize, largest)
        storage = (location, zarr_format, image.dtype, chunks, shards)
        if not location.lower().endswith(".ome.zarr"):
            single, order = (Level(image.shape, (), ()),), tuple(range(len(image.shape)))
            described = describe(image, zarr_format)
            return cls(*storage, order, None, single, described, compressors=compressors)
        order, axes = metadata.axis_order(image, location)
        image = image.rearranged(order, axes)
        attributes = dict(image.native.get("ome-zarr", {}).get("attributes", {}))
        attributes |= stored_coords(image)
        for marker in markers.numbers_in(image.missing_value):
            attributes[ome.MARKER] = str(marker)  # as text, since JSON has no NaN
        described = Description(attributes, [axis["name"] for axis in metadata.axes_of(image)])
        is_labels = bool(image.native.get("is labels")) and image.dtype.kind in "biu"
        levels = tuple(plan_levels(image))
        layout = cls(*storage, order, axes, levels, described, label, uncertainty, is_labels)
        dtype = np.dtype("uint8") if image.dtype == bool else layout.dtype
        return replace(layout, dtype=dtype, compressors=compressors)

    @property
    def block(self) -> Shape:
        """Regions written at the same time must be multiples of this, or they undo each other."""
        return self.shards or self.chunks

    @property
    def unturned(self) -> zarr.Array | None:
        """The array of the values at full size, if it has the source's axes. It must exist."""
        return (
            self._array("0" if self.axes else "")
            if self.order == tuple(sorted(self.order))
            else None
        )

    def keeps(self, image: Image) -> set[str]:
        """Return what the store will say of all that an image does. See `losses`."""
        kept = {*losses.CALIBRATION, losses.COORDS, losses.MISSING_VALUE}
        if self.axes is None:
            names = image.native.get("zarr", {}).get("attributes", ())
            return kept | set(losses.of_attributes(names))
        names = image.native.get("ome-zarr", {}).get("attributes", ())
        kept |= {
            losses.LABELS,
            losses.PYRAMID,
            ome.DISPLAY,
            losses.named(losses.ATTRIBUTES, names) or "",
        }
        return kept | ({losses.LABEL_NAMES, ome.LABEL_STYLE} if self.is_labels else set())

    def create(self, record: Mapping[str, object] | None = None) -> None:
        """Make the empty store, marked as unfinished. Called again, it adds only what is absent."""
        attributes = {**self.description.attributes, RECORD: {**(record or {}), "finished": False}}
        if is_store(self.location):
            if RECORD not in (node := open_node(self.location, "r+")).attrs:
                node.update_attributes(attributes)
        elif self.axes is None:
            self._create_array("", self.levels[0].shape, self.dtype, attributes=attributes)
        else:
            store = store_at(self.location)
            zarr.create_group(store, zarr_format=self._format, attributes=attributes)
        for prefix, dtype, _ in self._pyramids():
            for index, level in enumerate(self.levels):
                if f"{prefix}{index}" not in open_node(self.location):
                    self._create_array(f"{prefix}{index}", level.shape, dtype)

    def write(
        self,
        region: Region,
        values: np.ndarray | None,
        filled: np.ndarray | None = None,
        uncertainty: np.ndarray | None = None,
    ) -> None:
        """Store one region's values, which of them are estimates, and how far off those may be."""
        where = tuple(region[axis] for axis in self.order)
        if values is not None:
            values = np.asarray(values, self.dtype)
            self._array("0" if self.axes else "")[where] = values.transpose(self.order)
        if self.label and filled is not None:
            marks = np.broadcast_to(filled, shape_of(region)).astype(np.uint8)
            self._array(f"labels/{LABEL}/0")[where] = marks.transpose(self.order)
        if self.uncertainty and uncertainty is not None:
            self._array(f"{ome.UNCERTAINTY}/0")[where] = uncertainty.transpose(self.order)

    def read(self, region: Region) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """Return what `write` stored in a region, with None for what this store does not have."""
        where, back = tuple(region[axis] for axis in self.order), np.argsort(self.order)

        def part(name: str) -> np.ndarray:
            return np.asarray(self._array(name)[where]).transpose(back)

        return (
            part("0" if self.axes else ""),
            part(f"labels/{LABEL}/0").astype(bool) if self.label else None,
            part(f"{ome.UNCERTAINTY}/0") if self.uncertainty else None,
        )

    def pyramid_steps(self) -> list[list[Callable[[], None]]]:
        """Return the jobs that build each coarser level. A level's jobs may run side by side."""
        block = [self.block[axis] for axis in self.order]
        return [
            [
                partial(self._shrink, pyramid, index, region)
                for pyramid in self._pyramids()
                for region in split(whole(level.shape), block)
            ]
            for index, level in enumerate(self.levels[1:], start=1)
        ]

    def finish(
        self, image: Image, record: Mapping[str, object] | None = None, *, pyramid: bool = True
    ) -> None:
        """Build the pyramid, copy the source's labels, and mark the store as finished."""
        added: JsonObject = {}
        if self.axes is not None:
            for step in self.pyramid_steps() if pyramid else ():
                for job in step:
                    job()
            self._finish_labels(image)
            image = image.rearranged(self.order, self.axes)
            name = image.native.get("ome-zarr", {}).get("name")
            described = metadata.multiscales(image, self.levels, name)
            if self.is_labels:
                described |= metadata.image_label(image, nested=False)
            else:
                described |= metadata.omero(image, self._array(str(len(self.levels) - 1)))
            if self.uncertainty:
                errors = metadata.multiscales(image, self.levels, ome.UNCERTAINTY)
                self._describe(ome.UNCERTAINTY, errors)
            added = metadata.wrapped(described, self.zarr_format)
        node = open_node(self.location, "r+")
        final = {**(node.attrs[RECORD] if record is None else record), "finished": True}
        node.update_attributes({**node.attrs, **added, RECORD: final})

    @property
    def _format(self) -> Literal[2, 3]:
        return 2 if self.zarr_format == 2 else 3

    def _pyramids(self) -> list[_Pyramid]:
        if self.axes is None:
            return []
        return [
            _Pyramid("", self.dtype, "pick" if self.is_labels else "mean"),
            *[_Pyramid(f"labels/{LABEL}/", np.dtype("uint8"), "max")] * self.label,
            *[_Pyramid(f"{ome.UNCERTAINTY}/", np.dtype("float32"), "mean")] * self.uncertainty,
        ]

    @cached_property
    def _opened(self) -> dict[str, zarr.Array]:
        return {}

    def _array(self, name: str) -> zarr.Array:
        """Each is opened once: a plain array's metadata hold the record, which may be long."""
        if name not in self._opened:
            self._opened[name] = self._open(name)
        return self._opened[name]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    def _open(self, name: str) -> zarr.Array:
        store = store_at(self.location)
        array = zarr.open_array(store, path=name, mode="r+", zarr_format=self._format)
        if self.description.fill_value is not None:
            return array
        # With no fill value, other programs would not know what an absent chunk holds.
        every_chunk: Any = {"write_empty_chunks": True}
        return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, every_chunk))

    def _create_array(self, name: str, shape: Shape, dtype: np.dtype, **options: Any) -> zarr.Array:
        if self.compressors is not None and "/" not in name:
            options["compressors"] = self.compressors or None
        if self.zarr_format == 3:
            options["dimension_names"] = self.description.names
        elif self.axes is not None:
            options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        return zarr.create_array(
            store_at(self.location),
            name=name or None,
            shape=shape,
            dtype=dtype,
            chunks=tuple(self.chunks[axis] for axis in self.order),
            shards=self.shards and tuple(self.shards[axis] for axis in self.order),
            fill_value=self.description.fill_value,
            zarr_format=self._format,
            **options,
        )

    def _shrink(self, pyramid: _Pyramid, index: int, region: Region) -> None:
        finer, coarser = (self._array(f"{pyramid.prefix}{n}") for n in (index - 1, index))
        shrink(finer, coarser, region, pyramid.merge)

    def _describe(self, name: str, described: JsonObject) -> None:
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
        levels = plan_levels(label, len(self.levels))
        for index, level in enumerate(levels):
            array = own._create_array(
                f"labels/{name}/{index}", level.shape, own.dtype, overwrite=True
            )
            block = array.shards or array.chunks
            if index < len(label.levels) and label.levels[index].shape == level.shape:
                for region, values in blocks(label.levels[index], block):
                    array[region] = values
            else:
                for region in split(whole(level.shape), block):
                    shrink(self._array(f"labels/{name}/{index - 1}"), array, region, "max")
        described = metadata.multiscales(label, levels, name) | metadata.image_label(label)
        self._describe(f"labels/{name}", described)
        write_in_store(f"{self.location}/labels/{name}", label)
