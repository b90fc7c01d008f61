"""MP4, AVI and other video, through PyAV. Start at `reading` or `writing`."""

from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.video.reading import read
from tensorfill.formats.video.writing import keeps, prepare, write

BACKEND = Backend(read, Writer(prepare, keeps, write))
