"""Find lines of one value that have replaced signal, as padding and masked background have not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tensorfill.defects.background import Background
from tensorfill.defects.robust import median, quantile, runs, share_of, thinned

SHORTEST = 12  # known pixels that a line needs to be judged
_NARROW = 12  # lines
_FLAT = 0.97  # of a line: the rest may be hot pixels, or a bright stripe that crosses it
_GLANCE = 32
_DIM = 0.1  # of the bright parts: below this lies the noise of the air around an object
_DEPTH = 4  # lines beside a run that show whether the picture ends abruptly


def find_blank_lines(series: np.ndarray, background: Background, step: float) -> list[np.ndarray]:
    """Return the blank rows and the blank columns, as (plane, line), of a series of planes."""
    directions = [_Lines.of(lines) for lines in (series, series.swapaxes(1, 2))]
    margins = sum(
        lines.flat[:, end] & ~lines.flat.all(1) for lines in directions for end in (0, -1)
    )
    # Registration and resampling leave margins in many planes, of a width that varies.
    padded = bool(np.count_nonzero(margins) >= max(3, len(series) / 4))
    return [lines.lost(background, padded, step) for lines in directions]


def flat_lines(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the level of each line that has nearly one value all along, and which lines do."""
    level, flat = np.full(len(plane), np.nan, np.float32), np.zeros(len(plane), bool)
    # Counting the steps between a few pixels spares most lines a sort.
    steps = np.count_nonzero(np.abs(np.diff(thinned(plane, _GLANCE))) > 0, axis=1)
    likely = steps <= _GLANCE / 3
    level[likely] = median(lines := plane[likely])
    flat[likely] = share_of(lines == level[likely, None], lines == lines) >= _FLAT
    return level, flat


@dataclass(frozen=True)
class _Lines:
    """The lines of one direction: `values` has the axes plane, line, position along the line."""

    values: np.ndarray
    level: np.ndarray
    flat: np.ndarray
    picture: np.ndarray  # lines that are known and not flat

    @classmethod
    def of(cls, values: np.ndarray) -> _Lines:
        level = np.empty(values.shape[:2], np.float32)
        flat, long = np.empty((2, *level.shape), bool)
        for number, plane in enumerate(values):
            level[number], flat[number] = flat_lines(plane)
            long[number] = np.count_nonzero(plane == plane, axis=1) >= SHORTEST
        return cls(values, level, flat & long, long & ~flat)

    def lost(self, background: Background, padded: bool, step: float) -> np.ndarray:
        lost = np.zeros_like(self.flat)
        for plane in np.flatnonzero(self.flat.any(1) & self.picture.any(1)).tolist():
            first, last = np.flatnonzero(self.picture[plane])[[0, -1]]
            for start, stop in runs(self.flat[plane]):
                level = self.level[plane, start if start > first else stop - 1]
                run = _Run(self, plane, start, stop, level, step)
                masked = level == background.level
                if first < start < last and masked:
                    lost[plane, start:stop] = run.cuts_an_object(background)
                elif first < start < last:
                    lost[plane, start:stop] = run.cuts_the_picture(padded)
                elif len(self.values) > 1:  # One picture cannot tell a margin from a loss.
                    lost[plane, start:stop] = run.lost_margin(start > first, masked or padded)
        return lost


@dataclass(frozen=True)
class _Run:
    """Adjacent flat lines of one plane."""

    lines: _Lines
    plane: int
    start: int
    stop: int
    level: float
    step: float

    def _beside(self, before: bool) -> np.ndarray:
        """Return how far the lines on one side are from the run's level, the nearest first."""
        plane, level = self.lines.values[self.plane], self.lines.level[self.plane]
        if before:
            return np.abs(plane[: self.start][::-1][:_DEPTH] - level[self.start])
        return np.abs(plane[self.stop :][:_DEPTH] - level[self.stop - 1])

    def _bright(self) -> float:
        """Return the least distance from the run's level that is signal rather than air."""
        distances = np.abs(self.lines.values[self.plane, :, ::2] - self.level).ravel()
        return max(_DIM * float(quantile(distances, 0.99)), 2.5 * self.step)

    def _elsewhere(self, reach: int) -> np.ndarray:
        """Return how far the nearest planes are from the run's level, in the run's place."""
        count = len(self.lines.values)
        others = [at for at in range(self.plane - reach, self.plane + reach + 1) if 0 <= at < count]
        others.remove(self.plane)
        return np.abs(self.lines.values[others, self.start : self.stop] - self.level)

    def _cover(self, least: float) -> float:
        """Return the share of the length at which both sides are further than `least` away."""
        nearer = np.fmin(self._beside(True)[0], self._beside(False)[0])
        return float(share_of(nearer > least, ~np.isnan(nearer)))

    def _is_abrupt(self, before: bool, least: float) -> bool:
        """An object narrows towards its end. A picture that was cut does not."""
        side = self._beside(before)
        cover = share_of(side > least, ~np.isnan(side))
        return bool(cover[0] >= max(0.75 * cover.max(), 0.1))

    def _lacks_photons(self) -> bool:
        """In a dim picture zeros are common, but not so many together."""
        least, sides = self.step / 2, np.concatenate([self._beside(True), self._beside(False)])
        lowest = self.level <= np.nanmin(self.lines.values[self.plane])
        covers = share_of(sides > least, ~np.isnan(sides))
        expected = covers.min() * (self.stop - self.start) * sides.shape[1]
        even = len(sides) == 2 * _DEPTH and covers.min() > max(0.4 * covers.max(), 0.1)
        return bool(lowest and even and expected > 40)

    def cuts_the_picture(self, padded: bool) -> bool:
        narrow = self.stop - self.start <= _NARROW
        if self._cover(2.5 * self.step) <= (0.25 if narrow else 0.6):
            return self._lacks_photons()
        return not padded or _is_signal(
            self._beside(True)[0], self._beside(False)[0], self._bright()
        )

    def cuts_an_object(self, background: Background) -> bool:
        """Tell a loss from the background between two objects, which has the same value."""
        bright, flat = self._bright(), self.lines.flat[:, self.start : self.stop]
        # A detector's gap stays where it is, while the objects change.
        in_all = flat.mean(0).max() > 0.9 and (len(flat) == 1 or not background.is_fixed)
        if self._cover(bright) <= 0.15:
            return in_all and len(flat) > 1 and self._lacks_photons()
        if not (self._is_abrupt(True, bright) and self._is_abrupt(False, bright)):
            return False
        if in_all or len(flat) == 1:
            return in_all and (len(flat) > 1 or self.stop - self.start <= _NARROW)
        cut = np.fmin(self._beside(True)[0], self._beside(False)[0]) > bright
        held = quantile(self._elsewhere(2), 0.4, 0)[:, cut]
        return bool(np.mean(held > bright / 2) > 0.6)

    def lost_margin(self, at_the_end: bool, is_common: bool) -> np.ndarray:
        """Return the lines of a run at the border that other planes show to have held signal."""
        lost = self.lines.flat[:, self.start : self.stop].mean(0) <= 0.5
        flank, bright = self._beside(at_the_end)[0], self._bright()
        if is_common:
            # Only a frame that broke off goes much further than the margins of both neighbours.
            held = self._elsewhere(1)
            lost_here = lost & ((held.min(0) > bright).mean(1) > 0.1) & (len(held) == 2)
            widths = self.lines.picture[:, :: -1 if at_the_end else 1].argmax(1)
            usual = np.quantile(np.abs(np.diff(widths)), 0.6)
            far = lost_here.sum() > max(_NARROW, 4 * usual)
            return lost & far & self._is_abrupt(at_the_end, bright)
        cover = share_of(flank > 2.5 * self.step, ~np.isnan(flank))
        if not lost.any() or cover <= (0.25 if len(lost) <= _NARROW else 0.6):
            return np.zeros_like(lost)
        return lost & _is_signal(flank, quantile(self._elsewhere(3), 0.7, 0)[lost], bright)


def _is_signal(line: np.ndarray, more: np.ndarray, bright: float) -> bool:
    """Tell whether distances from a blank level are large, or at least well clear of the noise."""
    low, middle = quantile(line, 0.16), median(line)
    return bool(quantile(more.ravel(), 0.9) > bright or middle > 4 * (middle - low))
