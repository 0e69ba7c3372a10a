"""The paths through a gene's nodes that would best take up the reads that a fit leaves unexplained."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

from rnaquant.segments.graph import SegmentGraph
from rnaquant.segments.runs import Floats, Integers


class Mosaics:
    """Paths that may pass from one transcript to another wherever the two share a node."""

    def __init__(self, graph: SegmentGraph, rows: Integers) -> None:
        # Each node's neighbours to the left and to the right, where -1 is a transcript's end.
        self.neighbours: tuple[dict[int, set[int]], ...] = {}, {}
        for row in rows.tolist():
            nodes = graph.step_nodes[graph.step_offsets[row] : graph.step_offsets[row + 1]].tolist()
            for left, right in pairwise([-1, *nodes, -1]):
                self.neighbours[0].setdefault(right, set()).add(left)
                self.neighbours[1].setdefault(left, set()).add(right)

    def best(self, gains: Floats, origins: Iterable[int], *, rightwards: bool) -> list[int]:
        """From left to right, the nodes of the path of greatest gain from one of `origins` to an end."""
        neighbours, totals, following = self.neighbours[rightwards], {-1: 0.0}, {}
        for node in sorted(neighbours.keys() - {-1}, reverse=rightwards):  # nodes are numbered along every path
            following[node] = max(sorted(neighbours[node]), key=totals.__getitem__)
            totals[node] = gains[node] + totals[following[node]]
        path, node = [], max(sorted(origins), key=totals.__getitem__, default=-1)
        while node >= 0:
            path.append(node)
            node = following[node]
        return path if rightwards else path[::-1]
