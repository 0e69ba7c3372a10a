"""Equivalence classes with a Counter."""

from collections import Counter


def evidence(hits, target_lengths):
    """Entries of (orientation, penalty, length, target), from (target, start, length, penalty, orientation)."""
    lengths = []
    for target, start, length, _, orientation in hits:
        if orientation >= 6:
            room = start + length if orientation % 2 else target_lengths[target] - start
            length = -(-max(1, min(room, 640)) // 32) * 32
        lengths.append(length)
    if len(set(lengths)) == 1:
        lengths = [0] * len(hits)
    elif hits[0][4] < 6:
        lengths = [length + 4 - min(lengths) % 8 for length in lengths]
    return tuple((hit[4], hit[3], length, hit[0]) for hit, length in zip(hits, lengths, strict=True))


def count_classes(fragments, target_lengths):
    classes = Counter(evidence(hits, target_lengths) for hits in fragments if hits)
    certain = Counter(
        (hits[0][4], hits[0][2])
        for hits in fragments
        if len({(hit[4], hit[2]) for hit in hits}) == 1 and hits[0][4] < 6
    )
    return classes, certain
