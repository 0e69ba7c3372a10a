"""Clusters of a de novo assembly's contigs, which stand in for genes."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rnaquant.bulk.experiment import Experiment
from rnaquant.errors import InputError, OptionError
from rnaquant.groups.design import Labels, labels_of, require_labels
from rnaquant.groups.inputs import (
    Floats,
    Integers,
    Samples,
    as_experiment,
    class_matrix,
    require_classes,
    shared_fragments,
)
from rnaquant.groups.markov import check_inflation, markov_clusters
from rnaquant.io.atomic import atomic_file, check_replaceable
from rnaquant.io.matrix_table import write_columns
from rnaquant.io.notebook_table import notebook_table
from rnaquant.io.streams import PathLike
from rnaquant.io.tables import text_cells
from rnaquant.reference.genes import Genes
from rnaquant.runtime import check_range, resolve_threads

if TYPE_CHECKING:
    import pyarrow as pa
    from scipy.sparse import csr_matrix

log = logging.getLogger(__name__)

LOOP_WEIGHT = 1.1  # as RapClust writes it, to keep a contig without links in the graph; clustering replaces it
_HEADER, _GRAPH_HEADER = "contig\tcluster\n", "# rnaquant contig graph 1\n"
_OTHER_FORMATS = ".gz", ".bz2", ".xz", ".zst", ".csv", ".parquet", ".xlsx"
_EDGES_PER_PIECE = 1 << 18


def check_output(path: PathLike, *, graph: bool = False) -> None:
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise OptionError(f"the output is plain text with tabs, not {suffix}", path=path, remedy="Use .tsv instead.")
    header = (_GRAPH_HEADER if graph else _HEADER).encode()

    def is_ours(target: Path) -> bool:
        with target.open("rb") as file:
            return file.read(len(header)) == header

    check_replaceable(path, "a contig graph" if graph else "a table of clusters", is_ours)


@dataclass(frozen=True, eq=False, repr=False)
class ContigClusters:
    """A cluster for every contig. Its `len` is the number of clusters.

    - `contigs`: their names.
    - `labels`: each contig's cluster, from 0, in the order of the clusters' first contigs.
    - `reads`: for each contig, those of all classes that hold it, over all samples.
    - `graph`: the weights of the links, as a symmetric CSR matrix with a loop for each contig that has enough reads.
    - `summary`: the numbers of samples, of contigs with enough reads, and of links kept and cut.

    >>> experiment = rq.Experiment.read("experiment")
    >>> clusters = rq.cluster_contigs(experiment)
    >>> experiment.by_gene(clusters.genes).names[:2]
    ['cluster1', 'cluster2']
    """

    contigs: list[str]
    labels: Integers
    reads: Floats
    graph: csr_matrix
    summary: dict[str, Any]

    @cached_property
    def genes(self) -> Genes:
        """The clusters, for `by_gene` and wherever else a gene map goes."""
        names = [f"cluster{number}" for number in range(1, len(self) + 1)]
        return Genes(names, names, self.labels.astype(np.int32))

    @cached_property
    def table(self) -> pa.Table:
        """Every `contig` and its `cluster`."""
        import pyarrow as pa

        return pa.table({"contig": self.contigs, "cluster": pa.array(self.genes.ids).take(self.labels)})

    def save(self, path: PathLike) -> None:
        """Write the table, which is a gene map."""
        check_output(path)
        names = self.genes.ids
        with atomic_file(path) as aside:
            write_columns(aside, {"contig": self.contigs, "cluster": [names[label] for label in self.labels]})

    def save_graph(self, path: PathLike) -> None:
        """Write each edge once, as two contigs and a weight: what `mcl --abc` reads."""
        from scipy.sparse import triu

        check_output(path, graph=True)
        edges, names = triu(self.graph, format="csr").tocoo(), text_cells(self.contigs)
        with atomic_file(path) as aside, aside.open("wb") as file:
            file.write(_GRAPH_HEADER.encode())
            for first in range(0, edges.nnz, _EDGES_PER_PIECE):
                parts = (part[first : first + _EDGES_PER_PIECE].tolist() for part in (edges.row, edges.col, edges.data))
                lines = (f"{names[u]}\t{names[v]}\t{weight:.9g}\n" for u, v, weight in zip(*parts, strict=True))
                file.write("".join(lines).encode())

    def __len__(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    def __repr__(self) -> str:
        return f"<ContigClusters: {len(self.contigs):,} contigs in {len(self):,} clusters>"

    def _repr_html_(self) -> str:
        headings = [key.replace("_", " ") for key in self.summary]
        return notebook_table(self, headings, [[f"{count:,}" for count in self.summary.values()]])


def ratio_statistic(one: Floats, two: Floats) -> Floats:
    """Twice the Poisson log likelihood that a ratio for each condition (a row) gains over one for all."""
    counts = np.stack([one, two]) + 1
    expected = counts.sum(axis=0) * counts.sum(axis=1, keepdims=True) / counts.sum(axis=(0, 1))
    return 2 * (counts * np.log(counts / expected)).sum(axis=(0, 1))


def _tally(experiment: Experiment, conditions: list[str]) -> tuple[csr_matrix, Floats]:
    """The reads that each two contigs share, and each contig's reads in each condition."""
    from scipy.sparse import csr_matrix

    size, levels = len(experiment.names), sorted(set(conditions))
    shared, reads = csr_matrix((size, size)), np.zeros((len(levels), size))
    for (name, sample), condition in zip(experiment.samples.items(), conditions, strict=True):
        classes = require_classes(name, sample)
        holds = class_matrix(classes, size)
        holds.data[:] = 1
        own = shared_fragments(holds, classes.counts[classes.counts > 0])
        reads[levels.index(condition)] += own.diagonal()
        shared += own
    return shared, reads


def cluster_contigs(
    samples: Samples,
    *,
    condition: Labels | None = None,
    min_reads: int = 10,
    max_ratio_statistic: float = 20.0,
    inflation: float = 2.0,
    threads: int | None = None,
) -> ContigClusters:
    """Cluster the contigs of a de novo assembly by the reads that they share (RapClust).

    - `samples`: an `Experiment`, or `Sample`s or folders, alone, in a list or in a dict.
    - `condition`: a column of the metadata, a dict by sample, or labels in order. Two contigs are unlinked if their
      ratio changes between conditions, with a likelihood-ratio statistic above `max_ratio_statistic`.
    - `min_reads`: a contig with fewer is a cluster of its own.
    - `inflation`: of Markov clustering. More gives smaller clusters.

    >>> rq.cluster_contigs("experiment", condition="condition").save("clusters.tsv")
    """
    from scipy.sparse import csr_matrix, diags, triu

    min_reads, inflation = check_range("min_reads", min_reads, 1, 2**53), check_inflation(inflation)
    limit, threads = check_range("max_ratio_statistic", max_ratio_statistic, 0.0, 1e18), resolve_threads(threads)
    experiment = as_experiment(samples)
    if not experiment.names:
        raise InputError("the samples have no contigs", remedy="Check the reference.")
    conditions = [""] * len(experiment)
    if condition is not None:
        conditions = labels_of("condition", condition, list(experiment.samples), experiment.metadata)
        require_labels("condition", conditions, list(experiment.samples))
        if len(set(conditions)) == 1:
            log.warning("every sample has the condition %s, so no link is tested", conditions[0])
    shared, by_condition = _tally(experiment, conditions)
    reads, edges = by_condition.sum(axis=0), triu(shared, 1)
    if not (supported := reads >= min_reads).any():
        log.warning("no contig has %d reads, so each is a cluster of its own", min_reads)
    kept = supported[edges.row] & supported[edges.col]
    one, two, common = edges.row[kept], edges.col[kept], edges.data[kept]
    steady = np.ones(len(one), bool)
    for first in range(0, len(one) if len(by_condition) > 1 else 0, _EDGES_PER_PIECE):
        piece = slice(first, first + _EDGES_PER_PIECE)
        steady[piece] = ratio_statistic(by_condition[:, one[piece]], by_condition[:, two[piece]]) <= limit
    weights = common / np.minimum(reads[one], reads[two])
    upper = csr_matrix((weights[steady], (one[steady], two[steady])), shared.shape)
    graph = (upper + upper.T + diags(LOOP_WEIGHT * supported)).tocsr()
    summary = {
        "samples": len(experiment),
        "contigs_with_enough_reads": int(supported.sum()),
        "links": int(steady.sum()),
        "links_cut_by_conditions": int((~steady).sum()),
    }
    labels = markov_clusters(graph, inflation=inflation, threads=threads)
    return ContigClusters(experiment.names, labels, reads, graph, summary)
