"""From SAM records to each fragment's fate and hits, base by base, with the default options."""

import itertools
import re
from collections import defaultdict
from typing import NamedTuple

from rnaquant.mapping.evidence import Fate

OVERHANG = 8


class Read(NamedTuple):
    name: str
    flag: int
    reference: str = "*"
    position: int = -1
    cigar: str = "*"
    mismatches: int = 0

    @property
    def operations(self):
        return [(int(length), code) for length, code in re.findall(r"(\d+)(\D)", self.cigar)]

    @property
    def covered(self):
        at, places = self.position, []
        for length, code in self.operations:
            places += range(at, at + length) if code in "MD" else []
            at += length * (code in "MDN")
        return places

    @property
    def loss(self):
        costs = {"I": (6, 4), "D": (6, 2), "S": (6, 2)}
        gaps = sum(costs[code][0] + length * costs[code][1] for length, code in self.operations if code in costs)
        return 6 * self.mismatches + gaps

    def line(self):
        edits = self.mismatches + sum(length for length, code in self.operations if code in "ID")
        columns = [self.name, self.flag, self.reference, self.position + 1, 1, self.cigar, "*", 0, 0, "*", "*"]
        return "\t".join(map(str, [*columns, f"NM:i:{edits}"])) + "\n"


def on_transcripts(read, lengths):
    return [
        (
            read.reference,
            read.position,
            min(read.covered[-1] + 1, lengths[read.reference]),
            read.flag & 16 > 0,
            read.loss,
        )
    ]


def on_genome(read, isoforms, strict):
    found, covered = [], read.covered
    for name, (_, strand, exons) in isoforms.items():
        bases = [at for start, end in exons for at in range(start, end)]
        for left, right in sorted(itertools.product(range(1 if strict else OVERHANG + 1), repeat=2), key=sum):
            core = covered[left : len(covered) - right]
            # An overhang is part of the first or the last block.
            whole = core[0] - covered[0] == left and covered[-1] - core[-1] == right
            if whole and core[0] in bases and bases[(at := bases.index(core[0])) :][: len(core)] == core:
                start, end = max(0, at - left), min(len(bases), at + len(core) + right)
                start, end = (start, end) if strand == "+" else (len(bases) - end, len(bases) - start)
                found.append(
                    (name, start, end, (read.flag & 16 > 0) != (strand == "-"), read.loss + 4 * (left + right))
                )
                break
    return found


def _pair(one, two):
    forward, reverse = (two, one) if one[3] else (one, two)
    layout, start, end = 4 if one[3] == two[3] else 2, min(one[1], two[1]), max(one[2], two[2])
    if layout == 2 and reverse[2] > forward[1]:
        layout, start, end = 0, forward[1], reverse[2]
    return two[4], layout + one[3], end - start, start


def _join(reads, place, strict):
    aligned, placed, elsewhere = set(), defaultdict(list), {}
    for read in reads:
        mate = read.flag & 128 > 0
        if not read.flag & 4:
            aligned.add(mate)
            if not (strict and re.search("[IDS]", read.cigar)):
                placed[mate] += (found := place(read))
                if not found:
                    elsewhere[mate] = min(read.loss, elsewhere.get(mate, read.loss))
    if not aligned or set(placed) != aligned:
        return Fate.POOR_SCORE if aligned else Fate.NO_MATCH, []
    hits = []
    for mate in aligned if len(aligned) == 1 else ():
        hits = [(name, 6 + 2 * mate + back, start, end - start, loss) for name, start, end, back, loss in placed[mate]]
    for one in placed[False] if len(aligned) == 2 else ():
        if pairs := [pair for two in placed[True] if two[0] == one[0] and (pair := _pair(one, two))[2] <= 1000]:
            loss, orientation, length, start = min(pairs)
            hits.append((one[0], orientation, start, length, one[4] + loss))
    if not hits:
        return Fate.DECOY if elsewhere else Fate.MATES_DISAGREE, []
    best = min(hit[4] for hit in hits)
    if set(elsewhere) == aligned and sum(elsewhere.values()) < best:
        return Fate.DECOY, []
    penalties = {hit[:4]: hit[4] - best for hit in sorted(hits, reverse=True) if hit[4] - best <= 11}
    return Fate.MAPPED, sorted((*hit, penalty) for hit, penalty in penalties.items())


def fragments(reads, place, strict):
    """Each fragment's fate, and its hits as target, orientation, start, length and penalty."""
    groups = defaultdict(list)
    for read in reads:
        if not read.flag & 2048:
            groups[read.name].append(read)
    return sorted(_join(group, place, strict) for group in groups.values())
