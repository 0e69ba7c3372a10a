"""The segment graph of paths through bins: transcripts through exonic bins, or alleles through their variants.

A window is L consecutive bases of a path. The windows that touch the same bins lie in the same paths,
and make one node. A path is thus a chain of steps from node to node, and a segment is a longest run of
nodes that no path enters or leaves. A path shorter than L is one node with a single, short window.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rnaquant._ext.segment_reads import steps_at
from rnaquant.segments.runs import Integers, distinct, offsets_of, owners_of


@dataclass(frozen=True, eq=False, repr=False)
class SegmentGraph:
    """Nodes and segments are numbered by their first and last bins."""

    window: int
    path_lengths: Integers
    step_offsets: Integers  # of each path
    step_starts: Integers  # the step's first window, on its path
    step_nodes: Integers
    node_windows: Integers
    node_first_bins: Integers
    node_last_bins: Integers
    node_segments: Integers
    segment_heads: Integers  # the first node
    segment_paths: Integers  # the first path that holds it
    segment_starts: Integers  # on that path
    segment_lengths: Integers

    @classmethod
    def of(cls, offsets: Integers, bins: Integers, bin_lengths: Integers, window: int) -> SegmentGraph:
        """Path `i` has `bins[offsets[i]:offsets[i + 1]]`, at least one and in rising order."""
        places = offsets_of(bin_lengths[bins])  # with all paths laid end to end
        starts, owners = places[:-1], owners_of(np.diff(offsets))
        path_starts, path_ends = places[offsets[:-1]], places[offsets[1:]]
        final = np.maximum(path_ends - window, path_starts)
        entering = starts - window + 1
        at = distinct(np.concatenate([starts[starts <= final[owners]], entering[entering > path_starts[owners]]]))
        step_offsets = np.append(np.searchsorted(at, path_starts), len(at))
        paths = owners_of(np.diff(step_offsets))
        first = np.searchsorted(starts, at, "right") - 1
        last = np.searchsorted(starts, np.minimum(at + window, path_ends[paths])) - 1
        windows = np.minimum(np.append(at[1:], places[-1]), final[paths] + 1) - at

        # A set of bins is known by a sum of random 64-bit numbers: a million nodes collide once in 10**7 libraries.
        marks = np.random.PCG64(0).random_raw(len(bin_lengths))
        totals = np.concatenate([np.zeros(1, np.uint64), np.cumsum(marks[bins])])
        _, examples, nodes = np.unique(totals[last + 1] - totals[first], return_index=True, return_inverse=True)
        order = np.lexsort((examples, bins[last[examples]], bins[first[examples]]))
        examples, nodes = examples[order], np.argsort(order)[nodes]

        joined = _joined_to_previous(nodes, examples, step_offsets)
        heads = np.flatnonzero(~joined[examples])
        head_steps = np.flatnonzero(~joined)
        segments = np.searchsorted(heads, nodes[head_steps[np.cumsum(~joined)[examples] - 1]])
        holders, path_lengths, step_starts = paths[examples[heads]], path_ends - path_starts, at - path_starts[paths]
        lengths = np.bincount(segments, windows[examples]).astype(np.int64) + window - 1
        return cls(
            window, path_lengths, step_offsets, step_starts, nodes,
            windows[examples], bins[first[examples]], bins[last[examples]], segments,
            heads, holders, step_starts[examples[heads]], np.minimum(lengths, path_lengths[holders]),
        )  # fmt: skip

    def __len__(self) -> int:
        return len(self.segment_heads)

    @cached_property
    def step_paths(self) -> Integers:
        return owners_of(np.diff(self.step_offsets))

    @cached_property
    def segment_windows(self) -> Integers:
        return np.maximum(1, self.segment_lengths - self.window + 1)

    @cached_property
    def node_members(self) -> Any:
        """A CSR matrix of nodes by the paths that hold them."""
        from scipy.sparse import csc_array

        entries = np.ones(len(self.step_nodes), bool), self.step_nodes, self.step_offsets
        return csc_array(entries, shape=(len(self.node_windows), len(self.path_lengths))).tocsr()

    @cached_property
    def members(self) -> Any:
        """A CSR matrix of segments by the paths that hold them."""
        return self.node_members[self.segment_heads]

    @property
    def edges(self) -> Integers:
        """Rows of two segments, of which the second follows the first in some path."""
        segments = self.node_segments[self.step_nodes]
        steps = np.flatnonzero((np.diff(segments) != 0) & (np.diff(self.step_paths) == 0))
        return np.stack(np.divmod(distinct(segments[steps] << 32 | segments[steps + 1]), 1 << 32), axis=1)

    def nodes_at(self, paths: Integers, positions: Integers) -> Integers:
        """The node of the window that starts at each position, or of the nearest."""
        return self.step_nodes[steps_at(self.step_offsets, self.step_starts, paths, positions)]

    def __repr__(self) -> str:
        return f"<SegmentGraph of {len(self):,} segments in {len(self.path_lengths):,} paths, L={self.window}>"


def _joined_to_previous(nodes: Integers, examples: Integers, step_offsets: Integers) -> Any:
    """For each step, whether every path through it or the step before passes through both."""
    before, after = np.roll(nodes, 1), np.roll(nodes, -1)
    before[step_offsets[:-1]] = after[step_offsets[1:] - 1] = -1
    one_way_in, one_way_out = (np.bincount(nodes, side != side[examples][nodes]) == 0 for side in (before, after))
    return (before >= 0) & one_way_in[nodes] & one_way_out[before]
