"""Resample from file to file, out of core: one array, or some variables of a dataset."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tensorfill.aliases import Location
from tensorfill.errors import InputError
from tensorfill.formats import Image
from tensorfill.formats.datasets import ancillary
from tensorfill.formats.lazy import listed
from tensorfill.formats.paths import locate
from tensorfill.formats.resampling import dataset_with_planes, with_planes
from tensorfill.inputs.datasets import share_of
from tensorfill.inputs.new_planes import NewPlanes
from tensorfill.results import ProgressCallback, Report
from tensorfill.runs import datasets, export
from tensorfill.runs.aside import Settings, beside
from tensorfill.runs.files import Outputs
from tensorfill.runs.joint_grid import LEFT_OUT, Grid, wanted_of
from tensorfill.runs.opening import Input
from tensorfill.runs.targets import check_apart

_FILLING = 0.9  # of the progress bar


def resample_file(
    opened: Input,
    grid: Grid,
    outputs: Outputs,
    settings: Settings,
    progress: ProgressCallback | None,
) -> tuple[Report, NewPlanes]:
    """Where measured planes are to be dropped, the joint grid is filled out of sight first."""
    joint, planes = grid.joint(opened)
    if planes.keeps_all:
        return settings.run(joint, outputs, progress), planes
    if outputs.uncertainty is not None:
        settings = replace(settings, request=replace(settings.request, validate=True))
    image, target = with_planes(opened.image, planes), locate(outputs.result)
    extra = [(outputs.mask, np.dtype(bool)), (outputs.uncertainty, np.dtype(np.float32))]
    guarded: dict[str, Any] = {"sources": opened.files, "overwrite": outputs.overwrite}
    dtypes = {target: image.dtype} | {
        locate(path): dtype for path, dtype in extra if path is not None
    }
    check_apart([target, *(path for path, _ in extra if path is not None)])
    export.check_targets(dtypes, image, **guarded)
    with beside(target, outputs.overwrite) as aside:
        result = wanted_of(
            aside.fill("array", joint, settings, share_of(progress, 0, _FILLING)), planes
        )
        filled = image.with_fill(result.data, result.missing, result.report.to_dict())
        arrays: dict[Location | None, Any] = {
            outputs.result: filled,
            outputs.mask: filled.estimates,
            outputs.uncertainty: result.uncertainty,
        }
        notes = export.write_arrays(
            {path: array for path, array in arrays.items() if path is not None},
            image,
            report=result.report,
            memory=settings.resources.memory,
            progress=share_of(progress, _FILLING, 1),
            **guarded,
        )
    return replace(result.report, warnings=[*result.report.warnings, *notes]), planes


def resample_dataset(
    source: Location,
    variables: Sequence[str],
    open_input: Callable[[Image], Input],
    grid: Grid,
    outputs: Outputs,
    settings: Settings,
    progress: ProgressCallback | None,
) -> tuple[Report, NewPlanes]:
    dataset, inputs = datasets.open_variables(source, variables, open_input, outputs)
    joints = {name: grid.joint(opened) for name, opened in inputs.items()}
    along = {dataset.variables[name].dimensions[own.axis] for name, (_, own) in joints.items()}
    if len(along) > 1:
        raise InputError(f"The variables lie along different dimensions: {listed(sorted(along))}.")
    planes = next(iter(joints.values()))[1]
    suffixes = ("", ancillary.FLAG, ancillary.UNCERTAINTY)
    names = [name + suffix for name in inputs for suffix in suffixes]
    dataset, left_out = dataset_with_planes(dataset, names, planes)
    with beside(locate(outputs.result), outputs.overwrite) as aside:
        results = datasets.fill_each(
            {n: joint for n, (joint, _) in joints.items()}, aside, settings, progress
        )
        results = {name: wanted_of(result, joints[name][1]) for name, result in results.items()}
        report = datasets.publish(dataset, results, aside, progress)
    if left_out:
        report.warnings.append(LEFT_OUT.format(listed(left_out)))
    return report, planes
