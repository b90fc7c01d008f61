"""Find narrow stripes: rows and columns that are noisy, or offset from their neighbours."""

from __future__ import annotations

import numpy as np

from tensorfill.defects.blanks import SHORTEST, flat_lines
from tensorfill.defects.robust import (
    Sorted,
    bends,
    median,
    running_quantile,
    runs,
    share_of,
    thinned,
)

WIDEST = 6  # lines: anything wider is left to `bands`
_REACH = 10
_GLANCE = 32  # pixels of each line, which clear most planes
_NOISY = 3.5  # times the roughness of the lines around


def find_stripes(
    stack: np.ndarray, one_picture: bool, background: float, step: float, strictness: float
) -> list[np.ndarray]:
    """Return the bad rows and the bad columns, each with the stack's leading axes."""
    planes = stack.reshape(-1, *stack.shape[-2:])
    return [
        _bad_lines(lines, one_picture, background, step, strictness).reshape(*stack.shape[:-2], -1)
        for lines in (planes, planes.swapaxes(1, 2))
    ]


def _bad_lines(
    whole: np.ndarray, one_picture: bool, background: float, step: float, strictness: float
) -> np.ndarray:
    """`whole` has the axes plane, line, position along the line."""
    inside, border, long = np.zeros((3, *whole.shape[:2]), bool)
    if whole.shape[-1] < SHORTEST:
        return long
    jump, suspect = _glance(whole, step, strictness)
    for number in np.flatnonzero(suspect).tolist():
        lines = np.ascontiguousarray(thinned(plane := whole[number]))
        known = lines == lines
        long[number] = known.sum(-1) >= max(SHORTEST, lines.shape[-1] / 10)
        # An offset or noise would have moved the background off its value.
        empty = share_of(lines == background, known)
        long[number] &= empty < 0.7 * running_quantile(empty, 0.5, 4) + 0.05
        jump[number], edges = _edges(lines, step, strictness)
        _pair_edges(edges, inside[number], border[number])
        inside[number] |= _noisy(plane, step, strictness)
    if not one_picture:
        inside |= border & ~_shared_margins(jump)
    inside &= long
    inside[inside] = ~flat_lines(whole[inside])[1]  # `blanks` judges those.
    return inside


def _glance(whole: np.ndarray, step: float, strictness: float) -> tuple[np.ndarray, np.ndarray]:
    """Return rough jumps between lines, and the planes in which one is half way to a stripe."""
    jumps = np.diff(thinned(whole, _GLANCE), axis=1)
    ordered = Sorted(jumps, _GLANCE / 2)
    usual = np.fmax(running_quantile(median(np.abs(jumps)), 0.4, _REACH), 0.7 * step)
    roughness = median(bends(whole, _GLANCE))
    calm = np.fmax(running_quantile(roughness, 0.4, 4), 1.5 * step)
    # Much of a line may be clipped, and so hide its jump. Too few known pixels show nothing.
    height = np.maximum(ordered.at(0.65), -ordered.at(0.35))
    is_plain = (height < 2.3 * strictness * usual).all(1)
    is_plain &= (roughness < 0.6 * _NOISY * strictness * calm).all(1)
    return ordered.at(0.5), ~is_plain


def _shared_margins(jump: np.ndarray) -> np.ndarray:
    """Mark lines at the border that depart the same way in most planes: a frame, or resampling."""
    departure = np.zeros((len(jump), jump.shape[1] + 1), np.float32)
    departure[:, :3] = np.nancumsum(jump[:, 2::-1], 1)[:, ::-1]
    departure[:, -3:] = np.nancumsum(jump[:, -3:], 1)
    return median(departure, 0) * departure > 0.2 * departure**2


def _edges(lines: np.ndarray, step: float, strictness: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the jump from each line to the next, and again with 0 unless it runs their length."""
    jumps = np.diff(lines, axis=0)
    known = np.count_nonzero(jumps == jumps, axis=1)
    # Two lines that are both clipped, or both background, say nothing of an offset.
    lowest, highest = np.fmin.reduce(lines, None), np.fmax.reduce(lines, None)
    jumps[(jumps == 0) & ((lines[1:] == lowest) | (lines[1:] == highest))] = np.nan
    jump = (ordered := Sorted(jumps, 1)).at(0.5)
    usual = np.fmax(running_quantile(Sorted(np.abs(jumps), 1).at(0.5), 0.4, _REACH), 0.7 * step)
    # An edge in the scene can be as high, but it fades here and there.
    tenth, quarter = (np.sign(jump) * ordered.at(np.where(jump > 0, q, 1 - q)) for q in (0.1, 0.25))
    long = np.count_nonzero(jumps == jumps, axis=1) >= np.maximum(SHORTEST, 0.6 * known)
    is_high = np.fmax(tenth / 2.3, quarter / 5) > strictness * usual
    return jump, np.where(long & is_high & ~is_blurred(jump[None])[0], jump, 0)


def is_blurred(jump: np.ndarray) -> np.ndarray:
    """An edge that came through the optics is spread over several lines."""
    own = np.pad(jump - running_quantile(jump, 0.5, 3), [(0, 0), (1, 1)])
    return np.fmax(own[:, :-2] * jump, own[:, 2:] * jump) > 0.25 * jump**2


def _pair_edges(edges: np.ndarray, inside: np.ndarray, border: np.ndarray) -> None:
    """Mark the lines between a jump and the jumps that undo it."""
    places = np.flatnonzero(edges).tolist()
    while places:
        first = places.pop(0)
        near = [place for place in places if place - first <= WIDEST]
        height = np.cumsum(edges[[first, *near]])
        back = np.flatnonzero(np.abs(height) < 0.4 * np.maximum.accumulate(np.abs(height)))
        if back.size:
            inside[first + 1 : near[back[0] - 1] + 1] = True
            del places[: back[0]]
        elif first < 3:
            border[: first + 1] = True
        elif first >= len(edges) - 3:
            border[first + 1 :] = True


def _noisy(plane: np.ndarray, step: float, strictness: float) -> np.ndarray:
    """Lines that are far rougher along their length than those on both sides."""
    sizes = Sorted(bends(plane), 1)
    # Medians would leap where a flat background comes to fill half a line. These two quantiles
    # cannot, and the factors make each the median under Gaussian noise.
    roughness = 1.75 * sizes.at(0.3)
    usual = np.maximum(running_quantile(0.65 * sizes.at(0.7), 0.5, 4), 1.5 * step)
    noisy = roughness > _NOISY * strictness * usual
    for start, stop in runs(noisy):
        sides = roughness[[at for at in (start - 1, stop) if 0 <= at < len(noisy)]]
        noisy[start:stop] = not (sides > 0.4 * roughness[start:stop].min()).any()
    return noisy
