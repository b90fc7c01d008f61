"""Choose measured entries to hide, in the shape of the real gaps and close to them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.ndimage

from tensorfill.aliases import Region
from tensorfill.regions import padded, shape_of
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.method import Problem

_FEW_GAPS = 200  # up to this many separate gaps are copied one by one
_MOST_COPIES, _PATIENCE = 120, 12  # copies to try, and how many may find no room
_MOST_HIDDEN, _MOST_SLICES = 0.1, 0.25  # of the measured entries
_SCATTERED = 0.05  # of the measured entries, hidden where gaps are many
_ENOUGH = 4000  # hidden entries; fewer gaps than this are copied more often
_FILLED = 0.7  # of what may be hidden in a window, which spares repeating it
_PLACES = 200  # as many, of gaps that run the length of an axis
_OVERCAST = 0.15  # of the dates of a clouded series; more would make them harder than real
_RARE = 0.02  # a kind of gap with a smaller share of them is not imitated


def kinds(missing: np.ndarray, wanted: np.ndarray, plane: tuple[int, int]) -> list[np.ndarray]:
    """Split the wanted gaps into lost planes, pixels that are lost in every plane, and the rest."""
    others = tuple(axis for axis in range(missing.ndim) if axis not in plane)
    found, rest = [], wanted
    for axes in (plane, others):
        if (through := missing.all(axis=axes, keepdims=True)).any():
            if not (rest.any(axis=axes, keepdims=True) & ~through).any():
                break
            found.append(rest & through)
            rest = rest & ~through
    least = _RARE * np.count_nonzero(wanted)
    return [kind for kind in (*found, rest) if np.count_nonzero(kind) > least] or [wanted]


def hide(window: Problem, rng: np.random.Generator, most: float = np.inf) -> np.ndarray:
    """Return up to about `most` measured entries that are as hard to fill as the wanted gaps.

    With no gap to imitate, they are scattered. The result is empty only if one entry is measured.
    """
    missing, gaps = window.missing, window.wanted
    # Gaps that run the length of an axis (dead pixels, lost slices, colour) are imitated once.
    pattern, taken = gaps, missing
    for axis in range(missing.ndim if gaps.any() else 0):
        some, every = pattern.any(axis, keepdims=True), taken.all(axis, keepdims=True)
        if not (some & ~every).any():
            pattern, taken = np.asarray(some), np.asarray(every)
    for imitated, blocked in ((pattern, taken), (gaps, missing)):
        repeats = missing.size // imitated.size
        detail = partial(_detail, window, imitated.shape)
        enough, along = max(_ENOUGH / repeats, _PLACES), int(np.argmax(imitated.shape))
        places = window.positions.get(along)
        hidden = _imitate(imitated, blocked, detail, places, enough, most / repeats, rng)
        hidden = hidden & ~missing
        if hidden.any() and (~missing & ~hidden).any():
            return hidden
    return _scatter(missing, _ENOUGH, most, rng)


def _imitate(
    gaps: np.ndarray,
    missing: np.ndarray,
    detail: Callable[[], np.ndarray],
    positions: np.ndarray | None,
    enough: float,
    most: float,
    rng: np.random.Generator,
) -> np.ndarray:
    count = np.count_nonzero(gaps)
    if count == 0 or (count > min(_FEW_GAPS, 0.02 * gaps.size + 10) and is_scattered(gaps)):
        return _scatter(missing, enough, most, rng)
    labels, pieces = scipy.ndimage.label(gaps)
    measured = missing.size - np.count_nonzero(missing)
    if max(gaps.shape) == gaps.size:
        runs = [side for (side,) in scipy.ndimage.find_objects(labels.ravel())]
        most = min(most, _MOST_SLICES * measured)
        return _copy_runs(missing.ravel(), runs, positions, most, rng).reshape(gaps.shape)
    most = min(most, _MOST_HIDDEN * measured)
    if pieces <= _FEW_GAPS:
        boxes = enumerate(scipy.ndimage.find_objects(labels), 1)
        shapes = [(box, labels[box] == number) for number, box in boxes]
        # Gaps that sprawl, as clouds do, fit nowhere else whole.
        if sum(np.count_nonzero(s) for _, s in shapes if 3 * s.size > gaps.size) < count / 2:
            copies = int(np.clip(max(enough, _FILLED * most) / count, 4, 24))
            if (hidden := _copy_each(missing, shapes, copies, detail(), most, rng)).any():
                return hidden
    return _shift(gaps, missing, min(most, max(count / 2, enough)), rng)


def _detail(window: Problem, shape: tuple[int, ...]) -> np.ndarray:
    """Return the squared steps between measured neighbours, summed where `shape` has length 1."""
    total = np.zeros(window.data.shape, np.float32)
    for axis in np.argsort(window.data.shape, kind="stable")[-2:]:
        data, missing = np.moveaxis(window.data, axis, 0), np.moveaxis(window.missing, axis, 0)
        steps = np.square(np.abs(data[1:] - data[:-1])) * ~(missing[1:] | missing[:-1])
        np.moveaxis(total, axis, 0)[1:] += steps
    return total.sum(tuple(axis for axis, n in enumerate(shape) if n == 1), keepdims=True)


def is_scattered(missing: np.ndarray) -> bool:
    """Tell whether a gap makes its neighbours hardly likelier to be gaps."""
    share = np.count_nonzero(missing) / missing.size
    for axis in range(missing.ndim):
        line = np.moveaxis(missing, axis, 0)
        if len(line) > 1:
            given = np.count_nonzero(line[1:] & line[:-1]) / (np.count_nonzero(line[1:]) or 1)
            if abs(given - share) > 0.15 * (1 - share):
                return False
    return True


def _scatter(
    missing: np.ndarray, enough: float, most: float, rng: np.random.Generator
) -> np.ndarray:
    measured = np.flatnonzero(~missing)
    wanted = max(np.mean(missing) / 2 * len(measured), enough, 0.01 * len(measured))
    count = max(round(min(wanted, _SCATTERED * len(measured), most)), 1)
    hidden = np.zeros(missing.shape, bool)
    hidden.flat[rng.choice(measured, min(count, len(measured) - 1), replace=False)] = True
    return hidden


def _shift(
    gaps: np.ndarray, missing: np.ndarray, wanted: float, rng: np.random.Generator
) -> np.ndarray:
    """Shift all the gaps, and keep so few of them that they seldom merge with real ones."""

    shortest = int(np.argmin([n if n > 1 else np.inf for n in gaps.shape]))

    def shifted(turn: int) -> np.ndarray:
        # Another date's clouds fit in place, where a shift would lay them over land.
        shifts = [rng.integers(n) * (turn < 3 or a == shortest) for a, n in enumerate(gaps.shape)]
        return np.roll(gaps, shifts, tuple(range(gaps.ndim))) & ~missing

    moved = max(map(shifted, range(5)), key=np.count_nonzero)
    labels = scipy.ndimage.label(moved)[0]
    if np.bincount(labels[moved], minlength=1).max() > wanted:
        # One slice's clouds can be hidden; those of all slices together would leave nothing.
        joined = scipy.ndimage.generate_binary_structure(gaps.ndim, 1)
        np.moveaxis(joined, shortest, 0)[::2] = 0
        labels = scipy.ndimage.label(moved, joined)[0]
    sizes = np.bincount(labels[moved], minlength=1)
    wanted = min(wanted, max(_SCATTERED * np.count_nonzero(~missing), 4 * sizes.max()))
    # Most gaps are small, but most missing entries lie in large ones: draw in proportion to size.
    order = np.argsort(rng.exponential(size=len(sizes)) / (sizes + 1e-9))
    kept = np.zeros(len(sizes), bool)
    kept[order] = np.cumsum(sizes[order]) - sizes[order] < wanted
    return kept[labels] & moved


def _copy_runs(
    lost: np.ndarray,
    runs: list[slice],
    positions: np.ndarray | None,
    most: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Hide slices so that runs as long as the real ones arise, between measured slices.

    In a short stack a copy may include a real gap. A run at an end is copied to an end. Where
    slices have uneven `positions`, a copy's neighbours lie about as far apart as the real run's.
    """
    hidden, count = np.zeros_like(lost), len(lost)
    sizes = np.array([run.stop - run.start for run in runs])
    for number in rng.choice(len(runs), 3 * len(runs) + 12, p=sizes / sizes.sum()):
        run, length, taken = runs[number], int(sizes[number]), lost | hidden
        starts = np.arange(1, count - length)
        if run.start == 0 or run.stop == count:
            starts = np.array([0, count - length])
        if not len(starts):
            continue
        sums, mine = (np.cumsum(np.pad(marks, (3, 2))) for marks in (taken, hidden))

        def within(totals: np.ndarray, margin: int) -> np.ndarray:
            return totals[starts + length + margin + 2] - totals[starts - margin + 2]  # noqa: B023

        inner, beside, near = (within(sums, margin) for margin in (0, 1, 2))
        costs = inner + (near - beside) / 2 + np.abs(starts - run.start) / (3 * length + 12)
        costs = costs + 0.7 * rng.random(len(starts))
        if positions is not None:
            spans = _spans(positions, np.append(starts, run.start), length)
            costs += np.abs(np.log(spans[:-1] / spans[-1]))
        costs[(beside > inner) | (inner == length) | (within(mine, 0) > 0)] = np.inf
        start = starts[costs.argmin()]
        if np.isfinite(costs.min()) and (not hidden.any() or hidden.sum() + length <= most + 1):
            hidden[start : start + length] = True
    if not hidden.any() and len(inner := np.flatnonzero(~lost)[1:-1]):
        # No such run fits, as between thick slices. `spacing` needs every fourth.
        chosen = rng.permutation(inner[rng.integers(min(len(inner), 4)) :: 4])
        hidden[chosen[: int(most) + 1]] = True
    return hidden & ~lost


def overcast(window: Problem, axis: int, rng: np.random.Generator) -> np.ndarray:
    """Return entries of a clouded series to hide: on clear dates, under the clouds of others.

    Errors grow fast as a date's last clear pixels go, so a date is hidden whole or by one date's
    clouds, as often as real ones are.
    """
    missing, wanted = (np.moveaxis(marks, axis, 0) for marks in (window.missing, window.wanted))
    within = tuple(range(1, missing.ndim))
    clear, gaps = np.sum(~missing, within), np.sum(wanted, within)
    hidden, count = np.zeros_like(missing), max(round(_OVERCAST * np.count_nonzero(clear)), 1)
    odds = clear.astype(float) ** 2
    dates = rng.choice(len(clear), count, replace=False, p=odds / odds.sum())
    # Evenly spaced quantiles of the cover, by the square root of each date's gaps.
    order = np.argsort(gaps, kind="stable")
    shares = np.cumsum(np.sqrt(gaps[order]))
    skies = order[np.searchsorted(shares, (np.arange(count) + rng.random()) / count * shares[-1])]
    hidden[dates] = wanted[skies] & ~missing[dates]
    return np.ascontiguousarray(np.moveaxis(hidden, 0, axis))


def _spans(positions: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Return the distance between the slices on either side of runs."""
    before, after = np.clip([starts - 1, starts + length], 0, len(positions) - 1)
    return positions[after] - positions[before]


def _copy_each(
    missing: np.ndarray,
    shapes: list[tuple[Region, np.ndarray]],
    copies: int,
    detail: np.ndarray,
    most: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Put copies of each gap beside it, where the data are alike, but clear of all other gaps."""
    crowding, hidden, total = _crowding(missing), np.zeros_like(missing), 0
    failures = 0
    # Every gap is copied once before any is again, or the hardest might be left out.
    for turn in np.tile(rng.permutation(len(shapes)), copies)[:_MOST_COPIES]:
        box, shape = shapes[turn]
        if failures > _PATIENCE or (total and total + np.count_nonzero(shape) > most):
            continue
        cost, place = _best_place(box, shape, crowding, detail, rng)
        failures += cost > 1
        if cost <= 1 or not total:
            hidden[place] |= shape & ~missing[place]
            total += int(np.count_nonzero(shape))
            around = padded(place, 2, missing.shape)
            np.maximum(crowding[around], _crowding(hidden[around]), out=crowding[around])
    return hidden


def _crowding(gaps: np.ndarray) -> np.ndarray:
    """8 in a gap, 2 beside one, 1 two steps from one, and 0 further away."""
    return 6 * gaps.view(np.uint8) + dilated(gaps, 1) + dilated(gaps, 2)


def _best_place(
    box: Region,
    shape: np.ndarray,
    crowding: np.ndarray,
    detail: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, Region]:
    """Try places ever further from a gap, for a clear one with as much detail around it.

    Where detail is rare, as among cells, most places would teach only how to fill the background.
    Returns the best place's crowding, and the place.
    """

    def busy(place: Region) -> float:
        margins = [
            0 if side.stop - side.start < 4 and n < 32 else 3
            for side, n in zip(place, detail.shape, strict=True)
        ]
        around = padded(place, margins, detail.shape)
        measured = np.count_nonzero(crowding[around] < 8)
        return float(np.log(detail[around].sum() / (measured + 1) + 1e-12))

    extents, starts = np.array(shape_of(box)), np.array([side.start for side in box])
    room = np.array(crowding.shape) - extents
    on_border = (starts == 0) | (starts == room)
    movable = rng.permutation(np.flatnonzero((room > 0) & ~on_border))
    # The copy of an inner gap stays as far from the border as that is, up to two steps.
    inset = np.minimum(np.minimum(starts, room - starts), 2)
    best, real = (np.inf, np.inf, box), busy(box)
    for attempt in range(24):
        moved = starts.copy()
        if len(movable):
            axis = movable[attempt // 4 % len(movable)]
            moved[axis] += (-1, 1)[rng.integers(2)] * (
                extents[axis] + 2 + rng.integers(1 + attempt)
            )
            if attempt >= 12:
                moved[movable] = rng.integers(room[movable] + 1)
        else:  # a gap on the border is extrapolated, so its copy lies on a border too, or abuts it
            inwards = np.where(starts == 0, 1, -1) * (rng.random(len(room)) < 0.5)
            moved += inwards * (room if attempt < 12 else extents)
        moved = np.minimum(np.maximum(moved, inset), room - inset).tolist()
        place = tuple(slice(at, at + extent) for at, extent in zip(moved, extents, strict=True))
        crowded = float(crowding[place][shape].mean())
        if crowded < best[0] and (cost := crowded + min(abs(busy(place) - real), 4) / 4) < best[0]:
            best = cost, crowded, place
        if best[0] < 0.1:
            break
    return best[1:]
