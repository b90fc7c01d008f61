"""The block being filled. Each voxel keeps the label that is surest of it, and the doubt left."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tensorfill.compiled import loop, reads, writes
from tensorfill.labels.boxes import Box
from tensorfill.labels.stack import Stack
from tensorfill.labels.strokes import unsigned

_SURE = 8.0  # log-odds at which the doubt counts as none
_DOUBT_STEPS = 255 / _SURE
_RANK_STEPS, _RANK_ZERO = 64.0, 32768.0
# For each byte of `Canvas.doubt`, the chance that the voxel's label is wrong.
CHANCES = (1 / (1 + np.exp(_SURE - np.arange(256) / _DOUBT_STEPS))).astype(np.float32)
CHANCES[0] = 0


class Claim(NamedTuple):
    """How sure one label is of each voxel in a box of some slices."""

    label: int
    stack: Stack
    slices: range
    box: Box
    odds: np.ndarray  # the logarithm of the odds; NaN where the label has no say
    # How far the odds may fall below even before the background wins. It is above 0 where other
    # labels lie all around, so that no crack opens between them.
    slack: np.ndarray | None = None


@dataclass(frozen=True)
class Canvas:
    """`data` holds the array's voxels in `box`, with 0 wherever a label may be put."""

    box: Box
    data: np.ndarray
    doubt: np.ndarray  # uint8: see CHANCES
    rank: np.ndarray  # uint16: the best odds so far, or 0

    @classmethod
    def over(cls, box: Box, data: np.ndarray, doubt: np.ndarray | None = None) -> Canvas:
        doubt = np.zeros(box.shape, np.uint8) if doubt is None else doubt
        return cls(box, data, doubt, np.zeros(box.shape, np.uint16))

    def paint(self, claim: Claim) -> None:
        stack = claim.stack
        claimed = stack.locate(claim.slices, claim.box)
        shared = claimed.shared(self.box)
        if not shared.size:
            return
        slices, box = stack.seen_in(shared)
        first = slices.start - claim.slices.start
        part = (slice(first, first + len(slices)), *box.within(claim.box))
        odds, here = claim.odds[part], shared.within(self.box)
        slack = (
            np.broadcast_to(np.float32(0), odds.shape) if claim.slack is None else claim.slack[part]
        )
        data, doubt, rank = (
            stack.piled(a[here]) for a in (unsigned(self.data), self.doubt, self.rank)
        )
        _compete(np.array([claim.label], data.dtype), odds, slack, data, doubt, rank)


def _signature(ids: type) -> tuple:
    pile = reads(np.float32, 4, contiguous=False)
    written = (writes(kind, 4, contiguous=False) for kind in (ids, np.uint8, np.uint16))
    return (reads(ids, 1), pile, pile, *written)


@loop(*_signature(np.uint8), also=[_signature(ids) for ids in (np.uint16, np.uint32, np.uint64)])
def _compete(
    label: np.ndarray,
    odds: np.ndarray,
    slack: np.ndarray,
    data: np.ndarray,
    doubt: np.ndarray,
    rank: np.ndarray,
) -> None:
    for at in np.ndindex(odds.shape):
        own, held = odds[at], data[at]
        lead = own + slack[at]  # over the background
        if not lead > -_SURE or (held != 0 and rank[at] == 0):
            continue
        mine = int(min(max(own * _RANK_STEPS + _RANK_ZERO, 1.0), 65535.0))
        # Two labels that share a boundary both move with it, so their difference counts half.
        ahead = (mine - int(rank[at])) / _RANK_STEPS / 2
        rival = held != 0 and held != label[0]
        wins = (lead > 0 or ahead > 0) if held == 0 else (lead > 0 and ahead > 0)
        if wins:
            margin = min(abs(lead), ahead) if rival else abs(lead)
            rank[at], doubt[at] = mine, max(_SURE - margin, 0.0) * _DOUBT_STEPS
            if lead > 0:
                data[at] = label[0]
        elif rival and lead > 0:
            doubt[at] = max(doubt[at], (_SURE + ahead) * _DOUBT_STEPS)
