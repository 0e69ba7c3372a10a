"""How densely unspliced RNA covers each transcript's place, judged by the introns around its exons."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext.em import component_roots
from rnaquant.mapping.evidence import ranges
from rnaquant.mapping.genomic import BIN_SHIFT
from rnaquant.reference.placements import Placements

_BIN = 1 << BIN_SHIFT
_THIN_BIN = 8  # the bin an eighth of the way up from the thinnest bounds the density
_LEAST_ROOM = 700  # intronic positions, below which a density is a guess
_OTHER_STRAND = 1 << 40  # beyond every position

Positions = NDArray[np.int64]


def _overlap_groups(lefts: Positions, rights: Positions) -> tuple[Positions, NDArray[np.bool_], Positions]:
    """The order of the intervals, which of them begin a run that overlaps, and how far each run has reached."""
    order = np.argsort(lefts, kind="stable")
    reach = np.maximum.accumulate(rights[order])
    return order, lefts[order] >= np.append(-1, reach[:-1]), reach


def _loci(placements: Placements) -> Positions:
    """For each target, a number that it shares with those whose exons overlap its own on its strand."""
    shift = placements.reverse * _OTHER_STRAND
    order, begins, _ = _overlap_groups(placements.lefts + shift, placements.rights + shift)
    members = placements.targets[order].astype(np.uint32)
    return component_roots(np.append(np.flatnonzero(begins), len(order)), members, len(placements.offsets) - 1).astype(
        np.int64
    )


def _intronic_room(placements: Placements, fragment_length: int, bins: Positions) -> Positions:
    """In each bin, the positions where a fragment can start without lying inside an exon."""
    lefts, rights = placements.lefts, placements.rights - fragment_length
    lefts, rights = np.append(lefts[lefts < rights], -_OTHER_STRAND), np.append(rights[lefts < rights], -_OTHER_STRAND)
    order, begins, reach = _overlap_groups(lefts, rights)
    begins[0] = True
    starts = lefts[order][begins]
    sizes = reach[np.append(begins[1:], True)] - starts

    def exonic_before(positions: Positions) -> Positions:
        run = np.searchsorted(starts, positions, "right") - 1
        return (np.cumsum(sizes) - sizes)[run] + np.minimum(sizes[run], positions - starts[run])

    return _BIN - (exonic_before((bins + 1) * _BIN) - exonic_before(bins * _BIN))


def _robust_densities(
    counts: NDArray[np.float64], room: Positions, owners: Positions, size: int
) -> NDArray[np.float64]:
    """Fragments for each position, as the thin bins tell it: unspliced RNA covers all, an unknown exon only some."""
    kept = room >= _BIN // 4
    counts, room, owners = counts[kept], room[kept], owners[kept]
    total_room, bins = np.bincount(owners, room, size), np.bincount(owners, minlength=size)
    densities = np.bincount(owners, counts, size) / np.maximum(total_room, 1)
    for _ in range(8):
        expected = densities[owners] * room
        capped = np.minimum(counts, expected + 2 * np.sqrt(expected) + 1)
        densities = np.bincount(owners, capped, size) / np.maximum(total_room, 1)
    ceilings = (counts + 3 * np.sqrt(counts) + 4) / room
    thin = np.append(ceilings[np.lexsort((ceilings, owners))], 0)[np.cumsum(bins) - bins + bins // _THIN_BIN]
    return np.where(total_room >= _LEAST_ROOM, np.minimum(densities, thin), 0)


def nascent_densities(
    placements: Placements, fragment_length: float, keys: Positions, counts: NDArray[np.int64], strands: list[int]
) -> NDArray[np.float64]:
    """Fragments for each position, by target, from the `counts` of decoy fragments by bin << 1 | strand.

    `strands` says which count: 0 for read 1 on the transcript's strand, 1 for the other. A locus without
    introns gets 0: its flanks may hold its own RNA, as in an operon.
    """
    size = len(placements.offsets) - 1
    if not len(keys) or not len(placements.lefts):
        return np.zeros(size)
    loci = _loci(placements)
    used, owners = np.unique(loci[placements.targets], return_inverse=True)
    lefts, rights, reverse = (
        np.full(len(used), _OTHER_STRAND),
        np.zeros(len(used), np.int64),
        np.zeros(len(used), np.int64),
    )
    np.minimum.at(lefts, owners, placements.lefts)
    np.maximum.at(rights, owners, placements.rights)
    reverse[owners] = placements.reverse
    order = np.argsort(keys)
    keys, counts = keys[order], counts[order]

    first, end = -(-lefts // _BIN), (rights - int(fragment_length)) // _BIN
    spliced = np.bincount(owners, np.diff(placements.offsets)[placements.targets] > 1) > 0
    sizes = np.maximum(0, end - first) * spliced
    bins, locus = ranges(first, sizes)[0], np.repeat(np.arange(len(used)), sizes)
    seen = np.zeros(len(bins))
    for strand in strands:
        wanted = bins << 1 | reverse[locus] ^ strand
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        seen += counts[places] * (keys[places] == wanted)
    densities = np.zeros(size)
    densities[used] = _robust_densities(seen, _intronic_room(placements, int(fragment_length), bins), locus, len(used))
    return densities[loci]
