"""Sort fragments by where they lie, in bounded memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import read_layout
from rnaquant.io.archive_blocks import MAX_FRAGMENTS
from rnaquant.io.atomic import output_errors
from rnaquant.io.fastq import LENGTH, NAME_LENGTH, QUALITIES, ReadBlock, joined
from rnaquant.io.streams import PathLike

BLOCK_BYTES = 1 << 24
RUN_BYTES = 1 << 26  # sorted in memory at a time
FAN_IN = 64  # runs merged at a time; their pages together are as large as a run

_READ_OVERHEAD = 32  # its record, place and share of a key


@dataclass(frozen=True)
class Keyed:
    """Fragments with a key each, and a row of places each."""

    reads: ReadBlock
    places: NDArray[np.int64]
    keys: NDArray[np.uint64]

    @classmethod
    def of(cls, reads: ReadBlock, places: NDArray[np.int64], width: int) -> Keyed:
        """Placed fragments go by their first place. The others follow, with those that overlap together."""
        table = places.reshape(-1, width)
        first = table[np.arange(len(table)), np.argmax(table >= 0, axis=1)]
        unplaced = np.flatnonzero(first < 0)
        longest = unplaced * width + np.argmax(reads.lengths.reshape(-1, width)[unplaced], axis=1)
        first >>= 1
        first[unplaced] = read_layout.least_words(reads.data, reads.records[longest]).astype(np.int64) + (1 << 32)
        ties = read_layout.fingerprints(reads.data, reads.records, width) >> np.uint64(33)
        return cls(_tight(reads), table, first.astype(np.uint64) << np.uint64(31) | ties)

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: slice | NDArray[np.intp]) -> Keyed:
        records = self.reads.records.reshape(len(self), 5 * self.places.shape[1])[rows].reshape(-1, 5)
        return Keyed(ReadBlock(self.reads.data, records), self.places[rows], self.keys[rows])

    def tight(self) -> Keyed:
        return Keyed(_tight(self.reads), self.places.copy(), self.keys.copy())

    def weights(self) -> NDArray[np.int64]:
        """The bytes that each fragment takes in memory."""
        records = self.reads.records
        sizes = records[:, NAME_LENGTH] + (records[:, LENGTH] << (records[:, QUALITIES] > 0)) + _READ_OVERHEAD
        return sizes.reshape(self.places.shape).sum(axis=1, dtype=np.int64)

    def cut(self, size: int) -> Iterator[Keyed]:
        """Parts of about `size` bytes, which share this buffer."""
        weights = self.weights()
        numbers = (np.cumsum(weights) - weights) // size
        for start, end in pairwise([*np.flatnonzero(np.diff(numbers, prepend=-1)), len(self)]):
            for first in range(start, end, MAX_FRAGMENTS):
                yield self.take(slice(first, min(end, first + MAX_FRAGMENTS)))


def _tight(reads: ReadBlock) -> ReadBlock:
    return ReadBlock(*read_layout.gather(reads.data, reads.records))


def _together(parts: list[Keyed]) -> Keyed:
    places, keys = np.concatenate([part.places for part in parts]), np.concatenate([part.keys for part in parts])
    return Keyed(joined([part.reads for part in parts]), places, keys)


def _sorted(parts: list[Keyed]) -> Keyed:
    """Empties `parts`, so that their memory is free at once."""
    whole = _together(parts)
    parts.clear()
    return whole.take(np.argsort(whole.keys, kind="stable"))


class _Run:
    """Sorted fragments in a file with no name, as pages."""

    def __init__(self, file: IO[bytes], parts: Iterable[Keyed], level: int) -> None:
        self.file, self.level, self.pages = file, level, 0
        for part in parts:
            for page in map(Keyed.tight, part.cut(RUN_BYTES // FAN_IN // 4)):
                for array in (page.reads.data, page.reads.records, page.places, page.keys):
                    np.save(file, array)
                self.pages += 1
        file.seek(0)

    def next_page(self) -> Keyed:
        self.pages -= 1
        data, records, places, keys = (np.load(self.file) for _ in range(4))
        if not self.pages:
            self.file.close()
        return Keyed(ReadBlock(data, records), places, keys)


def _merged(runs: list[_Run]) -> Iterator[Keyed]:
    held: dict[_Run, list[Keyed]] = {run: [] for run in runs}
    while held:
        for run, pages in held.items():
            while run.pages and len(pages) < 2:
                pages.append(run.next_page())
        # No key that is still on disk lies below this one.
        bound = min((pages[-1].keys[-1] for run, pages in held.items() if run.pages), default=np.uint64(2**64 - 1))
        ready = []
        for run, pages in held.items():
            held[run] = []
            for page in pages:
                count = int(np.searchsorted(page.keys, bound, side="right"))
                if count:
                    ready.append(page.take(slice(count)))
                if count < len(page):
                    held[run].append(page.take(slice(count, None)))
        held = {run: pages for run, pages in held.items() if pages or run.pages}
        yield _sorted(ready)


def _blocks(parts: Iterable[Keyed]) -> Iterator[Keyed]:
    """Full blocks, however the fragments arrive."""
    pending: list[Keyed] = []
    for part in parts:
        *full, last = _together([*pending, part]).cut(BLOCK_BYTES)
        yield from map(Keyed.tight, full)
        pending = [last.tight()]
    yield from pending


def in_order(parts: Iterable[Keyed], folder: PathLike | None) -> Iterator[Keyed]:
    """All fragments by key, in blocks. Those that memory cannot hold wait in `folder`."""
    runs: list[_Run] = []
    held: list[Keyed] = []
    with ExitStack() as files:

        def spill(ordered: Iterable[Keyed], level: int) -> _Run:
            with output_errors(folder or tempfile.gettempdir()):
                return _Run(files.enter_context(tempfile.TemporaryFile(dir=folder)), ordered, level)

        size = 0
        for part in filter(len, parts):
            held.append(part)
            size += int(part.weights().sum())
            if size >= RUN_BYTES:
                runs.append(spill([_sorted(held)], 0))
                size = 0
            while len(runs) >= FAN_IN and runs[-FAN_IN].level == runs[-1].level:
                runs[-FAN_IN:] = [spill(_merged(runs[-FAN_IN:]), runs[-1].level + 1)]
        if runs and held:
            runs.append(spill([_sorted(held)], 0))
        yield from _blocks([_sorted(held)] if held else _merged(runs))
