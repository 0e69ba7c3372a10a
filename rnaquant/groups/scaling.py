"""Replicates on one scale for all samples or cells, made a block of features at a time."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rnaquant.bulk.sample import Sample
from rnaquant.errors import InputError
from rnaquant.groups.inputs import Floats, Integers, require_replicates
from rnaquant.runtime import thread_map

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

    from rnaquant.cells.counts import CellCounts

log = logging.getLogger(__name__)


def _require_depths(depths: Floats, names: list[str], what: str) -> None:
    if not (depths > 0).all():
        raise InputError(f"the {what} {names[int(np.argmin(depths))]} has no counts", remedy="Leave it out.")


@dataclass(frozen=True, eq=False)
class ScaledSamples:
    drawn: list[Floats]  # for each sample, replicates by features
    lengths: Floats  # features by samples, relative to each feature's geometric mean
    factors: Floats  # replicates by samples
    support: Integers  # the samples in which each feature has the least count

    @classmethod
    def of(cls, samples: Mapping[str, Sample], min_count: float, min_samples: int, threads: int) -> ScaledSamples:
        drawn = [require_replicates(name, sample, 2) for name, sample in samples.items()]
        if (count := min(map(len, drawn))) < max(map(len, drawn)):
            log.warning("the samples differ in their number of replicates, so the first %d of each are used", count)
        counts = np.array([sample.counts for sample in samples.values()])
        least = np.array([replicates[:count].sum(axis=1).min() for replicates in drawn])
        _require_depths(np.minimum(counts.sum(axis=1), least), list(samples), "sample")
        depth = np.exp(np.log(counts.sum(axis=1)).mean())
        lengths = np.array([sample.effective_lengths for sample in samples.values()])
        logs = np.log(np.where((lengths > 0).all(axis=0), lengths, 1))
        lengths = np.exp(logs - logs.mean(axis=0))

        def factors(replicate: int) -> Floats:
            values = np.array([replicates[replicate] for replicates in drawn])
            usable = ((values >= min_count).sum(axis=0) >= min_samples) & (values > 0).all(axis=0)
            values /= lengths
            to_depth = depth / values.sum(axis=1)
            if not usable.any():
                return to_depth
            logs = np.log(values[:, usable] * to_depth[:, None])
            return to_depth / np.exp(np.median(logs - logs.mean(axis=0), axis=1))

        found = np.array(thread_map(factors, range(count), threads))
        return cls([replicates[:count] for replicates in drawn], lengths.T, found, (counts >= min_count).sum(axis=0))

    @property
    def replicates(self) -> int:
        return len(self.factors)

    def values(self, features: Integers) -> Floats:
        """Replicates by these features by samples."""
        values = np.stack([replicates[:, features] for replicates in self.drawn], axis=-1)
        return values * self.factors[:, None] / self.lengths[features]


@dataclass(frozen=True, eq=False)
class ScaledCells:
    """Cells keep only the mean and variance of their bootstraps, so replicates are drawn anew from those."""

    mean: csc_matrix
    variance: csc_matrix
    factors: Floats  # by depth alone: a median of ratios needs genes that every cell has
    support: Integers
    replicates: int
    seed: int

    @classmethod
    def of(cls, cells: CellCounts, min_count: float, replicates: int, seed: int) -> ScaledCells:
        if not {"bootstrap_mean", "bootstrap_variance"} <= cells.layers.keys():
            remedy = "Count them with --bootstraps 20, or use recount(bootstraps=20)."
            raise InputError("these cells have no inferential replicates", remedy=remedy)
        mean, variance = (cells.layers[f"bootstrap_{part}"].astype(np.float64).tocsc() for part in ("mean", "variance"))
        depths = np.asarray(mean.sum(axis=1)).ravel()
        _require_depths(depths, cells.barcodes, "cell")
        support = np.full(len(cells.genes), len(cells))
        if min_count > 0:
            support = np.asarray((cells.counts >= min_count).sum(axis=0)).ravel()
        return cls(mean, variance, np.exp(np.log(depths).mean()) / depths, support, replicates, seed)

    def values(self, features: Integers) -> Floats:
        """Negative binomial draws, or Poisson ones where the variance is no greater than the mean."""
        values = np.zeros((self.replicates, len(features), len(self.factors)))
        variances = self.variance[:, features].toarray()
        for at, gene in enumerate(features.tolist()):
            rng, span = np.random.default_rng([self.seed, 2, gene]), slice(*self.mean.indptr[gene : gene + 2])
            cells, mean = self.mean.indices[span], self.mean.data[span]
            rates, excess = np.tile(mean, (self.replicates, 1)), variances[cells, at] - mean
            wide = (excess > 0) & (mean > 0)
            scale = excess[wide] / mean[wide]
            rates[:, wide] = rng.gamma(mean[wide] / scale, scale, (self.replicates, len(scale)))
            values[:, at, cells] = rng.poisson(rates) * self.factors[cells]
        return values
