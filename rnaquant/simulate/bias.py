"""Library biases for the bulk simulator. None has the form of the model that corrects it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rnaquant.bulk.lengths import FragmentLengths

# Like random priming: the log preference for A, C, G and T at a read's first six bases.
PRIMING = np.array(
    [
        [-0.3, 0.3, 0.4, -0.4],
        [-0.2, 0.1, 0.1, 0.0],
        [-0.2, 0.2, 0.2, -0.2],
        [0.0, 0.1, 0.2, -0.3],
        [0.1, -0.1, 0.2, -0.2],
        [0.2, -0.2, -0.1, 0.1],
    ]
)
_BEST_GC, _GC_WIDTH = 0.45, 0.1
_LENGTHS = 32  # that stand for the whole distribution


@dataclass(frozen=True)
class LibraryBias:
    """Each strength is 0 for none and 1 for strong. Every factor is the chance that a fragment is kept."""

    gc: float = 0.0
    sequence: float = 0.0
    position: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.gc or self.sequence or self.position)

    def by_gc(self, shares: ArrayLike) -> NDArray[np.float64]:
        return np.exp(-self.gc * ((np.asarray(shares) - _BEST_GC) / _GC_WIDTH) ** 2 / 2)

    def by_position(self, middles: ArrayLike) -> NDArray[np.float64]:
        """By where a fragment's middle is, from 0 at the 5' end to 1 at the 3' end."""
        return np.exp(3 * self.position * (np.asarray(middles) - 1))

    def by_base(self) -> NDArray[np.float64]:
        return np.exp(self.sequence * (PRIMING - PRIMING.max(axis=1, keepdims=True)))


class BiasedTranscripts:
    """Transcripts laid end to end, as codes into ACGT."""

    def __init__(self, bias: LibraryBias, codes: NDArray[np.uint8], sizes: NDArray[np.int64]) -> None:
        self._bias, self._sizes, self._origins = bias, sizes, np.cumsum(sizes) - sizes
        self._gc_before = np.append(0, np.cumsum((codes == 1) | (codes == 2)))
        self._by_first, self._by_last = np.ones((2, len(codes)), np.float32)
        for i, factors in enumerate(bias.by_base().astype(np.float32)):
            self._by_first *= factors[np.roll(codes, -i)]
            self._by_last *= factors[3 - np.roll(codes, i)]

    def chances(
        self, targets: NDArray[np.int64] | int, starts: NDArray[np.int64], lengths: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        lefts = self._origins[targets] + starts
        gc = (self._gc_before[lefts + lengths] - self._gc_before[lefts]) / lengths
        middles = (starts + lengths / 2) / self._sizes[targets]
        ends = self._by_first[lefts] * self._by_last[lefts + lengths - 1]
        return self._bias.by_gc(gc) * self._bias.by_position(middles) * ends

    def mean_chances(self, model: FragmentLengths, wanted: NDArray[np.bool_]) -> NDArray[np.float64]:
        means, shares = np.zeros(len(self._sizes)), (np.arange(_LENGTHS) + 0.5) / _LENGTHS
        for target in np.flatnonzero(wanted).tolist():
            lengths = model.quantiles(shares, self._sizes[target])
            which, starts = np.nonzero(np.arange(self._sizes[target]) + lengths[:, None] <= self._sizes[target])
            means[target] = self.chances(target, starts, lengths[which]).mean()
        return means
