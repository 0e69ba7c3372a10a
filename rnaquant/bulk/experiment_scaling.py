"""Gene lengths and counts from abundance, as tximport defines them. Matrices are samples by features."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

SCALINGS = ("scaledTPM", "lengthScaledTPM", "dtuScaledTPM")

Matrix = NDArray[np.float64]


def fill_gene_lengths(tpm: Matrix, lengths: Matrix) -> Matrix:
    """An absent gene gets the geometric mean of the samples that have it, or if none has, the mean of all."""
    present = tpm > 0
    seen = present.sum(axis=0)
    logs = np.log(np.maximum(lengths, 1e-300), where=present, out=np.zeros_like(lengths))
    typical = np.where(seen > 0, np.exp(logs.sum(axis=0) / np.maximum(seen, 1)), lengths.mean(axis=0))
    return np.where(present, lengths, typical)


def _median_of_gene(values: Matrix, gene_of: NDArray[np.int32]) -> Matrix:
    ordered, sizes = values[np.lexsort((values, gene_of))], np.bincount(gene_of)
    starts = np.cumsum(sizes) - sizes
    return ((ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2)[gene_of]


def scaled_counts(
    scaling: str, counts: Matrix, tpm: Matrix, lengths: Matrix, gene_of: NDArray[np.int32] | None
) -> Matrix:
    """TPM times a length that all samples share, brought back to each sample's total count."""
    shared = np.ones(tpm.shape[1]) if scaling == "scaledTPM" else lengths.mean(axis=0)
    shares = tpm * (shared if gene_of is None else _median_of_gene(shared, gene_of))
    totals = shares.sum(axis=1, keepdims=True)
    return shares * (counts.sum(axis=1, keepdims=True) / np.where(totals > 0, totals, 1))
