import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import cells, marked, pan, rmse, scattered, spectra

import tensorfill
from tensorfill.solvers.local.patches import motion
from tensorfill.solvers.local.patches.classifier import Classifier
from tensorfill.solvers.local.patches.gaussian import Gaussian, Moments
from tensorfill.solvers.local.patches.grid import Grid, MovingGrid
from tensorfill.solvers.local.patches.kernels.layout import FORM_BITS
from tensorfill.solvers.local.patches.principal import Reduction
from tensorfill.solvers.method import Problem
from tensorfill.threads import one_core


def gaussian_and_draws(size, count, seed=0):
    """A fitted Gaussian with a falling spectrum, and more patches from the same source."""
    random = np.random.default_rng(seed)
    root = random.standard_normal((size, size)) / np.arange(1, size + 1)[:, None]
    draws = (random.standard_normal((5000 + count, size)) @ root).astype(np.float32)
    draws += random.standard_normal(draws.shape, np.float32) / 10
    learnt = draws[:5000] - draws[:5000].mean(axis=1, keepdims=True)
    return Gaussian(Moments.of(learnt, np.ones(5000, np.float32))), draws[5000:]


def as_patches(rows):
    count, size = rows.shape
    return np.arange(count, dtype=np.uint64) * size, np.arange(size, dtype=np.uint64)[None]


def complete(gaussian, rows, missing, *noise):
    patches = gaussian.complete(rows.ravel(), missing.ravel().view("u1"), *as_patches(rows), *noise)
    return patches, patches.residuals[:, : rows.shape[1]] + patches.levels[:, None] + gaussian.mean


def conditional(gaussian, row, gaps):
    """The textbook's mean and covariance, with the patch's level left free."""
    vectors, values = gaussian.vectors.astype(float), gaussian.values.astype(float)
    covariance = (vectors * values) @ vectors.T + values[-1] / len(row)
    centre = row.mean() + gaussian.mean
    gain = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps]).T
    spread = covariance[gaps][:, gaps] - gain @ covariance[~gaps][:, gaps]
    return centre[gaps] + gain @ (row - centre)[~gaps], spread


@pytest.mark.parametrize("size", [2, 7, 16, 45, 130])
def test_patches_get_the_textbook_conditional_mean_and_variance(size):
    gaussian, rows = gaussian_and_draws(size, 50)
    missing = np.random.default_rng(1).random(rows.shape) < np.linspace(0, 1, 50)[:, None]
    missing[:, 0] = False
    patches, filled = complete(gaussian, rows, missing)
    for row, gaps, found, variances in zip(rows, missing, filled, patches.variances, strict=True):
        mean, spread = conditional(gaussian, row, gaps)
        np.testing.assert_allclose(found[gaps], mean, atol=5e-3)
        np.testing.assert_allclose(variances[:size][gaps], spread.diagonal(), rtol=1e-2)
    assert np.median(patches.scales) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("gap_count", [20, 70])
def test_draws_have_the_conditional_covariance(gap_count):
    gaussian, rows = gaussian_and_draws(90, 1)
    gaps = np.random.default_rng(1).permutation(90) < gap_count
    noise = np.random.default_rng(2).standard_normal(1_000_003, np.float32)
    patches, filled = complete(gaussian, rows.repeat(8000, 0), np.tile(gaps, (8000, 1)), noise)
    mean, spread = conditional(gaussian, rows[0], gaps)
    draws = (filled[:, gaps] - mean) / np.sqrt(patches.scales[:, None])
    assert np.linalg.norm(draws.T @ draws / 8000 - spread) < 0.1 * np.linalg.norm(spread)


def test_patches_go_to_the_gaussian_that_made_them():
    gaussians, draws = zip(*(gaussian_and_draws(40, 37, seed) for seed in range(3)), strict=True)
    rows = np.concatenate(draws)
    labels = Classifier(gaussians, 0.01).labels(rows.ravel(), *as_patches(rows))
    np.testing.assert_array_equal(labels, np.repeat(range(3), 37))


@given(st.lists(st.tuples(*(st.integers(1, most) for most in (12, 6, 2))), min_size=2, max_size=3))
def test_tilings_stay_inside_and_cover_the_array(sides):
    grid = Grid(*zip(*sides, strict=True))
    # A spaced patch that spans an axis cannot reach the entries between its own.
    reachable = all(n >= step for n, step in zip(grid.places, grid.spacing, strict=True))
    for corners in grid.tilings(3, np.random.default_rng(0)):
        counts = np.bincount((corners[:, None] + grid.offsets).ravel().view(int))
        assert len(counts) <= np.prod(grid.shape)
        assert not reachable or np.count_nonzero(counts) == np.prod(grid.shape)


def test_moving_patches_follow_the_scene_and_stay_inside():
    film = pan(speed=3).astype(np.float32)
    velocities = motion.find_motion(film, np.zeros(film.shape, bool), (0, 1, 2))
    assert (motion.VELOCITIES[velocities[1:-1, :, 2:-2]] == (0, -3)).all()
    grid = MovingGrid(Grid(film.shape, (3, 4, 4), (1, 1, 1)), (0, 1, 2), velocities)
    corners = grid.steered(grid.sample(10**6, np.random.default_rng(0)))
    forms = corners >> np.uint64(FORM_BITS)
    patches = film.ravel()[corners[:, None] + grid.offsets[forms]].reshape(-1, 3, 16)
    assert np.mean(forms > 0) > 0.8
    assert np.mean(np.ptp(patches[forms > 0], axis=1) == 0) > 0.99


def test_following_the_motion_restores_a_lost_frame():
    film = pan(speed=4)
    missing, inner = marked(film.shape, 5), marked(film.shape, np.s_[5, :, 8:-8])
    still, moving = (
        tensorfill.complete(film, missing, method="patch", shape=(3, 4, 4), motion_axes=axes).data
        for axes in (None, (0, 1, 2))
    )
    assert rmse(moving, film, inner) < 0.3 * rmse(still, film, inner)


@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
def test_components_carry_a_dead_pixel_there_and_back(phase):
    truth = spectra() * phase  # of three materials
    missing = np.broadcast_to(scattered((32, 32, 1), 0.1), truth.shape)
    start = np.where(missing, truth[~missing.any(-1)].mean(0), truth)
    reduction = Reduction(Problem(truth * ~missing, missing), start, 2, components=3)
    assert reduction.start.shape == reduction.problem.missing.shape == (32, 32, 3)
    np.testing.assert_allclose(reduction.restored(reduction.start), start)
    # The map to components is affine, so the observed pixels determine it.
    pixels = np.concatenate([truth, np.ones((32, 32, 1))], -1)
    seen = ~missing.any(-1)
    mapping = np.linalg.lstsq(pixels[seen], reduction.start[seen], rcond=1e-9)[0]
    np.testing.assert_allclose(reduction.restored(pixels @ mapping), truth, atol=1e-8)


def test_components_fill_dead_pixels_better_than_the_smooth_fill():
    truth = spectra(64)
    missing = np.broadcast_to(scattered((64, 64, 1), 0.05), truth.shape)
    options = {"shape": (5, 5, 3), "principal_axis": "C", "components": 3}
    ours = tensorfill.complete(truth, missing, method="patch", axes="YXC", **options).data
    plain = tensorfill.complete(truth, missing, method="smooth").data
    assert rmse(ours, truth, missing) < 0.85 * rmse(plain, truth, missing)


@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
def test_it_improves_on_the_smooth_fill(phase):
    truth, missing = cells((12, 32, 32)) * phase, scattered((12, 32, 32), 0.5)
    ours = tensorfill.complete(truth, missing, method="patch", samples=3000, rounds=3).data
    plain = tensorfill.complete(truth, missing, method="smooth").data
    assert rmse(ours, truth, missing) < 0.6 * rmse(plain, truth, missing)


def test_the_number_of_cores_does_not_change_the_result():
    truth, missing = cells((12, 32, 32)), marked((12, 32, 32), 5, np.s_[:, 9])
    with one_core():
        alone = tensorfill.complete(truth, missing).data
    np.testing.assert_array_equal(tensorfill.complete(truth, missing).data, alone)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": 20}, "too large"),
        ({"shape": (3, 3)}, "has 2 values"),
        ({"motion_axes": (0, 1)}, "three axes"),
        ({"motion_axes": (0, 1, 1)}, "twice"),
        ({"motion_axes": (0, 1, 5)}, "out of range"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        tensorfill.complete(cells((12, 32, 32)), marked((12, 32, 32), 5), method="patch", **options)
