"""Open a dataset, and any of its variables as an image of unpacked values."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from tensorfill.aliases import Location
from tensorfill.errors import InputError, unknown_name
from tensorfill.formats import registry
from tensorfill.formats.datasets import groups
from tensorfill.formats.datasets.model import Dataset
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import reading
from tensorfill.formats.opening import identify, open_image
from tensorfill.formats.packing import Unpacked
from tensorfill.formats.paths import locate


def open_dataset(path: Location) -> Dataset:
    location = locate(path)
    with reading(location):
        found = identify(location)
        if found is registry.ZARR:
            return groups.read(location)
        if found.name != "NetCDF":
            raise InputError(
                f"Only NetCDF and zarr hold a dataset of variables, and {Path(location).name} is"
                f" {found.name}. To pick one of its arrays, use key= (--key)."
            )
        found.module()  # It says which library to install.
        from tensorfill.formats.datasets import netcdf

        return netcdf.read(location)


def open_variable(dataset: Dataset, name: str) -> Image:
    """Return a variable's values in their units, with its axes, coordinates and flags."""
    if name not in dataset.variables:
        arrays = [known for known, each in dataset.variables.items() if len(each.shape) > 1]
        raise unknown_name("variable", name, arrays)
    variable = dataset.variables[name]
    if (packing := variable.packing) is None or len(variable.shape) < 2:
        raise InputError(
            f"The variable {name!r} cannot be filled: it must hold numbers along two axes or more,"
            f" and has {variable.stored.dtype} of shape {variable.shape}."
        )
    image = open_image(dataset.location, key=name)
    if dataset.format == "NetCDF":  # Its reader unpacks.
        return image
    values = replace(
        variable.stored, read=Unpacked(variable.stored.read, packing), dtype=packing.dtype
    )
    marker = image.missing_value  # It may be one that only zarr's own metadata state.
    if packing.markers or packing.is_packed:
        marker = packing.missing_value
    native = {**image.native, "zarr": {**image.native["zarr"], "attributes": {}}}
    return replace(image, data=values, missing_value=marker, native=native)
