"""The table of formats.

A format's module has ``read(path, key, memory) -> Image``. One that writes also has
``prepare(image, name) -> Image``, which puts the axes in the format's order and refuses what it
cannot hold, and ``write(path, prepared)``. Zarr is written through `ZarrLayout` instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

from tensorfill.errors import InputError
from tensorfill.formats.paths import locate


@dataclass(frozen=True)
class Format:
    name: str
    module_name: str
    extra: str | None = None
    writes: tuple[str, ...] = ()
    only_reads: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()

    def module(self) -> ModuleType:
        """Import the format's module, or name the extra that it needs."""
        try:
            return import_module(f"tensorfill.formats.{self.module_name}")
        except ImportError as error:
            raise needs_extra(self.name, self.extra or "formats") from error


def needs_extra(what: str, extra: str) -> InputError:
    """Build the error for a library that is absent."""
    return InputError(
        f"{what} needs a library that is not installed. Install the extra tensorfill[{extra}]."
    )


ZARR = Format("zarr", "zarr.reading", writes=(".zarr", ".ome.zarr"))
SLICES = Format("slices", "slices")
ENVI = Format(
    "ENVI", "envi.cubes", "envi", (".hdr", ".bsq", ".bil", ".bip", ".img", ".dat", ".raw")
)
NIFTI = Format("NIfTI", "nifti", "nifti", (".nii", ".nii.gz"))
TIFF = Format(
    "TIFF",
    "tiff.reading",
    "tiff",
    (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf"),
    (".tf8", ".lsm", ".stk", ".companion.ome"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
)
FORMATS = (
    ZARR,
    TIFF,
    NIFTI,
    ENVI,
    Format("NumPy", "npy", None, (".npy",), (".npz",), (b"\x93NUMPY",)),
    Format("MATLAB", "matlab", None, (), (".mat",), (b"MATLAB ",)),
    Format("HDF5", "hdf5", "hdf5", (), (".h5", ".hdf5", ".hdf", ".he5"), (b"\x89HDF",)),
    Format("PNG", "pictures", "images", (".png",), (), (b"\x89PNG",)),
    Format("JPEG", "pictures", "images", (), (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
    Format("GIF", "pictures", "images", (), (".gif",), (b"GIF87a", b"GIF89a")),
    Format("BMP", "pictures", "images", (), (".bmp",)),
    Format("video", "video", "video", (".mp4",), (".avi", ".mov", ".mkv", ".webm")),
)
WRITABLE = tuple(suffix for entry in FORMATS for suffix in entry.writes)
READABLE = tuple(suffix for entry in FORMATS for suffix in entry.writes + entry.only_reads)


def by_suffix(name: str) -> Format | None:
    """Return the format that a name's ending stands for."""
    return next((f for f in FORMATS if name.lower().endswith(f.writes + f.only_reads)), None)


def is_zarr_target(path: Any) -> bool:
    """Tell whether writing to this name makes a zarr store."""
    return by_suffix(locate(path)) is ZARR
