"""A strip along the axis of a segmentation: its drawn slices, and the errors to expect between."""

from __future__ import annotations

import numpy as np
from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter
from qtpy.QtWidgets import QWidget

from tensorfill.widgets.parts.controls import tip

_DRAWN, _ACCEPTED, _UNCERTAIN = QColor("#3d8fd6"), QColor("#3fae6a"), QColor("#e3a008")
_TRACK = QColor(128, 128, 128, 60)
_LEAST_WIDTH = 2.0  # pixels: among thousands of slices, a drawn one must still show


class SliceStrip(QWidget):
    chosen = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.drawn = self.accepted = np.zeros(0, bool)
        self.errors, self.current = np.zeros(0), 0
        self.setFixedHeight(36)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setToolTip(
            tip("Blue: drawn. Green: accepted. Yellow: voxels that may be wrong. Click to go.")
        )

    def show_slices(
        self, drawn: np.ndarray, accepted: np.ndarray, errors: np.ndarray, current: int
    ) -> None:
        self.drawn, self.accepted, self.errors, self.current = drawn, accepted, errors, current
        self.update()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and (count := len(self.drawn)):
            self.chosen.emit(min(max(event.pos().x() * count // self.width(), 0), count - 1))

    mouseMoveEvent = mousePressEvent

    def paintEvent(self, event: object) -> None:
        painter, height = QPainter(self), self.height() - 4
        painter.fillRect(QRectF(0, 2, self.width(), height), _TRACK)
        step = self.width() / max(len(self.drawn), 1)
        width = max(step - (step > 4), _LEAST_WIDTH)
        shares = self.errors / max(self.errors.max(initial=0), 1)
        for colour, bars in (
            (_UNCERTAIN, shares),
            (_DRAWN, self.drawn),
            (_ACCEPTED, self.accepted),
        ):
            for index in np.flatnonzero(bars):
                bar = float(bars[index]) * height
                painter.fillRect(QRectF(index * step, 2 + height - bar, width, bar), colour)
        if len(self.drawn):
            painter.setPen(self.palette().windowText().color())
            painter.drawRect(QRectF(self.current * step, 0, width, self.height() - 1))
        painter.end()
