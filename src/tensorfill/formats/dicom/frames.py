"""What a file's header says of each slice in it. Nothing here is about the patient."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.pixels.utils import get_expected_length, pixel_dtype

from tensorfill.aliases import Shape

Numbers = tuple[float, ...]
# Fields that may tell the volumes of a series apart, the most trustworthy first.
COUNTERS = ("TemporalPositionIndex", "TemporalPositionIdentifier")
CLOCKS = (*COUNTERS, "AcquisitionNumber", "TriggerTime", "NominalCardiacTriggerDelayTime")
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


@dataclass(frozen=True)
class Pixels:
    """Where a slice's pixels are, and how they become values."""

    path: Path
    index: int
    syntax: str
    can_seek: bool  # it is one of a file's frames, and can be read without the others
    shape: Shape
    stored: np.dtype
    bits: int
    slope: float
    intercept: float
    padding: tuple[float, float] | None  # the lowest and highest stored number


@dataclass(frozen=True)
class Frame:
    """One slice. `kind` is equal for the slices that belong in one stack."""

    pixels: Pixels
    kind: tuple[object, ...]
    identity: str
    series_number: int
    number: float | None
    position: Numbers
    orientation: Numbers
    spacing: Numbers
    thickness: float | None
    clocks: dict[str, float]
    interval: float | None  # in milliseconds
    is_whole: bool
    notes: tuple[str, ...]


def parse(path: Path) -> Dataset:
    """Read a file, leaving its pixels until they are used."""
    dataset = pydicom.dcmread(path, defer_size=_LARGE, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = map(bool, dataset.original_encoding)
        dataset.file_meta.TransferSyntaxUID = _SYNTAXES[is_implicit, is_little]
    return dataset


def read_frames(path: Path) -> list[Frame]:
    """Return a file's slices: none if it is a report, a plan or the like."""
    # pydicom's warnings quote the values that break the standard, which may be personal.
    with warnings.catch_warnings(action="ignore"):
        dataset = parse(path)
        if "SOPClassUID" not in dataset and "Rows" not in dataset:
            raise ValueError("it is not DICOM")
        if "Rows" not in dataset or "SpectroscopyData" in dataset:
            return []
        count = int(dataset.get("NumberOfFrames") or 1)
        is_whole = _is_whole(path, dataset)
        return [_frame(path, _Fields(dataset, index), count, is_whole) for index in range(count)]


def _is_whole(path: Path, dataset: Dataset) -> bool:
    name = next((name for name in _PIXELS if name in dataset), None)
    if name is None:
        return False
    syntax = dataset.file_meta.TransferSyntaxUID
    if not syntax.is_transfer_syntax or syntax.is_compressed or syntax.is_deflated:
        return True  # had the end been lost, the element would not have been found
    unread = cast("RawDataElement", dataset.get_item(name, keep_deferred=True))
    return unread.value_tell + get_expected_length(dataset) <= path.stat().st_size


class _Fields:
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


def _frame(path: Path, fields: _Fields, count: int, is_whole: bool) -> Frame:
    pixels = _pixels(path, fields, count)
    orientation = fields.numbers("ImageOrientationPatient", 6)
    spacing = fields.numbers("PixelSpacing", 2) or fields.numbers("ImagerPixelSpacing", 2)
    is_old_multiframe = count > 1 and not fields.is_enhanced
    position = fields.numbers("ImagePositionPatient", 3) if any(orientation) else ()
    if is_old_multiframe and position:  # only a dose grid places the frames after its first
        offsets = fields.numbers("GridFrameOffsetVector", count)
        normal = np.cross(orientation[:3], orientation[3:])
        position = offsets and tuple(position + normal * (offsets[fields.index] - offsets[0]))
    # Echoes, and magnitude and phase, share a series but are different quantities.
    image_type = fields.value("FrameType") or fields.value("ImageType")
    echo = fields.number("EchoNumbers"), fields.number("EffectiveEchoTime")
    series = str(fields.value("SeriesInstanceUID")), fields.number("SeriesNumber")
    is_mr = fields.value("Modality") == "MR"
    return Frame(
        pixels,
        kind=(
            *series,
            *((str(image_type), *echo) if is_mr else ()),
            pixels.shape,
            bool(position),
            path if is_old_multiframe else None,
        ),
        identity=f"{fields.value('SOPInstanceUID') or path} {fields.index}",
        series_number=int(series[1] or 0),
        number=fields.number("InstanceNumber"),
        position=position,
        orientation=orientation,
        spacing=spacing if all(size > 0 for size in spacing) else (),
        thickness=abs(fields.number("SpacingBetweenSlices") or 0)
        or fields.number("SliceThickness"),
        clocks={name: n for name in CLOCKS if (n := fields.number(name)) is not None},
        interval=_interval(fields),
        is_whole=is_whole,
        notes=_notes(fields),
    )


def _interval(fields: _Fields) -> float | None:
    """The repetition time is the time between volumes only where each excitation is a slice."""
    is_epi = "EP" in str(fields.value("ScanningSequence"))
    is_epi = is_epi or fields.value("EchoPlanarPulseSequence") == "YES"
    names = ("FrameTime", "TemporalResolution", *["RepetitionTime"] * is_epi)
    return next(filter(None, map(fields.number, names)), None)


def _pixels(path: Path, fields: _Fields, count: int) -> Pixels:
    dataset, samples = fields.dataset, int(fields.number("SamplesPerPixel") or 1)
    is_float = "FloatPixelData" in dataset or "DoubleFloatPixelData" in dataset
    stored = pixel_dtype(dataset, as_float=is_float).newbyteorder("=")
    syntax = dataset.file_meta.TransferSyntaxUID
    is_plain = dataset.preamble is not None and syntax != uid.DeflatedExplicitVRLittleEndian
    names = ("PixelPaddingValue", "PixelPaddingRangeLimit")
    ends = [int(end) for end in map(fields.number, names) if end is not None]
    if stored.kind == "i":  # some scanners store -2000 as 63536
        ends = [end - 65536 if end > 32767 else end for end in ends]
    return Pixels(
        path,
        fields.index,
        str(syntax),
        can_seek=count > 1 and is_plain,
        shape=(int(dataset.Rows), int(dataset.Columns), *[samples] * (samples > 1)),
        stored=stored,
        bits=int(fields.number("BitsStored") or 8 * stored.itemsize),
        slope=fields.number("RescaleSlope") or fields.number("DoseGridScaling") or 1.0,
        intercept=fields.number("RescaleIntercept") or 0.0,
        padding=(min(ends), max(ends)) if ends and samples == 1 and not is_float else None,
    )


def _notes(fields: _Fields) -> tuple[str, ...]:
    notes = []
    if "MOSAIC" in str(fields.value("ImageType")):
        notes.append(
            "The series is a Siemens mosaic: each picture tiles a whole volume, so the geometry is"
            " not the volume's. Convert it with dcm2niix first."
        )
    has_palette = fields.value("PhotometricInterpretation") == "PALETTE COLOR"
    if has_palette or "ModalityLUTSequence" in fields.dataset:
        notes.append("The series has a table of values or colours, which is not applied.")
    return tuple(notes)
