"""Count one sample on a segment library."""

from __future__ import annotations

import logging
from dataclasses import asdict
from typing import Any

import numpy as np

from rnaquant.bulk.quantifier import Quantifier
from rnaquant.io.pipeline import ProgressCallback
from rnaquant.io.provenance import provenance
from rnaquant.io.reads import Lanes, Reads
from rnaquant.io.stored import Arrays
from rnaquant.io.streams import PathLike
from rnaquant.mapping.advice import FEW_MAPPED_PERCENT
from rnaquant.mapping.evidence import MAX_FRAGMENT_LENGTH
from rnaquant.mapping.library import check_library_type
from rnaquant.mapping.mapper import Mapper, open_fragments, suitable_k
from rnaquant.reference.index import Index
from rnaquant.runtime import check_range
from rnaquant.segments.abundance import misfit, transcript_counts
from rnaquant.segments.correction import correct_counts
from rnaquant.segments.count_arrays import CountArrays
from rnaquant.segments.counts import SegmentCounts
from rnaquant.segments.coverage import Coverage
from rnaquant.segments.library import SegmentLibrary, as_library
from rnaquant.segments.placing import place_fragments
from rnaquant.segments.psi import measure_events
from rnaquant.segments.runs import ratio, sums

log = logging.getLogger(__name__)

# Strict, as a read over an unknown junction must not pass for a known one with errors or a gap.
MAPPER_DEFAULTS: dict[str, Any] = {"score_slack": 0, "min_score_fraction": 0.8, "band": 2}
MAPPER_DEFAULTS["max_fragment_length"] = MAX_FRAGMENT_LENGTH  # the sample itself shows which lengths are plausible
MIN_NOVEL = 3
_LEAST_K = 19


def _segment_arrays(library: SegmentLibrary, coverage: Coverage) -> Arrays:
    graph, paired = library._graph, coverage.right >= 0
    left, right = graph.node_segments[coverage.left[paired]], graph.node_segments[coverage.right[paired]]
    keys, numbers = np.unique(left << 32 | right, return_inverse=True)
    fragments, reads = coverage.fragments[paired], sums(graph.node_segments, coverage.node_reads, len(graph))
    novel = np.flatnonzero(coverage.novel)
    one, two = coverage.left[novel], coverage.right[novel]
    places = np.stack([*graph.node_segments[[one, two]], graph.node_last_bins[one], graph.node_first_bins[two]], axis=1)
    places, rows = np.unique(places, axis=0, return_inverse=True)
    return {
        "reads": reads,
        "unique_reads": coverage.unique_reads,
        "fragments": np.maximum(0, reads - sums(left, fragments * (left == right), len(graph))),
        "pairs": np.stack(np.divmod(keys, 1 << 32), axis=1),
        "pair_fragments": sums(numbers, fragments, len(keys)),
        "novel": places,
        "novel_fragments": sums(rows.reshape(-1), coverage.fragments[novel], len(places)),
    }


def _warn(library: SegmentLibrary, summary: dict[str, Any], path: str) -> None:
    mapped, total = summary["fates"]["mapped"], sum(summary["fates"].values())
    if not mapped:
        log.warning("%s: %s", path, "nothing mapped: are the reads of this species?" if total else "there are no reads")
        return
    if (percent := 100 * mapped / total) < FEW_MAPPED_PERCENT:
        log.warning(
            "%s: only %.1f%% of fragments mapped. Check the species, the annotation and the library type", path, percent
        )
    if abs(summary["read_length"] - library.length) > 0.1 * library.length:
        log.warning(
            "%s: the reads have %d bases, but the segments were cut for %d. The results are best with -L %d.",
            path, summary["read_length"], library.length, summary["read_length"],
        )  # fmt: skip


def count_segments(
    library: SegmentLibrary | PathLike,
    r1: Reads | Lanes,
    r2: Lanes | None = None,
    *,
    library_type: str = "A",
    min_novel: int = MIN_NOVEL,
    fragment_mean: float = Quantifier.fragment_mean,
    fragment_sd: float = Quantifier.fragment_sd,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> SegmentCounts:
    """Segment counts, novel junctions, PSI and transcript abundances of one sample.

    `library` is a `SegmentLibrary` or its folder.
    A gene is corrected for missing isoforms if `min_novel` pairs, or half as many split reads, show a junction.
    Single reads are taken to be ends of fragments of `fragment_mean` and `fragment_sd` bases.
    `options` are those of `Mapper`, with other defaults: `score_slack=0`, `min_score_fraction=0.8`, `band=2` and
    `max_fragment_length=2000`.

    >>> library = rq.SegmentLibrary.build("genome.fa", "genes.gtf", length=100)
    >>> counts = rq.count_segments(library, "r1.fq.gz", "r2.fq.gz")
    >>> counts.psi_table.column_names[:5]
    ['event_id', 'gene', 'type', 'psi', 'psi_tpm']
    """
    min_novel = check_range("min_novel", min_novel, 1, 10**9)
    longest = float(MAX_FRAGMENT_LENGTH)
    assumed = (
        check_range("fragment_mean", fragment_mean, 1.0, longest),
        check_range("fragment_sd", fragment_sd, 0.1, 1e3),
    )
    with open_fragments(r1, r2) as stream:
        check_library_type(library_type, stream.reads.reads_per_fragment == 2)
        library = as_library(library)
        sequences = dict(zip(library.annotation.names, map(bytes.decode, library._forward_sequences()), strict=True))
        # A k of about a quarter of a read leaves room between its two ends, where junctions are looked for.
        k = min(suitable_k(stream), max(_LEAST_K, library.length // 4 | 1))
        index = Index.build(sequences, k=k, threads=threads)
        mapper = Mapper(index, threads=threads, **MAPPER_DEFAULTS | options)
        del sequences, index
        found = place_fragments(library, mapper, stream, library_type, assumed, progress)
    recorded = asdict(mapper.options) | {"k": mapper.index.k, "library_type": library_type, "min_novel": min_novel}
    graph, threads = library._graph, mapper.threads
    del mapper
    _warn(library, found.summary, stream.reads.paths[0])

    coverage, paths = Coverage.of(graph, found, threads), graph.step_paths
    windows, reverse = graph.node_windows[graph.step_nodes], library.annotation._reverse[paths]
    positions = found.model.positions(graph.step_starts, windows, graph.path_lengths[paths], reverse)
    counts = transcript_counts(graph, found, threads)
    corrected, missing = correct_counts(library, found, coverage, counts, min_novel, threads)
    arrays: dict[str, Any] = _segment_arrays(library, coverage)
    effective_lengths = found.model.lengths.effective_lengths(graph.path_lengths)
    arrays |= measure_events(library, coverage, positions, ratio(counts, effective_lengths))
    arrays |= {
        "effective_lengths": effective_lengths,
        "splits": np.stack([found.splits.left_bins, found.splits.right_bins], axis=1),
        "split_reads": found.splits.reads,
        "counts": counts,
        "corrected_counts": corrected,
        "missing": missing,
        "misfit": misfit(library, coverage.node_reads, counts, positions),
    }
    summary = provenance(inputs={"reads": stream.reads.paths}, options=recorded, reference_digest=library._digest)
    summary |= found.summary | {
        "novel_fragments": round(float(arrays["novel_fragments"].sum())),
        "split_reads": round(float(found.splits.reads.sum())),
        "corrected_genes": int(np.count_nonzero(missing)),
    }
    return SegmentCounts(library, summary, CountArrays(**arrays))
