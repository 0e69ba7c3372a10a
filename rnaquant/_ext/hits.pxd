# The C side of the records in mapping/evidence.py.

from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef enum:
    MAPPED = 0
    DECOY = 1
    TOO_SHORT = 3
    ADAPTER_ONLY = 4
    LOW_COMPLEXITY = 5
    TOO_REPETITIVE = 6
    POOR_SCORE = 7
    MATES_DISAGREE = 8
    NO_MATCH = 9

# An orientation is one of these, plus 1 when mate 1 (or the lone mate) is on the reverse strand.
cdef enum:
    INWARD = 0
    OUTWARD = 2
    MATCHING = 4
    MATE1_ALONE = 6
    MATE2_ALONE = 8

cdef struct Hit:
    uint32_t target
    uint32_t start
    uint16_t length
    uint8_t penalty
    uint8_t orientation
    uint16_t loss[2]
    int32_t diagonal[2]

cdef struct Fragment:
    uint64_t hash
    uint16_t kept[2][2]
    uint8_t fate
    uint8_t adapter

cdef struct Alignment:
    uint32_t start
    uint32_t end
    int32_t score
    uint32_t edits
    uint32_t cigar_start
    uint16_t cigar_count
    uint16_t reverse


cdef inline bint has_mate(int orientation, int mate) noexcept nogil:
    return orientation < MATE1_ALONE or (orientation >= MATE2_ALONE) == mate


cdef inline int mate_strand(int orientation, int mate) noexcept nogil:
    return (orientation & 1) ^ (mate & <int>(orientation < MATCHING))
