"""Find bands that are wider than a stripe: a flash, a broken buffer, a gap that holds only noise.

A band begins and ends within one line, along its whole length, as nothing seen through optics does.
That alone is trusted only when it is very plain. A fainter band must also be absent from the planes
around it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from tensorfill.defects.profiles import Profiles
from tensorfill.defects.robust import POSITIONS, median, quantile, running_quantile, runs
from tensorfill.defects.stripes import WIDEST, is_blurred

_PLANES = 5  # on either side, whose median is what a plane should look like
_BORDER = 3  # lines, whose edges are those of a frame
_SIDE = 3  # lines on either side of an edge that are compared
_LINES = 10  # on either side, which show how much a profile usually varies

Span = tuple[int, int]


def find_bands(series: np.ndarray, background: float, step: float, strictness: float) -> np.ndarray:
    """Return the bad lines as (plane, line). `series` has a last axis along the lines."""
    own = Profiles.of(series, background)
    around = own
    if len(series) > 2:
        # A blank plane shows nothing of what its neighbours should look like.
        shown = np.where(np.any(own.busy > 0, axis=1, keepdims=True), own, np.nan)
        around = Profiles(*(running_quantile(each.T, 0.5, _PLANES).T for each in shown))
    bad = np.zeros(own.level.shape, bool)
    # Chance makes short lines differ more in roughness.
    rougher = _ratio(1.7, strictness) + 36 / min(series.shape[2], POSITIONS)
    for plane, (start, stop) in chain(
        _noisy(own, around, step, rougher),
        _dark(own, step, rougher),
        _offset(own, around, step, strictness),
    ):
        bad[plane, start:stop] = True
    explained = bad.copy()
    for plane, (start, stop) in _foreign(own, around, step, _ratio(2.0, strictness)):
        # The seams of another band say nothing against the lines beside it.
        bad[plane, start:stop] |= not explained[plane, max(start - 1, 0) : stop + 1].any()
    for plane in np.flatnonzero(bad.any(1)).tolist():
        bad[plane] &= np.mean(series[plane] == background, 1) < 0.9
        _add_begun_lines(series[plane], bad[plane])
    return bad


def _ratio(usual: float, strictness: float) -> float:
    """A threshold on a ratio must stay well above 1, however sensitive the search is."""
    return 1.5 + (usual - 1.5) * strictness


def _typical(values: np.ndarray) -> float:
    return float(median(values)) if values.size else np.nan


def _noisy(
    own: Profiles, around: Profiles, step: float, ratio: float
) -> Iterator[tuple[int, Span]]:
    """Bands that are far rougher along their lines than the lines on either side."""
    count, busy = own.calm.shape[1], np.maximum(own.busy, 1.5 * step)
    # With other planes to confirm it, a band need not outdo the busiest parts of its sides.
    rough, usual = (np.maximum(_roughness(each), 1.5 * step) for each in (own, around))
    for plane, span in _spans(own.calm > ratio * usual):
        # `calm` alone also leaps where an object comes to fill most of a masked line.
        abrupt = min(_rises(busy[plane], busy[plane], span), default=0) > 1.5
        if abrupt and min(_rises(own.calm[plane], rough[plane], span)) > ratio:
            yield plane, span
    for plane, span in _spans(own.calm > 1.3 * ratio * running_quantile(busy, 0.3, count // 2)):
        rises = _rises(own.calm[plane], busy[plane], span)
        if len(rises) == 2 and min(rises) > 1.7 * ratio:
            # A row of bright spots is rough too, but it sets in over several lines.
            start, stop = span
            if (
                min(own.calm[plane, [start, stop - 1]] / busy[plane, [start - 1, stop]])
                > 1.3 * ratio
            ):
                yield plane, span


def _roughness(profiles: Profiles) -> np.ndarray:
    return np.maximum(np.sqrt(profiles.calm * profiles.busy), 0.4 * profiles.busy)


def _spans(marks: np.ndarray) -> Iterator[tuple[int, Span]]:
    """Yield the runs of marked lines. By chance, one line within a band may lack its mark."""
    marks[:, 1:-1] |= marks[:, :-2] & marks[:, 2:]
    for plane in np.flatnonzero(marks.any(1)).tolist():
        yield from ((plane, span) for span in runs(marks[plane]) if span[1] - span[0] > _SIDE)


def _rises(inner: np.ndarray, outer: np.ndarray, span: Span) -> list[float]:
    """Return the ratio of just inside to just outside, at each end that is not the border."""
    start, stop = span
    ends = [
        (inner[start : start + _SIDE], outer[max(start - _SIDE, 0) : start]),
        (inner[stop - _SIDE : stop], outer[stop : stop + _SIDE]),
    ]
    ratios = [_typical(inside) / (_typical(side) + 1e-30) for inside, side in ends if side.size]
    return np.nan_to_num(ratios).tolist()


def _dark(own: Profiles, step: float, ratio: float) -> Iterator[tuple[int, Span]]:
    """Bands in which the picture has given way to a little noise, as between modules."""
    count, busy = own.busy.shape[1], np.maximum(own.busy, 0.5 * step)
    for plane, span in _spans(1.5 * ratio * busy < running_quantile(busy, 0.7, count // 2)):
        rises, level = _rises(busy[plane], busy[plane], span), own.level[plane]
        if len(rises) == 2 and 0 < min(rises) <= max(rises) < 1 / (2 * ratio):
            start, stop = span
            falls = own.jump[plane, start] < 0 < own.jump[plane, stop]
            sharp = own.agreement[plane, [start, stop]].min() > 0.8
            falls &= stop - start > WIDEST
            if falls and sharp and _typical(level[start:stop]) <= quantile(level, 0.1):
                yield plane, span


def _offset(
    own: Profiles, around: Profiles, step: float, strictness: float
) -> Iterator[tuple[int, Span]]:
    """Bands that are brighter or darker: between a jump and the one that undoes it."""
    size, new = np.abs(own.jump), np.abs(own.jump - around.jump)
    sharp = ~is_blurred(own.jump) & ~_is_undone(own.jump)
    sharp[:, :_BORDER] = sharp[:, 1 - _BORDER :] = False
    grain = np.fmax(running_quantile(own.seam, 0.4, _LINES), 0.7 * step)
    plain = sharp & (own.least_jump > 1.5 * strictness * grain) & (size > 4 * strictness * grain)
    usual = np.fmax(running_quantile(size, 0.6, _LINES), np.fmax(0.1 * grain, 0.1 * step))
    passing = sharp & (own.agreement > 0.7) & (np.fmin(size, new) > 5 * strictness * usual)
    passing &= new > 0.6 * size
    shift = own.level - around.level
    for plane in np.flatnonzero((plain | passing).any(1)).tolist():
        jump, edges = own.jump[plane], np.flatnonzero(plain[plane] | passing[plane]).tolist()
        while edges:
            start = edges.pop(0)
            if edges and 0.33 < -jump[edges[0]] / jump[start] < 3:
                stop = edges[0]
                height = np.sign(jump[start]) * min(size[plane, start], size[plane, stop])
                is_plain = plain[plane, [start, stop]].all()
                lasting = is_plain and not passing[plane, [start, stop]].any()
                lasting &= stop - start < len(jump) / 2
                if lasting or _stands_out(shift[plane], (start, stop), height, is_plain):
                    yield plane, (start, edges.pop(0))
                    continue
            sure = passing[plane, start] and own.agreement[plane, start] > 0.9
            if sure and (span := _from_one_edge(shift[plane], start, jump[start])):
                yield plane, span


def _is_undone(jump: np.ndarray) -> np.ndarray:
    """Mark the jumps of narrow stripes, so that the lines between two stripes make no band."""
    reach = WIDEST - 1
    highest, lowest = (running_quantile(jump, share, reach) for share in (1.0, 0.0))
    return np.where(jump > 0, -lowest, highest) > 0.6 * np.abs(jump)


def _stands_out(shift: np.ndarray, span: Span, height: float, is_plain: bool) -> bool:
    """Tell whether these lines, and not the others, differ from the planes around by `height`."""
    band, rest = shift[slice(*span)] / height, np.delete(shift, slice(*span)) / height
    inside, outside = _typical(band), _typical(rest)
    if not (inside - outside > 0.5 and abs(inside) > abs(outside)):
        return False
    # A pole that passes by has sharp edges too, but it is uneven, and more than the pole moves.
    unrest = quantile(np.abs(np.r_[band - inside, rest - outside]), 0.9)
    return is_plain or bool(unrest < 0.35 and _typical(np.abs(band - inside)) < 0.15)


def _from_one_edge(shift: np.ndarray, edge: int, jump: float) -> Span | None:
    """Follow a band to where it has faded, as a flash does, or to the plane's border."""
    before, after = shift[:edge][::-1], shift[edge:]
    forwards = abs(_typical(after[:3])) > abs(_typical(before[:3]))
    inside, outside, height = (after, before, jump) if forwards else (before, after, -jump)
    share = (inside - _typical(outside[:_LINES])) / height
    noise = _typical(np.abs(outside - _typical(outside[:_LINES]))) / abs(height)
    if not (0.5 < _typical(share[:3]) < 2 and noise < 0.1):
        return None
    width = int(np.argmax(np.append(share, 0) < max(0.1, 3 * noise)))
    if width <= WIDEST:
        return None
    return (edge, edge + width) if forwards else (edge - width, edge)


def _foreign(
    own: Profiles, around: Profiles, step: float, ratio: float
) -> Iterator[tuple[int, Span]]:
    """Bands of a picture that belongs elsewhere: they fit neither their sides nor other planes."""
    count = own.seam.shape[1]
    beside = np.pad(own.seam, [(0, 0), (1, 1)], constant_values=np.nan)
    usual = np.fmax(np.fmax(beside[:, :-2], beside[:, 2:]), np.fmax(around.seam, step))
    seams = own.seam > ratio * usual
    seams[:, :_BORDER] = seams[:, 1 - _BORDER :] = False
    for plane in np.flatnonzero(seams.any(1)).tolist():
        change = own.change[plane]
        excess = change / np.fmax(around.change[plane], step)
        for start, stop in pairwise([0, *np.flatnonzero(seams[plane]).tolist(), count]):
            wide = WIDEST < stop - start < 0.6 * count
            abrupt = wide and min(_rises(change, change, (start, stop))) > 1.5
            if abrupt and _typical(excess[start:stop]) > ratio:
                yield plane, (start, stop)


def _add_begun_lines(plane: np.ndarray, bad: np.ndarray) -> None:
    """A scanned band begins and ends in mid-line. Add a line beside it that shares in its fault."""
    for start, stop in runs(bad):
        for line, outwards in ((start - 1, -1), (stop, 1)):
            if 0 <= line + 2 * outwards < len(plane):
                own, near, far = (plane[line + outwards * distance] for distance in range(3))
                errors = np.abs([own - near, near - far])
                tenth = max(len(own) // 10, 6)
                ends = median(np.array([errors[:, :tenth], errors[:, -tenth:]]))
                bad[line] |= (ends[:, 0] > 4 * np.fmax(ends[:, 1], median(errors[1]))).any()
