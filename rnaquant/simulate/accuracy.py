"""How close estimated counts are to the truth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rnaquant.errors import InputError


class Accuracy(NamedTuple):
    spearman: float
    mard: float  # the mean of |estimate - truth| over their mean, with 0 where both are 0
    misplaced: float  # the percentage of the total that would have to move


def accuracy(truth: ArrayLike, estimate: ArrayLike) -> Accuracy:
    """Estimates under 0.01 count as zero."""
    from scipy.stats import spearmanr

    true, found = np.asarray(truth, float), np.asarray(estimate, float)
    if true.shape != found.shape or true.ndim != 1:
        raise InputError("the truth and the estimate are not two lists of one length", remedy="Match their rows.")
    found = np.where(found < 0.01, 0, found)
    varied = len(true) > 1 and np.ptp(true) > 0 and np.ptp(found) > 0
    return Accuracy(
        float(spearmanr(true, found)[0]) if varied else float("nan"),
        float(np.mean(2 * abs(true - found) / np.maximum(true + found, 1e-12))),
        float(50 * abs(true / max(true.sum(), 1e-12) - found / max(found.sum(), 1e-12)).sum()),
    )
