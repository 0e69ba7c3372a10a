"""Search by brute force."""

COMPLEMENT = str.maketrans("ACGT", "TGCA")


def reverse_complement(bases):
    return bases.translate(COMPLEMENT)[::-1]


def common_prefix(one, two):
    """Only A, C, G and T match."""
    length = 0
    while length < min(len(one), len(two)) and one[length] == two[length] and one[length] in "ACGT":
        length += 1
    return length


def suffixes(transcripts):
    for name, bases in transcripts.items():
        for strand, text in (("+", bases), ("-", reverse_complement(bases))):
            for at in range(len(text)):
                yield name, strand, at, text


def longest_prefix(transcripts, query):
    """The longest match, its occurrences, and how far they agree with each other."""
    matches = [
        (common_prefix(text[at:], query), name, strand, at, text) for name, strand, at, text in suffixes(transcripts)
    ]
    longest = max((match[0] for match in matches), default=0)
    best = [match[1:] for match in matches if match[0] == longest]
    rests = [text[at:] for _, _, at, text in best]
    agreed = min((common_prefix(rests[0], rest) for rest in rests), default=0)
    starts = [(name, at if strand == "+" else len(text) - at - longest, strand) for name, strand, at, text in best]
    return (
        longest,
        sorted((name, start, start + longest, strand) for name, start, strand in starts),
        min(agreed, len(query)),
    )


def find(transcripts, query):
    longest, occurrences, _ = longest_prefix(transcripts, query)
    return occurrences if query and longest == len(query) else []


def _planes(mer):
    codes = ["ACTG".index(base) for base in mer]
    return [sum((code >> plane & 1) << at for at, code in enumerate(codes)) for plane in (0, 1)]


def minimizer_positions(bases, m, window):
    """Every position that ties for the least rank in some window of known bases."""
    ranks = []
    for at in range(len(bases) - m + 1):
        mer = bases[at : at + m]
        if set(mer) <= set("ACGT"):
            low, high = (one + two for one, two in zip(_planes(mer), _planes(reverse_complement(mer)), strict=True))
            ranks.append(((low * 0x2C9277B5 + high) * 0x9E3779B1 % 2**32) >> 4)
        else:
            ranks.append(None)
    windows = [(at, ranks[at : at + window]) for at in range(len(ranks) - window + 1)]
    return {at + i for at, seen in windows if None not in seen for i, rank in enumerate(seen) if rank == min(seen)}


def quasi_consensus(transcripts, read, k):
    """The places on which a read's maximal mappable prefixes agree."""
    consensus, position, last, longest = set(), 0, len(read) - k, 0
    while position <= last:
        length, occurrences, agreed = longest_prefix(transcripts, read[position:])
        if length < k:
            position = min(last, position + k // 4) if position < last else len(read)
            continue
        places = {
            (name, strand, start - position if strand == "+" else end + position)
            for name, start, end, strand in occurrences
        }
        consensus = consensus & places or (places if length > longest else consensus)
        longest = max(longest, length)
        position = len(read) if position + agreed == len(read) else position + max(length + 1, agreed - k + 1)
    return {place[:2] for place in consensus}
