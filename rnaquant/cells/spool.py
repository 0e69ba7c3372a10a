"""Arrays that stay in memory up to a budget, and go to a temporary file beyond it."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from contextlib import AbstractContextManager
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant.io.atomic import output_errors
from rnaquant.io.streams import PathLike

Words = NDArray[np.uint32]


class _Spilled(NamedTuple):
    offset: int
    shape: tuple[int, ...]


class Spool:
    """Numbered two-dimensional arrays, for any number of threads. The file has no name, so it outlives no run."""

    def __init__(self, budget: int, folder: PathLike | None = None) -> None:
        self.budget, self.folder = budget, folder
        self.held_bytes = self.spilled_bytes = 0
        self._items: list[Words | _Spilled] = []
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._items)

    def _errors(self) -> AbstractContextManager[None]:
        return output_errors(self.folder or tempfile.gettempdir())

    def add(self, array: Words) -> int:
        with self._lock, self._errors():
            number = len(self._items)
            if self.held_bytes + array.nbytes <= self.budget:
                self.held_bytes += array.nbytes
                self._items.append(array)
                return number
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self.folder, buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._items.append(_Spilled(self.spilled_bytes, array.shape))
            self.spilled_bytes += array.nbytes
        self.replace(number, array)
        return number

    def replace(self, number: int, array: Words) -> None:
        """Put an array that is no larger in another's place."""
        item = self._items[number]
        if not isinstance(item, _Spilled):
            self._items[number] = array
            return
        assert self._file
        rest, offset = array.reshape(-1).view(np.uint8), item.offset
        with self._errors():
            while len(rest):
                written = os.pwrite(self._file.fileno(), rest.data, offset)
                rest, offset = rest[written:], offset + written
        self._items[number] = _Spilled(item.offset, array.shape)

    def rows(self, number: int, start: int = 0, end: int | None = None) -> Words:
        item = self._items[number]
        if not isinstance(item, _Spilled):
            return item[start:end]
        assert self._file
        array = np.empty(((item.shape[0] if end is None else end) - start, item.shape[1]), np.uint32)
        rest, offset = array.reshape(-1).view(np.uint8), item.offset + start * item.shape[1] * array.itemsize
        with self._errors():
            while len(rest):
                if not (count := os.preadv(self._file.fileno(), [rest.data], offset)):
                    raise OSError("the temporary file is cut short")
                rest, offset = rest[count:], offset + count
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.budget, [self.rows(number) for number in range(len(self))])


def _restore(budget: int, arrays: list[Words]) -> Spool:
    spool = Spool(budget)
    for array in arrays:
        spool.add(array)
    return spool
