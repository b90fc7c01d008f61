"""What a user asks to be searched for, and the labels that come back."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Region
from tensorfill.defects.detection import Detection, Report
from tensorfill.defects.scaling import magnitudes
from tensorfill.errors import InputError, InputTypeError, unknown_name
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.image_plane import Plane
from tensorfill.inputs.masks import check_missing_value, find_missing

KINDS = ("dead", "hot", "spikes", "stripes", "slices", "saturated")
# A voxel of several kinds gets the label of the first.
_PRECEDENCE = ("slices", "stripes", "dead", "hot", "spikes", "saturated")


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
        self, block: np.ndarray, near: Region, plane: Plane, report: Report = lambda _: None
    ) -> np.ndarray:
        """Return the mask or the labels of one block, telling `report` the share that is done.

        Only the part `near` is searched. The rest shows where bands and clusters end.
        """
        result: np.ndarray = np.zeros(block.shape, self.dtype)
        others = [axis for axis in range(block.ndim) if axis not in plane]
        order = [*others, *plane]
        block, near = block.transpose(order), tuple(near[axis] for axis in order)
        missing = find_missing(block, None, self.missing_value)
        letters = "".join(self.axes[axis] for axis in others)
        detection = Detection(magnitudes(block), missing, near, letters, 1 / self.sensitivity)
        found = detection.find(set(self.kinds), report)
        for kind in reversed(_PRECEDENCE):
            if kind in self.kinds and kind in found:
                result.transpose(order)[near][found[kind] & ~missing[near]] = KINDS.index(kind) + 1
        return result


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
