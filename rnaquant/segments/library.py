"""The maximal L-disjoint segments of an annotated genome."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError
from rnaquant.io import stored
from rnaquant.io.annotation import Annotation, read_annotation
from rnaquant.io.atomic import atomic_folder
from rnaquant.io.matrix_table import write_table
from rnaquant.io.names import match_names
from rnaquant.io.pipeline import ReadStream
from rnaquant.io.provenance import provenance, write_json
from rnaquant.io.streams import PathLike
from rnaquant.limits import MAX_TRANSCRIPT_LENGTH
from rnaquant.reference.genome import Genome, reverse_complement
from rnaquant.reference.sequences import Sequences, SequenceSet, records_of, source_name
from rnaquant.runtime import check_range
from rnaquant.segments.bins import ExonicBins
from rnaquant.segments.events import Event, find_events
from rnaquant.segments.folders import load_from_folder
from rnaquant.segments.graph import SegmentGraph
from rnaquant.segments.runs import Integers, offsets_of, spread
from rnaquant.segments.tables import member_lists, pick, table_of

if TYPE_CHECKING:
    import pyarrow as pa

KIND, VERSION, FILE_NAME = "segments", 1, "library.rqs"
_FIRST_FRAGMENTS = 10_000


def check_length(length: object) -> int:
    return check_range("the segment length L", length, 2, MAX_TRANSCRIPT_LENGTH)


def read_length(stream: ReadStream) -> int:
    """The commonest length among the first reads."""
    batches = stream.peek(_FIRST_FRAGMENTS)
    if not any(block.lengths.max(initial=0) > 1 for batch in batches for block in batch.blocks):
        raise InputError("there are no reads to take L from", path=stream.reads.paths[0], remedy="Give L itself.")
    lengths = np.concatenate([np.stack([block.lengths for block in batch.blocks], axis=1) for batch in batches])
    return int(np.bincount(lengths[:_FIRST_FRAGMENTS].reshape(-1), minlength=3)[2:].argmax()) + 2


class SegmentLibrary:
    """Segments, with the bins, graph and splicing events behind them. Make one with `build` or `read`.

    `length` is the read length L that they were cut for, `annotation` holds the transcripts that were cut, and
    `provenance` says how the library was made. Positions are on the genome, 0-based and half-open.

    >>> library = rq.SegmentLibrary.build("genome.fa", "genes.gtf", length=100)
    >>> library.table.column_names
    ['segment', 'gene', 'chromosome', 'strand', 'start', 'end', 'length', 'blocks', 'transcripts']
    >>> library.write("segments")
    >>> rq.SegmentLibrary.read("segments")
    <SegmentLibrary of ... segments in 40 genes, L=100>
    """

    length: int
    annotation: Annotation
    provenance: dict[str, Any]

    def __init__(self, annotation: Annotation, text: NDArray[np.uint8], length: int, origin: dict[str, Any]) -> None:
        # `text` holds the bases of every bin, as on the genome.
        self.annotation, self._text, self.length, self.provenance = annotation, text, length, origin
        self._bins = ExonicBins.of(annotation)
        if text.dtype != np.uint8 or text.shape != (self._bins.lengths.sum(),) or not np.diff(self._bins.offsets).all():
            raise ValueError("the bases do not fit the exons")
        if text.max(initial=0) > 127:
            raise ValueError("the bases are not letters")
        self._graph = SegmentGraph.of(self._bins.offsets, self._bins.paths, self._bins.lengths, length)

    @classmethod
    def build(cls, genome: Sequences, genes: PathLike | Annotation, *, length: int) -> SegmentLibrary:
        """Segment the transcripts of a GTF or GFF3 file, for reads of `length` bases."""
        length = check_length(length)
        if not isinstance(genes, Annotation | str | os.PathLike):
            raise OptionError(f"genes come as a GTF or GFF3 file or an Annotation, not as {type(genes).__name__}")
        annotation = genes if isinstance(genes, Annotation) else read_annotation(genes)
        chromosomes = SequenceSet(source_name(genome))
        for record in records_of(genome):
            chromosomes.add(record.name, record)
        assembly = Genome(list(chromosomes.numbers), chromosomes.text.finish(), chromosomes.path)
        places = assembly.locate(annotation)
        annotation, places = annotation.take(np.flatnonzero(places >= 0)), places[places >= 0]
        if not len(annotation):
            raise InputError("no transcript has exons", path=annotation.path, remedy="Give a GTF or GFF3 file.")
        for row in np.flatnonzero(annotation.lengths > MAX_TRANSCRIPT_LENGTH)[:1]:
            problem = f"{annotation.names[row]} is longer than {MAX_TRANSCRIPT_LENGTH:,} bases"
            raise InputError(problem, path=annotation.path, remedy="Give it its exons, or leave it out.")
        inputs = {"genome": source_name(genome), "genes": annotation.path}
        library = cls(annotation, _bin_text(assembly, ExonicBins.of(annotation), places), length, {})
        library.provenance = provenance(inputs=inputs, options={"length": length}, reference_digest=library._digest)
        return library

    @classmethod
    def read(cls, folder: PathLike) -> SegmentLibrary:
        """Open a folder that `write` made."""
        fields, arrays = load_from_folder(folder, FILE_NAME, KIND, VERSION, "rnaquant segments")
        with stored.reading(folder):
            annotation = Annotation._from_arrays(stored.under_prefix("annotation", arrays))
            return cls(annotation, arrays["text"], check_length(fields["length"]), fields["provenance"])

    def write(self, folder: PathLike) -> None:
        """Write segments.fa, segments.tsv, segments.gtf, bins.tsv, edges.tsv, events.ioe and the library itself."""
        with atomic_folder(folder, keys=(FILE_NAME, "segments.fa"), inputs=self.provenance) as stage:
            with (stage / "segments.fa").open("wb") as file:
                for name, bases in zip(self.names, self._sequences(), strict=True):
                    file.write(b">%s\n%s\n" % (name.encode(), bases))
            with (stage / "segments.gtf").open("w", encoding="utf-8") as gtf:
                gtf.writelines(self._gtf_lines())
            tables = {"segments.tsv": self.table, "bins.tsv": self.bin_table, "edges.tsv": self.edge_table}
            for name, table in (tables | {"events.ioe": self.event_table}).items():
                write_table(stage / name, table)
            write_json(stage / "segments.json", self.provenance)
            stored.save(
                stage / FILE_NAME, KIND, VERSION, {"length": self.length, "provenance": self.provenance}, self._arrays()
            )

    def _arrays(self) -> stored.Arrays:
        return stored.with_prefix("annotation", self.annotation._to_arrays()) | {"text": self._text}

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(str(self.length).encode())
        for array in self._arrays().values():
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def __len__(self) -> int:
        return len(self._graph)

    @cached_property
    def names(self) -> list[str]:
        """The segments, numbered left to right in each gene."""
        return [f"SEG{number:07d}" for number in range(1, len(self) + 1)]

    @cached_property
    def genes(self) -> list[str]:
        """The id of each gene. One that lies on several chromosomes or strands is listed for each."""
        annotation = self.annotation
        return [annotation.gene_ids[row] or annotation.names[row] for row in self._bins.locus_transcripts.tolist()]

    @property
    def sequences(self) -> dict[str, str]:
        """The bases of each segment, on its gene's strand."""
        return dict(zip(self.names, map(bytes.decode, self._sequences()), strict=True))

    @cached_property
    def _segment_loci(self) -> Integers:
        """A locus is a row of `genes`."""
        return self._bins.transcript_loci[self._graph.segment_paths]

    @cached_property
    def _events(self) -> list[Event]:
        return find_events(self.annotation, self._bins.transcript_loci)

    def _locus_of(self, gene: str) -> int:
        """The first locus of the gene with this id or symbol."""
        symbols = [self.annotation.symbols[row] for row in self._bins.locus_transcripts.tolist()]
        for names in (self.genes, symbols):
            if gene and gene in names:
                return names.index(gene)
        if (found := int(match_names([gene], self.genes)[0])) < 0:
            raise InputError(f"the library has no gene named {gene}", remedy="Give a gene id or symbol.")
        return found

    def _forward_sequences(self) -> list[bytes]:
        """Each transcript's bases as they stand on the genome, whatever its strand."""
        places, text = offsets_of(self._bins.lengths).tolist(), self._text.tobytes()
        pieces, paths = [text[start:end] for start, end in pairwise(places)], self._bins.paths.tolist()
        return [b"".join([pieces[i] for i in paths[start:end]]) for start, end in pairwise(self._bins.offsets.tolist())]

    def _sequences(self) -> Iterator[bytes]:
        graph, transcripts, reverse = self._graph, self._forward_sequences(), self.annotation._reverse.tolist()
        places = graph.segment_paths.tolist(), graph.segment_starts.tolist(), graph.segment_lengths.tolist()
        for row, start, length in zip(*places, strict=True):
            bases = transcripts[row][start : start + length]
            yield reverse_complement(bases) if reverse[row] else bases

    @cached_property
    def _blocks(self) -> tuple[Integers, Integers]:
        """Offsets by segment, and rows of start and end: the stretches of the genome that segments cover."""
        exons, graph = self.annotation._exons, self._graph
        places = offsets_of(exons[:, 1] - exons[:, 0])
        starts = places[self.annotation._offsets[graph.segment_paths]] + graph.segment_starts
        ends = starts + graph.segment_lengths
        first, beyond = np.searchsorted(places, starts, "right") - 1, np.searchsorted(places, ends)
        rows, owners = spread(first, beyond)
        blocks = np.stack([np.maximum(starts[owners], places[rows]), np.minimum(ends[owners], places[rows + 1])], 1)
        return offsets_of(beyond - first), blocks + (exons[rows, 0] - places[rows])[:, None]

    def _place_columns(self, loci: Integers) -> dict[str, pa.Array]:
        """The gene, chromosome and strand of these loci."""
        rows, annotation = self._bins.locus_transcripts[loci], self.annotation
        return {
            "gene": pick(self.genes, loci),
            "chromosome": pick(annotation.chromosomes, annotation._chromosome_of[rows].astype(np.int64)),
            "strand": pick(["+", "-"], annotation._reverse[rows].astype(np.int64)),
        }

    @property
    def table(self) -> pa.Table:
        """A row for each segment: its place, the stretches that it covers, and its transcripts."""
        offsets, blocks = self._blocks
        texts = [f"{start}-{end}" for start, end in zip(*blocks.T.tolist(), strict=True)]
        return table_of(
            segment=self.names,
            **self._place_columns(self._segment_loci),
            start=blocks[offsets[:-1], 0],
            end=blocks[offsets[1:] - 1, 1],
            length=self._graph.segment_lengths,
            blocks=[",".join(texts[start:end]) for start, end in pairwise(offsets.tolist())],
            transcripts=member_lists(self._graph.members, self.annotation.names),
        )

    @property
    def bin_table(self) -> pa.Table:
        """The disjoint bins into which each gene's exons are cut."""
        bins = self._bins
        return table_of(
            bin=np.arange(len(bins)) + 1, **self._place_columns(bins.loci), start=bins.starts, end=bins.ends
        )

    @property
    def edge_table(self) -> pa.Table:
        """Segments that follow each other in a transcript, in its direction."""
        edges = self._graph.edges
        edges = np.where(self.annotation._reverse[self._graph.segment_paths[edges[:, :1]]], edges[:, ::-1], edges)
        return table_of(source=pick(self.names, edges[:, 0]), target=pick(self.names, edges[:, 1]))

    @property
    def event_table(self) -> pa.Table:
        """The splicing events, in the columns of SUPPA's .ioe format."""
        events, name = self._events, self.annotation.names.__getitem__
        places = self._place_columns(np.array([event.locus for event in events], np.int64))
        return table_of(
            seqname=places["chromosome"],
            gene_id=places["gene"],
            event_id=[event.id for event in events],
            alternative_transcripts=[",".join(map(name, event.inclusion)) for event in events],
            total_transcripts=[",".join(map(name, event.inclusion + event.exclusion)) for event in events],
        )

    def _gtf_lines(self) -> Iterator[str]:
        offsets, blocks = self._blocks
        spans = [f"{start + 1}\t{end}" for start, end in zip(*blocks.T.tolist(), strict=True)]
        places = [column.to_pylist() for column in self._place_columns(self._segment_loci).values()]
        for name, gene, chromosome, strand, (first, end) in zip(
            self.names, *places, pairwise(offsets.tolist()), strict=True
        ):
            gene = gene.replace('"', "%22").replace("\t", "%09").replace("\n", "%0A")
            labels = f'gene_id "{gene}"; transcript_id "{name}";'
            for span in spans[first:end]:
                yield f"{chromosome}\trnaquant\texon\t{span}\t.\t{strand}\t.\t{labels}\n"

    def __repr__(self) -> str:
        return f"<SegmentLibrary of {len(self):,} segments in {len(self.genes):,} genes, L={self.length}>"

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return SegmentLibrary, (self.annotation, self._text, self.length, self.provenance)


def _bin_text(genome: Genome, bins: ExonicBins, places: Integers) -> NDArray[np.uint8]:
    chromosomes, pieces = places[bins.locus_transcripts[bins.loci]], [b""] * len(bins)
    order, current, bases = np.argsort(chromosomes, kind="stable"), -1, b""
    columns = order, chromosomes[order], bins.starts[order], bins.ends[order]
    for number, chromosome, start, end in zip(*(column.tolist() for column in columns), strict=True):
        if chromosome != current:
            bases = genome.text.sequence(current := chromosome)
        pieces[number] = bases[start:end]
    return np.frombuffer(b"".join(pieces), np.uint8)


def as_library(source: SegmentLibrary | PathLike) -> SegmentLibrary:
    if not isinstance(source, SegmentLibrary | str | os.PathLike):
        raise OptionError(f"segments come as a SegmentLibrary or its folder, not as {type(source).__name__}")
    return source if isinstance(source, SegmentLibrary) else SegmentLibrary.read(source)
