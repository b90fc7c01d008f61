"""Between a variable's coordinates and an image's axes."""

from __future__ import annotations

import netCDF4
import numpy as np

from tensorfill.formats import times
from tensorfill.formats.cf import Dimension
from tensorfill.formats.coordinates import positions
from tensorfill.formats.image import Image
from tensorfill.formats.limits import MOST_PLANES
from tensorfill.formats.netcdf import files
from tensorfill.inputs.axes import UNKNOWN

_NAMES = {"T": "time", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "rgb"}


def coordinate(variable: netCDF4.Variable, dimension: str) -> netCDF4.Variable | None:
    """Return the variable that lists the positions along a dimension, or else the times."""
    others = files.referred_to(variable, "coordinates")
    timed = [other for other in others if " since " in str(files.attributes(other).get("units"))]
    candidates = (files.nearest(variable, dimension), *timed)
    return next((c for c in candidates if c is not None and c.dimensions == (dimension,)), None)


def dimensions_of(variable: netCDF4.Variable) -> list[Dimension]:
    dimensions = []
    for name in variable.dimensions:
        found, values = coordinate(variable, name), None
        if found is not None and found.size <= MOST_PLANES:
            if files.is_numeric(found):
                values = files.packing_of(found).decode(found[:])
            elif found.dtype is str:
                values = np.asarray(found[:])
        dimensions.append(Dimension(name, values, {} if found is None else files.attributes(found)))
    return dimensions


def add_dimensions(dataset: netCDF4.Dataset, image: Image) -> list[str]:
    """Create an image's dimensions, with coordinates where it has any. Return the names."""
    letters = image.axes or UNKNOWN * len(image.shape)
    names = [_NAMES.get(letter, f"dim_{axis}") for axis, letter in enumerate(letters)]
    for axis, (letter, name, size) in enumerate(zip(letters, names, image.shape, strict=True)):
        dataset.createDimension(name, size)
        if letter == "C" and len(image.channel_names or ()) == size:
            dataset.createVariable(name, str, (name,))[:] = np.array(image.channel_names, object)
        elif letter in "TZYX" and (values := positions(image, axis)) is not None:
            unit = image.along(letter)[2]
            own = {"units": unit} if unit else {}
            if values.dtype.kind == "M":
                values, own = times.encode(values)
            written = dataset.createVariable(name, "f8", (name,))
            written[:] = values
            written.setncatts({"axis": letter, **own})
    return names
