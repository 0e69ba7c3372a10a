"""Collect the reads of each gene of a population reference, from FASTQ or from an aligner's BAM."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np

from rnaquant._ext.sam_records import reads_text
from rnaquant.errors import InputError
from rnaquant.io import bgzf, stored
from rnaquant.io.atomic import atomic_folder
from rnaquant.io.bam_reader import AlignmentFile
from rnaquant.io.fastq import LENGTH, ReadBlock
from rnaquant.io.lanes import ReadBatch
from rnaquant.io.matrix_table import write_table
from rnaquant.io.names import examples
from rnaquant.io.pipeline import ProgressCallback
from rnaquant.io.provenance import provenance, write_json
from rnaquant.io.reads import Lanes, Reads
from rnaquant.io.streams import PathLike
from rnaquant.mapping.mapper import Mapper, open_fragments
from rnaquant.reference.index import Index
from rnaquant.segments.aligned_reads import aligned_fragments
from rnaquant.segments.alleles import GENE_NAME, INDEX_NAME, SEGMENT_MARK
from rnaquant.segments.folders import file_in_folder
from rnaquant.segments.library import check_length
from rnaquant.segments.runs import Integers, distinct, owners_of
from rnaquant.segments.splits import read_ends
from rnaquant.segments.tables import table_of

log = logging.getLogger(__name__)

_KEYS = "extraction.json", "genes.tsv"
_PENDING_BYTES = 1 << 18  # of a file, before they are written
# Thousands of alleles put a seed, and a read of a conserved stretch, in very many segments.
_MAPPER_OPTIONS: dict[str, Any] = {"score_slack": 0, "max_occurrences": 100_000, "max_mappings": 65_535}


class _Collection:
    """Each gene's files in a staging folder. They are opened for each write, as genes may be thousands."""

    def __init__(self, stage: Path, genes: list[str]) -> None:
        self.stage, self.genes = stage, genes
        self.fragments, self.shared = np.zeros((2, len(genes)), np.int64)
        self.paths: set[Path] = set()

    def append(self, gene: int, suffix: str, packed: bytes) -> None:
        self.paths.add(path := self.stage / f"{self.genes[gene]}{suffix}.fq.gz")
        with path.open("ab") as file:
            file.write(packed)

    def finish(self, suffixes: list[str], inputs: dict[str, Any], index: Index) -> dict[str, int]:
        for path in self.paths | {self.stage / f"{gene}{suffix}.fq.gz" for gene in self.genes for suffix in suffixes}:
            with path.open("ab") as file:
                file.write(bgzf.END_MARKER)
        write_table(self.stage / "genes.tsv", table_of(gene=self.genes, fragments=self.fragments, shared=self.shared))
        origin = provenance(inputs=inputs, options={}, reference_digest=index._catalog.digest)
        write_json(self.stage / "extraction.json", origin)
        if not self.fragments.any():
            log.warning("no fragment fits an allele, so all files are empty. Check the species, and the library's -L")
        return dict(zip(self.genes, self.fragments.tolist(), strict=True))


def _open_library(library: PathLike) -> tuple[Index, list[str], Integers]:
    """The index, its genes, and the gene of each segment."""
    index = Index.load(file_in_folder(library, INDEX_NAME, "rnaquant alleles"))
    genes: dict[str, int] = {}
    numbers = [genes.setdefault(name.rpartition(SEGMENT_MARK)[0], len(genes)) for name in index.names]
    if not all(map(GENE_NAME.fullmatch, genes)):
        raise InputError("this index is not of alleles", path=library, remedy="Run `rnaquant alleles` again.")
    return index, list(genes), np.array(numbers, np.int64)


def _windows(block: ReadBlock, length: int) -> list[ReadBlock]:
    """Only L bases are sure to lie in one segment: each read's first, and the last of those that are longer."""
    first, last = (read_ends(block, length, at_end) for at_end in (False, True))
    last.records[block.lengths <= length, LENGTH] = 0
    return [first, last] if last.lengths.any() else [first]


def _elect(votes: Integers) -> tuple[Integers, Integers]:
    """From a key of fragment and gene for each window: fragments, and the genes that most of their windows fit."""
    keys, counts = np.unique(votes, return_counts=True)
    most = np.zeros((keys.max(initial=0) >> 32) + 1, np.int64)
    np.maximum.at(most, keys >> 32, counts)
    return np.divmod(keys[counts == most[keys >> 32]], 1 << 32)


def extract_reads(
    library: PathLike,
    r1: Reads | Lanes,
    r2: Lanes | None = None,
    *,
    output: PathLike,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> dict[str, int]:
    """Write each gene's fragments as FASTQ, and return their numbers. `library` is an `AlleleLibrary`'s folder.

    Mates are mapped apart, as they lie on different segments. A tie goes to each of the genes.

    >>> index = rq.Index.load("index.rqi")
    >>> bases = index.sequence(index.names[0])
    >>> alleles = {"A*01": bases, "A*02": bases[:200] + "---" + bases[203:]}
    >>> rq.AlleleLibrary({"A": alleles}, length=100).write("hla")
    >>> rq.extract_reads("hla", "r1.fq.gz", "r2.fq.gz", output="extracted")
    {'A': ...}
    """
    index, genes, gene_of = _open_library(library)
    mapper = Mapper(index, threads=threads, **_MAPPER_OPTIONS)
    with stored.reading(library):
        length = check_length(index.provenance["options"]["length"])

    def work(batch: ReadBatch) -> list[tuple[int, int, int, list[bytes]]]:
        votes = []
        for block in (window for mate in batch.blocks for window in _windows(mate, length)):
            mapped = mapper._map_batch(ReadBatch((block,)))
            rows, hits = index._catalog.rows_of(mapped.hits["target"])
            votes.append(distinct(owners_of(np.diff(mapped.offsets))[hits] << 32 | gene_of[rows]))
        fragments, chosen = _elect(np.concatenate(votes))
        shared, found = np.bincount(fragments) > 1, []
        for gene in np.unique(chosen).tolist():
            rows = fragments[chosen == gene]
            texts = [bgzf.compress(reads_text(block.data, block[rows].records)) for block in batch.blocks]
            found.append((gene, len(rows), int(shared[rows].sum()), texts))
        return found

    with open_fragments(r1, r2) as stream, atomic_folder(output, keys=_KEYS, inputs=stream.reads.paths) as stage:
        files, suffixes = _Collection(stage, genes), ["_1", "_2"] if stream.reads.reads_per_fragment == 2 else [""]
        for found in stream.process(work, threads=mapper.threads, ordered=True, progress=progress):
            for gene, count, shared, texts in found:
                files.fragments[gene] += count
                files.shared[gene] += shared
                for suffix, text in zip(suffixes, texts, strict=True):
                    files.append(gene, suffix, text)
        return files.finish(suffixes, {"reads": stream.reads.paths}, index)


def extract_aligned_reads(library: PathLike, alignments: PathLike, *, output: PathLike) -> dict[str, int]:
    """As `extract_reads`, from a SAM or BAM file of reads that were aligned to the library's reference.

    >>> index = rq.Index.load("index.rqi")
    >>> bases = index.sequence(index.names[0])
    >>> alleles = {"A*01": bases, "A*02": bases[:200] + "---" + bases[203:]}
    >>> rq.AlleleLibrary({"A": alleles}, length=100).write("hla")
    >>> _ = rq.Mapper("hla/segments.fa").write_mappings("hla.bam", "r1.fq.gz")  # or any aligner
    >>> rq.extract_aligned_reads("hla", "hla.bam", output="extracted")
    {'A': ...}
    """
    index, genes, segment_genes = _open_library(library)
    with AlignmentFile(alignments) as file, atomic_folder(output, keys=_KEYS) as stage:
        if file.is_cram:
            raise InputError("reads are not extracted from CRAM", path=file.path, remedy="Use samtools view -b.")
        rows = {place: row for row, place in enumerate(zip(index.names, index.lengths.tolist(), strict=True))}
        found = np.array([rows.get(place, -1) for place in zip(file.names, file.lengths.tolist(), strict=True)])
        if lacking := [index.names[row] for row in np.setdiff1d(np.arange(len(rows)), found)[:4]]:
            problem = f"the header lacks these segments, or gives them other lengths: {examples(lacking)}"
            raise InputError(problem, path=file.path, remedy="Align to this library's reference.fa or segments.fa.")
        files, suffixes = _Collection(stage, genes), set()
        pending: dict[tuple[int, str], bytearray] = {}
        for reads in aligned_fragments(file, np.append(segment_genes, -1)[found]):
            chosen = {read.gene for read in reads if read.is_on_segment}
            for gene in chosen:
                files.fragments[gene] += 1
                files.shared[gene] += len(chosen) > 1
                for suffix, read in zip(["_1", "_2"] if len(reads) == 2 else [""], reads, strict=True):
                    suffixes.add(suffix)
                    pending.setdefault((gene, suffix), bytearray()).extend(read.fastq())
                    if len(pending[gene, suffix]) > _PENDING_BYTES:
                        files.append(gene, suffix, bgzf.compress(pending.pop((gene, suffix))))
        for (gene, suffix), text in pending.items():
            files.append(gene, suffix, bgzf.compress(text))
        return files.finish(sorted(suffixes), {"alignments": file.path}, index)
