"""The rows of a table of names and numbers with fixed decimals."""

import numpy as np

from libc.math cimport copysign, fabs, fma, rint
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from rnaquant._ext.digits cimport put_digits, put_number

LARGEST = 2.0**52  # of a value without its point; above it, doubles hold no halves

cdef enum:
    LONGEST_NUMBER = 24
    MOST_DECIMALS = 9
    TAB = 9
    NEWLINE = 10
    POINT = 46


cdef inline uint64_t scaled(double value, double scale) noexcept nogil:
    """Rounded as printf does. A product that seems to be a tie may have been rounded to one."""
    cdef double product = value * scale
    cdef double whole = rint(product), error
    if fabs(product - whole) == 0.5:
        error = fma(value, scale, -product)
        if error != 0:
            whole = product + copysign(0.5, error)
    return <uint64_t>whole


def format_rows(const uint8_t[::1] names, const int64_t[::1] sizes, const double[:, ::1] columns, decimals):
    """`names` are joined, and have these `sizes`. None if a value is negative, too large or no number."""
    cdef const int64_t[::1] places = np.array(decimals, np.int64)
    if (
        (columns.shape[0], columns.shape[1]) != (places.shape[0], sizes.shape[0])
        or not all(0 <= count <= MOST_DECIMALS for count in decimals)
        or np.min(sizes, initial=0) < 0
        or np.sum(sizes, dtype=float) != names.shape[0]
    ):
        raise ValueError("the names, columns and decimals do not fit each other")
    cdef const int64_t[::1] scales = 10 ** np.asarray(places)
    if not ((np.asarray(columns) >= 0) & (np.asarray(columns) < LARGEST / np.asarray(scales)[:, None])).all():
        return None
    text = np.empty(names.shape[0] + sizes.shape[0] * (LONGEST_NUMBER * places.shape[0] + 1) + 1, np.uint8)
    cdef uint8_t[::1] view = text
    cdef uint8_t* at = &view[0]
    cdef Py_ssize_t row, column, start = 0
    cdef uint64_t number, scale
    with nogil:
        for row in range(sizes.shape[0]):
            if sizes[row]:
                memcpy(at, &names[start], sizes[row])
            at, start = at + sizes[row], start + sizes[row]
            for column in range(places.shape[0]):
                at[0], scale = TAB, scales[column]
                number = scaled(columns[column, row], scale)
                at = put_number(at + 1, number // scale, POINT)
                at = put_digits(at, number % scale, places[column]) if places[column] else at - 1
            at[0] = NEWLINE
            at += 1
    return text[:at - &view[0]]
