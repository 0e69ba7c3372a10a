"""Share out the fragments of weighted classes, one connected component at a time."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import em
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.runtime import stoppable_map

log = logging.getLogger(__name__)

_ENTRIES_PER_TASK = 20_000
_NEGLIGIBLE = 1e-8
_REVIVAL = 0.01  # added to a warm start, or a target near zero would take too long to come back
_WARM_UP = 0.1, 100  # tolerance and iterations


@dataclass(frozen=True)
class Optimizer:
    """Iteration ends when no count moves by more than `tolerance` times its Poisson deviation in a step.

    A much smaller tolerance does harm: VBEM then drifts on until one of two transcripts that no read
    tells apart has all their fragments.
    """

    variational: bool
    prior: float
    tolerance: float
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Components:
    """The classes of several members, laid out by component. Members count from 0 within each."""

    targets: NDArray[np.int64]  # those that share a class, component by component
    member_bounds: NDArray[np.int64]
    class_bounds: NDArray[np.int64]
    offsets: NDArray[np.int64]
    members: NDArray[np.uint32]
    weights: NDArray[np.float32]
    counts: NDArray[np.float64]
    unique: NDArray[np.float64]  # of every target, from classes that hold no other

    @classmethod
    def of(cls, classes: WeightedClasses, size: int) -> Components:
        sizes, leaders = classes.sizes, classes.members[classes.offsets[:-1]]
        roots = em.component_roots(classes.offsets, classes.members, size)
        shared = np.flatnonzero(np.bincount(roots, minlength=size)[roots] > 1)
        targets = shared[np.argsort(roots[shared], kind="stable")]
        labels, starts, widths = np.unique(roots[targets], return_index=True, return_counts=True)
        numbers = np.zeros(size, np.uint32)
        numbers[targets] = np.arange(len(targets)) - np.repeat(starts, widths)
        # Classes of one size lie together, so that the processor can foresee where each ends.
        order = np.flatnonzero(sizes > 1)
        order = order[np.argsort(roots[leaders[order]].astype(np.int64) << 24 | sizes[order], kind="stable")]
        return cls(
            targets,
            np.append(starts, len(targets)),
            np.append(np.searchsorted(roots[leaders[order]], labels), len(order)),
            *em.gather_classes(classes.offsets, classes.members, classes.weights, order, numbers),
            classes.counts[order].astype(np.float64),
            np.bincount(leaders[sizes == 1], classes.counts[sizes == 1], size).astype(np.float64),
        )

    def __len__(self) -> int:
        return len(self.member_bounds) - 1

    def tasks(self) -> list[tuple[int, int]]:
        """Runs of components that are each worth a call, the heaviest first."""
        entries = self.offsets[self.class_bounds]
        cuts = np.unique([*np.searchsorted(entries, np.arange(0, entries[-1], _ENTRIES_PER_TASK)), len(self)])
        return sorted(itertools.pairwise(cuts.tolist()), key=lambda run: entries[run[0]] - entries[run[1]])

    def solve(
        self,
        effective_lengths: NDArray[np.float64],
        optimizer: Optimizer,
        threads: int,
        start: NDArray[np.float64] | None = None,
        *,
        warn: bool = True,
    ) -> NDArray[np.float64]:
        """The fragments of every target."""
        estimate = np.ones(len(self.targets)) if start is None else start[self.targets] + _REVIVAL
        solve_run = self._solver(effective_lengths, optimizer, estimate, start is None)
        if (unsettled := sum(stoppable_map(solve_run, self.tasks(), threads))) and warn:
            log.warning(
                "%d groups of transcripts had not settled after %d iterations", unsettled, optimizer.max_iterations
            )
        return self._all_counts(estimate)

    def solve_here(
        self, effective_lengths: NDArray[np.float64], optimizer: Optimizer, stop: bytearray
    ) -> NDArray[np.float64]:
        """As `solve`, in the calling thread."""
        estimate = np.ones(len(self.targets))
        self._solver(effective_lengths, optimizer, estimate, True)((0, len(self)), stop)
        return self._all_counts(estimate)

    def _solver(
        self, effective_lengths: NDArray[np.float64], optimizer: Optimizer, estimate: NDArray[np.float64], cold: bool
    ) -> Callable[[tuple[int, int], bytearray], int]:
        scales, unique = 1 / effective_lengths[self.targets], self.unique[self.targets]
        priors = np.full(len(self.targets), optimizer.prior if optimizer.variational else 0.0)

        def solve_run(run: tuple[int, int], stop: bytearray) -> int:
            problem = self, self.counts, unique, scales, priors, estimate, *run
            if optimizer.variational and cold:
                # VBEM drops a target for good once it is small, so plain EM finds the landscape first.
                em.solve_components(*problem, False, *_WARM_UP, stop)
            return em.solve_components(
                *problem, optimizer.variational, optimizer.tolerance, optimizer.max_iterations, stop
            )

        return solve_run

    def _all_counts(self, estimate: NDArray[np.float64]) -> NDArray[np.float64]:
        counts = self.unique.copy()
        counts[self.targets] = np.where(estimate < _NEGLIGIBLE, 0, estimate)
        return counts
