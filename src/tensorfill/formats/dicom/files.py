"""Tell DICOM files from others. This needs no pydicom, so that its absence can be explained."""

from __future__ import annotations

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
    with path.open("rb") as file:
        start = file.read(_PREAMBLE + 4)
    return start[_PREAMBLE:] == b"DICM" or (start.startswith(_BARE_STARTS) and not path.suffix)


def is_index(path: Path) -> bool:
    return path.name.lower() == _INDEX


def holds_series(folder: Path, known: tuple[str, ...]) -> bool:
    """Tell whether a folder's DICOM files are no fewer than those with other `known` suffixes."""
    files = _visible(folder, "*")
    others = {
        p for p in files if p.name.lower().endswith(known) and p.suffix.lower() not in SUFFIXES
    }
    found = (path for path in files if path not in others and is_dicom(path))
    enough = max(len(others), 1)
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
