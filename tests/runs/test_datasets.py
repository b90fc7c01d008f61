"""A dataset comes back as a dataset. xarray writes the inputs and reads the outputs."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from scipy.ndimage import gaussian_filter

import tensorfill
from tensorfill.cli import main

pytestmark = pytest.mark.filterwarnings("ignore")
PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 290.0, "_FillValue": -32768}
SMOOTH = {"ignore": "land", "method": "smooth"}
DAYS, Y, X = np.array([0, 2, 3, 9, 11, 12, 20, 22])[:, None, None], *np.ogrid[:14, :16]
TRUTH = 290 + DAYS / 10 + np.sin(X / 5) * np.cos(Y / 6)
LAND = (X < 3) & (Y < 5)
CLOUDS = (np.random.default_rng(0).random(TRUTH.shape) < 0.3) & ~LAND


def sea():
    dims, seen = ("time", "lat", "lon"), np.where(LAND | CLOUDS, np.nan, TRUTH)
    stated = {"units": "K", "standard_name": "sea_surface_temperature", "grid_mapping": "crs"}
    variables = {
        "sst": (dims, seen, stated),
        "chl": (dims, np.exp(290 - seen).astype("f4")),
        "quality": (dims, CLOUDS.astype("i1"), {"flag_values": np.int8([0, 1])}),
        "land": (dims[1:], LAND),
        "ship": ("time", list("aäbbccdd")),
        "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
    }
    dates = np.datetime64("2020-01-01", "ns") + DAYS.ravel().astype("m8[D]")
    grid = {"time": dates, "lat": 35 - np.arange(14) / 10, "lon": np.arange(16) / 10}
    return xr.Dataset(variables, grid, {"title": "Sea", "version": 3})


def saved(path, dataset=None, **options):
    dataset = sea() if dataset is None else dataset
    write = dataset.to_netcdf if path.suffix == ".nc" else dataset.to_zarr
    write(path, encoding={"sst": PACKED}, **options)
    return path


def load(path, **options):
    return xr.load_dataset(path, engine="zarr" if path.suffix == ".zarr" else None, **options)


@pytest.mark.parametrize(
    ("source", "options", "target"),
    [
        ("a.zarr", {}, "b.zarr"),
        ("a.zarr", {"zarr_format": 2}, "b.zarr"),
        ("a.zarr", {"zarr_format": 2}, "b.nc"),
        ("a.zarr", {}, "b.nc"),
        ("a.nc", {}, "b.zarr"),
        ("a.nc", {"format": "NETCDF3_CLASSIC", "unlimited_dims": ["time"]}, "b.nc"),
    ],
)
def test_all_but_the_gaps_is_as_it_was(tmp_path, source, options, target):
    source, target = saved(tmp_path / source, **options), tmp_path / target
    report = tensorfill.complete_file(source, target, variables=["sst"], **SMOOTH)
    before, after = load(source), load(target)
    flag, error = (after[name] for name in after.sst.attrs.pop("ancillary_variables").split())
    del after.sst.attrs["tensorfill_report"]
    restored = after.drop_vars([flag.name, error.name]).assign(sst=after.sst.where(~CLOUDS))
    xr.testing.assert_identical(restored, before)
    assert after.land.dtype == bool
    assert {name: after.sst.encoding[name] for name in PACKED} == PACKED
    np.testing.assert_array_equal(flag, CLOUDS)
    np.testing.assert_array_equal(error > 0, CLOUDS)
    assert flag.flag_meanings == "unchanged estimated"
    assert "units" not in flag.attrs
    assert (error.units, error.grid_mapping) == ("K", "crs")
    assert error.standard_name == "sea_surface_temperature standard_error"
    true_error = np.sqrt(np.mean((after.sst.values - TRUTH)[CLOUDS] ** 2))
    assert true_error < 0.08
    assert 0.4 < report.expected_rmse / true_error < 2.5
    assert np.sqrt(np.mean(error.values[CLOUDS] ** 2)) == pytest.approx(report.expected_rmse, 1e-3)
    reopened = tensorfill.open(target, key="sst")
    np.testing.assert_array_equal(reopened.estimates, CLOUDS)
    assert reopened.report["filled"] == report.filled == CLOUDS.sum()
    assert sorted(tmp_path.iterdir()) == [source, target]


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_second_fill_keeps_the_flags_of_the_first(tmp_path, suffix):
    first, second, third = (tmp_path / f"{name}{suffix}" for name in "abc")
    tensorfill.complete_file(saved(first), second, variables="sst", max_gap={"T": 1}, **SMOOTH)
    assert 0 < load(second).sst_fill_flag.sum() < CLOUDS.sum()
    tensorfill.complete_file(second, third, variables="sst", **SMOOTH)
    after = load(third)
    np.testing.assert_array_equal(after.sst_fill_flag, CLOUDS)
    np.testing.assert_array_equal(after.sst_fill_uncertainty > 0, CLOUDS)
    assert after.sst.ancillary_variables == "sst_fill_flag sst_fill_uncertainty"


def test_groups_and_attributes_cross_between_the_formats(tmp_path):
    sea()[["sst"]].assign_attrs(nested={"a": [1, None]}).to_zarr(tmp_path / "a.zarr", group="ocean")
    for source, target in [("a.zarr", "b.nc"), ("b.nc", "c.zarr")]:
        tensorfill.complete_file(
            tmp_path / source, tmp_path / target, variables="ocean/sst", method="smooth"
        )
    after = load(tmp_path / "c.zarr", group="ocean")
    assert json.loads(after.nested) == {"a": [1, None]}
    np.testing.assert_array_equal(after.sst_fill_flag, CLOUDS | LAND)
    with netCDF4.Dataset(tmp_path / "b.nc") as file:
        assert file["ocean/sst_fill_flag"].flag_values.dtype == np.int8


def test_an_interrupted_run_goes_on_after_its_finished_variables(tmp_path):
    source, target, stages = saved(tmp_path / "a.zarr"), tmp_path / "b.zarr", []

    def fill(progress=None, **more):
        both = ["sst", "chl"]
        return tensorfill.complete_file(
            source, target, variables=both, progress=progress, **SMOOTH | more
        )

    def stop(progress):
        if progress.stage.startswith("chl"):
            raise tensorfill.Cancelled

    with pytest.raises(tensorfill.Cancelled):
        fill(stop)
    assert not target.exists()
    for other in ({"seed": 1}, {"planes": "T=1"}, {"ignore": None}, {"coords": {"T": None}}):
        with pytest.raises(tensorfill.InputError, match="is unfinished, and was begun"):
            fill(**other)
    report = fill(lambda progress: stages.append(progress.stage))
    assert {stage for stage in stages if stage.startswith("sst")} == {"sst: reading"}
    assert (load(target)[["sst", "chl"]].notnull() == ~load(source).land).to_array().all()
    assert (report.filled, report.expected_rmse) == (2 * CLOUDS.sum(), None)
    assert report.variables["chl"]["expected_rmse"] > 0
    assert sorted(tmp_path.iterdir()) == [source, target]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("b.zarr --variable ssst", "Did you mean 'sst'"),
        ("b.zarr --variable ship", "must hold numbers along two axes"),
        ("b.tif --variable sst", "cannot hold a dataset"),
        ("a.zarr --variable sst --overwrite", "is the same as the source"),
        ("b.zarr --variable sst --key chl", "not both"),
        ("b.zarr --variable sst --save-mask m.tif", "holds its own estimates"),
        ("b.zarr --variable sst --planes T=99", "sst: There is no plane 99"),
        ("b.zarr --variable sst --memory 1MB", "sst: "),
        ("b.zarr --variable chl", "'chl_fill_flag' of its own"),
    ],
)
def test_bad_input_leaves_nothing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "a.zarr", sea()[["sst", "chl", "ship"]].assign(chl_fill_flag=1))
    with pytest.raises(SystemExit, match="2"):
        main(["complete", "a.zarr", *words.split()])
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_the_command_reports_on_each_variable(tmp_path, capsys):
    paths = [str(saved(tmp_path / "a.nc")), str(tmp_path / "b.nc")]
    with pytest.raises(SystemExit, match="0"):
        main(["complete", *paths, "--variable", "sst", "--variable", "chl", "--method", "smooth"])
    assert capsys.readouterr().out.count("Expected error") == 2


def test_one_packed_array_has_its_errors_in_its_units(tmp_path):
    source, errors = saved(tmp_path / "a.zarr"), tmp_path / "e.npy"
    whole = tensorfill.complete_file(source, tmp_path / "b.zarr", variables="sst", **SMOOTH)
    alone = tensorfill.complete_file(
        source, tmp_path / "c.zarr", key="sst", validate=True, save_uncertainty=errors, **SMOOTH
    )
    assert tensorfill.open(tmp_path / "c.zarr").dtype == np.int16
    assert alone.expected_rmse == pytest.approx(whole.expected_rmse, 0.05)
    assert alone.spread == pytest.approx(whole.spread, 0.05)
    assert np.sqrt(np.mean(np.load(errors)[CLOUDS] ** 2)) == pytest.approx(
        alone.expected_rmse, 1e-3
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_in_memory(lazy):
    before = sea().assign(depth=(("lat", "lon"), np.where(X + Y == 9, np.nan, X + Y)))
    before = before.chunk(time=4) if lazy else before
    result = tensorfill.complete(before, planes={"time": 4}, validate=True, **SMOOTH)
    gaps = (CLOUDS | (DAYS == 11)) & ~LAND
    assert list(result.missing) == list(result.uncertainty) == ["sst", "chl", "depth"]
    np.testing.assert_array_equal(result.missing.chl, gaps)
    np.testing.assert_array_equal(result.data.sst.isnull(), np.broadcast_to(LAND, gaps.shape))
    xr.testing.assert_identical(
        *(d.drop_vars(result.missing.data_vars) for d in (before, result.data))
    )
    assert result.data.sst.attrs == before.sst.attrs
    assert result.uncertainty.sst.units == "K"
    assert "units" not in result.missing.sst.attrs
    assert (result.data.sst.chunks is not None) == lazy


def test_variables_that_cannot_be_filled_are_named():
    before = sea().assign(buoy=("time", [np.nan, *range(7)]), lost=sea().chl * np.nan)
    warnings = tensorfill.complete(before, **SMOOTH).report.warnings
    assert {line.partition(":")[0] for line in warnings if "left as it was" in line} == {
        "buoy",
        "lost",
    }
    assert list(tensorfill.complete(before, variables=["chl"], **SMOOTH).missing) == ["chl"]
    for unfit in ({"missing": np.ones((3, 3))}, {"max_gap": {"Z": 1, "T": 1}}):
        with pytest.raises(tensorfill.InputError, match="fits none of the variables"):
            tensorfill.complete(sea(), **unfit)


def test_the_error_of_an_undecoded_xarray_is_in_its_units(tmp_path):
    path = saved(tmp_path / "a.nc")
    packed, plain = (
        tensorfill.complete(load(path, mask_and_scale=decode).sst, method="smooth", validate=True)
        for decode in (False, True)
    )
    assert packed.report.expected_rmse == pytest.approx(plain.report.expected_rmse, 0.01)
    np.testing.assert_allclose(packed.uncertainty, plain.uncertainty, 0.01)


@pytest.mark.parametrize("way", ["in memory", "lazily", "in a file"])
def test_a_related_variable_guides_the_fill(tmp_path, way):
    """The days are unrelated, so only the air's temperature tells of the lost one."""
    random = np.random.default_rng(0)
    truth, unrelated = 5 * gaussian_filter(random.normal(size=(2, 8, 20, 20)), (0, 0, 1.5, 1.5))
    lost = np.broadcast_to(np.arange(8)[:, None, None] == 3, truth.shape)
    fields = {"sst": np.where(lost, np.nan, 290 + truth), "air": 9 - 2 * truth, "wind": unrelated}
    fields["cloud_top"] = np.where(lost, 220, 290 + truth)
    dataset = xr.Dataset({name: (("time", "y", "x"), field) for name, field in fields.items()})
    if way == "in a file":
        source, target = saved(tmp_path / "a.zarr", dataset), tmp_path / "b.zarr"
        report = tensorfill.complete_file(source, target, variables=list(fields), effort="quick")
        after = load(target)
        estimates = after.sst_fill_flag
    else:
        # Lazy arrays cannot be told to be whole, so each is filled: only one other is given.
        dataset.air[0, 0, 0] = np.nan if way == "lazily" else dataset.air[0, 0, 0]
        given = dataset[["sst", "air"]].chunk() if way == "lazily" else dataset
        result = tensorfill.complete(given, effort="quick")
        report, after, estimates = result.report, result.data, result.missing.sst
    filled = after.sst.values
    assert np.sqrt(np.mean((filled - 290 - truth)[lost] ** 2)) < 0.2 * truth.std()
    np.testing.assert_allclose(filled[~lost], 290 + truth[~lost], atol=0.006)
    np.testing.assert_array_equal(estimates, lost)
    assert any(line.startswith("sst: The estimates draw on 'air', so") for line in report.warnings)


@pytest.mark.parametrize("target", ["b.nc", "b.zarr"])
def test_the_types_that_netcdf_has_of_its_own(tmp_path, target):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in zip("tyx", TRUTH.shape, strict=True):
            file.createDimension(name, size)
        file.createDimension("none", None)
        sst = file.createVariable("sst", "f4", tuple("tyx"), significant_digits=4, fill_value=-9)
        sst[:] = np.ma.array(TRUTH, mask=CLOUDS)
        file.createVariable("empty", "f4", ("none",))
        file.createVariable("crs", "S1").grid_mapping_name = "latitude_longitude"
        file.createVariable("letters", "S1", ("t",))[:] = np.array(list("abcdefgh"), "S1")
        kinds = file.createEnumType("u1", "kinds", {"sea": 0, "land": 1})
        file.createVariable("kind", kinds, ("y", "x"))[:] = LAND.astype("u1")
        file.createVariable("pairs", file.createCompoundType(np.dtype("f4,i4"), "pair"), ("t",))
    paths = tmp_path / "a.nc", tmp_path / target
    report = tensorfill.complete_file(*paths, variables="sst", method="smooth")
    before, after = (load(path, drop_variables="pairs") for path in paths)
    assert after.sst.notnull().all()
    np.testing.assert_array_equal(after.sst.where(~CLOUDS), before.sst)
    for name in ("empty", "crs", "letters", "kind"):
        xr.testing.assert_identical(after[name], before[name])
    assert any("'pairs'" in line for line in report.warnings) == (target == "b.zarr")


def test_a_store_at_a_url_keeps_its_shards_and_codecs(tmp_path):
    stored = {"chunks": (2, 7, 8), "shards": (4, 14, 16), "compressors": [zarr.codecs.GzipCodec()]}
    sea().to_zarr(tmp_path / "a.zarr", encoding={"sst": stored})
    target = f"memory://{tmp_path.name}/b.zarr"
    tensorfill.complete_file(tmp_path / "a.zarr", target, variables="sst", **SMOOTH)
    group = zarr.open_group(target, mode="r")
    for array in (group["sst"], group["sst_fill_flag"]):
        assert (array.chunks, array.shards, [*array.compressors]) == tuple(stored.values())
    np.testing.assert_array_equal(group["sst_fill_flag"][:], CLOUDS)
