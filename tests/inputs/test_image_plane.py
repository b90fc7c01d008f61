import numpy as np
import pytest
from scenes import clouds, marked, scattered, spectra
from solvers.low_rank_data import tubal

import tensorfill
from tensorfill.inputs.image_plane import image_plane
from tensorfill.solvers.method import Problem
from tensorfill.solvers.windows import find_plane

NOISY_SERIES = clouds((32, 40, 1)) + np.random.default_rng(0).normal(0, 0.1, (32, 40, 200))


def plane_of(data, missing):
    return find_plane(Problem(data * ~missing, missing))


@pytest.mark.parametrize("cube", [spectra(24, 40), spectra(40, 24), NOISY_SERIES])
@pytest.mark.parametrize(("order", "plane"), [((0, 1, 2), (0, 1)), ((2, 0, 1), (1, 2))])
@pytest.mark.parametrize("share", [0.02, 0.7])
def test_the_plane_is_found_from_the_values(cube, order, plane, share):
    cube = cube.transpose(order)
    assert plane_of(cube, scattered(cube.shape, share)) == plane


@pytest.mark.parametrize("axis", [0, 2])
def test_in_an_isotropic_volume_the_lost_slices_are_the_planes(axis):
    missing = np.moveaxis(marked((30, 30, 30), 12), 0, axis)
    assert axis not in plane_of(clouds(missing.shape, 1), missing)


def test_a_hint_wins_over_the_shape():
    assert image_plane((4, 100, 100), "YXC") == (0, 1)
    assert image_plane((100, 100, 100), "QQT") == (0, 1)


@pytest.mark.parametrize(("order", "plane"), [((0, 1, 2), (0, 1)), ((2, 0, 1), (1, 2))])
def test_eof_takes_no_long_spectrum_for_an_axis_of_the_image(order, plane):
    cube = spectra(20, 60).transpose(order)
    missing = scattered(cube.shape, 0.1)
    found, told = (tensorfill.complete(cube, missing, method="eof", plane=p) for p in (None, plane))
    np.testing.assert_array_equal(found.data, told.data)


@pytest.mark.parametrize("shape", [(16, 16, 16), (12, 20, 20), (24, 12, 16)])
def test_the_tubal_methods_keep_the_papers_third_axis(shape):
    data, missing = tubal(shape, 2), scattered(shape, 0.2)
    found, told = (tensorfill.complete(data, missing, method="tnn", tube_axis=a) for a in (None, 2))
    np.testing.assert_array_equal(found.data, told.data)
