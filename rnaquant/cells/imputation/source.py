"""Counts in any form that imputation takes, checked, and the same form again with layers added."""

from __future__ import annotations

import hashlib
import logging
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from rnaquant.cells.counts import CellCounts
from rnaquant.cells.saved_counts import read_saved_counts
from rnaquant.errors import InputError, OptionError
from rnaquant.io.streams import PathLike

if TYPE_CHECKING:
    from anndata import AnnData
    from scipy.sparse import csr_matrix

Counts: TypeAlias = "CellCounts | AnnData | PathLike"

LAYER = "imputed"
SUMMARY_FILE = "imputation.json"
_OUR_LAYERS = re.compile(rf"{LAYER}(_draw_\d+)?")
_MAX_COUNT = 1e9
_MAX_LOGARITHM = 20
_RAW_COUNTS = "Give raw counts; --counts-layer names a layer that holds them."

logger = logging.getLogger(__name__)


def layer_name(draw: int) -> str:
    """Draws count from 1, and 0 is the estimate."""
    return f"{LAYER}_draw_{draw}" if draw else LAYER


@dataclass(frozen=True, eq=False)
class Source:
    """`cells.counts` is the matrix to impute: float32, sorted, and without stored zeros."""

    cells: CellCounts
    original: CellCounts | AnnData
    path: str | None
    layer: str | None

    def describe(self) -> dict[str, Any]:
        matrix, digest = self.cells.counts, hashlib.sha256()
        for part in (matrix.indptr.astype("<i8"), matrix.indices.astype("<i4", copy=False), matrix.data):
            digest.update(part)
        return {"path": self.path, "layer": self.layer, "cells": len(self.cells), "counts_digest": digest.hexdigest()}

    def with_layers(self, layers: dict[str, csr_matrix]) -> CellCounts | AnnData:
        """A copy of the original. The layers of an earlier imputation go, so that no stale draw stays."""
        kept = {name: layer for name, layer in self.original.layers.items() if not _OUR_LAYERS.fullmatch(name)}
        if dropped := sorted(self.original.layers.keys() - kept.keys()):
            logger.warning("these layers of the input are left out of the result: %s", ", ".join(dropped))
        if isinstance(self.original, CellCounts):
            return replace(self.original, layers=kept | layers)
        copy = self.original.copy()
        for name in self.original.layers.keys() - kept.keys():
            del copy.layers[name]
        copy.layers.update(layers)
        return copy


def _read(path: Path) -> CellCounts | AnnData:
    if _OUR_LAYERS.fullmatch(path.resolve().name) and (path.resolve().parent / SUMMARY_FILE).exists():
        raise InputError("these values are imputed already", path=path, remedy="Give the counts.")
    return read_saved_counts(path)


def _choose_matrix(original: CellCounts | AnnData, layer: str | None, path: str | None) -> Any:
    if layer is not None and (not isinstance(layer, str) or _OUR_LAYERS.fullmatch(layer)):
        raise OptionError(f"counts_layer must name a layer of counts, not {layer!r:.80}")
    own = original.counts if isinstance(original, CellCounts) else original.X
    if (matrix := own if layer is None else original.layers.get(layer)) is None:
        problem = "there is no X" if layer is None else f"there is no layer {layer!r:.80}"
        raise InputError(f"{problem} (layers: {', '.join(original.layers) or 'none'})", path=path, remedy=_RAW_COUNTS)
    return matrix


def _checked(values: Any, barcodes: list[str], genes: list[str], path: str | None) -> csr_matrix:
    from scipy.sparse import csr_matrix, issparse

    matrix = csr_matrix(values if issparse(values) else np.asarray(values, np.float32), dtype=np.float32)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()  # the arrays may be the caller's
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if not (sound := (matrix.data > 0) & (matrix.data <= _MAX_COUNT)).all():
        at = int(sound.argmin())
        place = f"cell {barcodes[np.searchsorted(matrix.indptr, at, 'right') - 1]}, gene {genes[matrix.indices[at]]}"
        raise InputError(f"{matrix.data[at]:g} is no count", path=path, record=place, remedy=_RAW_COUNTS)
    # Our own counts have fractions where genes share molecules, but never almost everywhere.
    sample = matrix.data[:: 1 + matrix.nnz // 1_000_000]
    if len(sample) and np.mean(sample % 1 == 0) < 0.05:
        if matrix.data.max() < _MAX_LOGARITHM:
            raise InputError("the values look like logarithms, not counts", path=path, remedy=_RAW_COUNTS)
        logger.warning("hardly any value is a whole number. If they are normalised, impute the raw counts instead")
    return matrix


def as_source(counts: Counts, layer: str | None) -> Source:
    path = os.fspath(counts) if isinstance(counts, str | os.PathLike) else None
    original: Any = counts if path is None else _read(Path(path))
    if isinstance(original, CellCounts):
        barcodes, genes, symbols = original.barcodes, original.genes, original.symbols
    elif "anndata" in sys.modules and isinstance(original, sys.modules["anndata"].AnnData):
        original = original.to_memory() if original.isbacked else original
        barcodes, genes = list(map(str, original.obs_names)), list(map(str, original.var_names))
        layer = "counts" if layer is None and "counts" in original.layers else layer
        symbols = list(map(str, original.var.get("symbol", genes)))
    else:
        raise OptionError(f"counts must be CellCounts, AnnData or a path, not {type(counts).__name__}")
    matrix = _checked(_choose_matrix(original, layer, path), barcodes, genes, path)
    return Source(CellCounts(matrix, barcodes, genes, symbols=symbols), original, path, layer)
