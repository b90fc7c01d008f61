"""Fill a small file in memory. A store to resume from would take longer to make than the fill."""

from __future__ import annotations

import math
from dataclasses import replace

from tensorfill import formats
from tensorfill.formats.provenance.document import TOO_LARGE
from tensorfill.formats.zarr.stores import is_store
from tensorfill.in_memory import completion
from tensorfill.inputs.units import off_markers
from tensorfill.regions import whole
from tensorfill.results import ProgressCallback, Report
from tensorfill.runs.reports import concluded
from tensorfill.runs.targets import Target
from tensorfill.tiled.jobs import Filling

_MOST_VOXELS = 1 << 20


def is_small(job: Filling, target: Target) -> bool:
    """The store of an interrupted run is for `stages` to finish or to refuse."""
    is_one_piece = job.tiling.count == 1 and math.prod(job.source.shape) <= _MOST_VOXELS
    return is_one_piece and not target.is_zarr and not is_store(target.store)


def fill(
    job: Filling,
    target: Target,
    notes: list[str],
    error_scale: float,
    progress: ProgressCallback | None,
) -> Report:
    damaged, image = job.source.read(whole(job.source.shape), bounds=True), target.image
    result = completion.complete(damaged, job.request, progress)
    markers = () if image.missing_value is None else (image.missing_value,)
    values = off_markers(result.data, result.missing, markers)
    report = concluded(result.report, job, result.missing, notes, error_scale, damaged.__getitem__)
    image = image.with_fill(values, result.missing, report.to_dict())
    lost = formats.write_image(target.location, image, overwrite=target.overwrite)
    return replace(report, warnings=[*report.warnings, *[TOO_LARGE] * (TOO_LARGE in lost)])
