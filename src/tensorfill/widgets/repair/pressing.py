"""One press of Fill, from reading the masks to the state that it leads to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensorfill import api
from tensorfill.aliases import Array
from tensorfill.errors import InputError
from tensorfill.results import ProgressCallback, Report
from tensorfill.widgets.layers import tiles
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Call, Mask
from tensorfill.widgets.repair.fills import Fill, LazyFill, solve, with_kinds
from tensorfill.widgets.repair.overlay import PARTS
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Subject, Survey, survey

_NOTHING_MISSING = (
    "Nothing is missing. Press New mask and paint over the damage, choose a mask or a value"
    " under Missing, or use Find defects."
)
_NOTHING_NEW = "All that is marked is filled. Paint more, or press Refill to solve it again."


class Press:
    """`run` is for a worker, and sets the attributes.

    Attributes
    ----------
    found
        What was marked.
    before, after
        The state that the fill is added to, and the one with it.
    """

    found: Survey
    before: State
    after: State

    def __init__(
        self, subject: Subject, state: State, call: Call, masks: Sequence[Mask], *, anew: bool
    ) -> None:
        self._subject, self._state, self._call = subject, state, call
        self._masks, self._anew = masks, anew
        self._choice = call.mask.choice if call.mask else None

    def run(self, progress: ProgressCallback) -> None:
        call = self._call
        self.found = found = survey(
            self._subject, self._state, call, self._masks, progress, anew=self._anew
        )
        self.before = before = found.state.without(self._choice) if self._anew else found.state
        if found.task is None:
            is_plain = not before.fills and call.ignore is None
            self.after = replace(before, lazy=self._fill_lazily(progress), is_one_call=is_plain)
        elif found.task.gaps:
            fill = replace(solve(self._subject.data, found.task, progress), mask=self._choice)
            is_plain = before.is_empty and not (
                call.source.lazy or found.complaint or found.task.ignore
            )
            self.after = replace(before, fills=(*before.fills, fill), is_one_call=is_plain)
        else:
            raise InputError(
                found.complaint or (_NOTHING_MISSING if before.is_empty else _NOTHING_NEW)
            )

    def with_estimate(self, values: np.ndarray) -> State:
        """Return a state to show meanwhile, from the values of a `Progress.preview`."""
        task = self.found.task
        assert task is not None
        replaced, shown = self._subject.data[task.gaps.coordinates], np.ones(len(values), bool)
        fill = Fill(task, values, replaced, None, Report(task.keywords["method"]), shown)
        return replace(self.before, fills=(*self.before.fills, fill), is_one_call=False)

    def _fill_lazily(self, progress: ProgressCallback) -> LazyFill:
        call, marks, saturated = self._call, self.found.marks, self.found.saturated
        masks = (replace(call, mask=None) if marks else call).make_masks(progress)
        if marks:
            masks["missing"] = lazy_marks(marks, saturated)
        with tiles.keeping_tiles():
            result = api.complete(self._subject.data, **masks, **call.keywords, progress=progress)
            arrays = {part: getattr(result, part) for part in PARTS}
        overviews, thinnings = {}, call.source.thinnings()
        if len(thinnings) > 1 and len(call.source.grid) == 2:
            steps = (..., *thinnings[-1][1])
            overviews = {
                p: tiles.solve(a[steps], progress) for p, a in arrays.items() if a is not None
            }
        ignore = call.ignore.choice if call.ignore else None
        return LazyFill(
            result, call.keywords, self._choice, ignore, marks, saturated, overviews=overviews
        )


def lazy_marks(marks: Voxels, saturated: Voxels | None) -> Array:
    return with_kinds(marks.lazy_mask(), saturated.lazy_mask() if saturated else None)
