"""Fill thin gaps by the linear predictor alone, at a cost that hardly exceeds reading the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.auto import kinds
from tensorfill.auto.kinds import Plane
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.regions import corner, inside, padded, shape_of, whole
from tensorfill.results import Progress, ProgressCallback
from tensorfill.solvers.local import linear
from tensorfill.solvers.local.kriging import fitting, stencils
from tensorfill.solvers.local.kriging.model import Model
from tensorfill.solvers.loop import Observer, watched
from tensorfill.threads import one_blas_thread

_SLAB = 1 << 22  # entries that are converted at a time
_SPECKS = 0.002  # of the pixels, which stand in for thin gaps where none has been seen yet
_FLOAT32 = np.dtype(np.float32)


def fit_predictor(
    windows: Sequence[Damaged],
    shape: Shape,
    axes: str | None,
    plane: Plane,
    units: Units,
    rng: np.random.Generator,
    observer: Observer,
) -> fitting.Fitted | None:
    """Learn from windows of an array of this shape, whose gaps are its thin ones."""
    if windows[0].data.dtype.kind == "c":
        return None
    samples = [fitting.Sample(each.data, each.unusable, each.gaps) for each in windows]
    if not any(sample.wanted.any() for sample in samples):
        pixels = [size if axis in plane else 1 for axis, size in enumerate(windows[0].shape)]
        specks = np.broadcast_to(rng.random(pixels) < _SPECKS, windows[0].shape)
        samples[0] = fitting.Sample(windows[0].data, windows[0].unusable, specks)
    spectral = [
        axis
        for axis in linear.spectral_axes(axes, len(shape))
        if all(window.shape[axis] == shape[axis] for window in windows)
    ]
    tried = stencils.candidates(shape, plane, spectral)
    with one_blas_thread():
        return watched(fitting.fit(samples, tried, plane, units.scale, rng), observer)


@dataclass(frozen=True)
class Predictor:
    """A fitted model, ready for any piece of the array. An estimate depends on its `halo` alone."""

    model: Model
    plane: Plane
    units: Units

    @property
    def halo(self) -> Shape:
        """How far a piece must reach beyond the gaps, to tell their kind and to fill them."""
        margins = kinds.in_plane(kinds.REACH, self.plane, len(self.model.reach))
        return tuple(map(max, margins, self.model.reach))

    def estimates(
        self,
        damaged: Damaged,
        thin: np.ndarray,
        progress: ProgressCallback | None = None,
        within: Region | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and the float32 errors at the thin gaps, or a region's, in C order."""
        shape, found = damaged.shape, [np.empty((2, 0))]
        region = within or whole(shape)
        depth = max(_SLAB * shape[0] // thin.size, 4 * self.halo[0], 1)
        for start in range(region[0].start, region[0].stop, depth):
            if progress is not None:
                progress(Progress(start / shape[0], "filling"))
            slab = (slice(start, min(start + depth, region[0].stop)), *region[1:])
            window = padded(slab, self.halo, shape)
            points = np.unravel_index(np.flatnonzero(thin[slab]), shape_of(slab))
            moved = (at + by for at, by in zip(points, corner(inside(slab, window)), strict=True))
            if len(places := np.ravel_multi_index(tuple(moved), shape_of(window))):
                found.append(self._at(damaged[window], places))
        values, errors = np.hstack(found)
        return values, to_dtype(errors, _FLOAT32)

    def mended(self, damaged: Damaged, thin: np.ndarray | None) -> Damaged:
        """Return the array with its thin gaps filled, as if they had been measured."""
        if thin is None:
            return damaged
        data = damaged.data.copy()
        data[thin] = to_dtype(self.estimates(damaged, thin)[0], data.dtype)
        return damaged.mended(data, thin)

    def _at(self, piece: Damaged, places: np.ndarray) -> np.ndarray:
        data, missing, model, scale = piece.data, piece.unusable, self.model, self.units.scale
        first = 0 if model.axis is None else piece.corner[model.axis]
        found = np.stack(model.predict(data, missing, places, scale, first))
        if (unreached := np.isnan(found[0])).any():  # The stencil lies within the gap there.
            mean = Model.plain_mean(stencils.disc(data.ndim, self.plane, 2 * kinds.RADIUS**2))
            found[:, unreached] = mean.predict(data, missing, places[unreached], scale)
        if self.units.nonnegative and found[0].min() < math.ceil(self.units.least):
            np.maximum(found[0], self.units.suited_to(piece).bound(piece), out=found[0])
        if piece.saturated is not None:
            np.maximum(
                found[0], data.flat[places], out=found[0], where=piece.saturated.flat[places]
            )
        return found
