"""The matrix layouts that other tools read: 10x, alevin and alevin-fry."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from isal import igzip

from rnaquant._ext.matrix_text import entry_lines
from rnaquant.cells.counts import SPLICING_LAYERS, CellCounts
from rnaquant.io.provenance import write_json
from rnaquant.io.tables import text_cells
from rnaquant.runtime import thread_map

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_ENTRIES_PER_BLOCK = 100_000
_SALMON_FORMAT = "1.10.3"  # the level of the format, which tximport asks for


def _zipped(content: bytes | memoryview) -> bytes:
    return igzip.compress(content, 1, mtime=0)


def _lines(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()


def write_matrix(path: Path, matrix: csr_matrix, threads: int, stop: bytearray | None = None) -> None:
    """The transpose, in Matrix Market's format. A .gz has a member for each block, so threads share the work."""
    encode: Callable[[bytes | memoryview], bytes] = _zipped if path.suffix == ".gz" else bytes
    offsets, genes = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    values = matrix.data.astype(np.float32, copy=False)
    cuts = np.unique([*np.searchsorted(offsets, np.arange(0, matrix.nnz, _ENTRIES_PER_BLOCK)), matrix.shape[0]])
    blocks = list(itertools.pairwise(cuts.tolist()))

    def block_text(rows: tuple[int, int]) -> bytes:
        return encode(entry_lines(offsets[rows[0] : rows[1] + 1], genes, values, rows[0]).data)

    kind = "real" if matrix.dtype.kind == "f" else "integer"
    head = [f"%%MatrixMarket matrix coordinate {kind} general", f"{matrix.shape[1]} {matrix.shape[0]} {matrix.nnz}"]
    with path.open("wb") as file:
        file.write(encode(_lines(head)))
        for start in range(0, len(blocks), 16 * threads):
            if stop and stop[0]:
                return
            file.writelines(thread_map(block_text, blocks[start : start + 16 * threads], threads))


def write_10x(folder: Path, cells: CellCounts, layers: Iterable[str], threads: int, stop: bytearray) -> None:
    """Further layers lie beside matrix.mtx.gz, under their own names."""
    folder.mkdir()
    names = zip(text_cells(cells.genes), text_cells(cells.symbols), strict=True)
    (folder / "features.tsv.gz").write_bytes(_zipped(_lines(f"{id}\t{name}\tGene Expression" for id, name in names)))
    (folder / "barcodes.tsv.gz").write_bytes(_zipped(_lines(cells.barcodes)))
    for name, matrix in ({"matrix": cells.counts} | {name: cells.layers[name] for name in layers}).items():
        write_matrix(folder / f"{name}.mtx.gz", matrix, threads, stop)


def _write_eds(path: Path, matrix: csr_matrix, dtype: str) -> None:
    """For each cell, a bit for each gene, the first highest, and then the values of the genes that are set."""
    matrix = matrix.sorted_indices()
    with igzip.IGzipFile(path, "wb", 1, mtime=0) as file:
        for start, end in itertools.pairwise(matrix.indptr.tolist()):
            flags = np.zeros(matrix.shape[1], bool)
            flags[matrix.indices[start:end]] = True
            file.write(np.packbits(flags).tobytes() + matrix.data[start:end].astype(dtype).tobytes())


def _write_names(folder: Path, barcodes: list[str], genes: list[str]) -> None:
    folder.mkdir(parents=True)
    (folder / "quants_mat_rows.txt").write_bytes(_lines(barcodes))
    (folder / "quants_mat_cols.txt").write_bytes(_lines(genes))


def write_alevin(folder: Path, cells: CellCounts, digests: dict[str, str]) -> None:
    inner = folder / "alevin"
    _write_names(inner, cells.barcodes, cells.genes)
    (inner / "whitelist.txt").write_bytes(_lines(cells.barcodes))
    _write_eds(inner / "quants_mat.gz", cells.counts, "<f4")
    if cells.tiers is not None:
        _write_eds(inner / "quants_tier_mat.gz", cells.tiers, "u1")
    bootstraps = cells.provenance.get("options", {}).get("bootstraps", 0) * ("bootstrap_mean" in cells.layers)
    if bootstraps:
        (inner / "quants_boot_rows.txt").write_bytes(_lines(cells.barcodes))
        _write_eds(inner / "quants_mean_mat.gz", cells.layers["bootstrap_mean"], "<f4")
        _write_eds(inner / "quants_var_mat.gz", cells.layers["bootstrap_variance"], "<f4")
    version = {"salmon_version": _SALMON_FORMAT, "rnaquant_version": cells.provenance.get("rnaquant_version")}
    write_json(folder / "cmd_info.json", version | {"numCellBootstraps": bootstraps, "auxDir": "aux_info"})
    write_json(folder / "aux_info" / "meta_info.json", version | {"num_bootstraps": 0} | digests)


def write_alevin_fry(folder: Path, cells: CellCounts, threads: int) -> None:
    from scipy.sparse import hstack

    layered = all(name in cells.layers for name in SPLICING_LAYERS)
    matrix = hstack([cells.layers[name] for name in SPLICING_LAYERS]) if layered else cells.counts
    genes = [gene + suffix for suffix in (("", "-U", "-A") if layered else ("",)) for gene in cells.genes]
    _write_names(folder / "alevin", cells.barcodes, genes)
    write_matrix(folder / "alevin" / "quants_mat.mtx", matrix.T.tocsr(), threads)
    write_json(
        folder / "quant.json", {"num_genes": len(genes), "num_quantified_cells": len(cells), "usa_mode": layered}
    )
