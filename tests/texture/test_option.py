"""`texture=True` in the public functions."""

import dask.array as da
import numpy as np
import pytest

import tensorfill

# The data are only noise, which is warned of.
pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")


@pytest.fixture(scope="module")
def noisy():
    truth = np.random.default_rng(0).poisson(50, (6, 96, 96)).astype(np.uint16)
    return truth, np.broadcast_to(np.arange(6)[:, None, None] == 3, truth.shape)


def test_the_seed_decides_the_grain(noisy):
    first, again, other = (
        tensorfill.complete(*noisy, method="smooth", texture=True, seed=seed) for seed in (0, 0, 1)
    )
    assert first.report.texture
    assert first.uncertainty is not None
    assert np.array_equal(first.data, again.data)
    assert np.corrcoef(first.data[3].ravel(), other.data[3].ravel())[0, 1] < 0.7


def test_lazy_tiles_keep_the_grain_where_they_overlap(noisy):
    truth, missing = noisy
    result = tensorfill.complete(
        da.from_array(truth), missing, method="smooth", texture=True, tile=(6, 48, 48), axes="TYX"
    )
    plane = result.data.compute()[3].astype(float)
    assert result.report.texture
    # Grain as strong as the noise, on a fill that errs by the noise.
    assert result.report.expected_rmse == pytest.approx((2 * 50) ** 0.5, rel=0.15)
    for lines in (plane[44:52], plane[:, 44:52], plane[16:32]):
        assert lines.std() == pytest.approx(50**0.5, rel=0.15)


def test_a_store_records_the_texture(noisy, tmp_path):
    truth, missing = noisy
    target = tmp_path / "out.zarr"
    assert tensorfill.complete_file(
        truth, target, mask=missing, method="smooth", texture=True
    ).texture
    saved = tensorfill.open(target)
    assert saved.report["texture"]
    assert np.std(saved.data[3]) > 0.85 * 50**0.5


def test_what_cannot_be_textured_is_refused():
    with pytest.raises(tensorfill.InputError, match="real intensities"):
        tensorfill.complete([[1j, 2], [3, np.nan]], texture=True)
    with pytest.raises(tensorfill.InputTypeError, match="True or False"):
        tensorfill.complete([[1, 2], [3, np.nan]], texture="no")


def test_new_planes_are_textured(noisy):
    result = tensorfill.resample(noisy[0][:4], 0, factor=2, method="smooth", texture=True)
    assert result.report.texture
    assert result.data[3].std() == pytest.approx(50**0.5, rel=0.15)
