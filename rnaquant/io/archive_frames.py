"""The container of a read archive: a header, blocks and an end, under one running checksum."""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from isal.isal_zlib import crc32

from rnaquant.errors import InputError, StoredFileError
from rnaquant.io.streams import PathLike, Stream, is_pipe

MAGIC = b"\x89RQZ\r\n\x1a\n"
VERSION = 1
HEADER, BLOCK, END = b"H", b"B", b"E"
DROPPABLE = ("order", "names", "qualities")
ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
MAX_STORE_BYTES = 1 << 30

_START = struct.Struct("<8sH")
_FRAME = struct.Struct("<cI")
_MAX_FRAME_BYTES = 1 << 28
_MAX_JSON_BYTES = 1 << 20


@dataclass(frozen=True)
class StoredFile:
    """One of the files in an archive. Blocks hold its text as UTF-8, without the byte-order mark."""

    name: str
    encoding: str = "utf-8"
    byte_order_mark: bool = False
    carriage_returns: bool = False  # lines end in CR alone, so CR and LF have changed places in the blocks

    def swap_line_ends(self, text: bytes) -> bytes:
        return text.translate(bytes.maketrans(b"\r\n", b"\n\r")) if self.carriage_returns else text

    def restore(self, text: bytes) -> bytes:
        """A block's text as the file had it."""
        text = self.swap_line_ends(text)
        return text if self.encoding == "utf-8" else text.decode().encode(self.encoding)


@dataclass(frozen=True)
class Header:
    files: tuple[StoredFile, ...]
    interleaved: bool
    dropped: tuple[str, ...]
    store_bytes: int  # the islands lie in a store of this size, four bases to a byte
    provenance: dict[str, Any]

    @property
    def width(self) -> int:
        """The reads of a fragment."""
        return 2 if self.interleaved else len(self.files)

    @classmethod
    def of(cls, fields: Any) -> Header:
        files = tuple(
            StoredFile(
                str(file["name"]), file["encoding"], bool(file["byte_order_mark"]), bool(file["carriage_returns"])
            )
            for file in fields["files"]
        )
        header = cls(
            files,
            bool(fields["interleaved"]),
            tuple(fields["dropped"]),
            int(fields["store_bytes"]),
            dict(fields["provenance"]),
        )
        if not (
            1 <= len(files) <= (1 if header.interleaved else 4)
            and all(file.encoding in ENCODINGS for file in files)
            and all(part in DROPPABLE for part in header.dropped)
            and 1 <= header.store_bytes <= MAX_STORE_BYTES
        ):
            raise ValueError("its header is out of range")
        return header


@dataclass(frozen=True)
class Totals:
    blocks: int
    fragments: int
    sha256: list[str]  # of each file as it was; none if anything was dropped


@contextmanager
def damage_errors(path: str, record: str | None = None) -> Iterator[None]:
    """Report whatever a decoder trips over as damage to the archive."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError, struct.error, zlib.error) as error:
        problem = f"the archive is damaged: {error}"
        raise StoredFileError(problem, path=path, record=record, remedy="Copy or download it again.") from error


class FrameWriter:
    """Gives the bytes of an archive, part by part."""

    def __init__(self) -> None:
        self._checksum = 0

    def _sealed(self, content: bytes) -> bytes:
        self._checksum = crc32(content, self._checksum)
        return content + self._checksum.to_bytes(4, "little")

    def frame(self, kind: bytes, payload: bytes) -> bytes:
        return self._sealed(_FRAME.pack(kind, len(payload))) + self._sealed(payload)

    def start(self, header: Header) -> bytes:
        return self._sealed(_START.pack(MAGIC, VERSION)) + self.frame(HEADER, _pack_json(header))

    def end(self, totals: Totals) -> bytes:
        return self.frame(END, _pack_json(totals))


def _pack_json(fields: Header | Totals) -> bytes:
    return zlib.compress(json.dumps(asdict(fields)).encode())


def _unpack_json(payload: bytes) -> Any:
    return json.loads(zlib.decompressobj().decompress(payload, _MAX_JSON_BYTES))


class FrameReader:
    """Reads an archive once, from start to end. Nothing is handed out before its checksum is right."""

    def __init__(self, read: Callable[[int], bytes], path: str) -> None:
        self.path = path
        self.block_count = 0
        self.totals: Totals | None = None
        self._read = read
        if (magic := read(len(MAGIC))) != MAGIC:
            raise StoredFileError("this is not a read archive", path=path, remedy="Check the path.")
        self._checksum = crc32(magic)
        with damage_errors(path):
            if (version := int.from_bytes(self._checked(2), "little")) != VERSION:
                problem = f"the archive has format version {version}, and this release reads version {VERSION}"
                raise StoredFileError(problem, path=path, remedy="Upgrade rnaquant.")
            kind, payload = self._frame()
            if kind != HEADER:
                raise ValueError("it has no header")
            self.header = Header.of(_unpack_json(payload))

    def _checked(self, size: int) -> bytes:
        content, stated = self._read(size), self._read(4)
        if len(stated) < 4:
            raise ValueError("it is cut short")
        self._checksum = crc32(content, self._checksum)
        if self._checksum != int.from_bytes(stated, "little"):
            raise ValueError("a checksum is wrong")
        return content

    def _frame(self) -> tuple[bytes, bytes]:
        kind, size = _FRAME.unpack(self._checked(_FRAME.size))
        if size > _MAX_FRAME_BYTES:
            raise ValueError("a block is too large")
        return kind, self._checked(size)

    def next_block(self) -> bytes | None:
        """The payload of the next block; or None at the end, when `totals` is set."""
        with damage_errors(self.path, f"block {self.block_count + 1}"):
            kind, payload = self._frame()
            if kind == BLOCK:
                self.block_count += 1
                return payload
            if kind != END:
                raise ValueError("a frame is of no known kind")
            fields = _unpack_json(payload)
            self.totals = Totals(int(fields["blocks"]), int(fields["fragments"]), list(fields["sha256"]))
            if self.totals.blocks != self.block_count:
                raise ValueError("blocks are missing")
        if self._read(1):
            remedy = "Archives cannot be joined: give each as a lane."
            raise StoredFileError("more data follows the archive's end", path=self.path, remedy=remedy)
        return None


def is_archive(path: PathLike) -> bool:
    """Whether this is an archive on disk. A file's other faults are left to whoever reads it."""
    try:
        with Stream(path) as stream:
            return not is_pipe(path) and stream.look(len(MAGIC)) == MAGIC
    except InputError:
        return False


def archive_width(lane: Sequence[str]) -> int | None:
    """The reads of a fragment, if the lane is one archive on disk."""
    if len(lane) > 1 or not is_archive(lane[0]):
        return None
    with Stream(lane[0]) as stream:
        return FrameReader(stream.read, stream.path).header.width
