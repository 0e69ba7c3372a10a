"""Compare samples: count matrices, and the tests of segment usage and of splicing."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError
from rnaquant.groups.design import labels_of, require_labels
from rnaquant.io.atomic import atomic_folder
from rnaquant.io.matrix_table import write_table
from rnaquant.io.names import examples
from rnaquant.io.provenance import provenance, write_json
from rnaquant.io.streams import PathLike
from rnaquant.runtime import check_range, resolve_threads
from rnaquant.segments.counts import SegmentCounts
from rnaquant.segments.library import SegmentLibrary, as_library
from rnaquant.segments.plot import plot_gene
from rnaquant.segments.runs import Floats, Integers, ratio, sums
from rnaquant.segments.tables import pick, table_of
from rnaquant.segments.usage_model import fit_usage, gene_qvalues, size_factors

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure
    from scipy.sparse import csr_matrix

log = logging.getLogger(__name__)

Conditions = Mapping[str, str] | Sequence[str]


def _filled(tested: NDArray[np.bool_], values: Floats) -> Floats:
    whole = np.full(len(tested), np.nan)
    whole[tested] = values
    return whole


def compare_counts(own: Floats, rest: Floats, groups: Integers, min_count: int, threads: int) -> dict[str, Floats]:
    """The columns of a test, for whole counts of features by samples. Those with too few reads get NaN."""
    from scipy.stats import false_discovery_control

    in_each = [(own + rest)[:, groups == group].any(axis=1) for group in range(groups.max() + 1)]
    tested = (own.sum(axis=1) >= min_count) & (rest.sum(axis=1) >= min_count) & np.all(in_each, axis=0)
    means = (own / size_factors(own)).mean(axis=1)
    fit = fit_usage(own[tested], rest[tested], groups, means[tested], threads)
    columns = {
        "dispersion": fit.dispersions,
        "log2_odds_ratio": (fit.log_odds[:, -1] - fit.log_odds[:, 0]) / np.log(2),
        "statistic": fit.statistics,
        "pvalue": fit.pvalues,
        "qvalue": false_discovery_control(fit.pvalues),
    }
    return {"mean": means} | {name: _filled(tested, values) for name, values in columns.items()}


@dataclass(frozen=True, eq=False, repr=False)
class SegmentComparison:
    """The results of `SegmentExperiment.compare`.

    `table`, `gene_table` and `event_table` have a row for every segment, gene and splicing event, with a `qvalue`
    that is NaN where nothing was tested. Changes are from the first of `conditions` to the last.

    >>> library = rq.SegmentLibrary.build("genome.fa", "genes.gtf", length=100)
    >>> names = ["control_1", "control_2", "treated_1", "treated_2"]
    >>> samples = {name: rq.count_segments(library, f"reads/{name}/r1.fq.gz") for name in names}
    >>> comparison = rq.SegmentExperiment(library, samples).compare(["control", "control", "treated", "treated"])
    >>> comparison.conditions, comparison.gene_table.column_names
    (('control', 'treated'), ['gene', 'tested_segments', 'qvalue'])
    """

    table: pa.Table
    gene_table: pa.Table
    event_table: pa.Table
    conditions: tuple[str, ...]
    _condition_of: dict[str, str]  # by sample
    _min_count: int
    _library_digest: str

    def __repr__(self) -> str:
        genes, events = ((table["qvalue"].to_numpy() <= 0.05).sum() for table in (self.gene_table, self.event_table))
        return f"<SegmentComparison: {genes:,} genes and {events:,} events at a false discovery rate of 0.05>"


class SegmentExperiment:
    """Samples that were counted on one library. Each is given as a `SegmentCounts` or as its folder.

    `library` is the `SegmentLibrary`, and `samples` has the `SegmentCounts` by name.

    >>> library = rq.SegmentLibrary.build("genome.fa", "genes.gtf", length=100)
    >>> names = ["control_1", "control_2", "treated_1", "treated_2"]
    >>> samples = {name: rq.count_segments(library, f"reads/{name}/r1.fq.gz") for name in names}
    >>> experiment = rq.SegmentExperiment(library, samples)
    >>> comparison = experiment.compare({name: name.partition("_")[0] for name in names})
    >>> experiment.write("usage", comparison)
    """

    library: SegmentLibrary
    samples: dict[str, SegmentCounts]

    def __init__(self, library: SegmentLibrary | PathLike, samples: Mapping[str, SegmentCounts | PathLike]) -> None:
        if not isinstance(samples, Mapping) or not samples:
            raise OptionError("samples come as a mapping from names to counts or folders, with at least one")
        self.library = as_library(library)
        self.samples = {
            str(name): SegmentCounts.read(sample, self.library) if isinstance(sample, str | os.PathLike) else sample
            for name, sample in samples.items()
        }
        for name, sample in self.samples.items():
            if not isinstance(sample, SegmentCounts) or sample.library._digest != self.library._digest:
                raise InputError(f"{name} was not counted on this segment library", remedy="Count it again.")

    def _stacked(self, name: str) -> Floats:
        return np.stack([getattr(sample._arrays, name) for sample in self.samples.values()], axis=1)

    @property
    def counts(self) -> csr_matrix:
        """Fragments as a CSR matrix of samples by segments."""
        from scipy.sparse import csr_matrix

        return csr_matrix(self._stacked("fragments").T)

    @property
    def psi(self) -> Floats:
        """PSI as an array of samples by events, in the order of the library's `event_table`. NaN without reads."""
        return self._stacked("psi").T

    def _groups(self, condition: Conditions, reference: str | None) -> tuple[list[str], Integers]:
        names = list(self.samples)
        labels = labels_of("condition", condition, names, {})
        require_labels("condition", labels, names)
        sizes = Counter(labels)
        found = ", ".join(f"{size} of {label}" for label, size in sizes.items())
        if len(sizes) < 2 or len(labels) - len(sizes) < 2:
            remedy = "A test needs two or more conditions, and two more samples than conditions."
            raise InputError(f"the samples are {found}", remedy=remedy)
        if reference is not None and str(reference) not in sizes:
            raise OptionError(f"no sample has the condition {reference}: there are {found}")
        order = sorted(sizes, key=lambda label: (label != str(reference), label))
        return order, np.array(list(map(order.index, labels)))

    def _warn_of_unlike_samples(self) -> None:
        if empty := [name for name, sample in self.samples.items() if not sample._arrays.fragments.any()]:
            log.warning("nothing mapped in %s, which still count as replicates. Leave them out", examples(empty))
        paired = [name for name, sample in self.samples.items() if len(sample._arrays.pairs)]
        if paired and (single := [name for name in self.samples if name not in (*paired, *empty)]):
            log.warning(
                "pairs (%s) and single reads (%s) cover segments differently, which passes for a change. "
                "Count read 1 alone in all samples", examples(paired), examples(single),
            )  # fmt: skip

    def compare(
        self,
        condition: Conditions,
        *,
        reference: str | None = None,
        min_count: int = 10,
        threads: int | None = None,
    ) -> SegmentComparison:
        """Test segments and events for a difference between conditions: a dict by sample, or labels in order.

        A feature is tested if it and its alternative each have `min_count` fragments in all samples together.
        Changes are from `reference`, or else the first condition by name, to the last of the others.
        """
        library, (labels, groups), threads = self.library, self._groups(condition, reference), resolve_threads(threads)
        min_count = check_range("min_count", min_count, 1, 10**9)
        self._warn_of_unlike_samples()
        loci, size, own = library._segment_loci, len(library.genes), np.rint(self._stacked("fragments"))
        totals = np.stack([sums(loci, column, size) for column in own.T], axis=1)
        usage = compare_counts(own, totals[loci] - own, groups, min_count, threads)
        tested = ~np.isnan(usage["pvalue"])
        by_gene = gene_qvalues(usage["pvalue"][tested], loci[tested], size)

        forms = np.rint(self._stacked("event_fragments"))
        splicing = compare_counts(forms[:, :, 0], forms[:, :, 1], groups, min_count, threads)
        psi, design = self._stacked("psi"), np.eye(len(labels))[groups]
        means = ratio(np.nan_to_num(psi) @ design, ~np.isnan(psi) @ design, np.nan)
        return SegmentComparison(
            table_of(segment=library.names, gene=pick(library.genes, loci), **usage, gene_qvalue=by_gene[loci]),
            table_of(gene=library.genes, tested_segments=np.bincount(loci[tested], minlength=size), qvalue=by_gene),
            table_of(
                event_id=[event.id for event in library._events],
                **{f"psi_{label}": column for label, column in zip(labels, means.T, strict=True)},
                delta_psi=means[:, -1] - means[:, 0],
                **splicing,
            ),
            tuple(labels),
            {name: labels[group] for name, group in zip(self.samples, groups, strict=True)},
            min_count,
            library._digest,
        )

    def _check_own(self, comparison: SegmentComparison | None) -> None:
        if comparison is not None and not (
            isinstance(comparison, SegmentComparison)
            and comparison._library_digest == self.library._digest
            and comparison._condition_of.keys() == self.samples.keys()
        ):
            raise OptionError("the comparison is not of these samples", remedy="Give what their `compare` returned.")

    def plot_gene(self, gene: str, comparison: SegmentComparison | None = None, *, fdr: float = 0.05) -> Figure:
        """A figure of several panels: the transcripts, bins, segments and counts of the gene with this id or symbol.

        With a `comparison`, samples are coloured by condition, and the segments that differ at `fdr` are marked.
        """
        self._check_own(comparison)
        fdr, locus = check_range("fdr", fdr, 0.0, 1.0), self.library._locus_of(gene)
        marked = np.zeros(len(self.library), bool)
        if comparison is not None:
            marked = comparison.table["qvalue"].to_numpy() <= fdr
        conditions = [comparison._condition_of[name] if comparison else name for name in self.samples]
        counts, tpm = self._stacked("fragments"), np.stack([sample._tpm for sample in self.samples.values()], axis=1)
        return plot_gene(self.library, locus, counts / size_factors(counts), tpm, conditions, marked)

    def _matrix(self, heading: str, names: list[str], values: Floats) -> pa.Table:
        import pyarrow as pa

        return pa.table([pa.array(names, pa.string()), *values.T], names=[heading, *self.samples])

    def write(
        self,
        folder: PathLike,
        comparison: SegmentComparison | None = None,
        *,
        plots: Sequence[str] = (),
        fdr: float = 0.05,
    ) -> None:
        """Write the matrices, the tests if given, and a plot of each gene in `plots`."""
        self._check_own(comparison)
        library = self.library
        tables = {
            "segment_matrix.tsv": self._matrix("segment", library.names, self._stacked("fragments").round(3)),
            "psi_matrix.tsv": self._matrix("event_id", [event.id for event in library._events], self.psi.T.round(6)),
        }
        options: dict[str, Any] = {}
        if comparison is not None:
            tables["segment_usage.tsv"], tables["gene_usage.tsv"] = comparison.table, comparison.gene_table
            tables["splicing_test.tsv"] = comparison.event_table
            options = {
                "condition": comparison._condition_of,
                "reference": comparison.conditions[0],
                "min_count": comparison._min_count,
                "fdr": fdr,
            }
        with atomic_folder(folder, keys=("segment_matrix.tsv",)) as stage:
            for gene in [plots] if isinstance(plots, str) else plots:
                figure = self.plot_gene(gene, comparison, fdr=fdr)
                (stage / "plots").mkdir(exist_ok=True)
                figure.savefig(stage / "plots" / f"{quote(gene, safe='')[:200]}.png")
            for name, table in tables.items():
                write_table(stage / name, table)
            inputs = {name: sample.summary.get("inputs") for name, sample in self.samples.items()}
            write_json(
                stage / "usage.json", provenance(inputs=inputs, options=options, reference_digest=library._digest)
            )

    def __repr__(self) -> str:
        return f"<SegmentExperiment of {len(self.samples):,} samples on {len(self.library):,} segments>"
