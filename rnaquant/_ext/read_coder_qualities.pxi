# Qualities: each is its rank by frequency, as a few bits that three contexts predict together.

cdef enum:
    QUALITY_CONTEXTS = 16384
    MAX_NODES = 8 + 512

cdef struct QualityModel:
    Counter* counters
    int64_t weights[MAX_NODES][3]
    uint8_t letters[256]
    uint8_t ranks[256]
    int size
    int depth
    int nodes

cdef int LOGITS[4096]
cdef int CHANCES[4096]
for _step in range(4096):
    LOGITS[_step] = <int>floor(256 * log((_step + 0.5) / (4095.5 - _step)) + 0.5)
    CHANCES[_step] = <int>floor(65536 / (1 + exp((2048 - _step) / 256.0)) + 0.5)


cdef void code_alphabet(
    Bits* bits, QualityModel* model, const uint8_t* data, const Record* rows, Py_ssize_t count
) noexcept nogil:
    cdef int64_t seen[256]
    cdef Py_ssize_t i, j
    cdef int best
    memset(seen, 0, sizeof(seen))
    if not bits.reading:
        for i in range(count):
            for j in range(rows[i].length if rows[i].qualities else 0):
                seen[data[rows[i].qualities + j]] += 1
        for i in range(256):
            model.size += seen[i] > 0
    model.size = code_raw(bits, 8, max(model.size, 1) - 1) + 1
    for i in range(model.size):
        best = 0
        for j in range(256):
            if seen[j] > seen[best]:
                best = j
        seen[best] = -1
        model.letters[i] = code_raw(bits, 8, best)
        model.ranks[model.letters[i]] = i
    model.depth = bit_length(model.size) - 1
    model.nodes = 8 + (2 << model.depth)
    for i in range(model.nodes):
        for j in range(3):
            model.weights[i][j] = 24000


cdef inline int code_mixed(Bits* bits, QualityModel* model, Counter** contexts, int node, int bit) noexcept nogil:
    cdef int64_t* weights = model.weights[node]
    cdef int64_t logits[3]
    cdef int64_t total = 0
    cdef int i
    for i in range(3):
        logits[i] = LOGITS[chance_of(contexts[i][node]) >> 4]
        total += logits[i] * weights[i]
    cdef int chance = CHANCES[max(-2048, min(2047, total >> 16)) + 2048]
    bit = code_with(bits, chance, bit)
    cdef int64_t error = (bit << 16) - chance
    for i in range(3):
        weights[i] += (logits[i] * error + 65536) >> 17
        learn(contexts[i] + node, bit)
    return bit


cdef void code_qualities(Bits* bits, QualityModel* model, uint8_t* text, Py_ssize_t length, int mate) noexcept nogil:
    cdef Counter* contexts[3]
    cdef int last = 0, second = 0, third = 0, level = 0, unrest = 0, wanted, size, shift, value, rank, context
    cdef Py_ssize_t i
    for i in range(length):
        context = (last * 64 + second) * 4 + min(bit_length(third), 3)
        contexts[0] = model.counters + context * model.nodes
        context = (min(i, 127) * 2 + mate) * 64 + last
        contexts[1] = model.counters + (QUALITY_CONTEXTS + context) * model.nodes
        context = (min(level >> 4, 63) * 8 + min(bit_length(unrest >> 3), 7)) * 32 + min(last, 31)
        contexts[2] = model.counters + (2 * QUALITY_CONTEXTS + context) * model.nodes
        wanted, size, value = model.ranks[text[i]] + 1, 0, 1
        while size < model.depth and code_mixed(bits, model, contexts, size, wanted >> (size + 1) != 0):
            size += 1
        for shift in range(size - 1, -1, -1):
            value = 2 * value + code_mixed(bits, model, contexts, 8 + (1 << size) + value, wanted >> shift & 1)
        if value > model.size:
            bits.damaged = True
            return
        if bits.reading:
            text[i] = model.letters[value - 1]
        rank = min(value - 1, 63)
        level += (32 * rank - level) >> 2
        unrest += (32 * (rank - last if rank > last else last - rank) - unrest) >> 4
        third, second, last = second, last, rank
