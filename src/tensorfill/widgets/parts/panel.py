"""What every widget does: start a job, show its progress, and add its layers or none of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from magicgui.widgets import Container, ProgressBar, Widget
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QApplication, QOpenGLWidget, QToolTip

from tensorfill.errors import Cancelled, InputError, InputTypeError
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.source import Source
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import Fold, Message, button, group, make_scrollable, row
from tensorfill.widgets.parts.input_form import InputForm
from tensorfill.widgets.parts.interpreter import quick_turns
from tensorfill.widgets.parts.job import Job, Value
from tensorfill.widgets.parts.outcome import Outcome, for_widgets, sentence
from tensorfill.widgets.parts.run_layers import RunLayers

if TYPE_CHECKING:
    from napari.utils.events import Event

Work = Callable[[ProgressCallback], Outcome]

_POLL_MILLISECONDS, _LAYOUT_MILLISECONDS = 15, 40
_BAR_STEPS = 100
_ALERT_STYLE = "border-left: 3px solid #e3a008; border-radius: 0; padding-left: 4px;"


class Panel(Container):
    """A widget's frame. A subclass supplies its controls, `call` and `work`.

    The keywords say which inputs it takes, as for `InputForm`.
    """

    def __init__(self, viewer: Viewer, action: str, tooltip: str, **inputs: bool) -> None:
        super().__init__(labels=False)
        # napari may hand over a proxy, whose layers would not be the viewer's own.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.inputs = InputForm(self.viewer, **inputs)
        self.run_button = button(action, self._run, tooltip)
        self.cancel_button = button(
            "Cancel", self.cancel, "Stop, and leave the layers as they were."
        )
        self.script_button = button(
            "Copy as script", self._copy_script, "Copy Python that does this in napari's console."
        )
        self.bar = ProgressBar(max=_BAR_STEPS)
        self.message, self.alert, self.status = Message(), Message(_ALERT_STYLE), Message()
        self.details = Message()
        self._details_fold = Fold("Details", self.details)
        self.last_layers: list[Layer] = []
        self._starters: list[Widget] = []
        self._job: Job | None = None
        self._view_jobs: set[Job] = set()
        self._steps: Iterator[None] | None = None
        self._read: list[Layer] = []
        self._new_layers = RunLayers(self.viewer, self.watch_view)
        self._timer = QTimer(self.native)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._advance)
        self._scrolling = QTimer(self.native)  # waits until new text has been laid out
        self._scrolling.setSingleShot(True)
        self._scrolling.setInterval(_LAYOUT_MILLISECONDS)
        self._scrolling.timeout.connect(self._scroll_to_text)
        events = self.viewer.layers.events
        events.inserted.connect(self._on_inserted)
        events.removing.connect(self._before_removal)
        events.removed.connect(self._on_removed)
        events.renamed.connect(self.reset_choices)
        self.inputs.image.changed.connect(self._on_other_image)
        self.native_parent_changed.connect(self._on_new_parent)

    def arrange(
        self,
        *controls: Widget,
        beside_run: Sequence[Widget] = (),
        results: Sequence[Widget] = (),
        folded: Sequence[Widget] = (),
    ) -> None:
        """Lay the widget out, with the subclass's controls under the choice of layers.

        The main buttons are outside the part that scrolls, so a small dock cannot hide them.
        What a first run does not need is `folded` away at the end.
        """
        self._starters = [*beside_run, self.run_button]
        self.extend([self.inputs, *controls, self.message, self.alert, self._details_fold])
        self.more = Fold("More options", *folded, self.script_button) if folded else None
        self.extend([*results, self.script_button if self.more is None else self.more])
        buttons = row(*self._starters, self.cancel_button)
        self._footer = group(self.status, self.bar, buttons, labels=False)
        self._footer.margins = (9, 4, 9, 4)
        self._area = make_scrollable(self, self._footer)
        self._show_busy(False)
        self._details_fold.visible = False

    def call(self) -> Call:
        """Describe the run that the controls ask for."""
        raise NotImplementedError

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        """Do the run. This is not on the Qt thread, and must touch no control."""
        raise NotImplementedError

    def show_outcome(self, outcome: Outcome) -> None:
        self.say(outcome.text, "\n\n".join(outcome.warnings), outcome.details)

    def clear_outcome(self) -> None:
        """Take away what was said about another image."""
        self.say()

    def script(self) -> str:
        return self.call().script()

    @property
    def busy(self) -> bool:
        return self._steps is not None

    def say(self, text: str = "", alert: str = "", details: str = "") -> None:
        self.details.say(details)
        self._details_fold.visible = bool(details)
        self.message.say(text)
        self.alert.say(for_widgets(alert))
        if text or alert:
            self._scrolling.start()

    @contextmanager
    def explaining_mistakes(self) -> Iterator[None]:
        try:
            yield
        except (InputError, InputTypeError) as error:
            self.say(alert=sentence(error))

    def start(self, work: Work, source: Source | None = None) -> None:
        """Run some work. Its estimates are shown over `source`, if that is given."""
        self.start_job(work, partial(self._follow, source=source), estimates=source is not None)

    def start_job(
        self,
        work: Callable[[ProgressCallback], Value],
        follow: Callable[[Job[Value]], Iterator[None]],
        *,
        estimates: bool = False,
    ) -> None:
        """Run some work, and `follow` it on the Qt thread in short steps, ending with `finish`."""
        self._job = job = Job(work, after=self._job, estimates=estimates)
        self.native.destroyed.connect(job.cancel)
        self._steps, self._read = _with_quick_turns(follow(job)), self.inputs.layers()
        self.say()
        self._show_busy(True)

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Stop the run, if there is one, and take back its layers."""
        if self._view_jobs and not self.busy:
            self.say("Cancelled. This view shows the image unfilled until you move to another.")
        for job in self._view_jobs:
            job.cancel()
        if self._job is None or not self.busy:
            return
        self._job.cancel()
        for layer in self.finish():
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)
        self.say(reason)

    def open_fill_gaps(self) -> Panel:
        """Bring Fill gaps to the front, set to this widget's layers."""
        dock, fill = self.viewer.window.add_plugin_dock_widget("tensorfill", "Fill gaps", True)
        dock.show()
        dock.raise_()
        fill.inputs.copy_from(self.inputs)
        return fill

    def close(self) -> None:
        self.cancel()
        super().close()

    def _run(self) -> None:
        with self.explaining_mistakes():
            call = self.call()
            self.start(partial(self.work, call), None if call.source.lazy else call.source)

    def _copy_script(self) -> None:
        with self.explaining_mistakes():
            if clipboard := QApplication.clipboard():
                clipboard.setText(self.script())
                QToolTip.showText(QCursor.pos(), "Copied. Paste it into napari's console.")

    def _advance(self) -> None:
        if self._steps is None or self._job is None:
            return
        self._show_progress(self._job)
        try:
            next(self._steps, None)
        except Cancelled as reason:
            self.cancel(str(reason))
        except Exception as error:
            self.cancel("")
            self.say(alert=sentence(error))

    def _follow(self, job: Job[Outcome], source: Source | None) -> Iterator[None]:
        yield from self._new_layers.follow(job, source)
        self.last_layers = self.finish()
        self.show_outcome(job.outcome.result())

    def watch_view(self, job: Job, warnings: Sequence[str]) -> None:
        """Show how the solving of a lazy layer's view is going, and let Cancel stop it."""
        done = job.outcome.done() or job.cancelled
        self._view_jobs = self._view_jobs - {job} if done else self._view_jobs | {job}
        if self.busy:
            return
        self._offer_cancel(bool(self._view_jobs))
        self.bar.value = round(job.fraction * _BAR_STEPS)
        if done and not job.cancelled:
            error = job.outcome.exception()
            if error is not None and not isinstance(error, Cancelled):
                self.alert.say(sentence(error))
            elif warnings:
                self.alert.say("\n\n".join(warnings))

    def _scroll_to_text(self) -> None:
        for text in (self.alert, self.message):
            if text.value:
                self._area.ensureWidgetVisible(text.native, 0, 4)

    def _show_progress(self, job: Job) -> None:
        self.bar.value = round(job.fraction * _BAR_STEPS)
        self.status.say(f"{job.stage[:1].upper()}{job.stage[1:]}… {job.note}".strip())

    def finish(self) -> list[Layer]:
        """Go back to rest, and return the layers that the run has added."""
        added, self._new_layers.added = self._new_layers.added, []
        self._read, self._steps = [], None
        self._show_busy(False)
        return added

    def _show_busy(self, busy: bool) -> None:
        for starter in self._starters:
            starter.enabled = not busy
        self._offer_cancel(busy)
        self.bar.value = 0
        self.status.say("")
        if busy:
            self._timer.start()
        else:
            self._timer.stop()

    def _offer_cancel(self, wanted: bool) -> None:
        self.cancel_button.enabled = self.cancel_button.visible = self.bar.visible = wanted

    def _on_inserted(self, event: Event) -> None:
        self.reset_choices()
        if not self.busy:
            self.inputs.follow(event.value)

    def _on_other_image(self) -> None:
        if not self.busy:
            self.clear_outcome()

    def _before_removal(self) -> None:
        """napari frees a layer's buffers in whichever OpenGL context is current, and can crash."""
        if canvas := self.native.window().findChild(QOpenGLWidget):
            canvas.makeCurrent()

    def _on_removed(self, event: Event) -> None:
        self.reset_choices()
        self.inputs.show_relevant()
        self.last_layers = [layer for layer in self.last_layers if layer is not event.value]
        if event.value in self._read + self._new_layers.added:
            # Not at once: napari may be about to delete the run's own layers too.
            self._steps = _cancelling(f"Cancelled, because “{event.value.name}” was deleted.")

    def _on_new_parent(self) -> None:
        if self.native.parent() is None:  # the dock was closed
            self.cancel()


def _cancelling(reason: str) -> Iterator[None]:
    yield
    raise Cancelled(reason)


def _with_quick_turns(steps: Iterator[None]) -> Iterator[None]:
    with quick_turns():
        yield from steps
