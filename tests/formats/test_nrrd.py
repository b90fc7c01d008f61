import gzip

import nibabel
import nrrd
import numpy as np
import pytest

import tensorfill
from tensorfill.formats import Image, open_image, write_image

DIRECTIONS = np.array([[0, 0.5, 0], [-0.8, 0, 0.6], [1.2, 0, 1.6]])  # a row for each axis
SPACE = {
    "space": "left-posterior-superior",
    "space directions": DIRECTIONS,
    "space origin": [1, 2, 3],
}
RAS = np.array([[0, 0.8, -1.2, -1], [-0.5, 0, 0, -2], [0, 0.6, 1.6, 3], [0, 0, 0, 1]])
DETACHED = "NRRD0004\n# Zoë\ntype: ushort\ndimension: 2\nsizes: 3 2\nendian: big\nspacings: 0.5 2\n"


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr"])
def test_a_scan_is_filled_and_keeps_its_header(tmp_path, noise, holds, encoding, suffix):
    values = noise(4, 5, 6, dtype=">f4")
    values[1, 2, 3] = np.nan
    header = SPACE | {"encoding": encoding, "measurement frame": np.eye(3), "DWMRI_b-value": "900"}
    nrrd.write(source := str(tmp_path / f"in{suffix}"), values, header)
    holds(image := open_image(source), values)
    assert (image.axes, image.scale, image.units) == ("XYZ", (0.5, 1, 2), ("millimeter",) * 3)
    assert bool(image.held_bytes) == (encoding != "raw")
    report = tensorfill.complete_file(source, target := tmp_path / f"out{suffix}", method="smooth")
    new, fields = nrrd.read(str(target))
    assert not report.warnings
    assert np.isfinite(new).all()
    np.testing.assert_array_equal(new[np.isfinite(values)], values[np.isfinite(values)])
    for name in (*SPACE, "measurement frame", "DWMRI_b-value"):
        np.testing.assert_array_equal(fields[name], header[name])


def test_the_geometry_goes_to_nifti_and_back(tmp_path, noise):
    nrrd.write(str(tmp_path / "a.nrrd"), values := noise(4, 5, 6), SPACE.copy())
    assert write_image(tmp_path / "a.nii", open_image(tmp_path / "a.nrrd")) == ()
    np.testing.assert_allclose(nibabel.load(tmp_path / "a.nii").affine, RAS, atol=1e-6)
    assert write_image(tmp_path / "b.nrrd", open_image(tmp_path / "a.nii")) == ()
    new, fields = nrrd.read(str(tmp_path / "b.nrrd"))
    np.testing.assert_array_equal(new, values, strict=True)
    np.testing.assert_allclose(fields["space directions"], DIRECTIONS, atol=1e-6)
    assert (fields["space"], list(fields["space origin"])) == (SPACE["space"], [1, 2, 3])


@pytest.mark.parametrize(
    ("space", "signs"), [("RAS", [1, 1]), ("left-anterior-superior", [-1, 1]), ("LPS", [-1, -1])]
)
def test_each_anatomical_space_is_understood(tmp_path, noise, space, signs):
    nrrd.write(
        str(tmp_path / "a.nrrd"), noise(2, 3, 4), {"space": space, "space directions": np.eye(3)}
    )
    np.testing.assert_array_equal(open_image(tmp_path / "a.nrrd").affine, np.diag([*signs, 1, 1]))


@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYXS", "TZCYX"])
def test_a_microscopes_axes_and_calibration_are_kept(tmp_path, noise, axes):
    sizes = dict(zip("TCZYXS", (2, 7, 4, 5, 6, 3), strict=True))
    scale = [{"T": 2, "Z": 3, "Y": 0.5, "X": 0.25}.get(letter, 1) for letter in axes]
    units = [{"T": "second", "C": None, "S": None}.get(letter, "micrometer") for letter in axes]
    starts = [float(letter in "TZX") for letter in axes]
    old = Image(values := noise(*(sizes[letter] for letter in axes)), axes, scale, starts, units)
    assert write_image(tmp_path / "a.nrrd", old) == ()
    new = open_image(tmp_path / "a.nrrd")
    order = [new.axes.index(letter) for letter in axes]
    np.testing.assert_array_equal(nrrd.read(str(tmp_path / "a.nrrd"))[0].transpose(order), values)
    assert all(new.along(letter) == old.along(letter) for letter in axes)
    assert new.affine is None


def segmentation(path, labels):
    """Write labels as 3D Slicer does, with names in UTF-8."""
    segments = {
        "Segment0_ID": "a",
        "Segment0_Name": "NAME",
        "Segment0_LabelValue": "2",
        "Segment0_Color": "1 0 0",
        "Segment0_Extent": "1 1 1 1 1 1",
    }
    nrrd.write(str(path), labels, SPACE | segments)
    path.write_bytes(path.read_bytes().replace(b"NAME", "Hépatique: 肝".encode()))
    return path


def test_segments_keep_their_names_and_cover_the_new_labels(tmp_path):
    labels = np.zeros((4, 5, 6), "u1")
    labels[1, 1, 1] = 2
    image = open_image(segmentation(tmp_path / "in.seg.nrrd", labels))
    assert image.label_names == {2: "Hépatique: 肝"}
    labels[1, 1, 2:4] = 2, 7
    target = tmp_path / "out.seg.nrrd"
    assert write_image(target, image.with_data(labels)) == ()
    new, fields = nrrd.read(str(target))
    np.testing.assert_array_equal(new, labels, strict=True)
    assert (fields["Segment0_Color"], fields["Segment0_Extent"]) == ("1 0 0", "0 3 0 4 0 5")
    assert open_image(target).label_names == {2: "Hépatique: 肝", 7: "Label 7"}
    assert "label names" in write_image(tmp_path / "out.nii", image)[0]
    write_image(tmp_path / "mask.nrrd", image.derived(labels > 0))
    assert not any("Segment" in key for key in nrrd.read_header(str(tmp_path / "mask.nrrd")))


def test_names_from_another_format_become_segments_and_stay_on_their_line(tmp_path):
    image = Image(np.ones((2, 3, 4), "u1"), "ZYX", label_names={1: "nucleus\n\ntype: float"})
    write_image(tmp_path / "a.seg.nrrd", image)
    assert nrrd.read(str(tmp_path / "a.seg.nrrd"))[1]["Segment0_Name"] == "nucleus type: float"


@pytest.mark.parametrize(
    ("fields", "pack"),
    [
        ("encoding: raw\nline skip: 1\nbyte skip: 2", lambda data: b"title\n.." + data),
        ("Encoding: RAW\nbyteskip: -1", lambda data: b"any header" + data),
        ("encoding: gz\nbyte skip: 3", lambda data: gzip.compress(b"..." + data)),
    ],
)
@pytest.mark.parametrize(("codec", "newline"), [("utf-8-sig", "\n"), ("cp1252", "\r\n")])
def test_a_header_typed_by_hand(tmp_path, noise, holds, fields, pack, codec, newline):
    values = noise(3, 2, dtype=">u2")
    (tmp_path / "é 1.bin").write_bytes(pack(values.T.tobytes()))
    text = f"{DETACHED}{fields}\ndata file: é 1.bin"
    (tmp_path / "a.nhdr").write_text(text, codec, newline=newline)
    holds(image := open_image(tmp_path / "a.nhdr"), values)
    assert (image.axes, image.scale) == ("XY", (0.5, 2))
    assert bool(image.warnings) == (codec == "cp1252")


def test_the_data_file_of_a_detached_source_is_never_written_to(tmp_path, refused):
    (tmp_path / "b.raw").write_bytes(bytes(12))
    (tmp_path / "a.nhdr").write_text(f"{DETACHED}encoding: raw\ndata file: b.raw", "utf-8")
    image = open_image(tmp_path / "a.nhdr")
    refused("same as the source", write_image, tmp_path / "b.nhdr", image, overwrite=True)
    (tmp_path / "b.raw").unlink()
    refused("data file .*b.raw does not exist", open_image, tmp_path / "a.nhdr")


@pytest.mark.parametrize("encoding", ["raw", "gzip"])
def test_a_damaged_file_is_one_line(tmp_path, noise, refused, encoding):
    nrrd.write(str(path := tmp_path / "a.nrrd"), noise(30, 40), {"encoding": encoding})
    whole = path.read_bytes()
    for content in (whole[:-100], whole[:200], whole[:20], b"plain text"):
        path.write_bytes(content)
        refused("a.nrrd.*truncated", open_image, path)
