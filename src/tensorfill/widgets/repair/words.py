"""What Fill gaps says about a repair."""

from __future__ import annotations

from tensorfill.texture import VISIBLE
from tensorfill.widgets.parts.wording import answer, verdict, voxels
from tensorfill.widgets.repair.pressing import Press
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Survey

_AS_VIEWED = "Tiles are filled as they come into view."
_SUPERSEDED = "This takes the place of the earlier fill by tiles. Undo brings that back."

Words = tuple[str, str, str]  # the verdict, an alert, and the details


def forecast(found: Survey) -> str:
    """Say what a press of Fill would replace."""
    if found.count is None:
        return "Fill will replace what is missing as it comes into view."
    return f"Fill will replace {voxels(found.count)}." if found.count else ""


def outcome(press: Press, estimates: str) -> Words:
    """Describe the fill that has just ended. `estimates` names the layer that marks it."""
    state, task = press.after, press.found.task
    if state.lazy is not None and task is None:
        report, lead = state.lazy.result.report, _AS_VIEWED
        more = [_SUPERSEDED] * bool(press.found.staying.lazy)
    else:
        assert task is not None
        report, lead = state.fills[-1].report, f"Filled {voxels(len(task.gaps))}."
        total = sum(len(fill.voxels) for fill in state.fills)
        more = [f"In all, {voxels(total)} are filled."] * (total > len(task.gaps))
    more.append(f"The hidden layer “{estimates}” marks the voxels that are filled, not measured.")
    details = "\n".join([answer(report), *more])
    return f"{lead} {verdict(report)}{_looks(state)}", "\n\n".join(report.warnings), details


def summary(state: State) -> Words:
    """Describe all that is on show, after an erasure or an undo."""
    if (report := state.report()) is None:
        return "No voxel is filled: the result equals the image.", "", ""
    lead = _AS_VIEWED if report.filled is None else f"Filled now: {voxels(report.filled)}."
    return f"{lead} {verdict(report)}{_looks(state)}", "\n\n".join(report.warnings), answer(report)


def _looks(state: State) -> str:
    if state.is_textured:
        return " Its detail is borrowed."
    return " It looks smooth: add texture." * any(f.lacking > VISIBLE for f in state.fills[-1:])


def kept(name: str) -> str:
    return f"The result is kept as the hidden layer “{name}”. Fill starts another from the image."
