"""Decode a video's frames, going on from where the last read ended."""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer

from tensorfill.aliases import Region
from tensorfill.cache import Cache
from tensorfill.errors import InputError
from tensorfill.regions import shape_of

# PyAV 18 fails on a title that is not UTF-8 unless told so. Later ones have no such option.
_LENIENT: Any = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


class _File:
    """A file that is open only while it is read: Windows would not let it be moved or deleted."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0

    def read(self, size: int) -> bytes:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._position)
            content = file.read(size)
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._path.stat().st_size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position


@contextmanager
def opened(path: Path) -> Iterator[InputContainer]:
    # Left alone, FFmpeg reads protocols into a name, and follows a playlist's links.
    options = {"format_whitelist": "mov,avi,matroska"}
    file: Any = _File(path)
    with av.open(
        file, "r", container_options=options, buffer_size=1 << 18, **_LENIENT
    ) as container:
        yield container


class _Decoder(NamedTuple):
    frames: Generator[av.VideoFrame, None, None]
    next_index: int
    last: av.VideoFrame | None = None  # which may be shown again at the start of the next read


# The decoders that wait for the next read, by video and keyframe. Each holds several frames.
_WAITING: Cache[_Decoder] = Cache(2)
# Threads that read between the same two keyframes take turns, or each would decode from the first.
_TURNS = [threading.Lock() for _ in range(16)]


@dataclass(frozen=True, eq=False)
class Frames:
    """Reads regions of a video. Frames are numbered as they are decoded, steps as they are shown.

    Attributes
    ----------
    times
        Each frame's timestamp, if the file has ones to seek by.
    keyframes
        The frames that decoding can start from, with 0 as the first.
    shown
        The frame on show at each step.
    """

    path: Path
    pixel_format: str
    size: tuple[int, int]
    dtype: np.dtype
    times: np.ndarray | None
    keyframes: np.ndarray
    shown: np.ndarray
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, region: Region) -> np.ndarray:
        wanted, values = self.shown[region[0]], np.empty(shape_of(region), self.dtype)
        groups = np.searchsorted(self.keyframes, wanted, "right") - 1
        decoder = None
        for group in np.unique(groups).tolist():
            with _TURNS[group % len(_TURNS)]:
                for step in np.flatnonzero(groups == group).tolist():
                    decoder = self._advance(decoder, group, int(wanted[step]))
                    values[step] = self._pixels(decoder)[region[1:]]
                if decoder and group == groups[-1]:
                    ahead = np.searchsorted(self.keyframes, decoder.next_index, "right") - 1
                    _WAITING.put((self.token, int(ahead)), decoder)
        return values

    def _advance(self, decoder: _Decoder | None, group: int, index: int) -> _Decoder:
        """Return a decoder whose last frame is the one at `index`."""
        if decoder is None:
            decoder = _WAITING.peek((self.token, group))
            _WAITING.discard((self.token, group))
        if decoder is None or decoder.next_index > index + 1:
            start = int(self.keyframes[group])
            decoder = _Decoder(self._from(start), start)
        while decoder.next_index <= index:
            if (frame := next(decoder.frames, None)) is None:
                raise InputError(f"{self.path} is damaged: frame {index} cannot be decoded.")
            decoder = _Decoder(decoder.frames, decoder.next_index + 1, frame)
        return decoder

    def _from(self, index: int) -> Generator[av.VideoFrame, None, None]:
        """Yield frames from a keyframe on: by seeking while their times agree, else counted."""
        if index and self.times is not None:
            with closing(self._decoded(first := int(self.times[index]))) as frames:
                for frame in (frame for frame in frames if (frame.pts or 0) >= first):
                    if index == len(self.times) or frame.pts != self.times[index]:
                        break
                    index += 1
                    yield frame
        with closing(self._decoded(None)) as frames:
            yield from (frame for number, frame in enumerate(frames) if number >= index)

    def _decoded(self, time: int | None) -> Generator[av.VideoFrame, None, None]:
        with opened(self.path) as container:
            stream = container.streams.video[0]
            stream.thread_count = 1  # The caller's threads already use the cores.
            if time is not None:
                container.seek(time, stream=stream)
            yield from container.decode(stream)

    def _pixels(self, decoder: _Decoder) -> np.ndarray:
        frame = decoder.last
        if frame is None or (frame.height, frame.width) != self.size:
            raise InputError(
                f"{self.path} changes its size at frame {decoder.next_index - 1}. Cut it there, or"
                " convert it to one size."
            )
        return frame.to_ndarray(format=self.pixel_format, threads=1)
