import nibabel
import numpy as np
import pytest

from tensorfill.formats import Image, check_target, open_image, write_image

AFFINE = np.array([[0, -2, 0, 30], [1.5, 0, 0, -12], [0, 0, 3, 4], [0, 0, 0, 1]])


def save(path, values, kind=nibabel.Nifti1Image, scaling=(1, 0), order="<"):
    scan = kind(values, AFFINE, kind.header_class(endianness=order), dtype=values.dtype)
    scan.header.set_slope_inter(*scaling)
    scan.header.set_xyzt_units("mm", "msec")
    scan.header["descrip"] = b"a scan"
    scan.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a comment"))
    nibabel.save(scan, path)
    return nibabel.load(path)


@pytest.mark.parametrize(
    ("name", "kind", "dtype", "scaling", "order"),
    [
        ("a.nii", nibabel.Nifti1Image, "i2", (1, 0), ">"),
        ("a.nii", nibabel.Nifti1Image, "i2", (0.075407, 3100.76), "<"),
        ("a.NII.GZ", nibabel.Nifti1Image, "u1", (-2.5, 7), ">"),
        ("a.nii.gz", nibabel.Nifti2Image, "f4", (0.3, 1), "<"),
    ],
)
def test_a_scan_comes_back_with_the_same_header_and_stored_values(
    tmp_path, noise, holds, name, kind, dtype, scaling, order
):
    stored = noise(6, 7, 5, 2, dtype=dtype)
    old = save(tmp_path / name, stored, kind, scaling, order)
    image = open_image(tmp_path / name)
    holds(image, np.asarray(old.dataobj))
    assert (image.axes, image.scale) == ("XYZT", (1.5, 2, 3, 1))
    assert image.units == ("millimeter",) * 3 + ("millisecond",)

    filled = image.data.compute()
    filled[0, 0, 0, 0], stored[0, 0, 0, 0] = filled[1, 1, 1, 1], stored[1, 1, 1, 1]
    write_image(tmp_path / f"out{name}", image.with_data(filled).with_axes("YXZT"))
    new = nibabel.load(tmp_path / f"out{name}")
    assert type(new) is kind
    assert new.header.binaryblock == old.header.binaryblock
    assert new.header.extensions == old.header.extensions
    np.testing.assert_array_equal(new.dataobj.get_unscaled(), stored)
    np.testing.assert_array_equal(new.get_fdata(), filled)


def test_scaled_doubles_keep_their_real_values(tmp_path, noise):
    old = save(tmp_path / "in.nii", noise(4, 5, 6) / 7, scaling=(0.3, 1000))
    write_image(tmp_path / "out.nii", open_image(tmp_path / "in.nii"))
    np.testing.assert_array_equal(nibabel.load(tmp_path / "out.nii").get_fdata(), old.get_fdata())


def test_another_quantity_is_not_squeezed_into_the_scans_range(tmp_path, noise):
    save(tmp_path / "in.nii", noise(4, 5, 6, dtype="u1"), scaling=(0.1, 3000))
    sparse = noise(4, 5, 6) / -7
    write_image(tmp_path / "out.nii", open_image(tmp_path / "in.nii").derived(sparse))
    new = nibabel.load(tmp_path / "out.nii")
    np.testing.assert_array_equal(new.get_fdata(), sparse)
    np.testing.assert_array_equal(new.affine, AFFINE)


@pytest.mark.parametrize("name", ["in.hdr", "in.img"])
def test_a_pair_is_not_taken_for_envi(tmp_path, noise, holds, name):
    save(tmp_path / "in.img", values := noise(4, 5, 6), nibabel.Nifti1Pair)
    holds(image := open_image(tmp_path / name), values)
    write_image(tmp_path / "out.nii", image)
    np.testing.assert_array_equal(nibabel.load(tmp_path / "out.nii").dataobj, values)
    assert "orientation" in check_target(tmp_path / "out.tif", image)[0]


def test_a_time_series_gets_niftis_order_and_units(tmp_path, noise):
    values, units = noise(4, 5, 6), ("minute", "nanometer", "nanometer")
    write_image(tmp_path / "out.nii", Image(values, "TYX", (2, 500, 250), (0, 1000, 0), units))
    new = nibabel.load(tmp_path / "out.nii")
    np.testing.assert_array_equal(new.dataobj, values.T[:, :, None])
    assert new.header.get_zooms() == (0.25, 0.5, 1, 120)
    assert new.header.get_xyzt_units() == ("micron", "sec")
    assert new.affine[1, 3] == 1
