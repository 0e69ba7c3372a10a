"""Count fragments by their evidence, from many threads at once. mapping/classes.py gives the layout."""

import numpy as np

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
    PyThread_type_lock,
)
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from rnaquant._ext.bits cimport finish_hash, mix, out_of_memory, prefetch, reserve
from rnaquant._ext.hits cimport MATE1_ALONE, Hit

cdef enum:
    SHARDS = 32
    ORIENTATIONS = 10
    LENGTHS = 2001
    LENGTH_STEP = 8
    ROOM_STEP = 32
    MOST_ROOM = 640
    MOST_ENTRIES = 65535
    AHEAD = 8

# A slot is the top 32 bits of a hash over 1 + a place in `records`, which holds count << 16 | size and
# then the entries.
cdef struct Shard:
    PyThread_type_lock lock
    uint64_t* slots
    uint64_t mask
    Py_ssize_t used
    uint64_t* records
    Py_ssize_t record_count, record_capacity


cdef inline uint64_t hash_entries(const uint64_t* entries, Py_ssize_t size) noexcept nogil:
    cdef uint64_t state = size
    cdef Py_ssize_t i
    for i in range(size):
        state = mix(state, entries[i])
    return finish_hash(state)


cdef int grow(Shard* shard) except -1 nogil:
    cdef uint64_t mask = 2 * shard.mask + 1 if shard.slots != NULL else 255, i, at
    cdef uint64_t* slots = <uint64_t*>calloc(mask + 1, sizeof(uint64_t))
    if slots == NULL:
        return out_of_memory()
    for i in range(shard.mask + 1 if shard.slots != NULL else 0):
        if shard.slots[i]:
            at = shard.slots[i] >> 32 & mask
            while slots[at]:
                at = at + 1 & mask
            slots[at] = shard.slots[i]
    free(shard.slots)
    shard.slots, shard.mask = slots, mask
    return 0


cdef inline bint holds(const uint64_t* record, const uint64_t* entries, uint64_t size) noexcept nogil:
    cdef uint64_t differing = 0, i
    if record[0] & 65535 != size:
        return False
    for i in range(size):
        differing |= record[1 + i] ^ entries[i]
    return differing == 0


cdef inline int insert(
    Shard* shard, uint64_t hashed, const uint64_t* entries, uint64_t size, uint64_t count
) except -1 nogil:
    cdef uint64_t at = hashed >> 32 & shard.mask
    cdef uint64_t* record
    while shard.slots[at]:
        record = shard.records + <uint32_t>shard.slots[at] - 1
        if shard.slots[at] >> 32 == hashed >> 32 and holds(record, entries, size):
            record[0] += count << 16
            return 0
        at = at + 1 & shard.mask
    if (shard.record_count + size + 2) >> 32:
        return out_of_memory()
    reserve(&shard.records, &shard.record_capacity, shard.record_count + size + 1, sizeof(uint64_t))
    shard.records[shard.record_count] = count << 16 | size
    memcpy(shard.records + shard.record_count + 1, entries, size * sizeof(uint64_t))
    shard.slots[at] = hashed >> 32 << 32 | shard.record_count + 1
    shard.record_count += size + 1
    shard.used += 1
    return grow(shard) if 2 * <uint64_t>shard.used > shard.mask else 0


cdef inline int encode(const Hit* hits, Py_ssize_t size, const int64_t* lengths, uint64_t* entries) noexcept nogil:
    """Write one fragment's entries. Returns its length if all hits agree on that and on orientation."""
    cdef Py_ssize_t i
    cdef int length, least = 65535, most = 0, shift = 0
    cdef int64_t room
    cdef bint one_orientation = True
    for i in range(size):
        length = hits[i].length
        if hits[i].orientation >= MATE1_ALONE:
            room = hits[i].start
            room = room + length if hits[i].orientation & 1 else lengths[hits[i].target] - room
            length = (max(1, min(room, MOST_ROOM)) + ROOM_STEP - 1) // ROOM_STEP * ROOM_STEP
        entries[i] = <uint64_t>hits[i].target << 32 | <uint32_t>length << 16
        entries[i] |= hits[i].penalty << 8 | hits[i].orientation
        least, most = min(least, length), max(most, length)
        one_orientation &= hits[i].orientation == hits[0].orientation
    if least == most:
        shift = -least
    elif hits[0].orientation < MATE1_ALONE:
        shift = LENGTH_STEP // 2 - least % LENGTH_STEP
    for i in range(size):
        entries[i] += <uint64_t><int64_t>shift << 16
    return hits[0].length if least == most and one_orientation else -1


cdef class ClassTable:
    cdef Shard shards[SHARDS]
    cdef PyThread_type_lock lengths_lock
    cdef const int64_t[::1] target_lengths
    cdef int64_t[:, ::1] length_view
    cdef readonly object length_counts

    def __cinit__(self, const int64_t[::1] target_lengths not None):
        self.target_lengths = target_lengths
        self.length_view = self.length_counts = np.zeros((ORIENTATIONS, LENGTHS), np.int64)
        self.lengths_lock = PyThread_allocate_lock()
        for i in range(SHARDS):
            self.shards[i].lock = PyThread_allocate_lock()
            if self.shards[i].lock == NULL or self.lengths_lock == NULL:
                raise MemoryError
            grow(&self.shards[i])

    def __dealloc__(self):
        for i in range(SHARDS):
            free(self.shards[i].slots)
            free(self.shards[i].records)
            if self.shards[i].lock != NULL:
                PyThread_free_lock(self.shards[i].lock)
        if self.lengths_lock != NULL:
            PyThread_free_lock(self.lengths_lock)

    def add_hits(self, const int64_t[::1] offsets not None, const uint8_t[::1] hit_bytes not None):
        """Count each fragment that has hits, and its length if that is certain."""
        cdef Py_ssize_t count = offsets.shape[0] - 1, hit_count = hit_bytes.shape[0] // sizeof(Hit), i
        check_offsets(offsets, hit_count)
        if hit_count == 0:
            return
        cdef const Hit* hits = <const Hit*>&hit_bytes[0]
        cdef uint64_t[::1] entries = np.empty(hit_count, np.uint64)
        cdef int[::1] lengths = np.full(count, -1, np.intc)
        cdef bint wrong = False
        with nogil:
            for i in range(hit_count):
                wrong |= (hits[i].target >= self.target_lengths.shape[0]) | (hits[i].orientation >= ORIENTATIONS)
            for i in range(0 if wrong else count):
                if offsets[i + 1] > offsets[i]:
                    lengths[i] = encode(
                        hits + offsets[i], offsets[i + 1] - offsets[i], &self.target_lengths[0], &entries[offsets[i]]
                    )
            PyThread_acquire_lock(self.lengths_lock, WAIT_LOCK)
            for i in range(count):
                if 0 <= lengths[i] < LENGTHS:
                    self.length_view[hits[offsets[i]].orientation, lengths[i]] += 1
            PyThread_release_lock(self.lengths_lock)
        if wrong:
            raise ValueError("a hit names no target or no orientation")
        self.add_entries(offsets, entries)

    def add_entries(
        self, const int64_t[::1] offsets not None, const uint64_t[::1] entries not None, const int64_t[::1] counts=None
    ):
        """Count each non-empty list of entries, `counts` times or once."""
        cdef Py_ssize_t count = offsets.shape[0] - 1, i, row, s
        check_offsets(offsets, entries.shape[0])
        if counts is not None and counts.shape[0] != count:
            raise ValueError("there must be a count for each class")
        cdef uint64_t[::1] hashes = np.empty(count + 1, np.uint64)
        cdef int64_t[::1] rows = np.empty(count + 1, np.int64)
        cdef const int64_t* weights = &counts[0] if counts is not None and count else NULL
        cdef Py_ssize_t ends[SHARDS + 1]
        cdef Shard* shard
        cdef uint64_t slot
        with nogil:
            for s in range(SHARDS + 1):
                ends[s] = 0
            for row in range(count):
                if offsets[row + 1] > offsets[row]:
                    hashes[row] = hash_entries(&entries[offsets[row]], offsets[row + 1] - offsets[row])
                    ends[hashes[row] % SHARDS + 1] += 1
            for s in range(SHARDS):
                ends[s + 1] += ends[s]
            for row in range(count):
                if offsets[row + 1] > offsets[row]:
                    rows[ends[hashes[row] % SHARDS]] = row
                    ends[hashes[row] % SHARDS] += 1
            for s in range(SHARDS):
                shard = &self.shards[s]
                PyThread_acquire_lock(shard.lock, WAIT_LOCK)
                try:
                    for i in range(ends[s - 1] if s else 0, ends[s]):
                        if i + 2 * AHEAD < ends[s]:
                            prefetch(shard.slots + (hashes[rows[i + 2 * AHEAD]] >> 32 & shard.mask))
                        if i + AHEAD < ends[s]:
                            slot = shard.slots[hashes[rows[i + AHEAD]] >> 32 & shard.mask]
                            if slot:
                                prefetch(shard.records + <uint32_t>slot - 1)
                                prefetch(shard.records + <uint32_t>slot + 6)
                        row = rows[i]
                        insert(
                            shard, hashes[row], &entries[offsets[row]], offsets[row + 1] - offsets[row],
                            weights[row] if weights != NULL else 1,
                        )
                finally:
                    PyThread_release_lock(shard.lock)

    def drain(self):
        """Offsets, entries and counts, in an order that depends on the classes alone. No thread may be adding."""
        cdef Py_ssize_t count = 0, size = 0, s, i, at, first = 0
        for s in range(SHARDS):
            count += self.shards[s].used
            size += self.shards[s].record_count - self.shards[s].used
        offsets, entries, counts = np.zeros(count + 1, np.int64), np.empty(size, np.uint64), np.empty(count, np.int64)
        cdef int64_t[::1] offset_view = offsets, count_view = counts, places
        cdef uint64_t[::1] entry_view = entries, hashes
        cdef const uint64_t* record
        cdef Shard* shard
        for s in range(SHARDS):
            shard = &self.shards[s]
            hashes, places = np.empty(shard.used, np.uint64), np.empty(shard.used, np.int64)
            with nogil:
                at = 0
                for i in range(shard.used):
                    hashes[i], places[i] = hash_entries(shard.records + at + 1, shard.records[at] & 65535), at
                    at += 1 + (shard.records[at] & 65535)
            places = np.asarray(places)[np.argsort(hashes)]
            with nogil:
                for i in range(shard.used):
                    record = shard.records + places[i]
                    count_view[first + i] = record[0] >> 16
                    offset_view[first + i + 1] = offset_view[first + i] + (record[0] & 65535)
                    memcpy(&entry_view[offset_view[first + i]], record + 1, (record[0] & 65535) * sizeof(uint64_t))
            first += shard.used
            free(shard.records)
            free(shard.slots)
            shard[0] = Shard(shard.lock, NULL, 0, 0, NULL, 0, 0)
            grow(shard)
        return offsets, entries, counts


cdef int check_offsets(const int64_t[::1] offsets, Py_ssize_t size) except -1:
    cdef bint wrong = offsets.shape[0] == 0 or offsets[0] != 0 or offsets[offsets.shape[0] - 1] != size
    cdef Py_ssize_t i
    with nogil:
        for i in range(offsets.shape[0] - 1):
            wrong |= <uint64_t>offsets[i + 1] - <uint64_t>offsets[i] > MOST_ENTRIES
    if wrong:
        raise ValueError("the offsets do not fit the entries")
    return 0
