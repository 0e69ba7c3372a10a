# Spell out the alignment behind a hit, for the few callers that need more than its score.

cdef enum:
    CIGAR_MATCH = 0
    CIGAR_INSERTION = 1
    CIGAR_DELETION = 2
    CIGAR_CLIP = 4

cdef struct Cigars:
    uint32_t* operations
    Py_ssize_t count, capacity


cdef inline void push(Cigars* cigars, const Alignment* alignment, int operation, int length) noexcept nogil:
    if length == 0:
        return
    if cigars.count > alignment.cigar_start and cigars.operations[cigars.count - 1] & 15 == operation:
        cigars.operations[cigars.count - 1] += length << 4
    else:
        cigars.operations[cigars.count] = length << 4 | operation
        cigars.count += 1


cdef void trace_back(
    Workspace* work, int length, int d, int64_t band_start, Alignment* alignment, Cigars* cigars
) noexcept nogil:
    """Push the operations from last to first. Gaps outside the outermost matches become clips."""
    cdef int width = 2 * work.rules.band + 1, row = length - 1, state = 0, choice, edits = 0, unmatched = length
    cdef Py_ssize_t count = cigars.count
    while row >= 0:
        choice = work.trace[row * width + d]
        state = state or choice & (FROM_DELETION | FROM_INSERTION)
        if state == 0:
            if unmatched == length:
                push(cigars, alignment, CIGAR_CLIP, length - 1 - row)
                alignment.end = band_start + row + d + 1
            push(cigars, alignment, CIGAR_MATCH, 1)
            edits += not work.read_codes[15 + length - row] & work.text_codes[row + d]
            alignment.start, alignment.edits, count, unmatched = band_start + row + d, edits, cigars.count, row
            row -= 1
            continue
        if unmatched < length:
            push(cigars, alignment, CIGAR_INSERTION if state == FROM_INSERTION else CIGAR_DELETION, 1)
            edits += 1
        if state == FROM_INSERTION:
            state, row, d = state if choice & INSERTION_GOES_ON else 0, row - 1, d + 1
        else:
            state, d = state if choice & DELETION_GOES_ON else 0, d - 1
    cigars.count = count
    push(cigars, alignment, CIGAR_CLIP, unmatched)


cdef int align_mate(
    Workspace* work, const Mate* mate, int full_length, const Hit* hit, int m, Alignment* alignment, Cigars* cigars
) except -1 nogil:
    cdef const Rules* rules = work.rules
    cdef const Span* span = work.reference.text.spans + hit.target
    cdef int strand = mate_strand(hit.orientation, m), last_diagonal = 0, gapped = FAILED, first, end
    cdef int64_t offset = <int64_t>hit.start + hit.diagonal[m], diagonal = span_start(span) + offset
    cdef int after = full_length - mate.first - mate.length
    cdef int loss = ungapped_loss(work, span, mate, strand, diagonal)
    cdef Run inside
    cdef uint32_t* left
    cdef uint32_t* right
    reserve(&cigars.operations, &cigars.capacity, cigars.count + 3 * mate.length + 4, sizeof(uint32_t))
    alignment[0] = Alignment(0, 0, 0, 0, cigars.count, 0, strand)
    push(cigars, alignment, CIGAR_CLIP, mate.first if strand else after)
    if loss > hit.loss[m] and is_ragged(work, span, mate, strand, diagonal):
        reserve(&work.trace, &work.trace_capacity, mate.length * (2 * rules.band + 1), 1)
        expand_band(work, span, mate, strand, diagonal)
        gapped = fill_rows(work, mate.length, min(loss, OUTSIDE_COST) - 1, work.trace, &last_diagonal)
    if gapped < min(loss, OUTSIDE_COST):
        loss = gapped
        trace_back(work, mate.length, last_diagonal, offset - rules.band, alignment, cigars)
    else:
        inside = bases_on_target(span, mate, diagonal)
        first, end = inside.start, inside.start + inside.count
        push(cigars, alignment, CIGAR_CLIP, mate.length - end)
        push(cigars, alignment, CIGAR_MATCH, end - first)
        push(cigars, alignment, CIGAR_CLIP, first)
        alignment.start, alignment.end = offset + first, offset + end
        alignment.edits = (loss - overhang_loss(rules, mate, inside)) // rules.mismatch_cost
    push(cigars, alignment, CIGAR_CLIP, after if strand else mate.first)
    alignment.score, alignment.cigar_count = rules.match * mate.length - loss, cigars.count - alignment.cigar_start
    left, right = cigars.operations + alignment.cigar_start, cigars.operations + cigars.count - 1
    while left < right:
        left[0], right[0] = right[0], left[0]
        left, right = left + 1, right - 1
    return 0
