"""Complete the labels in one file, and write them to another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import dask.array as da
import numpy as np

from tensorfill import formats
from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.formats import Image
from tensorfill.formats.alignment import on_grid_of
from tensorfill.inputs.axes import CHANNELS, UNKNOWN
from tensorfill.labels.annotation import Annotation
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.record import DrawingRecord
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
    every_object: bool | None = None,
    refill: bool = False,
    seed: int = 0,
    memory: str | None = None,
    overwrite: bool = False,
    save_uncertainty: str | None = None,
    progress: ProgressCallback | None = None,
) -> Report:
    """Labels that fit in `memory` are filled whole, and larger ones block by block."""
    labels = formats.open_image(source, key=key, memory=memory)
    guide = None if image is None else formats.open_image(image, key=image_key, memory=memory)
    budget, apart = _budget(parse_memory(memory), labels, guide), channel_axes(labels)
    sources = [*masks, *([] if guide is None else guide.files)]
    dtypes = {target: labels.dtype}
    if save_uncertainty is not None:
        check_apart([target, save_uncertainty])
        dtypes[save_uncertainty] = np.dtype(np.float32)
    export.check_targets(dtypes, labels, sources=sources, overwrite=overwrite)

    unknown, notes = _declared_missing(labels)
    unknown += [formats.open_mask(mask, labels, memory=memory) for mask in masks]
    saved = None if unknown else DrawingRecord.read(labels)
    request = LabelRequest.parse(
        labels.data,
        reduce(np.logical_or, map(da.asarray, unknown)) if unknown else None,
        None if guide is None else laid_under(guide, labels),
        _axis_number(axis, labels),
        _spacing(labels),
        seed,
        bool(saved and saved.every_object) if every_object is None else every_object,
    )
    request, resumes = replace(request, apart=apart, budget=budget), bool(saved and saved.axes)
    needed = labels.data.size * (2 * labels.dtype.itemsize + _WORKING_BYTES) * (1 + resumes)
    if resumes:
        budget.check(needed, "going on from an earlier fill")
    if resumes or needed < (_DEFAULT_MEMORY if memory is None else budget.half):
        missing = None if request.missing is None else np.asarray(request.missing)
        request = replace(request, labels=np.asarray(request.labels), missing=missing)
    share = 0.9 if isinstance(request.labels, np.ndarray) else 0.2
    filling = progress and partial(_part, progress, 0, share)
    if resumes:
        annotation = Annotation.saved_in(labels, np.asarray(request.labels))
        annotation, result = annotation.fill(tiled.with_cached_reads(request), filling, refill)
        record, estimates = annotation.states[-1].record, annotation.states[-1].estimated.unpacked()
        filled = labels.with_data(labels.data)  # the new estimates replace the earlier ones
        if not refill and np.array_equal(result.data, np.asarray(request.labels)):
            notes.append("Nothing was drawn since the last fill. --refill fills everything again.")
    else:
        result, stages = tiled.complete_in_stages(request, filling)
        record, estimates, filled = DrawingRecord.of(stages), result.missing, labels
    report = _named(result.report, labels)
    filled = filled.with_fill(request.as_given(result.data), estimates, report.to_dict())
    arrays = {target: record.attached_to(filled)}
    if save_uncertainty is not None and result.uncertainty is not None:
        arrays[save_uncertainty] = labels.derived(result.uncertainty)
    notes += export.write_arrays(
        arrays,
        labels,
        sources=sources,
        overwrite=overwrite,
        report=report,
        memory=memory,
        progress=progress and partial(_part, progress, share, 1),
    )
    return replace(
        report, warnings=list(dict.fromkeys([*labels.warnings, *report.warnings, *notes]))
    )


def _declared_missing(labels: Image) -> tuple[list[Array], list[str]]:
    """Return the masks of what a file declares as nodata, if it has any, and a warning."""
    masks: list[Array] = []
    if labels.missing is not None and labels.missing.any():
        masks.append(da.broadcast_to(labels.missing, labels.shape))
    if labels.missing_value is None or not (
        share := float((labels.data == labels.missing_value).mean())
    ):
        return masks, []
    if labels.missing_value == 0 and share > 0.5:
        return masks, [
            "The file's nodata value is 0, which most voxels hold, so it is taken as background."
            " To fill them, mark them with --mask."
        ]
    return [*masks, labels.data == labels.missing_value], []


def _named(report: Report, labels: Image) -> Report:
    names = {label: {"name": name} for label, name in labels.label_names.items()}
    rows = [row | names.get(row["label"], {}) for row in report.expected_dice_by_label or ()]
    return replace(report, expected_dice_by_label=rows)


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


def channel_axes(labels: Image) -> Shape:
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


def laid_under(image: Image, labels: Image) -> da.Array:
    """Give an image the labels' axes, with all its channels on one more at the end.

    A scan is cut to labels that cover a part of it, and serves every layer of segments.
    """
    try:
        image = on_grid_of(image, labels)
    except InputError as error:
        if sorted(image.shape[-3:]) != sorted(labels.shape[-3:]):  # else only a header is off
            raise InputError(str(error).replace("The mask", "The image", 1)) from None
    layers = channel_axes(labels) if image.shape != labels.shape else ()
    theirs = [axis for axis, size in enumerate(image.shape) if size > 1]
    ours = [axis for axis, size in enumerate(labels.shape) if size > 1 and axis not in layers]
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
    sources = [next(places) if axis in ours else None for axis in range(len(labels.shape))]
    data = image.rearranged([*sources, *rest]).data
    return da.broadcast_to(data, (*labels.shape, *data.shape[len(labels.shape) :]))
