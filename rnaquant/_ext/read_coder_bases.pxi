# Bases: a place on the islands with the differences from it, or letter by letter with no reference.

cdef enum:
    MAX_LETTERS = 1 << 26
    WORD = 13  # the bases that find an earlier copy
    SLOT_BITS = 21
    PREFIX_BITS = 18
    TAG_LENGTH = 32  # a read this short is likely to begin with a barcode
    TAG_PREFIX = 16
    PLACE_DEPTH = 18

cdef struct LetterModel:
    uint8_t* history  # every sequence so far, each followed by its reverse complement
    uint32_t size
    uint32_t start  # of the sequence at hand
    uint32_t word  # its last 16 bases
    uint32_t copy  # where in the history its next base is expected, or 0
    uint32_t run
    uint32_t misses
    uint32_t slots[1 << SLOT_BITS]  # a place in the history, and 5 bits of its word's hash
    Counter plain[256][4]
    Counter copied[16][4][4][4]
    Counter prefixes[1 << PREFIX_BITS][4]

cdef struct PlaceModel:
    const uint8_t* store
    int64_t size
    bint ascending
    int64_t last_position
    Counter placed[4][2]
    Counter strands[4][3]
    Counter cells[1 << PLACE_DEPTH]
    Number steps
    Number offsets[4]
    Counter has_rare[4]
    Counter is_rare[65][2]
    Counter rare[256][256]
    Counter differs[96][12]
    Counter instead[2][4][16][4]

cdef const uint8_t* LETTERS = b"ACTG"


cdef inline bint is_rare(uint8_t letter) noexcept nogil:
    return LETTERS[base_code(letter)] != letter


cdef inline uint32_t remember(LetterModel* model, int code) noexcept nogil:
    """Add a base to the history. Returns the place after an earlier copy of the last word, or 0."""
    model.history[model.size] = code
    model.size += 1
    model.word = model.word << 2 | code
    cdef uint32_t hashed = (model.word & ((1U << 2 * WORD) - 1)) * 0x9E3779B1U
    # One word in four is enough to find a copy soon, and saves most of the cache misses.
    if hashed >> 30 or model.size - model.start < WORD:
        return 0
    cdef uint32_t* slot = &model.slots[hashed >> 9]
    cdef uint32_t check = hashed >> 4 & 31, earlier = slot[0]
    slot[0] = model.size << 5 | check
    return earlier >> 5 if earlier & 31 == check else 0


cdef inline int code_letter(Bits* bits, LetterModel* model, int code, bint is_tag) noexcept nogil:
    cdef uint32_t done = model.size - model.start, agreed = 0
    cdef int expected = model.history[model.copy]
    cdef Counter* tree = model.plain[model.word & 255]
    if is_tag and done < TAG_PREFIX:
        tree = model.prefixes[<uint32_t>((model.word | 1U << 2 * done) * 0x9E3779B1U) >> (32 - PREFIX_BITS)]
    elif model.copy:
        tree = model.copied[min(model.run >> 1, 15)][min(count_bits(model.misses), 3)][expected]
    code = code_tree(bits, tree, 2, code)
    if model.copy:
        model.misses = (model.misses << 1 | (code != expected)) & 0xFFFF
        model.run = model.run + 1 if code == expected else 0
        model.copy = 0 if count_bits(model.misses) > 6 else model.copy + 1
    cdef uint32_t earlier = remember(model, code)
    if earlier and earlier != model.copy and (not model.copy or model.run < WORD):
        while agreed < min(earlier, 32U) and (
            model.history[earlier - 1 - agreed] == model.history[model.size - 1 - agreed]
        ):
            agreed += 1
        if agreed >= WORD:
            model.copy, model.run, model.misses = earlier, agreed, 0
    return code


cdef void end_sequence(LetterModel* model) noexcept nogil:
    cdef uint32_t first = model.start, at = model.size
    model.start = at
    while at > first:
        at -= 1
        remember(model, model.history[at] ^ 2)
    model.start, model.word, model.copy = model.size, 0, 0


cdef void code_island(Bits* bits, LetterModel* model, uint8_t* packed, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef int j, byte
    for i in range(count):
        byte = 0
        for j in range(4):
            byte |= code_letter(bits, model, packed[i] >> 2 * j & 3, False) << 2 * j
        if bits.reading:
            packed[i] = byte
    end_sequence(model)


cdef inline int64_t code_place(Bits* bits, PlaceModel* model, int slot, int64_t place, int64_t anchor) noexcept nogil:
    """`anchor` is the place of the fragment's first placed read, or -1. Returns -2 for nonsense."""
    if not code_bit(bits, &model.placed[slot][anchor >= 0], place >= 0):
        return -1
    cdef int reverse = code_bit(bits, &model.strands[slot][anchor & 1 if anchor >= 0 else 2], place & 1)
    cdef int64_t position = place >> 1, sign = -1 if anchor & 1 else 1, cell
    cdef int depth = bit_length(model.size - 1), rest = max(0, depth - PLACE_DEPTH)
    if anchor >= 0:
        position = (anchor >> 1) + sign * code_signed(
            bits, &model.offsets[2 * (slot & 1) + ((anchor & 1) ^ reverse)], sign * (position - (anchor >> 1))
        )
    elif model.ascending:
        position = model.last_position + code_signed(bits, &model.steps, position - model.last_position)
        model.last_position = position
    else:
        cell = code_tree(bits, model.cells, depth - rest, <uint32_t>(position >> rest))
        position = cell << rest | code_raw(bits, rest, position)
    return 2 * position + reverse if 0 <= position < model.size else -2


cdef void code_read(
    Bits* bits, PlaceModel* model, LetterModel* letters, uint8_t* data, Record row, int slot, int64_t place
) noexcept nogil:
    cdef uint8_t* text = data + row.bases
    cdef int64_t i, position = (place >> 1) + (<int64_t>row.length - 1 if place & 1 else 0)
    cdef int has_rare = 0, was_rare = 0, quality = 64, code = 0, expected, state, flip = 2 * (place & 1)
    cdef uint32_t misses = 0, recent = 0, rare = 0
    cdef bint any_miss = False
    if not bits.reading:
        for i in range(row.length):
            has_rare |= is_rare(text[i])
    has_rare = code_bit(bits, &model.has_rare[slot], has_rare)
    for i in range(row.length):
        if row.qualities:
            quality = max(0, min(63, data[row.qualities + i] - 33))
        if has_rare:
            was_rare = code_bit(bits, &model.is_rare[quality][was_rare], is_rare(text[i]))
        if was_rare:
            rare = code_tree(bits, model.rare[rare], 8, text[i])
        elif place < 0:
            code = code_letter(bits, letters, base_code(text[i]), row.length <= TAG_LENGTH)
        else:
            code = expected = (model.store[position >> 2] >> 2 * (position & 3) & 3) ^ flip
            state = 2 * min(count_bits(misses), 5) + (misses & 1) if misses else any_miss
            if code_bit(
                bits, &model.differs[quality if row.qualities else 64 + min(i >> 2, 31)][state],
                base_code(text[i]) != expected,
            ):
                code = code_tree(bits, model.instead[state >= 6][expected][recent], 2, base_code(text[i]))
                any_miss = True
            misses = (misses << 1 | (code != expected)) & 0xFFF
            recent = (recent << 2 | code) & 15
        position += 1 - flip
        if bits.reading:
            text[i] = rare if was_rare else LETTERS[code]
    if place < 0:
        end_sequence(letters)


cdef void code_fragment(
    Bits* bits, PlaceModel* model, LetterModel* letters, uint8_t* data, const Record* rows, int64_t* places, int width
) noexcept nogil:
    cdef int64_t anchor = -1, place
    cdef int slot
    for slot in range(width):
        place = -1 if bits.reading else places[slot]
        if -1 <= place < 2 * model.size:
            place = code_place(bits, model, slot, place, anchor)
        if place < -1 or (place >= 0 and (place >> 1) + rows[slot].length > model.size):
            bits.damaged = True
            return
        places[slot] = place
        if anchor < 0:
            anchor = place
        code_read(bits, model, letters, data, rows[slot], slot, place)
