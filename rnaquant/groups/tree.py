"""The order in which a group's transcripts are best joined, judged by all samples at once."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rnaquant.groups.gain import relative_variance
from rnaquant.groups.inputs import Floats, Integers

_CELLS_PER_PIECE = 1 << 21


class Merge(NamedTuple):
    """Joins two parts of a group, each known by its first row. Both figures are means over the samples."""

    left: int
    right: int
    score: float
    infrv: float  # of the joined part


def _agglomerate(rows: Integers, replicates: Sequence[Floats]) -> list[list[Merge]]:
    """The trees of groups of one size, all in step. Arrays are samples by groups by members."""
    count, size = rows.shape
    mean, covariance = np.empty((len(replicates), count, size)), np.empty((len(replicates), count, size, size))
    for sample, drawn in enumerate(replicates):
        values = drawn[:, rows].transpose(1, 2, 0)
        mean[sample] = values.mean(axis=2)
        values = values - mean[sample, :, :, None]
        covariance[sample] = np.einsum("gir,gjr->gij", values, values) / (len(drawn) - 1)
    every, variance = np.arange(count), np.einsum("sgii->sgi", covariance)  # a view, which follows each join
    gone, scores = np.zeros((count, size), bool), np.empty((count, size, size))

    def rescore(part: Integers) -> None:
        own_mean, own_variance = mean[:, every, part, None], variance[:, every, part, None]
        joined = relative_variance(own_mean + mean, own_variance + variance + 2 * covariance[:, every, part])
        apart = (relative_variance(own_mean, own_variance) + relative_variance(mean, variance)) / 2
        row = np.where(gone, np.inf, np.sort(joined - apart, axis=0).mean(axis=0))  # sorted: any order of samples
        row[every, part] = np.inf
        scores[every, part] = scores[every, :, part] = row

    for member in range(size):
        rescore(np.full(count, member))
    steps = []
    for _ in range(size - 1):
        left, right = np.divmod(scores.reshape(count, -1).argmin(axis=1), size)
        score = scores[every, left, right]
        mean[:, every, left] += mean[:, every, right]
        covariance[:, every, left] += covariance[:, every, right]
        covariance[:, every, :, left] += covariance[:, every, :, right]
        gone[every, right] = True
        scores[every, right] = scores[every, :, right] = np.inf
        rescore(left)
        infrv = relative_variance(mean[:, every, left], variance[:, every, left]).mean(axis=0)
        steps.append(map(Merge, *(part.tolist() for part in (rows[every, left], rows[every, right], score, infrv))))
    return list(map(list, zip(*steps, strict=True)))


def merge_trees(groups: Mapping[int, Integers], replicates: Sequence[Floats]) -> Iterator[tuple[int, list[Merge]]]:
    by_size: dict[int, list[int]] = {}
    for group, rows in groups.items():
        by_size.setdefault(len(rows), []).append(group)
    for size, alike in by_size.items():
        step = max(1, _CELLS_PER_PIECE // (size * max(size * len(replicates), *map(len, replicates))))
        for first in range(0, len(alike), step):
            piece = alike[first : first + step]
            yield from zip(piece, _agglomerate(np.array([groups[group] for group in piece]), replicates), strict=True)


def _leaf(name: str) -> str:
    # Newick reads a bare underscore as a blank.
    return name if re.fullmatch(r"[A-Za-z0-9.|-]+", name) else "'" + name.replace("'", "''") + "'"


def newick(merges: Sequence[Merge], names: Sequence[str], root: str) -> str:
    parts: dict[int, str] = {}
    for left, right, _, _ in merges:
        one, two = (parts.pop(row, "") or _leaf(names[row]) for row in (left, right))
        parts[left] = f"({one},{two})"
    return f"{parts[merges[-1].left]}{_leaf(root)};"
