"""The distribution of fragment lengths, and the effective lengths that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.mapping.evidence import MAX_FRAGMENT_LENGTH

_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16
_UNFORESEEN = 1e-6  # the share spread over all lengths, so that none is impossible


@dataclass(frozen=True, eq=False)
class FragmentLengths:
    probabilities: NDArray[np.float64]  # of each length from 0
    observed: int  # how many fragments it was learned from; 0 if it is assumed

    @classmethod
    def learn(cls, counts: NDArray[np.int64], mean: float, sd: float) -> FragmentLengths:
        """From a histogram, with a normal prior that weighs as one fragment."""
        prior = np.exp(-0.5 * ((np.arange(MAX_FRAGMENT_LENGTH + 1) - mean) / sd) ** 2)
        weights = np.convolve(counts, _SMOOTHING, "same") + prior / prior.sum()
        weights += _UNFORESEEN * weights.sum() / len(weights)
        weights[0] = 0
        return cls(weights / weights.sum(), int(counts.sum()))

    @cached_property
    def cumulative(self) -> NDArray[np.float64]:
        return np.cumsum(self.probabilities)

    @property
    def mean(self) -> float:
        return float((self.probabilities * np.arange(len(self.probabilities))).sum())

    @property
    def sd(self) -> float:
        return float(np.sqrt((self.probabilities * (np.arange(len(self.probabilities)) - self.mean) ** 2).sum()))

    def at_most(self, lengths: NDArray[np.integer[Any]]) -> NDArray[np.float64]:
        """The probability that a fragment is no longer than each of these."""
        return self.cumulative[np.clip(lengths, 1, len(self.probabilities) - 1)]

    def quantiles(self, shares: NDArray[np.float64], limits: NDArray[np.int64]) -> NDArray[np.int64]:
        """Of the fragments that are no longer than `limits`."""
        return np.searchsorted(self.cumulative, shares * self.at_most(limits)).clip(1)

    def effective_lengths(self, lengths: NDArray[np.int64]) -> NDArray[np.float64]:
        """The mean number of places where a fragment that fits a transcript can start."""
        totals = np.cumsum(self.probabilities * np.arange(len(self.probabilities)))
        means = totals[np.clip(lengths, 1, len(totals) - 1)] / self.at_most(lengths)
        return np.maximum(1.0, lengths - means + 1)
