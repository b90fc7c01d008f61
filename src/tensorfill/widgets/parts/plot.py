"""A small plot of error against time, in the colours of napari's theme."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from tensorfill.results import Score

_BEST, _OTHERS = QColor("#e3a008"), QColor("#3d8fd6")
_RADIUS = 4.0
_CENTRE = Qt.AlignmentFlag.AlignCenter


class _LogAxis:
    """Maps positive values to pixels, with room around them."""

    def __init__(self, values: Sequence[float], start: float, end: float) -> None:
        low, high = math.log10(min(values)), math.log10(max(values))
        room = max(0.12 * (high - low), 0.2 - (high - low) / 2)
        self._span, self._pixels = (low - room, high + room), (start, end)

    def __call__(self, value: float) -> float:
        return float(np.interp(math.log10(value), self._span, self._pixels))

    def ticks(self) -> list[float]:
        low, high = self._span
        decades = range(math.floor(low), math.ceil(high) + 1)
        for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
            ticks = [step * 10.0**decade for decade in decades for step in steps]
            ticks = [tick for tick in ticks if low <= math.log10(tick) <= high]
            if len(ticks) <= 5:
                break
        return ticks[:: math.ceil(len(ticks) / 5) or 1]


class ScorePlot(QWidget):
    """One named point for each method: the lower and the further left, the better."""

    def __init__(self) -> None:
        super().__init__()
        self.scores: list[Score] = []
        self.setFixedHeight(190)

    def show_scores(self, scores: Sequence[Score]) -> None:
        self.scores = [score for score in scores if math.isfinite(score.rmse)]
        self.setVisible(bool(self.scores))
        self.update()

    def paintEvent(self, event: object) -> None:
        if not self.scores:
            return
        line = self.fontMetrics().height()
        frame = QRectF(self.rect()).adjusted(3.5 * line, 4, -4, -2.2 * line)
        floor = 1e-9 * max(score.rmse for score in self.scores) or 1e-9  # zero has no logarithm
        points = [(max(score.seconds, 1e-3), max(score.rmse, floor)) for score in self.scores]
        across = _LogAxis([seconds for seconds, _ in points], frame.left(), frame.right())
        up = _LogAxis([error for _, error in points], frame.bottom(), frame.top())
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_axes(painter, frame, across, up)
            self._draw_points(painter, frame, [QPointF(across(x), up(y)) for x, y in points])

    def _draw_axes(self, painter: QPainter, frame: QRectF, across: _LogAxis, up: _LogAxis) -> None:
        line = self.fontMetrics().height()
        painter.setPen(self.palette().windowText().color())
        painter.setOpacity(0.15)
        for x in map(across, across.ticks()):
            painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))
        for y in map(up, up.ticks()):
            painter.drawLine(QPointF(frame.left(), y), QPointF(frame.right(), y))
        painter.drawRect(frame)
        painter.setOpacity(0.8)
        for tick in across.ticks():
            box = QRectF(across(tick) - 30, frame.bottom(), 60, line)
            painter.drawText(box, _CENTRE, f"{tick:g}")
        for tick in up.ticks():
            box = QRectF(0, up(tick) - line / 2, frame.left() - 4, line)
            painter.drawText(box, Qt.AlignmentFlag.AlignRight, f"{tick:g}")
        box = QRectF(frame.left(), frame.bottom() + line, frame.width(), line)
        painter.drawText(box, _CENTRE, "seconds")
        painter.rotate(-90)
        painter.drawText(QRectF(-frame.bottom(), 0, frame.height(), line), _CENTRE, "error")
        painter.resetTransform()
        painter.setOpacity(1)

    def _draw_points(self, painter: QPainter, frame: QRectF, points: list[QPointF]) -> None:
        """Name each point on whichever side is free. The best are named first."""
        reach = QPointF(_RADIUS, _RADIUS)
        taken = [QRectF(point - reach, point + reach) for point in points]
        for score, point in zip(self.scores, points, strict=True):
            size = self.fontMetrics().size(0, score.method)
            width, height, gap = size.width(), size.height() - 4, _RADIUS + 2
            sides = [(gap, -height / 2), (-gap - width, -height / 2)]
            sides += [(-width / 2, -gap - height), (-width / 2, gap)]
            sides += [(right, down) for down in (-height, 0) for right in (gap, -gap - width)]
            for right, down in sides:
                box = QRectF(point.x() + right, point.y() + down, width, height)
                if frame.contains(box) and not any(box.intersects(other) for other in taken):
                    painter.drawText(box.adjusted(0, -2, 0, 2), _CENTRE, score.method)
                    taken.append(box)
                    break
        painter.setPen(Qt.PenStyle.NoPen)
        for rank, point in reversed(list(enumerate(points))):
            painter.setBrush(_OTHERS if rank else _BEST)
            painter.drawEllipse(point, _RADIUS, _RADIUS)
