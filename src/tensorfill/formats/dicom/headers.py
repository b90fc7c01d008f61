"""Parse a DICOM file, and look up the fields of each of its frames."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.pixels.utils import get_expected_length

Numbers = tuple[float, ...]
_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# The parts of an enhanced file's description of a frame that are of use here.
_MACROS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "CardiacSynchronizationSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "MRTimingAndRelatedParametersSequence",
)
# The transfer syntax of a file that names none, by (implicit VR, little endian).
_SYNTAXES = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}
_LARGE = 1024  # bytes from which a value is read only when it is used


def parse(path: Path) -> Dataset:
    """Read a file, leaving its pixels until they are used."""
    dataset = pydicom.dcmread(path, defer_size=_LARGE, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = map(bool, dataset.original_encoding)
        dataset.file_meta.TransferSyntaxUID = _SYNTAXES[is_implicit, is_little]
    return dataset


def has_all_pixels(path: Path, dataset: Dataset) -> bool:
    """Tell whether the file goes on to the end of its pixels."""
    name = next((name for name in _PIXELS if name in dataset), None)
    if name is None:
        return False
    syntax = dataset.file_meta.TransferSyntaxUID
    if not syntax.is_transfer_syntax or syntax.is_compressed or syntax.is_deflated:
        return True  # had the end been lost, the element would not have been found
    unread = cast("RawDataElement", dataset.get_item(name, keep_deferred=True))
    return unread.value_tell + get_expected_length(dataset) <= path.stat().st_size


class Fields:
    """A frame's fields: its own, then those that the frames share, then the file's."""

    def __init__(self, dataset: Dataset, index: int) -> None:
        self.dataset, self.index = dataset, index
        own = dataset.get("PerFrameFunctionalGroupsSequence") or []
        groups = [*own[index : index + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]
        self.places = [*self._macros(groups), dataset]
        self.is_enhanced = index < len(own)

    @staticmethod
    def _macros(groups: list[Dataset]) -> Iterator[Dataset]:
        return (item for group in groups for name in _MACROS for item in group.get(name) or [])

    def value(self, name: str) -> object:
        values = (place.get(name) for place in self.places)
        return next((value for value in values if value not in (None, "")), None)

    def numbers(self, name: str, count: int | None = None) -> Numbers:
        """Return a field's numbers, or none if it is absent or does not have `count` of them."""
        try:
            values = np.ravel(np.array(self.value(name), float))
        except (TypeError, ValueError):
            return ()
        is_valid = np.isfinite(values).all() and count in (None, len(values))
        return tuple(values.tolist()) if is_valid else ()

    def number(self, name: str) -> float | None:
        return next(iter(self.numbers(name, 1)), None)
