"""The features of fragments, their likelihood under a bias model, and each transcript's mean bias.

A model is one array of factors, and a fragment's bias is the product of those that its features name:

    0            always 1: stands for what is not known
    GC_AT        101, by the fragment's percentage of G and C
    POSITION_AT  for each length class, 20 by the fragment's place among all that it could have
    CONTEXT_AT   for the left end and then the right: one for a window that is cut or holds N, then 64 for
                 each of its 7 triplets. Windows and triplets are numbered high plane above low plane
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from rnaquant._ext.bits cimport Word, count_bits, low_bits
from rnaquant._ext.text cimport BLOCK_SHIFT, Text, text_of, text_word

cdef enum:
    PLACES = 8
    POSITION_BINS = 20
    WINDOW = 9
    OUTSIDE = 3  # bases of a window beyond the fragment's end
    TRIPLETS = 7
    GC_AT = 1
    POSITION_AT = 102
    CONTEXT_AT = 202
    END_SIZE = 449
    CUT = 1 << 18  # stands for a window that is cut or holds N


cdef inline int gc_percent(int64_t count, int64_t length) noexcept nogil:
    return <uint32_t>(200 * count + length) // <uint32_t>(2 * length)


cdef inline int64_t gc_count(const Text* text, int64_t start, int64_t length) noexcept nogil:
    cdef int64_t count = 0
    while length > 0:
        count += count_bits(text_word(text, start, False).low & low_bits(length))
        start, length = start + 64, length - 64
    return count


cdef inline void put_context(
    const Text* text, int64_t origin, int64_t size, int64_t start, int first, uint16_t* features
) noexcept nogil:
    cdef Word word = text_word(text, origin + start, True)
    cdef int i
    if start < 0 or start + WINDOW > size or word.unknown & 511:
        features[0] = first
        return
    for i in range(TRIPLETS):
        features[i] = first + 1 + 64 * i + (word.low >> i & 7 | (word.high >> i & 7) << 3)


def describe(packed, const int64_t[:, ::1] fragments, const uint8_t[::1] length_classes, uint16_t[:, :, ::1] features):
    """Fill zeroed `features` for each fragment, and for 7 more of its length at even steps round its target.

    A row of `fragments` is target, start, length, a phase from 0 to 7, and which ends were read (left 1,
    right 2). Steps are taken in eighths of a base from the phase, so that any of the 8 gives the same 8.
    The features are GC, position and, if there is room, the triplets of both ends.
    """
    cdef Text text = text_of(packed)
    cdef Py_ssize_t row, place
    cdef int64_t target, origin, size, start, length, room
    cdef uint16_t* out
    with nogil:
        for row in range(fragments.shape[0]):
            target, length = fragments[row, 0], fragments[row, 2]
            origin, size = <int64_t>text.spans[target].block << BLOCK_SHIFT, text.spans[target].length
            room = size - length + 1
            for place in range(PLACES):
                start = (PLACES * fragments[row, 1] + fragments[row, 3] + place * room) // PLACES
                start -= room if start >= room else 0
                out = &features[row, place, 0]
                out[0] = GC_AT + gc_percent(gc_count(&text, origin + start, length), length)
                out[1] = POSITION_AT + POSITION_BINS * length_classes[target]
                out[1] += POSITION_BINS * (2 * start + 1) // (2 * room)
                if features.shape[2] == 2:
                    continue
                if fragments[row, 4] & 1:
                    put_context(&text, origin, size, start - OUTSIDE, CONTEXT_AT, out + 2)
                if fragments[row, 4] & 2:
                    start += length + OUTSIDE - WINDOW
                    put_context(&text, origin, size, start, CONTEXT_AT + END_SIZE, out + 2 + TRIPLETS)


def surprise(const uint16_t[:, :, ::1] features, const double[::1] weights, const double[::1] factors):
    """The weighted sum of -log P(a fragment lies at the first of its 8 places), and its slope by log factor."""
    slopes = np.zeros(factors.shape[0])
    cdef double[::1] slope_view = slopes
    cdef double biases[PLACES]
    cdef double total, bias, result = 0
    cdef Py_ssize_t width = features.shape[2], row, place, i
    with nogil:
        for row in range(features.shape[0]):
            total = 0
            for place in range(PLACES):
                bias = 1
                for i in range(width):
                    bias *= factors[features[row, place, i]]
                biases[place] = bias
                total += bias
            result += weights[row] * log(total / biases[0])
            biases[0] -= total
            total = weights[row] / total
            for place in range(PLACES):
                bias = biases[place] * total
                for i in range(width):
                    slope_view[features[row, place, i]] += bias
    return result, slopes


def tally(const uint16_t[:, :, ::1] features, const double[::1] weights, Py_ssize_t places, Py_ssize_t size):
    """The weight of each feature over every fragment's first `places` places."""
    totals = np.zeros(size)
    cdef double[::1] view = totals
    cdef Py_ssize_t row, place, i
    with nogil:
        for row in range(features.shape[0]):
            for place in range(places):
                for i in range(features.shape[2]):
                    view[features[row, place, i]] += weights[row]
    return totals


cdef void sum_contexts(
    const Text* text, int64_t origin, int64_t size, const float[:, ::1] windows, double* lefts, double* rights
) noexcept nogil:
    """Running sums of the factors of fragments that have their first base, or their last, before each position."""
    cdef int64_t start, count = max(0, size - WINDOW + 1)
    cdef double left = 0, right = 0
    cdef Word word = Word(0, 0, 0)
    cdef uint32_t window
    for start in range(min(size, WINDOW) + 1):
        lefts[start], rights[start] = start * <double>windows[CUT, 0], start * <double>windows[CUT, 1]
    if count == 0:
        return
    left, right = lefts[OUTSIDE], rights[WINDOW - OUTSIDE - 1]
    for start in range(count):
        if start & 31 == 0:
            word = text_word(text, origin + start, True)
        window = CUT if word.unknown & 511 else word.low & 511 | (word.high & 511) << WINDOW
        word = Word(word.low >> 1, word.high >> 1, word.unknown >> 1)
        left += windows[window, 0]
        right += windows[window, 1]
        lefts[start + OUTSIDE + 1], rights[start + WINDOW - OUTSIDE] = left, right
    for start in range(count + OUTSIDE, size):
        lefts[start + 1] = lefts[start] + windows[CUT, 0]
    for start in range(size - OUTSIDE, size):
        rights[start + 1] = rights[start] + windows[CUT, 1]


cdef inline int64_t gc_before(const uint64_t* planes, const int64_t* by_word, int64_t position) noexcept nogil:
    return by_word[position >> 6] + count_bits(planes[2 * (position >> 6)] & ((<uint64_t>1 << (position & 63)) - 1))


def mean_biases(
    packed, Py_ssize_t first, Py_ssize_t end, const int64_t[:, ::1] typical, const uint8_t[::1] length_classes,
    const double[::1] factors, const float[:, ::1] windows,
):
    """The mean bias of all fragments that each target from `first` to `end` can give.

    Row n of `typical` has equally likely fragment lengths for a target of n bases, and the last serves
    longer ones. `windows` has both ends' factors by window, or is empty. Starts are taken in runs of at
    most 50, which have the GC and position of their middle, and the mean factor of either end.
    """
    cdef Text text = text_of(packed)
    cdef Py_ssize_t longest = packed.lengths[first:end].max(initial=0), target, i, run, runs
    cdef bint contexts = windows.shape[0] > 0
    cdef int64_t[::1] by_word = np.zeros(longest // 64 + 2, np.int64)
    cdef double[:, ::1] sums = np.empty((2, longest + 1 if contexts else 1))
    means = np.ones(end - first)
    cdef double[::1] view = means
    cdef const uint64_t* planes
    cdef const double* by_position
    cdef int64_t origin, size, length, room, rooms, start, stop, middle, count
    cdef double total, bias, step
    with nogil:
        for target in range(first, end):
            origin, size = <int64_t>text.spans[target].block << BLOCK_SHIFT, text.spans[target].length
            if size == 0:
                continue
            planes = text.planes + 2 * (origin >> 6)
            by_position = &factors[POSITION_AT + POSITION_BINS * length_classes[target]]
            for i in range(size >> 6):
                by_word[i + 1] = by_word[i] + count_bits(planes[2 * i])
            if contexts:
                sum_contexts(&text, origin, size, windows, &sums[0, 0], &sums[1, 0])
            total, rooms = 0, 0
            for i in range(typical.shape[1]):
                length = typical[min(size, typical.shape[0] - 1), i]
                room = size - length + 1
                rooms += room
                runs = 1 + room // (50 * POSITION_BINS)  # in each bin
                step, stop = room / <double>(runs * POSITION_BINS), 0
                for run in range(runs * POSITION_BINS):
                    start, stop = stop, <int64_t>((run + 1) * step + 0.4999)
                    if start == stop:
                        continue
                    middle = (start + stop) >> 1
                    count = gc_before(planes, &by_word[0], middle + length) - gc_before(planes, &by_word[0], middle)
                    bias = factors[GC_AT + gc_percent(count, length)] * by_position[<uint32_t>run // <uint32_t>runs]
                    if contexts:
                        bias *= (sums[0, stop] - sums[0, start]) / (stop - start)
                        total += bias * (sums[1, stop + length - 1] - sums[1, start + length - 1])
                    else:
                        total += bias * (stop - start)
            view[target - first] = total / rooms
    return means
