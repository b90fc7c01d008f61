"""Defects that only the whole shows: a detector's columns, folds, and the ends of a series."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import tensorfill
from tensorfill import find_defects
from tensorfill.defects import detection, tiles
from tensorfill.defects.robust import largest_runs, window_sum

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sections(shape, seed=0, blur=(0.6, 1.5, 1.5)):
    """Tissue that changes much from each plane to the next."""
    random = np.random.default_rng(seed)
    tissue = ndimage.gaussian_filter(random.standard_normal(shape), blur)
    return random.normal(120 + 25 * tissue / tissue.std(), 4)


def planes_of(mask):
    return np.flatnonzero(mask.any((1, 2))).tolist()


@pytest.mark.parametrize(("columns", "gain"), [(np.s_[30], 0.85), (np.s_[11:13], 1.2)])
def test_a_column_with_a_wrong_gain_is_found_all_along_and_in_every_plane(columns, gain):
    data, bad = sections((6, 96, 48)), np.zeros((6, 96, 48), bool)
    data[:, :30] *= 0.1  # where the fault hardly shows
    data[:, 30:40] *= np.linspace(0.1, 1, 10)[:, None]
    bad[:, :, columns] = True
    found = find_defects(np.where(bad, gain * data, data), "stripes", axes="TYX")
    np.testing.assert_array_equal(found, bad)


def test_a_column_that_is_bad_from_one_pixel_on():
    data, bad = sections((6, 96, 48)), np.zeros((6, 96, 48), bool)
    bad[:, 40:, 20] = True
    found = find_defects(data + 60 * bad, "stripes", axes="TYX")
    assert found[bad].all()
    assert found.sum() <= bad.sum() + 6 * 3


@pytest.mark.parametrize("how", ["in memory", "lazily", "in a file"])
def test_tiles_share_the_detector_and_finish_each_others_lines(monkeypatch, tmp_path, how):
    monkeypatch.setattr(tiles, "_TILE_PIXELS", 48 * 48)
    monkeypatch.setattr(tiles, "TILE_VOXELS", 12 * 48 * 48)
    data, labels = sections((24, 96, 40), blur=(4, 3, 3)), np.zeros((24, 96, 40), np.uint8)
    data[:, 70, 9] += 80
    data[5, :56, 25] += 80
    labels[:, 70, 9], labels[5, :, 25] = 2, 4
    learnt, learn = [], detection.find_bad_pixels
    monkeypatch.setattr(detection, "find_bad_pixels", lambda *a: learnt.append(1) or learn(*a))
    if how == "in a file":
        path = tmp_path / "a.npy"
        tensorfill.complete_file(data, path, detect="hot,stripes", axes="TYX", method="smooth")
        np.testing.assert_array_equal(tensorfill.open(path).estimates, labels > 0)
    else:
        given = data if how == "in memory" else da.from_array(data, (5, 50, 17))
        found = find_defects(given, "hot,stripes", axes="TYX", labels=True)
        np.testing.assert_array_equal(found, labels)
    assert len(learnt) == 2  # for each half of the plane, and not for each of the four tiles


@pytest.mark.parametrize(("degrees", "width", "bend"), [(30, 9, 0), (115, 5, 0), (70, 14, 5)])
def test_a_fold_across_a_section(degrees, width, bend):
    data, (y, x), angle = sections((4, 128, 128)), np.indices((128, 128)) - 64, np.deg2rad(degrees)
    along, across = x * np.sin(angle) - y * np.cos(angle), x * np.cos(angle) + y * np.sin(angle)
    distance = np.abs(across - 8 - bend * (along / 64) ** 2) - width / 2
    data[2] *= 1 - 0.65 * ndimage.gaussian_filter(1.0 * (distance < 0), 0.7)
    found = find_defects(data, "stripes", axes="ZYX")
    assert planes_of(found) == [2]
    assert found[2][distance < 0].mean() > 0.97
    assert not found[2][distance > 8].any()


def test_a_dark_pole_that_moves_by_is_no_fold():
    data, (y, x) = sections((4, 128, 128)), np.indices((128, 128))
    for time, plane in enumerate(data):
        plane[np.abs(x + y / 2 - 60 - 14 * time) < 5] *= 0.3
    assert not find_defects(data, "stripes", axes="TYX").any()


@pytest.mark.parametrize("dark", [[0, 1, 2], [39, 40], [0, 1, 2, 3, 4, 40]])
def test_dark_tilts_at_the_ends_of_a_series(dark):
    specimen, (y, x) = sections((1, 48, 120))[0] / 120, np.indices((48, 48))
    views = [
        np.exp(-0.9 / cosine) * ndimage.map_coordinates(specimen, [y, 60 + (x - 24) / cosine])
        for cosine in np.cos(np.deg2rad(np.arange(-60, 61, 3)))
    ]
    counts = 120 * np.array(views) * np.where(np.isin(np.arange(41), dark), 0.1, 1)[:, None, None]
    found = find_defects(np.random.default_rng(0).poisson(counts), "slices", axes="ZYX")
    assert planes_of(found) == dark


def test_a_first_frame_in_which_the_cells_lay_elsewhere_is_sound():
    random, (y, x) = np.random.default_rng(0), np.indices((80, 80))
    places = random.uniform(10, 70, (5, 2)) + np.cumsum(random.normal(0, 3, (8, 5, 2)), 0)
    places[0] = random.uniform(10, 70, (5, 2))
    cells = [sum(np.exp(-(np.hypot(y - a, x - b) ** 2) / 60) for a, b in one) for one in places]
    movie = random.normal(100 + 600 * np.array(cells), 5)
    movie[0] += 60 * np.sin(x / 12)
    movie[4] = 0
    assert planes_of(find_defects(movie, "slices", axes="TYX")) == [4]


def test_a_frame_that_was_knocked_aside_is_sound_and_a_foreign_one_is_not():
    scene = sections((1, 64, 90))[0]
    movie = np.random.default_rng(1).normal(scene[:, :64], 2, (9, 64, 64))
    movie[3], movie[6] = scene[:, 9:73], scene[::-1, :64]
    assert planes_of(find_defects(movie, "slices", axes="TYX")) == [6]


@pytest.mark.parametrize("width", [3, 5, 7, 15])
def test_window_sums_are_a_convolution(width):
    plane = np.random.default_rng(0).random((9, 21))
    expected = ndimage.convolve(plane, np.ones((width, width)), mode="constant")
    np.testing.assert_allclose(window_sum(plane, width), expected)


def test_the_largest_run_is_the_best_of_all():
    rows = np.random.default_rng(0).normal(size=(20, 9))
    for row, start, stop, total in zip(rows, *largest_runs(rows), strict=True):
        best = max(row[a:b].sum() for a in range(10) for b in range(a, 10))
        assert total == pytest.approx(best) == pytest.approx(row[start:stop].sum())


def test_the_foot_of_a_door_in_a_still_scene_is_no_bad_row():
    scene = np.full((64, 96), 100.0)
    scene[31:, 50:], scene[30, 50:] = 200, 40
    assert not find_defects(np.random.default_rng(0).normal(scene, 2, (6, 64, 96)), "stripes").any()
