"""These tests make the plain fill themselves, so that what it lacks is known."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

from tensorfill import Report, Result
from tensorfill.texture import VISIBLE, bands, stage, textured


def plain_result(truth, missing, fill):
    error = np.sqrt(np.mean((truth - fill)[missing] ** 2.0))
    data = np.where(missing, fill, truth).astype(truth.dtype)
    return Result(data, missing, Report("made", expected_rmse=float(error)))


def lost(shape, *where):
    missing = np.zeros(shape, bool)
    missing[where] = True
    return missing


def detail(planes, missing, width=1):
    return np.abs(planes - ndimage.gaussian_filter(planes, width, axes=(-2, -1)))[missing].mean()


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def membranes(count=5, side=96):
    """Dark lines that drift by a pixel or two a plane, with a little noise."""
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=(side + 16, side + 16)), 4)
    scene = 100 - 80 * np.exp(-((field / field.std() / 0.25) ** 2))
    planes = np.stack([scene[n : n + side, 2 * n : 2 * n + side] for n in range(count)])
    return random.normal(planes, 1).astype(np.float32)


def foggy(truth, missing):
    return plain_result(truth, missing, ndimage.gaussian_filter(truth, 2.5, axes=(-2, -1)))


def test_the_bands_add_up_to_the_plane_less_its_blur():
    plane = np.random.default_rng(0).normal(size=(80, 80)).astype(np.float32)
    rest = plane
    for step in (1, 2, 4, 8):
        taps = np.zeros(4 * step + 1)
        taps[::step] = np.array([1, 4, 6, 4, 1]) / 16
        rest = ndimage.convolve(rest, np.outer(taps, taps))
    inner = np.s_[30:50, 30:50]
    assert np.allclose(bands.octaves(plane).sum(axis=0)[inner], (plane - rest)[inner], atol=1e-5)


def test_a_local_mean_leaves_out_what_is_not_known():
    first, second = np.random.default_rng(0).normal(size=(2, 8, 12)).astype(np.float32)
    second[::3] = np.nan
    expected = np.nanmean((first * second).reshape(2, 4, 3, 4), axis=(1, 3))
    assert np.allclose(bands.local_mean(first, second, 0), expected, atol=1e-6)


@pytest.mark.parametrize("where", [np.s_[2,], np.s_[1:3, 30:62, 30:62]], ids=["plane", "hole"])
def test_structure_is_moved_in_from_the_neighbours(where):
    truth = membranes()
    missing = lost(truth.shape, *where)
    plain = foggy(truth, missing)
    result, lacking = textured(plain)
    for width in (1, 2, 4):
        assert 0.85 < detail(result.data, missing, width) / detail(truth, missing, width) < 1.1
    errors = [np.std((fill.data - truth)[missing]) for fill in (plain, result)]
    assert errors[1] < 0.6 * errors[0]  # Here the neighbours do show what was lost.
    assert lacking > VISIBLE
    assert np.array_equal(result.data[~missing], truth[~missing])


def test_lines_run_on_through_a_hole_in_a_single_picture():
    rows, columns = np.indices((96, 96))
    truth = (100 - 80 * np.exp(-(((rows + 0.5 * columns) % 14 - 7) ** 2) / 3)).astype(np.float32)
    missing = np.hypot(rows - 48, columns - 48) < 12
    plain = plain_result(truth, missing, ndimage.gaussian_filter(truth, 5))
    result, _ = textured(plain)
    assert correlation(result.data[missing], truth[missing]) > 0.95
    assert detail(result.data, missing) > 0.8 * detail(truth, missing)


def test_texture_behind_dust_on_a_still_scene_does_not_flicker():
    random = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(random.normal(size=(96, 96)), 1.2)
    truth = random.normal(scene / scene.std(), 0.1, (6, 96, 96)).astype(np.float32)
    missing = lost(truth.shape, *np.s_[:, 40:60, 40:60])
    result, _ = textured(foggy(truth, missing))
    assert detail(result.data, missing) > 0.8 * detail(truth, missing)
    steps = np.diff(result.data[:, 40:60, 40:60], axis=0)
    assert 0.6 < steps.std() / (0.1 * 2**0.5) < 1.4


@pytest.mark.parametrize("where", [np.s_[3:6,], np.s_[3:6, ::4]], ids=["planes", "rows"])
def test_counts_get_new_grain_that_grows_with_the_brightness(where):
    mean = np.broadcast_to(np.linspace(4, 200, 128), (9, 128, 128))
    truth = np.random.default_rng(0).poisson(mean).astype(np.float32)
    missing = lost(truth.shape, *where)
    result, _ = textured(plain_result(truth, missing, mean))
    assert not np.any(result.data % 1)
    assert result.data.min() >= 0
    noise = (result.data - mean) / np.sqrt(mean)
    for part in (np.s_[..., :32], np.s_[..., 48:80]):
        assert 0.85 < noise[part][missing[part]].std() < 1.12
    assert abs(noise[missing].mean()) < 0.05
    for before, after in pairwise(noise[2:7]):  # They would freeze with their donor's noise.
        assert abs(correlation(before[missing[3]], after[missing[3]])) < 0.2


def test_grain_keeps_its_correlation_between_pixels_and_channels():
    white = np.random.default_rng(0).normal(size=(6, 96, 96, 3))
    noise = ndimage.gaussian_filter(white + white[..., :1], (0, 0, 0.8, 0))
    truth, missing = (50 + noise).astype(np.float32), lost(noise.shape, slice(2, 4))
    result, _ = textured(plain_result(truth, missing, np.full(noise.shape, 50.0)))

    def correlations(planes):
        across = [(planes[:, 1:], planes[:, :-1]), (planes[:, :, 1:], planes[:, :, :-1])]
        return [correlation(*pair) for pair in [*across, (planes[..., 1], planes[..., 2])]]

    assert np.allclose(correlations(result.data[2:4]), correlations(truth[2:4]), atol=0.1)


def test_a_fill_that_lacks_nothing_is_left_alone():
    truth = membranes()
    missing = lost(truth.shape, 2) | lost(truth.shape, 0, 40)
    plain = plain_result(truth, missing, np.random.default_rng(1).normal(truth, 0.2))
    result, lacking = textured(plain)
    assert np.array_equal(result.data, plain.data)
    assert lacking == 0


def test_the_uncertainty_is_that_of_the_textured_fill():
    truth = np.random.default_rng(0).normal(10, 2, (5, 64, 64)).astype(np.float32)
    missing = lost(truth.shape, 2)
    result, _ = textured(plain_result(truth, missing, np.full(truth.shape, 10.0)))
    expected = np.sqrt(np.mean(result.uncertainty[missing] ** 2))
    assert expected == pytest.approx(np.std((result.data - truth)[missing]), rel=0.05)
    assert expected == pytest.approx(result.report.expected_rmse)
    assert expected > 2.6
    assert result.report.texture
    assert not result.uncertainty[~missing].any()


def test_blocks_of_a_large_plane_leave_no_seam(monkeypatch):
    truth = membranes(3)
    plain = foggy(truth, lost(truth.shape, 1))
    whole, _ = textured(plain)
    monkeypatch.setattr(stage, "_BLOCK", 48)
    assert (
        correlation(textured(plain)[0].data[1] - plain.data[1], whole.data[1] - plain.data[1])
        > 0.97
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_shape_and_dtype_keeps_what_was_measured(seed):
    random = np.random.default_rng(seed)
    shape = [(1, 9), (3, 3), (40, 2), (2, 30, 1), (3, 2, 20, 24), (20, 24, 3)][seed % 6]
    dtype = ["u1", "i2", "f2", "f4", "f8", "u8"][(seed + seed // 6) % 6]
    data = (random.uniform(0, 100, shape) * (1e200 if dtype == "f8" else 1)).astype(dtype)
    missing = ndimage.uniform_filter(random.random(shape), 1 + seed // 3) > 0.5
    missing.flat[0], missing.flat[-1] = False, True
    plain = Result(data, missing, Report("made"))
    result, lacking = textured(plain, ignored=random.random(shape) < 0.05 * (seed % 2))
    assert result.data.dtype == dtype
    assert np.isfinite(result.data).all()
    assert 0 <= lacking <= 1
    assert np.array_equal(result.data[~missing], data[~missing])
