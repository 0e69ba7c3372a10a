"""The entry lines of a Matrix Market file."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

cdef enum:
    LONGEST_LINE = 64
    SCALE = 10000  # four decimals


cdef inline uint8_t* put_number(uint8_t* at, uint64_t number) noexcept nogil:
    cdef uint64_t rest = number
    cdef uint8_t* end = at + 1
    while rest >= 10:
        rest //= 10
        end += 1
    at = end
    while True:
        at -= 1
        at[0] = 48 + number % 10
        number //= 10
        if not number:
            return end


def entry_lines(const int64_t[::1] offsets, const int32_t[::1] genes, const float[::1] values, int64_t first_cell):
    """`gene cell value` for the CSR rows with these offsets, counted from 1. Values lie from 0 to 1e15."""
    cdef Py_ssize_t last = offsets.shape[0] - 1, cell, i
    if last < 0 or (np.diff(offsets, prepend=0) < 0).any() or offsets[last] > min(genes.shape[0], values.shape[0]):
        raise ValueError("the offsets do not fit the entries")
    text = np.empty(LONGEST_LINE * (offsets[last] - offsets[0]) + 1, np.uint8)
    cdef uint8_t[::1] view = text
    cdef uint8_t* at = &view[0]
    cdef uint64_t scaled, fraction
    with nogil:
        for cell in range(last):
            for i in range(offsets[cell], offsets[cell + 1]):
                scaled = <uint64_t>(min(<double>values[i], 1e15) * SCALE + 0.5) if values[i] > 0 else 0
                at = put_number(at, <uint64_t>max(0, genes[i]) + 1)
                at[0] = 32
                at = put_number(at + 1, first_cell + cell + 1)
                at[0] = 32
                at = put_number(at + 1, scaled // SCALE)
                fraction = scaled % SCALE
                if fraction:
                    at[0] = 46
                    at += 1
                while fraction:
                    at[0] = 48 + fraction * 10 // SCALE
                    at, fraction = at + 1, fraction * 10 % SCALE
                at[0] = 10
                at += 1
    return text[:at - &view[0]]
