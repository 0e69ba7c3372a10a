"""Priors for single cells, from their neighbours or from a matrix, in the form that the kernel takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rnaquant.cells.anchors import anchors_between, anchors_within, nearest_anchored
from rnaquant.cells.embedding import can_embed, own_view
from rnaquant.cells.neighbours import Evidence, Floats, Neighbourhoods, fold_changes
from rnaquant.cells.prior_reference import PriorReference
from rnaquant.errors import OptionError
from rnaquant.io.names import examples

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_OWN_PRIOR_SHARE = 0.95  # the rest stays with the whole sample, so that a given prior rules no gene out
_LEAST_ROOM = 0.01
_LEAST_REACHED = 0.25  # of a cell's neighbours have an anchor in the reference, or these are strays
_ROUNDS = 3  # each counts all cells once more


def _in_order(frame: Any, barcodes: list[str], genes: list[str]) -> Any:
    """A data frame by its labels, along each axis that is not just numbered."""
    for axis, (names, what) in enumerate([(barcodes, "cells"), (genes, "genes")]):
        places = {str(label): at for at, label in enumerate(frame.axes[axis])}
        if not (lacking := [name for name in names if name not in places]):
            frame = frame.take([places[name] for name in names], axis=axis)
        elif list(frame.axes[axis]) != list(range(frame.shape[axis])):
            raise OptionError(f"the priors lack the {what} {examples(lacking)}", remedy="Add them, or give an array.")
    return frame


def matrix_priors(matrix: Any, barcodes: list[str], genes: list[str]) -> csr_matrix:
    from scipy.sparse import csr_matrix

    matrix = _in_order(matrix, barcodes, genes) if hasattr(matrix, "columns") and hasattr(matrix, "iloc") else matrix
    if tuple(matrix.shape) != (shape := (len(barcodes), len(genes))):
        raise OptionError(f"priors must be {shape[0]:,} cells by {shape[1]:,} genes, not {matrix.shape}")
    try:
        priors = csr_matrix(matrix, dtype=np.float64, copy=True)
        priors.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise OptionError(f"priors are no matrix of numbers: {error}") from None
    priors.sum_duplicates()
    totals = priors @ np.ones(shape[1])
    if not np.isfinite(totals).all() or (priors.data < 0).any():
        raise OptionError("priors must be finite and not negative")
    priors.eliminate_zeros()
    priors.data = priors.data / np.repeat(totals, np.diff(priors.indptr)) * _OWN_PRIOR_SHARE
    return priors


def as_own_priors(contested: csr_matrix, priors: Floats, pooled: Floats) -> csr_matrix:
    """What the kernel must be given for the contested genes to have these priors.

    It adds the pooled abundances times what a row lacks of 1, so a row holds the differences from that.
    """
    from scipy.sparse import csr_matrix

    cells, listed = np.repeat(np.arange(contested.shape[0]), np.diff(contested.indptr)), pooled[contested.indices]
    taken, before = (np.bincount(cells, values, contested.shape[0]) for values in (priors, listed))
    room = np.maximum(1 - before, 0)
    # The other genes make up a row's sum. Where there are hardly any, the row is scaled to 1 instead.
    full = room < _LEAST_ROOM
    sums = np.where(full, taken + room, 1)
    rest = np.where(full, 1 / sums, (1 - taken) / np.maximum(room, _LEAST_ROOM))
    values = priors / sums[cells] - rest[cells] * listed
    return csr_matrix((values, contested.indices, contested.indptr), contested.shape)


class NeighbourPriors:
    """`counts` and `unique` are the cells' molecules under the `pooled` abundances."""

    def __init__(
        self, counts: csr_matrix, unique: csr_matrix, contested: csr_matrix, pooled: Floats, seed: int, threads: int
    ) -> None:
        self.counts, self.contested, self.pooled, self.seed, self.threads = counts, contested, pooled, seed, threads
        self.depths, self.genes = counts @ np.ones(counts.shape[1]), contested.indices
        anchors, near = anchors_within(own_view(counts), seed, threads)
        to_anchored = nearest_anchored(anchors, near)
        self.walk = [to_anchored, anchors, to_anchored.T.tocsr()]
        self.around = Neighbourhoods(self.walk, contested, seed, threads)
        self.summary = {
            "anchored_cells": int(np.count_nonzero(np.diff(anchors.indptr))),
            "cells_with_neighbours": int(np.count_nonzero(self.around.sizes)),
            "median_neighbours": round(float(np.median(self.around.sizes))),
        }
        # Shared molecules would only echo the pooled priors, so the first estimate is made without them.
        self.unique = self.around.evidence(unique, self.depths)
        self.folds = self._against_the_whole(self.unique, unique, self.depths)

    def _against_the_whole(self, evidence: Evidence, counts: csr_matrix, depths: Floats) -> Floats:
        shares = np.ones(len(depths)) @ counts / depths.sum()
        return fold_changes(evidence, shares[self.genes], self.genes)

    def _checked(self, folds: Floats) -> Floats:
        """Correct folds from elsewhere by the neighbours' own unique molecules, for the genes that have them."""
        seen, expected = (np.bincount(self.genes, part) for part in (self.unique.molecules, self.unique.totals * folds))
        return folds * fold_changes(self.unique, folds * (seen / np.maximum(expected, 1e-30))[self.genes], self.genes)

    def start_from(self, reference: PriorReference) -> int:
        """Take the first estimate from the reference, wherever it has the gene and a like cell. Returns those cells."""
        known = np.flatnonzero(reference.known)
        sets = self.counts[:, known], reference.counts[:, known]
        self.summary["cells_with_reference"] = 0
        if not can_embed(*sets):
            return 0
        walk = [*self.walk, anchors_between(*sets, self.threads)]
        around = Neighbourhoods(walk, self.contested, self.seed, self.threads)
        depths = reference.counts @ np.ones(len(self.pooled))
        evidence, reached = around.evidence(reference.counts, depths), around.reached >= _LEAST_REACHED
        if reference.whole:  # its genes lack their shared molecules, so only differences between its cells hold
            folds = self._against_the_whole(evidence, reference.counts, depths)
        else:
            folds = fold_changes(evidence, self.pooled[self.genes] / self.pooled[known].sum(), self.genes)
        taken = reference.known[self.genes] & reached[around.cells]
        self.folds = np.where(taken, self._checked(np.where(taken, folds, self.folds)), self.folds)
        self.summary["cells_with_reference"] = int(np.count_nonzero(reached))
        return self.summary["cells_with_reference"]

    def refined(self, count: Callable[[csr_matrix], csr_matrix]) -> csr_matrix:
        """Count under the estimate and correct it by what the neighbours then have: EM, a neighbourhood at a time."""
        priors = self.pooled[self.genes] * self.folds
        for _ in range(_ROUNDS):
            counts = count(as_own_priors(self.contested, priors, self.pooled))
            priors = priors * fold_changes(self.around.evidence(counts, self.depths), priors, self.genes)
        return as_own_priors(self.contested, priors, self.pooled)
