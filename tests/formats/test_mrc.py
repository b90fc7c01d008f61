import io
import struct

import mrcfile
import numpy as np
import pytest

import tensorfill
from tensorfill.formats import Image, check_target, lazy, open_image, write_image


def is_valid(path):
    return mrcfile.validate(path, print_file=io.StringIO())


def edit(path, position, content):
    with path.open("r+b") as file:
        file.seek(position)
        file.write(content)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<i2", "<u2", "i1", "<f2"])
def test_a_tomogram_is_filled_and_keeps_its_headers(tmp_path, noise, holds, monkeypatch, dtype):
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 100)
    values, angles = noise(4, 5, 6, dtype=dtype), np.linspace(-60, 60, 4, dtype="f4")
    values[2] = 0
    with mrcfile.new(source := tmp_path / "in.mrc", values) as file:
        file.voxel_size, file.header.origin = (1.1, 2.2, 3.3), (10, 20, 30)
        file.set_extended_header(angles)
        file.header.exttyp = b"SERI"
        file.add_label("tilt series 7")
    holds(image := open_image(source), values)
    assert (image.axes, image.scale, image.translation) == ("ZYX", (3.3, 2.2, 1.1), (30, 20, 10))
    assert (image.units, image.held_bytes) == (("angstrom",) * 3, 0)
    target = tmp_path / "out.rec"
    assert not tensorfill.complete_file(source, target, missing_value=0, method="smooth").warnings
    with mrcfile.open(source) as old, mrcfile.open(target) as new:
        np.testing.assert_array_equal(new.data[[0, 1, 3]], values[[0, 1, 3]], strict=True)
        assert new.data[2].all()
        assert new.extended_header.tobytes() == angles.tobytes()
        assert (new.voxel_size, new.get_labels()) == (old.voxel_size, old.get_labels())
        real = new.data.astype(float)
        stated = [new.header[name] for name in ("dmin", "dmax", "dmean", "rms")]
        np.testing.assert_allclose(stated, [real.min(), real.max(), real.mean(), real.std()], 1e-6)


@pytest.mark.parametrize("axes", ["YX", "ZYX", "XYZ", "TYX", "TZYX"])
def test_another_formats_image_is_a_valid_file_in_angstroms(tmp_path, noise, axes):
    sizes, steps = {"T": 2, "Z": 3, "Y": 4, "X": 5}, {"T": 1, "Z": 3, "Y": 2, "X": 0.5}
    values = noise(*(sizes[letter] for letter in axes))
    units = [None if letter == "T" else "nanometer" for letter in axes]
    old = Image(
        values, axes, [steps[letter] for letter in axes], [5 * (a == "X") for a in axes], units
    )
    assert write_image(tmp_path / "a.mrc", old) == ()
    assert is_valid(tmp_path / "a.mrc")
    with mrcfile.open(tmp_path / "a.mrc") as file:
        np.testing.assert_array_equal(file.data, values.T if axes == "XYZ" else values, strict=True)
        assert file.voxel_size.item() == (5, 20, 30 if "Z" in axes else 5)
        assert file.header.origin.item() == (50, 0, 0)
        assert file.is_image_stack() == (axes == "TYX")


def test_a_maps_order_of_axes_and_start_are_honoured(tmp_path, noise):
    with mrcfile.new(tmp_path / "a.map.gz", noise(4, 5, 6, dtype="f4"), "gzip") as file:
        header = file.header
        header.mapc, header.mapr, header.maps, header.nxstart = 3, 1, 2, -2
        header.mx, header.my, header.mz, header.cella = 10, 10, 10, (10, 20, 30)
    image = open_image(tmp_path / "a.map.gz")
    assert (image.axes, image.scale, image.translation) == ("YXZ", (2, 1, 3), (0, 0, -6))


@pytest.mark.parametrize(("flags", "value"), [(0, 200), (1, -56)])
def test_imods_bytes_are_unsigned_unless_flagged(tmp_path, flags, value):
    mrcfile.write(source := tmp_path / "a.st", np.full((2, 3, 4), -56, "i1"))
    edit(source, 152, struct.pack("<ii", 1146047817, flags))
    image = open_image(source)
    assert write_image(tmp_path / "b.st", image) == ()
    for new in (image, open_image(tmp_path / "b.st")):
        assert (new.data == value).all()
    write_image(tmp_path / "mask.mrc", image.derived(np.ones(image.shape, bool)))
    assert (mrcfile.read(tmp_path / "mask.mrc") == 1).all()


def test_a_microscopes_careless_header_is_read_and_mended(tmp_path, noise, holds, recwarn):
    mrcfile.write(source := tmp_path / "a.mrc", values := noise(2, 3, 4))
    edit(source, 208, bytes(8))
    holds(image := open_image(source), values)
    assert image.scale is None
    write_image(tmp_path / "b.mrc", image)
    assert is_valid(tmp_path / "b.mrc")
    # With NumPy 2.5, mrcfile itself uses what is deprecated, whatever the file.
    assert {warning.category for warning in recwarn} <= {DeprecationWarning}


def test_what_mrc_cannot_hold_is_widened_or_refused(tmp_path, noise, refused):
    assert "as uint16" in write_image(tmp_path / "a.mrc", Image(noise(3, 4, dtype="u1")))[0]
    refused("cannot hold float64", check_target, tmp_path / "b.mrc", Image(np.eye(3)))
    refused("cannot hold data of shape", check_target, tmp_path / "b.mrc", Image(noise(*[2] * 5)))


@pytest.mark.parametrize("name", ["a.mrc", "a.mrc.gz"])
def test_a_damaged_file_is_one_line(tmp_path, noise, refused, name):
    mrcfile.write(path := tmp_path / name, noise(30, 40))
    whole = path.read_bytes()
    for content in (whole[:-100], whole[:20], b"plain text, " * 500):
        path.write_bytes(content)
        refused(f"{name}.*truncated", open_image, path)


def from_imod(path, dtype, flags, version=0):
    with mrcfile.new(path, np.ones((2, 4, 4), dtype)) as file:
        file.voxel_size, file.header.origin, file.header.nversion = 2.0, (-2, -4, -6), version
    content = path.read_bytes()
    path.write_bytes(content[:152] + np.array([1146047817, flags], "<i4").tobytes() + content[160:])
    return path


@pytest.mark.parametrize(("flags", "version", "sign"), [(0, 0, 1), (4, 0, -1), (0, 20140, -1)])
def test_imods_origin_has_the_other_sign_unless_it_says_so(tmp_path, flags, version, sign):
    image = open_image(from_imod(tmp_path / "a.mrc", "i2", flags, version))
    write_image(tmp_path / "mask.mrc", image.derived(image.data > 0))
    for one in (image, open_image(tmp_path / "mask.mrc")):
        assert one.translation == (6 * sign, 4 * sign, 2 * sign)


def test_two_pixels_in_a_byte_are_refused(tmp_path, refused):
    refused("4-bit", open_image, from_imod(tmp_path / "a.mrc", "i1", 16))
