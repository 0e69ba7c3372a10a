# The C side of PLACEMENT in mapping/alignments/placements.py.

from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef enum:
    ON_TARGET, OFF_TARGET, FILTERED, UNALIGNED

# Bits of `flags`. The two above these say what the loss was reckoned from.
cdef enum:
    IS_SECOND = 1
    IS_REVERSE = 2
    IS_PAIRED = 4
    IS_PRIMARY = 8
    SCORING_SHIFT = 4

cdef struct Placement:
    uint64_t key
    uint32_t target
    int32_t start
    uint16_t span
    uint16_t loss
    uint16_t file
    uint8_t state
    uint8_t flags
