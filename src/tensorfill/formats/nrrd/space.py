"""Between an NRRD header's fields and an image's axes and geometry."""

from __future__ import annotations

import nrrd
import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.formats.conversion import calibrated, unit_name, unit_symbol
from tensorfill.formats.geometry import LPS, affine_in, placed
from tensorfill.formats.image import Image
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

_RAS, _LAS = np.eye(4), np.diag([-1.0, 1.0, 1.0, 1.0])
_TO_RAS = {
    "right-anterior-superior": _RAS,
    "left-anterior-superior": _LAS,
    "left-posterior-superior": LPS,
    "ras": _RAS,
    "las": _LAS,
    "lps": LPS,
}
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_LABELS = {"T": "time", "C": "channel"}
_COLOURS = {3: "RGB-color", 4: "RGBA-color"}
# pynrrd would read "µm" as "m".
_ASCII_UNITS = {"micrometer": "um", "microsecond": "us", "angstrom": "angstrom"}


def axes_of(fields: JsonObject) -> str | None:
    """Name the axes, the fastest first."""
    count = len(fields["sizes"])
    if not {"space directions", "kinds", "labels", "spacings"} & set(fields):
        return None
    kinds, labels = (_per_axis(fields, name, "") for name in ("kinds", "labels"))
    directions = _directions(fields)
    letters = ""
    for axis in range(count):
        letter = axes_from_names([labels[axis]])
        is_spatial = axis in directions if directions else kinds[axis] in ("", *_SPATIAL_KINDS)
        if kinds[axis] == "time":
            letter = "T"
        elif is_spatial and (directions or letter == UNKNOWN):
            letter = next((free for free in "XYZT" if free not in letters), UNKNOWN)
        elif letter == UNKNOWN:
            letter = "S" if kinds[axis].endswith("color") else "C"
        letters += UNKNOWN if letter in letters else letter
    return letters


def _per_axis(fields: JsonObject, name: str, default: object) -> list:
    count = len(fields["sizes"])
    return [*fields.get(name, ()), *[default] * count][:count]


def _directions(fields: JsonObject) -> dict[int, np.ndarray]:
    """Return the step in space along each axis that has one."""
    rows = enumerate(fields.get("space directions", ()))
    return {axis: row for axis, row in rows if row is not None and np.isfinite(row).all()}


def with_geometry(image: Image, fields: JsonObject) -> Image:
    letters, directions = image.axes or "", _directions(fields)
    steps, starts = _per_axis(fields, "spacings", 1.0), _per_axis(fields, "axis mins", 0.0)
    units = map(unit_name, _per_axis(fields, "units", ""))
    spacings = zip(np.abs(steps), np.nan_to_num(starts), units, strict=True)
    along = dict(zip(letters, spacings, strict=False))
    if not directions:
        return calibrated(image, along)
    space = fields.get("space", "").removesuffix("-time").removesuffix("t")
    space_units = [*map(unit_name, fields.get("space units", ())), None, None, None, None]
    unit = space_units[0] or ("millimeter" if space in _TO_RAS else None)
    matrix, origin = np.eye(4), [*np.nan_to_num(fields.get("space origin", ())), 0, 0, 0, 0]
    matrix[:3, 3] = origin[:3]
    for axis, step in directions.items():
        if letters[axis] in "XYZ":
            matrix[:3, "XYZ".index(letters[axis])] = [*step, 0, 0][:3]
        elif letters[axis] == "T":
            along["T"] = (abs(step[-1]), origin[3], space_units[3])
    if space not in _TO_RAS and np.array_equal(matrix[:3, :3], np.diag(abs(np.diag(matrix)[:3]))):
        along |= {letter: (matrix[n, n], matrix[n, 3], unit) for n, letter in enumerate("XYZ")}
        return calibrated(image, along)
    if "Z" not in letters and (normal := np.cross(matrix[:3, 0], matrix[:3, 1])).any():
        matrix[:3, 2] = normal / np.linalg.norm(normal)
    # ITK, which writes most of these files, takes a space with no name for its own.
    return placed(calibrated(image, along), _TO_RAS.get(space, LPS) @ matrix, unit)


def fields_of(image: Image) -> dict[str, str]:
    """Describe the axes of an image that came from another format."""
    if image.axes is None:
        return {}
    letters, unit = image.axes, image.along("X")[2]
    count = sum(letter in "XYZ" for letter in letters)
    matrix = affine_in(image, unit)
    if image.affine is None:
        fields = {"space dimension": str(count)}
    else:
        fields, matrix = {"space": "left-posterior-superior"}, LPS @ matrix + 0.0  # no "-0"
    steps = {letter: nrrd.format_vector(matrix[:count, n]) for n, letter in enumerate("XYZ")}
    # ITK refuses the kind "time" beside three axes of space, so time is a labelled list.
    kinds = dict.fromkeys("XYZ", "domain")
    if "S" in letters:
        kinds["S"] = _COLOURS.get(image.shape[letters.index("S")], "list")
    fields["space directions"] = " ".join(steps.get(letter, "none") for letter in letters)
    fields["kinds"] = " ".join(kinds.get(letter, "list") for letter in letters)
    fields["space origin"] = nrrd.format_vector(matrix[:count, 3])
    if unit:
        fields["space units"] = " ".join([f'"{_symbol(unit)}"'] * count)
    if set(letters) & set(_LABELS):
        fields["labels"] = " ".join(f'"{_LABELS.get(letter, "")}"' for letter in letters)
    step, start, unit = image.along("T")
    if step is not None:
        for name, value in (("spacings", step), ("axis mins", start or 0.0)):
            fields[name] = " ".join(str(value) if letter == "T" else "nan" for letter in letters)
        fields["units"] = " ".join(f'"{_symbol(unit) * (letter == "T")}"' for letter in letters)
    return fields


def _symbol(unit: str | None) -> str:
    return _ASCII_UNITS.get(unit or "") or unit_symbol(unit) or ""
