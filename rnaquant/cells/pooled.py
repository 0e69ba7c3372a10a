"""What the whole sample says about each cell's ambiguous molecules: abundances, and where reads lie."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.mixture import Components, Optimizer
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.cells.classes import BIN_STARTS, ReadClasses

_BIN_WIDTHS = np.diff(BIN_STARTS, append=2 * BIN_STARTS[-1])
_LEAST_READS = 1000  # to learn positions from
_LOBE_WIDTHS = 3  # half-widths from the mode to the end of the main lobe
_STRAY_PRIOR = 10  # reads' worth of the sample's share of strays, in each gene's
_LEAST_ROOM = 0.2
_PSEUDOCOUNT = 1e-3
_OPTIMIZER = Optimizer(variational=False, prior=0.0, tolerance=0.05, max_iterations=2000)


class Pooled(NamedTuple):
    weights: NDArray[np.float32]  # one for each of the classes' bins
    isoform_shares: NDArray[np.float64]
    abundances: NDArray[np.float64]


def _position_weights(
    classes: ReadClasses, counts: NDArray[np.int64], members: NDArray[np.uint32]
) -> NDArray[np.float32] | None:
    """The chance per base of a read where each class has it, from the classes that have one distance only."""
    starts, bins = classes.offsets[:-1], classes.bins
    unspliced = np.zeros(len(bins), bool) if classes.unspliced is None else classes.unspliced[members]
    nearest = np.minimum.reduceat(np.where(unspliced, np.uint8(255), bins), starts)
    certain = nearest == np.maximum.reduceat(np.where(unspliced, np.uint8(0), bins), starts)
    histogram = np.bincount(nearest[certain], counts[certain], len(BIN_STARTS))
    if histogram.sum() < _LEAST_READS:
        return None
    density = (histogram + 1) / (histogram + 1).sum() / _BIN_WIDTHS
    mode = int(np.argmax(density))
    centre = BIN_STARTS[mode] + _BIN_WIDTHS[mode] / 2
    fallen = BIN_STARTS[mode:][density[mode:] < density[mode] / 2]
    lobe_end = centre + _LOBE_WIDTHS * (fallen[0] - centre) if len(fallen) else np.inf
    # A gene whose own reads lie far from its annotated ends has other ends, so position must not count against it.
    genes = classes.set_genes[classes.set_of]
    own = (genes >= 0) & (nearest < 255)
    reads = np.bincount(genes[own], counts[own], classes.gene_count)
    strays = np.bincount(genes[own], counts[own] * (BIN_STARTS[nearest[own]] >= lobe_end), classes.gene_count)
    doubt = (strays + _STRAY_PRIOR * strays.sum() / max(1, reads.sum())) / (reads + _STRAY_PRIOR)
    edges, below = np.append(BIN_STARTS, 2 * BIN_STARTS[-1]), np.append(0, np.cumsum(density * _BIN_WIDTHS))
    room = np.maximum(np.interp(classes.lengths, edges, below), _LEAST_ROOM)
    doubt = doubt[classes.gene_of]
    floor, slope = doubt * density[mode] / room, (1 - doubt) / room
    if classes.unspliced is not None:  # primed anywhere along the gene
        floor = np.where(classes.unspliced, np.minimum(1 / np.maximum(classes.lengths, 1), density[mode]), floor)
        slope = np.where(classes.unspliced, 0, slope)
    return floor.astype(np.float32)[members] + slope.astype(np.float32)[members] * density.astype(np.float32)[bins]


def pool(classes: ReadClasses, counts: NDArray[np.int64], *, positions: bool, threads: int) -> Pooled:
    """Fit the transcripts' abundances to all records, `counts` of each class."""
    members, sizes = classes.members(), np.diff(classes.offsets)
    weights = _position_weights(classes, counts, members) if positions else None
    if weights is None:
        weights = np.ones(len(members), np.float32)
    # Which isoform is which matters only in genes that share reads with another.
    shared = np.zeros(classes.gene_count, bool)
    shared[classes.gene_of[classes.transcripts[np.repeat(classes.set_genes < 0, np.diff(classes.set_offsets))]]] = True
    leaders = members[classes.offsets[:-1]]
    fitted = shared[classes.gene_of[leaders]] & (counts > 0)
    entries, size = np.repeat(fitted, sizes), len(classes.gene_of)
    offsets = np.append(0, np.cumsum(sizes[fitted]))
    weighted = WeightedClasses(offsets, members[entries], weights[entries].astype(np.float64), counts[fitted])
    reads = Components.of(weighted, size).solve(np.ones(size), _OPTIMIZER, threads, warn=False)
    reads += np.bincount(leaders[~fitted], counts[~fitted], size) + _PSEUDOCOUNT
    totals = np.bincount(classes.gene_of, reads)
    return Pooled(weights, reads / totals[classes.gene_of], totals / totals.sum())
