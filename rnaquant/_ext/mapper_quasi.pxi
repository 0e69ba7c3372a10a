# Quasi-mapping: take the maximal mappable prefix, skip to the next informative position, and keep
# the places on which all prefixes agree. Nothing is aligned, so every hit has loss 0.

cdef inline int keep_longest(Workspace* work, Mate* mate) noexcept nogil:
    """Keep the candidates that match furthest from the mate's position. Returns how far, or 0 below k."""
    cdef const Text* text = &work.reference.text
    cdef int longest = work.reference.table.k, strand, i, kept, seed_offset = mate.position
    cdef Candidate* candidates
    for strand in range(2):
        candidates = work.candidates + mate.candidates[strand].start
        for i in range(mate.candidates[strand].count):
            candidates[i].anchor = mate.length - 1 - seed_offset if strand else seed_offset
            candidates[i].support = matching_prefix(
                text, locate(text, candidates[i].diagonal + candidates[i].anchor), mate.strands[strand],
                mate.length, candidates[i].diagonal, mate.position, strand,
            )
            longest = max(longest, candidates[i].support)
    for strand in range(2):
        candidates, kept = work.candidates + mate.candidates[strand].start, 0
        for i in range(mate.candidates[strand].count):
            candidates[kept] = candidates[i]
            candidates[kept].loss = 0
            kept += candidates[i].support == longest
        mate.candidates[strand].count = kept
    return longest if mate.candidates[0].count + mate.candidates[1].count else 0


cdef inline int informative_position(const Workspace* work, const Mate* mate, int end) noexcept nogil:
    """The first position from `end` at which the candidates differ from each other."""
    cdef int agreed = mate.length - end, strand, i, first_strand = -1
    cdef const Text* text = &work.reference.text
    cdef int64_t place, first_place = 0
    for strand in range(2):
        for i in range(mate.candidates[strand].count):
            place = work.candidates[mate.candidates[strand].start + i].diagonal
            place += mate.length - 1 - end if strand else end
            if first_strand < 0:
                first_strand, first_place = strand, place
            elif agreed:
                agreed = common_extension(text, first_place, first_strand, text, place, strand, agreed)
    return end + agreed


cdef inline void update_consensus(Workspace* work, Mate* mate, int matched) noexcept nogil:
    """Intersect with the new candidates. If they have nothing in common, the longer match stands."""
    cdef Candidate* old
    cdef const Candidate* new
    cdef int strand, i, j
    cdef int kept[2]
    for strand in range(2):
        old, new = work.candidates + mate.consensus[strand].start, work.candidates + mate.candidates[strand].start
        j = kept[strand] = 0
        for i in range(mate.consensus[strand].count):
            while j < mate.candidates[strand].count and new[j].diagonal < old[i].diagonal - work.rules.band:
                j += 1
            if j < mate.candidates[strand].count and new[j].diagonal <= old[i].diagonal + work.rules.band:
                old[kept[strand]] = old[i]
                kept[strand] += 1
    if kept[0] + kept[1]:
        mate.consensus[0].count, mate.consensus[1].count = kept[0], kept[1]
    elif matched > mate.longest_match:
        mate.consensus[0], mate.consensus[1] = mate.candidates[0], mate.candidates[1]
    mate.longest_match = max(mate.longest_match, matched)


cdef inline void advance(Workspace* work, Mate* mate) noexcept nogil:
    cdef int k = work.reference.table.k, last = mate.length - k, matched = keep_longest(work, mate), informative
    if matched == 0:
        mate.active = mate.position < last
        mate.position = min(last, mate.position + k // 4)
        return
    update_consensus(work, mate, matched)
    mate.position += matched + 1  # past the base that ended the match
    mate.active = mate.position <= last
    if mate.active:
        informative = informative_position(work, mate, mate.position - 1)
        mate.active = informative < mate.length
        mate.position = max(mate.position, informative - k + 1)


cdef int map_quasi(Workspace* work) except -1 nogil:
    cdef Job* job
    cdef Mate* mate
    cdef int i, m, active = 0
    work.candidate_count, work.gaps = 0, False
    for i in range(work.job_count):
        for m in range(work.mate_count):
            mate = &work.jobs[i].mates[m]
            mate.position = mate.longest_match = 0
            mate.consensus[0] = mate.consensus[1] = Run(0, 0)
            mate.active = mate.usable
            active += mate.active
    while active:
        for i in range(work.job_count):
            for m in range(work.mate_count):
                mate = &work.jobs[i].mates[m]
                if mate.active:
                    begin_seeds(work, mate, 1)
                    add_seed(work, mate, mate.position)
        look_up(work, work.rules.max_occurrences, 0)
        active = 0
        for i in range(work.job_count):
            for m in range(work.mate_count):
                mate = &work.jobs[i].mates[m]
                if mate.active:
                    advance(work, mate)
                    active += mate.active
    for i in range(work.job_count):
        job = &work.jobs[i]
        for m in range(work.mate_count):
            mate = &job.mates[m]
            mate.candidates[0], mate.candidates[1] = mate.consensus[0], mate.consensus[1]
            mate.best_support = mate.longest_match > 0
        settle(work, job)
    return 0
