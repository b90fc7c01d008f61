"""Keep with a Labels layer what is drawn and what is filled, and take that to and from files."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from napari.layers import Labels

from tensorfill import formats
from tensorfill.aliases import Array, Shape
from tensorfill.labels.annotation import Annotation
from tensorfill.labels.record import DrawingRecord, LabelSlices, holds_labels
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.layers.label_edits import is_in_memory
from tensorfill.widgets.layers.scans import FILE
from tensorfill.widgets.layers.source import Arguments

ANNOTATION = "annotation"  # in a layer's metadata, where it outlives the widget


def annotation_of(metadata: Arguments, dtype: np.dtype) -> Annotation:
    """Return a layer's annotation, which at first is that of the file that it was opened from."""
    if ANNOTATION in metadata:
        return metadata[ANNOTATION]
    if not record_of(metadata).axes:
        return Annotation()
    return Annotation.saved_in(metadata[FILE], read(metadata[FILE].data).astype(dtype, copy=False))


def record_of(metadata: Arguments) -> DrawingRecord:
    """Return the record as of the last fill, without going through the labels."""
    if ANNOTATION in metadata and (states := metadata[ANNOTATION].states):
        return states[-1].record
    file = metadata.get(FILE)
    return (isinstance(file, formats.Image) and DrawingRecord.read(file)) or DrawingRecord()


def recorded(image: formats.Image, data: Array, metadata: Arguments) -> formats.Image:
    """Give the image of a Labels layer its record and its estimates, to be saved with it."""
    file, record = metadata.get(FILE), record_of(metadata)
    image = image.with_data(image.data)
    if record.axes and isinstance(data, np.ndarray):
        # Kept, as the file that it comes from may be about to be replaced.
        state = metadata.setdefault(ANNOTATION, annotation_of(metadata, data.dtype)).read(data)
        filled = image.with_fill(image.data, state.estimated.unpacked(), metadata.get("report"))
        return state.record.attached_to(filled)
    if isinstance(file, formats.Image) and file.shape == image.shape and holds_labels(file):
        image = replace(image, provenance=file.provenance)
    return record.attached_to(replace(image, report=metadata.get("report")))


def replaceable_files(data: Array, metadata: Arguments) -> tuple[str, ...]:
    """Return the files of saved work that is now in memory: to save over them is to go on."""
    file = metadata.get(FILE)
    is_saved_work = isinstance(file, formats.Image) and DrawingRecord.read(file) is not None
    return metadata[FILE].files if is_saved_work and is_in_memory(data) else ()


class SliceSummary:
    """For each slice in one plane of view: whether it is drawn or accepted, and its errors."""

    def __init__(
        self, layer: Labels, plane: Shape, record: DrawingRecord, uncertainty: np.ndarray | None
    ) -> None:
        self.plane, self._shape = (
            plane,
            [1 if k in plane else n for k, n in enumerate(layer.data.shape)],
        )
        self.drawn = self._flags(record.drawn | record.edited)
        self.accepted = self._flags(frozenset(one for one in record.accepted if one[0] is None))
        if not record.axes and isinstance(layer.data, np.ndarray):
            self.drawn = np.asarray(layer.data.any(axis=plane, keepdims=True))
        self.errors = (
            np.zeros(self._shape) if uncertainty is None else uncertainty.sum(plane, keepdims=True)
        )

    def line(self, voxel: Shape, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return views of the three along an axis, through a voxel."""
        at = tuple(
            slice(None) if k == axis else n * (k not in self.plane) for k, n in enumerate(voxel)
        )
        return self.drawn[at], self.accepted[at], self.errors[at]

    def _flags(self, places: LabelSlices) -> np.ndarray:
        flags = np.zeros(self._shape, bool)
        for _, place in places:
            if place.axis not in self.plane:
                flags[place.region] = True
        return flags
