"""A population reference: the segments of every known allele of some genes."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rnaquant.errors import OptionError
from rnaquant.io.annotation import Annotation
from rnaquant.io.atomic import atomic_folder
from rnaquant.io.matrix_table import write_table
from rnaquant.io.provenance import provenance, write_json
from rnaquant.io.streams import PathLike
from rnaquant.mapping.mapper import k_for_length
from rnaquant.reference.index import Index
from rnaquant.reference.sequences import Sequences, source_name
from rnaquant.segments.alignments import GAP, AlleleAlignment, read_alleles
from rnaquant.segments.graph import SegmentGraph
from rnaquant.segments.library import check_length
from rnaquant.segments.masking import annotated_regions, fasta_record, read_regions, write_masked
from rnaquant.segments.runs import Integers, offsets_of
from rnaquant.segments.tables import member_lists, table_of

if TYPE_CHECKING:
    import pyarrow as pa

INDEX_NAME, SEGMENT_MARK = "alleles.rqi", "_seg"
GENE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,99}")  # it names files, and references in a BAM header


def _variant_bins(alignment: AlleleAlignment) -> tuple[Integers, Integers, Integers]:
    """Offsets, paths and bin lengths. Columns that split the alleles alike make a layer, with a bin for each form."""
    layers: list[Integers] = []
    lengths: list[int] = []
    previous = np.empty(0, np.int64)
    for column in np.ascontiguousarray(alignment.letters.T):
        letters, firsts, forms = np.unique(column, return_index=True, return_inverse=True)
        if not (count := np.count_nonzero(letters != GAP)):
            continue
        ranks = np.argsort(np.argsort(np.where(letters == GAP, len(column), firsts)))
        forms = np.where(column == GAP, -1, ranks[forms])
        if np.array_equal(forms, previous):
            lengths[-count:] = [lengths[-1] + 1] * count
        else:
            layers.append(np.where(forms < 0, -1, forms + len(lengths)))
            lengths += [1] * count
        previous = forms
    paths = np.stack(layers, axis=1)
    return offsets_of((paths >= 0).sum(axis=1)), paths[paths >= 0], np.array(lengths, np.int64)


@dataclass(frozen=True, eq=False)
class _Gene:
    alignment: AlleleAlignment
    graph: SegmentGraph

    @property
    def longest_allele(self) -> int:
        return int(self.graph.path_lengths.max())

    def sequences(self) -> Iterator[bytes]:
        graph, alleles = self.graph, list(map(self.alignment.sequence, range(len(self.alignment.names))))
        for row, start, length in np.stack(
            [graph.segment_paths, graph.segment_starts, graph.segment_lengths], 1
        ).tolist():
            yield alleles[row][start : start + length]


class AlleleLibrary:
    """The segments of each gene's alleles, for reads of `length` bases.

    `alleles` has a multiple alignment for each gene: an aligned FASTA, Clustal or MSF file, or a mapping from the
    names of alleles to their gapped sequences.

    >>> library = rq.AlleleLibrary({"A": {"A*01": "GATTACAGGCTA", "A*02": "GATTAC-GGCTA"}}, length=4)
    >>> library.sequences
    {'A_seg1': 'GATTAC', 'A_seg2': 'TACAGGC', 'A_seg3': 'TACGGC', 'A_seg4': 'GGCTA'}
    """

    length: int

    def __init__(self, alleles: Mapping[str, PathLike | Mapping[str, str]], *, length: int) -> None:
        self.length = check_length(length)
        if not isinstance(alleles, Mapping) or not alleles:
            raise OptionError("alleles come as a mapping from genes to alignments, with at least one")
        self._inputs = {gene: source_name(source) for gene, source in alleles.items()}
        self._genes: dict[str, _Gene] = {}
        for gene, source in alleles.items():
            if not isinstance(gene, str) or not GENE_NAME.fullmatch(gene):
                raise OptionError(f"{gene!r} cannot name a gene", remedy="Use letters, digits and _.+- only.")
            if not isinstance(source, Mapping | str | os.PathLike):
                raise OptionError(f"the alignment of {gene} must be a path or a mapping")
            alignment = read_alleles(source)
            self._genes[gene] = _Gene(alignment, SegmentGraph.of(*_variant_bins(alignment), self.length))

    @property
    def genes(self) -> list[str]:
        """The names of the genes."""
        return list(self._genes)

    def __len__(self) -> int:
        return sum(len(gene.graph) for gene in self._genes.values())

    @property
    def sequences(self) -> dict[str, str]:
        """The bases of each segment, named GENE_seg1, GENE_seg2, ..."""
        return {
            f"{name}{SEGMENT_MARK}{number}": bases.decode()
            for name, gene in self._genes.items()
            for number, bases in enumerate(gene.sequences(), 1)
        }

    @property
    def table(self) -> pa.Table:
        """A row for each segment, with its gene, length and alleles. `start` is on the first of them."""
        genes = self._genes.values()
        return table_of(
            segment=list(self.sequences),
            gene=[name for name, gene in self._genes.items() for _ in range(len(gene.graph))],
            start=np.concatenate([gene.graph.segment_starts for gene in genes]),
            length=np.concatenate([gene.graph.segment_lengths for gene in genes]),
            alleles=[names for gene in genes for names in member_lists(gene.graph.members, gene.alignment.names)],
        )

    def write(
        self,
        folder: PathLike,
        *,
        genome: Sequences | None = None,
        genes: PathLike | Annotation | None = None,
        regions: PathLike | None = None,
        threads: int | None = None,
    ) -> None:
        """Write segments.fa, segments.tsv and their index.

        With a `genome`, also reference.fa: the genome with the genes masked, and then the segments.
        The genes are found in the annotation `genes`, or given as the BED file `regions`. The masked
        genome is the index's decoy, so that reads of related genes are not extracted.
        """
        if (genes is not None) + (regions is not None) != (genome is not None):
            raise OptionError("a genome goes with either an annotation or regions, which say what to mask")
        masked = read_regions(regions) if regions is not None else []
        if genes is not None:
            masked = annotated_regions(genes, {name: gene.longest_allele for name, gene in self._genes.items()})
        sequences, k = self.sequences, k_for_length(self.length)
        with atomic_folder(
            folder, keys=(INDEX_NAME, "segments.fa"), inputs=[genome, genes, regions, self._inputs]
        ) as stage:
            fasta = b"".join(fasta_record(name, bases.encode()) for name, bases in sequences.items())
            (stage / "segments.fa").write_bytes(fasta)
            write_table(stage / "segments.tsv", self.table)
            if genome is None:
                index = Index.build(sequences, k=k, threads=threads)
            else:
                names = write_masked(stage / "reference.fa", genome, masked, source_name(regions or genes), fasta)
                with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=stage) as decoys:
                    decoys.write("".join(f"{name}\n" for name in names))
                    decoys.flush()
                    index = Index.build(stage / "reference.fa", decoy_list=decoys.name, k=k, threads=threads)
            inputs = {"alleles": self._inputs, "genome": source_name(genome), "masked": sorted(set(masked))}
            index.provenance = provenance(
                inputs=inputs, options={"length": self.length, "k": k}, reference_digest=index._catalog.digest
            )
            index.save(stage / INDEX_NAME)
            write_json(stage / "alleles.json", index.provenance)

    def __repr__(self) -> str:
        return f"<AlleleLibrary of {len(self):,} segments in {len(self._genes):,} genes, L={self.length}>"
