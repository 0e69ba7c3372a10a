"""From the places of fragments to reads on nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext.segment_reads import SetTable
from rnaquant.bulk.mixture import Components, Optimizer
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.segments.graph import SegmentGraph
from rnaquant.segments.placing import Placements
from rnaquant.segments.runs import Floats, Integers, offsets_of, ratio, sums

# Not VBEM, which would hand all reads to one of two members that nothing tells apart.
PLAIN_EM = Optimizer(variational=False, prior=0.0, tolerance=0.002, max_iterations=10_000)
_STEPS_PER_HALVING = 4


def share_out(table: SetTable, lengths: Floats, threads: int, *, weighted: bool = False) -> Floats:
    """The count of each member of the sets in `table`, by EM. If `weighted`, keys are those of `weighted_keys`."""
    sizes, keys, counts = table.content()
    members, weights = (
        (keys >> 8, np.exp2(-(keys & 255) / _STEPS_PER_HALVING)) if weighted else (keys, np.ones(len(keys)))
    )
    classes = WeightedClasses(offsets_of(sizes), members.astype(np.uint32), weights, counts)
    return Components.of(classes, len(lengths)).solve(lengths, PLAIN_EM, threads, warn=False)


def weighted_keys(members: Integers, weights: Floats) -> Integers:
    """Weights of at most 1 are rounded, so that classes with much the same ones fall together."""
    return members << 8 | np.rint(-_STEPS_PER_HALVING * np.log2(weights)).clip(0, 255).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Coverage:
    """The fragments at each distinct place, and the reads on each node."""

    left: Integers
    right: Integers  # -1 for a lone read
    novel: NDArray[np.bool_]
    fragments: Floats
    node_reads: Floats
    unique_reads: Floats  # of each segment: the reads that fit no other

    @classmethod
    def of(cls, graph: SegmentGraph, found: Placements, threads: int) -> Coverage:
        """A fragment with several places is shared by the density of reads on their segments, found by EM."""
        paired, table = found.right >= 0, SetTable()
        left, right = graph.node_segments[found.left], graph.node_segments[found.right]
        table.add(found.owners, left, found.counts)
        table.add(found.owners[paired], right[paired], found.counts)
        windows = graph.segment_windows.astype(np.float64)
        density = share_out(table, windows, threads) / windows + 1e-12
        weights = np.where(paired, np.minimum(density[left], density[right]), density[left])
        weights *= ratio(found.counts, sums(found.owners, weights, len(found.counts)))[found.owners]
        keys, numbers = np.unique(found.left << 33 | (found.right + 1) << 1 | found.novel, return_inverse=True)
        size = len(graph.node_windows)
        sizes, members, counts = table.content()
        return cls(
            keys >> 33,
            (keys >> 1 & 0xFFFFFFFF) - 1,
            keys & 1 > 0,
            sums(numbers, weights, len(keys)),
            sums(found.left, weights, size) + sums(found.right[paired], weights[paired], size),
            sums(members[offsets_of(sizes)[:-1][sizes == 1]], counts[sizes == 1], len(graph)),
        )
