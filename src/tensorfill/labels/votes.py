"""Non-local weighted voting by the voxels of a drawn slice, after Coupé et al. 2011."""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import loop, reads, writes

_DESCRIPTORS, _POINTS = reads(np.float32, 4), reads(np.int64, 2, contiguous=False)


@loop(
    *(_DESCRIPTORS, _DESCRIPTORS, reads(np.float32, 3), _POINTS, _POINTS),
    *(reads(np.int64, 1), int, writes(np.float32, 2)),
    fastmath=True,
    allocates=False,
)
def vote(
    descriptors: np.ndarray,
    drawn: np.ndarray,
    sdf: np.ndarray,
    points: np.ndarray,
    places: np.ndarray,
    reach: np.ndarray,
    stride: int,
    out: np.ndarray,
) -> None:
    """Sum the votes from a window around each point's place on the drawn slice.

    The columns of `out` are the weight, the weighted side and the weighted sdf of a strict vote,
    and then the weight and the weighted side of a lenient one.
    """
    one = np.float32(1)
    for n in range(len(points)):
        z, y, x = points[n, 0], points[n, 1], points[n, 2]
        for k in range(-reach[0], reach[0] + 1):
            zz = min(max(places[n, 0] + k * stride, 0), sdf.shape[0] - 1)
            for j in range(-reach[1], reach[1] + 1):
                yy = min(max(places[n, 1] + j * stride, 0), sdf.shape[1] - 1)
                for i in range(-reach[2], reach[2] + 1):
                    xx = min(max(places[n, 2] + i * stride, 0), sdf.shape[2] - 1)
                    unlike = np.float32(0.004) * np.float32(k * k + j * j + i * i)
                    for c in range(descriptors.shape[3]):
                        unlike += (descriptors[z, y, x, c] - drawn[zz, yy, xx, c]) ** 2
                    lenient = one / (one + np.float32(2) * unlike) ** 2
                    strict = one / (one + np.float32(4) * unlike) ** 4
                    there = sdf[zz, yy, xx]
                    side = one if there > 0 else -one
                    out[n, 0] += strict
                    out[n, 1] += strict * side
                    out[n, 2] += strict * min(max(there, np.float32(-4)), np.float32(4))
                    out[n, 3] += lenient
                    out[n, 4] += lenient * side
