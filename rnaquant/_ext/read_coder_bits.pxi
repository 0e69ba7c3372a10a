# A binary arithmetic coder with adaptive probabilities, and whole numbers on top of it.

# The chance of a 1 in the upper 22 bits, with the top one flipped so that zeroed memory means a half;
# and below them how many bits were seen, up to 1023.
ctypedef uint32_t Counter

cdef struct Bits:
    uint32_t low
    uint32_t high
    uint32_t value
    bint reading
    bint damaged
    bint starved
    const uint8_t* source
    uint8_t* written
    Py_ssize_t at
    Py_ssize_t size

cdef struct Number:
    Counter exponent[64]
    Counter mantissa[64][256]

cdef uint32_t RATES[1024]
for _seen in range(1024):
    RATES[_seen] = 65536 // (_seen + 2)


cdef inline int bit_length(uint64_t value) noexcept nogil:
    return 64 - leading_zeros(value) if value else 0


cdef inline void take_byte(Bits* bits) noexcept nogil:
    bits.value <<= 8
    if bits.at < bits.size:
        bits.value |= bits.source[bits.at]
        bits.at += 1
    else:
        bits.damaged = True


cdef void start_reading(Bits* bits, const uint8_t* source, Py_ssize_t size) noexcept nogil:
    bits.reading, bits.source, bits.size = True, source, size
    for _ in range(4):
        take_byte(bits)


cdef void put_byte(Bits* bits, uint8_t byte) noexcept nogil:
    cdef void* grown
    if bits.at == bits.size:
        grown = realloc(bits.written, 2 * bits.size + 4096)
        if grown == NULL:
            bits.starved = True
            return
        bits.written, bits.size = <uint8_t*>grown, 2 * bits.size + 4096
    bits.written[bits.at] = byte
    bits.at += 1


cdef inline int code_with(Bits* bits, uint32_t chance, int bit) noexcept nogil:
    """`chance` is that of a 1, out of 65,536."""
    cdef uint32_t middle = bits.low + <uint32_t>(<uint64_t>(bits.high - bits.low) * chance >> 16)
    if bits.reading:
        bit = bits.value <= middle
    bits.high = middle if bit else bits.high
    bits.low = bits.low if bit else middle + 1
    while (bits.low ^ bits.high) >> 24 == 0:
        if bits.reading:
            take_byte(bits)
        else:
            put_byte(bits, bits.low >> 24)
        bits.low <<= 8
        bits.high = bits.high << 8 | 255
    return bit


cdef inline uint32_t chance_of(Counter counter) noexcept nogil:
    return (counter >> 16 ^ 0x8000) | 1


cdef inline void learn(Counter* counter, int bit) noexcept nogil:
    cdef uint32_t seen = counter[0] & 1023, chance = counter[0] >> 10 ^ 0x200000
    cdef uint32_t step = <uint64_t>(0x3FFFFF - chance if bit else chance) * RATES[seen] >> 16
    chance = chance + step if bit else chance - step
    counter[0] = (chance ^ 0x200000) << 10 | (seen + (seen < 1023))


cdef inline int code_bit(Bits* bits, Counter* counter, int bit) noexcept nogil:
    bit = code_with(bits, chance_of(counter[0]), bit)
    learn(counter, bit)
    return bit


cdef inline uint32_t code_tree(Bits* bits, Counter* tree, int depth, uint32_t value) noexcept nogil:
    """The low `depth` bits of a value, highest first, each in the context of those above."""
    cdef uint32_t node = 1
    cdef int shift
    for shift in range(depth - 1, -1, -1):
        node = 2 * node + code_bit(bits, tree + node, value >> shift & 1)
    return node - (1U << depth)


cdef inline uint64_t code_raw(Bits* bits, int depth, uint64_t value) noexcept nogil:
    cdef uint64_t result = 0
    cdef int shift
    for shift in range(depth - 1, -1, -1):
        result = 2 * result + code_with(bits, 32768, value >> shift & 1)
    return result


cdef uint64_t code_number(Bits* bits, Number* model, uint64_t value) noexcept nogil:
    """Any value below 2**61."""
    cdef int size = code_tree(bits, model.exponent, 6, bit_length(value))
    if size > 61:
        bits.damaged = True
        return 0
    if size < 2:
        return size
    cdef int learned = min(size - 1, 8), rest = size - 1 - learned
    cdef uint64_t top = 1U << learned | code_tree(bits, model.mantissa[size], learned, <uint32_t>(value >> rest))
    return top << rest | code_raw(bits, rest, value)


cdef inline uint64_t folded(int64_t value) noexcept nogil:
    return 2 * <uint64_t>value if value >= 0 else 2 * <uint64_t>(-value) - 1


cdef inline int64_t code_signed(Bits* bits, Number* model, int64_t value) noexcept nogil:
    cdef uint64_t number = code_number(bits, model, folded(value))
    return -<int64_t>(number >> 1) - 1 if number & 1 else <int64_t>(number >> 1)
