"""Which genes are mitochondrial or ribosomal."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rnaquant.cells.options import CellOptions, GeneList
from rnaquant.errors import InputError
from rnaquant.io.names import examples, match_names
from rnaquant.io.tables import read_rows

_MITOCHONDRIAL = re.compile(r"(?:^|_)mt[-:]", re.IGNORECASE)  # MT-ND1, mt-Nd1, the fly's mt:ND1


def _listed(source: GeneList, ids: Sequence[str], symbols: Sequence[str]) -> NDArray[np.bool_]:
    if isinstance(source, str | os.PathLike):
        path, names = source, [cell for row in read_rows(source) for cell in row.cells if cell]
    else:
        path, names = None, [str(name) for name in source]
    known = set(names)
    chosen = (match_names(ids, sorted(known)) >= 0) | np.array([symbol in known for symbol in symbols], bool)
    if not chosen.any():
        problem = f"none of the genes listed ({examples(names)}) is among those of the reference ({examples(ids)})"
        raise InputError(problem, path=path, remedy="List ids or symbols of this reference.")
    return chosen


def gene_sets(options: CellOptions, ids: Sequence[str], symbols: Sequence[str]) -> dict[str, NDArray[np.bool_]]:
    """A mask for each share that the per-cell figures give. Mitochondrial genes are known by their symbols."""
    sets = {"mitochondrial_share": np.array([bool(_MITOCHONDRIAL.search(symbol)) for symbol in symbols], bool)}
    for name, source in (("mitochondrial_share", options.mitochondrial), ("ribosomal_share", options.ribosomal)):
        if source is not None:
            sets[name] = _listed(source, ids, symbols)
    return sets
