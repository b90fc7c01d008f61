"""Fill some variables of a dataset one after another, and write the whole of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tensorfill import formats
from tensorfill.errors import Cancelled, InputError, InputTypeError
from tensorfill.formats import Image, guards, registry
from tensorfill.formats.datasets import ancillary, groups
from tensorfill.formats.datasets.model import Dataset
from tensorfill.formats.datasets.opening import open_dataset, open_variable
from tensorfill.formats.drafts import put_in_place
from tensorfill.formats.paths import locate
from tensorfill.inputs.datasets import about, joined, listed_names, share_of
from tensorfill.inputs.marked import Marked
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.runs.aside import Aside, Settings, beside
from tensorfill.runs.files import Outputs
from tensorfill.runs.locks import locked
from tensorfill.runs.opening import Input
from tensorfill.runs.sources import is_path
from tensorfill.tiled.guides import Guided

_FILLING = 0.95  # of the progress bar


def complete_dataset(
    source: object,
    variables: str | Sequence[str],
    open_input: Callable[[Image], Input],
    outputs: Outputs,
    settings: Settings,
    progress: ProgressCallback | None,
) -> Report:
    dataset, inputs = open_variables(source, variables, open_input, outputs)
    with beside(locate(outputs.result), outputs.overwrite) as aside:
        return publish(dataset, fill_each(inputs, aside, settings, progress), aside, progress)


def fill_each(
    inputs: Mapping[str, Input], aside: Aside, settings: Settings, progress: ProgressCallback | None
) -> dict[str, Result]:
    """Each variable gets an uncertainty, so every method is validated."""
    settings, results = replace(settings, request=replace(settings.request, validate=True)), {}
    for number, (name, opened) in enumerate(inputs.items()):
        start, end = (_FILLING * n / len(inputs) for n in (number, number + 1))
        with about(name):
            others = {other: inputs[other].marked for other in _on_the_grid_of(name, inputs)}
            told = share_of(progress, start, end, name)
            results[name] = _fill(name, opened, others, aside, settings, told)
    return results


def _on_the_grid_of(name: str, inputs: Mapping[str, Input]) -> list[str]:
    grids = {other: (each.image.shape, each.image.axes) for other, each in inputs.items()}
    return [other for other, grid in grids.items() if other != name and grid == grids[name]]


def _fill(
    name: str,
    opened: Input,
    others: Mapping[Any, Marked],
    aside: Aside,
    settings: Settings,
    progress: ProgressCallback | None,
) -> Result:
    """A search for defects would take in the guides, so it goes without."""
    axes, guided = opened.marked.axes, None
    if others and not settings.detect:
        guided = Guided.find(opened.source(), axes, others, settings.request)
    if guided is None:
        return aside.fill(name, opened, settings, progress)
    marked = guided.marked(axes, lazily=True)
    image = Image(marked.data, marked.axes, warnings=opened.image.warnings)
    resources = replace(settings.resources, tile=guided.tile(settings.resources.tile))
    stacked = Input(image, marked, opened.files, opened.held)
    return guided.result(
        aside.fill(name, stacked, replace(settings, resources=resources), progress)
    )


def open_variables(
    source: object,
    variables: str | Sequence[str],
    open_input: Callable[[Image], Input],
    outputs: Outputs,
) -> tuple[Dataset, Mapping[str, Input]]:
    """Check all that can be checked before any work."""
    if not is_path(source):
        raise InputTypeError(
            "With variables, the source must be the path of a NetCDF file or a zarr group. For an"
            " xarray Dataset, use tensorfill.complete."
        )
    if outputs.mask is not None or outputs.uncertainty is not None:
        raise InputError(
            f"A dataset holds its own estimates and their uncertainty, as NAME{ancillary.FLAG} and"
            f" NAME{ancillary.UNCERTAINTY}. Save neither to a file."
        )
    dataset, inputs = open_dataset(source), {}
    for name in dict.fromkeys(name.strip("/") for name in listed_names(variables)):
        image = open_variable(dataset, name)
        ancillary.check_names(dataset, name)
        with about(name):
            inputs[name] = open_input(image)
    target = locate(outputs.result)
    if not is_dataset_target(target):
        raise InputError(
            f"{target} cannot hold a dataset. End its name in .nc or .zarr, or fill one array with"
            " key= (--key)."
        )
    guards.format_of(target).module()  # It says which library to install.
    guards.refuse_sources(target, (name for opened in inputs.values() for name in opened.files))
    guards.check_place(target, outputs.overwrite, resume=False)
    return dataset, inputs


def is_dataset_target(target: str) -> bool:
    found = guards.format_of(target)
    is_group = found is registry.ZARR and not target.lower().endswith(".ome.zarr")
    return is_group or found.name == "NetCDF"


def publish(
    dataset: Dataset, results: Mapping[str, Result], aside: Aside, progress: ProgressCallback | None
) -> Report:
    """Write the dataset out of sight, and then put it in the target's place."""
    for name, result in results.items():
        dataset = ancillary.with_fill(dataset, name, result)
    report = joined({name: result.report for name, result in results.items()})
    total, done = sum(variable.size for variable in dataset.variables.values()), 0

    def tell(entries: int) -> None:
        nonlocal done
        done += entries
        if progress is not None:
            progress(Progress(_FILLING + (1 - _FILLING) * done / total, "saving"))

    is_zarr = formats.is_zarr_target(aside.target)
    draft = f"{aside.location}/whole{'.zarr' if is_zarr else '.nc'}"
    formats.remove_target(draft)
    if is_zarr:
        notes = groups.write(draft, dataset, tell)
    else:
        from tensorfill.formats.datasets import netcdf

        notes = netcdf.write(Path(draft), dataset, tell)
    with locked(aside.target):
        guards.check_place(aside.target, aside.overwrite, resume=False)  # Another run may be done.
        if is_zarr:
            formats.move_store(draft, aside.target)
        else:
            put_in_place([(Path(draft), Path(aside.target))])
    with suppress(Cancelled):  # It is too late to cancel.
        tell(total - done)
    return replace(report, warnings=[*report.warnings, *notes])
