# One record of BAM or SAM as a Record. Each reader returns 0, or -1 where the record is malformed.

cdef enum:
    FLAG_PAIRED = 1
    FLAG_UNMAPPED = 4
    FLAG_REVERSE = 16
    FLAG_FIRST = 64
    FLAG_LAST = 128
    FLAG_SECONDARY = 256
    FLAG_SUPPLEMENTARY = 2048
    MOST_BLOCKS = 64
    ABSENT = -2147483647

cdef struct Record:
    uint64_t key
    int flag
    int64_t reference
    int64_t starts[MOST_BLOCKS]  # the stretches of the reference between introns
    int64_t ends[MOST_BLOCKS]
    int64_t blocks, aligned, clipped, gaps, inserted, deleted, unequal
    int64_t edits, listed, pair_mismatches, score  # the tags NM, MD, nM and AS, or ABSENT
    bint decoy


cdef inline uint32_t word32(const uint8_t* at) noexcept nogil:
    return at[0] | <uint32_t>at[1] << 8 | <uint32_t>at[2] << 16 | <uint32_t>at[3] << 24


cdef inline const uint8_t* find(const uint8_t* at, const uint8_t* end, int letter) noexcept nogil:
    cdef const uint8_t* found = <const uint8_t*>memchr(at, letter, end - at)
    return end if found == NULL else found


cdef inline uint64_t hash_name(const uint8_t* name, Py_ssize_t size) noexcept nogil:
    cdef uint64_t state = finish_hash(size), word = 0
    cdef Py_ssize_t i
    for i in range(size):
        word = word << 8 | name[i]
        if i & 7 == 7:
            state, word = mix(mix(state, word), 0), 0
    return finish_hash(mix(state, word))


cdef inline void begin_record(
    Record* record, const uint8_t* name, Py_ssize_t size, int flag, int64_t position
) noexcept nogil:
    if flag & FLAG_PAIRED and size > 2 and name[size - 2] == c"/" and c"1" <= name[size - 1] <= c"2":
        size -= 2
    record.key, record.flag, record.decoy = hash_name(name, size), flag, False
    record.starts[0] = record.ends[0] = position
    record.blocks = 1
    record.aligned = record.clipped = record.gaps = record.inserted = record.deleted = record.unequal = 0
    record.edits = record.listed = record.pair_mismatches = record.score = ABSENT


cdef inline int add_operation(Record* record, int code, int64_t length) noexcept nogil:
    """Codes are places in MIDNSHP=X."""
    cdef int64_t last = min(record.blocks, MOST_BLOCKS) - 1
    if code == 0 or code == 7 or code == 8:
        record.ends[last] += length
        record.aligned += length
        record.unequal += length if code == 8 else 0
    elif code == 1 or code == 2:
        record.gaps += length > 0
        record.inserted += length if code == 1 else 0
        record.deleted += length if code == 2 else 0
        record.ends[last] += length if code == 2 else 0
    elif code == 3 and length:
        length += record.ends[last]
        record.blocks += 1
        last = min(record.blocks, MOST_BLOCKS) - 1
        record.starts[last] = record.ends[last] = length
    elif code == 4 or code == 5:
        record.gaps += length > 0  # a clipped end costs what an overhang does in the mapper
        record.clipped += length
    return -1 if code > 8 else 0


cdef inline void add_number_tag(Record* record, const uint8_t* tag, int64_t value) noexcept nogil:
    if tag[0] == c"N" and tag[1] == c"M":
        record.edits = value
    elif tag[0] == c"n" and tag[1] == c"M":
        record.pair_mismatches = value
    elif tag[0] == c"A" and tag[1] == c"S":
        record.score = value


cdef inline void add_text_tag(Record* record, const uint8_t* tag, const uint8_t* at, const uint8_t* end) noexcept nogil:
    if tag[0] == c"X" and tag[1] == c"T":
        record.decoy = end - at == 1 and at[0] == c"D"
    elif tag[0] == c"M" and tag[1] == c"D":  # its letters are the mismatched and the deleted bases
        record.listed = 0
        while at < end:
            record.listed += c"a" <= at[0] | 32 <= c"z"
            at += 1


cdef inline int64_t value_size(uint8_t kind) noexcept nogil:
    return 1 if kind in b"AcC" else 2 if kind in b"sS" else 4 if kind in b"iIf" else 8 if kind == c"d" else -1


cdef int read_bam_tags(Record* record, const uint8_t* at, const uint8_t* end) noexcept nogil:
    cdef const uint8_t* tag
    cdef int64_t size, value
    while end - at >= 4:
        tag, at = at, at + 3
        if tag[2] in b"ZH":
            size = find(at, end, 0) - at + 1
        elif tag[2] == c"B":
            size = 5 + value_size(at[0]) * word32(at + 1) if end - at >= 5 and value_size(at[0]) > 0 else -1
        else:
            size = value_size(tag[2])
        if not 0 < size <= end - at:
            return -1
        if tag[2] in b"AZ":
            add_text_tag(record, tag, at, at + size - (tag[2] == c"Z"))
        elif tag[2] in b"cCsSiI":
            value = at[0] if size == 1 else at[0] | at[1] << 8 if size == 2 else <int64_t>word32(at)
            if tag[2] in b"csi" and at[size - 1] >> 7:
                value -= <int64_t>1 << 8 * size
            add_number_tag(record, tag, value)
        at += size
    return 0 if at == end else -1


cdef int read_bam_record(Record* record, const uint8_t* at, int64_t size) noexcept nogil:
    """`at` is past the record's size, which is at least 32."""
    cdef int64_t name_size = at[8], operations = word32(at + 12) & 65535, bases = word32(at + 16), i
    cdef int64_t cigar = 32 + name_size, tags = cigar + 4 * operations + (bases + 1) // 2 + bases
    if name_size == 0 or tags > size:
        return -1
    begin_record(record, at + 32, name_size - 1, word32(at + 12) >> 16, <int32_t>word32(at + 4))
    record.reference = <int32_t>word32(at)
    for i in range(operations):
        if add_operation(record, at[cigar + 4 * i] & 15, word32(at + cigar + 4 * i) >> 4):
            return -1
    return read_bam_tags(record, at + tags, at + size)


cdef inline int64_t read_number(const uint8_t* at, const uint8_t* end) noexcept nogil:
    """ABSENT for anything but a whole number."""
    cdef bint negative = at < end and at[0] == c"-"
    cdef int64_t value = 0
    at += at < end and at[0] in b"+-"
    if not 0 < end - at <= 10:
        return ABSENT
    while at < end:
        if not c"0" <= at[0] <= c"9":
            return ABSENT
        value = 10 * value + at[0] - c"0"
        at += 1
    return -value if negative else value


cdef int read_sam_cigar(Record* record, const uint8_t* at, const uint8_t* end) noexcept nogil:
    cdef const uint8_t* letters = <const uint8_t*>b"MIDNSHP=X"
    cdef const uint8_t* first = at
    cdef int64_t length
    if end - at == 1 and at[0] == c"*":
        return 0
    while at < end:
        if not c"0" <= at[0] <= c"9":
            length = read_number(first, at)
            if length < 0 or add_operation(record, find(letters, letters + 9, at[0]) - letters, length):
                return -1
            first = at + 1
        at += 1
    return 0 if first == end else -1


cdef int read_sam_record(Record* record, const uint8_t* at, const uint8_t* end, uint64_t* reference) noexcept nogil:
    """`reference` becomes the hash of the reference's name, or 0 for none."""
    cdef const uint8_t* starts[11]
    cdef const uint8_t* ends[11]
    cdef const uint8_t* tab = at
    cdef int i
    for i in range(11):
        if i and tab == end:
            return -1
        tab = find(at, end, c"\t")
        starts[i], ends[i], at = at, tab, tab + (tab < end)
    cdef int64_t flag = read_number(starts[1], ends[1]), position = read_number(starts[3], ends[3])
    if not 0 <= flag < 65536 or position < 0:
        return -1
    if ends[10] - starts[10] != ends[9] - starts[9] and (ends[10] - starts[10] != 1 or starts[10][0] != c"*"):
        return -1
    begin_record(record, starts[0], ends[0] - starts[0], flag, position - 1)
    reference[0] = 0 if starts[2][0] == c"*" else hash_name(starts[2], ends[2] - starts[2])
    while at < end:
        tab = find(at, end, c"\t")
        if tab - at >= 5 and at[3] == c"i":
            add_number_tag(record, at, read_number(at + 5, tab))
        elif tab - at >= 5:
            add_text_tag(record, at, at + 5, tab)
        at = tab + (tab < end)
    return read_sam_cigar(record, starts[5], ends[5])
