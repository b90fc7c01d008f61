"""Add a run's layers to the viewer in short steps, between which the window is free."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from napari import Viewer
from napari.layers import Layer

from tensorfill.aliases import Array
from tensorfill.widgets.layers.source import ROLE, NewLayer, Source, add_unselected, layer_data
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.parts.lazy_view import LazyView
from tensorfill.widgets.parts.outcome import Outcome

_ESTIMATE = "(working)"

# Hears how the solving of a lazy layer's view is going, and the warnings so far.
ViewWatcher = Callable[[Job, Sequence[str]], None]


class RunLayers:
    """It keeps in `added` what it has added, so that a cancel can take that back."""

    def __init__(self, viewer: Viewer, watch: ViewWatcher) -> None:
        self._viewer, self._watch = viewer, watch
        self.added: list[Layer] = []

    def follow(self, job: Job[Outcome], source: Source | None) -> Iterator[None]:
        """Show a job's estimates over `source`, if that is given, and in the end its layers."""
        while not job.outcome.done():
            if source is not None and (estimate := job.take_estimate()) is not None:
                yield from self._add(source.image(estimate, _ESTIMATE))
                job.resume()
            yield
        outcome = job.outcome.result()
        if outcome.stand_ins is not None:
            yield from self._add_lazy(outcome, outcome.stand_ins)
            return
        for new in outcome.layers:
            yield from self._add(new)

    def _add(self, new: NewLayer) -> Iterator[None]:
        """Add a layer, or put it in the place of the running estimate."""
        data, arguments, kind = new
        if self.added and (layer := self.added[-1]).metadata[ROLE] == _ESTIMATE:
            layer.data, layer.metadata = data, arguments["metadata"]
            layer.name = arguments["name"]
            return
        layer = Layer.create(data, arguments, kind)
        yield
        self.added.append(layer)
        add_unselected(self._viewer, layer)
        yield
        if layer.visible:
            self._viewer.layers.selection.active = layer

    def _add_lazy(self, outcome: Outcome, stand_ins: Sequence[Array]) -> Iterator[None]:
        """Add the layers before any starts to solve, which would slow the adding."""
        views: list[LazyView] = []
        for data, arguments, kind in outcome.layers:
            levels = data if arguments["multiscale"] else [data]
            views.append(LazyView(levels, () if views else stand_ins, partial(self._tell, outcome)))
            yield from self._add((layer_data(views[-1].levels), arguments, kind))
        for view, layer in zip(views, self.added, strict=True):
            yield
            view.attach(layer, self._viewer)

    def _tell(self, outcome: Outcome, job: Job) -> None:
        outcome.layers[0][1]["metadata"]["report"]["warnings"] = list(outcome.warnings)
        self._watch(job, outcome.warnings)
