"""What marks a file's voxels, and the uncertainty that is saved with it."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
import xarray as xr
import yaozarrs
import zarr

import tensorfill
from tensorfill import InputError
from tensorfill.formats import Image

TILES = {"method": "smooth", "tile": (24, 30, 5)}


def read(path, **options):
    return tensorfill.open(path, **options).data.compute()


def stop_at(stage):
    def progress(state):
        if state.stage == stage and state.fraction > 0.5:
            raise tensorfill.Cancelled

    return progress


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.npy"])
def test_the_uncertainty_is_saved_though_the_run_began_without_asking(
    source, tmp_path, scene, name
):
    options = {"validate": True, "axes": "YXC", **TILES}
    with pytest.raises(tensorfill.Cancelled):
        tensorfill.complete_file(source, tmp_path / name, progress=stop_at("filling"), **options)
    saved = tmp_path / "error.npy"
    report = tensorfill.complete_file(source, tmp_path / name, save_uncertainty=saved, **options)
    expected = tensorfill.complete(scene.damaged, **options)
    np.testing.assert_array_equal(np.load(saved), expected.uncertainty)
    assert report.expected_rmse == pytest.approx(expected.report.expected_rmse)
    if name == "out.ome.zarr":
        carried = read(tmp_path / name, key="uncertainty")
        np.testing.assert_array_equal(carried.transpose(1, 2, 0), expected.uncertainty)
        yaozarrs.validate_zarr_store(tmp_path / name)


def test_an_uncertainty_that_cannot_be_had_is_refused_before_any_work(source, tmp_path):
    for path, options, cause in [
        ("error.npy", {}, "gives no uncertainty"),
        ("out.zarr", {"validate": True}, "Two outputs"),
        ("in.zarr", {"validate": True}, "never written"),
    ]:
        with pytest.raises(InputError, match=cause):
            tensorfill.complete_file(
                source, tmp_path / "out.zarr", save_uncertainty=tmp_path / path, **TILES, **options
            )
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_a_variable_of_the_same_file_says_what_to_ignore(tmp_path, scene):
    sea = np.add.outer(np.arange(48), np.arange(60)) > 30
    sea[47, 11] = False  # This pixel on the edge has lost every band, so it is border too.
    data = np.where(sea[..., None], scene.damaged, np.nan)
    np.savez(tmp_path / "in.npz", data=data, sea=sea.astype("i1"))
    for ignore in ("sea=0", "border"):
        target = tmp_path / f"{ignore}.npy"
        report = tensorfill.complete_file(
            tmp_path / "in.npz", target, key="data", ignore=ignore, **TILES
        )
        assert (np.isnan(np.load(target)) == ~sea[..., None]).all()
        assert report.filled == scene.missing[sea].sum()
    with pytest.raises(InputError, match="land does not exist"):
        tensorfill.complete_file(tmp_path / "in.npz", tmp_path / "b.npy", key="data", ignore="land")


def test_a_files_own_padding_is_neither_used_nor_searched(tmp_path):
    data = np.random.default_rng(0).normal(1000, 5, (6, 40, 40))
    padding = np.arange(40) < 4
    data[:, :, padding], data[2, 20, 4] = -2000, 9000
    image = replace(Image(data, "ZYX"), ignore=padding[None, None])
    report = tensorfill.complete_file(image, tmp_path / "out.npy", detect="all", method="smooth")
    filled = np.load(tmp_path / "out.npy")
    assert report.filled == 1
    assert abs(filled[2, 20, 4] - 1000) < 20
    assert (filled[:, :, padding] == -2000).all()


def test_what_detect_finds_saturated_is_not_filled_below_the_ceiling(tmp_path):
    y, x = np.ogrid[:48, :48]
    noise = np.random.default_rng(0).normal(0, 30, (3, 48, 48))
    clipped = np.minimum(1000 + 700 * np.sin(y / 5) * np.cos(x / 6) + noise, 1600).astype("u2")
    options = {"detect": "saturated", "method": "smooth", "tile": (3, 24, 24)}
    report = tensorfill.complete_file(clipped, tmp_path / "out.npy", **options)
    filled = np.load(tmp_path / "out.npy")[clipped == 1600]
    assert report.filled == filled.size
    assert filled.min() == 1600 < filled.max()


def test_an_estimate_never_reads_back_as_nodata(tmp_path):
    ramp = np.tile(np.arange(-8, 8, dtype="i2"), (16, 1))  # The zeros are nodata.
    tifffile.imwrite(tmp_path / "in.tif", ramp, metadata=None, extratags=[(42113, "s", 0, "0")])
    tensorfill.complete_file(tmp_path / "in.tif", tmp_path / "out.tif", method="smooth")
    np.testing.assert_array_equal(read(tmp_path / "out.tif"), np.where(ramp == 0, 1, ramp))


def test_an_undecoded_xarrays_marker_is_filled_and_declared(tmp_path, scene):
    data = xr.DataArray(np.nan_to_num(scene.damaged, nan=-9999), attrs={"_FillValue": -9999.0})
    report = tensorfill.complete_file(data, tmp_path / "out.zarr", method="smooth")
    assert report.filled == scene.missing.sum()
    assert scene.rmse(zarr.open_array(tmp_path / "out.zarr")[:]) < 0.3
    assert tensorfill.open(tmp_path / "out.zarr").missing_value == -9999
