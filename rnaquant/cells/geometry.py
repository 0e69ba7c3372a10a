"""Where barcode, UMI and cDNA lie in a fragment's reads, in the syntax of piscem and simpleaf."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import geometry as kernel
from rnaquant.errors import OptionError
from rnaquant.io.fastq import ReadBlock
from rnaquant.limits import MAX_READ_LENGTH

MAX_BARCODE_BASES = 32
MAX_UMI_BASES = 16
_MAX_TEXT = 4096

_READ = re.compile(r"([1-4])\{([^{}]*)\}")
_PIECE = re.compile(
    r"(?P<kind>[bsurx])(?::|\[(?P<least>[0-9]{1,4})(?:-(?P<most>[0-9]{1,4}))?\])"
    r"|f\[(?P<exact>[ACGT]+)\]|hamming\(f\[(?P<near>[ACGT]+)\],(?P<mismatches>[0-9]{1,2})\)"
)


class Kind(IntEnum):
    BARCODE = 0
    UMI = 1
    CDNA = 2
    SKIP = 3
    ANCHOR = 4


class Status(IntEnum):
    USABLE = 0
    TOO_SHORT = 1
    NO_ANCHOR = 2
    UNREADABLE = 3  # more than one N in the barcode, or in the UMI


_KINDS = {"b": Kind.BARCODE, "s": Kind.BARCODE, "u": Kind.UMI, "r": Kind.CDNA, "x": Kind.SKIP}


class Piece(NamedTuple):
    read: int  # from 0
    kind: Kind
    least: int
    most: int
    bases: str = ""  # of an anchor
    mismatches: int = 0

    @property
    def variable(self) -> bool:
        return self.least < self.most

    @property
    def width(self) -> int:
        """Its bases when packed. One of variable length is closed by a C and filled up with A."""
        return self.most + self.variable


class Tags(NamedTuple):
    """Barcodes and UMIs have two bits a base (A, C, G, T), the first base highest. An N is packed as A."""

    statuses: NDArray[np.uint8]
    barcodes: NDArray[np.uint64]
    umis: NDArray[np.uint32]
    cdna: tuple[ReadBlock, ...]


@dataclass(frozen=True)
class Geometry:
    """For example `1{b[16]u[12]x:}2{r:}`. docs/single-cell.md gives the syntax."""

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or len(self.text) > _MAX_TEXT:
            raise OptionError(f"a geometry is text of at most {_MAX_TEXT:,} characters")
        object.__setattr__(self, "text", "".join(self.text.split()))
        if not self.of_kind(Kind.BARCODE) or not self.of_kind(Kind.UMI):
            raise self._error("needs a barcode (b) and a UMI (u)")
        reads = [piece.read for piece in self.of_kind(Kind.CDNA)]
        if not 1 <= len(reads) <= 2 or len(set(reads)) < len(reads):
            raise self._error("needs one piece of cDNA (r), or two in different reads")
        if self.barcode_width > MAX_BARCODE_BASES or self.umi_width > MAX_UMI_BASES:
            raise self._error(
                f"may have {MAX_BARCODE_BASES} bases of barcode and {MAX_UMI_BASES} of UMI, "
                "less one for each piece of variable length"
            )

    def _error(self, problem: str) -> OptionError:
        return OptionError(f"the geometry {self.text:.200} {problem}", remedy="Write it like 1{b[16]u[12]x:}2{r:}.")

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        reads = _READ.findall(self.text)
        if _READ.sub("", self.text) or len(dict(reads)) < len(reads):
            raise self._error("must list reads from 1 to 4, each once and with its pieces in braces")
        return tuple(piece for number, text in sorted(reads) for piece in self._parse_read(int(number) - 1, text))

    def _parse_read(self, read: int, text: str) -> list[Piece]:
        pieces: list[Piece] = []
        while text:
            if not (match := _PIECE.match(text)):
                raise self._error(f"has no piece that begins {text:.20}")
            text = text[match.end() :]
            if bases := match["exact"] or match["near"]:
                piece = Piece(read, Kind.ANCHOR, len(bases), len(bases), bases, int(match["mismatches"] or 0))
            elif match["least"]:
                piece = Piece(read, _KINDS[match["kind"]], int(match["least"]), int(match["most"] or match["least"]))
            else:
                piece = Piece(read, _KINDS[match["kind"]], 0, MAX_READ_LENGTH)
            if not max(piece.least, piece.mismatches + 1) <= piece.most <= MAX_READ_LENGTH:
                raise self._error(f"has an impossible length in {match[0]:.60}")
            pieces.append(piece)
        for place, piece in enumerate(pieces[:-1]):
            decisive = next((later for later in pieces[place + 1 :] if later.variable or later.bases), None)
            if piece.variable and not (decisive and decisive.bases):
                raise self._error("has a piece of variable length that neither ends its read nor meets an anchor")
        return pieces

    def of_kind(self, kind: Kind) -> list[Piece]:
        return [piece for piece in self.pieces if piece.kind == kind]

    @property
    def read_count(self) -> int:
        return self.pieces[-1].read + 1

    @property
    def barcode_width(self) -> int:
        return sum(piece.width for piece in self.of_kind(Kind.BARCODE))

    @property
    def umi_width(self) -> int:
        return sum(piece.width for piece in self.of_kind(Kind.UMI))

    def tag_length(self, read: int) -> int:
        """The fewest bases that a read needs for its barcode, UMI and anchors."""
        pieces = [piece for piece in self.pieces if piece.read == read]
        while pieces and pieces[-1].kind in (Kind.CDNA, Kind.SKIP):
            pieces.pop()
        return sum(piece.least for piece in pieces)

    @cached_property
    def _compiled(self) -> tuple[NDArray[np.int32], NDArray[np.uint8], list[int]]:
        rows, letters = [], ""
        for piece in self.pieces:
            rows.append([*piece[:4], len(letters), piece.mismatches])
            letters += piece.bases
        cdna_reads = [piece.read for piece in self.of_kind(Kind.CDNA)]
        return np.array(rows, np.int32), np.frombuffer(f"{letters}\0".encode(), np.uint8), cdna_reads

    def cut(self, blocks: Sequence[ReadBlock]) -> Tags:
        """The tags and cDNA of a batch, whose blocks are in the order of this geometry's reads."""
        rows, letters, reads = self._compiled
        statuses, barcodes, umis, records = kernel.cut(tuple(blocks), rows, letters, len(reads))
        cdna = tuple(ReadBlock(blocks[read].data, records[mate]) for mate, read in enumerate(reads))
        return Tags(statuses, barcodes, umis, cdna)

    def __str__(self) -> str:
        return self.text
