"""The small decoy: the stretches of a genome, exons aside, that resemble transcripts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import minimizers, resemblance
from rnaquant.reference.genome import Genome
from rnaquant.reference.search import SearchTable
from rnaquant.reference.text import MARGIN, PackedText
from rnaquant.runtime import thread_map

FLANK = 300  # kept on either side of a seed, so that the decoy holds the other mate too
_SPACER = b"N" * 64
_CHUNK_BASES = 1 << 22


def _union(stretches: NDArray[np.int64]) -> NDArray[np.int64]:
    starts, ends = np.sort(stretches[:, 0]), np.sort(stretches[:, 1])
    apart = np.flatnonzero(starts[1:] > ends[:-1])
    return np.stack([np.append(starts[:1], starts[apart + 1]), np.append(ends[apart], ends[-1:])], axis=1)


def masked(text: PackedText, stretches: NDArray[np.int64]) -> PackedText:
    """The text with these stretches of it unknown."""
    edges, ones = _union(stretches).reshape(-1), ~np.uint64(0)
    # Each edge flips all later bits: those of its own word, and then whole words.
    mask, flips = np.zeros_like(text.unknown), np.zeros(len(text.unknown) + 1, bool)
    np.bitwise_xor.at(mask, edges >> 6, ones << (edges & 63).astype(np.uint64))
    np.logical_xor.at(flips, (edges >> 6) + 1, True)
    np.invert(mask, out=mask, where=np.logical_xor.accumulate(flips)[:-1])
    mask |= text.unknown
    return replace(text, unknown=mask)


def similar_stretches(genome: PackedText, text: PackedText, table: SearchTable, threads: int) -> NDArray[np.int64]:
    """The starts and ends in `genome` of all that lies within FLANK of a seed where it resembles `text`."""

    def search(start: int) -> NDArray[np.int64]:
        seeds = minimizers.choose(genome, start, min(start + _CHUNK_BASES, genome.end), table.m, table.k - table.m + 1)
        found = resemblance.similar_seeds(genome, *seeds, text, table)
        owners = np.searchsorted(genome.starts, found, "right") - 1
        first, end = genome.starts[owners], genome.starts[owners] + genome.lengths[owners]
        return _union(np.stack([np.maximum(found - FLANK, first), np.minimum(found + table.m + FLANK, end)], axis=1))

    return _union(np.concatenate(thread_map(search, range(MARGIN, genome.end + 1, _CHUNK_BASES), threads)))


def similar_decoys(
    genome: Genome, exons: NDArray[np.int64], text: PackedText, table: SearchTable, threads: int
) -> Iterator[tuple[str, bytes]]:
    """A name and a sequence for each chromosome with any such stretch. `exons` are places in the genome's text."""
    stretches = similar_stretches(masked(genome.text, exons), text, table, threads)
    bounds = np.searchsorted(stretches[:, 0], np.append(genome.text.starts, genome.text.end))
    for number in np.flatnonzero(np.diff(bounds)).tolist():
        inside = stretches[bounds[number] : bounds[number + 1]] - genome.text.starts[number]
        pieces = [genome.text.sequence(number, start, end) for start, end in inside.tolist()]
        yield f"{genome.names[number]}_similar", _SPACER.join(pieces)
