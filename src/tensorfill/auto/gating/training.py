"""Train a gate for each kind of gap on the held-out entries of that kind."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from tensorfill.auto.gating import network, variance
from tensorfill.auto.gating.features import BLEND, GateInput
from tensorfill.auto.gating.gate import KINDS, Gate, kind_of
from tensorfill.auto.gating.weights import hedged_weights, mean_squares, tempered_weights
from tensorfill.auto.settings import FEWEST_SAMPLES
from tensorfill.auto.validation import ValidationSet
from tensorfill.solvers.local.planes.stack import FEATURE, JUMP
from tensorfill.solvers.loop import relayed
from tensorfill.threads import parallel_map

_ROWS = 20_000  # samples that are trained on
_STEPS = 180
_UNSEEN = 0.7  # the share added to the variance if one fold holds all of the error
_LUCK = 4.0  # the most by which a squared error is put down to chance
_LEAST_WEIGHT = 0.01  # keeps every proposal within the network's reach


def train(
    given: GateInput, validation: ValidationSet, effort: float, rng: np.random.Generator
) -> Generator[float, None, dict[str, Gate]]:
    """Return the gates by kind. A kind with too few samples has none."""
    stack, gates = validation.stack, dict[str, Gate]()
    for kind in KINDS:
        own = [n for n, region in enumerate(stack.regions) if kind_of(stack, region) == kind]
        rows = np.r_[(slice(0), *(stack.parts[number] for number in own))]
        made = [name for name, found in given.found.items() if np.isfinite(found[rows]).any()]
        if len(rows) >= FEWEST_SAMPLES and not all(name.startswith(FEATURE) for name in made):
            training = _train(given, validation, own, made, effort, rng)
            gates[kind] = yield from relayed(training, lambda _: len(gates) / len(KINDS))
    return gates


def _train(
    given: GateInput,
    validation: ValidationSet,
    regions: list[int],
    made: list[str],
    effort: float,
    rng: np.random.Generator,
) -> Generator[float, None, Gate]:
    stack = validation.stack
    names = tuple(name for name in made if not name.startswith(FEATURE))
    features = tuple(name for name in made if name.startswith(FEATURE))
    rows = np.r_[tuple(stack.parts[number] for number in regions)]
    errors = given.table(names, rows) - validation.truth[rows, None].astype(np.float32)
    picked, importance = _sample(errors, validation.weights[rows], effort * _ROWS, rng)
    errors, folds = errors[picked], validation.folds[rows[picked]]
    later, tempered = BLEND in names, importance
    of_planes = 2 * sum(stack.is_whole(stack.regions[n]) for n in regions) > len(regions)
    # On whole planes a blend of blends gains nothing from weights that vary, and risks more.
    if varying := not (later and of_planes):
        squares = validation.squares(of_planes)[rows[picked]]
        tempered = tempered_weights(errors, importance, squares)
    least = np.array([given.least_weights.get(name, 0) for name in names])
    stacked = np.maximum(hedged_weights(errors, tempered, folds, rng), least)
    prior_weights = (stacked + _LEAST_WEIGHT).astype(np.float32)
    yield 0.0
    tables = parallel_map(
        lambda n: given.read(names, features, prior_weights, stack.regions[n], stack.parts[n]),
        regions,
    )
    inputs = np.concatenate([table.inputs for table in tables])[picked]
    prior = np.concatenate([table.prior for table in tables])[picked]
    errors = np.nan_to_num(errors)
    steps = int(effort * _STEPS) * varying
    net, unseen = yield from network.train(inputs, prior, errors, tempered, folds, steps, rng)
    if of_planes:  # A whole plane errs alike, so a few of them can teach a rule that is none.
        net, unseen = network.discounted(net, unseen, prior, errors, tempered, folds)
    gate = Gate(names, features, prior_weights, net, variance.untrained(0))
    # The errors are those of networks that have not seen these samples, or they would flatter.
    squares = np.einsum("ij,ij->i", unseen, errors) ** 2
    if later and validation.is_subset:
        # The first gate saw more samples, and so can tell whether these few were lucky ones.
        foreseen = importance @ given.found[FEATURE + BLEND][rows[picked]]
        met = importance @ np.square(errors[:, names.index(BLEND)]) + 1e-30
        if of_planes:  # So few planes can tell no more than by how much the error has fallen.
            model = variance.inherited(features, FEATURE + BLEND, importance @ squares / met)
            return replace(gate, variance_model=model)
        squares *= np.clip(foreseen / met, 1 / _LUCK, _LUCK)
    else:  # Where a few folds hold most of the error, worse ones have likely gone unseen.
        shares = np.bincount(folds, importance * squares) / (importance @ squares + 1e-30)
        even = np.bincount(folds, importance) / importance.sum()
        squares *= 1 + _UNSEEN * np.sum((shares - even) ** 2)
    found = np.concatenate(parallel_map(lambda table: gate.decide(table)[2], tables))
    jumps = [n for n, name in enumerate(features, variance.OWN_FEATURES) if name.startswith(JUMP)]
    model = variance.fit(found[picked], squares, importance, jumps, of_planes)
    return replace(gate, variance_model=model)


def _sample(
    errors: np.ndarray, weights: np.ndarray, count: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pick samples, more often where the proposals err, and return what each then counts for."""
    squares = mean_squares(errors)
    odds = weights * np.sqrt(squares + 0.05 * (weights @ squares) / weights.sum() + 1e-30)
    for _ in range(3):
        odds = np.minimum(odds * (count / odds.sum()), 1)
    picked = np.flatnonzero(rng.random(len(odds)) < odds)
    importance = weights[picked] / odds[picked]
    return picked, (importance / importance.mean()).astype(np.float32)
