"""Multiple alignments of a gene's alleles: aligned FASTA, Clustal or MSF."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError
from rnaquant.io.streams import PathLike, Stream
from rnaquant.io.text import lines
from rnaquant.limits import MAX_TABLE_BYTES, MAX_TRANSCRIPT_LENGTH

GAP = ord("-")
_SYMBOLS = str.maketrans(".~U*?X", "--TNNN")
_NO_BASES = str.maketrans("", "", "ACGTNRYKMSWBDHV-")
_MSF_NAME = re.compile(r"\s*Name:\s*(\S++).*?\bLen:\s*(\d{1,9})\b", re.IGNORECASE)
_CLUSTAL = re.compile(r"CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign", re.IGNORECASE)
_Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True, eq=False, repr=False)
class AlleleAlignment:
    names: list[str]
    letters: NDArray[np.uint8]  # alleles by columns, in upper case with - for a gap

    def sequence(self, row: int) -> bytes:
        return self.letters[row][self.letters[row] != GAP].tobytes()

    def __repr__(self) -> str:
        return f"<AlleleAlignment of {len(self.names):,} alleles in {self.letters.shape[1]:,} columns>"


@dataclass
class _Rows:
    path: str | None
    pieces: dict[str, list[str]] = field(default_factory=dict)
    places: dict[str, str | None] = field(default_factory=dict)
    size: int = 0

    def error(self, problem: str, record: str | None, remedy: str) -> InputError:
        return InputError(problem, path=self.path, record=record, remedy=remedy)

    def begin(self, name: str, number: int | None) -> None:
        record = f"line {number}" if number else None
        if not name or name in self.pieces:
            problem = f"the name {name} is used twice" if name else "the header has no name"
            raise self.error(problem, record, "Give each allele a name of its own.")
        self.pieces[name], self.places[name] = [], record

    def extend(self, name: str, text: str, number: int | None) -> None:
        bases, record = "".join(text.split()).upper().translate(_SYMBOLS), f"line {number}" if number else None
        if foreign := bases.translate(_NO_BASES):
            remedy = "Give an alignment of nucleotides, not of protein."
            raise self.error(f"{name} holds {foreign[0]!r}, which is no base", record, remedy)
        self.pieces[name].append(bases)
        self.size += len(bases)
        if self.size > MAX_TABLE_BYTES:
            raise self.error(f"the alignment has over {MAX_TABLE_BYTES:,} letters", record, "Keep fewer alleles.")

    def finish(self, declared: dict[str, int] | None = None) -> AlleleAlignment:
        """An MSF header may declare an allele shorter than the rest, as IPD-IMGT/HLA does."""
        rows = {name: "".join(pieces) for name, pieces in self.pieces.items()}
        if not rows:
            raise self.error("there are no alleles", None, "Give aligned FASTA, Clustal or MSF.")
        usual, width = Counter(map(len, rows.values())).most_common(1)[0][0], max(map(len, rows.values()))
        for name, row in rows.items():
            if len(row) != (expected := declared[name] if declared else usual):
                others = "the header says" if declared else "other alleles have"
                problem = f"the alignment is ragged: {name} has {len(row):,} columns, but {others} {expected:,}"
                raise self.error(problem, self.places[name], "Align the alleles, or copy the file again.")
            if not row.strip("-"):
                raise self.error(f"{name} has no bases", self.places[name], "Leave it out.")
        if width > MAX_TRANSCRIPT_LENGTH or width * len(rows) > MAX_TABLE_BYTES:
            raise self.error(f"{len(rows):,} alleles of {width:,} columns are too many", None, "Split the alignment.")
        text = "".join(row.ljust(width, "-") for row in rows.values()).encode()
        return AlleleAlignment(list(rows), np.frombuffer(text, np.uint8).reshape(len(rows), width))


def _read_fasta(text: _Lines, rows: _Rows) -> AlleleAlignment:
    name = ""
    for number, line in text:
        if line.lstrip().startswith(">"):
            rows.begin(name := "".join(line.lstrip()[1:].split()[:1]), number)
        else:
            rows.extend(name, line, number)
    return rows.finish()


def _read_clustal(text: _Lines, rows: _Rows) -> AlleleAlignment:
    for number, line in text:
        if line.strip(" \t\xa0*:."):  # or it marks conservation
            name, *words = line.split()
            if name not in rows.pieces:
                rows.begin(name, number)
            rows.extend(name, "".join(words[:-1] if words and words[-1].isdigit() else words), number)
    return rows.finish()


def _read_msf(text: _Lines, rows: _Rows) -> AlleleAlignment:
    declared = {}
    for number, line in text:
        if line.strip() == "//":
            break
        if found := _MSF_NAME.match(line):
            rows.begin(found[1], number)
            declared[found[1]] = int(found[2])
    if not declared:
        remedy = "Give one of these; IPD-IMGT/HLA has them in its msf folder."
        raise rows.error("this is not aligned FASTA, Clustal or MSF", None, remedy)
    for number, line in text:
        name, *words = line.split()
        if name in declared:
            rows.extend(name, "".join(words), number)
        elif not "".join([name, *words]).isdigit():  # a ruler
            raise rows.error(f"{name} is not in the header", f"line {number}", "Copy the file again.")
    return rows.finish(declared)


def read_alleles(source: PathLike | Mapping[str, str]) -> AlleleAlignment:
    """An alignment from a file, whose format is told by its content, or from names and gapped sequences."""
    if isinstance(source, Mapping):
        rows = _Rows(None)
        for name, bases in source.items():
            if not (isinstance(name, str) and isinstance(bases, str)):
                raise OptionError("alleles and their names are text")
            rows.begin(name, None)
            rows.extend(name, bases, None)
        return rows.finish()
    with Stream(source) as stream:
        text = ((number, line) for number, line in lines(stream) if line.strip())
        first, rows = next(text, (0, "")), _Rows(stream.path)
        if _CLUSTAL.match(first[1].lstrip()):
            return _read_clustal(text, rows)
        return (_read_fasta if first[1].lstrip().startswith(">") else _read_msf)(chain([first], text), rows)
