"""What mapping says about each fragment, as flat arrays. The layouts match `_ext/hits.pxd`."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

MAX_FRAGMENT_LENGTH = 2000


class Fate(IntEnum):
    """What became of a fragment. Each has exactly one fate."""

    MAPPED = 0
    DECOY = 1
    WRONG_STRAND = 2  # given once the library type is known, so never by the mapper
    TOO_SHORT = 3
    ADAPTER_ONLY = 4
    LOW_COMPLEXITY = 5
    TOO_REPETITIVE = 6
    POOR_SCORE = 7
    MATES_DISAGREE = 8
    NO_MATCH = 9


class Orientation(IntEnum):
    """How a fragment lies on a target. A single read counts as mate 1 alone."""

    ISF = 0
    ISR = 1
    OSF = 2
    OSR = 3
    MSF = 4
    MSR = 5
    MATE1_FORWARD = 6
    MATE1_REVERSE = 7
    MATE2_FORWARD = 8
    MATE2_REVERSE = 9


HIT = np.dtype(
    [
        ("target", np.uint32),
        ("start", np.uint32),  # the fragment's leftmost base on the target
        ("length", np.uint16),  # the fragment's length, or a lone read's span
        ("penalty", np.uint8),  # score below the fragment's best hit, at most 255
        ("orientation", np.uint8),
        ("loss", np.uint16, 2),  # each mate's score below a perfect match
        ("diagonal", np.int32, 2),  # where each mate's kept bases begin, relative to `start`
    ]
)

FRAGMENT = np.dtype(
    [
        ("hash", np.uint64),  # of the bases, to sample fragments whatever their order
        ("kept", np.uint16, (2, 2)),  # each mate's [first, end) bases that are not adapter or tail
        ("fate", np.uint8),
        ("adapter", np.uint8),  # what was clipped: an index into ADAPTER_NAMES, 0 for nothing
    ],
    align=True,
)

ALIGNMENT = np.dtype(
    [
        ("start", np.uint32),
        ("end", np.uint32),
        ("score", np.int32),
        ("edits", np.uint32),
        ("cigar_start", np.uint32),
        ("cigar_count", np.uint16),  # 0 for a mate that is absent or not aligned
        ("reverse", np.uint16),
    ]
)


@dataclass(frozen=True)
class MappedBatch:
    """Fragment `i` owns `hits[offsets[i]:offsets[i + 1]]`, sorted by target and then orientation.

    Only mapped fragments have hits, with one exception: when decoy hits are asked for, a fragment
    whose fate is DECOY has one, and its target counts decoy sequences.
    """

    fragments: NDArray[np.void]
    offsets: NDArray[np.int64]
    hits: NDArray[np.void]


@dataclass(frozen=True)
class Alignments:
    """`mates[h, m]` aligns mate `m` at hit `h`. CIGARs are coded as in BAM, along the target."""

    mates: NDArray[np.void]
    cigars: NDArray[np.uint32]


def ranges(starts: NDArray[np.int64], sizes: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The indexes of these runs, one run after another, and the offsets of the runs among them."""
    offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes), offsets
