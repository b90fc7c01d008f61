"""Put a solver's model in the user's units and axes."""

from __future__ import annotations

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.inputs.units import Units
from tensorfill.results import Model
from tensorfill.solvers.loop import Outcome
from tensorfill.threads import one_blas_thread


def model_of(outcome: Outcome, shape: Shape, kept: tuple[bool, ...], units: Units) -> Model | None:
    """`kept` says which of the user's axes the solver had."""
    if outcome.model is None:
        return None
    with one_blas_thread():
        fitted = outcome.model()
    # Single precision would lose the signal on a large offset, or overflow.
    is_plain = not units.offset and 1e-30 < units.scale < 1e30
    estimate = fitted.estimate * units.scale if is_plain else units.to_user(fitted.estimate)
    rank, factors = fitted.rank, None
    if fitted.by_axis and isinstance(rank, tuple):
        ranks = iter(rank)
        rank = tuple(next(ranks) if keep else 1 for keep in kept)
    if fitted.core is not None:
        core, is_cp = Units(units.scale).to_user(fitted.core), fitted.core.ndim == 1
        given, lone = iter(fitted.factors), np.ones((1, len(core) if is_cp else 1))
        matrices = [next(given).astype(core.dtype) if keep else lone.copy() for keep in kept]
        core = core if is_cp else core.reshape([matrix.shape[1] for matrix in matrices])
        if units.offset:  # one more term, which is constant
            core = np.pad(core, (0, 1))
            core.flat[-1] = units.offset
            matrices = [np.pad(m, [(0, 0), (0, 1)], constant_values=1) for m in matrices]
        factors = core, matrices
    return Model(estimate.reshape(shape), factors, rank, outcome.residuals)
