"""Find the listed barcode that lies one edit from an observed one."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t

from rnaquant._ext.bits cimport finish_hash, low_bits, mix

cdef uint64_t SPREAD = 0x9E3779B97F4A7C15ULL

cdef struct Choice:
    int64_t found[256]  # 32 bases have no more neighbours of one kind
    int count


cdef class BarcodeSet:
    """Sorted, distinct barcodes of `width` bases with their weights, behind a filter that stays in the cache."""

    cdef const uint64_t[::1] codes
    cdef const int64_t[::1] weights
    cdef uint8_t[::1] marks
    cdef int shift, width

    def __cinit__(self, const uint64_t[::1] codes, const int64_t[::1] weights, int width):
        if not 1 <= width <= 32 or weights.shape[0] != codes.shape[0]:
            raise ValueError("the barcodes do not fit their width or weights")
        cdef int bits = int(codes.shape[0]).bit_length() + 6
        cdef uint64_t place
        cdef Py_ssize_t i
        self.codes, self.weights, self.width, self.shift = codes, weights, width, 64 - bits
        self.marks = np.zeros(<int64_t>1 << bits - 3, np.uint8)
        with nogil:
            for i in range(codes.shape[0]):
                place = codes[i] * SPREAD >> self.shift
                self.marks[place >> 3] |= 1 << (place & 7)

    cdef inline void consider(self, uint64_t code, int64_t least, Choice* choice) noexcept nogil:
        cdef uint64_t place = code * SPREAD >> self.shift
        if not self.marks[place >> 3] >> (place & 7) & 1:
            return
        cdef Py_ssize_t at = 0, count = self.codes.shape[0], half, i
        while count > 1:
            half = count >> 1
            at += half if self.codes[at + half] <= code else 0
            count -= half
        if self.codes[at] != code or self.weights[at] < least:
            return
        i = choice.count
        for half in range(choice.count):
            if choice.found[half] == at:
                return
        while i and choice.found[i - 1] > at:
            choice.found[i] = choice.found[i - 1]
            i -= 1
        choice.found[i] = at
        choice.count += 1

    def nearest(self, const uint64_t[::1] observed, const int64_t[::1] least, bint indels, uint64_t seed):
        """For each barcode, the place of another that is one edit away and weighs at least `least`, or -1.

        Substitutions come first. Among several, one is drawn by weight, from the barcode and the seed alone.
        """
        if least.shape[0] != observed.shape[0]:
            raise ValueError("each barcode needs its least weight")
        places = np.full(observed.shape[0], -1, np.int64)
        cdef int64_t[::1] view = places
        cdef Choice choice
        cdef Py_ssize_t i
        cdef uint64_t code, base, head, tail, other, total
        cdef int at, j
        with nogil:
            for i in range(observed.shape[0]):
                code, choice.count = observed[i], 0
                for at in range(0, 2 * self.width, 2):
                    for base in range(1, 4):
                        self.consider(code ^ base << at, least[i], &choice)
                for at in range(2, 2 * self.width if indels and not choice.count else 0, 2):
                    head = code & ~low_bits(at + 2)
                    for base in range(4):
                        # The read gained a base here and lost its last one; or it lost one and ran on.
                        tail = (code & low_bits(at)) << 2 | base
                        other = base << at | (code & low_bits(at + 2)) >> 2
                        if head | tail != code:
                            self.consider(head | tail, least[i], &choice)
                        if head | other != code:
                            self.consider(head | other, least[i], &choice)
                total = 0
                for j in range(choice.count):
                    total += self.weights[choice.found[j]]
                total = finish_hash(mix(seed, code)) % max(total, <uint64_t>1)
                for j in range(choice.count):
                    view[i] = choice.found[j]
                    if total < <uint64_t>self.weights[view[i]]:
                        break
                    total -= self.weights[view[i]]
        return places
