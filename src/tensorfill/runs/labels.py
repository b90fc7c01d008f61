"""Complete the labels in one file, and write them to another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import dask.array as da
import numpy as np

from tensorfill import formats
from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.formats import Image
from tensorfill.inputs.axes import CHANNELS, UNKNOWN
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.stack import series_axes
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.runs import export
from tensorfill.runs.targets import check_apart
from tensorfill.tiled import labels as tiled
from tensorfill.tiled.budget import SOLVING_PROCESS, parse_memory

_DEFAULT_MEMORY = 2 * 10**9
_LEAST_WORK = 25 * 10**6  # to read the drawings, and to validate on small objects
_WORKING_BYTES = 9  # for each voxel: two masks, the log-odds and the uncertainty


def complete_label_file(
    source: str,
    target: str,
    *,
    image: str | None = None,
    masks: Sequence[str] = (),
    axis: str | None = None,
    key: str | None = None,
    image_key: str | None = None,
    seed: int = 0,
    memory: str | None = None,
    overwrite: bool = False,
    save_uncertainty: str | None = None,
    progress: ProgressCallback | None = None,
) -> Report:
    """Labels that fit in `memory` are filled whole, and larger ones block by block."""
    labels = formats.open_image(source, key=key, memory=memory)
    guide = None if image is None else formats.open_image(image, key=image_key, memory=memory)
    unknown = [formats.open_mask(mask, labels, memory=memory) for mask in masks]
    request = LabelRequest.parse(
        labels.data,
        reduce(np.logical_or, unknown) if unknown else None,
        None if guide is None else _laid_under(guide, labels),
        _axis_number(axis, labels),
        _spacing(labels),
        seed,
    )
    budget = _budget(parse_memory(memory), labels, guide)
    request = replace(request, apart=_channel_axes(labels), budget=budget)
    sources = [*masks, *([] if guide is None else guide.files)]
    dtypes = {target: labels.dtype}
    if save_uncertainty is not None:
        check_apart([target, save_uncertainty])
        dtypes[save_uncertainty] = np.dtype(np.float32)
    export.check_targets(dtypes, labels, sources=sources, overwrite=overwrite)

    needed = labels.data.size * (2 * labels.dtype.itemsize + _WORKING_BYTES)
    if needed < (_DEFAULT_MEMORY if memory is None else budget.half):
        missing = None if request.missing is None else np.asarray(request.missing)
        request = replace(request, labels=np.asarray(request.labels), missing=missing)
    share = 0.9 if isinstance(request.labels, np.ndarray) else 0.2
    result = tiled.complete(request, progress and partial(_part, progress, 0, share))
    arrays = {target: labels.with_data(result.data).as_labels()}
    if save_uncertainty is not None and result.uncertainty is not None:
        arrays[save_uncertainty] = labels.derived(result.uncertainty)
    notes = export.write_arrays(
        arrays,
        labels,
        sources=sources,
        overwrite=overwrite,
        report=result.report,
        memory=memory,
        progress=progress and partial(_part, progress, share, 1),
    )
    lines = [*labels.warnings, *result.report.warnings, *notes]
    return replace(result.report, warnings=list(dict.fromkeys(lines)))


def _budget(memory: int | None, *opened: Image | None) -> MemoryBudget:
    if memory is None:
        return MemoryBudget()
    files = [one for one in opened if one is not None]
    budget = MemoryBudget(memory, SOLVING_PROCESS + sum(one.held_bytes for one in files))
    # A chunk is decoded whole, however little of it is wanted.
    chunks = sum(math.prod(one.data.chunksize) * one.dtype.itemsize for one in files)
    budget.check(max(_LEAST_WORK, 4 * chunks), "these files")
    return budget


def _part(progress: ProgressCallback, start: float, stop: float, state: Progress) -> None:
    progress(Progress(start + (stop - start) * state.fraction, state.stage))


def _axis_number(word: str | None, labels: Image) -> int | None:
    if word is None:
        return None
    if len(word) == 1 and word.upper() in (labels.axes or "").replace(UNKNOWN, ""):
        return (labels.axes or "").index(word.upper())
    try:
        return int(word)
    except ValueError:
        letters = f" or one of {labels.axes}" if labels.axes else ""
        raise InputError(f"--axis must be a number{letters}, not {word!r}.") from None


def _channel_axes(labels: Image) -> Shape:
    """Each channel is a segmentation of its own, as 3D Slicer stores segments that overlap."""
    sides = enumerate(zip(labels.axes or "", labels.shape, strict=False))
    channels = tuple(axis for axis, (letter, size) in sides if letter in CHANNELS and size > 1)
    if not set(channels) <= set(series_axes(labels.shape)):
        raise InputError(
            f"The labels' axes are {labels.axes}, with colours or channels among the last three."
            " Save one number for each voxel, in a stack of slices."
        )
    return channels


def _spacing(labels: Image) -> list[float] | None:
    sizes = np.abs(labels.scale or [0.0])
    return sizes.tolist() if (np.isfinite(sizes) & (sizes > 0)).all() else None


def _laid_under(image: Image, labels: Image) -> da.Array:
    """Give an image the labels' axes, with all its channels on one more at the end."""
    theirs, ours = (
        [axis for axis, size in enumerate(one.shape) if size > 1] for one in (image, labels)
    )
    letters = image.axes or UNKNOWN * len(image.shape)
    wanted = [labels.axes[axis] if labels.axes else UNKNOWN for axis in ours]
    if UNKNOWN not in wanted and set(wanted) <= {letters[axis] for axis in theirs}:
        order = [letters.index(letter) for letter in wanted]
    else:
        order = sorted(
            theirs, key=lambda axis: len(theirs) > len(ours) and letters[axis] in CHANNELS
        )
        order = order[: len(ours)]
    rest = [axis for axis in theirs if axis not in order]
    fits = [image.shape[axis] for axis in order] == [labels.shape[axis] for axis in ours]
    if not fits or len(rest) > 1 or (rest and letters[rest[0]] not in CHANNELS + UNKNOWN):
        raise InputError(
            f"The image's shape {image.shape} does not fit the labels' shape {labels.shape}."
            " It must be the same, but for any colours or channels."
        )
    places = iter(order)
    return image.rearranged([*(next(places) if n > 1 else None for n in labels.shape), *rest]).data
