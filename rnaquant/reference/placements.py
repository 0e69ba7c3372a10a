"""Where each transcript's exons lie on the decoy genome, found from the sequences alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import placement
from rnaquant.io.stored import Arrays
from rnaquant.limits import MAX_TEXT_BASES
from rnaquant.reference.search import SearchTable
from rnaquant.reference.text import PackedText
from rnaquant.runtime import thread_map

_TARGETS_PER_TASK = 500


@dataclass(frozen=True, eq=False)
class Placements:
    """Target `t` has the exons `offsets[t]` to `offsets[t + 1]`, or none if it could not be placed.

    Exons under about 70 bases may be missed, and the others run on for as long as the bases agree.
    """

    offsets: NDArray[np.int64]
    exons: NDArray[np.uint32]  # start and end on the target
    lefts: NDArray[np.int64]  # where each begins in the decoy's text
    reverse: NDArray[np.bool_]  # of each exon

    def __post_init__(self) -> None:
        count = len(self.lefts)
        arrays = (self.exons, self.lefts, self.reverse)
        if (
            [(array.dtype, array.shape) for array in arrays]
            != [(np.uint32, (count, 2)), (np.int64, (count,)), (bool, (count,))]
            or (self.offsets.dtype, self.offsets[0], self.offsets[-1]) != (np.int64, 0, count)
            or (np.diff(self.offsets) < 0).any()
            or not 0 <= self.lefts.min(initial=0) <= self.lefts.max(initial=0) < MAX_TEXT_BASES
        ):
            raise ValueError("the exons do not fit their transcripts")

    @classmethod
    def find(cls, text: PackedText, genome: PackedText, table: SearchTable, threads: int) -> Placements:
        parts = thread_map(
            lambda first: placement.place(text, genome, table, first, first + _TARGETS_PER_TASK),
            range(0, len(text), _TARGETS_PER_TASK),
            threads,
        )
        rows = np.concatenate(parts)
        offsets = np.searchsorted(rows[:, 0], np.arange(len(text) + 1))
        return cls(offsets, rows[:, 1:3].astype(np.uint32), rows[:, 3].copy(), rows[:, 4] > 0)

    @property
    def targets(self) -> NDArray[np.int64]:
        """Of each exon."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @property
    def rights(self) -> NDArray[np.int64]:
        return self.lefts + self.exons[:, 1] - self.exons[:, 0]

    def to_arrays(self) -> Arrays:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
