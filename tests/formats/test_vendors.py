"""BioIO's real readers are not ours to install, so a small plugin stands in for them."""

import sys

import numpy as np
import pytest
import tifffile

import tensorfill
from tensorfill.formats import can_open, open_image

PLUGIN = '''
from datetime import timedelta

import bioio_base as base
import dask.array as da
import numpy as np
import xarray as xr


class Reader(base.reader.Reader):
    """Reads an .npz in which each array is a scene, named by its dimensions."""

    physical_pixel_sizes = base.types.PhysicalPixelSizes(2.0, 0.5, -0.25)
    time_interval = timedelta(seconds=1.5)

    def __init__(self, image, fs_kwargs=None):
        with np.load(image) as file:
            self.arrays = dict(file)

    @staticmethod
    def _is_supported_image(fs, path, **options):
        return fs.read_bytes(path, 0, 2) == b"PK"

    @property
    def scenes(self):
        return tuple(self.arrays)

    def _read_delayed(self):
        dims = list(self.current_scene)
        names = {"C": ["DAPI", "GFP"]} if "C" in dims else {}
        return xr.DataArray(da.from_array(self.arrays[self.current_scene], 3), names, dims)

    _read_immediate = _read_delayed


class ReaderMetadata(base.reader_metadata.ReaderMetadata):
    get_supported_extensions = staticmethod(lambda: [".czi", ".scope"])
    get_reader = staticmethod(lambda: Reader)
'''


@pytest.fixture(scope="module")
def plugin_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    (folder / "bioio_scope.py").write_text(PLUGIN)
    (info := folder / "bioio_scope-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: bioio-scope\nVersion: 1\nRequires-Dist: bioio-base\n")
    (info / "RECORD").write_text("bioio_scope.py,,\n")
    (info / "entry_points.txt").write_text("[bioio.readers]\nbioio-scope = bioio_scope\n")
    return folder


@pytest.fixture
def save(plugin_folder, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(plugin_folder)

    def write(name, **scenes):
        with (tmp_path / name).open("wb") as file:
            np.savez(file, **scenes)
        return tmp_path / name

    return write


def test_a_vendors_file_is_filled_and_keeps_its_calibration(tmp_path, save, noise, holds):
    values = noise(3, 2, 4, 5, 6)
    values[1, :, 2] = 0
    image = open_image(source := save("a.czi", TCZYX=values))
    holds(image, values)
    assert (image.axes, image.scale) == ("TCZYX", (1.5, 1, 2, 0.5, 0.25))
    assert image.channel_names == ("DAPI", "GFP")
    tensorfill.complete_file(source, tmp_path / "a.ome.tif", missing_value=0, method="smooth")
    assert tifffile.imread(tmp_path / "a.ome.tif").all()
    assert open_image(tmp_path / "a.ome.tif").along("X")[::2] == (0.25, "micrometer")


def test_scenes_are_picked_and_no_dimension_is_lost(save, noise, holds, refused):
    path = save("a.scope", TZYX=noise(1, 3, 4, 5), VMYX=(views := noise(2, 3, 4, 5)))
    first = open_image(path)
    assert can_open(path)
    assert first.axes == "ZYX"
    assert "holds 2 images" in first.warnings[0]
    for key in (1, "VMYX"):
        holds(image := open_image(path, key=key), views)
        assert (image.axes, image.warnings) == ("QQYX", ())
    refused("no image '2'. It holds 0 .'TZYX'., 1", open_image, path, key=2)


def test_the_order_of_a_czis_colours_is_told(save, noise):
    assert "blue, green, red" in open_image(save("a.czi", YXS=noise(4, 5, 3))).warnings[0]


def test_a_damaged_file_is_one_line(save, refused):
    (path := save("a.czi")).write_text("plain text")
    refused("a.czi.*damaged", open_image, path)


@pytest.mark.parametrize("has_bioio", [True, False])
def test_the_reader_to_install_is_named(save, refused, monkeypatch, has_bioio):
    if not has_bioio:
        monkeypatch.setitem(sys.modules, "bioio", None)
    refused(r"tensorfill\[bioio\] and the reader bioio-bioformats", open_image, save("a.oir"))


def test_a_real_colour_czi_keeps_its_three_colours(tmp_path, noise, holds):
    pytest.importorskip("bioio_czi")
    from pylibCZIrw.czi import create_czi

    values = noise(2, 12, 10, 3, dtype="u1")
    with create_czi(str(tmp_path / "a.czi")) as file:
        for z, plane in enumerate(values):
            file.write(plane, plane={"Z": z})
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=1e-6)
    holds(open_image(tmp_path / "a.czi"), values)
