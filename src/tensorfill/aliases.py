"""Names for the few kinds of value that pass between the layers. It imports nothing heavy."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

if TYPE_CHECKING:
    import numpy as np

Shape: TypeAlias = tuple[int, ...]
# A box within an array: one slice for each axis, with explicit bounds.
Region: TypeAlias = tuple[slice, ...]
# A local path, or a URL.
Location: TypeAlias = str | os.PathLike[str]
# What `json.loads` makes of an object: a plan, a record, a format's metadata.
JsonObject: TypeAlias = dict[str, Any]
# An array in the public interface. Its kind follows the caller's (NumPy, dask, xarray or nested
# lists), so no narrower type would let callers use what they get back.
UserArray: TypeAlias = Any


class Array(Protocol):
    """An array that may be lazy: NumPy's, dask's, zarr's, or a file read as it is sliced."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def ndim(self) -> int: ...

    def __getitem__(self, region: Any, /) -> Any: ...
