"""Fill the variables of an xarray Dataset one by one, and join what is said of several."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from tensorfill.errors import InputError, InputTypeError, unknown_name
from tensorfill.inputs import xarrays
from tensorfill.inputs.arrays import FEWEST_AXES, comes_from, is_lazy
from tensorfill.inputs.axes import axes_from_names
from tensorfill.inputs.marked import BORDER, OUTSIDE, Marked
from tensorfill.inputs.masks import aligned_shape
from tensorfill.inputs.planes import by_axis, find_axis
from tensorfill.results import Progress, ProgressCallback, Report, Result

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MASKS, _PER_AXIS = ("missing", "ignore"), ("planes", "coords", "max_gap")
_NEARLY_ALL = 0.85
_HELPERS = ("bounds", "ancillary_variables", "cell_measures")


def is_dataset(data: object) -> TypeGuard[Dataset]:
    return comes_from("xarray", data) and hasattr(data, "data_vars")


def listed_names(variables: object) -> list[str]:
    """Check a user's ``variables``: one name, or several."""
    names: Any = [variables] if isinstance(variables, str) else variables
    names = list(names) if hasattr(names, "__iter__") else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputTypeError(f"variables must be names, such as ['sst'], not {variables!r}.")
    return names


@contextmanager
def about(name: Hashable) -> Iterator[None]:
    """Name the variable in an error."""
    try:
        yield
    except (InputError, InputTypeError) as error:
        error.args = (f"{name}: {error}",)
        raise


def share_of(
    progress: ProgressCallback | None, start: float, end: float, name: Hashable = None
) -> ProgressCallback | None:
    """Give one step, or the variable of this name, its share of the progress."""
    if progress is None:
        return None
    prefix = "" if name is None else f"{name}: "
    is_last = (
        end > _NEARLY_ALL
    )  # The time that is left for one step says nothing of those after it.
    return lambda now: progress(
        Progress(
            start + (end - start) * now.fraction,
            prefix + now.stage,
            None,
            now.seconds_left if is_last else None,
            now.note,
        )
    )


def joined(reports: Mapping[str, Report]) -> Report:
    """Return the report on a dataset. Figures in the variables' own units are not added up."""
    first, *others = each = list(reports.values())
    counts = [report.filled for report in each]
    return replace(
        Report(first.method, first.options, texture=first.texture) if others else first,
        converged=all(report.converged for report in each),
        iterations=max(report.iterations for report in each),
        warnings=[f"{name}: {line}" for name, one in reports.items() for line in one.warnings],
        variables={name: report.to_dict() for name, report in reports.items()},
        filled=None if None in counts else sum(filter(None, counts)),
    )


def complete_dataset(
    dataset: Dataset,
    variables: str | Sequence[str] | None,
    arguments: Mapping[str, Any],
    complete: Callable[..., Result],
    unfilled: Report,
    progress: ProgressCallback | None,
) -> Result:
    """Call `complete` on each variable, with those of the `arguments` that fit it.

    It is given the `others` on the same grid too, which may guide the fill.
    """
    fitted, notes = for_each_variable(dataset, variables, arguments), []
    marked = {}
    for name, own in list(fitted.items()):
        with about(name):
            if dataset[name].ndim >= FEWEST_AXES and dataset[name].size:
                marks = {word: given for word, given in own.items() if word != "max_gap"}
                marked[name] = Marked.of(dataset[name], **marks)
            if variables is not None:
                continue
            has_gaps, obstacle = _has_gaps(dataset[name], marked.get(name))
        notes += [f"{name}: It is left as it was, as {obstacle}."] if obstacle else []
        if obstacle or not has_gaps:
            del fitted[name]
    for name, own in fitted.items():
        alike = (n for n in marked if n != name and dataset[n].dims == dataset[name].dims)
        own["others"] = {other: marked[other] for other in alike}
    result = gathered(dataset, fill_each(dataset, fitted, complete, progress), unfilled)
    result.report.warnings.extend(notes)
    return result


def for_each_variable(
    dataset: Dataset, variables: str | Sequence[str] | None, arguments: Mapping[str, Any]
) -> dict[Hashable, dict[str, Any]]:
    """Return the variables that are named, or all quantities, with the arguments that fit each."""
    named = None if variables is None else listed_names(variables)
    for name in named or ():
        if name not in dataset.data_vars:
            raise unknown_name("variable", name, map(str, dataset.data_vars))
    arguments = {**arguments, **{word: _mask(dataset, arguments[word]) for word in _MASKS}}
    names, used = named or _quantities(dataset, arguments), set[str]()
    fitted = {name: _fitted(dataset[name], arguments, used) for name in names}
    _refuse_unused(arguments, used)
    return fitted


def fill_each(
    dataset: Dataset,
    fitted: Mapping[Hashable, Mapping[str, Any]],
    complete: Callable[..., Result],
    progress: ProgressCallback | None,
) -> dict[Hashable, Result]:
    results = {}
    for number, (name, own) in enumerate(fitted.items()):
        start, end = (n / len(fitted) for n in (number, number + 1))
        with about(name):
            results[name] = complete(
                dataset[name], progress=share_of(progress, start, end, name), **own
            )
    return results


def gathered(dataset: Dataset, results: Mapping[Hashable, Result], unfilled: Report) -> Result:
    """Put the variables' results in a dataset that has their coordinates."""
    report = joined({str(name): r.report for name, r in results.items()}) if results else unfilled

    def each(part: str) -> dict[Hashable, Any]:
        return {name: getattr(result, part).variable for name, result in results.items()}

    grid = dataset.coords.to_dataset()
    has_errors = all(result.report.expected_rmse is not None for result in results.values())
    build = (lambda: grid.assign(each("uncertainty"))) if has_errors else None
    return Result(dataset.assign(each("data")), grid.assign(each("missing")), report, build)


def _mask(dataset: Dataset, given: object) -> object:
    """A mask may be the name of a variable."""
    if not isinstance(given, str) or (given in (BORDER, OUTSIDE) and given not in dataset):
        return given
    if given not in dataset:
        raise unknown_name("variable", given, map(str, dataset.data_vars))
    return dataset[given]


def _quantities(dataset: Dataset, arguments: Mapping[str, Any]) -> list[Any]:
    """List the variables of numbers, but for the masks, flags, and those that describe another."""
    stated = (v.attrs.get(role, "") for v in dataset.variables.values() for role in _HELPERS)
    helpers = set(" ".join(map(str, stated)).split())
    masks = [arguments[word] for word in _MASKS if xarrays.is_data_array(arguments[word])]
    return [
        name
        for name, each in dataset.data_vars.items()
        if each.dtype.kind in "iufc"
        and each.ndim
        and name not in helpers
        and not each.attrs.keys() & {"flag_values", "flag_masks"}
        # A mask that is computed from a variable keeps its name: `scl == 3`, and `sst < 271` too.
        and not any(
            m.name == name and (each.dtype.kind in "iu" or m.dtype == each.dtype) for m in masks
        )
    ]


def _fitted(array: DataArray, arguments: Mapping[str, Any], used: set[str]) -> dict[str, Any]:
    """Leave out the masks and axes that a variable has no place for. Note the rest as `used`."""
    own = dict(arguments)
    if isinstance(own["axes"], str) and len(own["axes"]) != array.ndim:
        own["axes"] = None
    axes = str(own["axes"] or axes_from_names(array.dims)).upper()
    for word in _MASKS:
        mask = own[word].get(array.name) if is_dataset(own[word]) else own[word]
        own[word] = mask if mask is None or _fits(mask, array, axes) else None
    used.update(word for word in (*_MASKS, "axes") if own[word] is not None)
    for word in _PER_AXIS:
        pairs, own[word] = [] if own[word] is None else by_axis(own[word]), {}
        for name, value in pairs:
            with suppress(InputError):
                axis = find_axis(name, array.shape, axes, word, "", array.dims)
                is_more = word == "planes" and axis in own[word]
                own[word][axis] = [own[word][axis], value] if is_more else value
                used.add(f"{word} for the axis {name!r}")
    return own


def _refuse_unused(arguments: Mapping[str, Any], used: set[str]) -> None:
    given = [word for word in (*_MASKS, "axes") if arguments[word] is not None]
    for word in (word for word in _PER_AXIS if arguments[word] is not None):
        given += [f"{word} for the axis {name!r}" for name, _ in by_axis(arguments[word])]
    if unused := [word for word in given if word not in used]:
        raise InputError(f"What is given as {unused[0]} fits none of the variables to fill.")


def _fits(mask: Any, array: DataArray, axes: str) -> bool:
    if xarrays.is_data_array(mask):
        return all(name in array.dims or size == 1 for name, size in mask.sizes.items())
    if isinstance(mask, str):
        return True
    with suppress(InputError):
        return bool(aligned_shape(np.shape(mask), array.shape, axes))
    return False


def _has_gaps(array: DataArray, marked: Marked | None) -> tuple[bool, str | None]:
    """Tell whether a variable has gaps, or may have if it is lazy, and why they must stay."""
    if marked is None:
        has_gaps = not is_lazy(array.data) and bool(array.isnull().any())
        return has_gaps, "it has only one axis" if has_gaps else None
    if is_lazy(marked.data):
        return array.dtype.kind in "fc" or bool(marked.missing or marked.missing_values), None
    damaged = marked.read()
    has_gaps = bool(damaged.gaps.any())
    return has_gaps, "nothing of it is measured" if has_gaps and damaged.unusable.all() else None
