import sys

import numpy as np
import pytest

from tensorfill.formats import Image, can_open, check_target, open_image, registry, write_image


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [
        ("a.nc", "netCDF4", "netcdf"),
        ("a.dcm", "pydicom", "dicom"),
        ("a.nrrd", "nrrd", "nrrd"),
        ("a.mrc", "mrcfile", "mrc"),
    ],
)
def test_an_absent_library_is_named_by_its_extra(
    tmp_path, monkeypatch, refused, name, library, extra
):
    ours = f"tensorfill.formats.{registry.by_suffix(name).module_name.removesuffix('reading')}"
    for module in [module for module in sys.modules if module.startswith(ours)]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_text("content")
    assert can_open(tmp_path / name)
    refused(
        rf"tensorfill\[{extra}\]", open_image, tmp_path if extra == "dicom" else tmp_path / name
    )
    if name.endswith(registry.WRITABLE):
        refused(rf"tensorfill\[{extra}\]", check_target, tmp_path / f"b{name}", Image(np.eye(3)))


def test_no_suffix_stands_for_two_formats():
    for entry in registry.FORMATS:
        assert all(
            registry.by_suffix(f"a{end}") is entry for end in entry.writes + entry.only_reads
        )


@pytest.mark.parametrize("name", ["a.nc", "a.nrrd", "a.mrc"])
def test_a_cube_that_a_viewer_transposed_is_written_as_it_was_read(tmp_path, noise, holds, name):
    write_image(tmp_path / name, Image(noise(4, 4, 4), "ZYX", (3, 2, 1), None, ("nanometer",) * 3))
    old = open_image(tmp_path / name)
    assert write_image(tmp_path / f"b{name}", old.rearranged([2, 0, 1])) == ()
    holds(new := open_image(tmp_path / f"b{name}"), old.data.compute())
    assert (new.axes, new.scale) == (old.axes, old.scale)


@pytest.mark.parametrize("name", ["a.nc", "a.nrrd"])
def test_a_report_is_saved_with_its_own_fill_only(tmp_path, noise, name):
    write_image(tmp_path / name, Image(values := noise(3, 4)), report={"warnings": ["é\n"]})
    image = open_image(tmp_path / name)
    assert (image.report, image.details) == ({"warnings": ["é\n"]}, ())
    write_image(tmp_path / f"b{name}", image.with_data(values))
    assert open_image(tmp_path / f"b{name}").report is None
