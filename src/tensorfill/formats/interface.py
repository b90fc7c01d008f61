"""What a format is. Its module exports one `Backend`, named BACKEND, and `registry` lists it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from tensorfill.formats.image import Image


def _one_file(path: Path) -> list[Path]:
    return [path]


@dataclass(frozen=True)
class Writer:
    """How a format is written. Zarr, which is filled region by region, has `ZarrLayout` instead.

    Attributes
    ----------
    prepare
        Takes an image and the target's name. It puts the axes in the format's order, and refuses
        what the format cannot hold. The others are given the image that it returns.
    keeps
        Names what the file will say of all that the image does: see `losses`.
    write
        Writes to a path in a folder of its own.
    files_of
        Lists the files of a target, with the one that makes the others readable last.
    """

    prepare: Callable[[Image, str], Image]
    keeps: Callable[[Image], Collection[str]]
    write: Callable[[Path, Image], None]
    files_of: Callable[[Path], list[Path]] = _one_file


@dataclass(frozen=True)
class Backend:
    """`read` takes a path, the key of one of its arrays if any, and the memory budget if any."""

    read: Callable[[Path, str | None, int | str | None], Image]
    writer: Writer | None = None
