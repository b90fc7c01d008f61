"""Choose observed entries to hide, in the shape of the real gaps."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from tensorfill.solvers.local.boxes import Box, box_shape, dilated, padded

_FEW_GAPS = 200  # up to this many separate gaps are copied one by one
_MOST_HIDDEN = 0.25  # of the observed entries
_SCATTERED = 0.05  # of the observed entries, hidden where gaps are many
_FAIR_SAMPLE = 4  # hidden gaps
_ENOUGH = 4000  # hidden entries; fewer gaps than this are copied more often


def hide(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return observed entries that are as hard to fill as the gaps, and leave some observed.

    With no gap to imitate, they are scattered. The result is empty only if one entry is observed.
    """
    # A mask that repeats along an axis (dead pixels, lost slices, colour) is imitated once.
    pattern = missing
    for axis in range(missing.ndim if missing.any() else 0):
        first = pattern.take([0], axis)
        if (pattern == first).all():
            pattern = first
    for imitated in (pattern, missing):
        hidden = _imitate(imitated, missing.size // imitated.size, rng)
        if hidden.any() and (~imitated & ~hidden).any():
            return np.broadcast_to(hidden, missing.shape).copy()
    return _scatter(missing, rng)


def _imitate(missing: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
    gaps = np.count_nonzero(missing)
    if gaps == 0 or (gaps > _FEW_GAPS and _is_scattered(missing)):
        return _scatter(missing, rng)
    labels, count = scipy.ndimage.label(missing)
    if count > _FEW_GAPS:
        return _shift(missing, rng)
    shapes = [
        (box, labels[box] == n) for n, box in enumerate(scipy.ndimage.find_objects(labels), 1)
    ]
    copies = int(np.clip(_ENOUGH / (gaps * repeats), 4, 24))
    return _copy_each(missing, shapes, copies, rng)


def _is_scattered(missing: np.ndarray) -> bool:
    """Tell whether a gap makes its neighbours hardly likelier to be gaps."""
    share = missing.mean()
    for axis in range(missing.ndim):
        line = np.moveaxis(missing, axis, 0)
        if len(line) > 1:
            given = np.count_nonzero(line[1:] & line[:-1]) / (np.count_nonzero(line[1:]) or 1)
            if abs(given - share) > 0.15 * (1 - share):
                return False
    return True


def _scatter(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    observed = np.flatnonzero(~missing)
    share = min(_SCATTERED, max(missing.mean() / 3, _ENOUGH / len(observed), 0.01))
    count = min(max(round(share * len(observed)), 1), len(observed) - 1)
    hidden = np.zeros(missing.shape, bool)
    hidden.flat[rng.choice(observed, count, replace=False)] = True
    return hidden


def _shift(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shift the whole mask, and keep so few of its gaps that they seldom merge with real ones."""

    def shifted() -> np.ndarray:
        shifts = [rng.integers(length) for length in missing.shape]
        return np.roll(missing, shifts, tuple(range(missing.ndim))) & ~missing

    moved = max((shifted() for _ in range(4)), key=np.count_nonzero)
    labels, count = scipy.ndimage.label(moved)
    sizes = np.bincount(labels.ravel())
    observed = missing.size - np.count_nonzero(missing)
    wanted = min(_SCATTERED * observed, max(sizes[1:].sum() / 3, _ENOUGH))
    # A gap that holds much of the damage, such as a lost slice among dead pixels, always stays.
    large = sizes > 0.1 * sizes[1:].sum()
    keep = (rng.random(count + 1) * sizes[1:].sum() < wanted) | large
    keep[0] = False
    return _capped(keep[labels], int(_MOST_HIDDEN * observed))


def _capped(hidden: np.ndarray, most: int) -> np.ndarray:
    """Cut the hidden entries down to a number, keeping those at one end of the longest axis."""
    line = np.moveaxis(hidden, int(np.argmax(hidden.shape)), 0)
    totals = np.cumsum(np.count_nonzero(line.reshape(len(line), -1), axis=1))
    line[max(np.searchsorted(totals, most, "right"), np.argmax(totals > 0) + 1) :] = False
    return hidden


def _copy_each(
    missing: np.ndarray, shapes: list[tuple[Box, np.ndarray]], copies: int, rng: np.random.Generator
) -> np.ndarray:
    """Put copies of each gap beside it, where the data are alike, but clear of all other gaps."""
    gaps = np.count_nonzero(missing)
    most = int(_MOST_HIDDEN * (missing.size - gaps))
    crowding, hidden, total, placed = _crowding(missing), np.zeros_like(missing), 0, 0
    for copy in range(copies):
        for number in rng.permutation(len(shapes)):
            box, shape = shapes[number]
            cost, place = _clearest_place(box, shape, crowding, copy + number, rng)
            # Leaving out a gap that matters would flatter the estimate more than crowding hurts it.
            needed = copy == 0 and (total == 0 or np.count_nonzero(shape) > 0.1 * gaps)
            # A few gaps are a poor sample, so it takes more of the data to stop at so few.
            allowed = most * (0.9 if placed < _FAIR_SAMPLE else 0.5)
            if (cost <= 1 and total + np.count_nonzero(shape) <= allowed) or needed:
                hidden[place] |= shape & ~missing[place]
                total, placed = total + int(np.count_nonzero(shape)), placed + 1
                around = padded(place, 2, missing.shape)
                np.maximum(crowding[around], _crowding(hidden[around]), out=crowding[around])
        if total + gaps > most / 3 and placed >= _FAIR_SAMPLE:
            break
    return _capped(hidden, most) if hidden.any() else _shift(missing, rng)


def _crowding(gaps: np.ndarray) -> np.ndarray:
    """8 in a gap, 2 beside one, 1 two steps from one, and 0 further away."""
    return 6 * gaps.astype(np.uint8) + dilated(gaps, 1) + dilated(gaps, 2)


def _clearest_place(
    box: Box, shape: np.ndarray, crowding: np.ndarray, turn: int, rng: np.random.Generator
) -> tuple[float, Box]:
    """Try places ever further from a gap, axis after axis. Return the least crowded."""
    extents, starts = np.array(box_shape(box)), np.array([side.start for side in box])
    room = np.array(crowding.shape) - extents
    on_border = (starts == 0) | (starts == room)
    movable = np.flatnonzero((room > 0) & ~on_border)
    # The copy of an inner gap stays as far from the border as that is, up to two steps.
    inset = np.minimum(np.minimum(starts, room - starts), 2)
    best = (np.inf, box)
    for attempt in range(24):
        moved = starts.copy()
        if len(movable):
            axis = movable[(turn + attempt // 4) % len(movable)]
            moved[axis] += rng.choice([-1, 1]) * (extents[axis] + 2 + rng.integers(1 + attempt))
            if attempt >= 12:
                moved[movable] = rng.integers(room[movable] + 1)
        else:  # a gap on the border is extrapolated, so its copy lies on a border too, or abuts it
            inwards = np.where(starts == 0, 1, -1) * (rng.random(len(room)) < 0.5)
            moved += inwards * (room if attempt < 12 else extents)
        moved = np.clip(moved, inset, room - inset)
        place = tuple(slice(at, at + extent) for at, extent in zip(moved, extents, strict=True))
        best = min(best, (float(crowding[place][shape].mean()), place), key=lambda found: found[0])
        if best[0] == 0:
            break
    return best
