"""Read one variable of a NetCDF file, in parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import netCDF4
import numpy as np

from tensorfill.formats import losses, reports
from tensorfill.formats.choosing import choose
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, Region, Shape, Stored, check_size, grown
from tensorfill.formats.netcdf import files
from tensorfill.formats.netcdf.coordinates import axes_of, coordinate, with_coordinates
from tensorfill.formats.netcdf.packing import Packing

_HELPERS = ("coordinates", "bounds", "grid_mapping", "ancillary_variables", "cell_measures")
_APPLIED = ("scale_factor", "add_offset", "_Unsigned")  # to the values as they are read


@dataclass(frozen=True)
class _Values:
    path: Path
    name: str
    packing: Packing
    file_size: int

    def __call__(self, region: Region) -> np.ndarray:
        check_size(self.path, self.file_size)
        with files.opened(self.path) as dataset:
            raw = dataset[self.name][region]
        return self.packing.decode(raw)


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    with files.opened(path) as dataset:
        files.refuse_truncated(path, dataset)
        name = choose(path, _candidates(dataset, key), key)
        variable = dataset[name]
        packing = Packing.of(variable)
        reader = _Values(path, name, packing, path.stat().st_size)
        chunks = block_shape(variable, CHUNK_BYTES)
        # The first release kept it among the file's attributes.
        report = (files.attributes(dataset) | files.attributes(variable)).get(reports.KEY)
        image = Image(
            Stored(reader, variable.shape, packing.dtype, str(path), chunks),
            axes_of(variable),
            missing_value=packing.missing_value,
            report=reports.from_text(report),
            details=_details(dataset, variable),
        )
        image = with_coordinates(image, variable)
    return replace(image, native={"netcdf": {"shape": image.shape, "path": path, "name": name}})


def block_shape(variable: netCDF4.Variable, limit: int) -> Shape:
    """Return a shape of about `limit` bytes that does not cut the variable's chunks."""
    chunks = variable.chunking()
    unit = chunks if isinstance(chunks, list) else [1] * variable.ndim
    return grown(unit, tuple(max(size, 1) for size in variable.shape), 8, limit)


def _candidates(dataset: netCDF4.Dataset, key: str | None) -> dict[str, Shape]:
    """List the variables. With no key, leave out those that only describe another."""
    arrays = [v for v in files.variables(dataset) if v.ndim and files.is_numeric(v)]
    if key is None and arrays:
        helpers = {files.full_name(h) for v in arrays for h in files.referred_to(v, *_HELPERS)}
        arrays = [
            variable
            for variable in arrays
            if files.full_name(variable) not in helpers
            and not {"flag_values", "flag_masks"} & set(variable.ncattrs())
        ] or arrays
        # A land mask or the depth of the sea has no time axis.
        most = max(variable.ndim for variable in arrays)
        largest = max(variable.size for variable in arrays if variable.ndim == most)
        arrays = [v for v in arrays if v.ndim == most or v.size > largest]
    return {files.full_name(variable): variable.shape for variable in arrays}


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
