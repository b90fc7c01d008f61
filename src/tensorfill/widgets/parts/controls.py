"""Small controls that the widgets share."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QLabel,
    QMainWindow,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

_LABEL_PADDING, _LEAST_WIDTH = 16, 310  # pixels


def tip(text: str) -> str:
    """Return a tooltip that wraps, and in which no character is markup."""
    return f"<qt>{html.escape(text)}</qt>"


def button(text: str, action: Callable[[], object], tooltip: str) -> PushButton:
    made = PushButton(text=text, tooltip=tip(tooltip))
    made.clicked.connect(lambda: action())
    return made


def group(*widgets: Widget, labels: bool = True, layout: str = "vertical") -> Container:
    """Return a container that adds no margin."""
    made: Container = Container(widgets=widgets, labels=labels, layout=layout)
    made.margins = (0, 0, 0, 0)
    return made


def align_labels(form: Container) -> None:
    """Give a form's labels one width. magicgui's own leaves out napari's padding."""
    labels = form.native.findChildren(QLabel)
    widths = [label.fontMetrics().horizontalAdvance(label.text()) for label in labels]
    for label in labels:
        label.setFixedWidth(max(widths) + _LABEL_PADDING)


def row(*widgets: Widget) -> Container:
    return group(*widgets, labels=False, layout="horizontal")


def make_scrollable(container: Container, footer: Container) -> QScrollArea:
    """Let a container scroll above a footer that always stays in view.

    napari would dock magicgui's own scroll area without its bars.
    """
    body, area = QWidget(), QScrollArea()
    layout = container.native.layout()
    layout.addStretch()
    body.setLayout(layout)
    area.setWidget(body)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setMinimumWidth(_LEAST_WIDTH)
    outer = QVBoxLayout(container.native)
    outer.setContentsMargins(0, 0, 0, 0)
    outer.setSpacing(0)
    outer.addWidget(area, stretch=1)
    outer.addWidget(footer.native)
    once_docked = QTimer(container.native)
    once_docked.setSingleShot(True)
    once_docked.timeout.connect(lambda: _share_height(container.native))
    once_docked.start(0)
    return area


def _share_height(widget: QWidget) -> None:
    """Give the docks beside a widget equal heights. napari leaves the newest only what is spare."""
    window, own = widget.window(), widget.parentWidget()
    if isinstance(window, QMainWindow) and isinstance(own, QDockWidget):
        area = window.dockWidgetArea(own)
        docks = [dock for dock in window.findChildren(QDockWidget) if dock.isVisible()]
        docks = [dock for dock in docks if window.dockWidgetArea(dock) == area]
        window.resizeDocks(
            docks, [window.height() // max(len(docks), 1)] * len(docks), Qt.Orientation.Vertical
        )


class Message(Label):
    """Sentences that wrap. They quote layer names and paths, so they are never markup."""

    def __init__(self, style: str = "") -> None:
        super().__init__()
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setStyleSheet(style)
        # A long path must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        self.say("")

    def say(self, text: str) -> None:
        self.value, self.visible = text, bool(text)


class LayerChoice(ComboBox):
    """A list of layers that keeps its choice when layers come, go or are renamed."""

    def __init__(
        self, choices: Callable[[], Sequence[tuple[str, object]]], label: str, tooltip: str
    ) -> None:
        super().__init__(choices=lambda _: choices(), label=label, tooltip=tooltip)
        # A layer's long name must not widen the dock.
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(12)

    def reset_choices(self, *_: object) -> None:
        chosen = self.value
        with self.changed.blocked():
            super().reset_choices()
            if chosen in self.choices:
                self.value = chosen
        if self.value is not chosen:
            self.changed.emit(self.value)


class Fold(Container):
    """Controls that stay out of the way until their title is clicked."""

    def __init__(self, title: str, *widgets: Widget) -> None:
        self.toggle = PushButton()
        self.toggle.native.setCheckable(True)
        self.toggle.native.setStyleSheet("text-align: left; background: transparent;")
        self.body = group(*widgets, labels=False)
        self.header = row(self.toggle)
        super().__init__(widgets=[self.header, self.body], labels=False)
        self.margins = (0, 0, 0, 0)
        self.toggle.clicked.connect(lambda: self.retitle(self._title))
        self.retitle(title)

    def retitle(self, title: str) -> None:
        unfolded = self.toggle.native.isChecked()
        self._title, self.body.visible = title, unfolded
        self.toggle.text = f"{'▾' if unfolded else '▸'} {title}"
