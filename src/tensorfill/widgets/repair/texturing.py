"""Switch fills between plain and textured. Each keeps both, so none is solved again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tensorfill import regions
from tensorfill.aliases import Array
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import to_dtype
from tensorfill.results import ProgressCallback
from tensorfill.texture import add_texture
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.repair.fills import Fill, Look, pieces, pooled, unused
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.windows import margins_for


def with_look(data: Array, state: State, textured: bool, progress: ProgressCallback) -> State:
    """Return a state in which every fill is textured, or none is."""
    fills = tuple(switched(data, fill, textured, progress) for fill in state.fills)
    return state if fills == state.fills else replace(state, fills=fills, is_one_call=False)


def switched(data: Array, fill: Fill, textured: bool, progress: ProgressCallback) -> Fill:
    if fill.report.texture == textured:
        return fill
    fill = fill if fill.other else with_texture_ready(data, fill, progress)
    assert fill.other is not None
    return replace(
        fill, **fill.other._asdict(), other=Look(fill.values, fill.uncertainty, fill.report)
    )


def with_texture_ready(data: Array, fill: Fill, progress: ProgressCallback) -> Fill:
    """Return a plain fill with its textured look, and with the share of detail that it lacks."""
    task, axes = fill.task, fill.task.keywords.get("axes")
    values, errors = np.empty_like(fill.values), np.zeros(len(fill.values), np.float32)
    reports, lacking = [], 0.0
    for window, positions, gaps in pieces(task, task.margins or margins_for(data, axes)):
        measured = read(data[window])
        saturated = task.saturated.mask(window) & gaps if task.saturated else None
        ignored = unused(measured, gaps, task, window)
        damaged = Damaged(
            np.asarray(measured), gaps, ignored, saturated, corner=regions.corner(window)
        )
        known = None if fill.uncertainty is None else fill.uncertainty[positions]
        plain, report = (
            fill.values[positions].astype(float),
            replace(fill.report, filled=len(positions)),
        )
        found = add_texture(damaged, plain, known, report, axes, 0, progress)
        values[positions] = to_dtype(found.values, values.dtype)
        errors[positions] = 0 if found.uncertainty is None else found.uncertainty
        reports.append(found.report)
        lacking += found.lacking * len(positions) / len(values)
    other = Look(values, None if fill.uncertainty is None else errors, pooled(reports))
    return replace(fill, other=other, lacking=lacking)
