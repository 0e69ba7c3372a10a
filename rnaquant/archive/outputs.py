"""Write to files, which appear whole or not at all, and to pipes."""

from __future__ import annotations

import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from isal import igzip

from rnaquant.io.atomic import atomic_file, output_errors
from rnaquant.io.streams import PathLike, is_pipe

_TEXTS_AHEAD = 2


@contextmanager
def destination(path: PathLike) -> Iterator[PathLike]:
    """Where to write: a pipe or "-" itself, or a file beside `path` that takes its name if all goes well."""
    if is_pipe(path):
        yield path
    else:
        with atomic_file(path) as aside:
            yield aside


def open_output(path: PathLike) -> IO[bytes]:
    if os.fspath(path) != "-":
        return Path(path).open("wb")
    sys.stdout.flush()
    return os.fdopen(os.dup(sys.stdout.fileno()), "wb")


class Outlet:
    """Writes in a thread of its own, so that one program can read several pipes in step."""

    def __init__(self, path: PathLike, target: PathLike) -> None:
        self.path = os.fspath(path)
        self._target = target
        self._texts: queue.Queue[bytes | None] = queue.Queue(_TEXTS_AHEAD)
        self._error: Exception | None = None
        self._abandoned = False
        self._thread = threading.Thread(target=self._drain, name="rnaquant", daemon=True)
        self._thread.start()

    def _drain(self) -> None:
        try:
            with output_errors(self.path), open_output(self._target) as file:
                # Each text is a gzip member, and an empty file still needs one.
                zipped, text = self.path.endswith(".gz"), b""
                while not self._abandoned:
                    file.write(igzip.compress(text, mtime=0) if zipped else text)
                    if (following := self._texts.get()) is None:
                        break
                    text = following
        except Exception as error:
            self._error = error

    def write(self, text: bytes | None) -> None:
        while not self._error:
            with suppress(queue.Full):
                return self._texts.put(text, timeout=0.1)
        raise self._error

    def end(self) -> None:
        self.write(None)

    def wait(self) -> None:
        self._thread.join()
        if self._error:
            raise self._error

    def abandon(self) -> None:
        """Stop writing. A thread that waits on a pipe is left behind."""
        self._abandoned = True
        with suppress(queue.Full):
            self._texts.put_nowait(None)
        if not is_pipe(self.path):
            self._thread.join()
