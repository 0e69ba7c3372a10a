"""Place transcripts on the genome, and find the fragments that an unspliced RNA could have given too."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from rnaquant._ext.bits cimport Word, reserve
from rnaquant._ext.hits cimport DECOY, MATE2_ALONE, Fragment, Hit
from rnaquant._ext.prefix cimport common_extension, word_along
from rnaquant._ext.text cimport (
    Seed, Span, Table, Text, entry_position, find_bucket, locate, narrow_bucket, span_start, table_of, text_of,
    window_seed,
)

cdef enum:
    STRIDE = 24
    COMMON = 32  # a seed with more places lies in a repeat
    LOOK_BACK = 256
    LONGEST_INTRON = 2000000
    LONGEST_DIFFERENCE = 30  # between two matches of one exon
    PLACED_PERCENT = 70

# `origin` is where the transcript's first base would lie if the match ran back to it.
cdef struct Match:
    int64_t start
    int64_t end
    int64_t origin
    int64_t reverse
    int64_t score
    int64_t previous

cdef struct Block:
    int64_t target
    int64_t start
    int64_t end
    int64_t left  # in the genome's text
    int64_t reverse

cdef struct Placer:
    Text transcripts
    Text genome
    Table table
    Match* matches
    Py_ssize_t match_count, match_capacity
    Block* blocks
    Py_ssize_t block_count, block_capacity


cdef inline int64_t genome_position(const Match* match, int64_t at) noexcept nogil:
    return match.origin - at if match.reverse else match.origin + at


cdef int add_matches(Placer* placer, const Span* span, int at, int width) except -1 nogil:
    """Extend each place of the thin window at `at`, unless a known match covers it."""
    cdef const Table* table = &placer.table
    cdef int64_t first = span_start(span), position
    cdef Word[2] forward, reverse
    cdef Seed seed, second
    cdef Match match
    cdef Py_ssize_t i, known
    forward[0] = word_along(&placer.transcripts, first + at, False)
    reverse[0] = word_along(&placer.transcripts, first + at + width - 1, True)
    forward[1] = reverse[1] = Word(0, 0, 0)
    cdef uint32_t rank = window_seed(table, forward, reverse, width, 0, &seed)
    if window_seed(table, forward, reverse, width, width - table.k, &second) < rank:
        seed = second
    find_bucket(table, &seed)
    narrow_bucket(table, &seed)
    at += seed.offset
    for i in range(seed.begin, seed.end if seed.end - seed.begin <= COMMON else 0):
        match.reverse, position = (table.entries[i] & 1) ^ seed.strand, entry_position(table.entries[i])
        match.origin = position + table.m - 1 + at if match.reverse else position - at
        for known in range(placer.match_count - 1, max(0, placer.match_count - LOOK_BACK) - 1, -1):
            if placer.matches[known].origin == match.origin and placer.matches[known].end > at:
                break
        else:
            match.end = at + common_extension(
                &placer.transcripts, first + at, False,
                &placer.genome, genome_position(&match, at), match.reverse, span.length - at,
            )
            match.start = at - common_extension(
                &placer.transcripts, first + at - 1, True,
                &placer.genome, genome_position(&match, at - 1), not match.reverse, at,
            )
            if match.end - match.start >= table.k:
                reserve(&placer.matches, &placer.match_capacity, placer.match_count + 1, sizeof(Match))
                placer.matches[placer.match_count] = match
                placer.match_count += 1
    return 0


cdef Py_ssize_t chain(Placer* placer) noexcept nogil:
    """The last match of the chain that covers most of the transcript, or -1. The shorter intron wins a tie."""
    cdef Match* matches = placer.matches
    cdef Py_ssize_t best = -1, i, j
    cdef int64_t intron, score
    for j in range(placer.match_count):
        matches[j].score, matches[j].previous = (matches[j].end - matches[j].start) << 32, -1
        for i in range(max(0, j - LOOK_BACK), j):
            intron = (matches[j].origin - matches[i].origin) * (1 - 2 * matches[j].reverse)
            if (
                matches[i].reverse == matches[j].reverse and -LONGEST_DIFFERENCE <= intron <= LONGEST_INTRON
                and matches[i].start < matches[j].start and matches[i].end < matches[j].end
                and locate(&placer.genome, genome_position(&matches[i], matches[i].start)).target
                == locate(&placer.genome, genome_position(&matches[j], matches[j].start)).target
            ):
                score = matches[i].score + (matches[j].end - max(matches[j].start, matches[i].end) << 32) - intron
                if score > matches[j].score:
                    matches[j].score, matches[j].previous = score, i
        if best < 0 or matches[j].score > matches[best].score:
            best = j
    return best


cdef int place_target(Placer* placer, const Span* span) except -1 nogil:
    cdef int width = 2 * placer.table.k - placer.table.m + 1, at = 0, last = <int>span.length - width
    cdef Py_ssize_t i, first_block = placer.block_count
    cdef const Match* match
    cdef Block* block
    cdef int64_t origin = 0
    placer.match_count = 0
    while last >= 0 and at < last + STRIDE:
        add_matches(placer, span, min(at, last), width)
        at += STRIDE
    i = chain(placer)
    if i < 0 or 100 * ((placer.matches[i].score >> 32) + 1) < PLACED_PERCENT * <int64_t>span.length:
        return 0
    reserve(&placer.blocks, &placer.block_capacity, placer.block_count + placer.match_count, sizeof(Block))
    while i >= 0:
        match, block = placer.matches + i, placer.blocks + placer.block_count
        if placer.block_count > first_block and match.origin == origin:
            block -= 1  # the transcript differs from the genome by a substitution
        else:
            block.end = match.end
            placer.block_count += 1
        block.target, block.start, block.reverse = span.target, match.start, match.reverse
        block.left = genome_position(match, block.end - 1 if match.reverse else block.start)
        origin, i = match.origin, match.previous
    return 0


def place(transcripts, genome, search, Py_ssize_t first, Py_ssize_t end):
    """Rows of target, start, end, leftmost genome position and strand: each target's exons, last first."""
    cdef Placer placer = Placer(text_of(transcripts), text_of(genome), table_of(search), NULL, 0, 0, NULL, 0, 0)
    cdef int64_t[:, ::1] view
    cdef Py_ssize_t target
    try:
        with nogil:
            for target in range(max(0, first), min(end, placer.transcripts.span_count)):
                place_target(&placer, placer.transcripts.spans + target)
        view = rows = np.empty((placer.block_count, 5), np.int64)
        if placer.block_count:
            memcpy(&view[0, 0], placer.blocks, placer.block_count * sizeof(Block))
        return rows
    finally:
        free(placer.matches)
        free(placer.blocks)


def split_hits(
    const uint8_t[::1] fragment_bytes, const int64_t[::1] offsets, const uint8_t[::1] hit_bytes,
    const int64_t[::1] exon_offsets, const uint32_t[:, ::1] exons, const int64_t[::1] decoy_starts, int bin_shift,
):
    """Offsets and hits without those on the decoy; and the same for the genomic evidence.

    With n targets, a fragment whose best hit on target t lies within one exon gains a hit on n + t, and a
    decoy fragment has one hit on 2n + its bin, in an orientation that says its strand alone.
    """
    cdef Py_ssize_t count = offsets.shape[0] - 1, targets = exon_offsets.shape[0] - 1, row, i, exon, size, inside
    plain, genomic = (np.empty(hit_bytes.shape[0] + (count + 1) * sizeof(Hit), np.uint8) for _ in range(2))
    new_offsets = np.zeros((2, count + 1), np.int64)
    cdef uint8_t[::1] plain_view = plain, genomic_view = genomic
    cdef int64_t[:, ::1] ends = new_offsets
    cdef const Hit* hits
    cdef Hit* added
    with nogil:
        for row in range(count):
            ends[0, row + 1], ends[1, row + 1] = ends[0, row], ends[1, row]
            size = offsets[row + 1] - offsets[row]
            if size == 0:
                continue
            hits, added = <const Hit*>&hit_bytes[0] + offsets[row], <Hit*>&genomic_view[0] + ends[1, row]
            if (<const Fragment*>&fragment_bytes[0])[row].fate == DECOY:
                added[0] = hits[0]
                added.target = 2 * targets + (decoy_starts[hits.target] + hits.start >> bin_shift)
                added.orientation = (hits.orientation & 1) ^ <int>(hits.orientation >= MATE2_ALONE)
                ends[1, row + 1] += 1
                continue
            memcpy(<Hit*>&plain_view[0] + ends[0, row], hits, size * sizeof(Hit))
            ends[0, row + 1] += size
            inside = -1
            for i in range(size):
                if hits[i].penalty == 0:
                    for exon in range(exon_offsets[hits[i].target], exon_offsets[hits[i].target + 1]):
                        if exons[exon, 0] <= hits[i].start and hits[i].start + hits[i].length <= exons[exon, 1]:
                            inside = i
                if inside >= 0:
                    memcpy(added, hits, size * sizeof(Hit))
                    added[size] = hits[inside]
                    added[size].target += targets
                    ends[1, row + 1] += size + 1
                    break
    return (
        (new_offsets[0], plain[:ends[0, count] * sizeof(Hit)]),
        (new_offsets[1], genomic[:ends[1, count] * sizeof(Hit)]),
    )
