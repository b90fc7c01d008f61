"""Clusters, wide bands and faded slices, and the backgrounds that resemble them."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from tensorfill import find_defects
from tensorfill.defects import tiles
from tensorfill.defects.robust import Sorted

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NOT_SPIKES = "dead,hot,stripes,slices"


def movie(shape=(7, 64, 72), seed=0, photons=300):
    """A still, smooth scene under photon noise."""
    random = np.random.default_rng(seed)
    scene = ndimage.gaussian_filter(random.standard_normal(shape[-2:]), 3)
    return random.poisson(photons * (1 + scene / scene.std() / 6), shape).astype(float)


def marked(data, *places):
    marks = np.zeros(data.shape, bool)
    for place in places:
        marks[place] = True
    return marks


@pytest.mark.parametrize("way", ["zero", "dark", "stuck", "bright", "uneven"])
def test_clusters(way):
    data, random = movie(), np.random.default_rng(1)
    bad = marked(data, np.s_[:, 9:11, 9:11], np.s_[:, 30:35, 20:24], np.s_[:, 40:58, 45:60])
    bad[:, 30, 20] = False
    bad[:, :3, 50:53] = True
    gains = np.broadcast_to(random.uniform(3, 8, data.shape[1:]), data.shape)
    values = {"zero": 0, "dark": random.poisson(9, data.shape), "stuck": 310}
    values |= {"bright": data + 400, "uneven": data * gains}
    found = find_defects(np.where(bad, values[way], data), "dead,hot", labels=True)
    np.testing.assert_array_equal(found > 0, bad)
    assert way == "stuck" or (found[bad] == (1 if way in ("zero", "dark") else 2)).all()


def test_a_cluster_in_one_picture_and_in_one_camera_of_two():
    data = np.stack([movie(), movie(seed=1)], axis=1)
    data[:, 1, 20:23, 30:33] = 0
    np.testing.assert_array_equal(find_defects(data, "dead", axes="TCYX"), data == 0)
    np.testing.assert_array_equal(find_defects(data[0, 1]), data[0, 1] == 0)


@pytest.mark.parametrize("width", [0.9, 2.0])
def test_bright_still_beads_are_no_clusters(width):
    beads = np.zeros((64, 72))
    beads[10:60:12, 10:60:12] = beads[10:60:24, 11:60:12] = 30_000
    assert not find_defects(movie() + ndimage.gaussian_filter(beads, width), NOT_SPIKES).any()


@pytest.mark.parametrize("lines", [np.s_[20:28], np.s_[14:44], np.s_[52:]])
@pytest.mark.parametrize("way", ["garbage", "flash", "faint flash", "blank", "shifted", "stale"])
def test_a_band_in_one_frame(lines, way):
    data = movie(photons=3000 if way == "shifted" else 300)
    band = data[3, lines]
    data[3, lines] = {
        "garbage": np.random.default_rng(1).uniform(0, 600, band.shape),
        "flash": 2 * band,
        "faint flash": band + 45,
        "blank": 0,
        "shifted": np.roll(band, 25, axis=1),
        "stale": data[2, lines],
    }[way]
    expected = marked(data, np.s_[3, lines])
    np.testing.assert_array_equal(find_defects(data, "stripes,slices"), expected)
    turned = find_defects(data.transpose(2, 1, 0), "stripes", axes="YXT")
    np.testing.assert_array_equal(turned.transpose(2, 1, 0), expected)


def test_a_flash_that_begins_and_ends_in_mid_line():
    data = movie()
    data[3].reshape(-1)[20 * 72 + 50 : 33 * 72 + 15] += 900
    np.testing.assert_array_equal(find_defects(data, "stripes"), marked(data, np.s_[3, 20:34]))


def test_the_lines_between_two_stripes_are_no_band():
    data = movie()
    bad = marked(data, np.s_[3, 20:22], np.s_[3, 40:43])
    np.testing.assert_array_equal(find_defects(data + 500 * bad, "stripes"), bad)


@pytest.mark.parametrize("way", ["zero", "marked", "noise", "few photons"])
@pytest.mark.parametrize("frames", [1, 7])
def test_the_gaps_between_modules(way, frames):
    data, random = movie((frames, 64, 72)), np.random.default_rng(1)
    gaps = marked(data, np.s_[:, 20:37], np.s_[:, :, 40:47])
    if way == "few photons":
        data = random.poisson(data / 200)
    level = {"marked": -1, "noise": random.poisson(3, data.shape)}.get(way, 0)
    np.testing.assert_array_equal(find_defects(np.where(gaps, level, data), "stripes"), gaps)


def test_tiles_do_not_hide_a_gap_or_a_cluster_that_lies_across_their_cut(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_PIXELS", 64 * 64)
    data = movie((5, 128, 128))
    data[:, 50:80] = data[:, 100:116, 55:72] = 0
    lazy = find_defects(da.from_array(data, (2, 50, 50)), NOT_SPIKES, axes="TYX")
    assert lazy.numblocks == (1, 2, 2)
    np.testing.assert_array_equal(lazy.compute(scheduler="synchronous"), data == 0)
    np.testing.assert_array_equal(find_defects(data, NOT_SPIKES, axes="TYX"), data == 0)


def scan(weights, masked=False):
    """A series (volume, slice, row, column) of a head whose tissue varies with the direction."""
    random = np.random.default_rng(2)
    z, y, x = np.ogrid[-4:4, -20:20, -20:20]
    head = (z / 7) ** 2 + (y / 17) ** 2 + (x / 15) ** 2 < 1
    tissue = ndimage.gaussian_filter(random.standard_normal((4, 8, 40, 40)), (0, 1, 2, 2))
    tissue /= tissue.std()
    along = np.tensordot(random.normal(0, 0.5, (len(weights), 3)), tissue[1:], 1)
    decay = np.reshape(weights, (-1, 1, 1, 1)) * (1 + 0.1 * along**2)
    signal = head * (900 + 120 * tissue[0]) * np.exp(-decay)
    data = np.hypot(random.normal(signal, 8), random.normal(0, 8, signal.shape))
    return data * head if masked else data


SHELLS = [0, 1, 1, 1, 2, 1, 1, 0, 1, 1]


@pytest.mark.parametrize(("axes", "masked"), [("TZYX", True), (None, False)])
def test_slices_that_lost_a_third_among_volumes_of_several_weightings(axes, masked):
    data = scan(SHELLS, masked)
    assert not find_defects(data, "slices", axes=axes).any()
    bad = marked(data, np.s_[0, 3], np.s_[2, 0], np.s_[5, 1:7:2], np.s_[8, 4:6])
    found = find_defects(np.where(bad, data * 2 / 3, data), "slices", axes=axes)
    np.testing.assert_array_equal(found, bad)


def test_a_faded_volume_or_frame_of_a_steady_series_but_not_an_absorption_line():
    data = scan([0] * 8)
    data[4] *= 2 / 3
    np.testing.assert_array_equal(find_defects(data, "slices", axes="TZYX"), marked(data, 4))
    frames = np.concatenate([data[:, 3], data[:3, 3] + 1])
    np.testing.assert_array_equal(find_defects(frames, "slices", axes="TYX"), marked(frames, 4))
    assert not find_defects(frames, "slices", axes="CYX").any()


def test_the_last_frame_is_not_faded_by_haze_or_by_a_bright_neighbour():
    hazy, beside = movie((8, 64, 72), photons=3000), movie((8, 64, 72))
    hazy[-1] = 0.6 * hazy[-1] + 1220
    beside[-2] += 400
    assert not find_defects(hazy, "slices").any()
    np.testing.assert_array_equal(find_defects(beside, "slices"), marked(beside, -2))


def test_a_gap_over_the_bright_part_does_not_make_a_slice_faded():
    data = scan([0] * 8)[:, 3]
    data[4, 5:35, 8:32] = np.nan
    assert not find_defects(data, "slices", axes="TYX").any()


def registered(masked):
    data, random = scan([0] * 8, masked)[..., 4:-4, 6:-6], np.random.default_rng(3)
    return np.array([ndimage.shift(volume, random.normal(0, 1, 3), order=1) for volume in data])


def margins_in_air():
    data = scan([0] * 4)
    data[:, 3:5, :, :2] = data[1, :, :2] = 0
    return data


def two_lobes():
    z, y, x = np.ogrid[-4:4, -32:32, -36:36]
    return movie((8, 64, 72)) * ((y / 30) ** 2 + ((abs(x) - 16) / (17 - z**2 / 2)) ** 2 < 1)


def holes_in_a_mask():
    y, x = np.ogrid[-32:32, -36:36]
    return movie() * ((np.hypot(y, x) < 28) & (np.hypot(y - 5, x) > 4))


def round_field_of_view():
    y, x = np.ogrid[-31.5:32, -31.5:32]
    return np.where(np.hypot(y, x) < 31.52, movie((7, 64, 64)), -1500)


BACKGROUNDS = {
    "margins that registration left": lambda: registered(False),
    "the same, masked": lambda: registered(True),
    "margins in the air": margins_in_air,
    "two lobes": two_lobes,
    "holes in a mask": holes_in_a_mask,
    "a round field of view": round_field_of_view,
    "a masked map of both signs": lambda: np.diff(scan([0] * 6, masked=True), axis=0),
}


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_background_is_no_defect(name):
    data = BACKGROUNDS[name]()
    assert not find_defects(data, NOT_SPIKES, axes="TZYX"[-data.ndim :]).any()


def test_lines_lost_from_a_masked_object_are_found():
    data = scan([0] * 6, masked=True)
    lost = marked(data, np.s_[2, 3, 18:20], np.s_[4, 5, :, 12:26])
    np.testing.assert_array_equal(find_defects(data * ~lost, "stripes", axes="TZYX"), lost)


def test_ignored_voxels_neither_sway_the_search_nor_are_flagged():
    data = movie()
    data[:, 20:37] = data[:, 50:53, 9:12] = 0
    ignore = marked(data, np.s_[:, 18:40], np.s_[:, :, 60:])
    data[:, :, 60:] = np.random.default_rng(1).uniform(-1e5, 1e5, (7, 64, 12))
    np.testing.assert_array_equal(find_defects(data, ignore=ignore), (data == 0) & ~ignore)


def test_sorted_values_give_the_trimmed_mean_of_those_that_are_known():
    values = np.random.default_rng(0).permutation(np.r_[np.arange(11.0) ** 2, [np.nan] * 5])
    assert Sorted(values, 11).middle_mean() == np.mean(np.arange(2, 9) ** 2)
    assert Sorted(values, 11).at(0.9) == 81
    assert np.isnan(Sorted(values, 12).middle_mean())
