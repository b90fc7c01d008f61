"""MP4, AVI and other video, through PyAV. Start at `reading` or `writing`."""

from tensorfill.formats.video.reading import read
from tensorfill.formats.video.writing import keeps, prepare, write

__all__ = ["keeps", "prepare", "read", "write"]
