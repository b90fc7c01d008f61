"""Tell DICOM files from others. This needs no pydicom, so that its absence can be explained."""

from __future__ import annotations

from collections.abc import Collection
from itertools import islice
from pathlib import Path

SUFFIXES = (".dcm", ".dicom", ".ima")
_INDEX = "dicomdir"  # the table of contents of a disc or an export
_PREAMBLE = 128
# Files of before 1993, and some archives', begin with an element of group 8 and have no mark.
_BARE_STARTS = (b"\x08\x00\x00\x00", b"\x08\x00\x05\x00", b"\x08\x00\x08\x00", b"\x08\x00\x16\x00")


def is_dicom(path: Path) -> bool:
    """Tell by the suffix or the content, since many DICOM files have no suffix."""
    if path.suffix.lower() in SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            start = file.read(_PREAMBLE + 4)
    except PermissionError:  # such as a file that another program has locked, on Windows
        return False
    return start[_PREAMBLE:] == b"DICM" or (start.startswith(_BARE_STARTS) and not path.suffix)


def is_index(path: Path) -> bool:
    return path.name.lower() == _INDEX


def holds_series(folder: Path, rivals: Collection[Path]) -> bool:
    """Tell whether a folder has DICOM files, and no fewer of them than of the `rivals`."""
    files, enough = _visible(folder, "*"), max(len(rivals), 1)
    found = (path for path in files if path not in rivals and is_dicom(path))
    return any(map(is_index, files)) or len(list(islice(found, enough))) == enough


def find(path: Path) -> list[Path]:
    """Return the DICOM files that a path stands for: with an index, those of its subfolders too."""
    if path.is_file() and not is_index(path):
        return [path]
    folder = path if path.is_dir() else path.parent
    files = _visible(folder, "*")
    files = _visible(folder, "**/*") if any(map(is_index, files)) else files
    return [file for file in files if not is_index(file) and is_dicom(file)]


def _visible(folder: Path, pattern: str) -> list[Path]:
    return sorted(p for p in folder.glob(pattern) if not p.name.startswith(".") and p.is_file())
