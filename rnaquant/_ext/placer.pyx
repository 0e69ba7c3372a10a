"""From alignment records to placements on targets. mapping/alignments/placements.py gives the layouts."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memchr

from rnaquant._ext.bits cimport finish_hash, mix, reserve
from rnaquant._ext.placed_read cimport (
    FILTERED, IS_PAIRED, IS_PRIMARY, IS_REVERSE, IS_SECOND, OFF_TARGET, ON_TARGET, SCORING_SHIFT, UNALIGNED, Placement,
)

include "placer_records.pxi"

cdef enum:
    FINE, MALFORMED, UNKNOWN_REFERENCE, OUTSIDE

cdef enum:
    BY_CIGAR, BY_EDITS, BY_PAIR, BY_SCORE

cdef enum:
    START, END, BEFORE, TOTAL, TARGET, REVERSE  # the columns of `exons`

cdef enum:
    BIN_SHIFT = 10
    OVERHANG = 8  # an aligner cannot splice so short an end, and runs on into the intron
    LARGEST_RECORD = 1 << 26
    ZERO_SCORE = 30000  # the loss that stands for AS 0


def name_hashes(list names not None):
    cdef bytes name
    return np.array([hash_name(name, len(name)) for name in names], np.uint64)


cdef class Placer:
    """Serves one file, in one thread at a time."""

    cdef const int64_t[:, ::1] references, exons
    cdef const int64_t[::1] target_lengths, bin_offsets, bin_exons, name_numbers
    cdef const uint64_t[::1] hashes
    cdef bint strict, spliced
    cdef int match, mismatch, gap_open, gap_extend, file
    cdef Placement* placements
    cdef Py_ssize_t count, capacity
    cdef readonly Py_ssize_t records

    def __cinit__(self, layout, options, bint strict, int file):
        self.references, self.target_lengths, self.spliced = layout.references, layout.target_lengths, layout.spliced
        self.exons, self.bin_offsets, self.bin_exons = layout.exons, layout.bin_offsets, layout.bin_exons
        self.hashes, self.name_numbers = layout.hashes, layout.name_numbers
        self.match, self.mismatch = options.match, options.mismatch
        self.gap_open, self.gap_extend = options.gap_open, options.gap_extend
        self.strict, self.file = strict, file

    def __dealloc__(self):
        free(self.placements)

    cdef int64_t loss_of(self, const Record* record, int* scoring) noexcept nogil:
        """On the mapper's scale if the record counts its edits, as aligners' own scales differ."""
        cdef int64_t mismatches = record.unequal, cost = self.match + self.mismatch, loss
        loss = record.gaps * self.gap_open + (record.inserted + record.deleted) * self.gap_extend
        loss += (record.inserted + record.clipped) * self.match
        scoring[0] = BY_EDITS
        if record.edits != ABSENT:
            mismatches = record.edits - record.inserted - record.deleted
        elif record.listed != ABSENT:
            mismatches = record.listed - record.deleted
        elif record.pair_mismatches != ABSENT:
            scoring[0] = BY_PAIR
            return loss + record.pair_mismatches * cost // (2 if record.flag & FLAG_PAIRED else 1)
        elif record.score != ABSENT:
            scoring[0] = BY_SCORE
            return ZERO_SCORE - record.score
        else:
            scoring[0] = BY_CIGAR
        return loss + max(0, mismatches) * cost

    cdef int add(self, Placement placement, int state, int64_t loss) except -1 nogil:
        reserve(&self.placements, &self.capacity, self.count + 1, sizeof(Placement))
        placement.state, placement.loss = state, max(0, min(loss, 65535))
        self.placements[self.count] = placement
        self.count += 1
        return 0

    cdef int add_on_target(
        self, Placement placement, int64_t target, int64_t start, int64_t end, int64_t loss
    ) except -1 nogil:
        start, end = max(start, 0), min(end, self.target_lengths[target])
        if start >= end:
            return 0
        placement.target, placement.start, placement.span = target, start, min(end - start, 65535)
        return self.add(placement, ON_TARGET, loss)

    cdef int project(self, const Record* record, Placement placement, int64_t loss) except -1 nogil:
        """Add a placement for each transcript whose introns are the record's, and whose exons hold it."""
        cdef int64_t last = record.blocks - 1, allowed = 0 if self.strict else OVERHANG
        cdef int64_t anchor = min(record.starts[0] + allowed, record.ends[0] - 1)
        cdef int64_t first_bin = self.references[record.reference, 0], i, block, start, end, left, right
        cdef const int64_t* first
        cdef const int64_t* exon
        cdef uint8_t flags = placement.flags
        if last >= MOST_BLOCKS or anchor < 0 or anchor >> BIN_SHIFT >= self.references[record.reference, 1]:
            return 0
        first_bin += anchor >> BIN_SHIFT
        for i in range(self.bin_offsets[first_bin], self.bin_offsets[first_bin + 1]):
            first = exon = &self.exons[self.bin_exons[i], 0]
            if not first[START] <= anchor < first[END]:
                continue
            block = 0
            while (
                block < last and record.ends[block] == exon[END]
                and exon[BEFORE] + exon[END] - exon[START] < exon[TOTAL]
                and record.starts[block + 1] == exon[self.exons.shape[1] + START]
            ):
                exon += self.exons.shape[1]
                block += 1
            left, right = max(0, first[START] - record.starts[0]), max(0, record.ends[last] - exon[END])
            if block < last or right > allowed:
                continue
            start, end = first[BEFORE] + record.starts[0] - first[START], exon[BEFORE] + record.ends[last] - exon[START]
            if first[REVERSE]:
                start, end = first[TOTAL] - end, first[TOTAL] - start
            placement.flags = flags ^ (IS_REVERSE if first[REVERSE] else 0)
            self.add_on_target(placement, first[TARGET], start, end, loss + (left + right) * self.mismatch)
        return 0

    cdef int place(self, const Record* record) except -1 nogil:
        cdef int flag = record.flag, scoring
        cdef Py_ssize_t before = self.count
        cdef Placement placement = Placement(record.key, 0, 0, 0, 0, self.file, 0, 0)
        cdef int64_t loss = self.loss_of(record, &scoring), target
        if not -1 <= record.reference < self.references.shape[0]:
            return UNKNOWN_REFERENCE
        if flag & FLAG_SUPPLEMENTARY:
            return FINE
        if flag & FLAG_PAIRED:
            placement.flags = IS_PAIRED | (IS_SECOND if flag & (FLAG_FIRST | FLAG_LAST) == FLAG_LAST else 0)
        placement.flags |= 0 if flag & FLAG_SECONDARY else IS_PRIMARY
        if flag & FLAG_UNMAPPED or record.reference < 0 or record.starts[0] < 0 or not record.aligned:
            return self.add(placement, UNALIGNED, 0)
        placement.flags |= (IS_REVERSE if flag & FLAG_REVERSE else 0) | scoring << SCORING_SHIFT
        if self.strict and (record.gaps or (record.blocks > 1 and not self.spliced)):
            return self.add(placement, FILTERED, 0)
        target = self.references[record.reference, 0]
        if target >= 0 and not record.decoy:
            if self.spliced:
                self.project(record, placement, loss)
            elif record.starts[0] >= self.target_lengths[target]:
                return OUTSIDE
            else:
                self.add_on_target(
                    placement, target, record.starts[0], record.ends[min(record.blocks, MOST_BLOCKS) - 1], loss
                )
        if self.count == before:
            self.add(placement, OFF_TARGET, loss)
        for before in range(before + 1, self.count):  # one record, however many transcripts
            self.placements[before].flags &= ~IS_PRIMARY
        return FINE

    cdef int64_t reference_named(self, uint64_t hashed) noexcept nogil:
        cdef Py_ssize_t first = 0, end = self.hashes.shape[0], middle
        while first < end:
            middle = (first + end) // 2
            if self.hashes[middle] == hashed:
                return self.name_numbers[middle]
            first, end = (middle + 1, end) if self.hashes[middle] < hashed else (first, middle)
        return -2 if hashed else -1

    cdef bytes taken(self):
        cdef Py_ssize_t size = self.count * sizeof(Placement)
        self.count = 0
        return (<char*>self.placements)[:size] if size else b""

    def from_bam(self, bytes content not None):
        """The placements of all whole records, how many bytes these take, and the fault that came next, or 0."""
        cdef const uint8_t* data = content
        cdef int64_t end = len(content), at = 0, size
        cdef Record record
        cdef int fault = FINE
        with nogil:
            while end - at >= 4:
                size = word32(data + at)
                if 32 <= size <= LARGEST_RECORD and size > end - at - 4:
                    break
                if not 32 <= size <= LARGEST_RECORD or read_bam_record(&record, data + at + 4, size):
                    fault = MALFORMED
                else:
                    fault = self.place(&record)
                if fault:
                    break
                at += 4 + size
                self.records += 1
        return self.taken(), at, fault

    def from_sam(self, bytes content not None):
        """Like `from_bam`, for lines of SAM."""
        cdef const uint8_t* data = content
        cdef const uint8_t* end = data + len(content)
        cdef const uint8_t* at = data
        cdef const uint8_t* line_end
        cdef uint64_t hashed = 0
        cdef Record record
        cdef int fault = FINE
        with nogil:
            while True:
                line_end = find(at, end, c"\n")
                if line_end == end:
                    fault = MALFORMED if end - at > LARGEST_RECORD else FINE
                    break
                if line_end > at:
                    if read_sam_record(&record, at, line_end, &hashed):
                        fault = MALFORMED
                    else:
                        record.reference = self.reference_named(hashed)
                        fault = self.place(&record)
                    if fault:
                        break
                    self.records += 1
                at = line_end + 1
        return self.taken(), at - data, fault
