"""Read and write all of a NetCDF file. What came from one is changed in a copy, where it can be."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.formats import reports, times
from tensorfill.formats.datasets.model import FILL, Dataset, Tell, Variable
from tensorfill.formats.lazy import CHUNK_BYTES, Stored
from tensorfill.formats.netcdf import files
from tensorfill.formats.netcdf.reading import block_shape, stored_numbers
from tensorfill.formats.netcdf.writing import copy_for_editing, unrounded

# CF wants these in the variable's own type, which JSON has lost.
_TYPED = ("missing_value", "flag_values", "flag_masks", "valid_range", "valid_min", "valid_max")
_OF_THE_LIBRARY = ("_NCProperties", "_IsNetcdf4", "_SuperblockVersion", "_Netcdf4Dimid")


def read(location: str) -> Dataset:
    with files.opened(Path(location)) as root:
        found = {files.full_name(v): _variable(Path(location), v) for v in files.variables(root)}
        groups, queue = {}, [root]
        for group in queue:
            groups[group.path.strip("/")] = files.attributes(group)
            queue += group.groups.values()
    variables = {name: variable for name, variable in found.items() if variable is not None}
    unread = tuple(name for name in found if name not in variables)
    return Dataset(location, "NetCDF", variables, groups, unread)


def _variable(path: Path, variable: netCDF4.Variable) -> Variable | None:
    """Return None for the compound and ragged types that a file defines itself."""
    is_ragged = isinstance(variable.datatype, netCDF4.VLType) and variable.dtype is not str
    if is_ragged or isinstance(variable.datatype, netCDF4.CompoundType):
        return None
    packing = files.packing_of(variable) if files.is_numeric(variable) else None
    chunks = block_shape(variable, CHUNK_BYTES) if variable.ndim else ()
    stored: Stored | np.ndarray
    if variable.ndim and variable.size and np.dtype(variable.dtype).kind in "iuf":
        stored = stored_numbers(path, variable)
    else:
        stored = np.array(variable[...], object if variable.dtype is str else None)
    return Variable(variable.dimensions, stored, files.attributes(variable), chunks, packing)


def write(path: Path, dataset: Dataset, tell: Tell) -> list[str]:
    """Write the file, and return warnings about what it cannot hold."""
    is_copy = dataset.format == "NetCDF" and not dataset.is_reshaped
    left_out = [] if is_copy else list(dataset.unread)
    with files.workplace(path) as draft:
        if is_copy:
            copy_for_editing(Path(dataset.location), draft)
        else:
            with files.editing(draft, "w") as root:
                for name, attributes in dataset.groups.items():
                    (root.createGroup(name) if name else root).setncatts(_attributes(attributes))
        # A group's dimensions serve the groups within it.
        for name, given in sorted(dataset.variables.items(), key=lambda item: item[0].count("/")):
            if is_copy and given.values is None and not given.is_new:
                tell(given.size)
            elif (variable := _storable(given)) is None:
                left_out.append(name)
            else:
                _write_variable(draft, name, variable, tell)
    return [f"The type of {name!r} cannot be written, so it is left out." for name in left_out]


def _storable(variable: Variable) -> Variable | None:
    """Return a variable in a type that NetCDF has, as xarray would write it."""
    dtype, attributes = np.dtype(variable.stored.dtype), variable.attributes
    if dtype.kind in "iufO" or dtype == "S1":
        return variable
    if dtype.kind == "b":
        return replace(variable, attributes={**attributes, "dtype": "bool"})
    if dtype.kind not in "MSTU":
        return None
    values, more = np.asarray(variable.stored[...]), dict[str, str]()
    if dtype.kind == "M":
        values, more = times.encode(values)
    else:
        values = np.char.decode(values, errors="replace") if dtype.kind == "S" else values
        values = np.asarray(values).astype(object)
    return replace(variable, stored=values, attributes=attributes | more)


def _write_variable(draft: Path, name: str, variable: Variable, tell: Tell) -> None:
    """The file is closed while a block is computed, which may read NetCDF itself."""
    with files.editing(draft) as root:
        is_there = name in map(files.full_name, files.variables(root))
        dtype = (root[name] if is_there else _create(root, name, variable)).dtype
    with unrounded(draft, name):
        for region, values in variable.blocks(variable.chunks, tell):
            with files.editing(draft) as root:
                files.put(root[name], region, values if dtype is str else values.astype(dtype))
    attributes = {word: value for word, value in variable.attributes.items() if word != FILL}
    with files.editing(draft) as root:
        if is_there:
            attributes = {
                w: v for w, v in attributes.items() if w in ("ancillary_variables", reports.KEY)
            }
        root[name].setncatts(_attributes(attributes, None if dtype is str else dtype))


def _create(root: netCDF4.Dataset, name: str, variable: Variable) -> netCDF4.Variable:
    folder, _, last = name.rpartition("/")
    group = root[folder] if folder else root
    dimensions = [
        _dimension(group, dimension, size)
        for dimension, size in zip(variable.dimensions, variable.shape, strict=True)
    ]
    dtype = np.dtype(variable.stored.dtype).newbyteorder("=")
    if dtype.kind == "O":
        return group.createVariable(last, str, dimensions)
    dtype = np.dtype({"b1": "i1", "f2": "f4"}.get(dtype.str[1:], dtype))
    options: JsonObject = {"fill_value": _in_type(variable.attributes.get(FILL), dtype)}
    if variable.size > 1:  # The classic formats pass over these.
        chunks = tuple(map(min, variable.chunks, variable.shape))
        options |= {"compression": "zlib", "complevel": 1, "chunksizes": chunks}
    return group.createVariable(last, dtype, dimensions, **options)


def _dimension(group: netCDF4.Dataset, name: str, size: int) -> str:
    """Return the name of a dimension of this length. In zarr, one name may have several."""
    holder: Any = group
    while holder is not None and name not in holder.dimensions:
        holder = holder.parent
    if holder is not None and len(holder.dimensions[name]) == size:
        return name
    if holder is group:
        return _dimension(group, f"{name}_{size}", size)
    return group.createDimension(name, size).name


def _in_type(value: Any, dtype: np.dtype) -> Any:
    """Return numbers in a variable's type, or None if that cannot hold them."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or dtype.kind not in "iuf":
        return None
    with np.errstate(all="ignore"):
        typed = numbers.astype(dtype)
    return typed if dtype.kind == "f" or np.array_equal(typed, numbers) else None


def _attributes(attributes: JsonObject, dtype: np.dtype | None = None) -> JsonObject:
    """Return attributes as NetCDF can hold them: text, or a flat list of numbers or of words."""
    held = {}
    for name, value in attributes.items():
        items = value if isinstance(value, list) else [value]
        is_numbers = all(type(item) in (int, float) for item in items)
        if is_numbers and name in _TYPED and dtype is not None:
            # A packed variable's range may be in its unpacked units, which floats then say.
            is_unpacked = (
                name.startswith("valid") and dtype.kind != "f" and float in map(type, items)
            )
            typed = None if is_unpacked else _in_type(value, dtype)
            value = value if typed is None else typed
        is_plain = is_numbers or all(
            isinstance(i, str | bytes | np.ndarray | np.generic) for i in items
        )
        if name not in _OF_THE_LIBRARY:
            held[name] = value if is_plain else json.dumps(value)
    return held
