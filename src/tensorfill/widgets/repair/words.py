"""What Fill gaps says about a repair. Each function gives a message, or a message and an alert."""

from __future__ import annotations

import math

from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.wording import answer, voxels
from tensorfill.widgets.repair.pressing import Press
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Survey

_AS_VIEWED = "Tiles are filled as they come into view."
_TOUCHING = "This stroke touches an earlier repair, which is unchanged. Refill solves them as one."
_SUPERSEDED = "This takes the place of the earlier fill by tiles. Undo brings that back."
_LARGEST_STROKE = 100_000  # voxels


def forecast(found: Survey) -> str:
    """Say what a press of Fill would replace."""
    if found.count is None:
        return "Fill will replace what is missing as it comes into view."
    if found.count:
        return f"Fill will replace {voxels(found.count)}."
    return "Nothing is marked yet." if found.state.is_empty else "All that is marked is filled."


def outcome(press: Press, estimates: str) -> tuple[str, str]:
    """Describe the fill that has just ended. `estimates` names the layer that marks it."""
    state, lines = press.after, []
    if state.lazy is not None and press.found.task is None:
        report = state.lazy.result.report
        lines += [f"{_AS_VIEWED} {answer(report)}", *[_SUPERSEDED] * bool(press.before.lazy)]
    else:
        report, total = state.fills[-1].report, sum(len(fill.voxels) for fill in state.fills)
        in_all = f" ({total:,} in all)" if len(state.fills) > 1 else ""
        lines.append(f"Filled {voxels(len(state.fills[-1].voxels))}{in_all}. {answer(report)}")
        lines += [_TOUCHING] * _touches_earlier(state)
    if press.before.is_empty:
        lines.append(
            f"The hidden layer “{estimates}” marks the voxels that are filled, not measured."
        )
    return "\n".join(lines), "\n\n".join(report.warnings)


def summary(state: State) -> tuple[str, str]:
    """Describe all that is on show, after an erasure or an undo."""
    if (report := state.report()) is None:
        return "No voxel is filled: the result equals the image.", ""
    lead = _AS_VIEWED if report.filled is None else f"Filled now: {voxels(report.filled)}."
    return f"{lead} {answer(report)}", "\n\n".join(report.warnings)


def kept(name: str) -> str:
    return f"The result is kept as the hidden layer “{name}”. Fill starts another from the image."


def _touches_earlier(state: State) -> bool:
    """Tell whether the last fill has a voxel beside one of an earlier fill of the same mask."""
    *earlier, last = state.fills
    gaps = last.task.gaps
    if len(gaps) > _LARGEST_STROKE:
        return False
    steps = [math.prod(gaps.shape[axis + 1 :]) for axis in range(len(gaps.shape))]
    beside = [Voxels(gaps.shape, gaps.flat + sign * step) for step in steps for sign in (-1, 1)]
    same_mask = [fill.voxels for fill in earlier if fill.mask == last.mask]
    return any(one.holds(moved).any() for one in same_mask for moved in beside)
