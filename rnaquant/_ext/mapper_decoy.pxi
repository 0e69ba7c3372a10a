# Set aside the fragments that fit the decoy strictly better than any transcript. A mate that does
# not align counts as one point worse than the worst that may.

cdef enum:
    COMMON_IN_DECOY = 128  # a genome's repeats give seeds that cost much and tell little
    GAPPED_TRIES = 4  # and a read that resembles many copies of one would be aligned to them all


cdef inline void add_thin_seed(Workspace* work, Mate* mate, int start) noexcept nogil:
    """The decoy's windows are two adjacent windows of the usual kind."""
    cdef const Table* table = &work.reference.table
    cdef Seed* seed = work.seeds + work.seed_count
    cdef Seed second
    cdef uint32_t rank = window_seed(table, mate.strands[0], mate.strands[1], mate.length, start, seed)
    start = min(start + table.k - table.m + 1, mate.length - table.k)
    if window_seed(table, mate.strands[0], mate.strands[1], mate.length, start, &second) < rank:
        seed[0] = second
    keep_seed(work, mate)


cdef inline int seed_for_decoy(Workspace* work, Mate* mate, bint dense) except -1 nogil:
    cdef const Table* table = &work.reference.table
    cdef int room = max(0, mate.length - 2 * table.k + table.m - 1), i
    if dense:
        return spread_seeds(work, mate, dense_count(table, mate))
    cdef int count = 1 if mate.to_beat <= work.rules.mismatch_cost else 2
    begin_seeds(work, mate, count)
    for i in range(count):
        add_thin_seed(work, mate, room * i)
    mate.windows = 2 if count == 2 and 2 * room >= mate.length else 1
    return 0


cdef inline void set_losses_to_beat(Workspace* work, Job* job) noexcept nogil:
    cdef const Hit* hit = work.hits + job.hits.start
    cdef const Span* span
    cdef Mate* mate
    cdef int64_t diagonal
    cdef int m, strand
    for m in range(work.mate_count):
        mate = &job.mates[m]
        mate.to_beat = mate.max_loss + 1 if mate.usable else 0
        if job.fragment.fate == MATES_DISAGREE:
            mate.to_beat = min(mate.to_beat, mate.best_loss + work.rules.mismatch_cost)
    job.open = job.fragment.fate in (MAPPED, POOR_SCORE, MATES_DISAGREE, NO_MATCH)
    if job.fragment.fate != MAPPED:
        return
    while hit.penalty:
        hit += 1
    for m in range(work.mate_count):
        mate = &job.mates[m]
        if mate.usable and has_mate(hit.orientation, m):
            if work.rules.quasi:
                span, strand = work.reference.text.spans + hit.target, mate_strand(hit.orientation, m)
                diagonal = span_start(span) + hit.start + hit.diagonal[m]
                mate.to_beat = min(mate.to_beat, ungapped_loss(work, span, mate, strand, diagonal))
            else:
                mate.to_beat = hit.loss[m]


cdef inline bint decoy_wins(Workspace* work, Job* job, int m) except -1 nogil:
    """Whether a place where mate `m` fits better also gives the whole fragment a smaller loss."""
    cdef Mate* mate = &job.mates[m]
    cdef Mate* other = &job.mates[1 - m]
    cdef bint paired = work.mate_count == 2 and other.usable
    cdef Candidate* candidate
    cdef Candidate found
    cdef const Span* span
    cdef int strand, i, allowed, tries = 0
    for strand in range(2):
        for i in range(mate.candidates[strand].count):
            candidate = work.candidates + mate.candidates[strand].start + i
            span = locate(&work.reference.text, candidate.diagonal + candidate.anchor)
            work.gaps = tries < GAPPED_TRIES
            tries += 3 * candidate.support >= mate.best_support
            if score(work, span, mate, strand, candidate, mate.to_beat - 1) == FAILED:
                continue
            work.gaps = True
            allowed = mate.to_beat - candidate.loss + other.to_beat - 1 if paired else 0
            if paired and (allowed <= other.max_loss or work.rules.whole_decoy_hits):
                found = scan_opposite(work, span, mate, strand, candidate.diagonal, other, min(allowed, other.max_loss))
                if found.loss != FAILED:
                    begin_hits(work, job)
                    add_opposed(work, job, span, m, strand, candidate, &found)
                    return True
            if not paired or allowed > other.max_loss:
                begin_hits(work, job)
                add_hit(
                    work, job, span, MATE1_ALONE + 2 * m + strand,
                    candidate if m == 0 else NULL, candidate if m == 1 else NULL,
                    candidate.diagonal, candidate.diagonal + mate.length,
                )
                return True
    return False


cdef int check_decoy(Workspace* work, const Reference* decoy) except -1 nogil:
    cdef const Reference* transcripts = work.reference
    cdef Job* job
    cdef Mate* mate
    cdef int dense, i, m
    for i in range(work.job_count):
        set_losses_to_beat(work, &work.jobs[i])
    work.reference = decoy
    for dense in range(2):
        work.candidate_count = 0
        for i in range(work.job_count):
            if work.jobs[i].open:
                for m in range(work.mate_count):
                    mate = &work.jobs[i].mates[m]
                    mate.active = False
                    if mate.to_beat > (max(0, mate.windows) * work.rules.mismatch_cost if dense else 0):
                        seed_for_decoy(work, mate, dense)
        look_up(work, COMMON_IN_DECOY, work.rules.band if dense else 0)
        for i in range(work.job_count):
            job = &work.jobs[i]
            if job.open and (decoy_wins(work, job, 0) or (work.mate_count == 2 and decoy_wins(work, job, 1))):
                work.hits[job.hits.start].penalty = 0
                job.hits.count, job.fragment.fate, job.open = work.rules.decoy_hits, DECOY, False
    work.reference = transcripts
    return 0
