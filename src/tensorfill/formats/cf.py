"""What the CF conventions say of a variable in NetCDF, zarr or HDF5: its axes and its flags."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import dask.array as da
import numpy as np

from tensorfill.formats import times
from tensorfill.formats.conversion import calibrated, unit_name
from tensorfill.formats.coordinates import even_step, mean_step, with_coords
from tensorfill.formats.geometry import affine_in
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import listed
from tensorfill.formats.markers import also_missing, numbers_in
from tensorfill.formats.packing import Packing
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

# How a dimension's name, or its coordinate's standard_name or units, gives the axis away.
_SIGNS = {
    "T": r".* since .*|times?",
    "X": r"degrees?[ _]?e(ast)?|(grid_|r)?lon(gitude)?|projection_x_coordinate",
    "Y": r"degrees?[ _]?n(orth)?|(grid_|r)?lat(itude)?|projection_y_coordinate",
    "Z": r"depth|height|altitude|p?lev(el)?|air_pressure",
}
_NO_UNITS = ("", "1", "-", "none", "n/a", "na", "flag", "unitless", "dimensionless")
# A flag that says that a measurement is lacking, and not that there is nothing to measure.
_MEANS_A_GAP = re.compile("missing|cloud|no_?data|fill|gap|invalid", re.IGNORECASE)


@dataclass(frozen=True)
class Dimension:
    """One of a variable's dimensions, with the values and attributes of its coordinate, if any."""

    name: str
    values: np.ndarray | None = None
    attributes: Mapping[str, object] = field(default_factory=dict)

    @property
    def letter(self) -> str:
        own = self.attributes
        if (stated := str(own.get("axis", "")).upper()) in _SIGNS:
            return stated
        if self.values is not None and self.values.dtype.kind == "M":
            return "T"
        for word in (own.get("units", ""), own.get("standard_name", ""), self.name):
            for letter, pattern in _SIGNS.items():
                if re.fullmatch(pattern, str(word).strip().lower()):
                    return letter
        return "Z" if "positive" in own else axes_from_names([self.name])


def axes_of(dimensions: Sequence[Dimension]) -> str | None:
    letters = ""
    for dimension in dimensions:
        letters += UNKNOWN if dimension.letter in letters else dimension.letter
    if not letters.strip(UNKNOWN):
        return None
    # A swath or a curved grid has rows and columns of any name. CF puts them last.
    if letters.endswith(2 * UNKNOWN) and not set(letters) & set("YX"):
        return letters[:-2] + "YX"
    return letters


def with_coordinates(image: Image, dimensions: Sequence[Dimension]) -> Image:
    """Give each axis its step, its dates or its uneven positions, and name the channels."""
    found, channels = {}, []
    for letter, dimension in zip(image.axes or "", dimensions, strict=False):
        values, own = dimension.values, dimension.attributes
        if values is None or letter not in "CTZYX":
            continue
        if letter == "C":
            channels = list(values)
        elif values.dtype.kind == "M":
            image = with_coords(image, letter, values)
        elif values.dtype.kind in "iuf":
            dates = times.decode(values, own.get("units"), own.get("calendar"))
            image = with_coords(image, letter, values if dates is None else dates)
            unit = unit_name(str(own.get("units", "")).partition(" since ")[0])
            # Uneven numbers need their unit, which an axis has only with a step.
            needs_unit = unit and dates is None
            if step := even_step(values) or (needs_unit and mean_step(values)):
                found[letter] = (step, float(str(values[0])), unit)
    # Only an affine can say that an axis runs backwards, and it needs both Y and X.
    has_grid = {"Y", "X"} <= set(found)
    usable = {a: v for a, v in found.items() if v[0] > 0 or (has_grid and a != "T")}
    sizes = {letter: (abs(step), start, unit) for letter, (step, start, unit) in usable.items()}
    image = calibrated(image, sizes, channels)
    if not has_grid:
        return image
    signs = [-1 if letter in usable and usable[letter][0] < 0 else 1 for letter in "XYZ"]
    return replace(image, affine=affine_in(image, image.along("X")[2]) @ np.diag([*signs, 1]))


def is_only_flags(packing: Packing, attributes: Mapping[str, object]) -> bool:
    """Tell a variable of flags or classes from a quantity that has a few codes, as for land."""
    if "flag_values" not in attributes:
        return "flag_masks" in attributes
    has_units = str(attributes.get("units", "")).strip().lower() not in _NO_UNITS
    codes = _codes(packing, attributes)
    is_outside = any(not packing.low <= code <= packing.high for code in codes)
    return not (has_units or packing.is_packed or is_outside)


def with_flags(image: Image, stored: da.Array, attributes: Mapping[str, object]) -> Image:
    """Ignore a quantity's codes for land and the like, and mark those for gaps as missing."""
    if "flag_values" not in attributes or stored.dtype.kind not in "iuf":
        return image
    packing = Packing.of("the variable", stored.dtype, attributes)
    if is_only_flags(packing, attributes):
        return image
    codes = _codes(packing, attributes)
    gaps = [code for code, meaning in codes.items() if _MEANS_A_GAP.search(meaning)]
    others = [code for code in codes if code not in gaps]

    def where(picked: list[float]) -> da.Array:
        numbers = np.array(picked, packing.stored).view(stored.dtype)
        return stored.map_blocks(np.isin, numbers, dtype=bool)

    image = also_missing(image, where(gaps)) if gaps else image
    if not others:
        return image
    named = listed(f"{code:g} {codes[code][:40]!r}" for code in others)
    return replace(image, ignore=where(others)).warning(
        f"The flag codes {named} are no measurements, and are left as they are."
    )


def _codes(packing: Packing, attributes: Mapping[str, object]) -> dict[float, str]:
    """Return the meaning of each flag that is not a marker of missing values anyway."""
    values, meanings = attributes["flag_values"], attributes.get("flag_meanings", "")
    meanings = meanings.decode(errors="replace") if isinstance(meanings, bytes) else meanings
    words = meanings if isinstance(meanings, list) else str(meanings).split()
    numbers = numbers_in(re.split(r"[,\s]+", values) if isinstance(values, str) else values)
    padded = zip(numbers, [*words, *[""] * len(numbers)], strict=False)
    codes = {code: str(word) for number, word in padded for code in packing.held(number)}
    return {code: word for code, word in codes.items() if code not in packing.markers}
