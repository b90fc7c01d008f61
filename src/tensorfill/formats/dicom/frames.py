"""What a file's header says of each slice in it. Nothing here is about the patient."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import uid
from pydicom.pixels.utils import pixel_dtype

from tensorfill.aliases import Shape
from tensorfill.formats.dicom.headers import Fields, Numbers, has_all_pixels, parse

# Fields that may tell the volumes of a series apart, the most trustworthy first.
COUNTERS = ("TemporalPositionIndex", "TemporalPositionIdentifier")
CLOCKS = (*COUNTERS, "AcquisitionNumber", "TriggerTime", "NominalCardiacTriggerDelayTime")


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
        is_whole = has_all_pixels(path, dataset)
        return [_frame(path, Fields(dataset, index), count, is_whole) for index in range(count)]


def _frame(path: Path, fields: Fields, count: int, is_whole: bool) -> Frame:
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


def _interval(fields: Fields) -> float | None:
    """The repetition time is the time between volumes only where each excitation is a slice."""
    is_epi = "EP" in str(fields.value("ScanningSequence"))
    is_epi = is_epi or fields.value("EchoPlanarPulseSequence") == "YES"
    names = ("FrameTime", "TemporalResolution", *["RepetitionTime"] * is_epi)
    return next(filter(None, map(fields.number, names)), None)


def _pixels(path: Path, fields: Fields, count: int) -> Pixels:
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
    return tuple(notes)
