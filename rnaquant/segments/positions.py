"""How many reads and pairs one molecule gives to a stretch of windows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rnaquant.bulk.lengths import FragmentLengths
from rnaquant.segments.runs import Floats, Integers

_LEAST_ROOM = 0.01  # lone mates and odd fragments put some reads where no usual fragment fits


def _summed(shares: Floats, room: Integers) -> Floats:
    """The sum of `shares` up to each `room`, where shares beyond the table are 1."""
    totals = np.cumsum(shares)
    return totals[room.clip(0, len(totals) - 1)] + np.maximum(0, room - len(totals) + 1)


@dataclass(frozen=True, eq=False)
class ReadModel:
    window: int
    lengths: FragmentLengths
    library_type: str

    @property
    def reads_per_fragment(self) -> int:
        return 2 if self.library_type.startswith("I") else 1

    def positions(self, starts: Integers, windows: Any, path_lengths: Integers, reverse: Any) -> Floats:
        """The reads on each run of windows, where a window far from the transcript's ends gets one.

        A read lies at one end of its fragment, and the rest of the fragment needs room.
        """
        fitting = np.maximum(self.lengths.cumulative, _LEAST_ROOM)
        after, before = path_lengths - starts, starts + self.window - 1
        as_left = _summed(fitting, after) - _summed(fitting, after - windows)
        as_right = _summed(fitting, before + windows) - _summed(fitting, before)
        if self.library_type in ("SF", "SR"):
            return np.where(reverse == (self.library_type == "SR"), as_left, as_right)
        return (as_left + as_right) / 2

    def pair_positions(self, distances: Integers, left_windows: Integers, right_windows: Integers) -> Floats:
        """The fragments with a mate on each of two runs of windows, whose starts are `distances` apart."""
        shares, near = self.lengths.cumulative, distances + self.window - 1
        far = near + right_windows
        reaching = _summed(shares, far) - _summed(shares, far - left_windows)
        return reaching - _summed(shares, near) + _summed(shares, near - left_windows)
