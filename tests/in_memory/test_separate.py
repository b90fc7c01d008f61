import numpy as np
import pytest
from solvers.low_rank_data import error, gaps, slice_values, tubal, tucker

import tensorfill

every_method = pytest.mark.parametrize("method", list(tensorfill.methods("separate")))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::tensorfill.FillWarning")


def spiked(truth, height=10, share=0.03):
    signs = np.random.default_rng(5).choice([-1, 1], truth.shape)
    spikes = gaps(truth.shape, share, seed=4)
    return truth + (height * truth.std() * signs * spikes).astype(truth.dtype), spikes


@every_method
@pytest.mark.parametrize(
    ("dtype", "height"), [("float64", 10), ("complex64", 10), ("float32", 1e3)]
)
def test_spikes_leave_the_low_rank_part(method, dtype, height):
    truth = tucker((24, 30, 18), 2, seed=1, dtype=dtype)
    truth += 2 * truth.std()
    data, spikes = spiked(truth, height)
    parts = tensorfill.separate(data, method=method)
    assert parts.report.converged
    assert parts.low_rank.dtype == parts.sparse.dtype == dtype
    assert error(parts.low_rank, truth) < 0.1
    assert error(parts.low_rank + parts.sparse, data) < 1e-6
    assert parts.sparse[spikes].all()
    assert np.mean(parts.sparse == 0) > 0.75


@every_method
def test_gaps_are_filled_whatever_lies_under_them(method):
    truth = 3 + tucker((20, 20, 12), 1)
    (data, _), missing = spiked(truth), gaps(truth.shape, 0.2)
    parts = tensorfill.separate(np.where(missing, np.nan, data), method=method)
    assert error(parts.low_rank, truth) < 0.1
    assert np.array_equal(parts.missing, missing)
    assert not parts.sparse[missing].any()
    data.flags.writeable = False
    assert np.array_equal(
        tensorfill.separate(data, missing, method=method).low_rank, parts.low_rank
    )


@every_method
def test_camera_counts_in_any_layout(method):
    truth = 30_000 + 50 * tucker((16, 1, 14, 10), 1)
    data = np.asfortranarray(spiked(truth)[0].round().astype(">u2"))
    parts = tensorfill.separate(data, method=method)
    assert parts.low_rank.dtype == np.float32
    assert error(parts.low_rank - 30_000, truth - 30_000) < 0.35
    np.testing.assert_allclose(parts.low_rank + parts.sparse, data, rtol=1e-6)


@every_method
def test_units_matrices_and_constants(method):
    data, _ = spiked(3 + tucker((30, 24), 1))
    plain = tensorfill.separate(data, method=method).low_rank
    assert error(plain, 3 + tucker((30, 24), 1)) < 0.1
    for scale in (1e-15, 1e15):
        assert (
            error(tensorfill.separate(data * scale, method=method).low_rank / scale, plain) < 1e-4
        )
    flat = tensorfill.separate(np.full((5, 6, 4), 7), method=method)
    assert (flat.low_rank == 7).all()
    assert not flat.sparse.any()


@every_method
def test_a_higher_price_leaves_the_sparse_part_emptier(method):
    data = np.random.default_rng(0).standard_normal((10, 12, 6))
    cheap, dear = (tensorfill.separate(data, method=method, sparsity=s) for s in (0.03, 10))
    assert np.mean(cheap.sparse != 0) > 0.5
    assert not dear.sparse.any()


def test_tnn_minimises_the_paper_s_objective_with_its_lambda():
    data = np.random.default_rng(0).standard_normal((8, 10, 5)) + tubal((8, 10, 5), 1)
    price = 1 / np.sqrt(10 * 5)
    sparse = multiplier = np.zeros_like(data)
    for _ in range(500):  # Jiang's Algorithm 3, with β = 1 and no value spared
        slices = np.moveaxis(np.fft.fft(data - sparse + multiplier), -1, 0)
        u, values, vh = np.linalg.svd(slices, full_matrices=False)
        shrunk = (u * np.maximum(values - 1, 0)[:, None]) @ vh
        expected = np.fft.ifft(np.moveaxis(shrunk, 0, -1)).real
        rest = data - expected + multiplier
        sparse = np.sign(rest) * np.maximum(np.abs(rest) - price, 0)
        multiplier = rest - sparse

    def objective(low_rank):
        return slice_values(low_rank).sum() / 5 + price * np.abs(data - low_rank).sum()

    found = tensorfill.separate(data, method="tnn", tolerance=1e-6, max_iterations=3000).low_rank
    assert objective(found) == pytest.approx(objective(expected), rel=1e-4)
    assert error(found, expected) < 0.02


@every_method
def test_what_moves_leaves_a_still_background(method):
    background = np.random.default_rng(0).uniform(50, 100, (32, 40))
    video = np.tile(background, (24, 1, 1))
    for time, frame in enumerate(video):
        frame[time : time + 5, time + 3 : time + 8] = 200
    parts = tensorfill.separate(video, method=method, axes="TYX")
    assert np.mean((parts.sparse > 50) == (video == 200)) > 0.999


def test_a_lost_slice_warns():
    data = tucker((10, 10, 6), 1)
    data[3] = np.nan
    with pytest.warns(tensorfill.FillWarning, match="whole slice"):
        tensorfill.separate(data)


def test_progress_previews_and_cancels():
    data, _ = spiked(tucker((10, 10, 6), 1))

    def watch(progress):
        assert progress.preview().shape == data.shape
        raise tensorfill.Cancelled

    with pytest.raises(tensorfill.Cancelled):
        tensorfill.separate(data, progress=watch)


def test_running_out_of_iterations_warns():
    with pytest.warns(tensorfill.FillWarning, match="did not converge"):
        parts = tensorfill.separate(spiked(tucker((10, 10, 6), 1))[0], max_iterations=2)
    assert not parts.report.converged
