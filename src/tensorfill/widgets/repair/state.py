"""What is on show for an image. A state never changes, so undo only has to go back to one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tensorfill.in_memory.reports import with_errors
from tensorfill.results import Report
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import MaskChoice
from tensorfill.widgets.repair.fills import Fill, LazyFill, pooled


@dataclass(frozen=True, eq=False)
class State:
    """The source, with a lazy fill over it if there is one, and the other fills over that.

    Attributes
    ----------
    fills
        No two of them show the same voxel.
    digests
        What each mask marked when it was last read.
    is_one_call
        Whether one call of `complete`, with the mask as it is now, gives all that is on show.
    """

    fills: tuple[Fill, ...] = ()
    lazy: LazyFill | None = None
    digests: Mapping[MaskChoice, bytes] = field(default_factory=dict)
    is_one_call: bool = False

    @property
    def is_empty(self) -> bool:
        return not self.fills and self.lazy is None

    @property
    def is_textured(self) -> bool:
        by_tiles = self.lazy is not None and self.lazy.result.report.texture
        return by_tiles or any(fill.report.texture for fill in self.fills)

    @property
    def masks(self) -> list[MaskChoice]:
        """The masks in which erasing changes what is on show."""
        return list(dict.fromkeys(one.mask for one in (self.lazy, *self.fills) if one and one.mask))

    def report(self) -> Report | None:
        """Return one report for all that is on show."""
        reports = [_for_shown(fill) for fill in self.fills]
        if self.lazy is None:
            return pooled(reports) if reports else None
        own = self.lazy.result.report
        both = pooled([own, *reports])
        return replace(own, warnings=both.warnings, texture=both.texture)

    def marks_as(self, other: State) -> bool:
        """Tell whether the masks that both states have read were the same."""
        return all(other.digests.get(mask, own) == own for mask, own in self.digests.items())

    def after_reading(self, mask: MaskChoice, marks: Voxels) -> State:
        """Return the state without what has been erased from a mask."""
        if self.digests.get(mask) == marks.digest:
            return self
        fills = (fill.after_erasing(marks) if fill.mask == mask else fill for fill in self.fills)
        lazy = self.lazy
        if lazy and lazy.mask == mask:
            lazy = lazy.after_erasing(marks)
        digests = {**self.digests, mask: marks.digest}
        is_one_call = self.is_one_call and mask not in self.masks
        return State(tuple(fill for fill in fills if fill.voxels), lazy, digests, is_one_call)

    def without(self, mask: MaskChoice | None) -> State:
        """Return the state without the fills that were made from a mask's layer, or from none."""

        def stays(fill: Fill | LazyFill) -> bool:
            return (fill.mask and fill.mask.layer) is not (mask and mask.layer)

        lazy = self.lazy if self.lazy and stays(self.lazy) else None
        return State(tuple(filter(stays, self.fills)), lazy, self.digests)


def _for_shown(fill: Fill) -> Report:
    if fill.shown.all():
        return fill.report
    erased = fill.task.gaps.where(~fill.shown).coordinates

    def is_whole(plane: Mapping[str, int]) -> bool:
        along = [erased[fill.task.axis(name)] == at for name, at in plane.items()]
        return not np.logical_and.reduce(along).any()

    errors = None if fill.uncertainty is None else fill.uncertainty[fill.shown]
    planes = list(filter(is_whole, fill.report.planes or ()))
    return replace(with_errors(fill.report, errors), filled=len(fill.voxels), planes=planes)
