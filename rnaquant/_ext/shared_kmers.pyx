"""Count each gene's distinct k-mers, and those that no other gene has on the same strand."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from rnaquant._ext.bits cimport Word, finish_hash, low_bits, prefetch
from rnaquant._ext.text cimport Text, span_start, text_of, text_word

cdef enum:
    QUEUE = 16

cdef struct Slot:
    uint64_t kmer
    int32_t gene  # the last that had it, counted from 1
    int32_t shared


cdef inline void tally(
    Slot* slots, uint64_t mask, Slot new, int64_t* totals, int64_t* unique, uint64_t* used
) noexcept nogil:
    cdef uint64_t at = finish_hash(new.kmer) & mask
    while slots[at].gene and slots[at].kmer != new.kmer:
        at = at + 1 & mask
    if slots[at].gene == new.gene:
        return
    totals[new.gene - 1] += 1
    if slots[at].gene:
        unique[slots[at].gene - 1] -= not slots[at].shared
        new.shared = True
    else:
        unique[new.gene - 1] += 1
        used[0] += 1
    slots[at] = new


def count_share(
    packed, const int32_t[::1] targets, const int32_t[::1] genes, Py_ssize_t gene_count, int k, uint64_t share,
    uint64_t share_count, int slot_bits, const uint8_t[::1] stop,
):
    """The two counts over one share of all k-mers. `genes` ascends. None if the table is too small."""
    cdef Text text = text_of(packed)
    cdef uint64_t mask = (<uint64_t>1 << slot_bits) - 1, bits = low_bits(k), kmer, used = 0
    cdef uint64_t[::1] table = np.zeros(2 * (mask + 1), np.uint64)
    counts = np.zeros((2, gene_count), np.int64)
    cdef int64_t[:, ::1] view = counts
    cdef Slot* slots = <Slot*>&table[0]
    cdef Slot queue[QUEUE]
    cdef Py_ssize_t i, queued = 0
    cdef int64_t start, position
    cdef Word word
    with nogil:
        for i in range(targets.shape[0]):
            start = span_start(text.spans + targets[i])
            for position in range(start, start + text.spans[targets[i]].length - k + 1):
                word = text_word(&text, position, True)
                kmer = word.low & bits | (word.high & bits) << 32
                if (kmer * 0x9E3779B97F4A7C15ULL >> 32) * share_count >> 32 != share or word.unknown & bits:
                    continue
                if used + 2 * QUEUE > mask - mask // 8 or stop[0]:
                    with gil:
                        return None
                if queued >= QUEUE:
                    tally(slots, mask, queue[queued % QUEUE], &view[0, 0], &view[1, 0], &used)
                queue[queued % QUEUE] = Slot(kmer, genes[i] + 1, False)
                prefetch(slots + (finish_hash(kmer) & mask))
                queued += 1
        for i in range(max(0, queued - QUEUE), queued):
            tally(slots, mask, queue[i % QUEUE], &view[0, 0], &view[1, 0], &used)
    return counts
