"""Mix borrowed detail and grain into the plain fill, band by band, as far as it lacks them.

The plain fill is near the mean of all that the gap might hold. Its expected squared error is then
the power that it lacks, so the uncertainty, which held-out voxels gave, bounds what is added.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensorfill.motion import blurred, spread
from tensorfill.texture.bands import Donor, at_pixels, local_mean, octaves, only, share

_POOL = 2  # octaves of cells over which power is averaged
_UNSEEN = 0.1  # a band that lacks less of its power is left alone
_FULL = 0.6  # one that lacks more takes the donor's whole
_DROP = 0.5  # and gives up this much of its own. The rest still tells where things lie.
_GAIN = 1.6  # the most by which a band is amplified
_LEEWAY = 1.5  # times the expected squared error may be lacking, and may be added
_NOISY = 0.35, 0.6  # the noise's share of that error, between which grain comes to be drawn anew
_FADE = 0.2  # for each pixel, of a step at the gap's edge
_MARGIN = 1.3  # a band with up to so many times the noise's power holds nothing else


def may_lack(own: np.ndarray, gaps: np.ndarray, errors: np.ndarray) -> bool:
    """Tell, before any donor is sought, whether the error leaves room for a visible lack."""
    inside = only(gaps)
    error, have = local_mean(errors, inside, _POOL), local_mean(own * inside, own, _POOL)
    return bool(np.sum(_LEEWAY * error > 2 * _UNSEEN * have.min(axis=0)) > 0.05 * np.sum(error > 0))


def regrained(
    donor: Donor, draw: Callable[[], np.ndarray], noise_power: np.ndarray, errors: np.ndarray
) -> Donor:
    """Swap the donor's noise for new, or else planes that share a donor would freeze.

    That also takes faint structure, so it is done only where noise is much of the fill's error.
    """
    plane, inside = errors.shape[1:], only(errors > 0)
    variance, error = (local_mean(x, inside, _POOL) for x in (noise_power.sum(axis=0), errors))
    # Most methods give one error for all voxels, which says nothing of any one place.
    overall = share(variance.sum(axis=(1, 2)), error.sum(axis=(1, 2)), np.inf)[:, None, None]
    relative = np.maximum(share(variance, error), overall)
    # No fill is closer than the noise, so what seems far stronger than the error is a texture.
    matters = share(relative - _NOISY[0], _NOISY[1] - _NOISY[0]) * np.clip(3 - overall, 0, 1)
    if not matters.any():
        return donor
    ones = np.ones(plane, np.float32)
    noisy = share(_MARGIN * local_mean(noise_power, ones, 0), local_mean(donor.squares, ones, 1))
    kept = 1 - matters * np.minimum.accumulate(noisy)
    fresh = octaves(draw()) * at_pixels(np.sqrt(1 - kept**2), plane)
    return Donor(donor.bands * at_pixels(kept, plane) + fresh, donor.squares)


def with_detail(own: np.ndarray, donor: Donor, gaps: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return what to add to the fill whose bands are `own`, to give it the donor's power.

    Each band moves towards the donor's, and does not just add it: edges would then be doubled.
    """
    plane, inside = gaps.shape[1:], only(gaps & np.isfinite(donor.bands[0]))
    mine, theirs = own * inside, donor.bands * inside
    have, both, got = (
        local_mean(*pair, _POOL) for pair in ((mine, mine), (mine, theirs), (theirs, theirs))
    )
    error = local_mean(errors, inside, _POOL)
    lack = np.fmax(local_mean(donor.squares, inside, _POOL) - have, 0)
    lack *= share(_LEEWAY * error, lack.sum(axis=0))
    lack *= share(share(lack, have + lack) - _UNSEEN, _UNSEEN)
    taken = share(share(lack, have + lack), _FULL)
    kept = 1 - _DROP * taken
    power = kept**2 * have + 2 * taken * kept * both + taken**2 * got
    gain = np.where(lack > 0, np.sqrt(share(have + lack, power, _GAIN**2)), 1)
    steps = at_pixels(gain * kept - 1, plane) * own
    steps += at_pixels(gain * taken, plane) * donor.bands
    change = steps.sum(axis=0)
    # What would change outside the gap is taken off inside too, or a step would draw its outline.
    outside = blurred(change * only(~gaps))
    for channel, step in enumerate(outside):
        change[channel] -= spread(step[None], fade=_FADE)[0]
    change *= inside
    change *= at_pixels(np.sqrt(share(_LEEWAY * error, local_mean(change, change, _POOL))), plane)
    return np.nan_to_num(change)


def lacking_grain(fine: np.ndarray, variance: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the variance of the grain to add with no donor. `fine` is the fill's finest band."""
    lack = np.minimum(variance, errors)
    have = at_pixels(local_mean(fine, fine, _POOL), fine.shape[1:])
    return lack * share(share(lack, have + lack) - _UNSEEN, _UNSEEN)
