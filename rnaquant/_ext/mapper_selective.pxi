# Selective alignment in three rounds: two windows a mate, every disjoint window, and dense seeds
# with chaining, gaps and rescue. A fragment leaves as soon as more seeds could find nothing better.

cdef inline int settle_if_certain(Workspace* work, Job* job) except -1 nogil:
    cdef bint certain, ragged = False
    cdef int m
    begin_hits(work, job)
    if work.mate_count == 1:
        score_alone(work, job, 0, True)
    else:
        join_inward(work, job)
    certain = work.best_loss != FAILED
    if certain:
        for m in range(work.mate_count):
            ragged |= work.best[m].ragged
            certain &= work.best[m].loss < job.mates[m].windows * work.rules.mismatch_cost
    if certain and not ragged:
        finish_hits(work, job)
    else:
        job.needs_clipping = ragged or work.best_loss == FAILED or runs_off(work, job)
        work.hit_count = job.hits.start
    return 0


cdef bint runs_off(const Workspace* work, const Job* job) noexcept nogil:
    """Whether the best hit overhangs its target, as a poly-A tail would."""
    cdef const Span* span
    cdef int64_t start
    cdef int m
    for m in range(work.mate_count):
        span = locate(&work.reference.text, work.best[m].diagonal + work.best[m].anchor)
        start = work.best[m].diagonal - span_start(span)
        if start < 0 or start + job.mates[m].length > span.length:
            return True
    return False


cdef int map_selectively(Workspace* work) except -1 nogil:
    cdef const Table* table = &work.reference.table
    cdef Job* job
    cdef Mate* mate
    cdef int level, i, m, count
    for level in range(3):
        work.candidate_count, work.gaps = 0, level == 2
        for i in range(work.job_count):
            job = &work.jobs[i]
            if not job.open:
                continue
            if level == 1 and job.needs_clipping and work.rules.clip:
                clip_fragment(work, job)
            for m in range(work.mate_count):
                mate = &job.mates[m]
                mate.active = False
                if mate.usable:
                    count = 2 if level == 0 else max(2, mate.length // table.k)
                    spread_seeds(work, mate, dense_count(table, mate) if level == 2 else count)
        look_up(work, work.rules.max_occurrences, work.rules.band if level == 2 else 0)
        for i in range(work.job_count):
            if work.jobs[i].open:
                if level == 2:
                    settle(work, &work.jobs[i])
                else:
                    settle_if_certain(work, &work.jobs[i])
    return 0
