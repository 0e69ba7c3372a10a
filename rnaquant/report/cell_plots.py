"""Plots of a droplet sample. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.cells.counts import CellCounts
from rnaquant.report.style import (
    BLUE,
    GREY,
    RED,
    NothingToPlotError,
    axes,
    check_source,
    log_axis,
    share_bars,
    spread_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 1500

_TIERS = ("1: unique", "2: partly shared", "3: all shared")


def _molecules(cells: CellCounts) -> NDArray[Any]:
    return cells.figures["umis"] if "umis" in cells.figures else cells.counts @ np.ones(len(cells.genes))


def _genes_per_cell(cells: CellCounts) -> NDArray[Any]:
    return cells.figures["genes"] if "genes" in cells.figures else (cells.counts >= 0.5).getnnz(axis=1)


def plot_knee(cells: CellCounts, *, ax: Axes | None = None) -> Axes:
    """Molecules of each barcode by rank, with the cut and the stretch where cells were called.

    >>> ax = rq.report.plot_knee(rq.CellCounts.read("counted"))
    """
    check_source(cells, CellCounts)
    totals = np.sort(_molecules(cells if cells.raw is None else cells.raw))[::-1]
    if not len(totals := totals[totals >= 1]):
        raise NothingToPlotError("no barcode has a molecule")
    called = int(np.count_nonzero(totals >= _molecules(cells).min())) if len(cells) else 0
    ranks = np.union1d(np.geomspace(1, len(totals), 500).round().astype(int), [max(called, 1)])
    ax = axes(ax, "barcode rank", "molecules")
    ax.plot(ranks, totals[ranks - 1], color=GREY, label="other barcodes" if called < len(totals) else None)
    if called:
        inside = ranks[ranks <= called]
        name = f"{len(cells):,} cells" + (f" of the first {called:,}" if called > len(cells) else "")
        ax.plot(inside, totals[inside - 1], color=BLUE, linewidth=2.5, label=name)
    if cut := cells.summary.get("cut"):
        ax.axhline(cut, color=RED, linestyle="--", linewidth=1, label=f"cut at {cut:,}")
    log_axis(ax, "x", ranks)
    log_axis(ax, "y", totals)
    ax.legend(frameon=False, loc="lower left")
    return ax


def plot_saturation(cells: CellCounts, *, ax: Axes | None = None) -> Axes:
    """Each cell's share of mapped reads that repeat a molecule, against its reads.

    >>> ax = rq.report.plot_saturation(rq.CellCounts.read("counted"))
    """
    check_source(cells, CellCounts)
    if not len(cells) or not {"saturation", "mapped_reads"} <= cells.figures.keys():
        raise NothingToPlotError("there are no cells whose reads are known")
    reads, saturation = cells.figures["mapped_reads"], 100 * cells.figures["saturation"]
    ax, rows = axes(ax, "mapped reads of the cell", "saturation (%)"), spread_rows(len(cells), MOST_POINTS)
    overall = saturation @ reads / reads.sum()
    ax.plot(reads[rows], saturation[rows], ".", color=BLUE, alpha=0.35 if len(rows) > 100 else 1, markersize=4)
    ax.axhline(overall, color=RED, linestyle="--", linewidth=1, label=f"all cells: {overall:.1f}%")
    log_axis(ax, "x", reads)
    ax.set_ylim(0, 100)
    ax.legend(frameon=False, loc="upper left" if overall < 60 else "lower left")
    return ax


def plot_genes_per_cell(cells: CellCounts, *, ax: Axes | None = None) -> Axes:
    """A histogram of the genes with half a molecule or more.

    >>> ax = rq.report.plot_genes_per_cell(rq.CellCounts.read("counted"))
    """
    check_source(cells, CellCounts)
    if not len(cells):
        raise NothingToPlotError("there are no cells")
    genes, ax = _genes_per_cell(cells), axes(ax, "genes", "cells")
    width = int(genes.max()) // 40 + 1
    heights = np.bincount(genes // width)
    ax.stairs(heights, np.arange(len(heights) + 1) * width - 0.5, fill=True, color=BLUE)
    ax.axvline(median := np.median(genes), color=RED, linestyle="--", linewidth=1, label=f"median: {median:,.0f}")
    ax.locator_params(nbins=5, integer=True)
    ax.set_ylim(0, 1.2 * heights.max())
    ax.legend(frameon=False, loc="upper left" if median > genes.max() / 2 else "upper right")
    return ax


def plot_tiers(cells: CellCounts, *, ax: Axes | None = None) -> Axes:
    """The cells' molecules by the tier of their count.

    >>> ax = rq.report.plot_tiers(rq.CellCounts.read("counted"))
    """
    check_source(cells, CellCounts)
    if cells.tiers is None:
        raise NothingToPlotError("these counts have no tiers")
    tiers, counts = cells.tiers, cells.counts
    if not (np.array_equal(tiers.indptr, counts.indptr) and np.array_equal(tiers.indices, counts.indices)):
        amounts = [counts.multiply(tiers == tier).sum() for tier in (1, 2, 3)]
    else:
        amounts = [counts.data.sum(dtype=float, where=tiers.data == tier) for tier in (1, 2, 3)]
    return share_bars(ax, dict(zip(_TIERS, amounts, strict=True)), "molecules")
