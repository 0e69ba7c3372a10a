"""The final whitelist: a naive Bayes classifier of the doubtful cells (Srivastava et al. 2019)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Floats = NDArray[np.float64]

LEAST_TRAINING = 10  # barcodes of either class
_LEAST_BACKGROUND = 1000
_STRAYS = 0.1  # the share of poor barcodes that are unlike empty droplets
_SIGNS_OF_DAMAGE = ("mitochondrial_share", "ribosomal_share")
_TAIL_FREEDOM = 8
_CORRELATION_BLOCK = 256


def _log_odds(part: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """A share on a scale where it is near normal, with its sampling variance."""
    some, rest = part + 0.5, np.maximum(whole - part, 0) + 0.5
    return np.log(some / rest), 1 / some + 1 / rest


def _best_correlations(counts: csr_matrix, good: int) -> Floats:
    """Each row's highest Pearson correlation with another of the first `good` rows."""
    counts, genes = counts.astype(np.float64), counts.shape[1]
    means = np.asarray(counts.mean(axis=1)).ravel()
    spreads = np.sqrt(np.maximum(np.asarray(counts.power(2).mean(axis=1)).ravel() - means**2, 1e-30))
    reference, best = counts[:good].T.tocsr(), []
    for start in range(0, counts.shape[0], _CORRELATION_BLOCK):
        rows = np.arange(start, min(counts.shape[0], start + _CORRELATION_BLOCK))
        covariances = (counts[rows] @ reference).toarray() / genes - np.outer(means[rows], means[:good])
        correlations = covariances / np.outer(spreads[rows], spreads[:good])
        best.append(np.where(rows[:, None] == np.arange(good), -1, correlations).max(axis=1))
    return np.concatenate(best)


def _features(figures: Mapping[str, Floats]) -> dict[str, tuple[Floats, Floats]]:
    umis, mapped = figures["umis"], figures["mapped_reads"]
    return {
        "mapped": _log_odds(mapped, figures["reads"]),
        "duplicated": _log_odds(figures["saturation"] * mapped, mapped),
        "mean count": _log_odds(np.maximum(umis - figures["genes"], 0), umis),  # molecules past each gene's first
    } | {
        name: _log_odds(figures[name] * umis, umis)
        for name in _SIGNS_OF_DAMAGE
        if name in figures and figures[name].any()
    }


def _density(values: Floats, noise: Floats, members: slice) -> Floats:
    """A bell fitted by median, so that strays among the members do not widen it, with each barcode's own noise."""
    centre = np.median(values[members])
    spread = (1.4826 * np.median(abs(values[members] - centre))) ** 2
    variance = max(spread - float(np.median(noise[members])), 0.25 * spread, 1e-4) + noise
    bell = (1 + (values - centre) ** 2 / (_TAIL_FREEDOM * variance)) ** (-(_TAIL_FREEDOM + 1) / 2)
    return bell / np.sqrt(2 * np.pi * variance)


def sound_cells(
    counts: csr_matrix, figures: Mapping[str, NDArray[Any]], ranked: NDArray[np.int64], called: int, correlation: bool
) -> NDArray[np.int64] | None:
    """Those of the first `called` rows of `ranked` that pass; None if there is too little to learn from.

    The upper half are the good examples and stay. The barcodes just below the cut are the poor ones.
    """
    good = (called + 1) // 2
    rows = ranked[: called + max(good // 5, _LEAST_BACKGROUND)]
    if min(good, len(rows) - called) < LEAST_TRAINING:
        return None
    features = _features({name: column[rows].astype(float) for name, column in figures.items()})
    if correlation:
        best = np.arctanh(_best_correlations(counts[rows], good).clip(-0.999, 0.999))
        features["correlation"] = best, np.zeros(len(rows))
    # Both are odds against a sound cell. A damaged cell is unlike an empty droplet: it is like a sound
    # cell but for a share that is too high, so it has a class of its own.
    empty, damaged = np.ones(len(rows)), np.zeros(len(rows))
    for name, (values, noise) in features.items():
        sound, stray = _density(values, noise, slice(good)), _STRAYS / max(np.ptp(values), 1)
        empty *= ((1 - _STRAYS) * _density(values, noise, slice(called, None)) + stray) / sound
        if name in _SIGNS_OF_DAMAGE:
            damaged += (values > np.median(values[:good])) * stray / sound
    return rows[:called][(np.arange(called) < good) | ((empty + damaged)[:called] < 1)]
