"""From a molecule table to called cells and their counts."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import umis
from rnaquant.cells.anchors import LEAST_CELLS
from rnaquant.cells.barcodes import read_barcodes
from rnaquant.cells.correction import Codes, places_in
from rnaquant.cells.counts import SPLICING_LAYERS, CellCounts
from rnaquant.cells.embedding import can_embed
from rnaquant.cells.gene_lists import gene_sets
from rnaquant.cells.geometry import Kind
from rnaquant.cells.knee import expected_cut, find_knee
from rnaquant.cells.molecules import MoleculeTable
from rnaquant.cells.neighbours import contested_genes
from rnaquant.cells.options import CellOptions
from rnaquant.cells.pooled import pool
from rnaquant.cells.prior_reference import read_prior_reference
from rnaquant.cells.priors import NeighbourPriors, matrix_priors
from rnaquant.cells.resolver import STRATEGIES, Model
from rnaquant.cells.whitelist import LEAST_TRAINING, sound_cells
from rnaquant.io.provenance import provenance
from rnaquant.io.stored import unpack_strings
from rnaquant.runtime import release_freed_memory, stoppable_map

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

log = logging.getLogger(__name__)

Rows = NDArray[np.int64]

_ROWS_PER_BLOCK = 1024
_RECALL = "Call cells with --recount and --forced-cells, --expected-cells or --cells, which maps nothing again."


class _Resolved(NamedTuple):
    layers: dict[str, csr_matrix]
    molecules: NDArray[np.int64]  # with those that a strategy drops
    mapped_reads: NDArray[np.int64]


class CellCounter:
    """Reads the files that the options name at once, so that a bad one is refused before any mapping."""

    def __init__(self, options: CellOptions, genes: list[str], symbols: list[str], threads: int) -> None:
        self.options, self.genes, self.symbols, self.threads = options, genes, symbols, threads
        self.gene_sets = gene_sets(options, genes, symbols)
        source = options.prior_reference
        self.reference = None if source is None else read_prior_reference(source, genes, symbols)
        self.warnings: list[str] = []
        self.about_priors: dict[str, Any] = {}

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        log.warning("%s", text)

    def _model(self, table: MoleculeTable) -> Model:
        options = self.options
        model = Model(table.classes, table.geometry.umi_width, *STRATEGIES[options.strategy], options.prior_shape)
        if not model.share_ambiguous or (isinstance(options.priors, str) and options.priors == "none"):
            return model
        pooled = pool(table.classes, table.class_records, positions=options.positions, threads=self.threads)
        return replace(model, **pooled._asdict())

    def _resolve(
        self, table: MoleculeTable, model: Model, rows: Rows, priors: csr_matrix | None = None, bootstraps: int = 0
    ) -> _Resolved:
        from scipy.sparse import csr_matrix

        names = ["counts", "unique", "tiers", *SPLICING_LAYERS * (table.classes.unspliced is not None)]
        names += ["bootstrap_mean", "bootstrap_variance"] * (bootstraps > 0)
        types = {"unique": np.int32, "tiers": np.uint8}

        def resolve(number: int, stop: bytearray) -> tuple[NDArray[Any], NDArray[Any], list[Any]]:
            part, records = table.part(number)
            chosen = slice(*np.searchsorted(rows, [part.start, part.stop]))
            ends = np.cumsum(table.sizes[part])
            starts, local = ends - table.sizes[part], rows[chosen] - part.start
            own = None if priors is None else priors[chosen]
            seeds = table.barcodes[rows[chosen]] * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self.options.seed)
            molecules, sizes, genes, values = umis.Resolver(model).count(
                records, starts[local], ends[local], own, seeds, bootstraps, stop
            )
            offsets, layers = np.append(0, np.cumsum(sizes)), []
            for name, column in zip(names, values.T, strict=True):
                kept = np.flatnonzero(values[:, 0] if name == "tiers" else column)
                data = column[kept].astype(types.get(name, np.float32))
                layers.append((data, genes[kept], np.diff(np.searchsorted(kept, offsets))))
            return molecules, np.add.reduceat(records[2], starts, dtype=np.int64)[local], layers

        parts = stoppable_map(resolve, range(len(table.part_numbers)), self.threads)
        layers = {}
        for name in names:
            empty = np.empty(0, types.get(name, np.float32)), np.empty(0, np.int32), np.empty(0, np.int64)
            data, genes, sizes = map(np.concatenate, zip(empty, *(part[2].pop(0) for part in parts), strict=True))
            layers[name] = csr_matrix((data, genes, np.append(0, np.cumsum(sizes))), (len(rows), len(self.genes)))
            release_freed_memory()
        totals = (np.concatenate([np.empty(0, np.int64), *(part[at] for part in parts)]) for at in (0, 1))
        return _Resolved(layers, *totals)

    def _figures(self, reads: NDArray[Any], resolved: _Resolved) -> dict[str, NDArray[Any]]:
        counts = resolved.layers["counts"]
        umi_counts = np.rint(_row_sums(counts.data, counts.indptr)).astype(np.int64)
        figures = {
            "reads": np.array(reads),
            "mapped_reads": resolved.mapped_reads,
            "umis": umi_counts,
            "genes": _row_sums(counts.data >= 0.5, counts.indptr).astype(np.int64),
            "saturation": 1 - resolved.molecules / resolved.mapped_reads,
        }
        shares = {
            name: counts @ mask.astype(np.float32) / np.maximum(umi_counts, 1) for name, mask in self.gene_sets.items()
        }
        return figures | shares

    def _call(
        self, table: MoleculeTable, counts: csr_matrix, figures: dict[str, NDArray[Any]], cells: Codes | None
    ) -> tuple[Rows, dict[str, Any]]:
        options, totals = self.options, figures["umis"]
        if cells is not None:
            rows = places_in(table.barcodes, cells)
            rows = rows[rows >= 0][totals[rows[rows >= 0]] > 0]
            if len(rows) < len(cells):
                self.warn(f"{len(cells) - len(rows):,} of the {len(cells):,} listed cells have no molecule")
            return rows, {"called_by": "list"}
        ranked = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
        if options.forced_cells:
            method, called = "forced", min(options.forced_cells, len(ranked))
            if called < options.forced_cells:
                self.warn(f"only {called:,} barcodes have a molecule, of the {options.forced_cells:,} cells asked for")
        else:
            expected = options.expected_cells
            method, cut = (
                ("expected", expected_cut(totals[ranked], expected)) if expected else ("knee", find_knee(totals))
            )
            called = 0 if cut is None else int(np.count_nonzero(totals[ranked] >= cut))
            if cut is None and len(ranked):
                self.warn(f"the barcodes' counts have no clear knee, so no cells are called. {_RECALL}")
        rows, about = ranked[:called], {"called_by": method, "cut": int(totals[ranked[called - 1]]) if called else None}
        if options.final_whitelist and called:
            sound = sound_cells(counts, figures, ranked, called, options.correlation)
            if sound is None:
                self.warn(
                    f"the final whitelist needs {2 * LEAST_TRAINING} cells and {LEAST_TRAINING} other barcodes, "
                    "so all cells are kept"
                )
            else:
                rows, about = sound, about | {"removed_by_whitelist": len(rows) - len(sound)}
        return np.sort(rows), about

    def _neighbour_priors(self, table: MoleculeTable, model: Model, rows: Rows, cells: CellCounts) -> csr_matrix | None:
        assert cells.tiers is not None
        if model.abundances is None:
            self.warn(f"the strategy {self.options.strategy} shares no molecules out, so priors change nothing")
            return None
        if len(rows) < LEAST_CELLS or not can_embed(cells.counts):
            if len(rows):
                self.warn(f"neighbours need {LEAST_CELLS} cells with genes in common, so the priors are pooled")
            return None
        contested = contested_genes(table, rows, cells.tiers, self.threads)
        priors = NeighbourPriors(
            cells.counts, cells.layers["unique"], contested, model.abundances, self.options.seed, self.threads
        )
        if self.reference and (reached := priors.start_from(self.reference)) < len(rows) / 2:
            self.warn(f"only {reached:,} of {len(rows):,} cells have a like cell in the prior reference")
        self.about_priors = {"neighbours": priors.summary}
        return priors.refined(lambda first: self._resolve(table, model, rows, first).layers["counts"])

    def _own_priors(self, table: MoleculeTable, model: Model, rows: Rows, cells: CellCounts) -> csr_matrix | None:
        if not isinstance(self.options.priors, str):
            return matrix_priors(self.options.priors, cells.barcodes, cells.genes)
        return self._neighbour_priors(table, model, rows, cells) if self.options.priors == "neighbours" else None

    def count(self, table: MoleculeTable, cells: Codes | None) -> CellCounts:
        options, model = self.options, self._model(table)
        resolved = self._resolve(table, model, np.arange(len(table.barcodes)))
        figures = self._figures(table.reads, resolved)
        rows, calling = self._call(table, resolved.layers["counts"], figures, cells)
        amounts, tier_of = resolved.layers["counts"].data, resolved.layers["tiers"].data
        tiers = [amounts.sum(dtype=float, where=tier_of == tier) for tier in (1, 2, 3)]
        summary = table.about["summary"] | calling | _totals(figures, rows)
        summary["molecules_by_tier"] = np.rint(tiers).astype(int).tolist()
        for name, mask in self.gene_sets.items():
            summary[name.replace("share", "genes")] = [self.genes[gene] for gene in np.flatnonzero(mask)]
        mapping = table.about["provenance"]
        origin = provenance(
            inputs=mapping.get("inputs"),
            options=mapping.get("options", {}) | options.recorded(),
            reference_digest=mapping.get("reference_digest", ""),
        )
        layers, barcodes = resolved.layers, table.barcode_text.astype(str).tolist()
        every = CellCounts(
            layers.pop("counts"),
            barcodes,
            self.genes,
            symbols=self.symbols,
            tiers=layers.pop("tiers"),
            layers=layers,
            figures=figures,
            summary=summary,
            provenance=origin,
        )
        filtered = every.take(rows)
        priors = self._own_priors(table, model, rows, filtered)
        summary |= self.about_priors | {"warnings": [*table.about["summary"]["warnings"], *self.warnings]}
        if options.bootstraps or priors is not None:
            resolved = self._resolve(table, model, rows, priors, options.bootstraps)
            layers, own = resolved.layers, self._figures(table.reads[rows], resolved)
            summary |= _medians(own, np.arange(len(rows)))
            filtered = replace(
                filtered, counts=layers.pop("counts"), tiers=layers.pop("tiers"), layers=layers, figures=own
            )
        raw = every if figures["umis"].all() else every.take(np.flatnonzero(figures["umis"]))
        return replace(filtered, raw=raw, _molecule_source=table)


def _row_sums(values: NDArray[Any], offsets: NDArray[Any]) -> NDArray[np.float64]:
    """In doubles, a block of rows at a time: SciPy would first widen the whole matrix."""
    sums, filled = np.zeros(len(offsets) - 1), np.flatnonzero(np.diff(offsets))
    for start in range(0, len(filled), _ROWS_PER_BLOCK):
        rows = filled[start : start + _ROWS_PER_BLOCK]
        block = values[offsets[rows[0]] : offsets[rows[-1] + 1]]
        sums[rows] = np.add.reduceat(block, offsets[rows] - offsets[rows[0]], dtype=float)
    return sums


def _medians(figures: dict[str, NDArray[Any]], rows: Rows) -> dict[str, float]:
    names = "reads", "umis", "genes"
    return {f"median_{name}": float(np.median(figures[name][rows])) if len(rows) else 0.0 for name in names}


def _totals(figures: dict[str, NDArray[Any]], rows: Rows) -> dict[str, Any]:
    molecules, mapped = figures["umis"], figures["mapped_reads"][rows]
    return {
        "barcodes": int(np.count_nonzero(molecules)),
        "cells": len(rows),
        "molecules": int(molecules.sum()),
        "share_in_cells": float(molecules[rows].sum() / max(1, molecules.sum())),
        "saturation": float(figures["saturation"][rows] @ mapped / max(1, mapped.sum())),
    } | _medians(figures, rows)


def count_table(table: MoleculeTable, options: CellOptions, threads: int) -> CellCounts:
    cells = None if options.cells is None else read_barcodes(options.cells, table.geometry.of_kind(Kind.BARCODE))
    return CellCounter(options, unpack_strings(table.genes), unpack_strings(table.symbols), threads).count(table, cells)
