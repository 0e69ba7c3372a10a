"""The share of molecules that have an event's inclusion form: from the reads over it, or from TPM."""

from __future__ import annotations

from itertools import chain

import numpy as np

from rnaquant.segments.coverage import Coverage
from rnaquant.segments.library import SegmentLibrary
from rnaquant.segments.runs import Floats, Integers, owners_of, ratio, spread, sums

_LEAST_PURE = 0.2  # of a transcript's positions over the event, or of those over one junction


def _forms(library: SegmentLibrary) -> tuple[Integers, Integers]:
    """Pairs of form and transcript. Event `e` has the inclusion form `2 * e` and the exclusion form `2 * e + 1`."""
    lists = [rows for event in library._events for rows in (event.inclusion, event.exclusion)]
    return owners_of(np.array(list(map(len, lists)), np.int64)), np.fromiter(chain.from_iterable(lists), np.int64)


def psi_from_tpm(library: SegmentLibrary, tpm: Floats) -> Floats:
    forms, rows = _forms(library)
    inclusion, exclusion = sums(forms, tpm[rows], 2 * len(library._events)).reshape(-1, 2).T
    return ratio(inclusion, inclusion + exclusion, np.nan)


def _steps_over_events(library: SegmentLibrary, events: Integers, rows: Integers) -> tuple[Integers, Integers]:
    """The steps of each transcript whose windows reach into or across its event, and whose they are."""
    graph, bins = library._graph, library._bins
    starts, ends = np.array([(event.start, event.end) for event in library._events], np.int64).reshape(-1, 2)[events].T
    lefts = graph.step_paths << 32 | bins.starts[graph.node_first_bins][graph.step_nodes]
    rights = graph.step_paths << 32 | bins.ends[graph.node_last_bins][graph.step_nodes]
    return spread(np.searchsorted(rights, rows << 32 | starts, "right"), np.searchsorted(lefts, rows << 32 | ends))


def measure_events(library: SegmentLibrary, coverage: Coverage, positions: Floats, rates: Floats) -> dict[str, Floats]:
    """PSI, and the reads, fragments and read positions of each event's two forms.

    `positions` is by step, and `rates` has the transcripts' abundances.
    """
    from scipy.sparse import csc_array

    graph, size = library._graph, 2 * len(library._events)
    forms, rows = _forms(library)
    steps, holders = _steps_over_events(library, forms >> 1, rows)
    keys, numbers, uses = np.unique(
        forms[holders] << 32 | graph.step_nodes[steps], return_inverse=True, return_counts=True
    )
    key_forms, nodes = keys >> 32, keys & 0xFFFFFFFF
    telling = ~np.isin(keys ^ 1 << 32, keys, assume_unique=True)
    # A node that a third form shares is used only if the form's own nodes would miss one of its transcripts.
    pure = uses == np.diff(graph.node_members.indptr)[nodes]
    offered, own = (sums(holders, positions[steps] * kept[numbers], len(rows)) for kept in (telling, pure))
    used = pure | (telling & (sums(forms, own < _LEAST_PURE * offered.clip(max=graph.window), size) > 0)[key_forms])
    # Of such a node, the form gets only the share that its transcripts' abundances explain.
    expected = rates[graph.step_paths] * positions
    on_nodes = sums(graph.step_nodes, expected, len(graph.node_windows))
    shares = np.where(pure, 1, ratio(sums(numbers, expected[steps], len(keys)), on_nodes[nodes])) * used

    # Transcripts of one form may differ in their positions, so a node is divided by those of its own transcripts.
    room = sums(holders, positions[steps] * used[numbers], len(rows))
    reads = coverage.node_reads[nodes] * shares
    density = sums(key_forms, ratio(reads, sums(numbers, room[holders], len(keys)) / uses), size).reshape(-1, 2)
    form_positions = ratio(sums(forms, room, size), np.bincount(forms, minlength=size)).reshape(-1, 2)
    form_reads = sums(key_forms, reads, size)

    support = csc_array((shares[used], (key_forms[used], nodes[used])), (size, len(graph.node_windows)))
    is_used = np.append(np.diff(support.indptr) > 0, False)
    pairs = np.flatnonzero(is_used[coverage.left] & is_used[coverage.right])
    twice = support[:, coverage.left[pairs]].minimum(support[:, coverage.right[pairs]]) @ coverage.fragments[pairs]
    psi = np.where(form_positions.all(axis=1), ratio(density[:, 0], density.sum(axis=1), np.nan), np.nan)
    return {
        "psi": psi,
        "event_reads": form_reads.reshape(-1, 2),
        "event_fragments": np.maximum(0, form_reads - twice).reshape(-1, 2),
        "event_positions": form_positions,
    }
