"""What a video says besides its pixels, and frames that hold no picture."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import av
import numpy as np
import pytest

from tensorfill.formats import Image, check_target, open_image, write_image
from tensorfill.formats.video import reading
from tensorfill.formats.video.decoding import Frames

TURN_AND_MIRROR = (0, 65536, 0, 65536, 0, 0, 0, 0, 1 << 30)


def decoded(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


@pytest.mark.parametrize("uncoded", [[3], [2, 3, 6], [7]])
def test_an_uncoded_frame_repeats_the_one_before(tmp_path, holds, uncoded):
    with av.open(str(tmp_path / "a.avi"), "w") as file:
        stream = file.add_stream("mpeg4", 15, width=32, height=32, gop_size=2)
        for time in range(8):
            if time in uncoded:
                # A P frame's start code, its time, and a 0 for "coded".
                packet = av.Packet(bytes([0, 0, 1, 0xB6, 0x50 | time, 0x9F]))
                packet.stream, packet.time_base = stream, Fraction(1, 15)
                packet.pts = packet.dts = time
                file.mux(packet)
                continue
            picture = np.random.default_rng(time).integers(0, 255, (32, 32, 3), "u1")
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts = time
            file.mux(stream.encode(frame))
    shown = {frame.pts: frame.to_ndarray(format="rgb24") for frame in decoded(tmp_path / "a.avi")}
    assert len(shown) < 8 or uncoded == [7]
    expected = [shown[max(t for t in shown if t <= time)] for time in range(8)]
    holds(open_image(tmp_path / "a.avi"), np.stack(expected))


@pytest.mark.parametrize("colours", [(1, 1, 1, 1), (9, 2, 9, 14), (5, 2, 5, 6), (2, 0, 2, 2)])
def test_a_video_is_shown_as_its_source_was(tmp_path, colours):
    names = ("colorspace", "color_range", "color_primaries", "color_trc")
    planes = np.repeat(np.array([100, 100, 100, 100, 90, 180], "u1"), 8 * 32).reshape(48, 32)
    with av.open(str(source := tmp_path / "a.mov"), "w") as file:
        file.metadata["title"] = "Zoë's cells"
        stream = file.add_stream("libx264", 30, width=32, height=32)
        stream.set_display_matrix(TURN_AND_MIRROR)
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        for name, code in zip(names, colours, strict=True):
            setattr(stream.codec_context, name, code)
        for _ in range(3):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        file.mux(stream.encode())
    (warning,) = write_image(target := tmp_path / "b.mp4", open_image(source))
    assert "lossy" in warning
    old, new = decoded(source)[0], decoded(target)[0]
    assert [getattr(new, name) for name in names] == [getattr(old, name) for name in names]
    assert tuple(np.frombuffer(new.side_data["DISPLAYMATRIX"], "i4")) == TURN_AND_MIRROR
    np.testing.assert_allclose(new.to_ndarray(), planes, atol=2)
    with av.open(str(target)) as file:
        assert file.streams.video[0].sample_aspect_ratio == Fraction(4, 3)
        assert file.metadata["title"] == "Zoë's cells"
    (warning,) = check_target(tmp_path / "b.tif", open_image(source))
    assert all(words in warning for words in ("rotation", "aspect", "title"))


def film(path, values, pixels="gray", codec="ffv1", ticks=None, tick=Fraction(1, 25), **options):
    with av.open(str(path), "w") as file:
        file.metadata["title"] = "Zo?"
        stream = file.add_stream(codec, 25, options, time_base=tick)
        stream.height, stream.width, stream.pix_fmt = *values.shape[1:3], pixels
        for n, plane in enumerate(values):
            frame = av.VideoFrame.from_ndarray(plane, pixels)
            frame.pts, frame.time_base = n if ticks is None else int(ticks[n]), tick
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("pixels", "codec", "bits", "samples"),
    [
        ("gray10le", "ffv1", 10, ()),
        ("gray12le", "ffv1", 12, ()),
        ("gray16le", "ffv1", 16, ()),
        ("gbrp12le", "ffv1", 12, (3,)),
        ("gbrap10le", "ffv1", 10, (4,)),
        ("rgba", "png", 8, (4,)),
        ("rgb48be", "png", 16, (3,)),
    ],
)
def test_counts_and_alpha_stay_as_measured(tmp_path, holds, pixels, codec, bits, samples):
    shape, dtype = (3, 16, 16, *samples), "u2" if bits > 8 else "u1"
    values = np.random.default_rng(0).integers(0, 2**bits, shape, dtype)
    path = tmp_path / ("a.mov" if codec == "png" else "a.mkv")
    holds(open_image(film(path, values, pixels, codec)), values)


def test_a_title_need_not_be_utf8(tmp_path, noise):
    path = film(tmp_path / "a.avi", noise(2, 16, 16, dtype="u1"))
    path.write_bytes(path.read_bytes().replace(b"Zo?", b"Zo\xeb"))
    write_image(tmp_path / "b.mp4", open_image(path))
    assert open_image(tmp_path / "b.mp4").native["video"].tags["title"].startswith("Zo")


def test_half_a_matroska_file_opens_with_a_warning(tmp_path, noise):
    path = film(tmp_path / "a.mkv", values := noise(40, 32, 32, dtype="u1"))
    assert not open_image(path).warnings
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    image = open_image(path)
    assert "truncated" in image.warnings[0]
    np.testing.assert_array_equal(image.data, values[: image.shape[0]])


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [("a.mkv", "ffv1", Fraction(30000, 1001)), ("a.avi", "ffv1", 25), ("a.mp4", "libx264", 25)],
)
def test_a_frame_that_the_timestamps_skip_is_missing(tmp_path, noise, name, codec, rate):
    kept = sorted(set(range(30)) - {10, 11, 20})
    path = film(
        tmp_path / name, noise(27, 16, 16, dtype="u1"), "gray", codec, kept, Fraction(1) / rate
    )
    image = open_image(path)
    assert np.flatnonzero(image.missing).tolist() == [10, 11, 20]
    assert (image.scale[0], image.coords) == (pytest.approx(1 / rate, 1e-3), {})
    played = [frame.to_ndarray(format="gray") for frame in decoded(path)]
    values = image.data.compute()[kept]
    np.testing.assert_allclose(values if values.ndim == 3 else values[..., 0], played, atol=1)


@pytest.mark.parametrize(
    "steps",
    [[40, 25, 70, 33, 52, 40], [40] * 9 + [80] * 5, [40] * 5 + [4_000_000] + [40] * 5],
    ids=["variable", "halved", "paused"],
)
def test_a_rate_that_varies_is_coords_and_is_written_again(tmp_path, noise, steps):
    ticks = np.cumsum([0, *steps])
    values = noise(len(ticks), 16, 16, dtype="u1")
    image = open_image(film(tmp_path / "a.mkv", values, ticks=ticks, tick=Fraction(1, 1000)))
    assert image.missing is None
    np.testing.assert_allclose(image.coords[0], ticks / 1000)
    if "uneven" not in write_image(tmp_path / "b.mp4", image)[0]:
        np.testing.assert_allclose(open_image(tmp_path / "b.mp4").coords[0], ticks / 1000)
    else:
        assert max(steps) > 10**6


@pytest.mark.parametrize(("step", "unit"), [(7, "minute"), (1, "hour"), (1001 / 30, "millisecond")])
def test_a_time_step_is_kept_or_named(tmp_path, step, unit):
    image = Image(np.zeros((3, 16, 16), "u1"), "TYX", (step, 1, 1), units=(unit, None, None))
    assert ("time step" in write_image(tmp_path / "a.mp4", image)[0]) == (unit == "hour")
    seconds = {"minute": 420, "hour": 1 / 25, "millisecond": 1001 / 30000}[unit]
    assert open_image(tmp_path / "a.mp4").scale[0] == pytest.approx(seconds)


@pytest.mark.parametrize(("name", "keyframes"), [("a.mp4", 100), ("a.mp4", 7), ("a.avi", 100)])
def test_read_in_order_each_frame_is_decoded_once(tmp_path, noise, monkeypatch, name, keyframes):
    values = np.stack([np.roll(noise(16, 16, dtype="u1"), n) for n in range(40)])
    path = film(tmp_path / name, values, codec="libx264", g=str(keyframes))
    monkeypatch.setattr(reading, "CHUNK_BYTES", 3 * 16 * 16 * 3 // 4)
    image, seen, real = open_image(path), [], Frames._decoded
    monkeypatch.setattr(Frames, "_decoded", lambda *a: (seen.append(f) or f for f in real(*a)))
    parts = [block.compute() for block in image.data.blocks.ravel()]
    assert (len(parts), len(seen)) == (14, 40)
    played = [frame.to_ndarray(format="rgb24") for frame in decoded(path)]
    np.testing.assert_array_equal(np.concatenate(parts), played)
    with ThreadPoolExecutor(3) as pool:
        order = np.random.default_rng(0).permutation(40).tolist()
        np.testing.assert_array_equal(
            list(pool.map(image.stored.__getitem__, order)), np.array(played)[order]
        )


def test_drops_that_an_avi_cannot_place_are_counted(tmp_path, noise):
    path = film(
        tmp_path / "a.avi", noise(11, 16, 16, dtype="u1"), "gray", "libx264", np.r_[:5, 7:13]
    )
    assert "dropped 2 frames" in open_image(path).warnings[0]
