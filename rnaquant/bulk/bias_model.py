"""How sequence, GC content and position change a fragment's chance of being read, and how to learn that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import bias as kernel
from rnaquant.bulk.bias_curves import BiasCurve
from rnaquant.bulk.descent import descend
from rnaquant.bulk.lengths import FragmentLengths
from rnaquant.reference.text import PackedText
from rnaquant.runtime import thread_map

LENGTH_CLASS_STARTS = (800, 1500, 2500, 4000)  # of all classes but the first
POSITION_BINS = 20
PLACES = 8

# The layout of the factors, which `_ext/bias.pyx` describes.
PARTS = {"gc": slice(1, 102), "position": slice(102, 202), "sequence": slice(202, 1100)}
SIZE = 1100
_TRIPLETS = 7

_PIECE = 1 << 14  # fragments in one call; fixed, so that sums do not depend on threads
_BASES_PER_TASK = 4_000_000
_TYPICAL_LENGTHS = 8
_LEAST_GAIN = 0.002  # in log likelihood
_LOG_LIMIT = 12.0  # keeps the products of a wild trial step finite


def length_classes(lengths: NDArray[np.int64]) -> NDArray[np.uint8]:
    return np.searchsorted(LENGTH_CLASS_STARTS, lengths, "right").astype(np.uint8)


@cache
def _precision_bands() -> NDArray[np.float64]:
    """Of the normal prior on log factors: curves are smooth, and flat where fragments say nothing.

    The rows are the matrix's diagonal and the two below it.
    """

    def curve(size: int, bend: float, step: float) -> NDArray[np.float64]:
        rows = np.vstack([np.diff(np.eye(size), 1, axis=0) / step, np.diff(np.eye(size), 2, axis=0) / bend])
        return np.einsum("ki,kj->ij", rows, rows) + np.eye(size) / 100

    precision = np.eye(SIZE) / 0.2**2
    precision[PARTS["gc"], PARTS["gc"]] = curve(101, 0.01, 0.15)
    by_class = np.kron(np.eye(len(LENGTH_CLASS_STARTS) + 1), curve(POSITION_BINS, 0.05, 0.3))
    precision[PARTS["position"], PARTS["position"]] = by_class
    return np.array([np.pad(np.diag(precision, -by), (0, by)) for by in range(3)])


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Each fragment's features, beside those it would have at 7 other places on its transcript."""

    features: NDArray[np.uint16]
    weights: NDArray[np.float64]

    @classmethod
    def of(
        cls, text: PackedText, fragments: NDArray[np.int64], weights: NDArray[np.float64], sequence: bool, threads: int
    ) -> Comparisons:
        made = cls(np.zeros((len(fragments), PLACES, 2 + 2 * _TRIPLETS * sequence), np.uint16), weights)
        classes = length_classes(text.lengths)
        thread_map(lambda at: kernel.describe(text, fragments[at], classes, made.features[at]), made.pieces, threads)
        return made

    def tally(self, places: int) -> NDArray[np.float64]:
        """The weight of each feature, over the first `places` of each fragment."""
        return kernel.tally(self.features, self.weights, places, SIZE)

    @property
    def pieces(self) -> list[slice]:
        return [slice(first, first + _PIECE) for first in range(0, len(self.weights), _PIECE)]


@dataclass(frozen=True, eq=False)
class BiasModel:
    logs: NDArray[np.float64]

    @classmethod
    def flat(cls) -> BiasModel:
        return cls(np.zeros(SIZE))

    def refitted(self, comparisons: Comparisons, threads: int) -> BiasModel:
        """The model that best tells where each fragment lay. A transcript's abundance cancels from that."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        features, weights, bands = comparisons.features, comparisons.weights, _precision_bands()
        # Steps are in about standard errors, so that rare features settle as soon as common ones.
        root = cholesky_banded(np.vstack([bands[0] + comparisons.tally(1), bands[1:]]), lower=True)

        def cost(logs: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            factors, pull = np.exp(logs.clip(-_LOG_LIMIT, _LOG_LIMIT)), bands[0] * logs
            for by in (1, 2):
                pull += np.roll(bands[by] * logs, by) + bands[by] * np.roll(logs, -by)
            parts = thread_map(
                lambda at: kernel.surprise(features[at], weights[at], factors), comparisons.pieces, threads
            )
            slopes = np.sum([part[1] for part in parts], axis=0) + pull
            slopes[0] = 0  # the factor of what is not known stays 1
            return sum(part[0] for part in parts) + float(logs @ pull) / 2, slopes

        best = descend(cost, self.logs, lambda slopes: cho_solve_banded((root, True), slopes), _LEAST_GAIN)
        # Rounding hides the last bits, in which one BLAS differs from another.
        return BiasModel(best.clip(-_LOG_LIMIT, _LOG_LIMIT).round(5))

    def only(self, kinds: tuple[str, ...]) -> BiasModel:
        logs = np.zeros(SIZE)
        for kind in kinds:
            logs[PARTS[kind]] = self.logs[PARTS[kind]]
        return BiasModel(logs)

    @property
    def by_position(self) -> NDArray[np.float64]:
        """Length classes by bins. No fragment tells one class's level from another's, so each averages 1."""
        factors = np.exp(self.logs[PARTS["position"]]).reshape(-1, POSITION_BINS)
        return factors / factors.mean(axis=1, keepdims=True)

    def window_factors(self) -> NDArray[np.float32]:
        """Of the left and right end, for every window of 9 bases and lastly for a cut one."""
        ends = self.logs[PARTS["sequence"]].reshape(2, -1).T
        windows = np.arange(1 << 18)
        logs = np.zeros((len(windows), 2))
        for i in range(_TRIPLETS):
            logs += ends.take(1 + 64 * i + (windows >> i & 7 | (windows >> 9 + i & 7) << 3), axis=0)
        return np.ascontiguousarray(np.exp(np.vstack([logs, ends[0]]).clip(-_LOG_LIMIT, _LOG_LIMIT)), np.float32)

    def mean_biases(self, text: PackedText, lengths: FragmentLengths, threads: int) -> NDArray[np.float64]:
        """Over all fragments that each target can give, up to one common factor."""
        shares = (np.arange(_TYPICAL_LENGTHS) + 0.5) / _TYPICAL_LENGTHS
        typical = lengths.quantiles(shares, np.arange(len(lengths.probabilities))[:, None])
        factors, classes = np.exp(self.logs), length_classes(text.lengths)
        factors[PARTS["position"]] = self.by_position.ravel()
        windows = self.window_factors() if self.logs[PARTS["sequence"]].any() else np.empty((0, 2), np.float32)
        firsts = np.unique(text.starts // _BASES_PER_TASK, return_index=True)[1].tolist()
        runs = zip(firsts, [*firsts[1:], len(text)], strict=True)
        return np.concatenate(
            thread_map(lambda run: kernel.mean_biases(text, *run, typical, classes, factors, windows), runs, threads)
        )

    def curves(self, observed: NDArray[np.float64], expected: NDArray[np.float64]) -> dict[str, BiasCurve]:
        """From the tallies of fragments as they were, and as they would be without bias."""
        gc, position, bases = (
            [_shares(shape(tally[PARTS[kind]])) for tally in (observed, expected)]
            for kind, shape in (
                ("gc", np.asarray),
                ("position", lambda tally: tally.reshape(-1, POSITION_BINS)),
                ("sequence", _bases_by_place),
            )
        )
        by_gc = np.exp(self.logs[PARTS["gc"]])
        return {
            "gc": BiasCurve(gc[0], gc[1], by_gc / (by_gc * gc[1]).sum()),
            "position": BiasCurve(position[0], position[1], self.by_position),
            "sequence": BiasCurve(bases[0], bases[1], self._by_base()),
        }

    def _by_base(self) -> NDArray[np.float64]:
        """The mean factor of the windows with each base at each place, against that of all windows."""
        factors, windows = self.window_factors()[:-1].astype(np.float64), np.arange(1 << 18)
        codes = [windows >> i & 1 | (windows >> 9 + i & 1) << 1 for i in range(9)]
        return 4 * _shares(_as_read(np.array([[np.bincount(code, end) for code in codes] for end in factors.T])))


def _shares(tallies: NDArray[np.float64]) -> NDArray[np.float64]:
    return tallies / np.maximum(tallies.sum(axis=-1, keepdims=True), 1e-300)


def _as_read(by_code: NDArray[np.float64]) -> NDArray[np.float64]:
    """From ends by places by ACTG along the transcript, to ACGT as each end's read has them."""
    left, right = by_code[:, :, [0, 1, 3, 2]]
    return np.stack([left, right[::-1, ::-1]])


def _bases_by_place(tally: NDArray[np.float64]) -> NDArray[np.float64]:
    by_triplet, triplets = tally.reshape(2, -1)[:, 1:].reshape(2, _TRIPLETS, 64), np.arange(64)
    codes = [triplets >> i & 1 | (triplets >> 3 + i & 1) << 1 for i in range(3)]
    places = [(triplet, 0) for triplet in range(_TRIPLETS)] + [(-1, 1), (-1, 2)]
    return _as_read(np.array([[np.bincount(codes[i], end[triplet]) for triplet, i in places] for end in by_triplet]))
