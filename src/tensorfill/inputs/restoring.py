"""Hand a result back in the kind of array that the user gave."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from tensorfill.aliases import UserArray
from tensorfill.inputs import xarrays
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.units import off_markers
from tensorfill.results import Parts, Report, Result


def restored(result: Result, data: object, marked: Marked) -> Result:
    """`marked` is what was made of the user's `data`."""
    filled = off_markers(result.data, result.missing, xarrays.markers(data))
    if np.ma.is_masked(marked.data) and (marked.ignored or marked.ignores_border):
        # What was masked and is ignored has no value, so it stays masked.
        given: np.ma.MaskedArray = np.ma.asarray(marked.data)
        filled = np.ma.array(filled, mask=given.mask & ~result.missing, fill_value=given.fill_value)
    if xarrays.is_data_array(data) and (scale := xarrays.error_scale(data.attrs)) != 1:
        build = result._build_uncertainty and partial(_times, result, scale)
        result = Result(filled, result.missing, in_units(result.report, scale), build)
    return replace(result, data=filled)._wrapped(partial(xarrays.wrapped_like, data))


def in_units(report: Report, scale: float) -> Report:
    """Return the report on packed numbers with its figures in their units."""
    figures = {name: getattr(report, name) for name in ("expected_rmse", "noise", "spread")}
    return replace(report, **{name: size and size * scale for name, size in figures.items()})


def _times(result: Result, scale: float) -> UserArray:
    return result.uncertainty * np.float32(scale)  # type: ignore[operator]


def restored_parts(parts: Parts, data: object, marked: Marked) -> Parts:
    retyped = parts.low_rank.dtype != marked.data.dtype
    return Parts(
        xarrays.wrapped_like(data, parts.low_rank, derived=retyped),
        xarrays.wrapped_like(data, parts.sparse, derived=True),
        xarrays.wrapped_like(data, parts.missing, derived=True),
        parts.report,
    )
