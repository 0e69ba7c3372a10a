# Selective alignment in three rounds: two windows a mate, every disjoint window, and dense seeds
# with chaining, gaps and rescue. A fragment leaves as soon as more seeds could find nothing better.

# A seed above these counts waits for the last round if its mate has a far rarer one. That can lose only
# mappings a mismatch below the best, so the count is low where those are not wanted.
cdef enum:
    COMMON_FOR_BEST = 16
    COMMON_FOR_NEAR_BEST = 512


cdef inline bint ends_badly(const Workspace* work, const Mate* mate, const Candidate* best) noexcept nogil:
    """Whether an alignment is ragged or overhangs its target, as it would with an adapter or a tail."""
    cdef const Span* span = locate(&work.reference.text, best.diagonal + best.anchor)
    if bases_on_target(span, mate, best.diagonal).count < mate.length:
        return True
    return is_ragged(work, span, mate, best.strand, best.diagonal)


cdef inline int settle_if_certain(Workspace* work, Job* job) except -1 nogil:
    cdef bint certain = True, suspect = False
    cdef int m
    begin_hits(work, job)
    if work.mate_count == 1:
        score_alone(work, job, 0, True)
    else:
        join_inward(work, job)
    if work.best_loss == FAILED:
        suspect = True
    else:
        for m in range(work.mate_count):
            certain &= work.best[m].loss < job.mates[m].windows * work.rules.mismatch_cost
            if work.best[m].loss > work.rules.mismatch_cost:
                suspect |= ends_badly(work, &job.mates[m], &work.best[m])
    if certain and not suspect:
        finish_hits(work, job)
    else:
        job.needs_clipping = suspect
        work.hit_count = job.hits.start
    return 0


cdef inline int seed_mates(Workspace* work, Job* job, int level) except -1 nogil:
    cdef const Table* table = &work.reference.table
    cdef int length = job.mates[0].length + job.mates[1].length, m
    cdef Mate* mate
    if level == 1:
        if job.needs_clipping and work.rules.clip:
            clip_fragment(work, job)
        # Short reads have no third window, so this round could only repeat the first.
        if (
            length == job.mates[0].length + job.mates[1].length
            and max(job.mates[0].length, job.mates[1].length) < 3 * table.k
        ):
            job.mates[0].active = job.mates[1].active = False
            return 0
    for m in range(work.mate_count):
        mate = &job.mates[m]
        mate.active = False
        if mate.usable and level == 2:
            spread_seeds(work, mate, dense_count(table, mate))
        elif mate.usable:
            spread_seeds(work, mate, max(2, mate.length // table.k) if level else 2)
    return 0


cdef int map_selectively(Workspace* work) except -1 nogil:
    cdef int level, i
    cdef int common = COMMON_FOR_BEST if work.rules.slack < work.rules.mismatch_cost else COMMON_FOR_NEAR_BEST
    for level in range(3):
        work.candidate_count, work.gaps = 0, level == 2
        for i in range(work.job_count):
            if work.jobs[i].open:
                seed_mates(work, &work.jobs[i], level)
        look_up(work, work.rules.max_occurrences if level == 2 else common, work.rules.band if level == 2 else 0)
        for i in range(work.job_count):
            if work.jobs[i].open and level == 2:
                settle(work, &work.jobs[i])
            elif work.jobs[i].open:
                settle_if_certain(work, &work.jobs[i])
    return 0
