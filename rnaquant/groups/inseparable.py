"""Transcripts that no read separates: those of the same classes, with the same weights in each."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rnaquant.groups.inputs import Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def inseparable_rows(weights: csr_matrix, tolerance: float) -> Integers:
    """For each column of a class matrix, the first that it cannot be told from. One without reads stands alone."""
    by_row = weights.T.tocsr()
    starts, sizes = by_row.indptr[:-1], np.diff(by_row.indptr)
    leaders = np.arange(len(sizes))
    waiting = np.flatnonzero(sizes)
    if not len(waiting):
        return leaders
    # A sum of random marks stands for a row's classes. It only proposes: the classes are compared below.
    marks = np.random.default_rng(0).integers(0, 2**63, weights.shape[0], np.uint64)
    keys = np.add.reduceat(marks[by_row.indices], starts[waiting]) << np.uint64(32) | sizes[waiting].astype(np.uint64)
    while len(waiting):
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        proposed = waiting[first][inverse]
        follows = proposed != waiting
        waiting, proposed, keys = waiting[follows], proposed[follows], keys[follows]
        if len(waiting):
            own, other = by_row[waiting], by_row[proposed]
            differs = (own.indices != other.indices) | (np.abs(own.data - other.data) > tolerance)
            apart = np.logical_or.reduceat(differs, own.indptr[:-1])
            leaders[waiting[~apart]] = proposed[~apart]
            waiting, keys = waiting[apart], keys[apart]
    return leaders
