"""Run the detectors over one block of data, from the largest defects to the smallest."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensorfill.defects.layout import Plane, is_colour
from tensorfill.defects.points import find_bad_pixels, find_spikes
from tensorfill.defects.saturation import find_saturated
from tensorfill.defects.slices import find_slices
from tensorfill.defects.stripes import find_stripes
from tensorfill.errors import InputError, InputTypeError, unknown_name
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.masks import check_missing_value, find_missing

KINDS = ("dead", "hot", "spikes", "stripes", "slices", "saturated")
# A voxel of several kinds gets the label of the first.
_PRECEDENCE = ("slices", "stripes", "dead", "hot", "spikes", "saturated")
_SMALLEST_PLANE = 5
_SAMPLE = 100_000

Report = Callable[[float], None]


@dataclass(frozen=True)
class Search:
    """What to look for. It pickles, so that it can travel to a cluster's workers."""

    kinds: tuple[str, ...]
    sensitivity: float
    axes: str
    missing_value: Any
    labels: bool

    @classmethod
    def parse(
        cls,
        kinds: Any,
        sensitivity: Any,
        axes: str | None,
        ndim: int,
        missing_value: Any,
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

    def run(self, block: np.ndarray, plane: Plane, report: Report = lambda _: None) -> np.ndarray:
        """Return the mask or the labels of one block, telling `report` the share that is done."""
        result: np.ndarray = np.zeros(block.shape, self.dtype)
        others = [axis for axis in range(block.ndim) if axis not in plane]
        order = [*others, *plane]
        block = block.transpose(order)
        missing = find_missing(block, None, self.missing_value)
        raw = magnitudes(block)
        letters = "".join(self.axes[axis] for axis in others)
        found = self._detect(raw, missing, letters, report)
        for kind in reversed(_PRECEDENCE):
            if kind in self.kinds and kind in found:
                result.transpose(order)[found[kind] & ~missing] = KINDS.index(kind) + 1
        return result

    def _detect(
        self, raw: np.ndarray, missing: np.ndarray, letters: str, report: Report
    ) -> dict[str, np.ndarray]:
        """Larger defects are found even if not asked for, lest they pass for smaller ones."""
        found: dict[str, np.ndarray] = {}
        if raw.dtype.kind == "b" or missing.all():
            return found
        wanted = set(self.kinds)
        if min(raw.shape[-2:]) >= _SMALLEST_PLANE:
            stack, step = normalise(raw, missing)
            colours = [is_colour(n, letter) for n, letter in zip(raw.shape, letters, strict=False)]
            strictness = 1 / self.sensitivity
            found["slices"] = find_slices(stack, colours, step, strictness)
            stack[found["slices"]] = np.nan
            if wanted - {"slices"}:
                found["stripes"] = find_stripes(stack, colours, step, strictness)
                stack[found["stripes"]] = np.nan
            if wanted - {"slices", "stripes"}:
                found["dead"], found["hot"] = find_bad_pixels(stack, step, strictness)
            if wanted & {"spikes", "saturated"}:
                fixed = found["dead"] | found["hot"]
                stack[fixed] = np.nan
                found["spikes"] = find_spikes(stack, colours, step, strictness, report)
                if all(colours):  # one picture cannot tell a bad pixel from a spike
                    found["spikes"] |= fixed
        if "saturated" in wanted:
            found["saturated"] = find_saturated(raw, missing, list(found.values()))
        return found


def parse_kinds(kinds: Any) -> tuple[str, ...]:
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


def magnitudes(block: np.ndarray) -> np.ndarray:
    """Return bare real values: complex data are judged by their magnitude."""
    values = np.asarray(np.ma.getdata(block))
    return np.abs(values) if values.dtype.kind == "c" else values


def normalise(raw: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, float]:
    """Return float32 values of order 1, NaN where missing, and the step between their levels."""
    known = raw[~missing]
    if not known.size:
        return np.full(raw.shape, np.nan, np.float32), 1.0
    picks = np.random.default_rng(0).integers(known.size, size=min(4 * known.size, _SAMPLE))
    sample = known[picks].astype(np.float64)
    centre = float(np.quantile(sample, 0.5, method="lower"))
    distances = np.abs(sample[sample != centre] - centre)
    scale = float(np.median(distances)) if distances.size else abs(centre) or 1.0
    stack = np.empty(raw.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        np.clip((raw - np.float64(centre)) / scale, -1e8, 1e8, out=stack, casting="same_kind")
    stack[missing] = np.nan
    levels = np.unique(sample)
    step = float(np.diff(levels).min()) / scale if levels.size > 2 else 0.0
    if raw.dtype.kind in "iu":
        step = max(step, 1 / scale)
    return stack, max(step, 1e-3)
