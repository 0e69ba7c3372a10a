"""Weights from evidence, given as ([(target, orientation, penalty, length), ...], count), and their text."""

import math
from collections import Counter

import numpy as np


def pack(classes):
    entries = [t << 32 | length << 16 | penalty << 8 | o for hits, _ in classes for t, o, penalty, length in hits]
    offsets = np.cumsum([0] + [len(hits) for hits, _ in classes])
    return offsets, np.array(entries, np.uint64), np.array([count for _, count in classes], np.int64)


def orientation_sets(classes):
    best, every = Counter(), Counter()
    for hits, count in classes:
        best[sum({1 << orientation for _, orientation, penalty, _ in hits if penalty == 0})] += count
        every[sum({1 << orientation for _, orientation, _, _ in hits})] += count
    return best, every


def weigh(classes, allowed, by_penalty, by_length, by_target, resolution):
    merged = {}
    for hits, count in classes:
        weights = Counter()
        for target, orientation, penalty, length in hits:
            if allowed[orientation]:
                alone = int(orientation >= 6)
                by_its_length = by_length[alone][min(length, len(by_length[alone]) - 1)]
                weights[target] += by_penalty[penalty] * by_target[alone][target] * by_its_length
        if weights:
            bins = tuple((t, round(math.log(max(weights.values()) / w) / resolution)) for t, w in weights.items())
            merged.setdefault(bins, Counter()).update({t: count * w / weights.total() for t, w in weights.items()})
    return [({t: w / sums.total() for t, w in sums.items()}, round(sums.total())) for sums in merged.values()]


def parse_classes(text):
    classes = []
    for line in text.splitlines():
        size, *cells, count = line.split("\t")
        members, weights = map(int, cells[: int(size)]), map(float, cells[int(size) :])
        classes.append((dict(zip(members, weights, strict=True)), int(count)))
    return classes
