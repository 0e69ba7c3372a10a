"""Letters to bit planes, and back."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from rnaquant._ext.bits cimport Word, count_bits, cpu_has_avx2, pack_word
from rnaquant._ext.text cimport Text, text_of, text_word


def has_avx2():
    return cpu_has_avx2()


def pack(const uint8_t[::1] letters, Py_ssize_t words):
    """`words` words of planes and of unknown bits, padded as unknown; and how many letters are no base."""
    cdef Py_ssize_t length = letters.shape[0], i, unknown_count = length - 64 * words
    if words < 1 or 64 * words < length:
        raise ValueError("the letters do not fit")
    planes, unknown = np.empty(2 * words, np.uint64), np.empty(words, np.uint64)
    cdef uint64_t[::1] planes_view = planes, unknown_view = unknown
    cdef uint8_t last[64]
    cdef Word word
    with nogil:
        for i in range(words):
            if 64 * i + 64 <= length:
                word = pack_word(&letters[64 * i])
            else:
                memset(last, 0, 64)
                if 64 * i < length:
                    memcpy(last, &letters[64 * i], length - 64 * i)
                word = pack_word(last)
            planes_view[2 * i], planes_view[2 * i + 1], unknown_view[i] = word.low, word.high, word.unknown
            unknown_count += count_bits(word.unknown)
    return planes, unknown, unknown_count


def unpack(packed, int64_t start, Py_ssize_t length):
    """The codes (A 0, C 1, T 2, G 3, other 4) of a stretch of the whole text."""
    if start < 0 or length < 0 or start + length > 64 * (len(packed.unknown) - 2):
        raise IndexError("the stretch is outside the text")
    cdef Text text = text_of(packed)
    codes = np.empty(length, np.uint8)
    cdef uint8_t[::1] view = codes
    cdef Py_ssize_t done = 0, i
    cdef Word word
    with nogil:
        while done < length:
            word = text_word(&text, start + done, True)
            for i in range(min(64, length - done)):
                view[done + i] = (word.low >> i & 1) | (word.high >> i & 1) << 1 | (word.unknown >> i & 1) << 2
            done += 64
    return codes
