"""Scan the lines of a GTF or GFF3 file. io/annotation_rows.py gives the layout of the result."""

import numpy as np

from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memchr, memcmp, strlen

from rnaquant._ext.bits cimport reserve

cdef enum:
    EXON, PART, TRANSCRIPT, OTHER, IRREGULAR, SEQUENCES

cdef enum:
    ID, PARENT, TRANSCRIPT_ID, GENE_ID, SYMBOL, NAME, SLOTS

cdef enum:
    ATTRIBUTES = 10
    MOST_DIGITS = 12

cdef const char* KEYS[ATTRIBUTES]
cdef int KEY_SLOTS[ATTRIBUTES]
cdef Py_ssize_t KEY_SIZES[ATTRIBUTES]
# Of two keys for one slot, the earlier wins.
KEYS[:] = [
    b"ID", b"Parent", b"transcript_id", b"gene_id", b"geneID",
    b"gene_name", b"gene_symbol", b"gene", b"ref_gene_name", b"Name",
]
KEY_SLOTS[:] = [ID, PARENT, TRANSCRIPT_ID, GENE_ID, GENE_ID, SYMBOL, SYMBOL, SYMBOL, SYMBOL, NAME]
KEY_SIZES[:] = [strlen(KEYS[number]) for number in range(ATTRIBUTES)]

cdef struct Slice:
    const char* start
    const char* end

cdef struct Feature:
    int64_t start, end
    Slice chromosome
    bint reverse, escaped
    Slice values[SLOTS]

cdef struct Labels:
    char* text
    Py_ssize_t size, capacity, last, count


cdef inline bint is_blank(char letter) noexcept nogil:
    return letter == c" " or letter == c"\t"


cdef inline const char* find(const char* at, const char* end, char letter) noexcept nogil:
    cdef const char* found = <const char*>memchr(at, letter, end - at)
    return end if found == NULL else found


cdef inline Slice trimmed(const char* start, const char* end) noexcept nogil:
    while start < end and is_blank(start[0]):
        start += 1
    while start < end and is_blank((end - 1)[0]):
        end -= 1
    return Slice(start, end)


cdef inline bint ends_with(Slice text, const char* suffix) noexcept nogil:
    """Whatever the case of `text`."""
    cdef Py_ssize_t size = strlen(suffix), i
    if text.end - text.start < size:
        return False
    for i in range(size):
        if text.end[i - size] | 32 != suffix[i] | 32:
            return False
    return True


cdef int kind_of(Slice text) noexcept nogil:
    if ends_with(text, b"exon"):
        return EXON
    if ends_with(text, b"cds") or ends_with(text, b"utr") or ends_with(text, b"_codon"):
        return PART
    return TRANSCRIPT if ends_with(text, b"rna") or ends_with(text, b"transcript") else OTHER


cdef int64_t number_of(Slice text) noexcept nogil:
    cdef int64_t value = 0
    if not 0 < text.end - text.start <= MOST_DIGITS:
        return -1
    while text.start < text.end:
        if not c"0" <= text.start[0] <= c"9":
            return -1
        value = 10 * value + text.start[0] - c"0"
        text.start += 1
    return value


cdef bint read_attributes(const char* at, const char* end, Feature* feature) noexcept nogil:
    """Take `key "value";` and `key=value;` alike. False if a quote is out of place."""
    cdef int ranks[SLOTS]
    cdef int i
    cdef Slice key, value
    cdef bint assigned
    for i in range(SLOTS):
        ranks[i], feature.values[i] = ATTRIBUTES, Slice(at, at)
    feature.escaped = False
    while True:
        while at < end and (is_blank(at[0]) or at[0] == c";"):
            at += 1
        if at == end or at[0] == c"#":
            return True
        if at[0] == c'"':
            return False
        key.start = at
        while at < end and not (is_blank(at[0]) or at[0] == c";" or at[0] == c"=" or at[0] == c'"'):
            at += 1
        key.end = at
        assigned = at < end and at[0] == c"="
        at += assigned
        while at < end and is_blank(at[0]):
            at += 1
        value.end = find(at + 1, end, c'"') if at < end and at[0] == c'"' else NULL
        if value.end == end and not assigned:
            return False
        if value.end != NULL and value.end != end:
            value, at = trimmed(at + 1, value.end), find(value.end, end, c";") if assigned else value.end + 1
            if at < end and not (is_blank(at[0]) or at[0] == c";"):  # a quote within the text
                at = find(at, end, c";")
        else:
            value.end = find(at, end, c";")
            value, at = trimmed(at, value.end), value.end
        for i in range(ATTRIBUTES):
            if KEY_SIZES[i] == key.end - key.start and memcmp(KEYS[i], key.start, KEY_SIZES[i]) == 0:
                if i < ranks[KEY_SLOTS[i]] and value.start < value.end:
                    ranks[KEY_SLOTS[i]], feature.values[KEY_SLOTS[i]] = i, value
                    feature.escaped |= assigned


cdef int read_feature(const char* at, const char* end, Feature* feature) noexcept nogil:
    cdef Slice columns[8]
    cdef const char* tab = at
    cdef int i
    for i in range(8):
        if i and tab == end:
            return IRREGULAR
        tab = find(at, end, c"\t")
        columns[i] = trimmed(at, tab)
        at = tab + (tab < end)
    feature.chromosome, feature.start, feature.end = columns[0], number_of(columns[3]), number_of(columns[4])
    if columns[0].start == columns[0].end or columns[0].start[0] == c'"' or feature.start < 0 or feature.end < 0:
        return IRREGULAR
    if columns[6].end - columns[6].start != 1 or columns[6].start[0] not in b"+-.?":
        return IRREGULAR
    feature.reverse = columns[6].start[0] == c"-"
    return kind_of(columns[2]) if read_attributes(at, end, feature) else IRREGULAR


cdef inline void append(Labels* labels, Slice text) noexcept nogil:
    while text.start < text.end:
        labels.text[labels.size] = c" " if text.start[0] == c"\t" else text.start[0]
        labels.size += 1
        text.start += 1
    labels.text[labels.size] = c"\t"
    labels.size += 1


cdef Py_ssize_t label_of(Labels* labels, const Feature* feature, int kind, Py_ssize_t line_size) except -1 nogil:
    """The number of the feature's label, which is new unless the last feature had the same."""
    cdef Py_ssize_t first = labels.size, slot
    cdef Slice value
    cdef bint has_parent = feature.values[PARENT].start < feature.values[PARENT].end
    reserve(&labels.text, &labels.capacity, first + line_size + 2 * SLOTS, 1)
    append(labels, feature.chromosome)
    for slot in range(SLOTS):
        value = feature.values[slot]
        if kind <= PART and (slot == NAME or slot == ID) and has_parent:  # each exon has its own
            value.end = value.start
        append(labels, value)
    labels.text[labels.size] = c"-" if feature.reverse else c"+"
    labels.text[labels.size + 1] = c"%" if feature.escaped else c" "
    labels.text[labels.size + 2] = c"\n"
    labels.size += 3
    if labels.size - first == first - labels.last:
        if memcmp(labels.text + labels.last, labels.text + first, first - labels.last) == 0:
            labels.size = first
            return labels.count - 1
    labels.last = first
    labels.count += 1
    return labels.count - 1


def scan(bytes text not None):
    """A row for each line that is no comment, up to the first FASTA header; and the labels, one a line."""
    rows = np.zeros((text.count(b"\n") + 1, 5), np.int64)
    cdef int64_t[:, ::1] view = rows
    cdef const char* at = text
    cdef const char* end = at + len(text)
    cdef const char* line_end
    cdef Py_ssize_t line = 0, count = 0
    cdef Labels labels = Labels(NULL, 0, 0, 0, 0)
    cdef Feature feature
    cdef Slice content
    cdef int kind = OTHER
    try:
        with nogil:
            while at < end and kind != SEQUENCES:
                line_end = find(at, end, c"\n")
                content = trimmed(at, line_end)
                if content.start < content.end and content.start[0] != c"#":
                    kind = SEQUENCES if content.start[0] == c">" else read_feature(content.start, content.end, &feature)
                    view[count, 0], view[count, 1] = line, kind
                    if kind < IRREGULAR:
                        view[count, 2], view[count, 3] = feature.start - 1, feature.end
                        view[count, 4] = label_of(&labels, &feature, kind, line_end - at)
                    count += 1
                at = line_end + (line_end < end)
                line += 1
        return rows[:count], labels.text[:labels.size] if labels.size else b""
    finally:
        free(labels.text)
