import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import ndimage

import tensorfill
from tensorfill import find_defects
from tensorfill.defects import KINDS, tiles
from tensorfill.defects.prediction import ring_median

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NOISE = 4.0


def scene(shape=(14, 48, 56), seed=0):
    """Smooth structure that changes slowly from plane to plane, under noise."""
    random = np.random.default_rng(seed)
    structure = ndimage.gaussian_filter(
        random.standard_normal(shape), [5] * (len(shape) - 2) + [3, 3]
    )
    return 500 + 40 * structure / structure.std() + random.normal(0, NOISE, shape)


def damaged():
    """A stack with one defect or more of each kind but saturation, and their labels."""
    data = scene()
    labels = np.zeros(data.shape, np.uint8)
    for kind, where, gain, offset in [
        ("dead", np.s_[:, 10, 12], 0, 0),
        ("hot", np.s_[:, 30, 40], 1, 60),
        ("hot", np.s_[:, 0, 30], 0, 4095),
        ("spikes", np.s_[3, 20, 20], 1, 60),
        ("spikes", np.s_[0, 40, 5], 1, -60),
        ("spikes", np.s_[12, 25, 33:35], 1, 900),
        ("stripes", np.s_[5, :, 22:25], 1, -80),
        ("stripes", np.s_[2, 35], 0, 0),
        ("slices", np.s_[8], 0, 0),
    ]:
        data[where] = gain * data[where] + offset
        labels[where] = KINDS.index(kind) + 1
    return data, labels


def test_each_kind_gets_its_label():
    data, labels = damaged()
    found = find_defects(data, labels=True)
    assert found.dtype == np.uint8
    np.testing.assert_array_equal(found, labels)


@pytest.mark.parametrize("kind", KINDS[:5])
def test_only_the_chosen_kind_is_returned(kind):
    data, labels = damaged()
    found = find_defects(data, kind)
    assert found.dtype == bool
    wanted = labels == KINDS.index(kind) + 1
    assert found[wanted].all()
    # A bad pixel is still one where a stripe or a blank slice covers it.
    assert not (found & ~(wanted.any(0) if kind in ("dead", "hot") else wanted)).any()


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x * 1e-15,
        lambda x: x * 1e200,
        lambda x: x + 1e9,
        lambda x: x.astype(">u2"),
        lambda x: np.asfortranarray(x, np.float32),
        lambda x: x * np.exp(1j * np.arange(x.shape[-1])),
    ],
)
def test_units_and_dtype_change_nothing(convert):
    data, labels = damaged()
    data = convert(data)
    data.flags.writeable = False
    np.testing.assert_array_equal(find_defects(data, labels=True), labels)


@pytest.mark.parametrize("order", [(1, 2, 0), (1, 0, 2)])
def test_the_plane_is_found_without_a_hint(order):
    data, labels = (array.transpose(order)[None, ..., None] for array in damaged())
    np.testing.assert_array_equal(find_defects(data, labels=True), labels)


def test_texture_tells_the_bands_of_a_cube_from_its_plane():
    random = np.random.default_rng(0)
    cube = scene((40, 40))[..., None] * (1 + 0.02 * np.sin(np.arange(40) / 9))
    cube += random.normal(0, 0.5, cube.shape)
    cube[7, 9] += 80
    assert find_defects(cube, "hot")[7, 9].all()
    assert not find_defects(cube, "hot", axes="ZYX").any()


@pytest.mark.parametrize("marker", [np.nan, np.inf, -9999.0, "masked"])
def test_missing_entries_are_ignored(marker):
    data, labels = damaged()
    gaps = np.random.default_rng(1).random(data.shape) < 0.1
    gaps[10] = gaps[:, :, 50] = gaps[6, 14:26, 4:11] = True
    gaps &= (labels == 0) | (np.arange(14) == 10)[:, None, None]
    data = np.ma.array(data, mask=gaps) if marker == "masked" else np.where(gaps, marker, data)
    found = find_defects(data, missing_value=-9999, labels=True)
    np.testing.assert_array_equal(found, np.where(gaps, 0, labels))


@pytest.mark.parametrize("where", [np.s_[4, :, 9], np.s_[:, 20:22], np.s_[4, :, :2]])
@pytest.mark.parametrize("way", ["blank", "bright", "offset", "noisy"])
def test_stripes(where, way):
    data = scene()
    noise = np.random.default_rng(1).normal(0, 12 * NOISE, data[where].shape)
    data[where] = {"blank": 0, "bright": 999, "offset": data[where] + 50}.get(
        way, data[where] + noise
    )
    expected = np.zeros(data.shape, bool)
    expected[where] = True
    np.testing.assert_array_equal(find_defects(data, "stripes"), expected)


def test_a_frame_that_breaks_off():
    data = scene()
    data[3, 28:] = 0
    np.testing.assert_array_equal(find_defects(data), data == 0)


def test_a_slice_that_fades_in_a_mostly_dark_scan():
    data = puncta(3.0, moving=False) - 100.0
    data[4] *= 0.1
    assert np.flatnonzero(find_defects(data, "slices").any((1, 2))).tolist() == [4]


def test_a_sound_line_between_two_blank_ones():
    data = scene()
    data[3, :, [20, 22]] = 0
    np.testing.assert_array_equal(find_defects(data), data == 0)


@pytest.mark.parametrize("planes", [[0], [6], [5, 6, 7], [13]])
@pytest.mark.parametrize("way", ["blank", "dark", "offset", "noisy", "foreign"])
def test_slices(planes, way):
    data = scene()
    noise = np.random.default_rng(1).normal(0, NOISE, data[planes].shape)
    data[planes] = {
        "blank": 0,
        "dark": 100 + noise,
        "offset": data[planes] + 10 * NOISE,
        "noisy": data[planes] + 10 * noise,
        "foreign": data[planes, ::-1, ::-1],
    }[way]
    found = find_defects(data, "slices")
    assert np.flatnonzero(found.any((1, 2))).tolist() == planes


def test_a_repeated_frame_is_a_dropped_one():
    data = scene()
    data[5] = data[4]
    assert np.flatnonzero(find_defects(data).any((1, 2))).tolist() == [5]


def test_a_slice_of_one_volume_in_a_series():
    data = scene((6, 7, 32, 32))
    data[2, 3] = 0
    np.testing.assert_array_equal(find_defects(data), data == 0)


def test_a_white_spike_in_colour_video():
    video = scene((8, 40, 40))[..., None] * [1.0, 0.8, 0.5]
    video[3, 9, 9] += 70
    assert np.argwhere(find_defects(video)).tolist() == [[3, 9, 9, colour] for colour in range(3)]


@pytest.mark.parametrize("kind", ["hot", "spikes"])
def test_in_one_picture_a_hot_pixel_is_also_a_spike(kind):
    image = scene((48, 48))
    image[5, 6] += 60
    assert np.argwhere(find_defects(image, kind)).tolist() == [[5, 6]]


def test_one_pixel_in_twenty_is_dead():
    data = scene()
    dead = np.random.default_rng(2).random(data.shape[1:]) < 0.05
    data[:, dead] = 0
    assert (find_defects(data, "dead")[0] != dead).sum() <= 0.03 * dead.sum()


def test_saturation_is_a_pile_at_the_top():
    data = scene().astype(np.uint16)
    assert not find_defects(data, "saturated").any()
    np.testing.assert_array_equal(find_defects(np.minimum(data, 570), "saturated"), data >= 570)


def puncta(width, moving):
    random = np.random.default_rng(3)
    y, x = np.ogrid[:64, :64]
    data = np.full((10, 64, 64), 100.0)
    for _ in range(30):
        planes = random.integers(10) if moving else slice(None)
        distance = (y - random.uniform(2, 62)) ** 2 + (x - random.uniform(2, 62)) ** 2
        data[planes] += random.uniform(200, 3000) * np.exp(-distance / (2 * width**2))
    return random.poisson(data)


def emission(pattern, width):
    line = np.exp(-((np.arange(30) - 14) ** 2) / (2 * width**2))
    continuum = scene((40, 40))[..., None] - 350
    strength = {"own": puncta(3, False)[0, :40, :40, None], "same": 3 * continuum, "even": 300}
    noise = np.random.default_rng(4).normal(0, NOISE, (40, 40, 30))
    return continuum + strength[pattern] * line + noise


def masked_head():
    z, y, x = np.ogrid[-12:12, -24:24, -28:28]
    return np.rint(scene((24, 48, 56))) * ((z / 9) ** 2 + (y / 19) ** 2 + (x / 22) ** 2 < 1)


def amplified_photons():
    random = np.random.default_rng(5)
    return random.gamma(random.poisson(0.05, (6, 96, 96)), 30) + random.normal(100, 4, (6, 96, 96))


def test_single_photons_are_signal_but_a_cosmic_ray_among_them_is_not():
    data = amplified_photons()
    data[2, 40, 40] += 2000
    found = find_defects(data, "spikes")
    assert found[2, 40, 40]
    assert found.mean() < 2e-4


REAL = {
    "noise": lambda: np.random.default_rng(0).standard_normal((20, 64, 64)),
    "few photons": lambda: np.random.default_rng(0).poisson(0.1, (20, 64, 64)),
    "still puncta": lambda: puncta(1.0, moving=False),
    "blinking puncta": lambda: puncta(0.8, moving=True),
    "a line of its own pattern": lambda: emission("own", 0.2),
    "a line with the scene's pattern": lambda: emission("same", 0.2),
    "a sky line": lambda: emission("even", 0.8),
    "a scene cut": lambda: np.concatenate([scene(), 2 * scene(seed=1)]),
    "a masked head": masked_head,
    "a padded box": lambda: np.pad(scene(), [(3, 3), (4, 4), (2, 0)]),
    "alpha": lambda: np.dstack([*(scene((3, 48, 56)) / 4), np.full((48, 56), 255)]).astype("u1"),
    "unlike channels": lambda: np.stack([scene(seed=n)[0] * 9**n for n in range(3)]),
    "constant": lambda: np.full((6, 20, 20), 7.0),
    "all missing": lambda: np.full((6, 20, 20), np.nan),
}


@pytest.mark.parametrize("name", REAL)
def test_real_structure_is_left_alone(name):
    assert find_defects(REAL[name]()).mean() < 1e-4


def test_sensitivity_lowers_the_threshold():
    data = scene()
    data[4, 20, 20] = ndimage.uniform_filter(data, 3)[4, 20, 20] + 5 * NOISE
    assert not find_defects(data, "spikes")[4, 20, 20]
    assert find_defects(data, "spikes", sensitivity=2)[4, 20, 20]


def test_lazy_data_are_not_read_and_match_their_twin(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_VOXELS", 12_000)
    data, labels = damaged()
    reads = []
    source = da.from_array(data, chunks=(5, 17, 23))
    lazy = source.map_blocks(lambda block: reads.append(1) or block, meta=data[:0, :0, :0])
    found = find_defects(lazy, labels=True)
    assert not reads
    assert found.npartitions > 1
    computed = found.compute(scheduler="synchronous")
    np.testing.assert_array_equal(computed, find_defects(data, labels=True))
    np.testing.assert_array_equal(computed, labels)


def test_zarr_is_lazy_and_xarray_keeps_its_coordinates():
    data, labels = damaged()
    found = find_defects(zarr.array(data, chunks=(4, 16, 16)))
    assert isinstance(found, da.Array)
    np.testing.assert_array_equal(found, labels > 0)
    named = xr.DataArray(data, dims=("time", "y", "x"), coords={"time": np.arange(14) / 2})
    xr.testing.assert_equal(find_defects(named), named.copy(data=labels > 0))


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    find_defects(scene(), progress=lambda update: seen.append(update.fraction))
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def cancel(update):
        if update.fraction > 0.3:
            raise tensorfill.Cancelled

    with pytest.raises(tensorfill.Cancelled):
        find_defects(scene(), progress=cancel)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kinds": "strips"}, "Did you mean 'stripes'"),
        ({"kinds": []}, "No kind"),
        ({"kinds": 3}, "kinds must be"),
        ({"sensitivity": 0}, "above 0"),
        ({"sensitivity": "high"}, "must be a number"),
        ({"axes": "YX"}, "does not fit"),
    ],
)
def test_bad_choices_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        find_defects(np.zeros((3, 8, 8)), **arguments)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    hnp.arrays(
        st.sampled_from(["?", "u1", "i8", "f2", "f4", "f8", "c8"]),
        st.tuples(hnp.array_shapes(min_dims=0, max_dims=4, max_side=2), st.integers(1, 7)).flatmap(
            lambda outer: st.integers(1, 14).map(lambda side: (*outer[0][:3], outer[1], side, 13))
        )
        | hnp.array_shapes(min_dims=2, max_dims=2, max_side=15),
    )
)
def test_any_array_gets_a_mask_that_spares_its_gaps(data):
    found = find_defects(data)
    assert found.shape == data.shape
    assert not found[~np.isfinite(data)].any()


def test_the_sorting_network_finds_the_median():
    plane = np.random.default_rng(0).integers(0, 9, (20, 20)).astype(float)
    ring = np.arange(9).reshape(3, 3) != 4
    expected = ndimage.generic_filter(plane, np.median, footprint=ring, mode="mirror")
    np.testing.assert_array_equal(ring_median(plane), expected)
