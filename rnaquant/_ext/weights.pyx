"""From raw evidence to weighted, range-factorized classes."""

import numpy as np

from libc.math cimport floor, log
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from rnaquant._ext.bits cimport finish_hash, mix
from rnaquant._ext.hits cimport MATE1_ALONE


def orientation_sets(const int64_t[::1] offsets, const uint64_t[::1] entries, const int64_t[::1] counts):
    """Fragments by the set of their orientations, as bits: row 0 for their best hits, row 1 for all."""
    tallies = np.zeros((2, 1024), np.int64)
    cdef int64_t[:, ::1] view = tallies
    cdef Py_ssize_t row, i
    cdef int best, every
    with nogil:
        for row in range(counts.shape[0]):
            best = every = 0
            for i in range(offsets[row], offsets[row + 1]):
                every |= 1 << (entries[i] & 15)
                best |= <int>(entries[i] & 0xFF00 == 0) << (entries[i] & 15)
            view[0, best & 1023] += counts[row]
            view[1, every & 1023] += counts[row]
    return tallies


def weigh(
    const int64_t[::1] offsets, const uint64_t[::1] entries, const int64_t[::1] counts,
    const uint8_t[::1] allowed, const double[::1] by_penalty, const double[:, ::1] by_length,
    const double[:, ::1] by_target, double resolution,
):
    """Offsets, targets, weights that sum to 1, and counts.

    An entry weighs by_penalty * by_length * by_target, the last two from row 1 for a lone read. Classes
    of the same targets merge when their weights' logs, from the greatest, share bins of `resolution`.
    """
    cdef Py_ssize_t class_count = counts.shape[0], slot_count = 16, row, i, size, merged = 0, found
    while slot_count < 2 * class_count:
        slot_count *= 2
    cdef uint32_t[::1] slots = np.zeros(slot_count, np.uint32)
    cdef uint64_t[::1] keys = np.empty(class_count + 1, np.uint64)
    new_offsets, new_counts = np.zeros(class_count + 2, np.int64), np.zeros(class_count + 1, np.int64)
    targets, weights = np.empty(entries.shape[0] + 1, np.uint32), np.empty(entries.shape[0] + 1, np.float64)
    cdef int64_t[::1] offset_view = new_offsets, count_view = new_counts
    cdef uint32_t[::1] target_view = targets
    cdef double[::1] weight_view = weights
    cdef uint32_t* ids
    cdef double* shares
    cdef uint32_t target
    cdef uint64_t key, slot
    cdef double weight, total, greatest
    cdef bint alone
    with nogil:
        for row in range(class_count):
            ids, shares = &target_view[offset_view[merged]], &weight_view[offset_view[merged]]
            size, total, greatest = 0, 0, 0
            for i in range(offsets[row], offsets[row + 1]):
                if not allowed[entries[i] & 255]:
                    continue
                target, alone = entries[i] >> 32, entries[i] & 255 >= MATE1_ALONE
                weight = by_penalty[entries[i] >> 8 & 255] * by_target[alone, target]
                weight *= by_length[alone, min(<Py_ssize_t>(entries[i] >> 16 & 65535), by_length.shape[1] - 1)]
                if size == 0 or ids[size - 1] != target:
                    ids[size], shares[size] = target, 0
                    size += 1
                shares[size - 1] += weight
                total += weight
                greatest = max(greatest, shares[size - 1])
            if size == 0:
                continue
            key = size
            for i in range(size):
                weight = shares[i] / greatest
                key = mix(key, ids[i])
                key = mix(key, 0 if weight == 1 else <uint64_t>floor(0.5 - log(weight) / resolution))
                shares[i] *= counts[row] / total
            key = finish_hash(key)
            slot = key & slot_count - 1
            while slots[slot] and not (
                keys[slots[slot] - 1] == key and offset_view[slots[slot]] - offset_view[slots[slot] - 1] == size
            ):
                slot = slot + 1 & slot_count - 1
            if slots[slot]:
                found = slots[slot] - 1
                for i in range(size):
                    weight_view[offset_view[found] + i] += shares[i]
                count_view[found] += counts[row]
            else:
                keys[merged], count_view[merged] = key, counts[row]
                offset_view[merged + 1] = offset_view[merged] + size
                merged += 1
                slots[slot] = merged
        for row in range(merged):
            for i in range(offset_view[row], offset_view[row + 1]):
                weight_view[i] /= count_view[row]
    size = offset_view[merged]
    return new_offsets[:merged + 1], targets[:size], weights[:size], new_counts[:merged]
