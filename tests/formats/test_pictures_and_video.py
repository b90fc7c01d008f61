import av
import imagecodecs
import imageio.v3 as iio
import numpy as np
import PIL.Image
import pytest
import tifffile

from tensorfill.formats import Image, open_image, write_image


@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_png_makes_the_round_trip_at_its_full_depth(tmp_path, noise, holds, samples, dtype):
    values = noise(8, 9, *samples, dtype=dtype) * (2 if dtype == "u1" else 501)
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(values))
    holds(image := open_image(tmp_path / "in.png"), values)
    assert image.axes == "YXS"[: values.ndim]
    write_image(tmp_path / "out.png", image)
    new = imagecodecs.png_decode((tmp_path / "out.png").read_bytes())
    np.testing.assert_array_equal(new, values, strict=True)


@pytest.mark.parametrize(("transparent", "samples"), [(None, 3), (1, 4), (2, 3)])
def test_a_palette_becomes_colours(tmp_path, noise, holds, transparent, samples):
    indices = noise(8, 9, dtype="u1") % 2
    colours = np.array([[10, 20, 30, 255], [200, 0, 50, 0], [1, 1, 1, 0]], "u1")
    picture = PIL.Image.fromarray(indices)
    picture.putpalette(colours[:, :3].tobytes())
    picture.save(tmp_path / "in.png", **({"transparency": transparent} if transparent else {}))
    holds(open_image(tmp_path / "in.png"), colours[indices, :samples])


@pytest.mark.parametrize(("name", "shape"), [("a.JPG", (8, 9, 3)), ("a.gif", (4, 8, 9, 3))])
def test_jpeg_and_gif_are_read_as_imageio_reads_them(tmp_path, noise, holds, name, shape):
    iio.imwrite(tmp_path / name, noise(*shape, dtype="u1"))
    holds(image := open_image(tmp_path / name), iio.imread(tmp_path / name))
    assert image.axes == "TYXS"[-len(shape) :]


def clip(count=30, height=32, width=48):
    t, y, x, s = np.ogrid[:count, :height, :width, :3]
    return (40 + 3 * t + y + x + 8 * s).astype("u1")


def record(path, codec, **options):
    with av.open(path, "w", options=options) as file:
        stream = file.add_stream(codec, 12, {"g": "8", "bf": "2" if codec != "mjpeg" else "0"})
        stream.height, stream.width = 32, 48
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for frame in clip():
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame)))
        file.mux(stream.encode())


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp4", "libx264"), ("a.avi", "mjpeg"), ("a.avi", "libx264"), ("a.avi", "mpeg4")],
)
def test_seeking_gives_the_frames_that_playing_gives(tmp_path, holds, name, codec):
    record(tmp_path / name, codec)
    image, played = open_image(tmp_path / name), iio.imread(tmp_path / name, plugin="pyav")
    holds(image, played)
    for start in (1, 7, 8, 29):
        np.testing.assert_array_equal(image.stored[start], played[start])
    assert (image.axes, image.scale[0], image.held_bytes) == ("TYXS", pytest.approx(1 / 12), 0)


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", {}), ("a.mp4", {"movflags": "faststart"}), ("a.avi", {})]
)
def test_a_truncated_video_is_refused(tmp_path, refused, name, options):
    record(path := tmp_path / name, "mpeg4", **options)
    path.write_bytes(path.read_bytes()[: int(0.8 * path.stat().st_size)])
    refused("truncated", open_image, path)


@pytest.mark.parametrize("size", [(32, 48), (31, 47)])
def test_mp4_keeps_size_and_rate_and_warns_of_loss(tmp_path, size):
    values, units = clip(6, *size), ("millisecond", None, None, None)
    warnings = write_image(tmp_path / "a.mp4", Image(values, "TYXS", (100, 1, 1, 1), None, units))
    assert "lossy" in warnings[0]
    np.testing.assert_allclose(iio.imread(tmp_path / "a.mp4", plugin="pyav"), values, atol=8)
    assert iio.immeta(tmp_path / "a.mp4", plugin="pyav")["fps"] == 10


def save_slices(folder, values, numbers, pattern="run2 z{}.tif"):
    for number, plane in zip(numbers, values, strict=True):
        (tifffile.imwrite if "tif" in pattern else iio.imwrite)(
            folder / pattern.format(number), plane
        )


@pytest.mark.parametrize(
    ("pattern", "numbers", "axes"),
    [("run2 z{}.tif", (8, 9, 10, 11), "ZYX"), ("frame_{:03}.PNG", (0, 5, 10, 15), "TYX")],
)
def test_slices_are_stacked_by_their_numbers(tmp_path, noise, holds, pattern, numbers, axes):
    save_slices(tmp_path, values := noise(4, 8, 9), numbers, pattern)
    (tmp_path / "notes.txt").write_text("not a slice")
    (tmp_path / "._z1.tif").write_text("nor this")
    holds(image := open_image(f"{tmp_path}/"), values)
    assert (image.axes, image.warnings, image.missing) == (axes, (), None)


def test_an_absent_number_is_reported_and_marked(tmp_path, noise):
    save_slices(tmp_path, values := noise(4, 8, 9), (1, 2, 4, 5))
    image = open_image(tmp_path)
    assert "numbered 3:" in image.warnings[0]
    assert image.missing.ravel().tolist() == [False, False, True, False, False]
    np.testing.assert_array_equal(image.data.compute()[[0, 1, 3, 4]], values)


def test_slices_that_make_no_stack_are_refused(tmp_path, noise, refused):
    refused("numbered slices", open_image, tmp_path)
    save_slices(tmp_path, [noise(8, 9), noise(8, 8)], (1, 2))
    refused("slices differ", open_image, tmp_path)
    save_slices(tmp_path, noise(2, 8, 9), (1, 2), "run3 z{}.tif")
    refused("one axis", open_image, tmp_path)
    save_slices(tmp_path, noise(3, 8, 9), (1, 2, 3), "mask{}.tif")
    refused("several series", open_image, tmp_path)
