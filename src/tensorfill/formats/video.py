"""MP4, AVI and other video, through PyAV. Frames are decoded when they are asked for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from tensorfill.errors import InputError
from tensorfill.formats import losses
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import (
    calibrated,
    factor,
    in_dtype,
    in_order,
    refuse_shape,
    visible_mask,
)
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, Region, Stored, grown
from tensorfill.formats.raw import planes

_HOLDS = "grey or RGB frames"
_QUALITY = "10"  # x264's rate factor: 18 already looks lossless, and 0 plays in few programs
_DEFAULT_RATE = 25


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # Left alone, FFmpeg reads protocols into a name, and follows a playlist's links.
    options = {"format_whitelist": "mov,avi,matroska"}
    with path.open("rb") as file, av.open(file, "r", container_options=options) as container:
        yield container


@dataclass(frozen=True, eq=False)
class _Frames:
    path: Path
    pixel_format: str
    times: np.ndarray | None  # each frame's timestamp, if the file has ones to seek by

    def __call__(self, region: Region) -> np.ndarray:
        start, stop = region[0].start, region[0].stop
        for frames in (self._by_seeking, self._by_counting):
            with _opened(self.path) as container:
                values = [
                    frame.to_ndarray(format=self.pixel_format)[region[1:]].copy()
                    for frame in frames(container, start, stop)
                ]
            if len(values) == stop - start:
                return np.stack(values)
        raise InputError(f"{self.path} is damaged: frame {start + len(values)} cannot be decoded.")

    def _by_seeking(self, container: Any, start: int, stop: int) -> Iterator[Any]:
        if self.times is None or start == 0:
            return
        stream = container.streams.video[0]
        container.seek(int(self.times[start]), stream=stream)
        frames = (f for f in container.decode(stream) if (f.pts or 0) >= self.times[start])
        for time, frame in zip(self.times[start:stop], frames, strict=False):
            if frame.pts != time:
                return
            yield frame

    def _by_counting(self, container: Any, start: int, stop: int) -> Iterator[Any]:
        return islice(container.decode(video=0), start, stop)


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    with _opened(path) as container:
        if not container.streams.video:
            raise InputError(f"{path} holds no video.")
        stream: Any = container.streams.video[0]
        codec, times = stream.codec_context, _timestamps(path, container, stream)
        # AVI records the order of decoding only.
        seekable = None not in times and not (container.format.name == "avi" and codec.has_b_frames)
        is_grey = codec.format.name.startswith("gray")
        deep = max(component.bits for component in codec.format.components) > 8
        shape = (len(times), codec.height, codec.width) + (() if is_grey else (3,))
        rate, native = (
            stream.average_rate,
            {"lossy": not deep, "sound": bool(container.streams.audio)},
        )
    pixel_format = (("rgb24", "rgb48le"), ("gray", "gray16le"))[is_grey][deep]
    dtype = np.dtype(np.uint16 if deep else np.uint8)
    frames = _Frames(path, pixel_format, np.sort(times) if seekable else None)
    chunks = grown((1, *shape[1:]), shape, dtype.itemsize, 4 * CHUNK_BYTES)
    image = Image(
        Stored(frames, shape, dtype, str(path), chunks), "TYXS"[: len(shape)], native=native
    )
    return calibrated(image, {"T": (float(1 / rate), 0.0, "second")} if rate else {})


def _timestamps(path: Path, container: Any, stream: Any) -> list[Any]:
    """List the frames without decoding them."""
    times, reached = [], 0
    for packet in container.demux(stream):
        if packet.size and not packet.is_corrupt:
            # An AVI counts the frames that it skips, too.
            reached = (packet.dts or 0) + 1 if container.format.name == "avi" else reached + 1
            times += [] if packet.is_discard else [packet.pts]
    if not times or reached < stream.frames:
        raise InputError(f"{path} is truncated: it has {reached} of its {stream.frames} frames.")
    return times


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(visible_mask(image), name, "uint8")
    video = in_order(image, name, "TYXS", ("", "TYX", "TYXS"), _HOLDS)
    if video.shape[3:] == (1,):
        video = video.rearranged([0, 1, 2])
    if video.axes not in ("TYX", "TYXS") or video.shape[3:] not in ((), (3,)):
        raise refuse_shape(image, name, _HOLDS)
    if image.native.get("sound"):
        video = video.warning(f"{name} does not keep the source's sound.")
    return video.warning(
        f"MP4 is lossy: the observed values in {name} are only close to the source's."
        " Zarr and TIFF keep them exactly."
    )


def keeps(image: Image) -> set[str]:
    return {losses.TIME_STEP}


def write(path: Path, image: Image) -> None:
    interval, _, unit = image.along("T")
    rate = 1 / (interval * factor(unit, "second")) if interval and unit else _DEFAULT_RATE
    height, width = image.shape[1:3]
    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        fraction = Fraction(max(rate, 1e-3)).limit_denominator(1001)
        stream: Any = container.add_stream("libx264", fraction, {"crf": _QUALITY})
        codec = stream.codec_context
        codec.height, codec.width = height, width
        # The usual halving of the colour's resolution needs even sides.
        codec.pix_fmt = "yuv444p" if height % 2 or width % 2 else "yuv420p"
        for values in planes(image.data, image.data.ndim - 1, path.parent):
            layout = "gray" if values.ndim == 2 else "rgb24"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(values), layout)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
