"""Fill from the planes nearby, moved along the motion between them."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from tensorfill import compiled, motion
from tensorfill.errors import InputError
from tensorfill.solvers.local import inpaint
from tensorfill.solvers.local.planes import bridging, carrying, plates
from tensorfill.solvers.local.planes.features import surroundings
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.local.planes.solving import Planar, finished, stack_of
from tensorfill.solvers.local.planes.stack import (
    FEATURE,
    LOST,
    SPAN,
    GapRegion,
    PlaneStack,
    Proposals,
)
from tensorfill.solvers.local.planes.tracks import Tracks
from tensorfill.solvers.loop import relayed
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import axis_name, flag, option

_PLATE_ERROR = 0.5
# What is proposed for a channel that is lost from a plane, from that channel of other planes.
_OWN = {
    name: f"own {name}" for name in ("carried", "cubic", "still cubic", "far", "soft", "softer")
}
_OWN |= {FEATURE + "misfit": FEATURE + "own misfit", SPAN: SPAN}


@dataclass(frozen=True)
class Options(Planar):
    axis: int | str | None = option(
        None, "The axis along which things move. By default, from the data.", axis_name
    )
    still: bool = option(False, "Take it that nothing moves.", flag)


def propose(stack: PlaneStack, axis: int, options: Options) -> Generator[float, None, Proposals]:
    """Return several proposals at the stack's places, and features of how well each fits."""
    while not compiled.ready(*motion.LOOPS, *plates.LOOPS, timeout=0.1):
        yield 0.0
    tracks = Tracks(stack)

    def in_region(region: GapRegion) -> Proposals:
        if stack.lost[region.index]:
            found = bridging.bridge(tracks, region, axis, not options.still)
            # Beyond the last measured plane, or where those beside it have gaps too.
            if not found or np.isnan(found["still"]).any():
                nearest = carrying.still(tracks, region, axis)["still"]
                found["still"] = np.where(
                    np.isnan(found.get("still", np.nan)), nearest, found.get("still", 0)
                )
            return found
        found = carrying.still(tracks, region, axis)
        lost = stack.measured[region.index] < LOST
        if lost.any():  # The other channels may move in another way, or show other things.
            own = bridging.bridge(tracks.of(lost), region, axis, not options.still)
            found |= {new: own[name] for name, new in _OWN.items() if name in own}
        if options.still:
            return found
        missing = stack.view(stack.problem.missing, region.index, region.box)
        guides = np.asarray(~missing[:, region.wanted.any(axis=0)].any(axis=1))
        return found | carrying.moving(tracks.of(guides if guides.any() else ~lost), region, axis)

    return (yield from stack.collect(in_region))


def solve(problem: Problem, options: Options) -> Iterates:
    """Warp the planes on either side onto each gap, along the optical flow, and average them.

    The flow leaves missing pixels out, is completed smoothly across gaps, and is chained from plane
    to plane until a pixel comes into view. A warped plane is shifted in brightness to meet the
    gap's rim, and counts by how well it fits there; where none fits better than the plane's own
    texture, a thin plate spans the gap. Channels share one motion, and planes that show different
    things have none. It does not iterate, so the limits apply to the plate alone.
    """
    axis = None if options.axis is None else problem.axis("axis", options.axis)
    if axis is not None and problem.data.ndim < 3:
        raise InputError("axis leaves no image plane: the data have only two axes longer than 1.")
    stack = stack_of(problem, options, axis)
    if axis is None:
        letters = problem.axes or "?" * problem.data.ndim
        others = [a for a in range(problem.data.ndim) if a not in stack.roles.plane]
        axis = max(
            stack.roles.series or others,
            key=lambda a: (
                not problem.wanted.all(a).any(),
                letters[a] == "T",
                problem.data.shape[a],
            ),
            default=None,
        )
        stack = PlaneStack(problem, find_roles(problem, stack.roles.plane, axis))
    yield from finished(stack, _blended(stack, axis, options))


def _blended(
    stack: PlaneStack, axis: int | None, options: Options
) -> Generator[float, None, np.ndarray]:
    found = (
        {}
        if axis is None
        else (yield from relayed(propose(stack, axis, options), lambda s: 0.8 * s))
    )
    flat = inpaint.Options(options.tolerance, options.max_iterations)
    found |= yield from relayed(inpaint.propose(stack, flat), lambda share: 0.8 + 0.2 * share)
    absent = np.full(len(stack.places), np.nan, np.float32)
    values = _mean([found.get(name, absent) for name in ("carried", "met")])
    values = np.where(np.isnan(values), found.get("still", absent), values)
    misfit = found.get(FEATURE + ("still misfit" if options.still else "misfit"), absent)
    plate = _mean([found.get(name, absent) for name in ("plate", "soft plate")])
    plate = np.where(np.isnan(plate), found.get("membrane", absent), plate)
    # The plate errs more the busier the rim and the further from it; the planes, by their misfit.
    features = yield from relayed(surroundings(stack), lambda _: 1.0)
    texture, distance = (features.get(FEATURE + name, absent) for name in ("texture", "distance"))
    plate_error = _PLATE_ERROR * texture * np.minimum(distance, 8) ** 2
    trust = np.nan_to_num(plate_error / (plate_error + misfit + 1e-12), nan=1.0)
    return np.where(np.isnan(values), plate, values + (1 - trust) * np.nan_to_num(plate - values))


def _mean(proposals: list[np.ndarray]) -> np.ndarray:
    counts = np.isfinite(proposals).sum(axis=0, dtype=np.float32)
    return np.nansum(proposals, axis=0) / np.where(counts, counts, np.nan)


METHOD = Method(
    "flow",
    "Follows the motion between planes, and fills each gap from where its content went.",
    Options,
    solve,
    "Kroeger, Timofte, Dai and Van Gool, Fast Optical Flow using Dense Inverse Search, ECCV 2016;"
    " Xu, Siyao, Sun, Yin and Yang, Quadratic Video Interpolation, NeurIPS 2019",
    uses_neighbours=True,
    local=True,
    planar=True,
    footprint=12,
)
