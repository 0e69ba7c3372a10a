"""The bias of fragments, one at a time and from their letters."""

import math
from fractions import Fraction

GC_AT, POSITION_AT, CONTEXT_AT, END_SIZE = 1, 102, 202, 449


def context(sequence, start, first):
    window = sequence[start : start + 9] if start >= 0 else ""
    if len(window) < 9 or "N" in window:
        return [first] + [0] * 6
    numbers = [
        sum((base in "CG") << i | (base in "TG") << 3 + i for i, base in enumerate(window[at : at + 3]))
        for at in range(7)
    ]
    return [first + 1 + 64 * at + number for at, number in enumerate(numbers)]


def features(sequence, start, length, length_class, ends=3):
    gc = Fraction(sum(base in "CG" for base in sequence[start : start + length]), length)
    place = (start + Fraction(1, 2)) / (len(sequence) - length + 1)
    return [
        GC_AT + int(100 * gc + Fraction(1, 2)),
        POSITION_AT + 20 * length_class + int(20 * place),
        *(context(sequence, start - 3, CONTEXT_AT) if ends & 1 else [0] * 7),
        *(context(sequence, start + length - 6, CONTEXT_AT + END_SIZE) if ends & 2 else [0] * 7),
    ]


def describe(sequence, start, length, phase, ends, length_class):
    room = len(sequence) - length + 1
    starts = [int(start + Fraction(phase + step * room, 8)) % room for step in range(8)]
    return [features(sequence, at, length, length_class, ends) for at in starts]


def surprise(described, weights, factors):
    total = 0
    for places, weight in zip(described, weights, strict=True):
        biases = [math.prod(factors[feature] for feature in place) for place in places]
        total -= weight * math.log(biases[0] / sum(biases))
    return total


def mean_bias(sequence, lengths, length_class, factors):
    biases = [
        math.prod(factors[feature] for feature in features(sequence, start, length, length_class))
        for length in lengths
        for start in range(len(sequence) - length + 1)
    ]
    return sum(biases) / len(biases)
