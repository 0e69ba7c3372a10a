"""Find where a genome resembles transcripts."""

import numpy as np

from libc.stdint cimport int64_t, uint64_t

from rnaquant._ext.bits cimport count_bits, differences, prefetch
from rnaquant._ext.prefix cimport word_along
from rnaquant._ext.text cimport (
    FINGERPRINT_BITS, FINGERPRINT_SHIFT, PARTITION_BITS, Seed, Table, Text, entry_position, find_bucket,
    narrow_bucket, table_of, text_of, text_word,
)

cdef enum:
    MOST_DIFFERENCES = 12  # in 64 bases: 81% identity
    MOST_TRIED = 16  # of a seed's occurrences, evenly spread
    AHEAD = 16


cdef inline bint resembles(
    const Text* genome, uint64_t here, const Text* transcripts, uint64_t there, int m
) noexcept nogil:
    """Whether 64 bases that begin, centre or end on the seed are alike. A gap spoils only one side."""
    cdef bint reverse = (here ^ there) & 1
    cdef int64_t position = entry_position(here), other = entry_position(there)
    cdef int side, before
    for side in range(3):
        before = (64 - m) * side // 2
        if MOST_DIFFERENCES >= count_bits(differences(
            text_word(genome, position - before, True),
            word_along(transcripts, other + m - 1 + before if reverse else other - before, reverse),
        )):
            return True
    return False


def similar_seeds(packed_genome, const uint64_t[::1] entries, const int64_t[::1] counts, packed_transcripts, search):
    """The positions of those of the genome's seeds, as `minimizers.choose` gives them, that resemble a transcript."""
    if counts.shape[0] != 1 << PARTITION_BITS or np.sum(counts) != entries.shape[0]:
        raise ValueError("the counts do not fit the entries")
    cdef Text genome = text_of(packed_genome), transcripts = text_of(packed_transcripts)
    cdef Table table = table_of(search)
    cdef uint64_t[::1] hashes = np.repeat(np.arange(counts.shape[0], dtype=np.uint64) << FINGERPRINT_BITS, counts)
    positions = np.empty(entries.shape[0], np.int64)
    cdef int64_t[::1] view = positions
    cdef Py_ssize_t size = entries.shape[0], found = 0, i
    cdef uint64_t tried, j
    cdef Seed seed
    with nogil:
        for i in range(size):
            hashes[i] |= entries[i] >> FINGERPRINT_SHIFT
        for i in range(size):
            if i + 2 * AHEAD < size:
                prefetch(table.buckets + (hashes[i + 2 * AHEAD] >> table.bucket_shift))
                prefetch(table.entries + table.buckets[hashes[i + AHEAD] >> table.bucket_shift])
            seed.hash = hashes[i]
            find_bucket(&table, &seed)
            narrow_bucket(&table, &seed)
            tried = min(seed.end - seed.begin, MOST_TRIED)
            for j in range(tried):
                if resembles(
                    &genome, entries[i], &transcripts, table.entries[seed.begin + j * (seed.end - seed.begin) // tried],
                    table.m,
                ):
                    view[found] = entry_position(entries[i])
                    found += 1
                    break
    return positions[:found]
