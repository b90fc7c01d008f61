"""A resampled file says where its planes lie, to the libraries that others read it with."""

import av
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import xarray as xr

import tensorfill
from tensorfill.formats import Image, write_image

pytestmark = pytest.mark.filterwarnings("ignore")
SMOOTH = "--method smooth"
STACK = np.random.default_rng(0).integers(100, 120, (5, 12, 16)).astype("i2")
OBLIQUE = np.array([[0, -1, 0.7, 30], [1, 0, 0, -7], [0, 0, -2.4, 11], [0, 0, 0, 1]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("affine", [OBLIQUE, np.diag([1, -1, -2.5, 1])])
def test_a_scan_becomes_isotropic_where_it_lay(run, tmp_path, affine):
    nibabel.save(nibabel.Nifti1Image(STACK.T, affine), "in.nii")
    out = run(f"resample in.nii out.nii --factor isotropic --save-uncertainty e.nii {SMOOTH}").out
    assert "11: 3 measured and 8 new" in out
    for name in ("e.nii", "out.nii"):
        scan = nibabel.load(name)
        np.testing.assert_allclose(scan.affine, affine @ np.diag([1, 1, 0.4, 1]), atol=1e-5)
        np.testing.assert_allclose(scan.header.get_zooms(), 1, 1e-5)
    np.testing.assert_array_equal(scan.dataobj[..., ::5], STACK.T[..., ::2])
    assert tensorfill.open("out.nii").estimates.sum().compute() == 8 * 12 * 16
    assert sorted(path.name for path in tmp_path.iterdir()) == ["e.nii", "in.nii", "out.nii"]


@pytest.mark.parametrize(("affine", "at"), [(OBLIQUE, 11), (np.diag([1, 1, -2.5, 1]), 0)])
def test_an_opened_scan_may_start_between_two_planes(affine, at):
    nibabel.save(nibabel.Nifti1Image(STACK.T, affine), "in.nii")
    places = at + (1 if at else -1) * np.array([1.25, 2.5, 3.75])
    image = tensorfill.resample(tensorfill.open("in.nii"), "Z", at=places, method="smooth").data
    halves = nibabel.affines.from_matvec(np.diag([1, 1, 0.5]), [0, 0, 0.5])
    np.testing.assert_allclose(image.affine, affine @ halves, atol=1e-5)
    np.testing.assert_array_equal(
        np.take(image.data, 1, image.axes.index("Z")).sum(), STACK[1].sum()
    )


@pytest.mark.parametrize(
    ("suffix", "step"),
    [
        (".tif", lambda name: tifffile.TiffFile(name).imagej_metadata["spacing"]),
        (".ome.tif", lambda name: tensorfill.open(name).along("Z")[0]),
        (".ome.zarr", lambda name: tensorfill.open(name).along("Z")[0]),
        (".zarr", lambda name: tensorfill.open(name).along("Z")[0]),
        (".nc", lambda name: float(xr.load_dataset(name).z.diff("z").mean())),
        (".mrc", lambda name: mrcfile.open(name).voxel_size.z / 1e4),
        (".nrrd", lambda name: tensorfill.open(name).along("Z")[0] if nrrd.read(name) else 0),
    ],
)
def test_each_format_has_the_new_step(run, suffix, step):
    write_image(
        f"in{suffix}", Image(STACK.astype("u2"), "ZYX", (3, 1, 1), units=("micrometer",) * 3)
    )
    before = step(f"in{suffix}")
    run(f"resample in{suffix} out{suffix} --factor isotropic {SMOOTH}")
    assert step(f"out{suffix}") == pytest.approx(before / 3)
    image = tensorfill.open(f"out{suffix}")
    ordered = image.rearranged([image.axes.index(letter) for letter in "ZYX"])
    np.testing.assert_array_equal(ordered.data[::3], STACK)
    np.testing.assert_array_equal(ordered.estimates.all(axis=(1, 2)), np.arange(13) % 3 > 0)


def test_a_video_doubles_its_frame_rate(run):
    write_image(
        "in.mp4", Image(STACK.astype("u1"), "TYX", (0.04, 1, 1), units=("second", None, None))
    )
    run(f"resample in.mp4 out.mp4 --factor 2 {SMOOTH}")
    with av.open("out.mp4") as video:
        assert (video.streams.video[0].average_rate, len(list(video.decode(video=0)))) == (50, 9)


@pytest.mark.parametrize(("source", "target"), [("in.nc", "out.nc"), ("in.zarr", "out.zarr")])
def test_a_dataset_goes_onto_a_regular_calendar(run, source, target):
    dates = np.datetime64("2020-01-01", "ns") + np.array([0, 3, 4, 12, 14]).astype("m8[D]")
    dims = ("time", "lat", "lon")
    before = xr.Dataset(
        {"ndvi": (dims, STACK / 100), "scl": (dims, STACK), "height": (dims[1:], STACK[0])},
        {"time": dates, "lat": np.arange(12.0), "lon": np.arange(16.0)},
        {"title": "Fields"},
    )
    write = before.to_netcdf if source.endswith("nc") else before.to_zarr
    write(source, encoding={"ndvi": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}})
    out = run(f"resample {source} {target} --variable ndvi --step 2D --max-gap 5D {SMOOTH}").out
    assert "left out: scl" in out
    before, after = xr.load_dataset(source), xr.load_dataset(target)
    np.testing.assert_array_equal(after.time, dates[0] + np.arange(0, 15, 2).astype("m8[D]"))
    kept = after[["ndvi", "height"]].isel(time=[0, 2, 6, 7])
    xr.testing.assert_equal(kept, before[["ndvi", "height"]].isel(time=[0, 2, 3, 4]))
    assert after.ndvi_fill_flag.all(dims[1:]).values.tolist() == [0, 1, 0, 0, 0, 0, 0, 0]
    assert after.ndvi[3:6].isnull().all()
    assert (after.title, after.ndvi.encoding["dtype"]) == ("Fields", "i2")
