"""Features of how hard a gap is: how far, dense and busy the measured pixels of its plane are."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from tensorfill import compiled, motion
from tensorfill.compiled import loop, reads, writes
from tensorfill.solvers.local.planes import plates
from tensorfill.solvers.local.planes.stack import FEATURE, GapRegion, PlaneStack, Proposals

_FAR = 60  # pixels; any further from a measured one is no different


def surroundings(stack: PlaneStack) -> Generator[float, None, Proposals]:
    """Return the features at a stack's places."""
    while not compiled.ready(__name__, *plates.LOOPS, timeout=0.1):  # The first run compiles them.
        yield 0.0
    return (yield from stack.collect(lambda region: _around(stack, region)))


def _around(stack: PlaneStack, region: GapRegion) -> Proposals:
    if stack.lost[region.index]:
        return {}
    image = stack.image(region.index, region.box)
    missing, distance = np.isnan(image), np.empty(image.shape, np.float32)
    _distances(missing, distance)
    soft = motion.blurred(image)
    detail = np.stack([np.square(image - soft), np.square(soft - motion.blurred(soft, 2))])
    detail = np.nansum(detail, axis=1) / np.maximum((~missing).sum(axis=0, dtype=np.float32), 1e-9)
    detail[:, missing.all(axis=0)] = np.nan
    fine, coarse = motion.spread(motion.blurred(detail))[:, None]
    measured = motion.blurred((~missing).mean(axis=0, keepdims=True, dtype=np.float32))
    features = {"distance": distance, "grain": fine, "texture": coarse, "measured": measured + 0.03}
    return {FEATURE + name: sign for name, sign in features.items()}


@loop(reads(np.bool_, 3), writes(np.float32, 3), allocates=False)
def _distances(missing: np.ndarray, out: np.ndarray) -> None:
    """Find each pixel's distance from a measured one, in straight and diagonal steps."""
    height, width = missing.shape[1:]
    out[:] = _FAR
    for channel in range(len(missing)):
        for step in (1, -1):
            for turn in range(height):
                row = turn if step > 0 else height - 1 - turn
                own, last = out[channel, row], out[channel, min(max(row - step, 0), height - 1)]
                near = np.float32(_FAR)
                for count in range(width):
                    column = count if step > 0 else width - 1 - count
                    if missing[channel, row, column]:
                        corner = min(last[max(column - 1, 0)], last[min(column + 1, width - 1)])
                        near = min(near + 1, own[column], last[column] + 1, corner + 1.4)
                    else:
                        near = np.float32(0)
                    own[column] = near
