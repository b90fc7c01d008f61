"""The judge: it weighs the proposals at each gap, and says how wrong their blend will be."""

from __future__ import annotations

import base64
import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.auto import doubt
from tensorfill.auto.evidence import BLEND, Evidence, Reading, Verdict
from tensorfill.auto.network import Network
from tensorfill.solvers.local.neighbours import measured_spread
from tensorfill.solvers.local.planes.film import JUMP, SIGN, Film, Spot
from tensorfill.solvers.local.planes.solving import completed

KINDS = ("planes", "gaps")


def kind_of(film: Film, spot: Spot) -> str:
    """Lost planes and gaps within a plane have other experts, and so a judge each."""
    return "planes" if film.lost[spot.index] else "gaps"


@dataclass(frozen=True)
class Judge:
    """For one kind of gap.

    Attributes
    ----------
    names, signs
        The proposals that it weighs, and the signs that it reads.
    plain
        Each proposal's weight where nothing more is known.
    network
        Adjusts those weights, gap by gap.
    doubt
        The model of the error: see `doubt.variances`.
    """

    names: tuple[str, ...]
    signs: tuple[str, ...]
    plain: np.ndarray
    network: Network
    doubt: np.ndarray

    @classmethod
    def untaught(cls, names: Sequence[str], error: float) -> Judge:
        """For a kind of gap that had no lessons: equal weights, and a cautious, even error."""
        network = Network.idle(len(names) + 1, len(names))
        plain = np.ones(len(names), np.float32)
        return cls(tuple(names), (), plain, network, doubt.untaught(2 * error))

    def decide(self, reading: Reading) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a spot's values, their weights, and the clues to their error."""
        weights = self.network.weights(reading.inputs, reading.prior)
        change = np.einsum("ij,ij->i", weights, reading.differences)
        values, signs = reading.blend + change, reading.inputs[:, len(self.names) :]
        clues = doubt.clues(reading.spot, values, reading.differences - change[:, None], weights)
        values[reading.unanswered] = np.nan
        return values, weights, np.column_stack([clues, signs])

    def variances(self, clues: np.ndarray) -> np.ndarray:
        """Return the squared errors to expect. A jump that no lesson had adds to them."""
        found = doubt.variances(self.doubt, clues)
        for clue, sign in enumerate(self.signs, doubt.OWN_CLUES):
            if sign.startswith(JUMP):
                found += doubt.excess(self.doubt, clues, clue)
        return found

    def to_json(self) -> JsonObject:
        """The numbers are of no use to a reader, so they are packed: float32, as base64."""
        network = self.network
        parts = self.plain, network.usual, network.first, network.second, self.doubt
        numbers = np.concatenate([part.ravel() for part in parts]).astype("<f4")
        return {
            "proposals": list(self.names),
            "signs": list(self.signs),
            "hidden": network.first.shape[1],
            "numbers": base64.b64encode(numbers.tobytes()).decode(),
        }

    @classmethod
    def from_json(cls, given: JsonObject) -> Judge:
        """Raises ValueError if the numbers do not fit the names."""
        names, signs = (tuple(map(str, given[key])) for key in ("proposals", "signs"))
        inputs, hidden = len(names) + len(signs) + 1, int(given["hidden"])
        shapes = [
            (len(names),),
            (2, inputs),
            (inputs + 1, hidden),
            (inputs + 1 + hidden, len(names)),
            (4, doubt.OWN_CLUES + len(signs) + 2),
        ]
        numbers = np.frombuffer(base64.b64decode(given["numbers"]), "<f4").astype(np.float32)
        if not (names and np.isfinite(numbers).all()):
            raise ValueError("The judge is damaged.")
        parts = np.split(numbers, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        plain, *network, model = (p.reshape(s) for p, s in zip(parts, shapes, strict=True))
        return cls(names, signs, plain, Network(*network), model)


def decide(
    judges: Mapping[str, Judge], evidence: Evidence, error: float
) -> Generator[float, None, Verdict]:
    """Blend the proposals at all of a film's places. Where no judge is, `error` must serve."""
    film = evidence.film
    values, variances = np.empty((2, len(film.places)), np.float32)
    untaught = Judge.untaught(list(evidence.authors) or [BLEND], error)

    def work(spot: Spot, part: slice) -> dict[str, float]:
        judge = judges.get(kind_of(film, spot), untaught)
        if judge is untaught and BLEND in evidence.found:
            values[part], variances[part] = (evidence.found[n][part] for n in (BLEND, SIGN + BLEND))
            return {}
        reading = evidence.read(judge.names, judge.signs, judge.plain, spot, part)
        values[part], weights, clues = judge.decide(reading)
        variances[part] = judge.variances(clues)
        totals = np.ones(len(weights), np.float32) @ weights
        return dict(zip(judge.names, totals.tolist(), strict=True))

    found = yield from film.each_spot(work)
    if (rest := np.isnan(values)).any():  # No expert had anything to say there.
        values = film.gathered((yield from completed(film, values))).astype(np.float32)
        variances[rest] = measured_spread([film.problem]) ** 2
    shares = np.zeros(max(evidence.authors.values(), default=0) + 1)
    for name, author in evidence.authors.items():
        shares[author] += sum(totals.get(name, 0) for totals in found) / len(values)
    return Verdict(values, variances, shares)
