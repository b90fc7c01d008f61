"""Label fusion in one block: each voxel keeps its most probable label, and an uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tensorfill.compiled import loop, reads, writes
from tensorfill.labels.boxes import Box
from tensorfill.labels.run_lengths import unsigned
from tensorfill.labels.stack import Stack

_SURE = 8.0  # log-odds at which the uncertainty counts as none
_UNCERTAINTY_STEPS = 255 / _SURE
_RANK_STEPS, _RANK_ZERO = 64.0, 32768.0
# For each byte of `LabelFusion.uncertainty`, the chance that the voxel's label is wrong.
ERROR_PROBABILITY = (1 / (1 + np.exp(_SURE - np.arange(256) / _UNCERTAINTY_STEPS))).astype(
    np.float32
)
ERROR_PROBABILITY[0] = 0


class Prediction(NamedTuple):
    """One label's log-odds for each voxel in a box of some slices."""

    label: int
    stack: Stack
    slices: range
    box: Box
    odds: np.ndarray  # the logarithm of the odds; NaN where nothing is predicted
    # How far the odds may fall below even before the background wins. It is above 0 where other
    # labels lie all around, so that no crack opens between them.
    offset: np.ndarray | None = None


@dataclass(frozen=True)
class LabelFusion:
    """`data` holds the array's voxels in `box`, with 0 wherever a label may be put."""

    box: Box
    data: np.ndarray
    uncertainty: np.ndarray  # uint8: see ERROR_PROBABILITY
    rank: np.ndarray  # uint16: the best odds so far, or 0

    @classmethod
    def over(cls, box: Box, data: np.ndarray, uncertainty: np.ndarray | None = None) -> LabelFusion:
        uncertainty = np.zeros(box.shape, np.uint8) if uncertainty is None else uncertainty
        return cls(box, data, uncertainty, np.zeros(box.shape, np.uint16))

    def paint(self, prediction: Prediction) -> None:
        stack = prediction.stack
        located = stack.locate(prediction.slices, prediction.box)
        shared = located.shared(self.box)
        if not shared.size:
            return
        slices, box = stack.seen_in(shared)
        first = slices.start - prediction.slices.start
        part = (slice(first, first + len(slices)), *box.within(prediction.box))
        odds, here = prediction.odds[part], shared.within(self.box)
        offset = (
            np.broadcast_to(np.float32(0), odds.shape)
            if prediction.offset is None
            else prediction.offset[part]
        )
        data, uncertainty, rank = (
            stack.slices_first(a[here]) for a in (unsigned(self.data), self.uncertainty, self.rank)
        )
        _compete(np.array([prediction.label], data.dtype), odds, offset, data, uncertainty, rank)


def _signature(ids: type) -> tuple:
    field = reads(np.float32, 4, contiguous=False)
    written = (writes(kind, 4, contiguous=False) for kind in (ids, np.uint8, np.uint16))
    return (reads(ids, 1), field, field, *written)


@loop(*_signature(np.uint8), also=[_signature(ids) for ids in (np.uint16, np.uint32, np.uint64)])
def _compete(
    label: np.ndarray,
    odds: np.ndarray,
    offset: np.ndarray,
    data: np.ndarray,
    uncertainty: np.ndarray,
    rank: np.ndarray,
) -> None:
    for at in np.ndindex(odds.shape):
        own, held = odds[at], data[at]
        lead = own + offset[at]  # over the background
        if not lead > -_SURE or (held != 0 and rank[at] == 0):
            continue
        mine = int(min(max(own * _RANK_STEPS + _RANK_ZERO, 1.0), 65535.0))
        # Two labels that share a boundary both move with it, so their difference counts half.
        ahead = (mine - int(rank[at])) / _RANK_STEPS / 2
        rival = held != 0 and held != label[0]
        wins = (lead > 0 or ahead > 0) if held == 0 else (lead > 0 and ahead > 0)
        if wins:
            margin = min(abs(lead), ahead) if rival else abs(lead)
            rank[at], uncertainty[at] = mine, max(_SURE - margin, 0.0) * _UNCERTAINTY_STEPS
            if lead > 0:
                data[at] = label[0]
        elif rival and lead > 0:
            uncertainty[at] = max(uncertainty[at], (_SURE + ahead) * _UNCERTAINTY_STEPS)
