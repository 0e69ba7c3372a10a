"""How alike the samples of an experiment are: the numbers behind its plots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant.batch.cell_experiment import CellExperiment
from rnaquant.bulk.experiment import Experiment
from rnaquant.report.style import NothingToPlotError

LEAST_MEAN_COUNT, PSEUDOCOUNT, VARIABLE_FEATURES = 10, 5, 500


class Levels(NamedTuple):
    rows: NDArray[np.int64]  # the samples that have any counts
    values: NDArray[np.float64]  # those samples by the features that are expressed


def _counts(experiment: Experiment | CellExperiment) -> NDArray[np.float64]:
    """By gene where genes are known, since the isoforms' shares add much noise."""
    if isinstance(experiment, CellExperiment):
        return experiment.to_numpy()
    genes = next((sample.genes for sample in experiment.samples.values() if sample.genes), None)
    if genes is None:
        return experiment.to_numpy()
    return np.array([np.bincount(genes.of_transcript, one.counts, len(genes)) for one in experiment.samples.values()])


def log_levels(experiment: Experiment | CellExperiment) -> Levels:
    """log2(count / size factor + 5), with median-of-ratios size factors where enough features allow them."""
    counts = _counts(experiment)
    rows = np.flatnonzero(counts.any(axis=1))
    counts = counts[rows]
    if len(rows) < 2 or counts.any(axis=0).sum() < 2:
        raise NothingToPlotError("comparing needs two samples and two features with counts")
    expressed = counts.mean(axis=0) >= LEAST_MEAN_COUNT
    logs = np.log(counts[:, expressed & (counts >= 1).all(axis=0)])
    sizes = np.median(logs - logs.mean(axis=0), axis=1) if logs.shape[1] >= 10 else np.log(counts.sum(axis=1))
    kept = counts[:, expressed if expressed.sum() >= 10 else counts.any(axis=0)]
    return Levels(rows, np.log2(kept / np.exp(sizes - sizes.mean())[:, None] + PSEUDOCOUNT))


def correlations(values: NDArray[np.float64]) -> NDArray[np.float64]:
    centred = values - values.mean(axis=1, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)
    return (unit @ unit.T).clip(-1, 1)


def principal_components(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each sample's first two scores, and their shares of the variance of the most variable features."""
    chosen = values[:, np.argsort(-values.var(axis=0), kind="stable")[:VARIABLE_FEATURES]]
    left, strengths, _ = np.linalg.svd(chosen - chosen.mean(axis=0), full_matrices=False)
    strengths[strengths < 1e-9] = 0
    scores = left[:, :2] * strengths[:2]
    return scores * np.where(scores[0] > 0, -1, 1), strengths[:2] ** 2 / max((strengths**2).sum(), 1e-300)
