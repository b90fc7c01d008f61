"""Layers are saved in the space of the scan that they lie on, and meet whatever their units."""

import nibabel
import numpy as np
import pytest
import rasterio
from napari.components import ViewerModel

import tensorfill
from tensorfill import formats
from tensorfill.widgets import layer_mask, writer
from tensorfill.widgets.layers import label_edits
from tensorfill.widgets.layers.channels import channels_of
from tensorfill.widgets.layers.region import region_in_view

AFFINE = np.array([[0, -2, 0, 9], [-1.5, 0, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1]])


def write_scan(path, affine=AFFINE, shape=(8, 10, 6)):
    scan = nibabel.Nifti1Image(np.arange(np.prod(shape), dtype="f4").reshape(shape), affine)
    scan.header.set_xyzt_units("mm")
    scan.to_filename(nifti := path.with_suffix(".nii"))
    if path != nifti:
        formats.write_image(path, tensorfill.open(nifti))
    return str(path)


def save(layer, path):
    writer.write_layers(str(path), [layer.as_layer_data_tuple()])
    return path


def marked_point(path):
    """Return where in the scanner the one labelled voxel of a file lies, in millimetres."""
    if path.suffix == ".nrrd":
        formats.write_image(nifti := path.with_name(f"{path.name}.nii"), tensorfill.open(path))
        path = nifti
    saved = nibabel.load(path)
    assert saved.header.get_xyzt_units()[0] == "mm"
    return saved.affine @ [*np.argwhere(saved.get_fdata())[0][:3], 1]


@pytest.mark.parametrize("name", ["scan.nii", "scan.nrrd"])
def test_labels_on_any_grid_are_saved_where_they_lie_on_their_scan(viewer, tmp_path, name):
    (scan,) = viewer.open(write_scan(tmp_path / name), plugin="tensorfill")
    viewer._new_labels()
    drawn, step, start = viewer.layers[-1], scan.scale, scan.translate
    drawn.data[3, 6, 5] = 1
    part = {"scale": 2 * step, "translate": start + step * (1, 2, 1), "units": scan.units}
    microns = {"scale": 1000 * step, "translate": 1000 * start, "units": ("um",) * 3}
    layers = [
        drawn,
        viewer.add_labels(drawn.data[1::2, 2::2, 1::2], **part),
        viewer.add_labels(drawn.data, **microns),
        viewer.add_labels(drawn.data),
        viewer.add_image(drawn.data, scale=step, translate=start),
    ]
    for number, layer in enumerate(layers):
        for suffix in (".nii.gz", ".nrrd"):
            saved = save(layer, tmp_path / f"{number}{suffix}")
            np.testing.assert_allclose(marked_point(saved), AFFINE @ [5, 6, 3, 1], atol=1e-4)
    with pytest.raises(tensorfill.InputError, match="same as the source"):
        save(drawn, tmp_path / name)


def test_labels_find_their_own_scan_or_say_that_there_is_none(viewer, tmp_path, monkeypatch):
    told, mirrored = [], AFFINE * [-1, 1, 1, 1]
    monkeypatch.setattr(writer, "show_warning", told.append)
    (series,) = viewer.open(
        write_scan(tmp_path / "a.nii", shape=(8, 10, 6, 2)), plugin="tensorfill"
    )
    place = {"scale": series.scale[1:], "translate": series.translate[1:], "units": ("mm",) * 3}
    labels = viewer.add_labels(np.ones((6, 10, 8), "u1"), name="a liver", **place)
    (other,) = viewer.open(write_scan(tmp_path / "b.nii", mirrored), plugin="tensorfill")
    np.testing.assert_allclose(nibabel.load(save(labels, tmp_path / "1.nii")).affine, AFFINE)
    viewer.layers.remove(series)
    np.testing.assert_allclose(nibabel.load(save(labels, tmp_path / "2.nii")).affine, mirrored)
    assert not told
    other.translate += 100
    save(labels, tmp_path / "3.nii")
    assert "no open scan" in told[0]


def test_labels_on_a_colour_geotiff_keep_its_georeferencing(viewer, tmp_path):
    grid = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)
    profile = ("GTiff", 40, 36, 3, "EPSG:32633", grid, "uint8")
    with rasterio.open(tmp_path / "scene.tif", "w", *profile, interleave="pixel") as file:
        file.write(np.ones((3, 36, 40), "u1"))
    viewer.open(str(tmp_path / "scene.tif"), plugin="tensorfill")
    viewer._new_labels()
    with rasterio.open(save(viewer.layers[-1], tmp_path / "fields.tif")) as file:
        assert (file.count, file.transform, file.crs.to_epsg()) == (1, grid, 32633)


def test_layers_in_different_units_meet_where_napari_shows_them():
    viewer, microns = ViewerModel(), {"scale": (2, 1, 1), "units": ("um",) * 3}
    millimetres = {"scale": (0.002, 0.001, 0.001), "units": ("mm",) * 3}
    fine = viewer.add_image(np.zeros((30, 8, 8)), **microns)
    coarse = viewer.add_image(np.zeros((30, 8, 8)), blending="additive", **millimetres)
    labels = viewer.add_labels(np.zeros((30, 8, 8), "u1"), **millimetres)
    assert channels_of(fine, viewer.layers) == [fine, coarse]
    assert label_edits.image_under(labels, fine) is fine.data

    viewer.dims.set_current_step(0, 12)
    assert label_edits.slice_in_view(viewer, labels)[0][0] == 12
    assert region_in_view(viewer, coarse)[0] == slice(6, 19)

    halved = viewer.add_labels(np.eye(4, dtype="u1"), scale=(0.002,) * 2, units=("mm",) * 2)
    halved.translate = (0.0005, 0.0005)
    expected = np.kron(np.eye(4), np.ones((2, 2)))
    np.testing.assert_array_equal(layer_mask(fine, halved)[0], expected)
    square = np.array([[1.5, 1.5], [1.5, 3.5], [3.5, 3.5], [3.5, 1.5]]) / 1000
    shapes = viewer.add_shapes(square, shape_type="polygon", units=("mm",) * 2)
    assert np.argwhere(layer_mask(fine, shapes)[0]).tolist() == [[2, 2], [2, 3], [3, 2], [3, 3]]
