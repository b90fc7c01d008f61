"""Between a variable's coordinates and an image's axes and calibration."""

from __future__ import annotations

import re
from dataclasses import replace

import netCDF4
import numpy as np

from tensorfill.formats.conversion import calibrated, unit_name
from tensorfill.formats.geometry import affine_in
from tensorfill.formats.image import Image
from tensorfill.formats.netcdf.files import attributes, is_numeric, nearest
from tensorfill.formats.netcdf.packing import Packing
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

_NAMES = {"T": "time", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "rgb"}
# How a dimension's name, or its coordinate's standard_name or units, gives the axis away.
_SIGNS = {
    "T": r".* since .*|times?",
    "X": r"degrees?[ _]?e(ast)?|(grid_|r)?lon(gitude)?|projection_x_coordinate",
    "Y": r"degrees?[ _]?n(orth)?|(grid_|r)?lat(itude)?|projection_y_coordinate",
    "Z": r"depth|height|altitude|p?lev(el)?|air_pressure",
}
_UNEVEN = 0.01  # of a step


def coordinate(variable: netCDF4.Variable, dimension: str) -> netCDF4.Variable | None:
    """Return the variable that lists the positions along a dimension."""
    found = nearest(variable, dimension)
    return found if found is not None and found.dimensions == (dimension,) else None


def axes_of(variable: netCDF4.Variable) -> str | None:
    letters = ""
    for dimension in variable.dimensions:
        letter = _letter(dimension, coordinate(variable, dimension))
        letters += UNKNOWN if letter in letters else letter
    if not letters.strip(UNKNOWN):
        return None
    # A swath or a curved grid has rows and columns of any name. CF puts them last.
    if letters.endswith(2 * UNKNOWN) and not set(letters) & set("YX"):
        return letters[:-2] + "YX"
    return letters


def _letter(dimension: str, positions: netCDF4.Variable | None) -> str:
    own = {} if positions is None else attributes(positions)
    if (stated := str(own.get("axis", "")).upper()) in _SIGNS:
        return stated
    for word in (own.get("units", ""), own.get("standard_name", ""), dimension):
        for letter, pattern in _SIGNS.items():
            if re.fullmatch(pattern, str(word).strip().lower()):
                return letter
    return "Z" if "positive" in own else axes_from_names([dimension])


def with_coordinates(image: Image, variable: netCDF4.Variable) -> Image:
    """Calibrate the axes whose coordinates are evenly spaced, and name the channels."""
    found, channels = {}, []
    for letter, dimension in zip(image.axes or "", variable.dimensions, strict=False):
        if (positions := coordinate(variable, dimension)) is None:
            continue
        if letter == "C" and (positions.dtype is str or is_numeric(positions)):
            channels = list(positions[:])
        elif letter in "TZYX" and is_numeric(positions) and (even := _even_spacing(positions)):
            found[letter] = even
    # Only an affine can say that an axis runs backwards, and it needs both Y and X.
    has_grid = {"Y", "X"} <= set(found)
    usable = {a: v for a, v in found.items() if v[0] > 0 or (has_grid and a != "T")}
    sizes = {letter: (abs(step), start, unit) for letter, (step, start, unit) in usable.items()}
    image = calibrated(image, sizes, channels)
    if not has_grid:
        return image
    signs = [np.sign(usable[letter][0]) if letter in usable else 1 for letter in "XYZ"]
    return replace(image, affine=affine_in(image, image.along("X")[2]) @ np.diag([*signs, 1]))


def _even_spacing(positions: netCDF4.Variable) -> tuple[float, float, str | None] | None:
    """Return the step, the start and the unit."""
    values = Packing.of(positions).decode(positions[:])
    if len(values) < 2:
        return None
    first, last = float(str(values[0])), float(str(values[-1]))  # 34.01, not its float32 neighbour
    step = (last - first) / (len(values) - 1)
    slack = _UNEVEN * abs(step) + float(np.spacing(np.abs(values).max()))
    if not step or not np.allclose(values, np.linspace(first, last, len(values)), 0, slack):
        return None
    unit = str(attributes(positions).get("units", "")).partition(" since ")[0]
    return float(f"{step:.12g}"), first, unit_name(unit)


def add_dimensions(dataset: netCDF4.Dataset, image: Image) -> list[str]:
    """Create an image's dimensions, with coordinates where it is calibrated. Return the names."""
    letters = image.axes or UNKNOWN * len(image.shape)
    names = [_NAMES.get(letter, f"dim_{axis}") for axis, letter in enumerate(letters)]
    for letter, name, size in zip(letters, names, image.shape, strict=True):
        dataset.createDimension(name, size)
        step, start, unit = image.along(letter)
        if letter == "C" and len(image.channel_names or ()) == size:
            dataset.createVariable(name, str, (name,))[:] = np.array(image.channel_names, object)
        elif letter in "TZYX" and (step or start or unit):
            if image.affine is not None and is_along_axes(image) and letter != "T":
                step = (step or 1.0) * np.sign(np.diag(image.affine)["XYZ".index(letter)])
            positions = dataset.createVariable(name, "f8", (name,))
            positions[:] = (start or 0.0) + (step or 1.0) * np.arange(size)
            positions.setncatts({"axis": letter} | ({"units": unit} if unit else {}))
    return names


def is_along_axes(image: Image) -> bool:
    """Tell whether coordinates can give the orientation: they flip an axis, but cannot turn it."""
    directions = affine_in(image, None)[:3, :3]
    return np.allclose(directions, np.diag(np.diag(directions)), 0, 1e-6 * abs(directions).max())
