"""Find a detector's bad columns and rows, which are in every plane.

Over several planes the scene and the noise even out, so a far fainter line is certain than in one.
"""

from __future__ import annotations

import numpy as np

from tensorfill.defects.robust import largest_runs, median, quantile, running_quantile

_FEWEST_PLANES = 3
_SHORTEST = 32
_WORTH = 1.2  # times the error of filling the line from its neighbours: a smaller fault is kept
_REACH = 8
_NEAR_THE_END = 4  # pixels


def find_bad_columns(planes: np.ndarray, step: float, strictness: float) -> np.ndarray:
    """Return one plane's mask of the lines, one or two wide, that stand out in all these planes.

    A line is bad all along, or from one pixel to the border, as below a trap in a CCD.
    """
    if len(planes) < _FEWEST_PLANES or min(planes.shape[1:]) < 2 * _REACH:
        return np.zeros(planes.shape[1:], bool)
    return (
        _bad_rows(planes, step, strictness) | _bad_rows(planes.swapaxes(1, 2), step, strictness).T
    )


def _bad_rows(planes: np.ndarray, step: float, strictness: float) -> np.ndarray:
    height, width = planes.shape[1:]
    found = np.zeros((height, width), bool)
    if width < _SHORTEST:
        return found
    errors = [np.abs(np.diff(plane, 2, axis=0)) / 2 for plane in planes[:: -(-len(planes) // 4)]]
    error = np.pad(quantile(np.concatenate(errors, axis=1), 0.68), 1, "edge")
    least = _WORTH * strictness * np.fmax(running_quantile(error, 0.5, _REACH), step)
    known = planes == planes
    with np.errstate(invalid="ignore"):
        mean = np.where(known, planes, 0).sum(0) / known.sum(0, dtype=np.float32)
    padded = np.pad(mean, [(2, 2), (0, 0)], constant_values=np.nan)
    for lines in (1, 2):
        for sign in (1, -1):
            far, near, *own, after, beyond = (
                sign * padded[n : n + height - lines + 1] for n in range(lines + 4)
            )
            excess = np.min(own, 0) - np.maximum(near, after)
            rise = np.min(own, 0) - (near + after) / 2
            shoulder = (near + after - far - beyond) / 2
            # Where all is flat or masked, a wrong gain does not show.
            votes = np.where(excess > 0, 1.0, np.where(excess < 0, -3.0, 0.0))
            start, stop, gain = largest_runs(votes)
            for row in np.flatnonzero((gain >= _SHORTEST) | _is_sure(excess)).tolist():
                run = slice(start[row], stop[row])
                span = _extent(excess[row], rise[row], run, least[row])
                if span and _is_sharp(rise[row, span], shoulder[row, span]):
                    rows = slice(row, row + lines)
                    if lines == 1 or not found[rows].any():
                        found[rows, span] = _is_in_all(
                            planes[:, row - 1 : row + lines + 1, span], sign
                        )
    return found


def _is_sure(excess: np.ndarray) -> np.ndarray:
    """By chance, a third of the pixels lie above both neighbours."""
    above, count = (excess > 0).sum(-1), (np.abs(excess) > 0).sum(-1)
    return (count >= _SHORTEST) & (above > 0.65 * count + np.sqrt(count))


def _extent(excess: np.ndarray, rise: np.ndarray, run: slice, least: float) -> slice | None:
    before, after = excess[: run.start], excess[run.stop :]
    rest = np.concatenate([before, after])
    ends = [np.sum(np.abs(side) > 0) <= _NEAR_THE_END for side in (before, after)]
    is_plain = any(ends) and quantile(rise[run], 0.1) > 2 * least
    # A short line of the scene, such as the foot of a door, parts things that differ.
    is_plain = is_plain and median(excess[run]) > 0.75 * median(rise[run])
    # The rest is sound only if it shows no trace of the fault.
    if is_plain and np.sum(rest > 0) < 0.5 * np.sum(np.abs(rest) > 0):
        return slice(0 if ends[0] else run.start, None if ends[1] else run.stop)
    return slice(None) if _is_sure(excess) and quantile(rise, 0.7) > least else None


def _is_sharp(rise: np.ndarray, shoulder: np.ndarray) -> bool:
    """A line of the scene came through the optics, and so has shoulders."""
    strong = rise >= median(rise)
    share = median(shoulder[strong]) / max(median(rise[strong]), 1e-30)
    return not (share > 0.15 or share < -0.4)  # Below that, its neighbours are the bad ones.


def _is_in_all(lines: np.ndarray, sign: int) -> bool:
    """A strong stripe in one plane shows in the mean too."""
    rises = sign * (lines[:, 1:-1].mean(1) - (lines[:, 0] + lines[:, -1]) / 2)
    each = quantile(rises, 0.7) + quantile(rises, 0.3)
    return bool(quantile(each, 0.2) > 0.2 * quantile(each, 0.8))
