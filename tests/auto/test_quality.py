"""The error of `auto` on each kind of case, so that losing an expert or the network shows."""

from functools import cache

import numpy as np
import pytest
from scenes import clouds, marked, rmse, scattered
from solvers.low_rank_data import tucker

import tensorfill
from tensorfill import samples

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")
timelapse = cache(samples.timelapse)


def cut(sample, region):
    ignore = None if sample.ignore is None else sample.ignore[region]
    return sample.truth[region], sample.missing[region], ignore


def lost_frame():
    truth = timelapse().truth[2:, :96, :96]
    return truth, marked(truth.shape, 4), None


def hair_and_dust_in_motion():
    return cut(timelapse(), np.s_[1:8, 64:176, 64:176])


def balls_before_a_still_camera():
    return cut(samples.video(), np.s_[8:18, 16:80, 16:80])


def scratched_picture():
    return cut(samples.microscopy(), np.s_[64:176, 112:224, 0])


def blots_on_unrelated_planes():
    truth = clouds((4, 72, 72), (0, 4, 4))
    return truth, marked(truth.shape, np.s_[1, 20:32, 30:44], np.s_[2, 40:52, 16:28]), None


def holes_in_a_scan():
    return cut(samples.mri(), np.s_[7:17, 16:72, 12:64])


def dead_detectors():
    return cut(samples.hyperspectral(), np.s_[:24, :40, :40])


def clouded_sea():
    return cut(samples.sea(), np.s_[:, 16:64, 20:76])


def noisy_low_rank():
    clean = tucker((24, 30, 18), 2)
    noisy = clean / clean.std() + np.random.default_rng(2).normal(0, 0.05, clean.shape)
    return noisy, scattered(noisy.shape, 0.5), None


# The data's spread over the fill's error, in dB. Patches would make up for a quick expert, so
# those are pinned without them.
PINNED = {
    (lost_frame, "quick"): 18.69,
    (hair_and_dust_in_motion, "full"): 22.88,
    (balls_before_a_still_camera, "quick"): 20.60,
    (blots_on_unrelated_planes, "quick"): 14.21,
    (scratched_picture, "full"): 10.26,
    (holes_in_a_scan, "quick"): 7.47,
    (holes_in_a_scan, "full"): 8.08,
    (dead_detectors, "quick"): 26.37,
    (clouded_sea, "quick"): 29.89,
    (noisy_low_rank, "full"): 25.84,
}


def decibels(case, effort):
    truth, missing, ignore = case()
    result = tensorfill.complete(np.where(missing, 0, truth), missing, ignore=ignore, effort=effort)
    return 20 * np.log10(np.nanstd(truth) / rmse(result.data.astype(float), truth, missing))


@pytest.mark.parametrize(("case", "effort"), PINNED)
def test_the_error_is_as_pinned(case, effort):
    found, pinned = decibels(case, effort), PINNED[case, effort]
    assert found > pinned - 0.3
    assert found < pinned + 1, "The fill has improved: pin the new figure."
