"""Let an archive stand wherever a file of reads may."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from rnaquant.errors import InputError
from rnaquant.io.archive_blocks import Decoded, OpenBlock, open_blocks, parsed
from rnaquant.io.archive_frames import MAGIC, FrameReader, Header
from rnaquant.io.fastq import TOO_LONG, ReadBlock, ReadFile, joined
from rnaquant.io.streams import PathLike
from rnaquant.limits import MAX_READ_LENGTH
from rnaquant.runtime import resolve_threads

_BATCH_FRAGMENTS = 8192
_MAX_BLOCKS_AHEAD = 16


class _Decoding:
    """Blocks in order, which idle threads help to decode as they do for BGZF."""

    def __init__(self, blocks: Iterator[OpenBlock]) -> None:
        self._blocks = blocks
        self._depth = min(resolve_threads(None) + 1, _MAX_BLOCKS_AHEAD)
        self._results: deque[Future[Decoded]] = deque()
        self._waiting: deque[tuple[OpenBlock, Future[Decoded]]] = deque()
        self._lock = threading.Lock()

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    def work_ahead(self) -> None:
        with self._lock:
            if not self._waiting:
                return
            block, result = self._waiting.popleft()
        try:
            result.set_result(block.decode())
        except Exception as error:
            result.set_exception(error)

    def __iter__(self) -> Iterator[Decoded]:
        while True:
            while len(self._results) < self._depth and (block := next(self._blocks, None)):
                self._results.append(Future())
                self._waiting.append((block, self._results[-1]))
            if not self._results:
                return
            while self.has_work and not self._results[0].done():
                self.work_ahead()
            yield self._results.popleft().result()


def _named(decoded: Decoded, header: Header) -> ReadBlock:
    """Reads whose names were dropped get the numbers that `decompress` would give them."""
    if "names" not in header.dropped:
        return decoded.reads
    count = len(decoded.reads) // len(header.files)
    files = [parsed(text, text[0], most=count, final=True)[0] for text in decoded.texts if text]
    return joined(files, in_turns=True) if count else decoded.reads


class ReadSource(ReadFile):
    """A file of reads, or an archive, which gives the `width` reads of each fragment in turn."""

    def __init__(self, path: PathLike, width: int) -> None:
        super().__init__(path)
        self.width = width
        self._is_known = False
        self._archive: Iterator[ReadBlock] | None = None

    def next_block(self) -> ReadBlock:
        if not self._is_known:
            self._is_known = True
            if self.stream.look(len(MAGIC)) == MAGIC:
                self._archive = self._archived_blocks()
        if self._archive is None:
            return super().next_block()
        if (block := next(self._archive, None)) is not None:
            return block
        self.ended = True
        self.stream.close()
        return ReadBlock.of([])

    def _archived_blocks(self) -> Iterator[ReadBlock]:
        frames = FrameReader(self.stream.read, self.path)
        if frames.header.width != self.width:
            raise InputError(
                f"the archive has {frames.header.width} reads for each fragment, not {self.width}",
                path=self.path,
                remedy="Give it alone, with --reads; through a pipe, single reads take -r.",
            )
        decoding = _Decoding(open_blocks(frames))
        self.stream.blocks = decoding  # type: ignore[assignment]
        step = _BATCH_FRAGMENTS * self.width
        for decoded in decoding:
            reads = _named(decoded, frames.header)
            if (too_long := np.flatnonzero(reads.lengths > MAX_READ_LENGTH)).size:
                self.count += int(too_long[0])
                raise self._error(*TOO_LONG)
            self.count += len(reads)
            for start in range(0, len(reads), step):
                yield reads[start : start + step]
