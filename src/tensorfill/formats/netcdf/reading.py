"""Read one variable of a NetCDF file, in parts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import netCDF4
import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.formats import cf, losses, reports
from tensorfill.formats.choosing import choose
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import BLOCK_BYTES, CHUNK_BYTES, Stored, as_dask, block_of
from tensorfill.formats.limits import check_declared, check_size
from tensorfill.formats.netcdf import files
from tensorfill.formats.netcdf.coordinates import coordinate, dimensions_of
from tensorfill.formats.packing import Unpacked
from tensorfill.regions import inside, shape_of, split

_HELPERS = ("coordinates", "bounds", "grid_mapping", "ancillary_variables", "cell_measures")
_APPLIED = ("scale_factor", "add_offset", "_Unsigned")  # to the values as they are read


@dataclass(frozen=True)
class _Numbers:
    path: Path
    name: str
    dtype: np.dtype
    piece: Shape  # what is read in one go, since the mapped pages count as our memory
    file_size: int

    def __call__(self, region: Region) -> np.ndarray:
        check_size(self.path, self.file_size)
        numbers = np.empty(shape_of(region), self.dtype)
        for piece in split(region, self.piece):
            with files.opened(self.path) as dataset:
                numbers[inside(piece, region)] = dataset[self.name][piece]
        return numbers


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    with files.opened(path) as dataset:
        name = choose(path, _candidates(dataset, key), key)
        variable = dataset[name]
        numbers = stored_numbers(path, variable)
        packing, attributes = files.packing_of(variable), files.attributes(variable)
        values = replace(numbers, read=Unpacked(numbers.read, packing), dtype=packing.dtype)
        dimensions = dimensions_of(variable)
        # The first release kept it among the file's attributes.
        report = (files.attributes(dataset) | attributes).get(reports.KEY)
        image = Image(
            values,
            cf.axes_of(dimensions),
            missing_value=packing.missing_value,
            report=reports.from_text(report),
            details=_details(dataset, variable),
            native={"netcdf": {"shape": values.shape, "path": path, "name": name}},
        )
    return cf.with_flags(cf.with_coordinates(image, dimensions), as_dask(numbers), attributes)


def stored_numbers(path: Path, variable: netCDF4.Variable) -> Stored:
    """Return a variable as it is stored, to be read once its file has been closed."""
    shape, dtype = variable.shape, variable.dtype.newbyteorder("=")
    check_declared(path, math.prod(shape) * dtype.itemsize)
    piece, chunks = (block_shape(variable, limit) for limit in (BLOCK_BYTES, CHUNK_BYTES))
    numbers = _Numbers(path, files.full_name(variable), dtype, piece, path.stat().st_size)
    return Stored(numbers, shape, dtype, str(path), chunks)


def block_shape(variable: netCDF4.Variable, limit: int) -> Shape:
    """Return a shape of about `limit` bytes that does not cut the variable's chunks."""
    chunks = variable.chunking()
    unit = chunks if isinstance(chunks, list) else [1] * variable.ndim
    return block_of(unit, tuple(max(size, 1) for size in variable.shape), 8, limit)


def _candidates(dataset: netCDF4.Dataset, key: str | None) -> dict[str, Shape]:
    """List the variables. With no key, leave out those that only describe another."""
    arrays = [v for v in files.variables(dataset) if v.ndim and files.is_numeric(v)]
    if key is None and arrays:
        helpers = {files.full_name(h) for v in arrays for h in files.referred_to(v, *_HELPERS)}
        arrays = [
            variable
            for variable in arrays
            if files.full_name(variable) not in helpers and not _is_only_flags(variable)
        ] or arrays
        # A land mask or the depth of the sea has no time axis.
        most = max(variable.ndim for variable in arrays)
        largest = max(math.prod(v.shape) for v in arrays if v.ndim == most)
        arrays = [v for v in arrays if v.ndim == most or math.prod(v.shape) > largest]
    return {files.full_name(variable): variable.shape for variable in arrays}


def _is_only_flags(variable: netCDF4.Variable) -> bool:
    own = files.attributes(variable)
    has_flags = bool(own.keys() & {"flag_values", "flag_masks"})
    return has_flags and cf.is_only_flags(files.packing_of(variable), own)


def _details(dataset: netCDF4.Dataset, variable: netCDF4.Variable) -> tuple[str, ...]:
    found = [c for name in variable.dimensions if (c := coordinate(variable, name)) is not None]
    described = {files.full_name(own) for own in (variable, *found)}
    # An image's calibration does not say that a step is in degrees, or since when time counts.
    says_more = any(set(c.ncattrs()) - {"axis", "units", "_FillValue"} for c in found) or any(
        word in str(files.attributes(c).get("units")) for c in found for word in ("degree", "since")
    )
    own = set(variable.ncattrs()) - set(_APPLIED)
    others = set(map(files.full_name, files.variables(dataset))) - described
    facts = (
        "the coordinates" if says_more else None,
        *losses.of_attributes({*dataset.ncattrs(), *own} - {reports.KEY}),
        losses.named("the other variables", others),
    )
    return tuple(filter(None, facts))
