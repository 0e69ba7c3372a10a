"""Where each read lies, kept until all of its fragment's records have come, in whatever order."""

from __future__ import annotations

import os
import tempfile
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray

from rnaquant.io.atomic import output_errors

# One for each record, and for each transcript that a spliced record fits. See _ext/placed_read.pxd.
PLACEMENT = np.dtype(
    [
        ("key", np.uint64),  # a hash of the read's name
        ("target", np.uint32),
        ("start", np.int32),
        ("span", np.uint16),
        ("loss", np.uint16),  # score below a perfect match
        ("file", np.uint16),  # two files may use one name
        ("state", np.uint8),
        ("flags", np.uint8),
    ]
)
IS_PAIRED = 4
PARTITIONS = 256
RUN_BYTES = 1 << 24


class PlacementStore:
    """Runs of placements, each sorted into partitions by key. Runs past `memory` bytes go to a temporary file."""

    def __init__(self, memory: int) -> None:
        self.paired = False
        self._memory = memory
        self._pending = bytearray()
        self._runs: list[tuple[NDArray[np.uint8] | int, list[int]]] = []  # bytes or a place in the file; and bounds
        self._file: IO[bytes] | None = None

    def add(self, placements: bytes) -> None:
        self._pending += placements
        if len(self._pending) >= RUN_BYTES:
            self.flush()

    def flush(self) -> None:
        placements, self._pending = np.frombuffer(self._pending, PLACEMENT), bytearray()
        self.paired = self.paired or bool((placements["flags"] & IS_PAIRED).any())
        partitions = placements["key"].astype(np.uint8)
        bounds = [0, *(np.cumsum(np.bincount(partitions, minlength=PARTITIONS)) * PLACEMENT.itemsize).tolist()]
        rows = placements.view(np.uint8).reshape(-1, PLACEMENT.itemsize)
        run = rows.take(np.argsort(partitions, kind="stable"), axis=0).reshape(-1)
        if len(run) <= self._memory:
            self._memory -= len(run)
            self._runs.append((run, bounds))
            return
        with output_errors(tempfile.gettempdir()):
            self._file = self._file or tempfile.TemporaryFile(prefix="rnaquant-")  # noqa: SIM115
            self._runs.append((self._file.tell(), bounds))
            self._file.write(run.data)
            self._file.flush()

    def partition(self, number: int) -> NDArray[np.uint8]:
        """The bytes of all flushed placements of one partition. Any thread may ask."""
        pieces = []
        for run, bounds in self._runs:
            start, end = bounds[number : number + 2]
            if isinstance(run, int):
                assert self._file
                pieces.append(np.frombuffer(os.pread(self._file.fileno(), end - start, run + start), np.uint8))
            else:
                pieces.append(run[start:end])
        return np.concatenate(pieces)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()
