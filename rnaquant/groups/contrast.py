"""The samples of a comparison, the rank statistic that suits their design, and its permutations."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError
from rnaquant.groups.design import require_labels
from rnaquant.groups.inputs import Floats, Integers
from rnaquant.io.names import examples

log = logging.getLogger(__name__)

_NOISE, _PSEUDOCOUNT = 0.1, 5.0
_LEAST_LABELLINGS, _AMPLE_LABELLINGS = 20, 200  # 3 against 3 have 20, and 5 against 5 have 252


def _rank_sums(values: Floats) -> Floats:
    """Ranks from 1 along the last axis, summed over the first."""
    return (values.argsort(axis=-1).argsort(axis=-1) + 1).sum(axis=0).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Contrast:
    """Samples are in strata: one for all, one for each batch, or one for each pair.

    The statistic is `scores(...) @ signs`, which is linear in the ranks. So their mean over the replicates is all
    that a permutation needs. Values come as replicates by features by samples.
    """

    levels: tuple[str, str]
    rows: Integers  # the samples that take part, among all that were given
    second: NDArray[np.bool_]
    strata: list[Integers]  # places in `rows`; a pair has its sample of the first condition first
    stratum_names: list[str]
    paired: bool

    @property
    def signs(self) -> Floats:
        return np.ones(len(self.strata)) if self.paired else self.second.astype(np.float64)

    @property
    def labellings(self) -> int:
        return math.prod(math.comb(len(stratum), int(self.second[stratum].sum())) for stratum in self.strata)

    def scores(self, values: Floats, rng: np.random.Generator) -> Floats:
        if self.paired:
            before, after = np.array(self.strata).T
            changes = values[..., after] - values[..., before]
            changes += rng.uniform(-_NOISE, _NOISE, changes.shape)
            return (np.sign(changes) * (np.abs(changes).argsort(axis=-1).argsort(axis=-1) + 1)).mean(axis=0)
        noisy, scores = values + rng.uniform(0, _NOISE, values.shape), np.empty(values.shape[1:])
        for stratum in self.strata:
            centred = _rank_sums(noisy[..., stratum]) / len(values) - (len(stratum) + 1) / 2
            scores[:, stratum] = centred / (len(stratum) + 1 if len(self.strata) > 1 else 1)  # van Elteren's weights
        return scores

    def log2_fold_changes(self, values: Floats) -> Floats:
        if self.paired:
            logs = np.log2(values + _PSEUDOCOUNT)
            return np.median(logs[..., self.second].mean(axis=-1) - logs[..., ~self.second].mean(axis=-1), axis=0)
        total = np.zeros(values.shape[1])
        for stratum in self.strata:
            sides = stratum[~self.second[stratum]], stratum[self.second[stratum]]
            before, after = (np.log2(values[..., side].mean(axis=-1) + _PSEUDOCOUNT) for side in sides)
            total += np.median(after - before, axis=0) * len(stratum) / len(self.rows)
        return total

    def permuted_signs(self, count: int, rng: np.random.Generator) -> Floats:
        """A row for every labelling if there are no more than `count`, and else for that many random ones."""
        signs = self.signs
        if self.paired and self.labellings <= count:
            return np.array(list(itertools.product((1.0, -1.0), repeat=len(signs))))
        if self.paired:
            return rng.choice([1.0, -1.0], (count, len(signs)))
        if self.labellings <= count:
            ways = (itertools.combinations(stratum.tolist(), int(signs[stratum].sum())) for stratum in self.strata)
            permuted = np.zeros((self.labellings, len(signs)))
            for row, chosen in zip(permuted, itertools.product(*ways), strict=True):
                row[list(itertools.chain(*chosen))] = 1
            return permuted
        permuted = np.tile(signs, (count, 1))
        for stratum in self.strata:
            permuted[:, stratum] = rng.permuted(permuted[:, stratum], axis=1)
        return permuted


def _levels(conditions: Sequence[str], compare: Sequence[str] | None) -> tuple[str, str]:
    known = sorted(set(conditions) - {""})
    listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12) or "none"
    if compare is None:
        if len(known) != 2:
            remedy = "Name two to compare (--compare A B)." if len(known) > 2 else "Check the conditions."
            raise InputError(f"a comparison needs two conditions, and there are {len(known)}: {listed}", remedy=remedy)
        return known[0], known[1]
    if isinstance(compare, str) or not isinstance(compare, Sequence) or not len(compare) == len(set(compare)) == 2:
        raise OptionError("compare takes two different conditions, the reference first")
    for level in compare:
        if str(level) not in known:
            raise InputError(f"nothing has the condition {level}", remedy=f"Choose among {listed}.")
    return str(compare[0]), str(compare[1])


def _check_size(contrast: Contrast) -> None:
    ways, second = contrast.labellings, int(contrast.second.sum())
    size = f"{second} pairs" if contrast.paired else f"{len(contrast.rows) - second} against {second} samples"
    size += f" in {len(contrast.strata)} batches" * (len(contrast.strata) > 1 and not contrast.paired)
    if ways < _LEAST_LABELLINGS or min(second, len(contrast.rows) - second) < 2:
        problem = f"too few samples for a permutation test: {size} can be labelled in only {ways:,} ways"
        remedy = "It takes 3 against 3, or 5 pairs. For fewer, use a parametric test such as DESeq2."
        raise InputError(problem, remedy=remedy)
    if ways < _AMPLE_LABELLINGS:
        log.warning(
            "few samples for a permutation test: %s can be labelled in only %d ways, so even large changes may "
            "not reach a small q; 5 against 5, or 8 pairs, do far better", size, ways,
        )  # fmt: skip


def make_contrast(
    names: Sequence[str],
    conditions: Sequence[str],
    compare: Sequence[str] | None,
    strata: Sequence[str] | None,
    paired: bool,
) -> Contrast:
    levels = _levels(conditions, compare)
    # In the order of their names, so that the order in which samples are given changes nothing.
    rows = sorted((row for row, condition in enumerate(conditions) if condition in levels), key=names.__getitem__)
    if strata is not None:
        require_labels("pair" if paired else "batch", [strata[row] for row in rows], [names[row] for row in rows])
    by_stratum: dict[str, list[int]] = {}
    for row in rows:
        by_stratum.setdefault("" if strata is None else strata[row], []).append(row)
    one_sided = []
    for label, members in by_stratum.items():
        found = sorted(levels.index(conditions[row]) for row in members)
        if paired and found != [0, 1]:
            problem = f"the pair {label} holds {examples([names[row] for row in members])}"
            raise InputError(problem, remedy=f"Give each pair one sample of {levels[0]} and one of {levels[1]}.")
        if found[0] == found[-1]:
            one_sided.append(label)
    if len(one_sided) == len(by_stratum):
        problem = "no batch holds both conditions, so batch and condition cannot be told apart"
        raise InputError(problem, remedy="Check the batches.")
    for label in one_sided:
        log.warning("the batch %s holds only %s, so it is left out", label, conditions[by_stratum.pop(label)[0]])
    ordered = [sorted(members, key=lambda row: conditions[row] == levels[1]) for members in by_stratum.values()]
    used = np.concatenate(ordered)
    places = np.split(np.arange(len(used)), np.cumsum([len(members) for members in ordered])[:-1])
    second = np.array([conditions[row] == levels[1] for row in used])
    contrast = Contrast(levels, used, second, places, list(by_stratum), paired)
    _check_size(contrast)
    return contrast
