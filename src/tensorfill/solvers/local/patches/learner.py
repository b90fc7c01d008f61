"""Learn the mixture from a damaged array, and refill the array from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import islice

import numpy as np

from tensorfill.linalg.eigen import eigh
from tensorfill.solvers.local.patches.classifier import Classifier
from tensorfill.solvers.local.patches.gaussian import Gaussian, Moments, pooled_covariance
from tensorfill.solvers.local.patches.grid import Grid
from tensorfill.solvers.local.patches.kernels import assignment, conditioning
from tensorfill.solvers.local.patches.kernels.layout import BLOCK, Patches
from tensorfill.threads import parallel_map

_TASK = 1 << 17  # a thread takes patches with this many entries in all at a time
_BATCH = 1 << 20  # a refill holds patches with this many entries in all, to bound its memory
_CORNERS = 1 << 17  # tilings are taken together until they have about this many patches
_NOISE = 100_003  # normal numbers are drawn once and reused, as drawing them is slow
_COMPONENTS = 24  # k-means forms the first groups from this many principal components
_TAPS = 32  # to save time, a patch's interest is summed over only this many of its entries
_FEWEST = 8  # a group with fewer patches is dropped
_PER_ENTRY = 6  # a covariance needs this many patches for each of its rows, which limits groups


class Learner:
    """Alternates between the mixture and the fill. Its generators yield so that it can be stopped.

    Parameters
    ----------
    estimate
        C-contiguous float32 with a first fill in its gaps, which is improved in place.
    interest
        Float32, of the same shape: patches are learnt from more often where this is large.
    """

    def __init__(
        self,
        estimate: np.ndarray,
        missing: np.ndarray,
        interest: np.ndarray,
        grid: Grid,
        samples: int,
        rng: np.random.Generator,
    ) -> None:
        self._values, self._missing = estimate.reshape(-1), missing.reshape(-1).view(np.uint8)
        self._grid, self._rng = grid, rng
        self._taps = grid.offsets[:, np.sort(rng.permutation(grid.size)[:_TAPS])].copy()
        # The patches that may be learnt from, each with an observed entry, and the chance of each.
        self._pool = self._holding(self._missing, 0, grid.steered(grid.sample(5 * samples, rng)))
        self._odds = _odds(self._sums(interest.reshape(-1), self._pool), samples)
        self._noise = rng.standard_normal(_NOISE, dtype=np.float32)
        self._gaussians: list[Gaussian] = []
        self.change = np.inf

    def move_to(self, estimate: np.ndarray, missing: np.ndarray, grid: Grid) -> None:
        """Refill another array from now on, by what has been learnt. It can learn no more."""
        self._values, self._missing = estimate.reshape(-1), missing.reshape(-1).view(np.uint8)
        self._grid, self._pool = grid, self._pool[:0]

    def _sums(self, values: np.ndarray, corners: np.ndarray) -> np.ndarray:
        sums = np.empty(len(corners), np.float32)
        assignment.patch_sums(values, corners, self._taps, sums)
        return sums

    def _holding(self, marks: np.ndarray, mark: int, corners: np.ndarray) -> np.ndarray:
        """Return the corners of the patches in which some entry has this mark."""
        found = np.empty(len(corners), np.uint8)
        assignment.holding(marks, mark, corners, self._grid.offsets, found)
        return corners[found.view(bool)]

    def _draw(self) -> np.ndarray:
        return self._pool[self._rng.random(len(self._pool), dtype=np.float32) < self._odds]

    def _pieces(self, corners: np.ndarray) -> list[np.ndarray]:
        step = max(_TASK // self._grid.size // BLOCK, 1) * BLOCK
        return [corners[start : start + step] for start in range(0, len(corners), step)]

    def _gathered(self, corners: np.ndarray) -> Patches:
        size, offsets = self._grid.size, self._grid.offsets
        patches, zero = Patches.empty(len(corners), size), np.zeros(size, np.float32)
        conditioning.gather(self._values, self._missing, corners, offsets, zero, patches)
        return patches

    def _centred(self, corners: np.ndarray) -> np.ndarray:
        """Return the patches as they are filled now, each less its mean."""
        return self._gathered(corners).residuals[:, : self._grid.size]

    def _plain_moments(self, corners: np.ndarray) -> Moments:
        pieces = map(self._centred, self._pieces(corners))
        return reduce(Moments.plus, (Moments.of(p, np.ones(len(p), np.float32)) for p in pieces))

    def _grouped(
        self, corners: np.ndarray, classifier: Classifier, meanwhile: Callable[[], object] = tuple
    ) -> list[np.ndarray]:
        """Return the corners of each group's patches. One thread first calls `meanwhile`."""
        classify = partial(classifier.labels, self._values, offsets=self._grid.offsets)

        def other_work() -> np.ndarray:
            meanwhile()
            return np.empty(0, np.uint16)

        jobs: list[Callable[[], np.ndarray]] = [other_work]
        jobs += [partial(classify, piece) for piece in self._pieces(corners)]
        labels = np.concatenate(parallel_map(lambda job: job(), jobs))
        ends = np.cumsum(np.bincount(labels, minlength=len(self._gaussians)))
        return np.split(corners[np.argsort(labels, kind="stable")], ends[:-1])

    def start(self, groups: int) -> None:
        """Form first groups by k-means, taking the first fill for the truth."""
        corners, size = self._rng.permutation(self._draw()), self._grid.size
        groups = int(np.clip(len(corners) / size / _PER_ENTRY, 1, groups))
        # Prefer patches with few gaps. Otherwise those that share a gap would form a group, which
        # would learn the first fill and never improve on it.
        gaps = np.concatenate([self._gathered(piece).counts for piece in self._pieces(corners)])
        corners = corners[np.argsort(gaps > np.quantile(gaps, 0.4), kind="stable")]
        members = [corners[: max(groups * size * 3, 2000)]]
        if groups > 1:
            leading = eigh(self._plain_moments(corners[:2000]).second)[1][:, -_COMPONENTS:]
            points = parallel_map(lambda p: self._centred(p) @ leading, self._pieces(members[0]))
            labels = _k_means(np.concatenate(points), groups)
            members = [members[0][labels == group] for group in range(groups)]
        self._gaussians = parallel_map(
            lambda group: Gaussian(self._plain_moments(members[group])), _alive(members)
        )

    def learn(self, noise: float, memory: float) -> None:
        """Take one step of stochastic EM on fresh patches, keeping a share of the earlier sums."""
        pooled, earlier = pooled_covariance(self._gaussians), dict(enumerate(self._gaussians))
        members = self._grouped(self._draw(), Classifier(self._gaussians, noise))
        skip = int(self._rng.integers(_NOISE // 2))

        def observe(gaussian: Gaussian, piece: np.ndarray) -> Moments:
            draws = self._noise[(skip + 7919 * int(piece[0])) % (_NOISE // 2) :]
            return gaussian.moments_of(self._complete(gaussian, piece, draws))

        def refit(group: int) -> Gaussian:
            gaussian = earlier.pop(group)  # so that its matrices are freed as the new ones are made
            seen = reduce(
                Moments.plus, map(partial(observe, gaussian), self._pieces(members[group]))
            )
            return gaussian.refitted(seen.plus(gaussian.moments, memory), pooled)

        self._gaussians = []
        self._gaussians = parallel_map(refit, _alive(members))

    def _complete(self, gaussian: Gaussian, corners: np.ndarray, *noise: np.ndarray) -> Patches:
        return gaussian.complete(self._values, self._missing, corners, self._grid.offsets, *noise)

    def refill(self, wanted: np.ndarray, tilings: int, noise: float) -> Iterator[float]:
        """Replace the wanted gaps by the precision-weighted mean of their patches' estimates."""
        grid, sums = self._grid, np.zeros((len(self._values), 2), np.float32)
        wanted = wanted.reshape(-1).view(np.uint8)
        classifier = Classifier(self._gaussians, noise)
        completed: list[tuple[Gaussian, np.ndarray, Patches]] = []

        def add_up() -> None:
            """One thread does this, in a fixed order, while the others group the next batch."""
            while completed:
                gaussian, piece, patches = completed.pop()
                conditioning.accumulate(piece, grid.offsets, gaussian.mean, patches, sums)

        for share, corners in self._batches(wanted, tilings):
            members = self._grouped(corners, classifier, add_up)
            groups = zip(self._gaussians, members, strict=True)
            tasks = [(each, piece) for each, group in groups for piece in self._pieces(group)]
            completed += parallel_map(lambda task: (*task, self._complete(*task)), tasks)
            yield share
        add_up()
        yield 1.0
        change = np.zeros(2)
        conditioning.resolve(sums, wanted, self._values, change)
        self.change = np.sqrt(change[0] / max(change[1], 1))

    def _batches(self, wanted: np.ndarray, tilings: int) -> Iterator[tuple[float, np.ndarray]]:
        """Yield the share done, and the corners of patches that have a wanted gap.

        Several tilings are sorted together, so that a batch reads one part of the array.
        """
        grid, done = self._grid, 0
        unused, together = grid.tilings(tilings, self._rng), _CORNERS * grid.size // len(wanted)
        while some := list(islice(unused, max(together, 1))):
            corners = self._holding(wanted, 1, grid.steered(np.sort(np.concatenate(some))))
            corners = self._holding(self._missing, 0, corners)
            count = -(-len(corners) * grid.size // _BATCH)
            for number, batch in enumerate(np.array_split(corners, count) if count else (), 1):
                yield (done + len(some) * number / count) / tilings, batch
            done += len(some)


def _odds(scores: np.ndarray, expected: float) -> np.ndarray:
    """Chances in proportion to a power of the scores, at most 1, that sum to about `expected`."""
    odds = (scores / (scores.mean() + 1e-30) + 0.02) ** 0.75
    for _ in range(4):
        odds = np.minimum(odds * (expected / odds.sum()), 1)
    return odds


def _alive(members: list[np.ndarray]) -> list[int]:
    """Return the groups that have enough patches, largest first, which keeps all cores busy."""
    sizes = np.array([len(group) for group in members])
    order = np.argsort(-sizes, kind="stable")
    return [int(group) for group in order if sizes[group] >= min(_FEWEST, sizes.max())]


def _k_means(points: np.ndarray, groups: int) -> np.ndarray:
    """Label points that are in random order."""
    # With the square root of their lengths, patches group by pattern more than by contrast.
    points /= np.sqrt(np.linalg.norm(points, axis=1, keepdims=True)) + 1e-6
    centres = points[:groups]
    for _ in range(6):
        labels = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        members = np.eye(groups, dtype=np.float32)[labels]
        centres = members.T @ points / np.maximum(members.sum(axis=0), 1)[:, None]
    return labels
