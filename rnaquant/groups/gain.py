"""What joining two transcripts does to their inferential relative variance, and how much of that is chance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rnaquant.groups.inputs import Floats, Integers

_PSEUDOCOUNT, _SHIFT = 5.0, 0.01
_PAIRS_PER_PIECE = 1 << 11
_FIRST_DRAW, _LAST_DRAW, _SETTLED = 1 << 12, 1 << 17, 0.001


def relative_variance(mean: Floats, variance: Floats) -> Floats:
    return np.maximum(variance - mean, 0) / (mean + _PSEUDOCOUNT) + _SHIFT


@dataclass(eq=False)
class Draws:
    """The replicates of units, each a transcript or several. `deviations` are from the mean, a row for each unit."""

    deviations: Floats
    mean: Floats
    variance: Floats
    infrv: Floats

    @classmethod
    def of(cls, values: Floats) -> Draws:
        """From units by replicates, which it takes over."""
        mean = values.mean(axis=1)
        values -= mean[:, None]
        variance = np.einsum("ij,ij->i", values, values) / (values.shape[1] - 1)
        return cls(values, mean, variance, relative_variance(mean, variance))

    def varied(self, units: Integers | slice, min_spread: float) -> NDArray[np.bool_]:
        """Whether units are expressed, and range widely enough to be worth joining."""
        mean = self.mean[units]
        return (mean >= 1) & (np.ptp(self.deviations[units], axis=1) > min_spread * mean)

    def scores(self, one: Integers, two: Integers) -> Floats:
        """The InfRV of each pair's sum, less the mean of their own. Below zero, joining is a gain."""
        products = np.empty(len(one))
        for first in range(0, len(one), _PAIRS_PER_PIECE):
            piece = slice(first, first + _PAIRS_PER_PIECE)
            products[piece] = np.einsum("ij,ij->i", self.deviations[one[piece]], self.deviations[two[piece]])
        variance = self.variance[one] + self.variance[two] + 2 * products / (self.deviations.shape[1] - 1)
        return relative_variance(self.mean[one] + self.mean[two], variance) - (self.infrv[one] + self.infrv[two]) / 2

    def join(self, kept: int, other: int) -> None:
        row = self.deviations[kept]
        row += self.deviations[other]
        self.mean[kept] += self.mean[other]
        self.variance[kept] = (row * row).sum() / (len(row) - 1)
        self.infrv[kept] = relative_variance(self.mean[kept], self.variance[kept])
        self.mean[other] = 0  # so that it is drawn for no random pair


def chance_threshold(draws: Draws, quantile: float, seed: int) -> float:
    """That quantile of the scores of random expressed pairs, or zero if it is higher. Pairs double until it settles."""
    expressed = np.flatnonzero(draws.mean >= 1)
    if len(expressed) < 2:
        return 0.0
    if len(expressed) * (len(expressed) - 1) <= 2 * _LAST_DRAW:
        one, two = np.triu_indices(len(expressed), 1)
        return min(0.0, float(np.quantile(draws.scores(expressed[one], expressed[two]), quantile)))
    rng, scores, threshold = np.random.default_rng(seed), np.empty(0), np.inf
    while len(scores) < _LAST_DRAW:
        one = rng.integers(len(expressed), size=max(len(scores), _FIRST_DRAW))
        two = (one + rng.integers(1, len(expressed), len(one))) % len(expressed)
        scores = np.concatenate([scores, draws.scores(expressed[one], expressed[two])])
        before, threshold = threshold, float(np.quantile(scores, quantile))
        if abs(threshold - before) <= _SETTLED * abs(threshold):
            break
    return min(0.0, threshold)
