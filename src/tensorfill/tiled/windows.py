"""Fit a tile's window to the gaps that it turns out to hold."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensorfill.aliases import Region
from tensorfill.inputs.damaged import Damaged
from tensorfill.regions import inside, padded
from tensorfill.tiled.tiles import STACK_CONTEXT, Tiling


def around_lost_planes(
    tiling: Tiling, window: Region, kept: Region, seen: Damaged, read: Callable[[Region], Damaged]
) -> Region:
    """Slide and lengthen a window until it shows both ends of the runs of lost planes in `kept`.

    `seen` is the window's content. A run that is too long for any window is left as it is.
    """
    for axis in tiling.stack_axes:
        span, size = window[axis], tiling.shape[axis]
        lost = dict(enumerate(_is_lost(seen, axis), span.start))
        ours = [at for at in range(kept[axis].start, kept[axis].stop) if lost[at]]
        if not ours:
            continue
        longest = tiling.longest_window(axis)

        def is_lost(at: int, axis: int = axis, lost: dict[int, bool] = lost) -> bool:
            plane = (*window[:axis], slice(at, at + 1), *window[axis + 1 :])
            return lost[at] if at in lost else bool(_is_lost(read(plane), axis)[0])

        others = tuple(n for n in range(len(window)) if n != axis)
        wanted = kept[axis].start + np.flatnonzero(seen.gaps[inside(kept, window)].any(axis=others))
        before = _past_the_run(range(ours[0], max(ours[0] - longest, -1), -1), is_lost)
        after = _past_the_run(range(ours[-1], min(ours[-1] + longest, size)), is_lost)
        start = min(before, max(int(wanted[0]) - STACK_CONTEXT, 0))
        stop = max(after + 1, min(int(wanted[-1]) + 1 + STACK_CONTEXT, size))
        if (start < span.start or stop > span.stop) and stop - start <= longest:
            spare = max(span.stop - span.start - (stop - start), 0)  # goes back to where it was
            moved = slice(start, stop + spare) if start < span.start else slice(start - spare, stop)
            return (*window[:axis], moved, *window[axis + 1 :])
    return window


def _is_lost(damaged: Damaged, axis: int) -> np.ndarray:
    others = tuple(n for n in range(len(damaged.shape)) if n != axis)
    return np.asarray(damaged.unusable.all(axis=others) & damaged.gaps.any(axis=others))


def _past_the_run(planes: range, is_lost: Callable[[int], bool]) -> int:
    """Walk until enough measured planes have passed, and return the last."""
    measured = 0
    for at in planes:
        measured += not is_lost(at)
        if measured == STACK_CONTEXT:
            break
    return at


def bridged_planes(tiling: Tiling, seen: Damaged) -> np.ndarray:
    """Find the lost planes that have measured ones on both sides, and so need no wider view."""
    found = np.zeros((1,) * len(seen.shape), bool)
    for axis in range(len(seen.shape)) if tiling.plane else ():
        if axis not in (tiling.plane or ()):
            lost = _is_lost(seen, axis)
            inner = np.maximum.accumulate(~lost) & np.maximum.accumulate(~lost[::-1])[::-1]
            found = found | (lost & inner).reshape(
                [-1 if n == axis else 1 for n in range(found.ndim)]
            )
    return found


def only_near(tiling: Tiling, damaged: Damaged, kept: Region) -> Damaged:
    """Spare the solver the gaps far out in a wide halo, whose values nobody would keep."""
    near = padded(kept, tiling.margins, damaged.shape)
    wanted = np.zeros(damaged.shape, bool)
    wanted[near] = damaged.gaps[near]
    return damaged.only(wanted)
