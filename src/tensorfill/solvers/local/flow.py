"""Fill from the planes nearby, moved along the motion between them."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from tensorfill import compiled, motion
from tensorfill.errors import InputError
from tensorfill.solvers.local import inpaint
from tensorfill.solvers.local.planes import bridging, carrying, plates
from tensorfill.solvers.local.planes.film import SIGN, Film, Proposals, Spot
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.local.planes.signs import surroundings
from tensorfill.solvers.local.planes.solving import Planar, film_of, finished
from tensorfill.solvers.local.planes.tracks import Tracks
from tensorfill.solvers.loop import relayed
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import axis_name, flag, option

_PLATE_ERROR = 0.5


@dataclass(frozen=True)
class Options(Planar):
    axis: int | str | None = option(
        None, "The axis along which things move. By default, from the data.", axis_name
    )
    still: bool = option(False, "Take it that nothing moves.", flag)


def propose(film: Film, axis: int, options: Options) -> Generator[float, None, Proposals]:
    """Return several guesses at the film's places, and signs of how well each fits."""
    while not compiled.ready(*motion.LOOPS, *plates.LOOPS, timeout=0.1):
        yield 0.0
    tracks = Tracks(film)

    def in_spot(spot: Spot) -> Proposals:
        if film.lost[spot.index]:
            found = bridging.bridge(tracks, spot, axis, not options.still)
            # Beyond the last measured plane, or where those beside it have gaps too.
            if not found or np.isnan(found["still"]).any():
                nearest = carrying.still(tracks, spot, axis)["still"]
                found["still"] = np.where(
                    np.isnan(found.get("still", np.nan)), nearest, found.get("still", 0)
                )
            return found
        found = carrying.still(tracks, spot, axis)
        return found if options.still else found | carrying.moving(tracks, spot, axis)

    return (yield from film.collect(in_spot))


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
    film = film_of(problem, options, axis)
    if axis is None:
        letters = problem.axes or "?" * problem.data.ndim
        others = [a for a in range(problem.data.ndim) if a not in film.roles.plane]
        axis = max(
            film.roles.series or others,
            key=lambda a: (
                not problem.wanted.all(a).any(),
                letters[a] == "T",
                problem.data.shape[a],
            ),
            default=None,
        )
        film = Film(problem, find_roles(problem, film.roles.plane, axis))
    yield from finished(film, _blended(film, axis, options))


def _blended(film: Film, axis: int | None, options: Options) -> Generator[float, None, np.ndarray]:
    found = (
        {}
        if axis is None
        else (yield from relayed(propose(film, axis, options), lambda s: 0.8 * s))
    )
    flat = inpaint.Options(options.tolerance, options.max_iterations)
    found |= yield from relayed(inpaint.propose(film, flat), lambda share: 0.8 + 0.2 * share)
    absent = np.full(len(film.places), np.nan, np.float32)
    values = _mean([found.get(name, absent) for name in ("carried", "met")])
    values = np.where(np.isnan(values), found.get("still", absent), values)
    misfit = found.get(SIGN + ("still misfit" if options.still else "misfit"), absent)
    plate = _mean([found.get(name, absent) for name in ("plate", "soft plate")])
    plate = np.where(np.isnan(plate), found.get("membrane", absent), plate)
    # The plate errs more the busier the rim and the further from it; the planes, by their misfit.
    signs = yield from relayed(surroundings(film), lambda _: 1.0)
    texture, distance = (signs.get(SIGN + name, absent) for name in ("texture", "distance"))
    doubt = _PLATE_ERROR * texture * np.minimum(distance, 8) ** 2
    trust = np.nan_to_num(doubt / (doubt + misfit + 1e-12), nan=1.0)
    return np.where(np.isnan(values), plate, values + (1 - trust) * np.nan_to_num(plate - values))


def _mean(proposals: list[np.ndarray]) -> np.ndarray:
    counts = np.isfinite(proposals).sum(axis=0, dtype=np.float32)
    return np.nansum(proposals, axis=0) / np.where(counts, counts, np.nan)


METHOD = Method(
    "flow",
    "Follows the motion between planes, and fills each gap from where its content went.",
    Options,
    solve,
    uses_neighbours=True,
    local=True,
    planar=True,
    footprint=12,
)
