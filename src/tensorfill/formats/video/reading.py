"""Read a video. Frames are decoded when they are asked for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, Stored, block_of
from tensorfill.formats.video.display import Display, other_tags

_UNCODED_BYTES = 19  # the longest that an MPEG-4 frame which says "as before" can be
_VP8_SHOWN = 0x10  # a bit in a frame's first byte


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    # Left alone, FFmpeg reads protocols into a name, and follows a playlist's links.
    options = {"format_whitelist": "mov,avi,matroska"}
    with (
        path.open("rb") as file,
        av.open(file, "r", container_options=options, metadata_errors="replace") as container,
    ):
        yield container


@dataclass(frozen=True, eq=False)
class _Frames:
    path: Path
    pixel_format: str
    times: np.ndarray | None  # each decoded frame's timestamp, if the file has ones to seek by
    shown: np.ndarray  # which decoded frame is on show at each step

    def __call__(self, region: Region) -> np.ndarray:
        wanted = self.shown[region[0]]
        start, stop = int(wanted[0]), int(wanted[-1]) + 1
        for frames in (self._by_seeking, self._by_counting):
            with _opened(self.path) as container:
                values = [
                    frame.to_ndarray(format=self.pixel_format)[region[1:]].copy()
                    for frame in frames(container, start, stop)
                ]
            if len(values) == stop - start:
                return np.stack([values[index - start] for index in wanted])
        raise InputError(f"{self.path} is damaged: frame {start + len(values)} cannot be decoded.")

    def _by_seeking(
        self, container: InputContainer, start: int, stop: int
    ) -> Iterator[av.VideoFrame]:
        if self.times is None or start == 0:
            return
        stream = container.streams.video[0]
        container.seek(int(self.times[start]), stream=stream)
        frames = (f for f in container.decode(stream) if (f.pts or 0) >= self.times[start])
        for time, frame in zip(self.times[start:stop], frames, strict=False):
            if frame.pts != time:
                return
            yield frame

    def _by_counting(
        self, container: InputContainer, start: int, stop: int
    ) -> Iterator[av.VideoFrame]:
        return islice(container.decode(video=0), start, stop)


class _Packets(NamedTuple):
    times: list[int | None]
    uncoded: list[int | None]  # the times of those that may say only "as before"
    needs_counting: bool  # whether some may give no picture


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    with _opened(path) as container:
        if not container.streams.video:
            raise InputError(f"{path} holds no video.")
        stream = container.streams.video[0]
        packets, rate = _list_packets(path, container), stream.average_rate
        # AVI records the order of decoding only.
        in_order = not (container.format.name == "avi" and stream.codec_context.has_b_frames)
        streams = container.streams
        details = [
            "the sound" if streams.audio else None,
            "the subtitles" if streams.subtitles else None,
            "the other video tracks" if len(streams.video) > 1 else None,
            other_tags(container),
        ]
    with _opened(path) as container:
        frames = container.decode(video=0)
        if (first := next(frames, None)) is None:
            raise InputError(f"{path} is damaged: no frame can be decoded.")
        display = Display.of(container, first)
        decoded = [first.pts, *(f.pts for f in frames)] if packets.needs_counting else packets.times
    times, shown = _timeline(packets, decoded, in_order)
    if times is not None and _is_uneven(times) and not packets.uncoded:
        details.append("the frames' uneven timing")
    is_grey = first.format.name.startswith("gray")
    deep = max(component.bits for component in first.format.components) > 8
    shape = (len(shown), first.height, first.width) + (() if is_grey else (3,))
    pixel_format = (("rgb24", "rgb48le"), ("gray", "gray16le"))[is_grey][deep]
    dtype = np.dtype(np.uint16 if deep else np.uint8)
    chunks = block_of((1, *shape[1:]), shape, dtype.itemsize, 4 * CHUNK_BYTES)
    stored = Stored(_Frames(path, pixel_format, times, shown), shape, dtype, str(path), chunks)
    image = Image(stored, "TYXS"[: len(shape)], native={"lossy": not deep, "video": display})
    image = image.detailed(*display.details(), *details)
    return calibrated(image, {"T": (float(1 / rate), 0.0, "second")} if rate else {})


def _list_packets(path: Path, container: InputContainer) -> _Packets:
    """List the frames without decoding them."""
    stream = container.streams.video[0]
    codec = stream.codec_context.name
    times: list[int | None] = []
    uncoded, reached, hidden = [], 0, False
    for packet in container.demux(stream):
        if not packet.size or packet.is_corrupt:
            continue
        # An AVI counts the frames that it skips, too.
        reached = (packet.dts or 0) + 1 if container.format.name == "avi" else reached + 1
        if packet.is_discard:
            continue
        if codec == "mpeg4" and packet.size <= _UNCODED_BYTES:
            uncoded.append(packet.pts)
        hidden |= codec == "vp8" and not memoryview(packet)[0] & _VP8_SHOWN
        hidden |= reached == 1 and not packet.is_keyframe  # cut from a longer video
        times.append(packet.pts)
    if not times or (reached < stream.frames and not _is_whole_avi(path, container)):
        raise InputError(f"{path} is truncated: it has {reached} of its {stream.frames} frames.")
    return _Packets(times, uncoded, hidden or bool(uncoded))


def _is_whole_avi(path: Path, container: InputContainer) -> bool:
    """Tell an AVI whose last frames are empty from one that was cut: it is as long as it says."""
    if container.format.name != "avi":
        return False
    with path.open("rb") as file:
        return path.stat().st_size == 8 + int.from_bytes(file.read(8)[4:], "little")


def _timeline(
    packets: _Packets, decoded: list[int | None], in_order: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the times to seek by, and the frames on show: an uncoded one repeats the last."""
    known = [time for time in decoded if time is not None]
    if not in_order or len(set(known)) < len(decoded):
        return None, np.arange(len(decoded))
    times = np.sort(known)
    repeats = [time for time in packets.uncoded if time is not None and time > times[0]]
    return times, np.searchsorted(times, np.union1d(times, repeats), "right") - 1


def _is_uneven(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return len(steps) > 1 and steps.max() >= 1.5 * steps.min()
