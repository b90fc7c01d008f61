"""One press of Fill, from reading the masks to the state that it leads to."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from tensorfill import api
from tensorfill.aliases import Array
from tensorfill.errors import InputError
from tensorfill.results import ProgressCallback, Report
from tensorfill.texture import check_dtype
from tensorfill.widgets.layers import tiles
from tensorfill.widgets.layers.source import Arguments
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Call, MaskChoice
from tensorfill.widgets.repair.fills import Fill, LazyFill, Task, solve, with_kinds
from tensorfill.widgets.repair.overlay import PARTS
from tensorfill.widgets.repair.plans import Canvas, following, is_learnt
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Subject, Survey
from tensorfill.widgets.repair.texturing import with_look, with_texture_ready
from tensorfill.widgets.repair.windows import even_margins, margins_for

_NOTHING_MISSING = (
    "Nothing is missing. Press New mask and paint over the damage, choose a mask or a value"
    " under Missing, or use Find defects."
)
_NOTHING_NEW = "All that is marked is filled. Paint more, or paint over a repair to redo it."
_RIM = 8  # pixels
_MOST_TO_TEXTURE = 1 << 20  # voxels


class Press:
    """`run` is for a worker, and sets the attributes.

    Parameters
    ----------
    canvas
        How the mask is painted, if it is. Its strokes then follow the image's plan.

    Attributes
    ----------
    found
        What was marked.
    first
        What to show meanwhile: a stroke's first fill, or the plain one while texture is made.
    after
        The state with the fill.
    """

    found: Survey
    after: State
    first: State | None = None

    def __init__(
        self,
        subject: Subject,
        call: Call,
        read: Callable[[ProgressCallback], Survey],
        canvas: Canvas | None,
        *,
        textured: bool,
    ) -> None:
        self._textured = textured
        self._subject, self._call, self._read, self._canvas = subject, call, read, canvas
        self._choice = call.mask.choice if call.mask else None

    def run(self, progress: ProgressCallback) -> None:
        if self._textured:
            check_dtype(self._subject.data.dtype)
        self.after = with_look(self._subject.data, self._filled(progress), self._textured, progress)

    def _filled(self, progress: ProgressCallback) -> State:
        call = self._call
        self.found = found = self._read(progress)
        before = found.staying
        if found.task is None:
            is_plain = not before.fills and call.ignore is None
            return replace(before, lazy=self._fill_lazily(progress), is_one_call=is_plain)
        if found.task.gaps:
            fill = self._solve(found.task, progress)
            if self._textured or _is_worth_a_look(fill):
                self.first = self._with(fill)
                fill = with_texture_ready(self._subject.data, fill, progress)
            after = self._with(fill)
            is_plain = (
                before.is_empty
                and len(after.fills) == 1
                and not (call.source.lazy or found.complaint)
                and not (fill.task.ignore or fill.task.margins)
            )
            return replace(after, is_one_call=is_plain)
        raise InputError(found.complaint or (_NOTHING_MISSING if before.is_empty else _NOTHING_NEW))

    def with_estimate(self, values: np.ndarray) -> State:
        """Return a state to show meanwhile, from the values of a `Progress.preview`."""
        task = self.found.task
        assert task is not None
        replaced, shown = self._subject.data[task.gaps.coordinates], np.ones(len(values), bool)
        return self._with(
            Fill(task, values, replaced, None, Report(task.keywords["method"]), shown)
        )

    def _solve(self, task: Task, progress: ProgressCallback) -> Fill:
        data, plans, canvas = self._subject.data, self._subject.plans, self._canvas
        keywords = self._call.keywords
        if canvas is None or not is_learnt(keywords):
            return solve(data, task, progress)
        if canvas.is_stroke(task.gaps) and self._is_painted(task.gaps):
            with suppress(InputError):  # nothing is measured so near
                self.first = self._with(solve(data, _roughly(task), progress))
            near = replace(task, margins=margins_for(data, keywords.get("axes")))
            plan = plans.for_strokes(keywords, canvas, progress)
            return solve(data, following(near, plan), progress)
        if self._call.source.lazy or not (count := canvas.lost_planes(task.gaps)):
            return solve(data, task, progress)
        fill = solve(data, following(task, plans.for_planes(keywords, canvas, count)), progress)
        plans.keep(fill.report.plan, keywords, canvas, count)
        return fill

    def _is_painted(self, gaps: Voxels) -> bool:
        """Tell whether the gaps are only strokes and repairs, with no NaN or the like elsewhere."""
        for voxels in (self.found.marks, *(fill.voxels for fill in self.found.state.fills)):
            gaps = gaps - voxels if voxels else gaps
        return not gaps

    def _with(self, fill: Fill) -> State:
        """Add a fill. A repair that it has solved again still belongs to the mask that made it."""
        gaps, before = fill.task.gaps, self.found.staying
        shares: dict[MaskChoice | None, np.ndarray] = {}
        for earlier in self.found.state.fills:
            if earlier not in before.fills and (held := earlier.voxels.holds(gaps)).any():
                shares[earlier.mask] = shares.get(earlier.mask, False) | held
        shares.pop(self._choice, None)
        shares[self._choice] = ~reduce(or_, shares.values(), ~fill.shown)
        parts = (replace(fill, mask=mask, shown=own) for mask, own in shares.items() if own.any())
        return replace(before, fills=(*before.fills, *parts), is_one_call=False)

    def _fill_lazily(self, progress: ProgressCallback) -> LazyFill:
        call, marks, saturated = self._call, self.found.marks, self.found.saturated
        keywords = with_texture(call.keywords, self._textured)
        masks = (replace(call, mask=None) if marks else call).make_masks(progress)
        if marks:
            masks["missing"] = lazy_marks(marks, saturated)
        with tiles.keeping_tiles():
            result = api.complete(self._subject.data, **masks, **keywords, progress=progress)
            arrays = {part: getattr(result, part) for part in PARTS}
        overviews, thinnings = {}, call.source.thinnings()
        if len(thinnings) > 1 and len(call.source.grid) == 2:
            steps = (..., *thinnings[-1][1])
            overviews = {
                p: tiles.solve(a[steps], progress) for p, a in arrays.items() if a is not None
            }
        ignore = call.ignore.choice if call.ignore else None
        return LazyFill(
            result, keywords, self._choice, ignore, marks, saturated, overviews=overviews
        )


def with_texture(keywords: Arguments, wanted: bool) -> Arguments:
    return {**keywords, "texture": True} if wanted else keywords


def _is_worth_a_look(fill: Fill) -> bool:
    """Tell whether to make the texture unasked, which shows if the plain fill looks smooth."""
    is_real = fill.values.dtype.kind in "iuf"
    return is_real and fill.report.plan is not None and len(fill.values) <= _MOST_TO_TEXTURE


def _roughly(task: Task) -> Task:
    """Return a task that takes no time: smooth interpolation from the gaps' rim."""
    kept = {key: value for key, value in task.keywords.items() if key in ("axes", "missing_value")}
    margins = even_margins(len(task.gaps.shape), kept.get("axes"), _RIM, 1)
    return replace(task, keywords={**kept, "method": "smooth", "tolerance": 1e-2}, margins=margins)


def lazy_marks(marks: Voxels, saturated: Voxels | None) -> Array:
    return with_kinds(marks.lazy_mask(), saturated.lazy_mask() if saturated else None)
