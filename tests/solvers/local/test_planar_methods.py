"""`flow`, `inpaint`, and `patch` on aligned planes."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from scenes import clouds, marked, rmse
from scipy import ndimage

import tensorfill
from tensorfill.solvers.local.patches import alignment

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")


def drifting(speed, frames=9, side=96, seed=0):
    """A texture of deviation near 1 that slides along both axes, by fractions of pixels."""
    shape = (side + 160,) * 2
    scene = (clouds(shape, 1.5, seed) + clouds(shape, 5, seed + 1)) / np.sqrt(2)
    times = np.arange(frames) - frames // 2
    moved = [ndimage.shift(scene, (0.4 * speed * t, speed * t))[80:-80, 80:-80] for t in times]
    return np.array(moved, np.float32)


FILM = drifting(6.5)
MIDDLE = marked(FILM.shape, np.s_[:, 24:72, 24:72])  # which never leaves the view


def fill(truth, missing, method="flow", **options):
    return tensorfill.complete(np.where(missing, np.nan, truth), method=method, **options).data


@pytest.mark.parametrize(
    "region",
    [4, np.s_[3:5], np.s_[3:6, 35:60, 30:60], np.s_[4, 40:48], np.s_[2:7, 44:54, 44:54]],
    ids=["plane", "run", "blob", "band", "dust"],
)
def test_flow_fills_each_kind_of_gap_from_where_its_content_went(region):
    missing = marked(FILM.shape, region)
    assert rmse(fill(FILM, missing), FILM, missing & MIDDLE) < 0.1
    assert rmse(fill(FILM, missing, still=True), FILM, missing & MIDDLE) > 0.3


def test_a_featureless_channel_moves_with_the_others():
    faint = np.where(FILM > 1.8, FILM, 0)
    truth = np.stack([FILM, faint, -FILM], axis=-1)
    missing = marked(truth.shape, 4)
    filled = fill(truth, missing, axes="TYXC")
    assert rmse(filled[..., 1], faint, missing[..., 1] & MIDDLE) < 0.5 * faint[4].std()


def test_no_motion_is_invented_at_a_cut():
    noise = np.random.default_rng(0).normal(0, 0.3, FILM.shape).astype(np.float32)
    truth = np.stack([drifting(0, 1, seed=5 * (t > 4))[0] for t in range(9)]) + noise
    filled = fill(truth, marked(truth.shape, 4))
    np.testing.assert_allclose(filled[4], truth[[3, 5]].mean(axis=0), atol=1e-4)


def test_the_axes_are_found_or_named():
    turned = np.ascontiguousarray(FILM.transpose(1, 2, 0))
    missing = marked(turned.shape, np.s_[..., 4])
    np.testing.assert_array_equal(fill(turned, missing), fill(turned, missing, axis=2))
    with pytest.raises(tensorfill.InputError, match="must name two axes"):
        fill(turned, missing, axis=2, plane=(1, 2))
    with pytest.raises(tensorfill.InputError, match="no image plane"):
        fill(FILM[0], marked(FILM.shape[1:], 3), axis=0)


def test_inpaint_solves_the_biharmonic_equation():
    truth, missing = clouds((40, 44)), marked((40, 44), np.s_[12:24, 14:28])
    lines = [scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) for n in truth.shape]
    laplacian = scipy.sparse.kronsum(*lines[::-1])
    bending, gaps = (laplacian @ laplacian).tocsr(), missing.ravel()
    expected = scipy.sparse.linalg.spsolve(
        bending[gaps][:, gaps].tocsc(), -bending[gaps][:, ~gaps] @ truth[~missing]
    )
    filled = fill(truth, missing, "inpaint", tension=0, tolerance=1e-6, max_iterations=1000)
    np.testing.assert_allclose(filled[missing], expected, atol=2e-3)


def test_inpaint_reads_no_other_plane():
    missing = marked(FILM.shape, np.s_[4, 30:40, 30:50])
    others = np.where(marked(FILM.shape, 4), FILM, -FILM)
    first, second = (fill(data, missing, "inpaint", plane=(1, 2)) for data in (FILM, others))
    np.testing.assert_allclose(first[missing], second[missing], atol=1e-3)


@pytest.mark.parametrize("held", [alignment._ENTRIES, 60_000], ids=["one batch", "several"])
def test_patches_on_aligned_planes_follow_what_whole_steps_cannot(held, monkeypatch):
    monkeypatch.setattr(alignment, "_ENTRIES", held)
    missing = marked(FILM.shape, np.s_[2:7:2, 30:34], np.s_[3:6, 60:64])
    options = {"shape": (3, 5, 5), "motion_axes": (0, 1, 2), "groups": 4, "samples": 6000}
    whole, aligned = (
        rmse(fill(FILM, missing, "patch", **options, **more), FILM, missing & MIDDLE)
        for more in ({}, {"flow_scale": 2})
    )
    assert aligned < 0.5 * whole
