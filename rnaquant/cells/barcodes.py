"""Barcodes as text and as packed numbers, and lists of them."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rnaquant.cells.geometry import Piece
from rnaquant.errors import InputError, OptionError
from rnaquant.io.streams import PathLike, Stream
from rnaquant.io.tables import read_rows
from rnaquant.io.text import decode, unix_chunks

log = logging.getLogger(__name__)

BarcodeSource = PathLike | Iterable[PathLike]

_LETTERS = np.frombuffer(b"ACGT", np.uint8)
_DIGITS = bytes.maketrans(b"ACGT", b"0123")
_CODES = np.full(256, 4, np.uint8)
_CODES[np.frombuffer(b"ACGTacgt", np.uint8)] = [0, 1, 2, 3] * 2
_BARCODE = re.compile(r"([ACGTN]+(?:[_+-][ACGTN]+)*)(?:-[0-9]+)?", re.IGNORECASE)
_RUN_OF_BASES = re.compile("[ACGTN]{6}")  # a row with one is a bad barcode, not a header
_PLAIN_START = re.compile(rb"(?:[ACGT]+(?:-[0-9]+)?\r?\n){20}")
_MAX_LISTED = 1 << 26
_MAX_HEADER_ROWS = 5


def spell(codes: NDArray[np.uint64], parts: Sequence[Piece]) -> NDArray[np.bytes_]:
    """Parts follow each other directly, or with _ between them where several vary in length."""
    width = sum(part.width for part in parts)
    letters = np.empty((len(codes), width), np.uint8)
    for column in range(width):
        letters[:, column] = _LETTERS[(codes >> np.uint64(2 * (width - 1 - column))).astype(np.uint8) & 3]
    if not any(part.variable for part in parts):
        return letters.view(f"S{width}")[:, 0]
    texts, start = np.zeros(len(codes), "S1"), 0
    for part in parts:
        text = np.ascontiguousarray(letters[:, start : start + part.width])
        if part.variable:
            closing = part.most - np.argmax(text[:, ::-1] != ord("A"), axis=1)
            text[np.arange(part.width) >= closing[:, None]] = 0
        if start and sum(part.variable for part in parts) > 1:
            texts = np.char.add(texts, b"_")
        texts, start = np.char.add(texts, text.view(f"S{part.width}")[:, 0]), start + part.width
    return texts


def pack(text: str, parts: Sequence[Piece]) -> int | None:
    """None unless the text is a barcode with these parts, perhaps with a suffix like -1."""
    if not (match := _BARCODE.fullmatch(text.strip())) or "N" in match[1].upper():
        return None
    pieces = re.split("[_+-]", match[1].upper())
    if len(pieces) == 1 and sum(part.variable for part in parts) <= 1:
        rest, pieces = pieces[0], []
        spare = len(rest) - sum(part.least for part in parts)
        for part in parts:
            length = max(0, part.least + spare * part.variable)
            pieces.append(rest[:length])
            rest = rest[length:]
        pieces[-1] += rest
    if len(pieces) != len(parts) or any(not p.least <= len(t) <= p.most for p, t in zip(parts, pieces, strict=True)):
        return None
    padded = "".join((t + "C" * p.variable).ljust(p.width, "A") for p, t in zip(parts, pieces, strict=True))
    return int(padded.encode().translate(_DIGITS), 4)


def _packed(cells: Iterable[tuple[str, str]], parts: Sequence[Piece], path: str | None) -> NDArray[np.uint64]:
    codes = []
    for record, text in cells:
        if (code := pack(text, parts)) is None:
            least, most = sum(part.least for part in parts), sum(part.most for part in parts)
            raise InputError(
                f"{text:.60} is no barcode of this chemistry, which has {least}{f' to {most}' * (most > least)} "
                "bases of A, C, G and T",
                path=path,
                record=record,
                remedy="Check the chemistry, and that the list has one barcode on each line.",
            )
        codes.append(code)
    return np.array(codes, np.uint64)


def _packed_lines(text: bytes, width: int) -> NDArray[np.uint64] | None:
    """Lines that differ only in their first `width` bases, as kits' lists do, are packed all at once."""
    stride = text.index(b"\n") + 1
    if len(text) % stride or not re.fullmatch(rb"(-[0-9]+)?\n", text[width:stride]):
        return None
    lines = np.frombuffer(text, np.uint8).reshape(-1, stride)
    bases = _CODES[lines[:, :width]]
    if bases.max() > 3 or (lines[:, width:] != lines[0, width:]).any():
        return None
    codes = np.zeros(len(lines), np.uint64)
    for column in bases.T:
        codes = codes << np.uint64(2) | column
    return codes


def _plain_list(stream: Stream, parts: Sequence[Piece]) -> Iterator[NDArray[np.uint64]]:
    fixed, rest, first_line = not any(part.variable for part in parts), b"", 1
    chunks = unix_chunks(stream)
    while text := rest + (chunk := next(chunks, b"")):
        end = text.rfind(b"\n") + 1 if chunk else len(text)
        text, rest = text[: end or None].removesuffix(b"\n") + b"\n", text[end:] if end else b""
        codes = _packed_lines(text, sum(part.width for part in parts)) if fixed else None
        if codes is None:
            lines = enumerate((line.strip(" \t\xa0,;") for line in decode(text).split("\n")), first_line)
            cells = ((f"line {number}", line) for number, line in lines if line and line[0] != "#")
            codes = _packed(cells, parts, stream.path)
        yield codes
        first_line += text.count(b"\n")


def _table_list(stream: Stream, parts: Sequence[Piece]) -> NDArray[np.uint64]:
    """The first column that holds barcodes, below any title and header."""
    rows = read_rows(stream)
    starts = (
        (top, column)
        for top, row in enumerate(rows[:_MAX_HEADER_ROWS])
        for column, cell in enumerate(row.cells)
        if pack(cell, parts) is not None or _RUN_OF_BASES.search(cell)
    )
    top, column = next(starts, (0, 0))
    if top > 1:
        log.warning("%s: the %d rows before line %d hold no barcode and are skipped", stream.path, top, rows[top].line)
    cells = ((f"line {row.line}", "".join(row.cells[column : column + 1])) for row in rows[top:])
    return _packed(cells, parts, stream.path)


def _distinct(codes: NDArray[np.uint64], path: str | None) -> NDArray[np.uint64]:
    if not len(codes):
        raise InputError("the list holds no barcodes", path=path, remedy="Give a list with some, or none at all.")
    codes = np.sort(codes)
    return codes[np.append(True, codes[1:] != codes[:-1])]


def _read_file(path: PathLike, parts: Sequence[Piece]) -> NDArray[np.uint64]:
    with Stream(path) as stream:
        if _PLAIN_START.match(stream.look(2048)):
            return _distinct(np.concatenate(list(_plain_list(stream, parts))), stream.path)
        return _distinct(_table_list(stream, parts), stream.path)


def read_barcodes(source: BarcodeSource, parts: Sequence[Piece]) -> NDArray[np.uint64]:
    """Sorted and distinct: from a file, from the barcodes themselves, or from one file for each part."""
    if isinstance(source, str | os.PathLike):
        return _read_file(source, parts)
    try:
        items = [os.fsdecode(item) for item in source]
    except TypeError:
        raise OptionError(f"barcodes are given as a file or as text, not {source!r:.80}") from None
    if len(items) not in (1, len(parts)) or any(_BARCODE.fullmatch(item) for item in items):
        return _distinct(_packed(((f"item {at}", item) for at, item in enumerate(items, 1)), parts, None), None)
    if len(items) == 1:
        return _read_file(items[0], parts)
    codes = np.zeros(1, np.uint64)
    for path, part in zip(items, parts, strict=True):
        listed = _read_file(path, [part])
        if len(codes) * len(listed) > _MAX_LISTED:
            raise InputError(f"the parts make over {_MAX_LISTED:,} barcodes", path=path, remedy="Give no list.")
        codes = (codes[:, None] << np.uint64(2 * part.width) | listed).ravel()
    return codes
