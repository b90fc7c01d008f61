"""Write H.264 in MP4, to be shown as its source was."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from tensorfill.formats import losses
from tensorfill.formats.conversion import (
    factor,
    in_dtype,
    in_order,
    is_time_unit,
    refuse_shape,
    visible_mask,
)
from tensorfill.formats.coordinates import seconds_since_first
from tensorfill.formats.image import Image
from tensorfill.formats.raw import planes
from tensorfill.formats.video.display import Display

_HOLDS = "grey or RGB frames"
_QUALITY = "10"  # x264's rate factor: 18 already looks lossless, and 0 plays in few programs
_DEFAULT_RATE = 25
_TICKS, _SLOWEST = 90_000, 1000  # in a second; seconds for a frame


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(visible_mask(image), name, "uint8")
    video = in_order(image, name, "TYXS", ("", "TYX", "TYXS"), _HOLDS)
    if video.shape[3:] == (1,):
        video = video.rearranged([0, 1, 2])
    if video.shape[3:] == (4,) and "video" in image.native:
        opaque = replace(video, data=video.data[..., :3], missing=None, ignore=None)
        video = opaque.warning(f"{name} has no alpha, so only the colours are written.")
    if video.axes not in ("TYX", "TYXS") or video.shape[3:] not in ((), (3,)):
        raise refuse_shape(image, name, _HOLDS)
    return video.warning(
        f"MP4 is lossy: the observed values in {name} are only close to the source's."
        " Zarr and TIFF keep them exactly."
    )


def keeps(image: Image) -> set[str]:
    kept = set(image.native.get("video", Display()).details())
    if _period(image) is None:
        return kept
    return kept | {losses.TIME_STEP, *[losses.COORDS] * (_ticks(image) is not None)}


def _period(image: Image) -> Fraction | None:
    """Return the seconds from frame to frame, if they are known and an MP4 can say them."""
    interval, _, unit = image.along("T")
    seconds = (interval or 0) * factor(unit, "second") if is_time_unit(unit) else 0
    return (
        Fraction(seconds).limit_denominator(_TICKS) if 1 / _TICKS <= seconds <= _SLOWEST else None
    )


def _ticks(image: Image) -> np.ndarray | None:
    """Return the timestamps of unevenly timed frames, if an MP4 can say them."""
    seconds = seconds_since_first(image) if _period(image) else None
    if seconds is None or image.coords.keys() != {0} or image.coords[0].dtype.kind == "M":
        return None
    steps = np.diff(ticks := np.rint(seconds * _TICKS).astype(np.int64))
    return ticks if ((steps > 0) & (steps <= _SLOWEST * _TICKS)).all() else None


def write(path: Path, image: Image) -> None:
    period, ticks = _period(image) or Fraction(1, _DEFAULT_RATE), _ticks(image)
    height, width = image.shape[1:3]
    display: Display = image.native.get("video", Display())
    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        stream = container.add_stream("libx264", 1 / period, {"crf": _QUALITY})
        assert isinstance(stream, av.VideoStream)
        stream.height, stream.width = height, width
        # The usual halving of the colour's resolution needs even sides.
        stream.pix_fmt = "yuv444p" if height % 2 or width % 2 else "yuv420p"
        display.apply(container, stream)
        if ticks is not None:
            stream.codec_context.time_base = Fraction(1, _TICKS)
        for index, values in enumerate(planes(image.data, image.data.ndim - 1, path.parent)):
            layout = "gray" if values.ndim == 2 else "rgb24"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(values), layout)
            if ticks is not None:
                frame.pts, frame.time_base = int(ticks[index]), Fraction(1, _TICKS)
            container.mux(stream.encode(display.converted(frame, stream.pix_fmt)))
        container.mux(stream.encode())
