"""What a user asks to be searched for, and the labels that come back."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Region
from tensorfill.defects.detection import Detection, Masks, Report
from tensorfill.defects.scaling import magnitudes
from tensorfill.errors import InputError, InputTypeError, unknown_name
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.image_plane import Plane
from tensorfill.inputs.masks import check_missing_value, find_missing
from tensorfill.regions import shape_of

KINDS = ("dead", "hot", "spikes", "stripes", "slices", "saturated")
# A voxel of several kinds gets the label of the first.
_PRECEDENCE = ("slices", "stripes", "dead", "hot", "spikes", "saturated")
# The bits of a mark. A voxel lies on a bad line along the first axis of the plane, or the second.
LABEL, MISSING, ON_A_LINE = 0x07, 0x20, (0x40, 0x80)


@dataclass(frozen=True)
class Search:
    """What to look for. It pickles, so that it can travel to a cluster's workers."""

    kinds: tuple[str, ...]
    sensitivity: float
    axes: str
    missing_value: complex | None
    labels: bool

    @classmethod
    def parse(
        cls,
        kinds: object,
        sensitivity: object,
        axes: str | None,
        ndim: int,
        missing_value: complex | None,
        labels: bool,
    ) -> Search:
        """Check a user's choices."""
        if not isinstance(sensitivity, numbers.Real):
            raise InputTypeError(f"sensitivity must be a number, not {sensitivity!r}.")
        if not 0 < float(sensitivity) < math.inf:
            raise InputError(f"sensitivity must be above 0, not {sensitivity}. The default is 1.")
        check_missing_value(missing_value)
        axes = axes or UNKNOWN * ndim
        return cls(parse_kinds(kinds), float(sensitivity), axes, missing_value, bool(labels))

    @property
    def dtype(self) -> type:
        return np.uint8 if self.labels else np.bool_

    def run(
        self,
        block: np.ndarray,
        core: Region,
        plane: Plane,
        fixed: Masks | None = None,
        report: Report = lambda _: None,
    ) -> tuple[np.ndarray, Masks]:
        """Return the marks of a block's core, and what belongs to the detector: see `Detection`.

        A mark is a label, and the bits `ON_A_LINE` and `MISSING`. `report` is told the share done.
        """
        marks = np.zeros(shape_of(core), np.uint8)
        others = [axis for axis in range(block.ndim) if axis not in plane]
        order = [*others, *plane]
        block, core = block.transpose(order), tuple(core[axis] for axis in order)
        missing = find_missing(block, None, self.missing_value)
        letters = "".join(self.axes[axis] for axis in others)
        strictness = 1 / self.sensitivity
        detection = Detection(magnitudes(block), missing, core, letters, strictness, fixed)
        found, turned = detection.find(set(self.kinds), report), marks.transpose(order)
        for kind in reversed(_PRECEDENCE):
            if kind in self.kinds and kind in found.masks:
                np.copyto(turned, label_of(kind), where=found.masks[kind])
        if "stripes" in self.kinds:
            for bit, lines in zip(ON_A_LINE[::-1], found.lines, strict=False):
                np.bitwise_or(turned, bit, out=turned, where=lines)
        np.bitwise_or(turned, MISSING, out=turned, where=missing[core])
        return marks, found.fixed


def label_of(kind: str) -> np.uint8:
    return np.uint8(KINDS.index(kind) + 1)


def parse_kinds(kinds: object) -> tuple[str, ...]:
    """Accept None, "all", a name, names with commas between them, or a collection of names."""
    if kinds is None:
        return KINDS
    if isinstance(kinds, str):
        kinds = kinds.replace(",", " ").split()
    if not isinstance(kinds, Iterable):
        raise InputTypeError(f"kinds must be names such as ('hot', 'spikes'), not {kinds!r}.")
    names = [str(name).lower() for name in kinds]
    if not names:
        raise InputError(f"No kind of defect was chosen. Choose from: {', '.join(KINDS)}, all.")
    for name in names:
        if name not in (*KINDS, "all"):
            raise unknown_name("kind of defect", name, (*KINDS, "all"))
    return tuple(kind for kind in KINDS if kind in names or "all" in names)
