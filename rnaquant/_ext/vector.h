/* The few steps that gain from vector instructions, each with a portable form of the same result.
 *
 * Bases are two bit planes, first base in the lowest bit. The planes are bits 1 and 2 of the letter's
 * ASCII code (A 0, C 1, T 2, G 3), so flipping the high plane complements. A third marks other letters.
 */
#ifndef RNAQUANT_VECTOR_H
#define RNAQUANT_VECTOR_H

#include <stdint.h>
#include <string.h>
#ifdef __AVX2__
#include <immintrin.h>
#define RQ_VECTOR 1
#else
#define RQ_VECTOR 0
#endif

typedef struct {
    uint64_t low, high, unknown;
} rq_word;

#define RQ_ORDER_FACTOR_1 0x2C9277B5u
#define RQ_ORDER_FACTOR_2 0x9E3779B1u
#define RQ_UNREACHABLE 30000

/* The empty statement keeps the compiler from dropping a function that does nothing but prefetch. */
static inline void rq_prefetch(const void *address) {
    __builtin_prefetch(address, 0, 2);
    __asm__ volatile("");
}

static inline uint64_t rq_reverse_bits(uint64_t x) {
    x = __builtin_bswap64(x);
    x = (x >> 4 & 0x0F0F0F0F0F0F0F0Full) | (x & 0x0F0F0F0F0F0F0F0Full) << 4;
    x = (x >> 2 & 0x3333333333333333ull) | (x & 0x3333333333333333ull) << 2;
    return (x >> 1 & 0x5555555555555555ull) | (x & 0x5555555555555555ull) << 1;
}

/* The 28-bit rank of an m-mer among minimizers, from the sums of its two strands' planes. */
static inline uint32_t rq_order(uint32_t low_sum, uint32_t high_sum) {
    return (low_sum * RQ_ORDER_FACTOR_1 + high_sum) * RQ_ORDER_FACTOR_2 >> 4;
}

#ifdef __AVX2__

/* Pack 64 readable letters. */
static inline rq_word rq_pack(const uint8_t *letters) {
    const __m256i by_low_nibble = _mm256_setr_epi8(
        -1, 'A', 0, 'C', 'T', 'U', 0, 'G', 0, 0, 0, 0, 0, 0, 0, 0,
        -1, 'A', 0, 'C', 'T', 'U', 0, 'G', 0, 0, 0, 0, 0, 0, 0, 0);
    rq_word word = {0, 0, 0};
    for (int shift = 0; shift < 64; shift += 32) {
        __m256i text = _mm256_loadu_si256((const __m256i *)(letters + shift));
        __m256i upper = _mm256_and_si256(text, _mm256_set1_epi8((char)0xDF));
        __m256i known = _mm256_cmpeq_epi8(upper, _mm256_shuffle_epi8(by_low_nibble, text));
        text = _mm256_and_si256(text, known);
        word.low |= (uint64_t)(uint32_t)_mm256_movemask_epi8(_mm256_slli_epi16(text, 6)) << shift;
        word.high |= (uint64_t)(uint32_t)_mm256_movemask_epi8(_mm256_slli_epi16(text, 5)) << shift;
        word.unknown |= (uint64_t)(uint32_t)~_mm256_movemask_epi8(known) << shift;
    }
    return word;
}

/* Rank << 4 | offset of the first least of `count` <= 16 m-mers. `other` is the window's other strand. */
static inline uint32_t rq_least(rq_word window, rq_word other, int m, int count) {
    const __m256i mask = _mm256_set1_epi32((1 << m) - 1), last = _mm256_set1_epi32(count - 1);
    __m256i offset = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), least = _mm256_set1_epi32(-1);
    for (int half = 0; half < 2; half++) {
        __m256i mirrored = _mm256_sub_epi32(last, offset);
#define RQ_SUM(plane)                                                                                  \
    _mm256_add_epi32(                                                                                  \
        _mm256_and_si256(_mm256_srlv_epi32(_mm256_set1_epi32((int)window.plane), offset), mask),       \
        _mm256_and_si256(_mm256_srlv_epi32(_mm256_set1_epi32((int)other.plane), mirrored), mask))
        __m256i rank = _mm256_mullo_epi32(RQ_SUM(low), _mm256_set1_epi32((int)RQ_ORDER_FACTOR_1));
        rank = _mm256_add_epi32(rank, RQ_SUM(high));
        rank = _mm256_mullo_epi32(rank, _mm256_set1_epi32((int)RQ_ORDER_FACTOR_2));
        rank = _mm256_or_si256(_mm256_andnot_si256(_mm256_set1_epi32(15), rank), offset);
        least = _mm256_min_epu32(least, _mm256_or_si256(rank, _mm256_cmpgt_epi32(offset, last)));
        offset = _mm256_add_epi32(offset, _mm256_set1_epi32(8));
    }
    __m128i four = _mm_min_epu32(_mm256_castsi256_si128(least), _mm256_extracti128_si256(least, 1));
    four = _mm_min_epu32(four, _mm_shuffle_epi32(four, 0x4E));
    return (uint32_t)_mm_cvtsi128_si32(_mm_min_epu32(four, _mm_shuffle_epi32(four, 0xB1)));
}

static inline __m256i rq_lanes_of(uint64_t bits) {
    const __m256i lane = _mm256_setr_epi16(
        1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, (short)32768);
    return _mm256_cmpeq_epi16(_mm256_and_si256(_mm256_set1_epi16((short)bits), lane), lane);
}

/* Write 64 codes: `extra`, plus one of the four low bits for a base, or `if_unknown`. */
static inline void rq_expand(uint16_t *codes, rq_word word, int if_unknown, int extra) {
    for (int shift = 0; shift < 64; shift += 16) {
        __m256i code = _mm256_sub_epi16(_mm256_set1_epi16(1), rq_lanes_of(word.low >> shift));
        code = _mm256_blendv_epi8(code, _mm256_slli_epi16(code, 2), rq_lanes_of(word.high >> shift));
        code = _mm256_blendv_epi8(code, _mm256_set1_epi16(if_unknown), rq_lanes_of(word.unknown >> shift));
        _mm256_storeu_si256((__m256i *)(codes + shift), _mm256_or_si256(code, _mm256_set1_epi16(extra)));
    }
}

/* The least loss of a read on 31 diagonals, or anything above `limit`.
 *
 * Cells of one anti-diagonal do not depend on each other: lane l holds diagonal 2l, then 2l + 1.
 * `read` points at the first base of a read that is stored backwards, with 16 wildcards (31) on
 * either side. Each text code carries the cost of a mismatch above its five low bits.
 */
static inline int rq_banded(const uint16_t *read, const uint16_t *text, int length, int open,
                            int delete_step, int insert_step, int limit) {
    const __m256i far = _mm256_set1_epi16(RQ_UNREACHABLE), zero = _mm256_setzero_si256();
    const __m256i opening = _mm256_set1_epi16(open), bound = _mm256_set1_epi16(limit + 1);
    const __m256i deleting = _mm256_set1_epi16(delete_step), inserting = _mm256_set1_epi16(insert_step);
    const __m256i off_band = _mm256_insert_epi16(zero, RQ_UNREACHABLE, 15);
    __m256i even = zero, odd = off_band, deletion = far, insertion = far;
    for (int step = 0; step < length + 15; step++) {
        __m256i bases = _mm256_loadu_si256((const __m256i *)(read - step));
#define RQ_CELLS(cells, column)                                                                        \
    {                                                                                                  \
        __m256i codes = _mm256_loadu_si256((const __m256i *)(text + column));                          \
        __m256i differ = _mm256_cmpeq_epi16(_mm256_and_si256(bases, codes), zero);                     \
        cells = _mm256_adds_epi16(cells, _mm256_and_si256(differ, _mm256_srli_epi16(codes, 5)));       \
        cells = _mm256_min_epi16(cells, _mm256_min_epi16(deletion, insertion));                        \
    }
        __m256i opened = _mm256_adds_epi16(odd, opening);
        deletion = _mm256_adds_epi16(_mm256_min_epi16(deletion, opened), deleting);
        deletion = _mm256_alignr_epi8(deletion, _mm256_permute2x128_si256(deletion, far, 0x02), 14);
        insertion = _mm256_adds_epi16(_mm256_min_epi16(insertion, opened), inserting);
        RQ_CELLS(even, step)
        opened = _mm256_adds_epi16(even, opening);
        deletion = _mm256_adds_epi16(_mm256_min_epi16(deletion, opened), deleting);
        insertion = _mm256_adds_epi16(_mm256_min_epi16(insertion, opened), inserting);
        insertion = _mm256_alignr_epi8(_mm256_permute2x128_si256(insertion, far, 0x21), insertion, 2);
        RQ_CELLS(odd, step + 1)
        odd = _mm256_max_epi16(odd, off_band);
        if (step % 8 == 7 && !_mm256_movemask_epi8(_mm256_cmpgt_epi16(bound, _mm256_min_epi16(even, odd))))
            return limit + 1;
    }
    even = _mm256_min_epi16(even, odd);
    __m128i eight = _mm_min_epi16(_mm256_castsi256_si128(even), _mm256_extracti128_si256(even, 1));
    return _mm_cvtsi128_si32(_mm_minpos_epu16(eight)) & 0xFFFF;
}

#define rq_count_bits __builtin_popcountll

#else

/* Gather the top bit of each of eight bytes. */
static inline uint64_t rq_top_bits(uint64_t bytes) {
    return (bytes & 0x8080808080808080ull) * 0x0002040810204081ull >> 56;
}

static inline rq_word rq_pack(const uint8_t *letters) {
    uint8_t known[64];
    rq_word word = {0, 0, 0};
    for (int i = 0; i < 64; i++) {
        uint8_t upper = letters[i] & 0xDF;
        known[i] = upper & -((upper == 'A') | (upper == 'C') | (upper == 'G') | (upper == 'T') | (upper == 'U'));
    }
    for (int shift = 0; shift < 64; shift += 8) {
        uint64_t eight;
        memcpy(&eight, known + shift, 8);
        word.low |= rq_top_bits(eight << 6) << shift;
        word.high |= rq_top_bits(eight << 5) << shift;
        word.unknown |= rq_top_bits(~eight << 1) << shift;
    }
    return word;
}

static inline uint32_t rq_least(rq_word window, rq_word other, int m, int count) {
    uint32_t mask = (1u << m) - 1, least = UINT32_MAX;
    for (int offset = 0, mirrored = count - 1; offset < count; offset++, mirrored--) {
        uint32_t rank = rq_order((window.low >> offset & mask) + (other.low >> mirrored & mask),
                                 (window.high >> offset & mask) + (other.high >> mirrored & mask)) << 4 | offset;
        least = rank < least ? rank : least;
    }
    return least;
}

static inline void rq_expand(uint16_t *codes, rq_word word, int if_unknown, int extra) {
    for (int i = 0; i < 64; i++)
        codes[i] = extra | (word.unknown >> i & 1 ? if_unknown : 1 << ((word.low >> i & 1) | (word.high >> i & 1) << 1));
}

/* Never reached: without vectors the mapper fills the matrix row by row. */
#define rq_banded(read, text, length, open, delete_step, insert_step, limit) (__builtin_trap(), 0)

static inline int rq_count_bits(uint64_t x) {
#ifdef __x86_64__ /* whose baseline has no instruction for it, and whose library call is slow */
    x -= x >> 1 & 0x5555555555555555ull;
    x = (x & 0x3333333333333333ull) + (x >> 2 & 0x3333333333333333ull);
    return ((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0Full) * 0x0101010101010101ull >> 56;
#else
    return __builtin_popcountll(x);
#endif
}

#endif

static inline int rq_has_avx2(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt");
#else
    return 0;
#endif
}

#endif
