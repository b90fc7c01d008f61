"""Open a folder of DICOM files, or one file, as a stack in real units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.formats import losses
from tensorfill.formats.choosing import choose
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.coordinates import mean_step, with_coords
from tensorfill.formats.dicom import codecs, files
from tensorfill.formats.dicom.frames import Frame, Pixels, read_frames
from tensorfill.formats.dicom.pixels import Stack, real_dtype
from tensorfill.formats.dicom.segmentation import read_segments
from tensorfill.formats.dicom.stacking import Grid, arrange, seconds
from tensorfill.formats.geometry import LPS, placed
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend
from tensorfill.formats.lazy import UNEXPECTED, Stored, as_dask, blames_the_file, listed

_SAME_DIRECTION = 1e-3


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    paths = files.find(path)
    frames, unreadable, surprises = _read_all(paths, memory)
    if not any(frame.is_whole for frame in frames):
        if surprises:
            raise InputError(f"Cannot read {path} as DICOM: {surprises[0]}. {UNEXPECTED}")
        is_damaged = frames or unreadable
        fault = "is damaged or truncated" if is_damaged else "holds no DICOM image"
        raise InputError(f"{path} {fault}.")
    series = _series(frames)
    shapes = {name: (len(own), *own[0].pixels.shape) for name, own in series.items()}
    name = choose(path, shapes, key)
    image = replace(_stack(path, series[name]), files=tuple(map(str, paths)))
    if damaged := unreadable + len({f.pixels.path for f in frames if not f.is_whole}):
        image = image.warning(f"Damaged or truncated DICOM files are left out: {damaged} of them.")
    if surprises:
        image = image.warning(
            f"DICOM files are left out: {len(surprises)} of them ({surprises[0]}). {UNEXPECTED}"
        )
    if key is None and len(series) > 1:
        others = ", ".join(other for other in series if other != name)
        image = image.warning(f"This is DICOM series {name}. --key picks another: {others}.")
    if paths == [path] and len(frames) == 1 and len(files.find(path.parent)) > 1:
        image = image.warning("This is one DICOM slice. Open its folder for the whole series.")
    return image


def _read_all(
    paths: Sequence[Path], memory: int | str | None
) -> tuple[list[Frame], int, list[str]]:
    """Return the frames, each once, the count of broken files, and the other kinds of error."""
    frames: dict[object, Frame] = {}
    unreadable, surprises = 0, []
    for path in paths:
        try:
            found = read_frames(path, memory)
        except (PermissionError, FileNotFoundError, InputError):
            raise
        except Exception as error:  # pydicom raises many kinds, with text that may quote the header
            if blames_the_file(error):
                unreadable += 1
            else:
                surprises.append(type(error).__name__)
            continue
        for frame in found:
            same = (frame.identity, frame.kind, frame.number, frame.position)
            if same not in frames or frame.is_whole:
                frames[same] = frame
    return list(frames.values()), unreadable, surprises


def _series(frames: Sequence[Frame]) -> dict[str, list[Frame]]:
    """Group the frames that make one stack, named "3" by series number, or "3.1" and "3.2"."""
    stacks: list[list[Frame]] = []
    for frame in sorted(frames, key=_precedence):
        for stack in reversed(stacks):
            if _belong_together(stack[0], frame):
                stack.append(frame)
                break
        else:
            stacks.append([frame])
    stacks = [stack for stack in stacks if any(frame.is_whole for frame in stack)]
    totals, named = Counter(stack[0].series_number for stack in stacks), {}
    seen: Counter[int] = Counter()
    for stack in stacks:
        number = stack[0].series_number
        seen[number] += 1
        named[f"{number}.{seen[number]}" if totals[number] > 1 else str(number)] = stack
    return named


def _precedence(frame: Frame) -> tuple[int, float, str]:
    """The kind settles a tie, so that the files' names do not say which stack is "3.1"."""
    kind = (frame.kind[:-1], frame.orientation) if frame.pixels.index == 0 else "later"
    return frame.series_number, frame.number or 0, str(kind)


def _belong_together(one: Frame, other: Frame) -> bool:
    ours, theirs = (*one.orientation, *one.spacing), (*other.orientation, *other.spacing)
    if one.kind != other.kind or len(ours) != len(theirs):
        return False
    return all(abs(a - b) <= _SAME_DIRECTION for a, b in zip(ours, theirs, strict=True))


def _stack(path: Path, frames: Sequence[Frame]) -> Image:
    first = frames[0]
    if first.segment:
        image, grid = read_segments(path, frames)
        return _calibrated(image, first, grid, None)
    grid = arrange(frames)
    count, depth = grid.shape
    slices: list[Pixels | None] = [None] * (count * depth)
    for frame, time, level in zip(frames, grid.times, grid.levels, strict=True):
        slices[time * depth + level] = frame.pixels if frame.is_whole else None
    present = [own for own in slices if own is not None]
    for syntax in {own.syntax for own in present}:
        codecs.require(syntax)
    lead = {letter: size for letter, size in (("T", count), ("Z", depth)) if size > 1}
    plane = first.pixels.shape
    stack = Stack(tuple(slices), tuple(lead.values()), depth, real_dtype(present))
    shape, chunks = (*stack.lead, *plane), (*[1] * len(lead), *plane)
    image = Image(
        Stored(stack.values, shape, stack.dtype, str(path), chunks),
        "".join(lead) + "YXS"[: len(plane)],
        warnings=(*dict.fromkeys(note for frame in frames for note in frame.notes), *grid.notes),
        details=(losses.NEGATIVE,) * first.is_negative,
    )
    if any(own.padding for own in present):
        padding = Stored(stack.padding, shape, np.dtype(bool), str(path), chunks)
        image = replace(image, ignore=as_dask(padding))
    absent = np.array([own is None for own in slices])
    if absent.any():
        image = replace(image, missing=absent.reshape(*stack.lead, *[1] * len(plane)))
        image = image.warning(_describe_absent(absent, "".join(lead), stack.lead))
    return _calibrated(image, first, grid, seconds(frames, grid))


def _describe_absent(absent: np.ndarray, letters: str, lead: Shape) -> str:
    places = [
        " ".join(f"{letter}={index}" for letter, index in zip(letters, place, strict=True))
        for place in np.argwhere(absent.reshape(lead))
    ]
    named = listed(places)
    return f"The DICOM series has no slice at {named}: absent slices are marked as missing."


def _calibrated(image: Image, first: Frame, grid: Grid, times: np.ndarray | None) -> Image:
    sizes = zip("YXZ", (*first.spacing, first.thickness) if first.spacing else (), strict=False)
    along = {letter: (size, 0.0, "millimeter") for letter, size in sizes if size}
    if first.interval:
        along["T"] = (first.interval / 1000, 0.0, "second")
    elif times is not None:
        along["T"] = (mean_step(times), 0.0, "second")
    image = calibrated(image, along)
    if times is not None:  # Beside a stated interval, a clock of whole seconds is only rounded.
        image = with_coords(image, "T", times, float(bool(first.interval) and not any(times % 1)))
    if grid.affine is None:
        return image
    image = placed(image, LPS @ grid.affine, "millimeter")
    start = image.along("Z")[1] or 0.0
    return image if grid.depths is None else with_coords(image, "Z", start + grid.depths)


BACKEND = Backend(read)
