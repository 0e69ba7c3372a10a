"""BGZF: gzip in blocks that say their own size, so that threads can work on them side by side."""

from __future__ import annotations

import io
import struct
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from isal import igzip, igzip_lib, isal_zlib

END_MARKER = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
HEADER_BYTES = 18
_BLOCK_CONTENT = 0xF000  # leaves room for content that does not compress
_RUN_BYTES = 1 << 18
_RUN_CONTENT = 1 << 21
_RUNS_AHEAD = 16


def is_bgzf(head: bytes | memoryview) -> bool:
    return len(head) >= HEADER_BYTES and head[:4] == END_MARKER[:4] and head[10:16] == END_MARKER[10:16]


def compress(content: Any) -> bytes:
    """Whole blocks, without the end marker."""
    view, parts = memoryview(content), []
    for at in range(0, len(view), _BLOCK_CONTENT):
        block = view[at : at + _BLOCK_CONTENT]
        packed = igzip_lib.compress(block, level=1, flag=igzip_lib.COMP_DEFLATE)
        parts += [END_MARKER[:16], struct.pack("<H", len(packed) + HEADER_BYTES + 7), packed]
        parts.append(struct.pack("<II", isal_zlib.crc32(block), len(block)))
    return b"".join(parts)


class BgzfReader:
    """Inflates on demand, or ahead of demand in whichever threads call `work_ahead`."""

    def __init__(self, source: io.RawIOBase, rest_reader: Callable[[bytes], Any]) -> None:
        """`rest_reader` takes over at a plain gzip member, given the bytes from there that were read."""
        self._source = source
        self._rest_reader = rest_reader
        self._rest: Any = None
        self._unsplit = b""
        self._marked = False
        self._exhausted = False
        self._runs: deque[Future[bytes]] = deque()
        self._content = memoryview(b"")
        self._lock = threading.Lock()

    @property
    def has_work(self) -> bool:
        return not self._exhausted and len(self._runs) < _RUNS_AHEAD

    def work_ahead(self) -> None:
        run: Future[bytes] = Future()
        try:
            with self._lock:
                if self._exhausted:
                    return
                self._runs.append(run)
                self._exhausted = True  # stays so if the blocks cannot be read
                blocks = self._whole_blocks()
            run.set_result(igzip.decompress(blocks))
        except BaseException as error:
            run.set_exception(error)

    def _whole_blocks(self) -> memoryview:
        """The next run of blocks, which holds at most a few megabytes."""
        fresh = self._source.read(max(0, _RUN_BYTES - len(self._unsplit))) or b""
        data, at, content = memoryview(self._unsplit + fresh), 0, 0
        while content < _RUN_CONTENT and is_bgzf(data[at : at + HEADER_BYTES]):
            end = at + int.from_bytes(data[at + 16 : at + HEADER_BYTES], "little") + 1
            if end > len(data):
                break
            size = int.from_bytes(data[end - 4 : end], "little")
            at, content, self._marked = end, content + size, size == 0
        self._unsplit = bytes(data[at:])
        if at:
            self._exhausted = False
        elif is_bgzf(self._unsplit) or not (self._unsplit or self._marked):
            raise EOFError
        else:
            self._rest = self._rest_reader(self._unsplit)
        return data[:at]

    def readinto(self, buffer: Any) -> int:
        while not self._content:
            if not self._runs:
                self.work_ahead()
            if not self._runs:
                return self._rest.readinto(buffer) if self._rest else 0
            self._content = memoryview(self._runs.popleft().result())
        count = min(len(buffer), len(self._content))
        buffer[:count], self._content = self._content[:count], self._content[count:]
        return count
