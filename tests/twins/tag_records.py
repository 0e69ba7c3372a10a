"""The records of a molecule table, from one mapping at a time."""

from bisect import bisect_right
from collections import Counter

from rnaquant.cells.classes import BIN_STARTS


def records(mapper, fragments):
    """Reads by (barcode, UMI, transcripts with their bins), for sense reads of a 3' kit."""
    lengths, found = dict(zip(mapper.index.names, mapper.index.lengths.tolist(), strict=True)), Counter()
    for barcode, umi, cdna in fragments:
        mappings = mapper.map(cdna)
        best = [hit for hit in mappings if hit.score == mappings[0].score and hit.strand == "+"]
        if best:
            bins = {(hit.transcript, bisect_right(BIN_STARTS, lengths[hit.transcript] - hit.start) - 1) for hit in best}
            found[barcode, umi, frozenset(bins)] += 1
    return found
