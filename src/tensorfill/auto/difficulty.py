"""Tell how much harder the real gaps are than the hidden ones, from their surroundings."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from tensorfill.auto.trial import Trial
from tensorfill.solvers.local.patch import find_interest

_SURROUNDINGS = 5  # entries on a side
_MOST = 3.0


def relative_difficulty(trial: Trial, estimate: np.ndarray) -> float:
    """Return the factor from the hold-out error to the error to expect in the real gaps.

    A fill errs in proportion to how busy the observed entries beside it are. That matters where
    detail is rare, and a few gaps hit or miss it by chance. `estimate` is a stacked first fill.
    """
    hidden = trial.hidden_mask()
    sums, counts = np.zeros((2, 2))
    for window, fill, imitated in zip(trial.windows, estimate, hidden, strict=True):
        busy = find_interest(window, fill)
        for kind, gaps in enumerate((window.missing & ~imitated, imitated)):
            near = scipy.ndimage.uniform_filter(gaps, _SURROUNDINGS, np.float32)
            near *= ~window.missing
            sums[kind] += np.vdot(near, busy)
            counts[kind] += near.sum()
    if min(counts) <= 0 or sums.sum() <= 0:
        return 1.0
    real, imitation = np.maximum(sums / counts, 1e-3 * sums.sum() / counts.sum())
    return float(np.clip(np.sqrt(real / imitation), 1 / _MOST, _MOST))
