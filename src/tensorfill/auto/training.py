"""Train a judge for each kind of gap on the lessons of that kind."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from tensorfill.auto import doubt, network
from tensorfill.auto.evidence import BLEND, Evidence
from tensorfill.auto.judge import KINDS, Judge, kind_of
from tensorfill.auto.lessons import Lessons
from tensorfill.auto.weights import hedged_weights
from tensorfill.solvers.local.planes.film import JUMP, SIGN
from tensorfill.solvers.loop import relayed
from tensorfill.threads import parallel_map

FEWEST = 30  # lessons that teach anything
_ROWS = 20_000  # lessons that are trained on
_STEPS = 180
_GAP = 64  # pixels across the squares that count as one gap each
_CALM = 0.04  # a square with less than this share of the usual squared error gains no more say
_LUCK = 4.0  # the most by which a squared error is put down to chance
_LEAST_WEIGHT = 0.01  # keeps every proposal within the network's reach


def train(
    evidence: Evidence, lessons: Lessons, effort: float, rng: np.random.Generator
) -> Generator[float, None, dict[str, Judge]]:
    """Return the judges by kind. A kind with too few lessons has none."""
    film, judges = lessons.film, dict[str, Judge]()
    for kind in KINDS:
        own = [n for n, spot in enumerate(film.spots) if kind_of(film, spot) == kind]
        rows = np.r_[(slice(0), *(film.parts[number] for number in own))]
        given = [name for name, found in evidence.found.items() if np.isfinite(found[rows]).any()]
        if len(rows) >= FEWEST and not all(name.startswith(SIGN) for name in given):
            training = _train(evidence, lessons, own, given, effort, rng)
            judges[kind] = yield from relayed(training, lambda _: len(judges) / len(KINDS))
    return judges


def _train(
    evidence: Evidence,
    lessons: Lessons,
    spots: list[int],
    given: list[str],
    effort: float,
    rng: np.random.Generator,
) -> Generator[float, None, Judge]:
    film = lessons.film
    names = tuple(name for name in given if not name.startswith(SIGN))
    signs = tuple(name for name in given if name.startswith(SIGN))
    rows = np.r_[tuple(film.parts[number] for number in spots)]
    errors = evidence.table(names, rows) - lessons.truth[rows, None].astype(np.float32)
    picked, importance = _sample(errors, lessons.weights[rows], effort * _ROWS, rng)
    errors, folds = errors[picked], lessons.folds[rows[picked]]
    # A blend of blends gains nothing from weights that vary, and risks more.
    varying, say = BLEND not in names, importance
    of_planes = kind_of(film, film.spots[spots[0]]) == "planes"
    if varying:
        side = max(film.shape) if of_planes else _GAP
        say = _tempered(errors, importance, lessons.squares(side)[rows[picked]])
    plain = (hedged_weights(errors, say, folds, rng) + _LEAST_WEIGHT).astype(np.float32)
    yield 0.0
    readings = parallel_map(
        lambda n: evidence.read(names, signs, plain, film.spots[n], film.parts[n]), spots
    )
    inputs = np.concatenate([reading.inputs for reading in readings])[picked]
    prior = np.concatenate([reading.prior for reading in readings])[picked]
    errors = np.nan_to_num(errors)
    steps = int(effort * _STEPS) * varying
    net, unseen = yield from network.train(inputs, prior, errors, say, folds, steps, rng)
    if of_planes:  # A whole plane errs alike, so a few of them can teach a rule that is none.
        net, unseen = network.discounted(net, unseen, prior, errors, say, folds)
    judge = Judge(names, signs, plain, net, doubt.untaught(0))
    clues = np.concatenate(parallel_map(lambda reading: judge.decide(reading)[2], readings))
    # The errors are those of networks that have not seen these lessons, or they would flatter.
    squares = np.einsum("ij,ij->i", unseen, errors) ** 2
    if not varying and lessons.is_part:
        # The first judge saw more lessons, and so can tell whether these few were lucky ones.
        foreseen = importance @ evidence.found[SIGN + BLEND][rows[picked]]
        met = importance @ np.square(errors[:, names.index(BLEND)])
        squares *= np.clip(foreseen / (met + 1e-30), 1 / _LUCK, _LUCK)
    # Where a few folds hold most of the error, worse ones have likely gone unseen.
    shares = np.bincount(folds, importance * squares) / (importance @ squares + 1e-30)
    squares *= 1 + 0.7 * np.sum((shares - np.bincount(folds, importance) / importance.sum()) ** 2)
    jumps = [n for n, sign in enumerate(signs, doubt.OWN_CLUES) if sign.startswith(JUMP)]
    return replace(judge, doubt=doubt.fit(clues[picked], squares, importance, jumps))


def _tempered(errors: np.ndarray, importance: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Give each square about the same say, or the few gaps that err most would decide alone."""
    known, ones = np.isfinite(errors), np.ones(errors.shape[1], np.float32)
    own = importance * (np.square(np.where(known, errors, 0)) @ ones / np.maximum(known @ ones, 1))
    levels = np.bincount(squares, own) / (np.bincount(squares, importance) + 1e-30)
    say = importance / (levels[squares] + _CALM * own.sum() / importance.sum() + 1e-30)
    return (say / say.mean()).astype(np.float32)


def _sample(
    errors: np.ndarray, weights: np.ndarray, count: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pick lessons, more often where the proposals err, and return what each then counts for."""
    known, ones = np.isfinite(errors), np.ones(errors.shape[1], np.float32)
    squares = np.square(np.where(known, errors, 0)) @ ones / np.maximum(known @ ones, 1)
    odds = weights * np.sqrt(squares + 0.05 * (weights @ squares) / weights.sum() + 1e-30)
    for _ in range(3):
        odds = np.minimum(odds * (count / odds.sum()), 1)
    picked = np.flatnonzero(rng.random(len(odds)) < odds)
    importance = weights[picked] / odds[picked]
    return picked, (importance / importance.mean()).astype(np.float32)
