"""NRRD, through pynrrd, with the segments of 3D Slicer.

Start at `reading` or `writing`. `header` reads and writes the text, `space` turns it into axes
and geometry, and `segments` into the names of labels.
"""

from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.nrrd.reading import read
from tensorfill.formats.nrrd.writing import files_of, keeps, prepare, write

BACKEND = Backend(read, Writer(prepare, keeps, write, files_of))
