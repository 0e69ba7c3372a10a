"""EM, VBEM and the exact posterior, over classes given as ({member: weight}, count)."""

import itertools
import math

import numpy as np
from scipy.special import digamma, gammaln

from rnaquant.bulk.weighted import WeightedClasses


def pack(classes):
    return WeightedClasses(
        np.cumsum([0] + [len(weights) for weights, _ in classes]),
        np.array([member for weights, _ in classes for member in weights], np.uint32),
        np.array([weight for weights, _ in classes for weight in weights.values()], float),
        np.array([count for _, count in classes], np.int64),
    )


def unpack(classes):
    members, weights = classes.members.tolist(), classes.weights.tolist()
    spans = itertools.pairwise(classes.offsets.tolist())
    found = [dict(zip(members[start:end], weights[start:end], strict=True)) for start, end in spans]
    return list(zip(found, classes.counts.tolist(), strict=True))


def random_classes(rng, size, count, most=200):
    return [
        (
            {member: rng.uniform(0.05, 1) for member in sorted(rng.sample(range(size), rng.randint(1, min(size, 4))))},
            rng.randint(1, most),
        )
        for _ in range(count)
    ]


def step(classes, lengths, counts, prior=None):
    rates = counts if prior is None else [math.exp(digamma(count + prior)) for count in counts]
    new = [0.0] * len(lengths)
    for weights, count in classes:
        shares = {member: weight * rates[member] / lengths[member] for member, weight in weights.items()}
        for member, share in shares.items():
            new[member] += count * share / sum(shares.values())
    return new


def log_likelihood(classes, lengths, counts):
    return sum(
        count * math.log(sum(weight * counts[member] / lengths[member] for member, weight in weights.items()))
        for weights, count in classes
    )


def components(classes, size):
    """For each member, the least one that it is connected with."""
    groups = [{member} for member in range(size)]
    for weights, _ in classes:
        joined = set().union(*(groups[member] for member in weights))
        for member in joined:
            groups[member] = joined
    return [min(group) for group in groups]


def posterior(classes, lengths, prior):
    """The chance of each tuple of counts, from every way to share out every class."""
    ways = {(0,) * len(lengths): 1.0}
    for weights, count in classes:
        for _ in range(count):
            grown = {}
            for (counts, chance), (member, weight) in itertools.product(ways.items(), weights.items()):
                key = (*counts[:member], counts[member] + 1, *counts[member + 1 :])
                grown[key] = grown.get(key, 0) + chance * weight / lengths[member]
            greatest = max(grown.values())
            ways = {key: chance / greatest for key, chance in grown.items() if chance}
    logs = np.log(list(ways.values())) + gammaln(np.array(list(ways)) + prior).sum(axis=1)
    chances = np.exp(logs - logs.max())
    return np.array(list(ways)), chances / chances.sum()
