"""The error of `auto` on each kind of case, so that losing an expert or the network shows."""

from functools import cache

import numpy as np
import pytest
from scenes import marked, rmse, scattered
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


# The data's spread over the fill's error, in dB.
PINNED = {
    lost_frame: 18.32,
    hair_and_dust_in_motion: 22.39,
    balls_before_a_still_camera: 23.95,
    scratched_picture: 10.22,
    holes_in_a_scan: 7.72,
    dead_detectors: 26.75,
    clouded_sea: 32.05,
    noisy_low_rank: 25.83,
}


def decibels(case):
    truth, missing, ignore = case()
    filled = tensorfill.complete(np.where(missing, 0, truth), missing, ignore=ignore).data
    return 20 * np.log10(np.nanstd(truth) / rmse(filled.astype(float), truth, missing))


@pytest.mark.parametrize("case", PINNED)
def test_the_error_is_as_pinned(case):
    found = decibels(case)
    assert found > PINNED[case] - 0.3
    assert found < PINNED[case] + 1, "The fill has improved: pin the new figure."
