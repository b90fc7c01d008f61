"""The layers that show an image's repair, which are made once and then changed in place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from tensorfill.aliases import Array
from tensorfill.widgets.layers.channels import stacked
from tensorfill.widgets.layers.contrast import narrowed
from tensorfill.widgets.layers.source import ESTIMATES, NewLayer, Source, add_unselected, layer_data
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.parts.lazy_view import LazyView
from tensorfill.widgets.repair import overlay
from tensorfill.widgets.repair.fills import Fill
from tensorfill.widgets.repair.overlay import DATA, MISSING, PARTS, UNCERTAINTY
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Subject

Watcher = Callable[[Job], None]  # hears how the solving of a lazy layer's view is going


class Display:
    """A filled layer for each channel, then the uncertainty, then the estimates.

    The last two have no axis of channels or colours: they show the largest value along it.
    """

    def __init__(self, viewer: Viewer, subject: Subject, sources: Sequence[Source]) -> None:
        self._viewer, self._subject, self._sources = viewer, subject, sources
        self._colour_axis = 0 if len(sources) > 1 else -1 if sources[0].rgb else None
        self._arrays: dict[str, np.ndarray] = {}
        self._colourless: dict[str, np.ndarray] = {}
        self._views: list[LazyView] = []
        self.state = State()
        self.layers: list[Layer] = []

    @property
    def filled(self) -> list[Image]:
        return self.layers[: len(self._sources)]

    @property
    def uncertainty(self) -> Image | None:
        return self.layers[-2] if len(self.layers) == len(self._sources) + 2 else None

    def prepare(self) -> None:
        """Copy an image that is in memory. This takes a while, so a worker does it."""
        if self._sources[0].lazy or self._arrays:
            return
        arrays = {
            part: np.asarray(overlay.whole(self._subject.data, part, (), None)) for part in PARTS
        }
        for part in (UNCERTAINTY, MISSING):
            own = np.zeros(self._sources[0].grid, arrays[part].dtype)
            self._colourless[part] = arrays[part] if self._colour_axis is None else own
        self._arrays = arrays

    def show(self, state: State, images: Sequence[Image], watch: Watcher) -> Iterator[None]:
        """Bring the layers to a state. Making them takes several steps, and changing them none."""
        old, self.state = self.state, state
        changed = set(old.fills) ^ set(state.fills)
        if not changed and old.lazy is state.lazy:
            return
        self._repaint(old, changed)
        if not self.layers:
            yield from self._add_layers(images, watch)
        elif self._sources[0].lazy:
            for layer, levels in zip(self.layers, self._served_levels(watch), strict=True):
                layer.data = layer_data(levels)
        for layer in self.layers if self._arrays else ():
            layer.refresh(extent=False)
        for layer, marks in zip(self.filled, self._estimates(), strict=True):
            layer.metadata[ESTIMATES] = marks
        for view, layer in zip(self._views, self.layers, strict=False):
            view.attach(layer, self._viewer)
        self._fit_contrast([fill for fill in state.fills if fill in changed], images)

    def stop_solving(self) -> None:
        for view in self._views:
            view.detach()
        self._views = []

    def _estimates(self) -> list[Array]:
        """Return the filled voxels of each channel."""
        marks: Array | None = self._arrays.get(MISSING)
        if marks is None:
            marks = overlay.whole(self._subject.data, MISSING, self.state.fills, self.state.lazy)
        return [marks[n] for n in range(marks.shape[0])] if len(self._sources) > 1 else [marks]

    def _repaint(self, old: State, changed: set[Fill]) -> None:
        for part, array in self._arrays.items():
            overlay.repaint(array, part, old.fills, self.state.fills)
        if self._colour_axis is None:
            return
        for part, target in self._colourless.items():
            for fill in changed:
                pixels = list(fill.voxels.coordinates)
                del pixels[self._colour_axis]
                by_pixel = np.moveaxis(self._arrays[part], self._colour_axis, -1)
                target[*pixels] = by_pixel[*pixels].max(axis=-1)

    def _levels(self) -> list[list[Array]]:
        """Return each layer's pyramid, which is one array for most images."""
        first, split = self._sources[0], len(self._sources) > 1
        if self._arrays:
            filled = list(self._arrays[DATA]) if split else [self._arrays[DATA]]
            others = self._colourless[UNCERTAINTY], self._colourless[MISSING].view(np.uint8)
            return [first.pyramid(array) for array in (*filled, *others)]
        by_level = []
        for same_level in zip(*(source.thinnings() for source in self._sources), strict=True):
            level = stacked([array for array, _ in same_level])
            steps = (slice(0, len(same_level), 1),) * split + same_level[0][1]
            data, errors, missing = (
                overlay.lazy_level(level, steps, part, self.state.fills, self.state.lazy)
                for part in PARTS
            )
            errors, missing = self._without_colour(errors), self._without_colour(missing)
            by_level.append([*(data if split else [data]), errors, missing.astype(np.uint8)])
        return [list(levels) for levels in zip(*by_level, strict=True)]

    def _without_colour(self, array: da.Array) -> da.Array:
        return array if self._colour_axis is None else array.max(axis=self._colour_axis)

    def _served_levels(self, watch: Watcher) -> list[list[Array]]:
        """Return the pyramids. Where tiles have to be solved, napari need not wait for them."""
        self.stop_solving()
        pyramids = self._levels()
        if self.state.lazy is None:
            return pyramids
        stand_ins = chain(([a for a, _ in s.thinnings()] for s in self._sources), ([], []))
        self._views = [LazyView(*pair, watch) for pair in zip(pyramids, stand_ins, strict=True)]
        return [view.levels for view in self._views]

    def _described(
        self, images: Sequence[Image], pyramids: list[list[Array]]
    ) -> Iterator[NewLayer]:
        sources = [Source.of(image) for image in images]  # as they look by now
        for source, levels, marks in zip(sources, pyramids, self._estimates(), strict=False):
            yield source.image(levels, "filled", **{ESTIMATES: marks})
        yield sources[0].uncertainty(pyramids[-2])
        yield sources[0].overview(pyramids[-1], "estimates")

    def _add_layers(self, images: Sequence[Image], watch: Watcher) -> Iterator[None]:
        """Put them right above the image, and so under its mask."""
        made = []
        for new in self._described(images, self._served_levels(watch)):
            made.append(Layer.create(*new))
            yield
        for result, image in zip(made, images, strict=False):
            result.contrast_limits_range = image.contrast_limits_range
            result.visible = image.visible or len(images) == 1
        if bar := getattr(made[-2], "colorbar", None):  # older naparis have none
            bar.visible = True
        layers = self._viewer.layers
        below = layers[max(map(layers.index, images))]
        for layer in made:
            self.layers.append(layer)
            add_unselected(self._viewer, layer, layers.index(below) + 1)
            below = layer
            yield

    def _fit_contrast(self, new: Sequence[Fill], images: Sequence[Image]) -> None:
        if (layer := self.uncertainty) is not None and (highest := self._highest_error()):
            layer.contrast_limits_range = layer.contrast_limits = 0, highest
        if not new or self._sources[0].rgb or self.state.lazy:
            return
        marker = images[0].metadata.get("missing_value")
        for channel, layer in enumerate(self.filled):
            replaced = np.concatenate([self._replaced(fill, channel) for fill in new])
            finest = layer.data[0] if layer.multiscale else layer.data
            limits = tuple(layer.contrast_limits)
            if (fitted := narrowed(limits, replaced, finest, marker)) != limits:
                layer.contrast_limits = fitted

    def _replaced(self, fill: Fill, channel: int) -> np.ndarray:
        if len(self._sources) == 1:
            return fill.replaced
        return fill.replaced[fill.task.gaps.coordinates[0] == channel]

    def _highest_error(self) -> float:
        known = [fill.uncertainty for fill in self.state.fills if fill.uncertainty is not None]
        highest = [float(np.percentile(e[:: len(e) // 10_000 + 1], 99)) for e in known]
        report = self.state.report()
        typical = report.expected_rmse if report else None
        return max([*highest, 2 * (typical or 0.0)])
