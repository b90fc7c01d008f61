"""MP4, AVI and other video, through PyAV.

Start at `reading` or `writing`. `decoding` gets the frames, `timing` places them in time, and
`display` has what else a player is told.
"""

from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.video.reading import read
from tensorfill.formats.video.writing import keeps, prepare, write

BACKEND = Backend(read, Writer(prepare, keeps, write))
