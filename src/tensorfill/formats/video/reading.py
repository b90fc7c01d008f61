"""Read a video. Frames are decoded when they are asked for."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

import av
import numpy as np
from av.container import InputContainer

from tensorfill.errors import InputError
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.coordinates import with_coords
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, Stored, block_of, listed
from tensorfill.formats.markers import also_missing
from tensorfill.formats.video.decoding import Frames, opened
from tensorfill.formats.video.display import Display, other_tags
from tensorfill.formats.video.timing import Timing, timing

_UNCODED_BYTES = 19  # the longest that an MPEG-4 frame which says "as before" can be
_VP8_SHOWN = 0x10  # a bit in a frame's first byte
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"


class _Packets(NamedTuple):
    times: list[int | None]
    slots: list[int]  # the times of decoding
    keyframes: list[int]  # their times
    uncoded: list[int | None]  # the times of those that may say only "as before"
    needs_counting: bool  # whether some may give no picture
    is_cut: bool


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    with opened(path) as container:
        if not container.streams.video:
            raise InputError(f"{path} holds no video.")
        streams, stream = container.streams, container.streams.video[0]
        packets = _list_packets(path, container)
        tick, rates = stream.time_base, (stream.average_rate, stream.guessed_rate)
        # AVI records the order of decoding only.
        in_order = not (container.format.name == "avi" and stream.codec_context.has_b_frames)
        details = [
            "the sound" if streams.audio else None,
            "the subtitles" if streams.subtitles else None,
            "the other video tracks" if len(streams.video) > 1 else None,
            other_tags(container),
        ]
    with opened(path) as container:
        frames = container.decode(video=0)
        if (first := next(frames, None)) is None:
            raise InputError(f"{path} is damaged: no frame can be decoded.")
        display = Display.of(container, first)
        decoded = [first.pts, *(f.pts for f in frames)] if packets.needs_counting else packets.times
    known = sorted({time for time in decoded if time is not None})
    times = np.array(known) if in_order and tick and len(known) == len(decoded) else None
    if times is None or tick is None:
        shown = np.arange(len(decoded))
        when = Timing(shown, float(1 / rates[0]) if rates[0] else None)
    else:  # An uncoded frame repeats the one before.
        ticks = np.union1d(times, [t for t in packets.uncoded if t is not None and t > times[0]])
        shown = np.searchsorted(times, ticks, "right") - 1
        when = timing(ticks.astype(np.int64), Fraction(tick), rates)
    shown = shown.repeat(np.diff(when.steps, append=when.steps[-1] + 1))  # So does a dropped one.
    pixel_format, dtype, samples = _pixels(first)
    keyframes = [0] if times is None else np.flatnonzero(np.isin(times, packets.keyframes))
    size = first.height, first.width
    reader = Frames(path, pixel_format, size, dtype, times, np.union1d(keyframes, [0]), shown)
    shape = (len(shown), *size, *samples)
    chunks = block_of((1, *shape[1:]), shape, dtype.itemsize, 4 * CHUNK_BYTES)
    image = Image(
        Stored(reader, shape, dtype, str(path), chunks),
        "TYXS"[: len(shape)],
        native={"lossy": dtype == np.uint8, "video": display},
    )
    if not in_order and tick:
        slots = timing(np.unique(packets.slots), Fraction(tick), rates).steps
        if skipped := slots[-1] + 1 - len(slots):
            image = image.warning(
                f"{path} has dropped {skipped} frames, but an AVI with B-frames does not say"
                " exactly where. The others are stacked without gaps."
            )
    if packets.is_cut:
        image = image.warning(f"{path} is truncated. Only its first {len(shown)} frames are read.")
    return _in_time(image.detailed(*display.details(), *details), when, path)


def _pixels(frame: av.VideoFrame) -> tuple[str, np.dtype, tuple[int, ...]]:
    """Choose grey, RGB or RGBA with the frame's own number of bits, so that none is rescaled."""
    layout = frame.format
    bits = max(component.bits for component in layout.components)
    has_alpha = any(component.is_alpha for component in layout.components)
    if layout.has_palette:
        has_alpha = frame.to_ndarray(format="rgba")[..., 3].min() < 255
    samples: tuple[int, ...]
    kind, samples = ("gbrap", (4,)) if has_alpha else ("gbrp", (3,))
    if layout.name.startswith("gray"):
        kind, samples = "gray", ()
    if layout.name.startswith("bayer") and "16" in layout.name:
        bits = 16
    if bits <= 8:
        return {"gray": "gray", "gbrp": "rgb24", "gbrap": "rgba"}[kind], np.dtype("u1"), samples
    if "f16" in layout.name or "f32" in layout.name:
        return f"{kind}f32le", np.dtype("f4"), samples
    return f"{kind}{min(max(bits, 9 + has_alpha), 16)}le", np.dtype("u2"), samples


def _in_time(image: Image, when: Timing, path: Path) -> Image:
    image = calibrated(image, {"T": (when.period, 0.0, "second")} if when.period else {})
    if when.seconds is not None:
        image = with_coords(image, "T", when.seconds)
    dropped = ~np.isin(np.arange(image.shape[0]), when.steps)
    if not dropped.any():
        return image
    return also_missing(image, dropped.reshape(-1, *[1] * (len(image.shape) - 1))).warning(
        f"The timestamps of {path} skip frame {listed(np.flatnonzero(dropped))}: dropped frames are"
        " marked as missing."
    )


def _list_packets(path: Path, container: InputContainer) -> _Packets:
    """List the frames without decoding them."""
    stream = container.streams.video[0]
    codec = stream.codec_context.name
    times: list[int | None] = []
    slots, keyframes, uncoded, reached, hidden, is_cut = [], [], [], 0, False, False
    for packet in container.demux(stream):
        if not packet.size:
            continue
        if is_cut := packet.is_corrupt:
            continue
        # An AVI counts the frames that it skips, too.
        reached = (packet.dts or 0) + 1 if container.format.name == "avi" else reached + 1
        if packet.is_discard:
            continue
        if codec == "mpeg4" and packet.size <= _UNCODED_BYTES:
            uncoded.append(packet.pts)
        elif packet.is_keyframe and packet.pts is not None:
            keyframes.append(packet.pts)
        hidden |= codec == "vp8" and not memoryview(packet)[0] & _VP8_SHOWN
        hidden |= reached == 1 and not packet.is_keyframe  # cut from a longer video
        times.append(packet.pts)
        slots.append(packet.dts or 0)
    missed = _bytes_missed(path)
    if not times or (reached < stream.frames and missed != 0):  # An AVI may end in empty frames.
        raise InputError(f"{path} is truncated: it has {reached} of its {stream.frames} frames.")
    is_cut = is_cut or (missed or 0) > 0
    return _Packets(times, slots, keyframes, uncoded, hidden or bool(uncoded), is_cut)


def _bytes_missed(path: Path) -> int | None:
    """Return by how much an AVI or a Matroska file is shorter than it says, if it does say."""
    with path.open("rb") as file:
        start, size = file.read(4), path.stat().st_size
        if start == b"RIFF":
            return 8 + int.from_bytes(file.read(4), "little") - size
        if start != b"\x1a\x45\xdf\xa3":
            return None
        file.seek(_ebml_size(file) or 0, 1)
        length = _ebml_size(file) if file.read(4) == _MATROSKA_SEGMENT else None
        return None if length is None else file.tell() + length - size


def _ebml_size(file: BinaryIO) -> int | None:
    """Read a number whose leading zeros tell its length. All ones stand for "not known"."""
    first = file.read(1)
    length = 9 - int.from_bytes(first).bit_length()
    ones = (1 << 7 * length) - 1
    size = int.from_bytes(first + file.read(length - 1)) & ones
    return None if size == ones else size
