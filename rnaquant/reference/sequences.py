"""Read a reference's sequences into packed text, with their names and digests."""

from __future__ import annotations

import hashlib
import logging
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError
from rnaquant.io.fasta import FastaRecord, read_fasta
from rnaquant.io.names import before_pipe, examples
from rnaquant.io.pipeline import Progress, ProgressCallback
from rnaquant.io.streams import PathLike, Stream
from rnaquant.io.tables import read_rows
from rnaquant.limits import MAX_TRANSCRIPT_LENGTH
from rnaquant.reference.genes import Gene, gene_in_header
from rnaquant.reference.text import TextBuilder

log = logging.getLogger(__name__)

Sequences = PathLike | Mapping[str, str]

AS_GENOME = "This looks like a genome: give it as the genome, with transcripts or an annotation."
_CHROMOSOME = re.compile(r"chr([0-9]+[LR]?|[IVX]+|[YZW])(\s|$)|\S+ dna(_[rs]m)?:|.*complete genome")
_ALTERNATE_CHROMOSOME = re.compile(r"CHR_|HSCHR|MMCHR|\S+_(PATCH|ALT)|chr\S+_(alt|fix)$")
_ALTERNATE = re.compile(rf"\s(chromosome|scaffold):[^:\s]+:({_ALTERNATE_CHROMOSOME.pattern})")


def source_name(source: object) -> str | None:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def records_of(
    source: Sequences, *, transcripts: bool = False, progress: ProgressCallback | None = None
) -> Iterator[FastaRecord]:
    if isinstance(source, Mapping):
        for number, (name, sequence) in enumerate(source.items(), 1):
            if not isinstance(name, str) or name.split() != [name] or "\0" in name:
                raise InputError(f"{name!r} is no name", record=number, remedy="Use text without blanks.")
            yield FastaRecord(number, name, name, sequence.encode("ascii", "replace"))
        return
    if not isinstance(source, str | os.PathLike):
        raise OptionError(f"sequences come as a path or a mapping, not as {type(source).__name__}")
    stream = Stream(source)
    size = Path(source).stat().st_size if progress and Path(source).is_file() else None
    for record in (
        read_fasta(stream, longest=MAX_TRANSCRIPT_LENGTH, if_longer=AS_GENOME) if transcripts else read_fasta(stream)
    ):
        if progress:
            progress(Progress(record.number, stream.stored_bytes_read, size))
        yield record


def read_decoy_names(path: PathLike) -> list[str]:
    names = [name for row in read_rows(path) for name in row.cells[0].removeprefix(">").split()[:1]]
    if not names:
        raise InputError("the decoy list is empty", path=path, remedy="Put a name on each line, or leave it out.")
    return names


def is_alternate(chromosome: str) -> bool:
    return bool(_ALTERNATE_CHROMOSOME.match(chromosome))


class SequenceSet:
    """Collects named sequences."""

    def __init__(self, path: str | None, *, distinct: bool = False) -> None:
        self.path = path
        self.text = TextBuilder(distinct=distinct)
        self.numbers: dict[str, int] = {}
        self.targets: list[int] = []
        self._sequence_digest = hashlib.sha256()
        self._name_digest = hashlib.sha256()

    def __len__(self) -> int:
        return len(self.numbers)

    def add(self, name: str, record: FastaRecord) -> None:
        if name in self.numbers:
            raise InputError(
                f"the name {name} was already used by record {self.numbers[name]}",
                path=self.path,
                record=record.number,
                remedy="Give each sequence a name of its own.",
            )
        self.numbers[name] = record.number
        self.targets.append(self.text.add(record.sequence))
        self._sequence_digest.update(record.sequence)
        if record.sequence[:1] not in b"Aa" or record.sequence.strip(b"Aa"):  # as salmon's digest has it
            self._name_digest.update(name.encode())

    def digests(self, prefix: str) -> dict[str, str]:
        return {
            f"{prefix}_seq_hash": self._sequence_digest.hexdigest(),
            f"{prefix}_name_hash": self._name_digest.hexdigest(),
        }


class Transcripts(SequenceSet):
    """Collects transcripts, with what their headers say."""

    def __init__(self, path: str | None, *, gencode: bool, primary_only: bool) -> None:
        super().__init__(path, distinct=True)
        self.gencode = gencode
        self.primary_only = primary_only
        self.header_genes: list[Gene | None] = []
        self.alternates: list[str] = []

    def add_record(self, record: FastaRecord) -> None:
        size = len(record.sequence)
        if size > MAX_TRANSCRIPT_LENGTH or (size > 20_000 and _CHROMOSOME.match(record.header)):
            problem = f"{record.name} has {size:,} bases"
            raise InputError(problem, path=self.path, record=record.number, remedy=AS_GENOME)
        if _ALTERNATE.search(record.header):
            self.alternates.append(record.name)
            if self.primary_only:
                return
        self.add(before_pipe(record.name) if self.gencode else record.name, record)
        self.header_genes.append(gene_in_header(record.header))

    def warn(self, target_lengths: NDArray[np.int64], k: int) -> None:
        place = f"{self.path}: " if self.path else ""
        if (short := np.flatnonzero(target_lengths[self.targets] < k)).size:
            names = list(self.numbers)
            log.warning(
                "%s%d transcripts are shorter than k = %d and stay at zero: %s",
                place, len(short), k, examples([names[row] for row in short[:4]]),
            )  # fmt: skip
        if self.alternates and not self.primary_only:
            log.warning(
                "%s%d transcripts lie on alternate haplotypes or patches, and take reads from their primary "
                "copies: %s. Leave them out with --primary-only.",
                place, len(self.alternates), examples(self.alternates),
            )  # fmt: skip
