"""Absurd sizes in a header are refused before they cost anything, and blame is fair."""

import gzip
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import mrcfile
import netCDF4
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
import zarr

from tensorfill import InputError
from tensorfill.formats import Image, npy, open_image, write_image

BOMB = gzip.compress(bytes(10**6)) * 100


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("v", (10**4,) * 3, "f4", chunks=(1, 64, 64))


def netcdf(path):
    with netCDF4.Dataset(path, "w") as file:
        for name in "tyx":
            file.createDimension(name, 10**7)
        file.createVariable("v", "f4", tuple("tyx"), chunksizes=(1, 64, 64))


def nrrd(path, more=b""):
    header = b"NRRD0004\ntype: uint8\ndimension: 2\nsizes: 4 4\nencoding: gzip\n"
    path.write_bytes(header + more + b"\n" + BOMB)


def mrc(path):
    mrcfile.write(path, np.zeros((4, 4), "i2"))
    content = path.read_bytes()
    path.write_bytes(content[:92] + struct.pack("<i", 0x7F00007F) + content[96:])


def tiff(path, old, new, **options):
    tifffile.imwrite(path, np.zeros((7, 8, 8), "u1"), metadata={"axes": "TYX"}, **options)
    text = tifffile.tiffcomment(path)
    tifffile.tiffcomment(path, text.replace(old, new))


def dicom(path, syntax, side=4, **fields):
    file = pydicom.Dataset()
    file.file_meta = pydicom.dataset.FileMetaDataset()
    file.SOPClassUID = pydicom.uid.CTImageStorage
    file.set_pixel_data(np.zeros((2, side, side), "u2"), "MONOCHROME2", 16)
    if syntax.is_compressed:
        file.compress(syntax)
    file.file_meta.TransferSyntaxUID = syntax
    file.update(fields)
    file.save_as(path, enforce_file_format=True)


def nifti(path, offset):
    header = nibabel.Nifti1Header()
    header.set_data_offset(offset)
    extension = b"\1\0\0\0" + struct.pack("=ii", 2**26, 6)
    path.write_bytes(gzip.compress(header.binaryblock + extension) + BOMB)


def npz(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("a.npy", b"\x93NUMPY\2\0" + struct.pack("<I", 2**25) + bytes(2**25))


def matlab(path):
    scipy.io.savemat(path, {"a": np.zeros((4, 4), "u1")})
    content = path.read_bytes()
    packed = zlib.compress(content[128:-20] + struct.pack("=I", 2**26) + bytes(2**26), 1)
    path.write_bytes(content[:128] + struct.pack("=II", 15, len(packed)) + packed)


ABSURD = {
    "a.nii.gz": lambda path: nifti(path, 2**26 + 352),
    "b.nii.gz": lambda path: nifti(path, 400),
    "a.npz": npz,
    "a.h5": hdf5,
    "a.nc": netcdf,
    "a.zarr": lambda path: zarr.create_array(path, shape=(10**9, 4), chunks=(1, 4), dtype="u1"),
    "b.zarr": lambda path: zarr.create_array(
        path, shape=(10**7,) * 2, chunks=(10**7,) * 2, dtype="u1"
    ),
    "a.nrrd": nrrd,
    "b.nrrd": lambda path: nrrd(path, b"line skip: 2000000000\n"),
    "a.mrc": mrc,
    "a.ome.tif": lambda path: tiff(path, 'SizeT="7"', 'SizeT="2000000000"'),
    "a.tif": lambda path: tiff(path, "=7", "=2000000000", imagej=True),
    "b.tif": lambda path: tiff(path, "[7,", "[2000000000,"),
    "c.tif": lambda path: tifffile.imwrite(
        path, np.zeros((3000, 3000), "u1"), compression="zlib", rowsperstrip=3000
    ),
    "a.dcm": lambda path: dicom(path, pydicom.uid.ExplicitVRLittleEndian, NumberOfFrames=2 * 10**9),
    "b.dcm": lambda path: dicom(path, pydicom.uid.RLELossless, NumberOfFrames=100),
    "c.dcm": lambda path: dicom(path, pydicom.uid.RLELossless, Rows=65535, Columns=65535),
    "d.dcm": lambda path: dicom(path, pydicom.uid.DeflatedExplicitVRLittleEndian, 2000),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_size_is_refused_within_little_memory(tmp_path, refused, name):
    ABSURD[name](tmp_path / name)
    tracemalloc.start()
    try:
        refused("truncated|damaged|limit|memory", open_image, tmp_path / name, memory="10MB")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_matlab_variable_is_as_large_as_it_inflates(tmp_path, refused):
    """Apart from the others, as SciPy inflates a block of 128 KiB even to list the variables."""
    matlab(tmp_path / "a.mat")
    refused("over the budget", open_image, tmp_path / "a.mat", memory="10MB")


@pytest.mark.parametrize("error", [TypeError, AttributeError, KeyError, ImportError, NameError])
@pytest.mark.parametrize("name", ["a.npy", "a.dcm"])
def test_a_slip_in_calling_a_library_is_not_called_damage(tmp_path, monkeypatch, error, name):
    def fail(*args, **options):
        raise error("no such argument")

    write_image(tmp_path / "a.npy", Image(np.eye(2)))
    dicom(tmp_path / "a.dcm", pydicom.uid.ExplicitVRLittleEndian)
    monkeypatch.setattr(npy.npy_format, "read_magic", fail)
    monkeypatch.setattr(pydicom, "dcmread", fail)
    with pytest.raises(InputError, match=error.__name__) as caught:
        open_image(tmp_path / name)
    assert "damaged" not in str(caught.value).lower()


def test_a_librarys_refusal_is_not_called_a_full_disk(tmp_path, monkeypatch):
    def fail(*args, **options):
        raise RuntimeError("NetCDF: Not a valid data type")

    monkeypatch.setattr(netCDF4, "Dataset", fail)
    with pytest.raises(InputError, match=r"valid data type\.$"):
        write_image(tmp_path / "a.nc", Image(np.eye(2)))
