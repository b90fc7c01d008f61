import imageio.v3 as iio
import numpy as np
import PIL.Image
import pytest

from tensorfill.formats import Image, open_image, open_mask, write_image

MARKS = np.zeros((16, 24), bool)
MARKS[2:9, 5:11] = True
WHITE, BLACK, OPAQUE = (
    MARKS * np.uint8(255),
    np.zeros(MARKS.shape, "u1"),
    np.full(MARKS.shape, 255, "u1"),
)
PICTURES = {
    "ones.png": MARKS.astype("u1"),
    "bits.png": MARKS,
    "labels.tif": MARKS * np.uint16(700),
    "rgb.tif": np.dstack([WHITE] * 3),
    "red.png": np.dstack([WHITE, BLACK, BLACK]),
    "opaque.png": np.dstack([WHITE] * 3 + [OPAQUE]),
    "opaque.npy": np.dstack([WHITE] * 3 + [OPAQUE]),
    "black on clear.png": np.dstack([BLACK] * 3 + [WHITE]),
    "lossy.jpg": WHITE,
}


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("axes", ["ZYX", "YXS"])
def test_a_drawn_mask_covers_every_plane_and_sample(tmp_path, name, axes):
    (np.save if name.endswith("npy") else iio.imwrite)(tmp_path / name, PICTURES[name])
    like = Image(np.zeros((5, 16, 24) if axes == "ZYX" else (16, 24, 3)), axes)
    expected = np.expand_dims(MARKS, 0 if axes == "ZYX" else 2)
    mask = open_mask(tmp_path / name, like).compute()
    np.testing.assert_array_equal(*np.broadcast_arrays(mask, expected), strict=True)


@pytest.mark.parametrize(
    ("palette", "expected"), [([255] * 3 + [0] * 3, ~MARKS), ([68, 1, 84, 250, 230, 30], MARKS)]
)
def test_a_palette_mask_means_what_it_shows(tmp_path, palette, expected):
    picture = PIL.Image.fromarray(MARKS.astype("u1"))
    picture.putpalette(palette)
    picture.save(tmp_path / "a.png")
    np.testing.assert_array_equal(open_mask(tmp_path / "a.png", Image(BLACK)), expected)


@pytest.mark.parametrize("name", ["a.npy", "a.zarr", "a.ome.zarr", "a.tif", "a.nii", "a.hdr"])
@pytest.mark.parametrize("axes", ["XYZ", "YXS", None])
def test_a_saved_mask_fits_its_image_whatever_the_formats_order(tmp_path, noise, name, axes):
    like, marks = Image(np.zeros((3, 3, 3), "u1"), axes), noise(3, 3, 3) > 60
    write_image(tmp_path / name, like.derived(marks))
    np.testing.assert_array_equal(open_mask(tmp_path / name, like), marks)


def test_the_saved_mask_of_an_rgba_picture_is_visible(tmp_path):
    write_image(tmp_path / "a.png", Image(np.dstack([MARKS] * 3 + [BLACK > 0]), "YXS"))
    np.testing.assert_array_equal(iio.imread(tmp_path / "a.png"), WHITE)


def test_a_label_image_is_a_mask_by_name_or_by_path(tmp_path):
    write_image(tmp_path / "a.ome.zarr", Image(BLACK), filled=MARKS)
    image = open_image(tmp_path / "a.ome.zarr")
    for path in ("filled", tmp_path / "a.ome.zarr/labels/filled"):
        np.testing.assert_array_equal(open_mask(path, image), MARKS)


def test_a_mask_of_the_wrong_shape_is_refused(tmp_path, refused):
    iio.imwrite(tmp_path / "a.png", WHITE)
    refused(
        r"\(16, 24\).*\(5, 16, 25\)", open_mask, tmp_path / "a.png", Image(np.zeros((5, 16, 25)))
    )
