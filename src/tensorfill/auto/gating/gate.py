"""The gate: it weighs the proposals at each gap, and says how wrong their blend will be."""

from __future__ import annotations

import base64
import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import JsonObject, Shape
from tensorfill.auto.gating import variance
from tensorfill.auto.gating.features import BLEND, Blend, FeatureTable, GateInput
from tensorfill.auto.gating.network import Network
from tensorfill.motion.planes import enlarge
from tensorfill.solvers.local.boxes import occupied_lines
from tensorfill.solvers.local.neighbours import measured_spread
from tensorfill.solvers.local.planes.solving import completed
from tensorfill.solvers.local.planes.stack import FEATURE, JUMP, GapRegion, PlaneStack

PLANES, GAPS = KINDS = "planes", "gaps"
_WIDE = 48  # pixels across a lost region, from which the gate decides at every second pixel
_LARGE_PLANE = 1 << 19  # pixels, from which it decides at every third
_LARGEST = 1e4  # far beyond any weight or logarithm that training gives


def kind_of(stack: PlaneStack, region: GapRegion) -> str:
    """Lost planes and gaps within a plane have other experts, and so a gate each."""
    return PLANES if stack.lost[region.index] else GAPS


@dataclass(frozen=True)
class Gate:
    """For one kind of gap.

    Attributes
    ----------
    names, features
        The proposals that it weighs, and the features that it reads.
    prior
        Each proposal's weight where nothing more is known.
    network
        Adjusts those weights, gap by gap.
    variance_model
        The model of the error: see `variance.variances`.
    """

    names: tuple[str, ...]
    features: tuple[str, ...]
    prior: np.ndarray
    network: Network
    variance_model: np.ndarray

    @classmethod
    def untrained(cls, names: Sequence[str], error: float) -> Gate:
        """For a kind of gap with no held-out sample: equal weights and a cautious, even error."""
        network = Network.idle(len(names) + 1, len(names))
        prior = np.ones(len(names), np.float32)
        return cls(tuple(names), (), prior, network, variance.untrained(2 * error))

    @classmethod
    def halfway(cls, name: str) -> Gate:
        """Return one that averages the earlier blend and a proposal, and expects the same error."""
        features = (FEATURE + BLEND,)
        model = variance.inherited(features, FEATURE + BLEND, 1)
        return cls((BLEND, name), features, np.ones(2, np.float32), Network.idle(4, 2), model)

    def decide(
        self, table: FeatureTable, folds: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a region's values, their weights, and the features of their error."""
        weights = self.network.weights(table.inputs, table.prior, folds)
        change = np.einsum("ij,ij->i", weights, table.differences)
        values = table.blend + change
        own = variance.features(table.region, values, table.differences - change[:, None], weights)
        values[table.unanswered] = np.nan
        return values, weights, np.column_stack([own, table.inputs[:, len(self.names) :]])

    def variances(self, features: np.ndarray) -> np.ndarray:
        """Return the squared errors to expect. A jump that no held-out gap had adds to them."""
        found = variance.variances(self.variance_model, features)
        for column, name in enumerate(self.features, variance.OWN_FEATURES):
            if name.startswith(JUMP):
                found += variance.excess(self.variance_model, features, column)
        return found

    def to_json(self) -> JsonObject:
        """The numbers are of no use to a reader, so they are packed: float32, as base64."""
        network = self.network
        parts = self.prior, network.usual, network.first, network.second, self.variance_model
        numbers = np.concatenate([part.ravel() for part in parts]).astype("<f4")
        return {
            "proposals": list(self.names),
            "signs": list(self.features),
            "hidden": network.first.shape[1],
            "numbers": base64.b64encode(numbers.tobytes()).decode(),
        }

    @classmethod
    def from_json(cls, given: JsonObject) -> Gate:
        """Raises ValueError if the numbers do not fit the names."""
        names, features = (tuple(map(str, given[key])) for key in ("proposals", "signs"))
        inputs, hidden = len(names) + len(features) + 1, int(given["hidden"])
        shapes = [
            (len(names),),
            (2, inputs),
            (inputs + 1, hidden),
            (inputs + 1 + hidden, len(names)),
            (4, variance.OWN_FEATURES + len(features) + 2),
        ]
        numbers = np.frombuffer(base64.b64decode(given["numbers"]), "<f4").astype(np.float32)
        parts = np.split(numbers, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        prior, usual, first, second, model = (
            p.reshape(s) for p, s in zip(parts, shapes, strict=True)
        )
        positive = (prior > 0).all() and (usual[1] > 0).all()
        if not (names and positive and (np.abs(numbers) < _LARGEST).all()):
            raise ValueError("The gate is damaged.")
        return cls(names, features, prior, Network(usual, first, second), model)


def decide(
    gates: Mapping[str, Gate], given: GateInput, error: float, folds: np.ndarray | None = None
) -> Generator[float, None, Blend]:
    """Blend the proposals at all of a stack's places. Where no gate is, `error` must serve.

    On the validation set, give its `folds`. Otherwise the blend would be flattered by having been
    fitted there, and the next round would trust it too much.
    """
    stack = given.stack
    values, variances = np.empty((2, len(stack.places)), np.float32)
    untrained = Gate.untrained(list(given.authors) or [BLEND], error)

    def work(region: GapRegion, part: slice) -> dict[str, float]:
        gate = gates.get(kind_of(stack, region), untrained)
        if gate is untrained and BLEND in given.found:
            values[part], variances[part] = (given.found[n][part] for n in (BLEND, FEATURE + BLEND))
            return {}
        if folds is None and (solid := _solid_shape(stack, region)):
            values[part], variances[part], weights = _subsampled(gate, given, region, part, solid)
        else:
            table = given.read(gate.names, gate.features, gate.prior, region, part)
            own = None if folds is None else folds[part]
            values[part], weights, features = gate.decide(table, own)
            variances[part] = gate.variances(features)
        totals = np.full(len(weights), len(values[part]) / len(weights), np.float32) @ weights
        return dict(zip(gate.names, totals.tolist(), strict=True))

    found = yield from stack.each_region(work)
    if (rest := np.isnan(values)).any():  # No expert proposed anything there.
        values = stack.gathered((yield from completed(stack, values))).astype(np.float32)
        variances[rest] = measured_spread([stack.problem]) ** 2
    shares = np.zeros(max(given.authors.values(), default=0) + 1)
    for name, author in given.authors.items():
        shares[author] += sum(totals.get(name, 0) for totals in found) / len(values)
    return Blend(values, variances, shares)


def _solid_shape(stack: PlaneStack, region: GapRegion) -> Shape | None:
    """Return the shape of a region's gaps, if they are a wide rectangle of a lost plane."""
    if not stack.lost[region.index]:
        return None
    shape = tuple(len(lines) for lines in occupied_lines(region.wanted))
    solid = math.prod(shape) == np.count_nonzero(region.wanted)
    return shape if solid and min(shape[1:]) >= _WIDE else None


def _subsampled(
    gate: Gate, given: GateInput, region: GapRegion, part: slice, shape: Shape
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Decide at every few pixels and interpolate: with no rim near, the features vary slowly.

    Returns the values and their variances, and the weights where they were decided.
    """
    stride = 2 + (math.prod(given.stack.shape) > _LARGE_PLANE)
    middles = slice(stride // 2, None, stride)
    rows = np.arange(part.start, part.stop).reshape(shape)[:, middles, middles]
    sparse = replace(region, wanted=np.ones(rows.shape, bool), stride=stride)
    table = given.read(gate.names, gate.features, gate.prior, sparse, rows.ravel())
    _, weights, features = gate.decide(table)

    def enlarged(column: np.ndarray) -> np.ndarray:
        out = np.empty(shape, np.float32)
        enlarge(np.ascontiguousarray(column).reshape(rows.shape), stride, 0, 0, 1.0, out)
        return out.reshape(-1)

    total, weighed = np.zeros((2, math.prod(shape)), np.float32)
    for name, column in zip(gate.names, weights.T, strict=True):
        if name in given.found:
            proposal, weight = given.found[name][part], enlarged(column + np.float32(1e-9))
            if (absent := np.isnan(proposal)).any():
                proposal, weight[absent] = np.where(absent, 0, proposal), 0
            weighed += weight
            total += np.multiply(weight, proposal, out=weight)
    weighed[weighed == 0] = np.nan
    return total / weighed, enlarged(gate.variances(features)), weights
