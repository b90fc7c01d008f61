"""What a video says besides its pixels, and frames that hold no picture."""

from fractions import Fraction

import av
import numpy as np
import pytest

from tensorfill.formats import check_target, open_image, write_image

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
