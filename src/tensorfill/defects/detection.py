"""Run the detectors over one block, each with the larger defects already set aside as NaN."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensorfill.aliases import Region
from tensorfill.defects.background import Background
from tensorfill.defects.bands import find_bands
from tensorfill.defects.blanks import SHORTEST, find_blank_lines
from tensorfill.defects.clusters import find_clusters
from tensorfill.defects.fading import find_faded, follows_its_volume
from tensorfill.defects.points import MOST_PLANES, find_bad_pixels, find_spikes
from tensorfill.defects.repeats import find_repeats
from tensorfill.defects.saturation import find_saturated
from tensorfill.defects.scaling import Scaling
from tensorfill.defects.series import depth_axis, each_series, series_axis, spread_out
from tensorfill.defects.slices import find_slices, padding_slices, recurring_ends
from tensorfill.defects.stripes import find_stripes
from tensorfill.inputs.axes import CHANNELS
from tensorfill.inputs.image_plane import is_colour

_SMALLEST_PLANE = 5

Report = Callable[[float], None]
Masks = dict[str, np.ndarray]  # by the kind of defect


class Detection:
    """One block whose last two axes are the image plane. `letters` name the others.

    Results cover the part `near`. The rest only shows where bands and clusters end.
    """

    def __init__(
        self, raw: np.ndarray, missing: np.ndarray, near: Region, letters: str, strictness: float
    ) -> None:
        self._raw, self._missing, self._near = raw, missing, near
        self._letters, self._strictness = letters, strictness
        self._colours = [
            is_colour(n, letter) for n, letter in zip(raw.shape, letters, strict=False)
        ]
        self._is_picture = all(self._colours)

    def find(self, wanted: set[str], report: Report) -> Masks:
        """Larger defects are found even if not asked for, lest they pass for smaller ones."""
        raw, missing = self._raw[self._near], self._missing[self._near]
        found: Masks = {}
        if raw.dtype.kind == "b" or missing.all():
            return found
        if min(raw.shape[-2:]) >= _SMALLEST_PLANE:
            found = self._by_shape(Scaling.of(raw, missing), wanted, report)
        if "saturated" in wanted:
            found["saturated"] = find_saturated(raw, missing, list(found.values()))
        return found

    def _by_shape(self, scaling: Scaling, wanted: set[str], report: Report) -> Masks:
        stack, step = scaling.apply(self._raw, self._missing), scaling.step
        background, colours, strictness = Background.of(stack), self._colours, self._strictness
        series = series_axis(stack, self._letters, colours)
        # Bands go first: one that covers much of a plane would make all of it seem broken.
        found = {"stripes": self._bands(stack, series, background, step, report)[self._near]}
        if wanted - {"slices", "stripes"}:
            dead, hot = (marks[self._near] for marks in self._clusters(stack, background, step))
        stack = np.ascontiguousarray(stack[self._near])
        found["slices"] = self._slices(stack, series, scaling, background.level)
        stack[found["slices"]] = np.nan
        if wanted == {"slices"}:
            return found
        found["stripes"] |= find_stripes(
            stack, self._is_picture, background.level, step, strictness
        )
        found["stripes"] &= ~found["slices"]
        stack[found["stripes"]] = np.nan
        if not wanted - {"slices", "stripes"}:
            return found
        stack[dead | hot] = np.nan
        dark, bright = find_bad_pixels(stack, step, strictness)
        found["dead"] = dead | background.spare(stack, dark)
        found["hot"] = hot | background.spare(stack, bright)
        if wanted & {"spikes", "saturated"}:
            fixed = found["dead"] | found["hot"]
            stack[fixed] = np.nan
            spikes = find_spikes(stack, colours, step, strictness, report)
            found["spikes"] = background.spare(stack, spikes)
            if self._is_picture:  # one picture cannot tell a bad pixel from a spike
                found["spikes"] |= fixed
        return found

    def _bands(
        self,
        stack: np.ndarray,
        axis: int | None,
        background: Background,
        step: float,
        report: Report,
    ) -> np.ndarray:
        """Find blank lines and wide bands, and set them aside."""
        found = np.zeros(stack.shape, bool)
        for series, marks in each_series(axis, stack, found):
            report(0.0)  # a chance to cancel
            directions = [(series, marks), (series.swapaxes(1, 2), marks.swapaxes(1, 2))]
            blanks = find_blank_lines(series, background, step)
            for (lines, bad), blank in zip(directions, blanks, strict=True):
                lines[blank], bad[blank] = np.nan, True
            for lines, bad in directions:
                if min(lines.shape[1:]) >= SHORTEST and not background.is_drawing:
                    copies = find_repeats(lines)
                    lines[copies], bad[copies] = np.nan, True
                    bands = find_bands(lines, background.level, step, self._strictness)
                    lines[bands], bad[bands] = np.nan, True
        return found

    def _clusters(self, stack: np.ndarray, background: Background, step: float) -> np.ndarray:
        """Return the dead and the hot clusters. Each channel may have a camera of its own."""
        sizes = stack.shape[:-2]
        pairs = zip(self._colours, self._letters, strict=True)
        apart = [colour and letter == "C" and not self._is_picture for colour, letter in pairs]
        channels = [size if own else 1 for size, own in zip(sizes, apart, strict=True)]
        found = np.zeros((2, *channels, *stack.shape[-2:]), bool)
        for index in np.ndindex(*channels):
            channel = tuple(
                at if own else slice(None) for at, own in zip(index, apart, strict=True)
            )
            planes = spread_out(stack[channel], MOST_PLANES)
            found[:, *index] = find_clusters(
                planes, self._is_picture, background, step, self._strictness
            )
        return np.broadcast_to(found, (2, *stack.shape))

    def _slices(
        self, stack: np.ndarray, series: int | None, scaling: Scaling, background: float
    ) -> np.ndarray:
        if series is None:
            return np.zeros(stack.shape, bool)
        depth, strictness = depth_axis(stack.shape, self._letters, series), self._strictness
        alone, levels = self._letters[series] not in CHANNELS, (scaling.zero, background)
        bad = find_faded(stack, series, depth, alone, levels, strictness)
        stack[bad] = np.nan
        bad |= find_slices(stack, self._colours, background, scaling.step, strictness)
        if depth is not None and bad.any():
            bad &= ~follows_its_volume(stack, bad, series, depth, levels)
            bad &= ~padding_slices(stack, depth) & ~recurring_ends(bad, series, depth)
        return np.broadcast_to(bad[..., None, None], stack.shape)
