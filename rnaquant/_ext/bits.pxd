# Words of 64 bases, hashing, and buffers that grow without the GIL.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport realloc

cdef extern from "vector.h" nogil:
    ctypedef struct Word "rq_word":
        uint64_t low
        uint64_t high
        uint64_t unknown

    const bint HAS_VECTORS "RQ_VECTOR"
    const int UNREACHABLE "RQ_UNREACHABLE"
    bint cpu_has_avx2 "rq_has_avx2" ()
    int count_bits "rq_count_bits" (uint64_t bits)
    int lowest_bit "__builtin_ctzll" (uint64_t bits)
    int leading_zeros "__builtin_clzll" (uint64_t bits)
    void prefetch "rq_prefetch" (const void* address)
    uint64_t reverse_bits "rq_reverse_bits" (uint64_t bits)
    uint32_t minimizer_order "rq_order" (uint32_t low_sum, uint32_t high_sum)
    Word pack_word "rq_pack" (const uint8_t* letters)
    uint32_t least_minimizer "rq_least" (Word window, Word other, int m, int count)
    void expand_word "rq_expand" (uint16_t* codes, Word word, int if_unknown, int extra)
    int vector_banded "rq_banded" (
        const uint16_t* read, const uint16_t* text, int length, int open, int delete_step, int insert_step,
        int limit,
    )


cdef inline uint64_t low_bits(Py_ssize_t count) noexcept nogil:
    """A mask of the lowest `count` bits, for any count."""
    if count >= 64:
        return ~(<uint64_t>0)
    return 0 if count <= 0 else ((<uint64_t>1) << count) - 1


cdef inline uint64_t funnel(uint64_t first, uint64_t second, int shift) noexcept nogil:
    return first >> shift | second << 1 << (63 - shift)


cdef inline Word word_at(const Word* words, Py_ssize_t position) noexcept nogil:
    """The 64 bases from any position. The word after the last must be readable."""
    cdef const Word* word = words + (position >> 6)
    cdef int shift = position & 63
    cdef Word result
    result.low = funnel(word[0].low, word[1].low, shift)
    result.high = funnel(word[0].high, word[1].high, shift)
    result.unknown = funnel(word[0].unknown, word[1].unknown, shift)
    return result


cdef inline uint64_t differences(Word one, Word two) noexcept nogil:
    return (one.low ^ two.low) | (one.high ^ two.high) | one.unknown | two.unknown


cdef inline uint64_t mix(uint64_t state, uint64_t value) noexcept nogil:
    state = (state ^ value) * 0x9FB21C651E98DF25ULL
    return state ^ state >> 29


cdef inline uint64_t finish_hash(uint64_t state) noexcept nogil:
    return mix(mix(state, 0x2545F4914F6CDD1DULL), 0)


cdef inline int out_of_memory() except -1 with gil:
    raise MemoryError


cdef inline int reserve(void* pointer, Py_ssize_t* capacity, Py_ssize_t count, size_t size) except -1 nogil:
    """Make the array whose pointer lies at `pointer` hold at least `count` items."""
    cdef void* grown
    if count > capacity[0]:
        count += count // 2 + 16
        grown = realloc((<void**>pointer)[0], count * size)
        if grown == NULL:
            return out_of_memory()
        (<void**>pointer)[0] = grown
        capacity[0] = count
    return 0
