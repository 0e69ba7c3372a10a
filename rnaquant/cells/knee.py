"""Where cells end and empty droplets begin, by the barcodes' counts alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_STEP = 0.01  # all three in decades of the count
_BANDWIDTH = 0.12
_LEAST_SEPARATION = 0.7
_LEAST_COUNT = 5  # below this, whole numbers alone make valleys
_LEAST_SHARE = 0.2  # of all counts, above the knee
_LEAST_DEPTH = 2


def _stands_out(peak: NDArray[Any], valley: float) -> NDArray[np.bool_]:
    return (peak >= _LEAST_DEPTH * valley) & (peak - valley >= 1.5 * np.sqrt(peak + valley))


def find_knee(counts: ArrayLike) -> float | None:
    """The least count of a cell, or None if there is no clear knee.

    It is the highest valley in the Gaussian kernel density of the log counts that is deep, is no sampling
    noise, parts modes about fivefold apart, and leaves a fair share of all counts above it.
    """
    values = np.asarray(counts, float)
    values = values[values >= 1]
    if not len(values):
        return None
    reach = round(4 * _BANDWIDTH / _STEP)
    bins = np.rint(np.log10(values) / _STEP).astype(int)
    # The kernel's height is 1, so a density reads as a number of barcodes.
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _STEP / _BANDWIDTH) ** 2)
    density = np.convolve(np.bincount(bins), kernel)[reach : 1 - reach]
    share_above = np.cumsum(np.bincount(bins, values, len(density))[::-1])[::-1] / values.sum()
    slopes = np.diff(density, prepend=0, append=0)
    peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    for lower, upper in zip(peaks[-2::-1], peaks[:0:-1], strict=True):
        between = density[lower:upper]
        floor = np.flatnonzero(between == between.min())
        valley = lower + floor[len(floor) // 2]
        clear = peaks[_stands_out(density[peaks], density[valley])]
        below, above = clear[clear < valley], clear[clear > valley]
        if not len(below) or not len(above) or 10 ** (valley * _STEP) < _LEAST_COUNT:
            continue
        # A dip on the way down to a deeper valley is not the knee.
        if density[below[-1] : above[0]].min() < density[valley]:
            continue
        mode = above[np.argmax(density[above])]
        if share_above[valley] >= _LEAST_SHARE and (mode - below[-1]) * _STEP >= _LEAST_SEPARATION:
            return float(10 ** (valley * _STEP))
    return None


def expected_cut(counts: NDArray[Any], expected: int) -> float:
    """A tenth of the 99th percentile of the `expected` largest counts (Zheng et al. 2017)."""
    return float(np.quantile(np.sort(counts)[-expected:], 0.99)) / 10 if len(counts) else 0.0
