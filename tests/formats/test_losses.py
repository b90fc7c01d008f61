"""What passes from one format to another, and the one warning about the rest."""

import itertools
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tensorfill.formats import Image, geometry, losses, open_image, write_image
from tensorfill.formats.conversion import factor

VALUES = np.arange(27, dtype="u1").reshape(3, 3, 3)
TILTED = np.array([[0, -0.5, 0, 30], [0.5, 0, 0.75, -12], [0, 0, 2, 4], [0, 0, 0, 1]])
SUFFIXES = [".zarr", ".ome.zarr", ".tif", ".ome.tif", ".nii", ".hdr", ".npy", ".png", ".mp4"]


def said(image):
    """What can be compared of an image, whatever the order of its axes."""
    scale, start, unit = image.along("X")
    return {
        losses.VOXEL_SIZE: unit and round(scale * factor(unit, "micrometer"), 6),
        losses.POSITION: start or None,
        losses.CHANNEL_NAMES: image.channel_names,
        losses.MISSING_VALUE: image.missing_value,
    }


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_one_warning_names_exactly_what_cannot_be_read_back(tmp_path, suffix):
    units = ("micrometer", "micrometer", None)
    image = Image(VALUES, "YXC", (2, 2, 1), (0, 5, 0), units, ("a", "b", "c"), missing_value=7)
    lines = write_image(tmp_path / f"a{suffix}", image.detailed("the sound"))
    (warning,) = (line for line in lines if "lossy" not in line)
    assert "the sound" in warning
    old, new = said(image), said(open_image(tmp_path / f"a{suffix}"))
    assert {fact for fact in old if fact in warning} == {
        fact for fact in old if new[fact] != old[fact]
    }


def test_a_tilted_stack_is_placed_in_nifti_by_its_affine(tmp_path):
    image = geometry.placed(Image(VALUES[:2], "ZYX"), TILTED, "centimeter")
    assert image.scale == pytest.approx((np.hypot(0.75, 2), 0.5, 0.5))
    assert write_image(tmp_path / "a.nii", image) == ()
    scan = nibabel.load(tmp_path / "a.nii")
    np.testing.assert_array_equal(scan.dataobj, VALUES[:2].T)
    assert (scan.header.get_xyzt_units()[0], scan.header["qform_code"]) == ("micron", 0)
    np.testing.assert_allclose(scan.affine[:3], TILTED[:3] * 1e4)
    np.testing.assert_allclose(
        geometry.affine_in(open_image(tmp_path / "a.nii"), "centimeter"), TILTED
    )
    assert losses.ORIENTATION in write_image(tmp_path / "a.tif", image)[0]


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(st.permutations(range(3)), st.permutations("XYZ"))
def test_a_voxel_stays_in_place_when_its_axes_are_moved_or_renamed(order, letters):
    def place(image):
        index = dict(zip(image.axes, np.argwhere(image.data.compute() == 5)[0], strict=True))
        return image.affine @ [*(index[letter] for letter in "XYZ"), 1]

    image = geometry.placed(Image(VALUES, "ZYX", ignore=VALUES[0] == 5), TILTED, "millimeter")
    moved = image.rearranged(order).with_axes("".join(letters))
    np.testing.assert_array_equal(place(moved), place(image))
    np.testing.assert_array_equal(np.broadcast_to(moved.ignore, (3, 3, 3)), moved.data % 9 == 5)


@pytest.mark.parametrize("suffix", [".nii", ".hdr", ".tif", ".ome.tif", ".ome.zarr"])
def test_a_cube_that_a_viewer_rearranged_is_written_as_it_was_read(tmp_path, holds, suffix):
    write_image(tmp_path / f"a{suffix}", Image(VALUES))
    image = open_image(tmp_path / f"a{suffix}")
    for order in itertools.islice(itertools.permutations(range(3)), 2, 4):
        shown = image.rearranged(order)
        write_image(tmp_path / f"b{suffix}", shown.with_data(shown.data + 1), overwrite=True)
        holds(open_image(tmp_path / f"b{suffix}"), VALUES + 1)


@pytest.mark.parametrize("suffix", [".zarr", ".ome.zarr", ".tif", ".ome.tif", ".nii.gz", ".png"])
def test_a_report_is_kept_with_its_values_and_no_others(tmp_path, suffix):
    report = {"method": "smooth", "warnings": ['"Zoë" <b>'], "expected_rmse": None}
    write_image(tmp_path / f"a{suffix}", Image(VALUES[0]), report=report)
    image = open_image(tmp_path / f"a{suffix}")
    assert image.report == report
    assert write_image(tmp_path / f"b{suffix}", image.with_data(VALUES[1])) == ()
    assert open_image(tmp_path / f"b{suffix}").report is None


def test_only_the_grid_matters_to_a_mask(tmp_path):
    image = replace(Image(VALUES, "ZYX", (2, 1, 1)), details=("the sound",), missing_value=0)
    warnings = write_image(tmp_path / "a.npy", image.derived(VALUES > 3))
    assert warnings == ("Not carried over to a.npy: the voxel size.",)
