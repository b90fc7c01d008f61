"""What a file's header says of each slice in it. Nothing here is about the patient."""

from __future__ import annotations

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom.datadict import keyword_for_tag
from pydicom.dataset import Dataset
from pydicom.pixels.utils import pixel_dtype
from pydicom.valuerep import DT

from tensorfill.aliases import Shape
from tensorfill.formats.dicom.headers import Fields, Numbers, PixelData, check_deflated, parse
from tensorfill.formats.lazy import listed
from tensorfill.formats.limits import MOST_PLANES, check_declared

# Fields that may tell the volumes of a series apart, the most trustworthy first.
COUNTERS = ("TemporalPositionIndex", "TemporalPositionIdentifier")
# Those that are times, in milliseconds. The last two are not fields, but worked out from them.
ACQUIRED, IN_LOOP = "acquired", "in loop"
_TIMED = ("TriggerTime", "NominalCardiacTriggerDelayTime", "FrameReferenceTime")
TIMES = (*_TIMED, IN_LOOP, ACQUIRED)
CLOCKS = (*COUNTERS, "AcquisitionNumber", *_TIMED, ACQUIRED)
# Fields that may make two images of one place different quantities.
_CONTRASTS: tuple[str, ...] = ("ImageType", "FrameType", "SequenceName", "EchoTime", "FlipAngle")
_CONTRASTS += ("InversionTime", "InversionTimes", "DiffusionBValue", "DiffusionGradientOrientation")
_CONTRASTS += ("ASLContext", "KVP", "ConvolutionKernel", "StackID", "ReferencedSegmentNumber")
# The names of a multi-frame file's own dimensions, if they are only its place or its time.
_PLACE_OR_TIME = re.compile("Position|Slice|Offset|Temporal|(Frame|Date)Time|Trigger|TimeSlot")
_OF_EVERY_IMAGE = ("Rows", "Columns", "BitsAllocated")


@dataclass(frozen=True)
class Pixels:
    """Where a slice's pixels are, and how they become values."""

    path: Path
    index: int
    syntax: str
    data: PixelData
    shape: Shape
    stored: np.dtype
    bits: int
    slope: float
    intercept: float
    padding: tuple[float, float] | None  # the lowest and highest stored number


@dataclass(frozen=True)
class Segment:
    """What a frame of a segmentation marks."""

    number: int | None  # None if the frame's values are the labels
    threshold: float
    names: dict[int, str]  # of all the file's segments, on its first frame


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
    contrasts: dict[str, str]
    interval: float | None  # in milliseconds
    notes: tuple[str, ...]
    is_negative: bool  # the least value is shown as white
    segment: Segment | None

    @property
    def is_whole(self) -> bool:
        return self.pixels.data.is_whole


class UnreadableError(Exception):
    """A file is not DICOM, or lacks what every image has."""


def read_frames(path: Path, memory: int | str | None = None) -> list[Frame]:
    """Return a file's slices: none if it is a report, a plan or the like."""
    # pydicom's warnings quote the values that break the standard, which may be personal.
    with warnings.catch_warnings(action="ignore"):
        check_deflated(path, memory)
        dataset = parse(path)
        if "SOPClassUID" not in dataset and "Rows" not in dataset:
            raise UnreadableError
        if "Rows" not in dataset or "SpectroscopyData" in dataset:
            return []
        stated = str(dataset.get("NumberOfFrames") or 1).strip(" +")
        count = int(stated) if stated.isdecimal() else 0
        described = len(dataset.get("PerFrameFunctionalGroupsSequence") or ())
        if not 0 < count <= min(MOST_PLANES, path.stat().st_size) or not all(
            dataset.get(name) is not None for name in _OF_EVERY_IMAGE
        ):
            raise UnreadableError
        data = PixelData.of(path, dataset, count)
        if count > max(described, 1) and not data.is_whole:
            raise UnreadableError
        first = _frame(path, Fields(dataset, 0), count, data)
        check_declared(path, count * math.prod(first.pixels.shape) * first.pixels.stored.itemsize)
        if count > 1 and not described:
            return _old_multiframe(first, Fields(dataset, 0), count)
        return [first, *(_frame(path, Fields(dataset, n), count, data) for n in range(1, count))]


def _frame(path: Path, fields: Fields, count: int, data: PixelData) -> Frame:
    pixels = _pixels(path, fields, data)
    orientation = fields.numbers("ImageOrientationPatient", 6)
    spacing = fields.numbers("PixelSpacing", 2) or fields.numbers("ImagerPixelSpacing", 2)
    position = fields.numbers("ImagePositionPatient", 3) if any(orientation) else ()
    # Echoes, and magnitude and phase, share a series but are different quantities.
    image_type = fields.value("FrameType") or fields.value("ImageType")
    echo = fields.number("EchoNumbers"), fields.number("EffectiveEchoTime")
    quantity = str(image_type), *echo, str(fields.value("ComplexImageComponent"))
    series = str(fields.value("SeriesInstanceUID")), fields.number("SeriesNumber")
    clocks = {name: fields.number(name) for name in CLOCKS if name != ACQUIRED}
    clocks[ACQUIRED] = _acquired(fields)
    return Frame(
        pixels,
        kind=(
            *series,
            *(quantity if fields.value("Modality") == "MR" else ()),
            pixels.shape,
            bool(position),
            path if count > 1 and not fields.is_enhanced else None,
        ),
        identity=f"{fields.value('SOPInstanceUID') or path} {fields.index}",
        series_number=int(series[1] or 0),
        number=fields.number("ImageIndex") or fields.number("InstanceNumber"),  # PET's own first
        position=position,
        orientation=orientation,
        spacing=spacing if all(size > 0 for size in spacing) else (),
        thickness=abs(fields.number("SpacingBetweenSlices") or 0)
        or fields.number("SliceThickness"),
        clocks={name: value for name, value in clocks.items() if value is not None},
        contrasts=_contrasts(fields),
        interval=_interval(fields),
        notes=_notes(fields),
        is_negative=fields.value("PhotometricInterpretation") == "MONOCHROME1",
        segment=_segment(fields) if fields.value("Modality") == "SEG" else None,
    )


def _segment(fields: Fields) -> Segment:
    number, described = fields.number("ReferencedSegmentNumber"), fields.value("SegmentSequence")
    names = {
        int(one.SegmentNumber): str(one.get("SegmentLabel") or "")
        for one in (fields.dataset.SegmentSequence if described and not fields.index else ())
    }
    threshold = (fields.number("MaximumFractionalValue") or 0) / 2
    return Segment(None if number is None else int(number), threshold, names)


def _old_multiframe(first: Frame, fields: Fields, count: int) -> list[Frame]:
    """Such a file describes its first frame, and at most lists the others' depths or times."""
    offsets = fields.numbers("GridFrameOffsetVector", count) if first.position else ()
    normal = np.cross(first.orientation[:3], first.orientation[3:]) if offsets else np.zeros(3)
    elapsed = np.cumsum(fields.numbers("FrameTimeVector", count))
    is_timed = len(elapsed) and (np.diff(elapsed) > 0).all()
    interval = float(np.diff(elapsed).mean()) if is_timed else first.interval
    return [
        replace(
            first,
            pixels=replace(first.pixels, index=index),
            identity=f"{first.identity} {index}",
            position=offsets and tuple(normal * (offsets[index] - offsets[0]) + first.position),
            clocks={IN_LOOP: elapsed[index]} if is_timed else {},
            interval=interval,
        )
        for index in range(count)
    ]


def _acquired(fields: Fields) -> float | None:
    """Return the moment in milliseconds. Only differences are used, since a date is personal."""
    text = fields.value("FrameAcquisitionDateTime") or fields.value("AcquisitionDateTime")
    if not text and (time := fields.value("AcquisitionTime")):
        text = f"{fields.value('AcquisitionDate') or '20000101'}{time}".replace(":", "")
    with suppress(ValueError):
        if text and (moment := DT(str(text))):
            naive = datetime.combine(moment.date(), moment.time())
            return (naive - datetime(2000, 1, 1)).total_seconds() * 1000
    return None


def _contrasts(fields: Fields) -> dict[str, str]:
    found = {name: str(value) for name in _CONTRASTS if (value := fields.value(name)) is not None}
    dimensions = fields.dataset.get("DimensionIndexSequence") or ()
    for dimension, index in zip(dimensions, fields.numbers("DimensionIndexValues"), strict=False):
        name = keyword_for_tag(dimension.get("DimensionIndexPointer") or 0) or "a private field"
        if not _PLACE_OR_TIME.search(name):
            found.setdefault(name, str(index))
    return found


def _interval(fields: Fields) -> float | None:
    """The repetition time is the time between volumes only where each excitation is a slice."""
    is_epi = "EP" in str(fields.value("ScanningSequence"))
    is_epi = is_epi or fields.value("EchoPlanarPulseSequence") == "YES"
    names = ("FrameTime", "TemporalResolution", *["RepetitionTime"] * is_epi)
    return next(filter(None, map(fields.number, names)), None)


def _pixels(path: Path, fields: Fields, data: PixelData) -> Pixels:
    dataset, samples = fields.dataset, int(fields.number("SamplesPerPixel") or 1)
    is_float = "FloatPixelData" in dataset or "DoubleFloatPixelData" in dataset
    stored = pixel_dtype(dataset, as_float=is_float).newbyteorder("=")
    syntax = dataset.file_meta.TransferSyntaxUID
    names = ("PixelPaddingValue", "PixelPaddingRangeLimit")
    ends = [int(end) for end in map(fields.number, names) if end is not None]
    if stored.kind == "i":  # some scanners store -2000 as 63536
        ends = [end - 65536 if end > 32767 else end for end in ends]
    return Pixels(
        path,
        fields.index,
        str(syntax),
        data=data,
        shape=(int(dataset.Rows), int(dataset.Columns), *[samples] * (samples > 1)),
        stored=stored,
        bits=int(fields.number("BitsStored") or 8 * stored.itemsize),
        slope=fields.number("RescaleSlope") or fields.number("DoseGridScaling") or 1.0,
        intercept=fields.number("RescaleIntercept") or 0.0,
        padding=(min(ends), max(ends)) if ends and samples == 1 and not is_float else None,
    )


def _notes(fields: Fields) -> tuple[str, ...]:
    notes = []
    if "MOSAIC" in str(fields.value("ImageType")):
        notes.append(
            "The series is a Siemens mosaic: each picture tiles a whole volume, so the geometry is"
            " not the volume's. Convert it with dcm2niix first."
        )
    has_palette = fields.value("PhotometricInterpretation") == "PALETTE COLOR"
    if has_palette or "ModalityLUTSequence" in fields.dataset:
        notes.append("The series has a table of values or colours, which is not applied.")
    if others := _other_increments(fields.dataset):
        notes.append(f"The frames differ in {listed(others)}, but are stacked along one axis.")
    return tuple(notes)


def _other_increments(dataset: Dataset) -> list[str]:
    """Name what changes from frame to frame besides place and time, as a gamma camera's energy."""
    names = map(keyword_for_tag, np.ravel(dataset.get("FrameIncrementPointer") or []).tolist())
    changing = [name for name in names if name and len(np.unique(dataset.get(name) or [])) > 1]
    return changing if len(changing) > 1 else [n for n in changing if not _PLACE_OR_TIME.search(n)]
