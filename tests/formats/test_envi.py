from dataclasses import replace

import numpy as np
import pytest
from spectral.io import envi

from tensorfill.formats import Image, check_target, open_image, write_image

HEADER = """ENVI
description = {Zoë's cube,
 with a = sign}
samples = 5
lines = 4
bands = 3
data type = 12
interleave = bip
byte order = 0
wavelength units = nm
wavelength = {400.5,
 500, 600}
map info = {UTM, 1, 1, 500000, 4000000, 30, 20, 11, North, WGS-84}
data ignore value = 7
bbl = {1, 0, 1}
"""


@pytest.fixture
def cube(tmp_path, noise):
    (values := noise(4, 5, 3, dtype="<u2")).tofile(tmp_path / "cube.raw")
    (tmp_path / "cube.hdr").write_text(HEADER, encoding="utf-8")
    return values


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", [0, 1])
def test_every_layout_makes_the_round_trip(tmp_path, noise, holds, interleave, order):
    values, metadata = noise(4, 5, 6, dtype="i2"), {"wavelength": list(range(6)), "sensor": "x"}
    options = {"interleave": interleave, "byteorder": order, "metadata": metadata}
    envi.save_image(tmp_path / "in.hdr", values, **options)
    holds(open_image(tmp_path / "in.img"), values)
    write_image(tmp_path / "out.hdr", open_image(tmp_path / "in.hdr"))
    old, new = (envi.open(str(tmp_path / name)) for name in ("in.hdr", "out.hdr"))
    assert new.metadata == old.metadata
    np.testing.assert_array_equal(new.open_memmap(), values)


@pytest.mark.parametrize(
    "saved",
    [
        HEADER.encode(),
        HEADER.encode("utf-8-sig"),
        HEADER.encode("utf-16"),
        HEADER.encode("cp1252"),
        HEADER.replace("\n", "\r").encode(),
        ("\n" + HEADER.replace("\n", " \r\n\r\n; lines = 9\r\n")).encode(),
        HEADER.replace("byte order = 0", "Byte  Order\t=0 ; Intel").replace("bip", "BIP").encode(),
        HEADER.replace("= {1, 0, 1}", "=\n{1.0, 0.0e0, 1.0,}").encode(),
        HEADER.replace("= nm", "= nm\0").encode() + b"\x1a",
        "".join(f"\x1b[1;32m{line}\x1b[0m\x1b[K\n" for line in HEADER.splitlines()).encode(),
    ],
    ids=[
        "plain",
        "bom",
        "utf-16",
        "cp1252",
        "cr",
        "comments",
        "spelling",
        "list",
        "padding",
        "colour",
    ],
)
def test_a_header_is_read_however_it_was_saved(tmp_path, cube, holds, saved):
    (tmp_path / "cube.hdr").write_bytes(saved)
    holds(image := open_image(tmp_path / "cube.hdr"), cube)
    assert (image.axes, image.missing_value, image.warnings) == ("YXC", 7, ())
    assert image.missing.tolist() == [[[False, True, False]]]
    assert image.channel_names == ("400.5 nm", "500 nm", "600 nm")
    assert (image.scale, image.units) == ((20, 30, 1), ("meter", "meter", None))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ENVI", "IDL", "not an ENVI header"),
        ("lines = 4", "", "lacks its 'lines'"),
        ("lines = 4", "lines = 4,0", "bad 'lines'"),
        ("lines = 4", "lines = 5", "truncated"),
        ("lines = 4", "lines = 0", "empty"),
        ("= bip", "= pib", "bad 'interleave'"),
        ("type = 12", "type = 7", "no type 7"),
        ("{1, 0, 1}", "{1, 0}", "2 entries for 3 bands"),
        ("{1, 0, 1}", "{1, 0", "no closing brace"),
        (" 500, 600}", " 500, 600", "no closing brace"),
    ],
)
def test_a_bad_header_is_explained(tmp_path, cube, refused, old, new, words):
    (tmp_path / "cube.hdr").write_text(HEADER.replace(old, new), encoding="utf-8")
    refused(words, open_image, tmp_path / "cube.hdr")


def test_a_stray_byte_does_not_garble_the_other_text(tmp_path, cube):
    (tmp_path / "cube.hdr").write_bytes(HEADER.replace("nm", "µm").encode() + b"note = \xe9")
    assert open_image(tmp_path / "cube.hdr").channel_names[0] == "400.5 µm"


def test_a_bad_band_that_was_ignored_is_still_listed_as_bad(tmp_path, cube):
    image = open_image(tmp_path / "cube.hdr")
    write_image(tmp_path / "out.hdr", replace(image.with_data(cube), ignore=image.missing))
    assert envi.open(str(tmp_path / "out.hdr")).metadata["bbl"] == [1, 0, 1]


def test_filled_bands_are_no_longer_listed_as_bad(tmp_path, cube):
    write_image(tmp_path / "out.bil", open_image(tmp_path / "cube.raw").with_data(cube))
    new = envi.open(str(tmp_path / "out.hdr"), str(tmp_path / "out.bil"))
    np.testing.assert_array_equal(new.open_memmap(), cube)
    assert (new.metadata["bbl"], new.metadata["original bbl"]) == ([1, 1, 1], ["1", "0", "1"])
    assert (new.metadata["interleave"], new.bands.centers) == ("bil", [400.5, 500, 600])
    assert new.metadata["map info"][3] == "500000"


@pytest.mark.parametrize(
    ("data", "header"), [("A.BIP", "A.HDR"), ("a.dat", "a.dat.hdr"), ("a.1", "a.1.hdr")]
)
def test_either_file_of_a_pair_finds_the_other(tmp_path, cube, holds, data, header):
    (tmp_path / "cube.raw").rename(tmp_path / data)
    (tmp_path / "cube.hdr").rename(tmp_path / header)
    holds(open_image(tmp_path / data), cube)
    holds(open_image(tmp_path / header), cube)


def test_neither_file_of_the_source_can_be_overwritten(tmp_path, cube, refused):
    image = open_image(tmp_path / "cube.raw")
    for name in ("cube.hdr", "cube.raw", "cube.raw.hdr", "cube.bsq"):
        refused("source|also seem", check_target, tmp_path / name, image, overwrite=True)


def test_overwriting_a_header_replaces_its_own_data_file(tmp_path, cube, holds):
    write_image(tmp_path / "cube.hdr", Image(cube + 1), overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cube.hdr", "cube.raw"]
    holds(open_image(tmp_path / "cube.hdr"), cube + 1)


def test_a_header_without_data_is_explained(tmp_path, cube, refused):
    (tmp_path / "cube.raw").unlink()
    refused("data file .* is missing", open_image, tmp_path / "cube.hdr")
