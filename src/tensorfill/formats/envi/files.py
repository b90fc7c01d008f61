"""Pair an ENVI header with its data file, by their names."""

from __future__ import annotations

from pathlib import Path

from tensorfill.errors import InputError

_DATA_SUFFIXES = ("", ".bsq", ".bil", ".bip", ".img", ".dat", ".raw", ".bin", ".hyspex", ".cube")


def _beside(path: Path, names: list[str]) -> list[Path]:
    """Return the files beside `path` that have one of these names, whatever its suffix's case."""
    wanted = {name.lower() for name in names}
    found = [p for p in sorted(path.parent.iterdir()) if p.name.lower() in wanted and p.is_file()]
    return [other for other in found if other.name.startswith(path.stem)]


def find_header(path: Path) -> Path | None:
    """Return the header that is, or belongs to, this file."""
    if path.suffix.lower() == ".hdr":
        return path
    found = _beside(path, [f"{path.name}.hdr"])
    if not found and path.suffix.lower() in _DATA_SUFFIXES:
        found = _beside(path, [f"{path.stem}.hdr"])
    return found[0] if found else None


def data_files(header: Path) -> list[Path]:
    """Return the files that could hold a header's data."""
    return _beside(header, [header.stem + suffix for suffix in _DATA_SUFFIXES])


def find_data(header: Path, interleave: str) -> Path:
    """Return the one file that holds a header's data."""
    found = data_files(header)
    found = [path for path in found if path.suffix.lower() == f".{interleave}"] or found
    if not found:
        raise InputError(
            f"The data file of {header} is missing: expected {header.stem} beside it, with no"
            f" suffix or one of {' '.join(_DATA_SUFFIXES[1:])}."
        )
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{header} could describe {names}. Give the data file as the path.")
    return found[0]


def pair(target: Path) -> tuple[Path, Path]:
    """Return the data file and the header that writing to `target` makes."""
    if target.suffix.lower() != ".hdr":
        return target, target.with_suffix(".hdr")
    if Path(target.stem).suffix.lower() in _DATA_SUFFIXES[1:]:
        return target.with_suffix(""), target
    return target.with_suffix(".img"), target


def is_analyze_header(header: Path) -> bool:
    """Tell a NIfTI pair's binary header, which starts with its own size, from ENVI's text."""
    with header.open("rb") as file:
        start = file.read(4)
    return any(int.from_bytes(start, order) in (348, 540) for order in ("little", "big"))
