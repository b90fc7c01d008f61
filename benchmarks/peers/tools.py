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


def quick(case: Case) -> Fills:
    yield tensorfill.complete(case.damaged, case.missing, effort="quick").data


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


def optical_flow(case: Case) -> Fills:
    """OpenCV's DIS flow from each side of a damaged plane to the other, followed partway."""
    if len(case.truth) <= 3 or min(case.truth.shape[1:]) < 64:
        return
    rough = interpolated(case.damaged, case.missing, 0)
    for plane in rough if (never := case.missing.all(axis=0)).any() else ():
        plane[:] = cv2.inpaint(255 * plane, never.view("u1"), 3, cv2.INPAINT_NS) / 255
    grey = np.uint8(np.clip(255 * rough, 0, 255))
    grid = np.indices(rough.shape[1:], np.float32)[::-1].transpose(1, 2, 0)
    kept = np.flatnonzero(~case.missing.all(axis=(1, 2)))
    for finest in (2, 0):
        finder, filled = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), rough.copy()
        finder.setFinestScale(finest)
        for at in np.flatnonzero(case.missing.any(axis=(1, 2))):
            if kept[0] < at < kept[-1]:
                ends, filled[at] = (kept[kept < at][-1], kept[kept > at][0]), 0
                for start, end in (ends, ends[::-1]):
                    share = float((at - start) / (end - start))
                    places = grid - share * finder.calc(grey[start], grey[end], None)
                    moved = cv2.remap(
                        rough[start], places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
                    )
                    filled[at] += (1 - share) * moved
        yield filled


def cp(case: Case) -> Fills:
    if case.is_full_size:  # It takes minutes there, and cannot follow motion.
        return
    start = np.where(case.missing, case.truth[~case.missing].mean(), case.truth).squeeze()
    observed = 1.0 - case.missing.squeeze()
    for rank in (10, 40):
        model = tensorly.decomposition.parafac(
            start.astype(float), rank, mask=observed, init="random", random_state=0
        )
        yield tensorly.cp_to_tensor(model).reshape(case.truth.shape)


TOOLS: dict[str, Callable[[Case], Fills]] = {
    "tensorfill": ours,
    "tensorfill, quick": quick,
    "optical flow": optical_flow,
    "linear": linear,
    "scikit-image": biharmonic,
    "OpenCV": opencv,
    "TensorLy": cp,
}
