"""True and estimated values side by side, from lists, matrices or CellCounts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rnaquant.cells.counts import CellCounts
from rnaquant.errors import InputError
from rnaquant.io.names import examples, match_names

Counts = ArrayLike | CellCounts

_LEAST_ESTIMATE = 0.01


class Paired(NamedTuple):
    true: NDArray[np.float64]
    found: NDArray[np.float64]
    groups: NDArray[Any]


def _numbers(values: Any, role: str) -> Any:
    """A vector or a CSR matrix, of its own."""
    from scipy.sparse import csr_matrix, issparse

    values = values.counts if isinstance(values, CellCounts) else values
    try:
        numbers = values.astype(float) if issparse(values) else np.array(values, float)
        numbers = numbers if numbers.ndim == 1 and not issparse(numbers) else csr_matrix(numbers)
    except (TypeError, ValueError):
        raise InputError(f"the {role} is no list or matrix of numbers") from None
    entries: Any = numbers.data if issparse(numbers) else numbers
    if not ((entries >= 0) & (entries < np.inf)).all():
        raise InputError(f"the {role} has values that are negative or not finite", remedy="Give counts or TPM.")
    if role == "estimate":
        entries[entries < _LEAST_ESTIMATE] = 0
    return numbers


def _on_estimate(truth: CellCounts, estimate: CellCounts) -> tuple[Any, NDArray[np.int64]]:
    """The true counts with the estimate's columns, and the estimate's row for each true cell or -1."""
    from scipy.sparse import csr_matrix

    columns = match_names(truth.genes, estimate.genes)
    numbers = {barcode.removesuffix("-1"): row for row, barcode in enumerate(estimate.barcodes)}
    rows = np.array([numbers.get(barcode.removesuffix("-1"), -1) for barcode in truth.barcodes], np.int64)
    entries = truth.counts.tocoo()
    if lost := [truth.genes[gene] for gene in np.unique(entries.col[columns[entries.col] < 0])]:
        raise InputError(f"the estimate lacks true genes: {examples(lost)}", remedy="Count with the same reference.")
    if len(truth) and rows.max() < 0:
        problem = f"the estimate has none of the true barcodes ({examples(truth.barcodes)})"
        raise InputError(problem, remedy="Give the truth of these reads.")
    return csr_matrix((entries.data, (entries.row, columns[entries.col])), (len(truth), len(estimate.genes))), rows


def _entries(matrix: Any, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> NDArray[Any]:
    """0 in row -1."""
    if not len(rows):
        return np.zeros(0, matrix.dtype)
    values = np.asarray(matrix[rows, columns]).ravel()
    return np.where(rows >= 0, values, np.zeros((), values.dtype))


def _check_labels(*given: Any) -> None:
    """Values are paired by position, which a user of pandas does not expect. Columns are the last axis."""
    labelled = [values.axes[::-1] for values in given if hasattr(values, "iloc")]
    for axes in labelled[1:]:
        if not all(axis.equals(first) for axis, first in zip(axes, labelled[0], strict=False)):
            problem = "the pandas labels differ, or are in different orders"
            raise InputError(problem, remedy="Match them with reindex, or give arrays to compare by position.")


def paired(truth: Counts, estimate: Counts, groups: Any = None) -> Paired:
    """Of matrices, only the entries where either is above zero. CellCounts give the true cells, matched by name."""
    from scipy.sparse import issparse

    _check_labels(truth, estimate, groups)
    rows = None
    if isinstance(truth, CellCounts) != isinstance(estimate, CellCounts):
        remedy = "Give both as CellCounts(matrix, barcodes, genes), or both as matrices in one order."
        raise InputError("only one side names its cells, so they cannot be matched", remedy=remedy)
    if isinstance(truth, CellCounts) and isinstance(estimate, CellCounts):
        (truth, rows), estimate = _on_estimate(truth, estimate), estimate.counts
    true, found = _numbers(truth, "truth"), _numbers(estimate, "estimate")
    if rows is None and true.shape != found.shape:
        problem = f"the truth has the shape {true.shape}, and the estimate {found.shape}"
        raise InputError(problem, remedy="Match their rows.")
    labels: Any = np.zeros(found.shape[-1], bool) if groups is None else groups
    labels = labels.tocsr() if issparse(labels) else np.asarray(labels)
    if labels.shape not in (found.shape, found.shape[-1:]):
        problem = f"the groups have the shape {labels.shape}, and the estimate {found.shape}"
        raise InputError(problem, remedy="Give a group for each value, or for each column.")
    if not issparse(found):
        return Paired(true, found, labels)
    rows = np.arange(true.shape[0]) if rows is None else rows
    cells, genes = (true + found[rows].multiply((rows >= 0)[:, None])).nonzero()
    labels = labels[genes] if labels.ndim == 1 else _entries(labels, rows[cells], genes)
    return Paired(_entries(true, cells, genes), _entries(found, rows[cells], genes), labels)
