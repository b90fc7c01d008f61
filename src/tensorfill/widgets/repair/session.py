"""An image's repair: its states for undo, and the layers that show the present one."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels

from tensorfill.errors import InputError
from tensorfill.widgets.layers.grids import Grid
from tensorfill.widgets.layers.source import ROLE, Source, add_unselected
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Mask
from tensorfill.widgets.repair.display import Display, Watcher
from tensorfill.widgets.repair.script import script_for
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Subject

_MOST_STEPS = 100  # as many as napari keeps for a Labels layer

# By their first channel. They outlive the widget, so closing it loses no repair.
_repairs: weakref.WeakKeyDictionary[Image, list[Repair]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class _Step:
    """A state, with the strokes that led to it. napari's own history takes those back."""

    state: State
    strokes: tuple[Labels, ...] = ()


class Repair:
    """The one result of an image, or of its channels together.

    Attributes
    ----------
    strokes
        The mask of each stroke that has ended since the masks were last read.
    painted
        Where the brush has passed since the last fill, in the data's shape.
    """

    def __init__(self, viewer: Viewer, images: Sequence[Image]) -> None:
        self._viewer = viewer
        self._images = [weakref.ref(image) for image in images]
        self._data = [image.data for image in images]
        sources = [Source.of(image) for image in images]
        self.subject = Subject(sources)
        self.display = Display(viewer, self.subject, sources)
        self.strokes: list[Labels] = []
        self.painted: Voxels | None = None
        self._steps, self._at = [_Step(State())], 0

    @classmethod
    def of(cls, viewer: Viewer, images: Sequence[Image]) -> Repair:
        """Return the repair of these layers, which is begun if there is none."""
        own = _repairs.setdefault(images[0], [])
        if not (found := [one for one in own if one.images == images and one.is_current]):
            own.append(cls(viewer, images))
        return found[0] if found else own[-1]

    @classmethod
    def tidy(cls, viewer: Viewer) -> None:
        """End the repairs whose image or result has been deleted, or whose image has new data."""
        for repair in cls._in(viewer):
            if not repair.is_whole:
                repair.discard()
            elif sum(image in viewer.layers for image in repair.images) < len(repair._images):
                repair._forget()
            elif not repair.is_current:
                repair.keep()

    @classmethod
    def _in(cls, viewer: Viewer) -> list[Repair]:
        return [one for own in _repairs.values() for one in own if one._viewer is viewer]

    @property
    def images(self) -> list[Image]:
        return [image for ref in self._images if (image := ref()) is not None]

    @property
    def is_current(self) -> bool:
        now = [image.data for image in self.images if image in self._viewer.layers]
        return list(map(id, now)) == list(map(id, self._data))

    @property
    def is_whole(self) -> bool:
        return all(layer in self._viewer.layers for layer in self.display.filled)

    @property
    def state(self) -> State:
        return self._steps[self._at].state

    @property
    def can_undo(self) -> bool:
        return self._at > 0

    @property
    def can_redo(self) -> bool:
        return self._at + 1 < len(self._steps)

    def masks(self) -> list[Mask]:
        """Return the masks of the fills on show. The fills of a deleted mask stay as they are."""
        source, masks = Source.of(self.images[0]), []
        for choice in self.state.masks:
            with suppress(InputError):  # it has been moved off the image
                masks += [Mask.of(source, choice)] if choice.layer in self._viewer.layers else []
        return masks

    def note_path(self, mask: Labels, path: np.ndarray) -> None:
        """Take the indices in a mask that its brush has passed over."""
        image = self.images[0]
        matrix, shape = Grid.of(mask).indices_in(Grid.of(image)), self.subject.shape
        ndim, after = len(matrix) - 1, len(shape) - image.ndim - (len(self.images) > 1)
        places = np.rint(path[:, -ndim:] @ matrix[:-1, :-1].T + matrix[:-1, -1]).astype(int)
        own = shape[: len(shape) - after][-ndim:]
        places = places[((places >= 0) & (places < own)).all(axis=1)]
        flat = np.unique(np.ravel_multi_index(tuple(places.T), own))
        passed = Voxels((1,) * (len(shape) - ndim - after) + own + (1,) * after, flat).spread(shape)
        self.painted = self.painted | passed if self.painted else passed

    def note_masks(self, state: State, strokes: int) -> None:
        """Take the state that reading the masks has given, after so many of the `strokes`."""
        if strokes:
            self._push(_Step(state, tuple(self.strokes[:strokes])))
            del self.strokes[:strokes]
        elif (
            not state.marks_as(self.state) and (step := self._step_that_marks_as(state)) is not None
        ):
            self._at = step  # the mask's own undo or redo was called
        else:
            self._steps[self._at] = replace(self._steps[self._at], state=state)

    def note_fill(self, state: State, *, with_stroke: bool) -> None:
        """Take the state after a fill, as a step of its own or as part of the last stroke's."""
        if with_stroke and self._steps[self._at].strokes:
            self._steps[self._at :] = [replace(self._steps[self._at], state=state)]
        else:
            self._push(_Step(state))

    def undo(self) -> None:
        for mask in reversed(self._steps[self._at].strokes):
            mask.undo()
        self._at -= 1

    def redo(self) -> None:
        self._at += 1
        for mask in self._steps[self._at].strokes:
            mask.redo()

    def show(self, watch: Watcher, passing: State | None = None) -> Iterator[None]:
        """Show the present state, or for a moment another, such as a running fill's estimate."""
        is_first = not self.display.layers
        if is_first and (passing or self.state).is_empty:
            return
        for other in self._in(self._viewer) if is_first else ():
            if other is not self and other.display.layers and set(other.images) & set(self.images):
                other.keep()
        yield from self.display.show(passing or self.state, self.images, watch)
        if is_first:
            self.flip(to_source=False)
        if not passing:
            self.write_report()
            self._write("script", None if self.state.is_empty else self.script())

    def write_report(self) -> None:
        report = self.state.report()
        self._write("report", report and report.to_dict())

    def script(self) -> str:
        state = self.state
        if any(mask.layer not in self._viewer.layers for mask in state.masks):
            state = replace(state, is_one_call=False)
        return script_for(state, [Source.of(image) for image in self.images])

    @property
    def shows_source(self) -> bool:
        return not any(layer.visible for layer in self.display.filled)

    def flip(self, *, to_source: bool) -> None:
        """Show the result or the image. With both visible, additive channels would be doubled."""
        for image, result in zip(self.images, self.display.filled, strict=False):
            hidden, shown = (result, image) if to_source else (image, result)
            shown.visible = image.visible or result.visible  # a hidden channel stays hidden
            hidden.visible = False

    def show_uncertainty(self, wanted: bool) -> None:
        if (layer := self.display.uncertainty) is not None:
            if wanted and layer not in (layers := self._viewer.layers):
                add_unselected(self._viewer, layer, layers.index(self.display.filled[-1]) + 1)
            layer.visible = wanted

    def keep(self) -> None:
        """Leave the layers as they are for good. The next fill starts from the image again."""
        self.flip(to_source=True)
        for layer in self.display.layers:
            role = layer.metadata[ROLE]
            stem = layer.name.removesuffix(f" {role}")
            layer.name = f"{stem} kept" if role == "filled" else f"{stem} kept {role}"
            layer.visible = False
        self._forget()

    def discard(self) -> None:
        """Take the layers away, and show the image again."""
        self.flip(to_source=True)
        self.display.stop_solving()
        self._forget()
        for layer in self.display.layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _write(self, key: str, value: object) -> None:
        for layer in self.display.layers:
            layer.metadata[key] = value

    def _forget(self) -> None:
        self.subject.plans.stop()
        for own in _repairs.values():
            own[:] = [repair for repair in own if repair is not self]

    def _push(self, step: _Step) -> None:
        self._steps = [*self._steps[: self._at + 1], step][-_MOST_STEPS - 1 :]
        self._at = len(self._steps) - 1

    def _step_that_marks_as(self, state: State) -> int | None:
        """Return the nearest step with the same marks, or the last of the fills that follow it."""
        same = [
            n
            for n, step in enumerate(self._steps)
            if step.state.digests and state.marks_as(step.state)
        ]
        if not same:
            return None
        nearest = min(same, key=lambda n: abs(n - self._at))
        while nearest + 1 in same:
            nearest += 1
        return nearest
