"""The table of formats. A new one is a module with a BACKEND (see `interface`) and a line here."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from tensorfill.aliases import Location
from tensorfill.errors import InputError
from tensorfill.formats.dicom import files as dicom_files
from tensorfill.formats.interface import Backend, Writer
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
        except ModuleNotFoundError as error:
            raise needs_extra(self.name, self.extra or "formats") from error

    def backend(self) -> Backend:
        return self.module().BACKEND

    def writer(self) -> Writer:
        if (writer := self.backend().writer) is None:
            raise InputError(f"{self.name} is only read.")
        return writer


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
DICOM = Format("DICOM", "dicom.reading", "dicom", (), dicom_files.SUFFIXES)
# The package that gives BioIO its reader for each suffix. Other readers work once installed.
VENDOR_READERS = {
    ".czi": "bioio-czi",
    ".nd2": "bioio-nd2",
    ".lif": "bioio-lif",
    ".dv": "bioio-dv",
    ".r3d": "bioio-dv",
    **dict.fromkeys((".oib", ".oif", ".oir", ".vsi", ".ims", ".zvi"), "bioio-bioformats"),
}
VENDORS = Format("BioIO", "vendors", "bioio", (), tuple(VENDOR_READERS))
FORMATS = (
    ZARR,
    TIFF,
    NIFTI,
    ENVI,
    Format("NumPy", "npy", None, (".npy",), (".npz",), (b"\x93NUMPY",)),
    Format("MATLAB", "matlab", None, (), (".mat",), (b"MATLAB ",)),
    Format(
        "HDF5", "hdf5", "hdf5", (), (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx"), (b"\x89HDF",)
    ),
    # NetCDF-4 has HDF5's signature, so only its suffix tells it apart.
    Format(
        "NetCDF", "netcdf", "netcdf", (".nc", ".nc4"), (".cdf",), (b"CDF\1", b"CDF\2", b"CDF\5")
    ),
    DICOM,
    Format("NRRD", "nrrd", "nrrd", (".nrrd", ".nhdr"), (), (b"NRRD000",)),
    Format(
        "MRC",
        "mrc",
        "mrc",
        (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
        (".ccp4", ".mrc.gz", ".map.gz", ".mrc.bz2"),
    ),
    VENDORS,
    Format("PNG", "pictures", "images", (".png",), (), (b"\x89PNG",)),
    Format("JPEG", "pictures", "images", (), (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
    Format("GIF", "pictures", "images", (), (".gif",), (b"GIF87a", b"GIF89a")),
    Format("BMP", "pictures", "images", (), (".bmp",)),
    Format("video", "video", "video", (".mp4",), (".avi", ".m4v", ".mov", ".mkv", ".webm")),
)
WRITABLE = tuple(suffix for entry in FORMATS for suffix in entry.writes)
READABLE = tuple(suffix for entry in FORMATS for suffix in entry.writes + entry.only_reads)


def by_suffix(name: str) -> Format | None:
    """Return the format that a name's ending stands for."""
    return next((f for f in FORMATS if name.lower().endswith(f.writes + f.only_reads)), None)


def reader_advice(name: str) -> str:
    """Say what to install to read a vendor's file."""
    package = next(package for end, package in VENDOR_READERS.items() if name.lower().endswith(end))
    return (
        f"Install the extra tensorfill[bioio] and the reader {package}, which has a licence of its"
        " own."
    )


def is_zarr_target(path: Location) -> bool:
    """Tell whether writing to this name makes a zarr store."""
    return by_suffix(locate(path)) is ZARR
