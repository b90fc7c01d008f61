"""The tools under test. The others are told the image plane, and the truth picks their setting.

Each yields one fill for each of its settings, and none if it cannot take the case.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import cv2
import numpy as np
import tensorly
from cases import Case
from skimage.restoration import inpaint_biharmonic

import tensorfill
from tensorfill.samples import interpolated

Fills = Iterator[np.ndarray]


def ours(case: Case) -> Fills:
    yield tensorfill.complete(case.damaged, case.missing).data


def linear(case: Case) -> Fills:
    for axis, length in enumerate(case.truth.shape):
        if length > 3:
            yield interpolated(case.damaged, case.missing, axis)


def _by_planes(case: Case, fill: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Fills:
    if not case.missing.all(axis=(1, 2)).any():
        pairs = zip(case.damaged, case.missing, strict=True)
        yield np.stack([fill(plane, gaps) if gaps.any() else plane for plane, gaps in pairs])


def biharmonic(case: Case) -> Fills:
    return _by_planes(case, inpaint_biharmonic)


def opencv(case: Case) -> Fills:
    for rule in (cv2.INPAINT_NS, cv2.INPAINT_TELEA):
        # OpenCV's rules assume a range of 255, even for floats.
        yield from _by_planes(
            case, lambda plane, gaps, r=rule: cv2.inpaint(255 * plane, gaps.view("u1"), 3, r) / 255
        )


def cp(case: Case) -> Fills:
    start = np.where(case.missing, case.truth[~case.missing].mean(), case.truth).squeeze()
    observed = 1.0 - case.missing.squeeze()
    for rank in (10, 40):
        model = tensorly.decomposition.parafac(
            start.astype(float), rank, mask=observed, init="random", random_state=0
        )
        yield tensorly.cp_to_tensor(model).reshape(case.truth.shape)


TOOLS: dict[str, Callable[[Case], Fills]] = {
    "tensorfill": ours,
    "linear": linear,
    "scikit-image": biharmonic,
    "OpenCV": opencv,
    "TensorLy": cp,
}
