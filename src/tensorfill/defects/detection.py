"""Run the detectors over one block, each with the larger defects already set aside as NaN."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tensorfill.aliases import Region
from tensorfill.defects.background import Background
from tensorfill.defects.bands import find_bands
from tensorfill.defects.blanks import SHORTEST, find_blank_lines
from tensorfill.defects.clusters import find_clusters
from tensorfill.defects.columns import find_bad_columns
from tensorfill.defects.fading import find_faded, follows_its_volume
from tensorfill.defects.folds import find_folds
from tensorfill.defects.points import MOST_PLANES, find_bad_pixels, find_spikes
from tensorfill.defects.repeats import find_repeats
from tensorfill.defects.saturation import find_saturated
from tensorfill.defects.scaling import Scaling
from tensorfill.defects.series import depth_axis, each_series, series_axis, spread_out
from tensorfill.defects.slices import find_slices, padding_slices, recurring_ends
from tensorfill.defects.stripes import find_stripes
from tensorfill.inputs.axes import CHANNELS
from tensorfill.inputs.image_plane import is_colour
from tensorfill.regions import inside, padded, shape_of

HALO = 6  # voxels around a block's core that every detector sees
_SMALLEST_PLANE = 5

Report = Callable[[float], None]
Masks = dict[str, np.ndarray]  # by the kind of defect


@dataclass
class Findings:
    """Masks that broadcast to a block's core.

    Attributes
    ----------
    lines
        The stripes that are whole rows, and those that are whole columns.
    fixed
        What belongs to the detector, for the search of other planes: one plane, or one a channel.
    """

    masks: Masks = field(default_factory=dict)
    lines: tuple[np.ndarray, ...] = ()
    fixed: Masks = field(default_factory=dict)


class Detection:
    """One block whose last two axes are the image plane. `letters` name the others.

    Most detectors see `core` and a little more. The rest only shows where bands and clusters end.
    `fixed` is what an earlier search found of the detector, at the same place in the plane.
    """

    def __init__(
        self,
        raw: np.ndarray,
        missing: np.ndarray,
        core: Region,
        letters: str,
        strictness: float,
        fixed: Masks | None = None,
    ) -> None:
        self._raw, self._missing, self._fixed = raw, missing, fixed
        self._near = padded(core, HALO, raw.shape)
        self._core, self._is_tile = inside(core, self._near), shape_of(core)[-2:] != raw.shape[-2:]
        self._letters, self._strictness = letters, strictness
        self._colours = [
            is_colour(n, letter) for n, letter in zip(raw.shape, letters, strict=False)
        ]
        self._is_picture = all(self._colours)

    def find(self, wanted: set[str], report: Report) -> Findings:
        """Larger defects are found even if not asked for, lest they pass for smaller ones."""
        raw, missing = self._raw[self._near], self._missing[self._near]
        found = Findings()
        if raw.dtype.kind == "b" or missing.all():
            return found
        if min(raw.shape[-2:]) >= _SMALLEST_PLANE:
            found = self._by_shape(Scaling.of(raw, missing), wanted, report)
        if "saturated" in wanted:
            found.masks["saturated"] = find_saturated(raw, missing, list(found.masks.values()))

        def cut(mask: np.ndarray) -> np.ndarray:
            return np.broadcast_to(mask, raw.shape)[self._core]

        masks = {kind: cut(mask) for kind, mask in found.masks.items()}
        return Findings(masks, tuple(map(cut, found.lines)), found.fixed)

    def _by_shape(self, scaling: Scaling, wanted: set[str], report: Report) -> Findings:
        stack, step = scaling.apply(self._raw, self._missing), scaling.step
        background, colours, strictness = Background.of(stack), self._colours, self._strictness
        series, fixed = series_axis(stack, self._letters, colours), dict(self._fixed or {})
        seeks_points = bool(wanted - {"slices", "stripes"})
        if fixed and wanted <= {"dead", "hot"}:
            return Findings(_bad_pixels(stack[self._near], fixed, background))
        # Bands go first: one that covers much of a plane would make all of it seem broken.
        bands, lines = self._bands(stack, series, background, step, report)
        if seeks_points and not fixed:
            clusters = self._clusters(stack, background, step)[..., self._near[-2], self._near[-1]]
            fixed["dead clusters"], fixed["hot clusters"] = clusters
        stack, bands = np.ascontiguousarray(stack[self._near]), bands[self._near]
        slices = self._slices(stack, series, scaling, background.level)
        stack[slices] = np.nan
        masks = {"slices": slices[..., None, None]}
        if wanted == {"slices"}:
            return Findings(masks)
        rows, columns = find_stripes(stack, self._is_picture, background.level, step, strictness)
        rows |= lines[0][self._near[:-1]]
        columns |= lines[1][*self._near[:-2], self._near[-1]]
        lines = [rows[..., None], columns[..., None, :]]
        stack[lines[0] | lines[1]] = np.nan
        if "stripes" not in fixed:
            fixed["stripes"] = self._bad_columns(stack, lines, background, step)
        masks["stripes"] = (bands | lines[0] | lines[1] | fixed["stripes"]) & ~masks["slices"]
        for axis, marks in zip((-1, -2), lines, strict=True):
            marks |= fixed["stripes"].all(axis, keepdims=True)
        stack[masks["stripes"]] = np.nan
        if not seeks_points:
            return Findings(masks, tuple(lines), fixed)
        stack[np.broadcast_to(fixed["dead clusters"] | fixed["hot clusters"], stack.shape)] = np.nan
        if "dead" not in fixed:
            fixed["dead"], fixed["hot"] = find_bad_pixels(stack, step, strictness)
        masks |= _bad_pixels(stack, fixed, background)
        if wanted & {"spikes", "saturated"}:
            stuck = masks["dead"] | masks["hot"]
            stack[stuck] = np.nan
            judged = np.zeros(stack.shape[:-2], bool)
            judged[self._core[:-2]] = True
            spikes = find_spikes(stack, judged, colours, step, strictness, report)
            masks["spikes"] = background.spare(stack, spikes)
            if self._is_picture:  # one picture cannot tell a bad pixel from a spike
                masks["spikes"] |= stuck
        return Findings(masks, tuple(lines), fixed)

    def _bands(
        self,
        stack: np.ndarray,
        axis: int | None,
        background: Background,
        step: float,
        report: Report,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Find folds, and the rows and columns that are blank or in bands, and set them aside."""
        folds = np.zeros(stack.shape, bool)
        rows, columns = (np.zeros((*stack.shape[:-2], size, 1), bool) for size in stack.shape[-2:])
        for series, folded, *marks in each_series(axis, stack, folds, rows, columns):
            report(0.0)  # a chance to cancel
            directions = [(series, marks[0]), (series.swapaxes(1, 2), marks[1])]
            blanks = find_blank_lines(series, background, step)
            for (lines, bad), blank in zip(directions, blanks, strict=True):
                lines[blank], bad[blank] = np.nan, True
            if background.is_drawing:
                continue
            for lines, bad in directions:
                if min(lines.shape[1:]) >= SHORTEST:
                    copies = find_repeats(lines)
                    lines[copies], bad[copies] = np.nan, True
                    bands = find_bands(lines, background.level, step, self._strictness)
                    lines[bands], bad[bands] = np.nan, True
            if axis is not None and self._letters[axis] not in CHANNELS:
                # A fold may cross only a tile's corner. In a video, things that move do too.
                shortest = 0.0 if self._is_tile and self._letters[axis] != "T" else 0.5
                folded |= find_folds(series, shortest, step, self._strictness)
                series[folded] = np.nan
        return folds, [rows[..., 0], columns[..., 0]]

    def _by_camera(self, stack: np.ndarray, find: Callable[[np.ndarray], object]) -> np.ndarray:
        """Give `find` each camera's planes. Its masks get the stack's axes, after their own."""
        sizes = stack.shape[:-2]
        pairs = zip(self._colours, self._letters, strict=True)
        apart = [colour and letter == "C" and not self._is_picture for colour, letter in pairs]
        cameras = [size if own else 1 for size, own in zip(sizes, apart, strict=True)]
        found = []
        for index in np.ndindex(*cameras):
            camera = (at if own else slice(None) for at, own in zip(index, apart, strict=True))
            found.append(find(stack[tuple(camera)]))
        masks = np.moveaxis(np.array(found), 0, -3)
        return masks.reshape(*masks.shape[:-3], *cameras, *masks.shape[-2:])

    def _bad_columns(
        self, stack: np.ndarray, lines: list[np.ndarray], background: Background, step: float
    ) -> np.ndarray:
        """Return the lines that the planes share, which only some of them may have shown."""
        if self._is_picture or background.is_drawing:
            return np.zeros(stack.shape[-2:], bool)

        def find(planes: np.ndarray) -> np.ndarray:
            return find_bad_columns(spread_out(planes, MOST_PLANES), step, self._strictness)

        found = self._by_camera(stack, find)
        series = tuple(axis for axis, colour in enumerate(self._colours) if not colour)
        for marks in lines:
            most = marks.mean(series, keepdims=True) > 0.5
            found = found | (most & (marks.sum(series, keepdims=True) >= 3))
        return found

    def _clusters(self, stack: np.ndarray, background: Background, step: float) -> np.ndarray:
        """Return the dead and the hot clusters."""

        def find(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            some = spread_out(planes, MOST_PLANES)
            return find_clusters(some, self._is_picture, background, step, self._strictness)

        return self._by_camera(stack, find)

    def _slices(
        self, stack: np.ndarray, series: int | None, scaling: Scaling, background: float
    ) -> np.ndarray:
        if series is None:
            return np.zeros(stack.shape[:-2], bool)
        depth, strictness = depth_axis(stack.shape, self._letters, series), self._strictness
        alone, levels = self._letters[series] not in CHANNELS, (scaling.zero, background)
        bad = find_faded(stack, series, depth, alone, levels, strictness)
        stack[bad] = np.nan
        bad |= find_slices(stack, self._colours, background, scaling.step, strictness)
        if depth is not None and bad.any():
            bad &= ~follows_its_volume(stack, bad, series, depth, levels)
            bad &= ~padding_slices(stack, depth) & ~recurring_ends(bad, series, depth)
        return bad


def _bad_pixels(stack: np.ndarray, fixed: Masks, background: Background) -> Masks:
    return {
        kind: fixed[f"{kind} clusters"]
        | background.spare(stack, np.broadcast_to(fixed[kind], stack.shape))
        for kind in ("dead", "hot")
    }
