"""Inferential replicates: other abundances that could have given the same reads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext.gibbs import run_chain
from rnaquant.bulk.mixture import Components, Optimizer
from rnaquant.runtime import stoppable_map

GIBBS_PRIOR = 0.3  # in fragments for each transcript
_SAMPLES_PER_CHAIN = 25
_BURN_IN = 4  # samples that each chain drops

Floats = NDArray[np.float64]


def bootstrap(
    components: Components, effective_lengths: Floats, optimizer: Optimizer, count: int, seed: int, threads: int
) -> Floats:
    """Replicates by targets. Each draws the fragments again with replacement, and estimates afresh."""
    observed = np.concatenate([components.counts, components.unique])
    seen, total = np.flatnonzero(observed), int(observed.sum())
    replicates = np.zeros((count, len(effective_lengths)))

    def estimate(replicate: int, stop: bytearray) -> None:
        drawn = np.zeros(len(observed))
        drawn[seen] = np.random.default_rng([seed, 1, replicate]).multinomial(total, observed[seen] / total)
        counts, unique = np.split(drawn, [len(components.counts)])
        resampled = replace(components, counts=counts, unique=unique)
        replicates[replicate] = resampled.solve_here(effective_lengths, optimizer, stop)

    stoppable_map(estimate, range(count if total else 0), threads)
    return replicates


def gibbs(
    components: Components, effective_lengths: Floats, start: Floats, count: int, thinning: int, seed: int, threads: int
) -> Floats:
    """Replicates by targets, from chains that set out from the estimate `start`."""
    targets = components.targets
    problem = components.unique[targets], 1 / effective_lengths[targets], np.full(len(targets), GIBBS_PRIOR)
    begin = start[targets]
    replicates = np.zeros((count, len(effective_lengths)))
    alone = np.setdiff1d(np.flatnonzero(components.unique), targets)
    replicates[:, alone] = np.random.default_rng([seed, 2]).standard_gamma(
        components.unique[alone], (count, len(alone))
    )

    def sample(task: tuple[tuple[int, int], int], stop: bytearray) -> None:
        (first, end), chain = task
        rows = replicates[chain * _SAMPLES_PER_CHAIN :][:_SAMPLES_PER_CHAIN]
        columns = targets[components.member_bounds[first] : components.member_bounds[end]]
        schedule = len(rows), _BURN_IN * thinning, thinning
        rows[:, columns] = run_chain(components, *problem, begin, first, end, seed, chain, *schedule, stop)

    chains = range(-(-count // _SAMPLES_PER_CHAIN))
    stoppable_map(sample, [(run, chain) for run in components.tasks() for chain in chains], threads)
    totals = replicates.sum(axis=1, keepdims=True)
    replicates *= start.sum() / np.where(totals > 0, totals, 1)
    return replicates
