"""Keep a pipe flowing while its reader is busy elsewhere."""

from __future__ import annotations

import io
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

_PIECE_BYTES = 1 << 16
_MOST_BYTES = 1 << 26


class DrainedPipe:
    """One program may feed several pipes in turn, and would wait for ever on one that nobody empties."""

    def __init__(self, open_pipe: Callable[[], io.FileIO]) -> None:
        self._pieces: deque[bytes] = deque()
        self._size = 0
        self._ended = self._closed = False
        self._error: Exception | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._drain, args=(open_pipe,), name="rnaquant-pipe", daemon=True).start()

    def _drain(self, open_pipe: Callable[[], io.FileIO]) -> None:
        try:
            with open_pipe() as pipe:
                while not self._closed and (piece := pipe.read(_PIECE_BYTES)):
                    with self._changed:
                        self._pieces.append(piece)
                        self._size += len(piece)
                        self._changed.notify_all()
                        self._changed.wait_for(lambda: self._size < _MOST_BYTES or self._closed)
        except Exception as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def readinto(self, buffer: Any) -> int:
        with self._changed:
            self._changed.wait_for(lambda: self._pieces or self._ended or self._closed)
            if self._closed or (self._error and not self._pieces):
                raise self._error or ValueError("the pipe is closed")
            piece = self._pieces.popleft() if self._pieces else b""
            if len(piece) > len(buffer):
                piece, rest = piece[: len(buffer)], piece[len(buffer) :]
                self._pieces.appendleft(rest)
            self._size -= len(piece)
            self._changed.notify_all()
        buffer[: len(piece)] = piece
        return len(piece)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
