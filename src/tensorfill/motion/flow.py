"""Find the flow from one plane to another, from coarse to fine."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.fft

from tensorfill.motion import planes, refinement, spreading

# For `compiled.ready`.
LOOPS = tuple(
    f"{__package__}.{name}" for name in ("planes", "spreading", "search", "refinement", "meeting")
)
_SMALLEST = 14  # pixels on the shorter side of the coarsest level
_DRIFT_SIDE = 160  # the drift is found at the first level that is no larger than this


class Pyramid:
    """A plane, and copies of half, a quarter and so on of its size.

    Scale two planes alike beforehand, to a deviation near 1.
    """

    def __init__(self, plane: np.ndarray) -> None:
        self.levels = [np.ascontiguousarray(plane, np.float32)]
        while min(self.levels[-1].shape) >= 2 * _SMALLEST:
            self.levels.append(planes.halved(self.levels[-1]))
        fitting = (n for n, level in enumerate(self.levels) if level.size <= _DRIFT_SIDE**2)
        self.drift_level = next(fitting, len(self.levels) - 1)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """Of the plane's detail, which is 0 where it is not known, and padded against wrapping."""
        level = self.levels[self.drift_level]
        detail = np.nan_to_num(level - planes.blurred(planes.blurred(level), 2))
        return scipy.fft.rfft2(
            detail, [2 * scipy.fft.next_fast_len(2 * n // 3) for n in level.shape]
        )


def drifting(first: Pyramid, second: Pyramid) -> np.ndarray:
    """Return the shift of the whole plane, by cross-correlation, as a flow at the last level."""
    product = first.spectrum.conj() * second.spectrum
    match = scipy.fft.irfft2(product / (np.sqrt(np.abs(product)) + 1e-9))
    peak, sides = np.array(np.unravel_index(match.argmax(), match.shape)), np.array(match.shape)
    shift, flow = (
        (peak + sides // 2) % sides - sides // 2,
        np.empty((2, *first.levels[-1].shape), np.float32),
    )
    flow[:] = shift[:, None, None] * 2.0 ** (first.drift_level + 1 - len(first.levels))
    return flow


def enlarged(
    flow: np.ndarray, levels: int, shape: tuple[int, ...], corner: tuple[int, int] = (0, 0)
) -> np.ndarray:
    """Restate a flow so many levels finer, within the box of this shape and corner."""
    out = np.empty((2, *shape), np.float32)
    planes.enlarge(flow, 2**levels, *corner, 2.0**levels, out)
    return out


def chained(path: np.ndarray | None, step: np.ndarray) -> np.ndarray:
    """Return the flow that follows a path, if there is one, and then takes a further step."""
    return step if path is None else path + spreading.spread(planes.warp(step, path, cubic=False))


def find_flow(
    first: Pyramid,
    second: Pyramid,
    finest: int = 0,
    start: np.ndarray | None = None,
    stride: int = 4,
) -> np.ndarray:
    """Return where each pixel of the first plane lies in the second, also across their gaps.

    Parameters
    ----------
    finest
        The level at which to stop. The flow has that level's size and unit: see `enlarged`.
    start
        A flow at some level, to go on from. By default it starts from the whole plane's drift.
    stride
        The distance between matched blocks. Less is slower, and keeps the motion's edges better.
    """
    shapes = [level.shape for level in first.levels]
    flow = drifting(first, second) if start is None else start.copy()
    for level in range(shapes.index(flow.shape[1:]), min(finest, len(shapes) - 1) - 1, -1):
        if flow.shape[1:] != shapes[level]:
            flow = enlarged(flow, 1, shapes[level])
        flow = _improved(first.levels[level], second.levels[level], flow, stride)
    return flow


def _improved(first: np.ndarray, second: np.ndarray, flow: np.ndarray, stride: int) -> np.ndarray:
    from tensorfill.motion import search  # It imports numba.

    if min(first.shape) < search.SIDE:
        return flow
    matched = search.match_blocks(first, second, flow, stride)
    if not matched.any():
        return flow
    if not matched.all():
        flow = spreading.spread(flow, matched)
    refinement.refine(first, planes.warp(second, flow, cubic=False), flow)
    return flow


def agreement(there: np.ndarray, back: np.ndarray) -> float:
    """Return the share of pixels that two opposite flows bring home, to within a pixel.

    Any two planes can be bent to look alike, but only real motion is found alike from both ends.
    """
    strays = np.hypot(*(there + planes.warp(back, there, cubic=False)))
    return np.count_nonzero(strays < 1) / max(
        np.count_nonzero(np.isfinite(strays)), strays.size / 4
    )
