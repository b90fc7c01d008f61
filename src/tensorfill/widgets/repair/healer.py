"""Carry out Fill, undo and the rest on the chosen image's repair, and say what came of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from napari.layers import Labels, Layer
from psygnal import Signal

from tensorfill.errors import Cancelled, InputError, InputTypeError
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.region import centre_of_view, shown_axes
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.parts.outcome import sentence
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.repair import words
from tensorfill.widgets.repair.brush import Brush, Reading, is_for_painting, ready_to_paint
from tensorfill.widgets.repair.plans import Canvas
from tensorfill.widgets.repair.pressing import Press
from tensorfill.widgets.repair.session import Repair
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Survey, survey
from tensorfill.widgets.repair.texturing import with_look


class Healer:
    """Works through a panel's jobs and messages. `call` describes the fill that it is set to.

    Attributes
    ----------
    changed
        Emitted when the repair, or what can be done to it, may have changed.
    is_automatic
        Whether each stroke is filled as it ends.
    is_textured
        Whether fills are to have texture.
    """

    changed = Signal()

    def __init__(self, panel: Panel, call: Callable[[], Call]) -> None:
        self._panel, self._call, self._viewer = panel, call, panel.viewer
        self.repair: Repair | None = None
        self.masks: list[Layer] = []
        self.is_automatic = self.is_textured = self._is_stopped = False
        self._filling: Repair | None = None
        self._had_layers = False
        self._images: list[Layer] = []  # held through a fill, as a repair holds them only weakly
        self._strokes_read = 0
        self._standing_in: State | None = None  # a first fill that is on show
        self.brush = Brush(
            self._viewer,
            panel.native,
            self._begin_reading,
            self._end_reading,
            lambda: not panel.busy,
            self._on_stroke,
            self._on_path,
        )

    def look(self) -> None:
        """Have the masks read soon, as they or the choice of them may have changed."""
        if not self._is_stopped:
            self._choose_repair()
            self.brush.look()

    def stop(self) -> None:
        self._is_stopped = True
        self.brush.stop()
        self.brush.watch([])
        if self.repair is not None:
            self.repair.subject.plans.stop()

    def fill(self, *, anew: bool = False, with_stroke: bool = False) -> None:
        with self._panel.explaining_mistakes():
            Repair.tidy(self._viewer)
            call, textured = self._call(), self.is_textured
            repair = self._choose_repair()
            assert repair is not None
            self.brush.stop()
            painted, repair.painted = repair.painted, None
            known = repair.subject, repair.state, call, repair.masks()
            read = partial(survey, *known, anew=anew, painted=painted)
            canvas = None if anew else self._prepare(repair, call)
            press = Press(repair.subject, call, read, canvas, textured=textured)
            follow = partial(self._follow, repair, press, len(repair.strokes), with_stroke)
            self._panel.start_job(partial(_work, repair, press), follow, estimates=True)
            self._filling, self._had_layers = repair, bool(repair.display.layers)
            self._images = repair.images
            self.changed.emit()

    def show_texture(self, wanted: bool) -> None:
        """Switch all that is on show. Only a fill by tiles has to be solved again for it."""
        self.is_textured, repair = wanted, self.repair
        if repair is None or repair.state.is_empty or self._panel.busy:
            return
        if repair.state.lazy is not None:
            self.fill(anew=True)
            return
        work = partial(with_look, repair.subject.data, repair.state, wanted)
        self._panel.start_job(work, partial(self._follow_switch, repair))
        self.changed.emit()

    def _follow_switch(self, repair: Repair, job: Job[State]) -> Iterator[None]:
        while not job.outcome.done():
            yield
        if not repair.is_whole:
            raise Cancelled("Cancelled, because the result was deleted.")
        repair.note_fill(job.outcome.result(), with_stroke=False)
        self._panel.finish()
        self._after_step()

    def after_cancel(self) -> None:
        """Take back a stopped fill's estimate, and its layers if they were the first."""
        repair, self._filling = self._filling, None
        if repair is not None and not self._had_layers:
            repair.discard()
        elif repair is not None and repair.is_whole:
            self._show(repair, quietly=True)
        self._images = []
        self.look()

    def can_undo_and_redo(self) -> tuple[bool, bool]:
        repair = self.repair
        return (
            (repair.can_undo or bool(repair.strokes), repair.can_redo) if repair else (False, False)
        )

    def undo(self) -> None:
        """Take back the last stroke or fill. One that is still being solved is only stopped."""
        if self._panel.busy:
            self._panel.cancel()
        elif self.repair and self.repair.strokes:
            self.repair.strokes.pop().undo()
        elif self.repair and self.repair.can_undo:
            self.repair.undo()
        elif isinstance(mask := self._viewer.layers.selection.active, Labels):
            mask.undo()  # a stroke from before the widget was open
        self._after_step()

    def redo(self) -> None:
        if self._panel.busy:
            return
        if self.repair and self.repair.can_redo and not self.repair.strokes:
            self.repair.redo()
        elif isinstance(mask := self._viewer.layers.selection.active, Labels):
            mask.redo()
        self._after_step()

    def keep(self) -> None:
        if self.repair is not None:
            layer = self.repair.display.filled[0]
            self.repair.keep()
            self._panel.say(words.kept(layer.name))
            self.look()

    def show_source(self, wanted: bool) -> None:
        if self.repair is not None:
            self.repair.flip(to_source=wanted)

    def show_uncertainty(self, wanted: bool) -> None:
        if self.repair is not None:
            self.repair.show_uncertainty(wanted)

    def _choose_repair(self) -> Repair | None:
        inputs, repair = self._panel.inputs, None
        if inputs.image.value in self._viewer.layers:
            repair = Repair.of(self._viewer, inputs.chosen_channels())
        chosen = [inputs.missing.value, inputs.ignore.value]
        earlier = [choice.layer for choice in repair.state.masks] if repair else []
        if self.repair is not None and self.repair is not repair:
            self.repair.subject.plans.stop()
        self.repair = repair
        self.masks = [one for one in dict.fromkeys(chosen + earlier) if isinstance(one, Layer)]
        self.brush.watch(self.masks)
        self.changed.emit()
        return repair

    def _on_stroke(self, mask: Labels) -> None:
        if self.repair is not None:
            self.repair.strokes.append(mask)

    def _on_path(self, mask: Labels, path: np.ndarray) -> None:
        if self.repair is not None and mask is self._panel.inputs.missing.value:
            self.repair.note_path(mask, path)

    def _prepare(self, repair: Repair, call: Call) -> Canvas | None:
        """If the mask is one to paint on, have the plan for its strokes learnt meanwhile."""
        choice = call.mask.choice if call.mask else None
        if choice is None or not is_for_painting(choice.layer):
            return None
        image, split = repair.images[0], int(bool(call.channels))
        plane = tuple(axis + split for axis in shown_axes(self._viewer, image))
        lacking = range(image.ndim - choice.layer.ndim)
        repeat = [axis + split for axis in {*choice.repeat, *lacking, *[image.ndim] * image.rgb}]
        canvas = Canvas(plane, tuple(sorted([0] * split + repeat)))
        centre = (0,) * split + centre_of_view(self._viewer, image) + (0,) * image.rgb
        repair.subject.plans.prepare(lambda: repair.subject.data, call.keywords, canvas, centre)
        return canvas

    def _begin_reading(self) -> Reading | None:
        Repair.tidy(self._viewer)
        self._panel.status.say("")
        if (repair := self._choose_repair()) is not None:
            self._strokes_read = len(repair.strokes)
            with suppress(InputError, InputTypeError):  # Fill will say what is wrong
                self._prepare(repair, self._call())
            with suppress(InputError, InputTypeError):
                known = repair.subject, repair.state, self._panel.inputs.call("complete")
                return partial(survey, *known, repair.masks(), painted=repair.painted)
        return None

    def _end_reading(self, job: Job[Survey]) -> None:
        if (repair := self.repair) is None or self._panel.busy:
            return
        if (error := job.outcome.exception()) is not None:
            self._panel.status.say(sentence(error))
            return
        found = job.outcome.result()
        repair.note_masks(found.state, self._strokes_read)
        is_stroke = bool(self._strokes_read or repair.painted)
        is_due = bool(self.is_automatic and is_stroke and found.count and found.task)
        if not (is_due and repair.display.state is self._standing_in):
            self._show(repair)
        if repair.state is not found.state:
            self.look()  # it has gone to a step of its history, which has another count
            return
        self._panel.status.say(words.forecast(found))
        self.changed.emit()
        if is_due:
            self.fill(with_stroke=bool(self._strokes_read))
        elif not found.count:
            repair.painted = None

    def _follow(
        self, repair: Repair, press: Press, strokes: int, with_stroke: bool, job: Job[None]
    ) -> Iterator[None]:
        watch = partial(self._watch_view, repair)
        while not job.outcome.done():
            if not repair.is_whole:
                raise Cancelled("Cancelled, because the result was deleted.")
            if (estimate := job.take_estimate()) is not None:
                yield from repair.show(watch, press.with_estimate(estimate))
                job.resume()
            elif press.first not in (None, self._standing_in):
                self._standing_in = press.first
                yield from repair.show(watch, press.first)
            is_waiting = press.first is not None and repair.subject.plans.is_learning
            if is_waiting and self.is_automatic and len(repair.strokes) > strokes:
                job.cancel()  # the next stroke too gets its first fill, and both wait for the plan
                self._panel.finish()
                return
            yield
        job.outcome.result()
        repair.note_masks(press.found.state, strokes)
        repair.note_fill(press.after, with_stroke=with_stroke)
        yield from repair.show(watch)
        mask = self._panel.inputs.missing.value
        is_new = all(choice.layer is not mask for choice in press.found.state.masks)
        ready_to_paint(self._viewer, mask, repair.display.filled[0], restyle=is_new)
        self._filling, self._images = None, []
        self._panel.finish()
        self._panel.last_layers = list(repair.display.layers)
        self._panel.say(*words.outcome(press, repair.display.layers[-1].name))
        self.look()

    def _after_step(self) -> None:
        if self.repair is not None:
            self.repair.painted = None
            self._show(self.repair)
        self.look()

    def _show(self, repair: Repair, *, quietly: bool = False) -> None:
        """Bring the layers up to date at once, and say what they show if that has changed."""
        old, new = repair.display.state, repair.state
        for _ in repair.show(partial(self._watch_view, repair)):
            pass
        if not quietly and (old.fills, old.lazy) != (new.fills, new.lazy):
            self._panel.say(*words.summary(new))

    def _watch_view(self, repair: Repair, job: Job) -> None:
        lazy = repair.display.state.lazy
        warnings = lazy.result.report.warnings if lazy else []
        self._panel.watch_view(job, warnings if repair is self.repair else [])
        if job.outcome.done() and repair.is_current:
            repair.write_report()  # solving a tile may have added a warning


def _work(repair: Repair, press: Press, progress: ProgressCallback) -> None:
    repair.display.prepare()
    press.run(progress)
    for fill in press.after.fills[-1:]:
        _ = fill.task.gaps.packed  # for the script: slow for a large mask, and then kept
