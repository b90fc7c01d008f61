"""Write H.264 in MP4, to be shown as its source was."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from tensorfill.formats import losses
from tensorfill.formats.conversion import factor, in_dtype, in_order, refuse_shape, visible_mask
from tensorfill.formats.image import Image
from tensorfill.formats.raw import planes
from tensorfill.formats.video.display import Display

_HOLDS = "grey or RGB frames"
_QUALITY = "10"  # x264's rate factor: 18 already looks lossless, and 0 plays in few programs
_DEFAULT_RATE = 25


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(visible_mask(image), name, "uint8")
    video = in_order(image, name, "TYXS", ("", "TYX", "TYXS"), _HOLDS)
    if video.shape[3:] == (1,):
        video = video.rearranged([0, 1, 2])
    if video.axes not in ("TYX", "TYXS") or video.shape[3:] not in ((), (3,)):
        raise refuse_shape(image, name, _HOLDS)
    return video.warning(
        f"MP4 is lossy: the observed values in {name} are only close to the source's."
        " Zarr and TIFF keep them exactly."
    )


def keeps(image: Image) -> set[str]:
    timed = [losses.TIME_STEP] if image.along("T")[2] else []
    return {*timed, *image.native.get("video", Display()).details()}


def write(path: Path, image: Image) -> None:
    interval, _, unit = image.along("T")
    rate = 1 / (interval * factor(unit, "second")) if interval and unit else _DEFAULT_RATE
    height, width = image.shape[1:3]
    display: Display = image.native.get("video", Display())
    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        fraction = Fraction(max(rate, 1e-3)).limit_denominator(1001)
        stream = container.add_stream("libx264", fraction, {"crf": _QUALITY})
        assert isinstance(stream, av.VideoStream)
        stream.height, stream.width = height, width
        # The usual halving of the colour's resolution needs even sides.
        stream.pix_fmt = "yuv444p" if height % 2 or width % 2 else "yuv420p"
        display.apply(container, stream)
        for values in planes(image.data, image.data.ndim - 1, path.parent):
            layout = "gray" if values.ndim == 2 else "rgb24"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(values), layout)
            container.mux(stream.encode(display.converted(frame, stream.pix_fmt)))
        container.mux(stream.encode())
