"""Find bands that are exact copies, as a buffer that was not refilled leaves them."""

from __future__ import annotations

import numpy as np

from tensorfill.defects.blanks import SHORTEST
from tensorfill.defects.robust import runs, share_of, thinned
from tensorfill.defects.stripes import WIDEST


def find_repeats(series: np.ndarray) -> np.ndarray:
    """Mark lines, as (plane, line), that repeat the plane before or the line before."""
    bad = np.zeros(series.shape[:2], bool)
    for number, plane in enumerate(series):
        if number:
            for start, stop in _copied(plane, series[number - 1]):
                bad[number, start:stop] = True
        for start, stop in _copied(plane[1:], plane[:-1]):
            # At the border, it is padding with the edge's values.
            bad[number, start + 1 : stop + 1] |= start > 0 and stop < len(plane) - 1
    return bad


def _copied(lines: np.ndarray, sources: np.ndarray) -> list[tuple[int, int]]:
    """Return wide runs of copied lines, if noise makes the lines around them all differ."""
    if np.count_nonzero(~(np.abs(thinned(lines, 16) - thinned(sources, 16)) > 0).any(1)) <= WIDEST:
        return []
    known = ~np.isnan(lines + sources)
    changed = share_of(lines != sources, known)
    copied = (changed == 0) & (known.sum(1) >= SHORTEST)
    found = []
    for start, stop in runs(copied):
        sides = np.r_[changed[max(start - 3, 0) : start], changed[stop : stop + 3]]
        if stop - start > WIDEST and sides.size and sides.min() > 0.3:
            varied = share_of(np.diff(lines[start:stop]) != 0, known[start:stop, 1:]).min() > 0.3
            found += [(start, stop)] if varied else []
    return found
