"""From the placements of each fragment's reads to its hits and its fate."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport free, qsort
from libc.string cimport memcmp, memset

from rnaquant._ext.bits cimport reserve
from rnaquant._ext.hits cimport (
    DECOY, INWARD, MAPPED, MATCHING, MATE1_ALONE, MATES_DISAGREE, NO_MATCH, OUTWARD, POOR_SCORE, TOO_REPETITIVE,
    Fragment, Hit,
)
from rnaquant._ext.placed_read cimport (
    FILTERED, IS_PAIRED, IS_PRIMARY, IS_REVERSE, IS_SECOND, OFF_TARGET, ON_TARGET, SCORING_SHIFT, UNALIGNED, Placement,
)

cdef enum:
    NOWHERE = 1 << 20  # more than any loss
    LONGEST_SPAN = 2000


cdef inline int order_of(uint64_t one, uint64_t two) noexcept nogil:
    return (one > two) - (one < two)


cdef inline uint64_t placement_rank(const Placement* placement) noexcept nogil:
    return (
        <uint64_t>placement.file << 40 | <uint64_t>placement.state << 36 | <uint64_t>placement.target << 1
        | placement.flags & IS_SECOND
    )


cdef int compare_placements(const void* one, const void* two) noexcept nogil:
    return order_of(placement_rank(<const Placement*>one), placement_rank(<const Placement*>two))


cdef int compare_hits(const void* first, const void* second) noexcept nogil:
    cdef const Hit* one = <const Hit*>first
    cdef const Hit* two = <const Hit*>second
    return (
        order_of(<uint64_t>one.target << 8 | one.orientation, <uint64_t>two.target << 8 | two.orientation)
        or order_of(<uint64_t>one.start << 16 | one.length, <uint64_t>two.start << 16 | two.length)
        or order_of(one.loss[0] + one.loss[1], two.loss[0] + two.loss[1])
        or memcmp(one, two, sizeof(Hit))
    )


cdef inline Hit pair_hit(const Placement* one, const Placement* two) noexcept nogil:
    """Opposed mates that overlap face inward, even where they run past each other."""
    cdef const Placement* forward = two if one.flags & IS_REVERSE else one
    cdef const Placement* reverse = one if one.flags & IS_REVERSE else two
    cdef int64_t start = min(one.start, two.start)
    cdef int64_t end = max(<int64_t>one.start + one.span, <int64_t>two.start + two.span)
    cdef Hit hit
    hit.orientation = OUTWARD if (one.flags ^ two.flags) & IS_REVERSE else MATCHING
    if hit.orientation == OUTWARD and <int64_t>reverse.start + reverse.span > forward.start:
        hit.orientation, start, end = INWARD, forward.start, <int64_t>reverse.start + reverse.span
    hit.orientation += one.flags & IS_REVERSE != 0
    hit.target, hit.start, hit.length, hit.penalty = one.target, start, min(end - start, 65535), 0
    hit.loss[0], hit.loss[1] = one.loss, two.loss
    hit.diagonal[0], hit.diagonal[1] = one.start - start, two.start - start
    return hit


cdef inline uint64_t pair_rank(const Hit* hit) noexcept nogil:
    """Of one read's partners, the best fits best, then faces it, then lies nearest."""
    return <uint64_t>hit.loss[1] << 32 | <uint64_t>hit.orientation << 16 | hit.length


cdef class _Joiner:
    cdef Placement* group
    cdef Hit* hits
    cdef Py_ssize_t group_capacity, hit_count, hit_capacity, renamed
    cdef int slack, max_mappings, max_length
    cdef bint lone_mates

    def __cinit__(self, options):
        self.slack, self.max_mappings = options.score_slack, options.max_mappings
        self.max_length, self.lone_mates = options.max_fragment_length, options.lone_mates

    def __dealloc__(self):
        free(self.group)
        free(self.hits)

    cdef int add(self, Hit hit) except -1 nogil:
        reserve(&self.hits, &self.hit_capacity, self.hit_count + 1, sizeof(Hit))
        self.hits[self.hit_count] = hit
        self.hit_count += 1
        return 0

    cdef int add_alone(self, const Placement* read) except -1 nogil:
        cdef Hit hit
        memset(&hit, 0, sizeof(Hit))
        hit.target, hit.start, hit.length = read.target, read.start, min(read.span, LONGEST_SPAN)
        hit.orientation = MATE1_ALONE + 2 * (read.flags & IS_SECOND) + (read.flags & IS_REVERSE != 0)
        hit.loss[read.flags & IS_SECOND] = read.loss
        return self.add(hit)

    cdef int add_pairs(self, const Placement* reads, Py_ssize_t count) except -1 nogil:
        """Each first mate with its best partner on its target."""
        cdef Py_ssize_t first = 0, second, end, i, j
        cdef Hit hit, best
        while first < count:
            second = first
            end = first
            while end < count and reads[end].target == reads[first].target:
                second += not reads[end].flags & IS_SECOND
                end += 1
            for i in range(first, second):
                best.length = 0
                for j in range(second, end):
                    hit = pair_hit(reads + i, reads + j)
                    if 0 < hit.length <= self.max_length and (
                        best.length == 0
                        or (order_of(pair_rank(&hit), pair_rank(&best)) or compare_hits(&hit, &best)) < 0
                    ):
                        best = hit
                if best.length:
                    self.add(best)
            first = end
        return 0

    cdef int keep_best(self, Py_ssize_t first, int elsewhere) noexcept nogil:
        """The fate of the fragment whose hits begin at `first`, given its least loss off all targets."""
        cdef Hit* hits = self.hits + first
        cdef Py_ssize_t count = self.hit_count - first, kept = 0, i
        cdef int best = NOWHERE, penalty
        for i in range(count):
            best = min(best, hits[i].loss[0] + hits[i].loss[1])
        qsort(hits, count, sizeof(Hit), compare_hits)
        for i in range(count):
            penalty = hits[i].loss[0] + hits[i].loss[1] - best
            # Transcripts of one sequence give one hit several times.
            if penalty <= self.slack and not (
                kept and hits[i].target == hits[kept - 1].target and hits[i].orientation == hits[kept - 1].orientation
                and hits[i].start == hits[kept - 1].start and hits[i].length == hits[kept - 1].length
            ):
                hits[kept] = hits[i]
                hits[kept].penalty = penalty
                kept += 1
        cdef int fate = DECOY if elsewhere < best else TOO_REPETITIVE if kept > self.max_mappings else MAPPED
        self.hit_count = first + (kept if fate == MAPPED else 0)
        return fate

    cdef int join(self, Placement* reads, Py_ssize_t count) except -1 nogil:
        """The fate of one fragment, whose placements on targets come first."""
        cdef Py_ssize_t first = self.hit_count, on_target = 0, i
        cdef int scorings = 0, aligned = 0, usable = 0, mate
        cdef int[2] elsewhere = [NOWHERE, NOWHERE]
        cdef Py_ssize_t[2] primaries = [0, 0]
        for i in range(count):
            mate = reads[i].flags & IS_SECOND
            primaries[mate] += reads[i].flags & IS_PRIMARY != 0
            aligned |= (reads[i].state != UNALIGNED) << mate
            if reads[i].state < FILTERED:
                usable |= 1 << mate
                scorings |= 1 << (reads[i].flags >> SCORING_SHIFT)
        self.renamed += primaries[0] > 1 or primaries[1] > 1
        for i in range(count):
            if scorings & (scorings - 1):  # losses of different kinds cannot be compared
                reads[i].loss = 0
            on_target += reads[i].state == ON_TARGET
            if reads[i].state == OFF_TARGET:
                mate = reads[i].flags & IS_SECOND
                elsewhere[mate] = min(elsewhere[mate], reads[i].loss)
        if usable != aligned or not aligned:
            return POOR_SCORE if aligned else NO_MATCH
        if aligned == 3:
            self.add_pairs(reads, on_target)
        elif self.lone_mates or not reads[0].flags & IS_PAIRED:
            for i in range(on_target):
                self.add_alone(reads + i)
        if self.hit_count == first:
            return DECOY if min(elsewhere[0], elsewhere[1]) < NOWHERE else MATES_DISAGREE
        return self.keep_best(first, elsewhere[0] + elsewhere[1] if aligned == 3 else elsewhere[aligned >> 1])


def join(const uint8_t[::1] placement_bytes not None, const int64_t[::1] order not None, options):
    """Fragments, offsets and hits as bytes; and how many fragments have several primary records of one read.

    `order` sorts the placements by key.
    """
    cdef Py_ssize_t count = placement_bytes.shape[0] // sizeof(Placement), at = 0, size, first, end, found = 0
    if order.shape[0] != count or (count and not 0 <= np.min(order) <= np.max(order) < count):
        raise ValueError("the order does not fit the placements")
    cdef _Joiner joiner = _Joiner(options)
    fragments, offsets = np.zeros((count + 1) * sizeof(Fragment), np.uint8), np.zeros(count + 1, np.int64)
    cdef uint8_t[::1] fragment_bytes = fragments
    cdef int64_t[::1] offset_view = offsets
    cdef Fragment* fragment = <Fragment*>&fragment_bytes[0]
    cdef const Placement* placements = <const Placement*>&placement_bytes[0] if count else NULL
    with nogil:
        while at < count:
            size = 0
            while at + size < count and placements[order[at + size]].key == placements[order[at]].key:
                reserve(&joiner.group, &joiner.group_capacity, size + 1, sizeof(Placement))
                joiner.group[size] = placements[order[at + size]]
                size += 1
            qsort(joiner.group, size, sizeof(Placement), compare_placements)
            first = 0
            for end in range(1, size + 1):
                if end == size or joiner.group[end].file != joiner.group[first].file:
                    fragment[found].hash = joiner.group[first].key
                    fragment[found].fate = joiner.join(joiner.group + first, end - first)
                    found += 1
                    offset_view[found], first = joiner.hit_count, end
            at += size
    hits = (<char*>joiner.hits)[:joiner.hit_count * sizeof(Hit)] if joiner.hit_count else b""
    return fragments[:found * sizeof(Fragment)], offsets[:found + 1], hits, joiner.renamed
