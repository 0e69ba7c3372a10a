"""Alignment by a full matrix, and mapping by trying every place."""

import math
import re

from twins.search import reverse_complement

FAR = math.inf


def alike(one, two):
    return one == two and one in "ACGT"


def best_score(read, target, options, diagonals=None):
    """Gotoh's recurrence for the whole read against any stretch of the target, on these diagonals only."""
    margin = len(read) + 70
    columns = range(-margin, len(target) + margin)

    def allowed(row, column):
        return diagonals is None or column - row in diagonals

    cells = {column: 0 for column in columns if allowed(0, column)}
    insertions = {}
    for row, base in enumerate(read, 1):
        above, cells, deletion = cells, {}, -FAR
        insertions = {
            column: max(above.get(column, -FAR) - options.gap_open, insertions.get(column, -FAR)) - options.gap_extend
            for column in columns
            if allowed(row, column)
        }
        for column in insertions:
            deletion = max(cells.get(column - 1, -FAR) - options.gap_open, deletion) - options.gap_extend
            step = -FAR
            if 0 < column <= len(target):
                step = options.match if alike(base, target[column - 1]) else -options.mismatch
            cells[column] = max(above.get(column - 1, -FAR) + step, deletion, insertions[column])
    return max(cells.values())


def replay(read, target, alignment, options):
    """The end, the edits and the score of the aligned part, as the CIGAR has them; and the clipped bases."""
    read = read if alignment.strand == "+" else reverse_complement(read)
    in_read, in_target, edits, score, clipped = 0, alignment.start, 0, 0, 0
    for count, operation in ((int(count), letter) for count, letter in re.findall(r"(\d+)(\D)", alignment.cigar)):
        if operation == "M":
            same = sum(alike(read[in_read + i], target[in_target + i]) for i in range(count))
            edits, score = edits + count - same, score + same * options.match - (count - same) * options.mismatch
        elif operation == "S":
            clipped += count
        else:
            edits, score = edits + count, score - options.gap_open - count * options.gap_extend
        in_read += count * (operation != "D")
        in_target += count * (operation in "MD")
    assert in_read == len(read)
    return in_target, edits, score, clipped


def ungapped_places(read, target):
    """Mismatches, start and strand at every place where the read lies inside the target."""
    for strand, bases in (("+", read), ("-", reverse_complement(read))):
        for start in range(len(target) - len(read) + 1):
            yield sum(not alike(one, two) for one, two in zip(bases, target[start:], strict=False)), start, strand


def best_pairs(transcripts, one, two, most_mismatches):
    """The transcripts and strands of the inward pairs with the fewest mismatches, and that number."""
    pairs = []
    for name, target in transcripts.items():
        firsts, seconds = ([p for p in ungapped_places(read, target) if p[0] <= most_mismatches] for read in (one, two))
        for wrong, start, strand in firsts:
            for mate_wrong, mate_start, mate_strand in seconds:
                length = mate_start + len(two) - start if strand == "+" else start + len(one) - mate_start
                if strand != mate_strand and length > 0:
                    pairs.append((wrong + mate_wrong, name, strand))
    fewest = min(pair[0] for pair in pairs)
    return {pair[1:] for pair in pairs if pair[0] == fewest}, fewest
