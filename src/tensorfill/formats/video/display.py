"""What a video tells a player besides its pixels: rotation, pixel aspect, colour space, title."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import av
import numpy as np
from av.container import InputContainer, OutputContainer

from tensorfill.formats import losses

_UNSPECIFIED, _LIMITED, _FULL = 2, 1, 2  # FFmpeg's codes for a colour property, and for the ranges
# The matrices that the converter has, by their codes in a stream.
_MATRICES = {1: "ITU709", 4: "FCC", 5: "ITU601", 6: "ITU601", 7: "SMPTE240M", 9: "BT2020"}
_MP4_TAGS = {"title", "artist", "album", "comment", "description", "copyright", "date", "genre"}
_MP4_TAGS |= {"creation_time", "location"}
_OF_THE_CONTAINER = {"encoder", "software", "major_brand", "minor_version", "compatible_brands"}
_OF_THE_CONTAINER |= {"location-eng"}


@dataclass(frozen=True)
class Display:
    """The colour properties are FFmpeg's codes. The matrix rotates and mirrors the picture."""

    matrix: tuple[int, ...] | None = None
    aspect: Fraction | None = None
    colorspace: int = _UNSPECIFIED
    primaries: int = _UNSPECIFIED
    transfer: int = _UNSPECIFIED
    color_range: int = 0
    tags: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, container: InputContainer, frame: av.VideoFrame) -> Display:
        """Read it from a file and its first frame."""
        turn = frame.side_data.get("DISPLAYMATRIX")
        return cls(
            None if turn is None else tuple(np.frombuffer(turn, np.int32).tolist()),
            container.streams.video[0].sample_aspect_ratio,
            int(frame.colorspace) if frame.colorspace in _MATRICES else _UNSPECIFIED,
            int(frame.color_primaries) or _UNSPECIFIED,
            int(frame.color_trc) or _UNSPECIFIED,
            0 if frame.format.is_rgb else int(frame.color_range),
            {
                # A tag that is not UTF-8 may come with surrogates.
                name.lower(): text.encode(errors="replace").decode()
                for name, text in container.metadata.items()
                if name.lower() in _MP4_TAGS
            },
        )

    def details(self) -> list[str]:
        """Return the phrases for what is set, all of which an MP4 keeps."""
        present = {
            losses.TURNED: self.matrix,
            "the pixels' aspect ratio": self.aspect not in (None, 0, 1),
            "the colour space": {self.colorspace, self.primaries, self.transfer} - {_UNSPECIFIED},
            losses.named("the tags", self.tags) or "": self.tags,
        }
        return [phrase for phrase, is_set in present.items() if is_set]

    def apply(self, container: OutputContainer, stream: av.VideoStream) -> None:
        """State all this in a new file."""
        container.metadata.update(self.tags)
        if self.matrix:
            stream.set_display_matrix(self.matrix)
        codec = stream.codec_context
        if self.aspect:
            codec.sample_aspect_ratio = self.aspect
        codec.colorspace, codec.color_range = self.colorspace, self.color_range
        codec.color_primaries, codec.color_trc = self.primaries, self.transfer

    def converted(self, frame: av.VideoFrame, pixel_format: str) -> av.VideoFrame:
        """Convert grey or RGB by the matrix and to the range that `apply` has stated."""
        return frame.reformat(
            format=pixel_format,
            dst_colorspace=_MATRICES.get(self.colorspace, "ITU601"),
            src_color_range=_FULL,
            dst_color_range=self.color_range or _LIMITED,
        )


def other_tags(container: InputContainer) -> str | None:
    """Return the detail for a file's tags that an MP4 has no place for."""
    names = {name.lower() for name in container.metadata} - _MP4_TAGS - _OF_THE_CONTAINER
    return losses.named("the tags", names)
