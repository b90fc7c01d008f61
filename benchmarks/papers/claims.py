"""Zhang's and Romera-Paredes' claims to beat the trace norm, each on its own set-up."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.stats import ttest_rel
from trials import draw, fill_error, gaussian_tucker, print_table, uniform_tucker

import tensorfill

ROOM = {"tolerance": 1e-4, "max_iterations": 300}
# A column's name, its method and its options
ON_CUBES = [
    ("`halrtc`", "halrtc", {}),
    ("`hybrid`", "hybrid", {}),
    ("`hybrid`, `sharpness=100`", "hybrid", {"sharpness": 100}),
]
ON_FOUR_AXES = [(f"`{method}`", method, {}) for method in ("hybrid", "matrix", "square")]
# Each with the values of γ that the validation set chooses from
ON_NOISE = [
    ("trace norm (`admtr`)", "admtr", {}, (0, 0.1, 1, 10)),
    ("`envelope`, `radius=1`", "envelope", {"radius": 1}, (0, 3, 30, 300)),
    ("`envelope`", "envelope", {}, (0, 3, 30, 300)),
]
REPEATS = 10


def zhang() -> None:
    """Figure 1 of the paper: error against the share observed and against the rank."""
    cubes = [(2, 0.03), (2, 0.06), (2, 0.09), (2, 0.15), (8, 0.2), (12, 0.2)]
    for shape, cases, columns, draws in (
        ((50,) * 3, cubes, ON_CUBES, 3),
        ((30,) * 4, [(2, 0.05), (2, 0.12)], ON_FOUR_AXES, 1),
    ):
        header = ["×".join(map(str, shape)), *(name for name, _, _ in columns)]
        print_table(header, (zhang_row(shape, *case, columns, draws) for case in cases))


def zhang_row(shape: tuple, rank: int, observed: float, columns: list, draws: int) -> list[str]:
    trials = [draw(uniform_tucker, shape, rank, observed, seed) for seed in range(draws)]
    errors = (
        np.mean([fill_error(*trial, method, **ROOM, **options) for trial in trials])
        for _, method, options in columns
    )
    return [f"rank {rank}, {observed:.0%} observed", *(f"{error:.2g}" for error in errors)]


def romera_paredes() -> None:
    """Section 5.1 of the paper, and the same with three times as many entries to learn from."""
    header = ["observed", "noise variance", *(name for name, *_ in ON_NOISE)]
    cases = (0.1, 1e-3), (0.1, 1e-1), (0.3, 1e-3)
    print_table(header, (noise_row(*case) for case in cases))


def noise_row(observed: float, variance: float) -> list[str]:
    baseline, *rivals = np.array([list(held_out(observed, variance, s)) for s in range(REPEATS)]).T
    cells = (
        f"{rival.mean():.3f} (p = {ttest_rel(rival, baseline).pvalue:.1g})" for rival in rivals
    )
    return [f"{observed:.0%}", f"{variance:g}", f"{baseline.mean():.3f}", *cells]


def held_out(observed: float, variance: float, seed: int) -> Iterator[float]:
    """Each method's RMSE on half of the missing entries, with γ chosen on the other half."""
    truth, missing = draw(gaussian_tucker, (40, 20, 10), (12, 6, 3), observed, seed)
    noise = np.random.default_rng([seed, 1]).normal(0, variance**0.5, truth.shape)
    data = (truth - truth.mean()) / truth.std() + noise
    for _, method, options, gammas in ON_NOISE:
        scores = []
        for gamma in gammas:
            filled = tensorfill.complete(data, missing, method=method, gamma=gamma, **options).data
            squares = (filled - data)[missing] ** 2
            scores.append((squares[::2].mean(), squares[1::2].mean()))
        yield min(scores)[1] ** 0.5
