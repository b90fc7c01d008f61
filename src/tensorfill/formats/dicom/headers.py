"""Parse a DICOM file, and look up the fields of each of its frames."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.encaps import parse_basic_offsets, parse_fragments
from pydicom.pixels.utils import as_pixel_options, get_expected_length

from tensorfill.aliases import JsonObject
from tensorfill.formats.limits import check_inflated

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
    "MRDiffusionSequence",
    "MRModifierSequence",
    "MRArterialSpinLabelingSequence",
    "CTImageFrameTypeSequence",
    "CTXRayDetailsSequence",
    "SegmentIdentificationSequence",
)
# The transfer syntax of a file that names none, by (implicit VR, little endian).
_SYNTAXES = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}
_LARGE = 1024  # bytes from which a value is read only when it is used
_META_BYTES = 1 << 14  # in which the transfer syntax is looked for


def parse(path: Path) -> Dataset:
    """Read a file, leaving its pixels until they are used."""
    dataset = pydicom.dcmread(path, defer_size=_LARGE, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = map(bool, dataset.original_encoding)
        dataset.file_meta.TransferSyntaxUID = _SYNTAXES[is_implicit, is_little]
    return dataset


def check_deflated(path: Path, memory: int | str | None) -> None:
    """Refuse a deflated file that does not fit the budget: pydicom inflates all of it at once."""
    with path.open("rb") as file:
        if uid.DeflatedExplicitVRLittleEndian.encode() not in file.read(_META_BYTES):
            return
        meta = pydicom.filereader.read_file_meta_info(path)
        if meta.get("TransferSyntaxUID") != uid.DeflatedExplicitVRLittleEndian:
            return
        file.seek(144 + meta.get("FileMetaInformationGroupLength", 0))  # the field ends at 144
        check_inflated(path, file, -zlib.MAX_WBITS, memory, "save it in another transfer syntax")


@dataclass(frozen=True, eq=False)
class PixelData:
    """Where a file's pixels begin, and what a decoder must know, so that it need parse nothing.

    `start` is None in a deflated file. `fragments` has the start and the length of each compressed
    frame, counted from the first, unless some are in several pieces.
    """

    start: int | None
    options: JsonObject
    is_whole: bool
    fragments: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, path: Path, dataset: Dataset, count: int) -> PixelData:
        name = next((name for name in _PIXELS if name in dataset), None)
        if name is None:  # also if the end of compressed pixels is lost
            return cls(None, {}, is_whole=False)
        unread = cast("RawDataElement", dataset.get_item(name, keep_deferred=True))
        options = as_pixel_options(dataset, pixel_keyword=name, pixel_vr=unread.VR)
        syntax, start = dataset.file_meta.TransferSyntaxUID, unread.value_tell
        if not syntax.is_transfer_syntax or syntax in uid.MPEGTransferSyntaxes:
            return cls(None, options, is_whole=True)  # `codecs` will say that it is not read
        if syntax.is_deflated:
            return cls(None, options, get_expected_length(dataset) <= len(dataset[name].value))
        if not syntax.is_compressed:
            room = min(unread.length, path.stat().st_size - start)
            return cls(start, options, 0 < get_expected_length(dataset) <= room)
        with path.open("rb") as file:
            file.seek(start)
            parse_basic_offsets(file)
            found, places = parse_fragments(file)
            fragments = []
            for place in places if found == count else ():
                file.seek(place + 4)
                fragments.append((place - places[0], int.from_bytes(file.read(4), "little")))
        return cls(start, options, found >= count, tuple(fragments))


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
