"""Lists of lists as flat arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


def offsets_of(sizes: NDArray[Any]) -> Integers:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes, dtype=np.int64)])


def owners_of(sizes: NDArray[Any]) -> Integers:
    return np.repeat(np.arange(len(sizes)), sizes)


def spread(starts: NDArray[Any], ends: NDArray[Any]) -> tuple[Integers, Integers]:
    """Every number of each range, and the range that it is of."""
    sizes = ends - starts
    owners = owners_of(sizes)
    return np.arange(len(owners)) + (starts - offsets_of(sizes)[:-1])[owners], owners


def distinct(values: Integers) -> Integers:
    """As `np.unique`, which hashes, and is far slower on values that come nearly sorted."""
    ordered = np.sort(values, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def sums(owners: NDArray[Any], values: NDArray[Any], size: int) -> Floats:
    return np.bincount(owners, values, size).astype(np.float64, copy=False)


def ratio(top: NDArray[Any], bottom: NDArray[Any], otherwise: float = 0.0) -> Floats:
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, otherwise), where=bottom > 0)
