"""Bulk samples of one reference, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.experiment_scaling import SCALINGS, fill_gene_lengths, scaled_counts
from rnaquant.bulk.sample import Sample, derived_provenance, steps_of
from rnaquant.errors import InputError, OptionError
from rnaquant.io.names import examples
from rnaquant.io.sample_set import SampleSet
from rnaquant.io.streams import PathLike
from rnaquant.reference.genes import Genes, GeneSource, read_genes
from rnaquant.runtime import import_extra

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from anndata import AnnData
    from scipy.sparse import csr_matrix

QUANTITIES = ("counts", "tpm", "effective_lengths")


def has_undergone(experiment: Experiment, step: str) -> bool:
    return any(step in steps_of(sample) for sample in experiment.samples.values())


def _scaling(sample: Sample) -> str:
    return " and ".join(step for step in steps_of(sample) if step in SCALINGS) or "unscaled"


def _difference(one: Sample, two: Sample) -> str | None:
    if len(one) != len(two):
        return f"they have {len(one):,} and {len(two):,} rows"
    if one.names != two.names:
        row = next(row for row, pair in enumerate(zip(one.names, two.names, strict=True)) if pair[0] != pair[1])
        return f"row {row + 1:,} is {one.names[row]} in one and {two.names[row]} in the other"
    hashes = [sample.digests.get("index_seq_hash") for sample in (one, two)]
    if all(hashes):
        return None if hashes[0] == hashes[1] else "their sequences differ"
    # Lengths of genes and groups are fractions that depend on the sample.
    if one.lengths.dtype.kind == two.lengths.dtype.kind == "i" and not np.array_equal(one.lengths, two.lengths):
        return f"{one.names[int(np.argmax(one.lengths != two.lengths))]} has two lengths"
    return None


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(SampleSet[Sample]):
    """Bulk samples of one reference, side by side. Matrices are samples by features.

    - `samples`: each `Sample` by its name.
    - `metadata`: columns of text with a value for each sample. Each is in order or by name, or all follow "sample".
    - `failures`: the samples of a batch that are left out, and why.
    - `symbols`: those of the features where they are genes, or None.

    >>> experiment = rq.Experiment.read("experiment")
    >>> experiment.by_gene().scaled("lengthScaledTPM").to_pandas().shape
    (8, 40)
    >>> two = {name: experiment.samples[name] for name in ("control_1", "treated_1")}
    >>> rq.Experiment(two, {"condition": ["mock", "drug"]}).metadata
    {'condition': ['mock', 'drug']}
    """

    symbols: list[str] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(sample, Sample) for sample in self.samples.values()):
            raise OptionError("an Experiment joins Samples", remedy="For folders, use Experiment.read.")
        # One with a hash is the measure, so that every hash is compared.
        first = min(self.samples, key=lambda name: "index_seq_hash" not in self.samples[name].digests)
        for name, sample in self.samples.items():
            if difference := _difference(self.samples[first], sample):
                problem = f"the samples {first} and {name} come from different references: {difference}"
                raise InputError(problem, remedy="Quantify all samples with one index.")
            if (ours := _scaling(self.samples[first])) != _scaling(sample):
                problem = f"the counts of {first} are {ours}, but those of {name} are {_scaling(sample)}"
                raise InputError(problem, remedy="Join the samples first, and then scale them.")

    @classmethod
    def read(cls, source: PathLike | Iterable[PathLike] | Mapping[str, PathLike]) -> Experiment:
        """Open a batch, a folder of salmon folders, a list of batches or samples, or a dict of samples."""
        from rnaquant.bulk.experiment_folder import read_experiment

        return read_experiment(source)

    def write(self, folder: PathLike) -> None:
        """Write what `batch` writes: a salmon folder for each sample, and the tables."""
        from rnaquant.bulk.experiment_folder import write_experiment

        write_experiment(self, folder)

    @property
    def names(self) -> list[str]:
        """The features: transcripts, genes or groups."""
        return next(iter(self.samples.values())).names

    @cached_property
    def genes(self) -> Genes | None:
        """The transcripts' genes, or None if no sample knows them."""
        known = {name: sample.genes for name, sample in self.samples.items() if sample.genes is not None}
        first = next(iter(known), "")
        for name, genes in known.items():
            if genes.ids != known[first].ids or not np.array_equal(genes.of_transcript, known[first].of_transcript):
                raise InputError(f"the samples {first} and {name} have different genes", remedy="Use by_gene(genes).")
        return known.get(first)

    def _require_genes(self, genes: GeneSource | None) -> Genes:
        known = self.genes if genes is None else read_genes(genes, self.names)
        if known is None:
            raise InputError(
                "the genes of these samples are not known", remedy="Give a gene map (--genes, or `genes`)."
            )
        if has_undergone(self, "by_group"):
            pairs = zip(self.names, known.of_transcript.tolist(), strict=True)
            if left := [name for name, gene in pairs if name.startswith("NewTr") and known.ids[gene] == name]:
                problem = f"the gene map lacks the groups {examples(left)}, so genes would miss their reads"
                raise InputError(problem, remedy="Sum the samples by gene as they were before grouping.")
        return known

    def by_gene(self, genes: GeneSource | None = None) -> Experiment:
        """Sums by gene, as tximport makes them: where a gene is absent, its length comes from the other samples."""
        if has_undergone(self, "lengthScaledTPM"):
            problem = "sums of lengthScaledTPM counts would take a change of isoform for a change of the gene"
            raise OptionError(problem, remedy="Call by_gene first, and then scaled.")
        known = self._require_genes(genes)
        summed = [replace(sample, genes=known).by_gene() for sample in self.samples.values()]
        lengths = fill_gene_lengths(*(np.array([getattr(one, of) for one in summed]) for of in QUANTITIES[1:]))
        samples = {
            name: replace(sample, effective_lengths=row)
            for name, sample, row in zip(self.samples, summed, lengths, strict=True)
        }
        return replace(self, samples=samples, symbols=known.symbols)

    def scaled(self, scaling: str, *, genes: GeneSource | None = None) -> Experiment:
        """With counts made from TPM, as tximport's "scaledTPM", "lengthScaledTPM" or "dtuScaledTPM" makes them.

        These need no length offset. Replicates are of the counts as they were, so they are left out.
        """
        if scaling not in SCALINGS:
            raise OptionError(f"scaling must be one of {', '.join(SCALINGS)}, not {scaling!r:.80}")
        if scaling == "dtuScaledTPM" and self.symbols is not None:
            raise OptionError("dtuScaledTPM is for transcripts", remedy="Leave out by_gene.")
        gene_of = self._require_genes(genes).of_transcript if scaling == "dtuScaledTPM" else None
        counts, tpm, lengths = map(self.to_numpy, QUANTITIES)
        rows = zip(self.samples.items(), scaled_counts(scaling, counts, tpm, lengths, gene_of), strict=True)
        samples = {
            name: replace(sample, counts=row, replicates=None, provenance=derived_provenance(sample, scaling))
            for (name, sample), row in rows
        }
        return replace(self, samples=samples)

    def to_numpy(self, of: str = "counts") -> NDArray[np.float64]:
        """A dense matrix of "counts", "tpm" or "effective_lengths"."""
        return np.array(self._rows(of), np.float64)

    def _rows(self, of: str) -> list[NDArray[np.float64]]:
        if of not in QUANTITIES:
            raise OptionError(f"a matrix is of {', '.join(QUANTITIES)}, not {of!r:.80}")
        return [getattr(sample, of) for sample in self.samples.values()]

    def _sparse(self, of: str) -> csr_matrix:
        from scipy.sparse import csr_matrix

        return csr_matrix(self.to_numpy(of))

    @cached_property
    def counts(self) -> csr_matrix:
        """The estimated fragments."""
        return self._sparse("counts")

    @cached_property
    def tpm(self) -> csr_matrix:
        """Transcripts per million."""
        return self._sparse("tpm")

    @cached_property
    def effective_lengths(self) -> csr_matrix:
        """The lengths that relate counts to TPM, which differ from sample to sample."""
        return self._sparse("effective_lengths")

    @property
    def replicates(self) -> NDArray[np.float64] | None:
        """Samples by replicates by features, or None if no sample has any."""
        sizes = {name: 0 if one.replicates is None else len(one.replicates) for name, one in self.samples.items()}
        fewest, most = (pick(sizes, key=sizes.__getitem__) for pick in (min, max))
        if sizes[fewest] != sizes[most]:
            problem = f"the sample {fewest} has {sizes[fewest]} replicates, but {most} has {sizes[most]}"
            raise InputError(problem, remedy="Quantify all samples with the same options.")
        return np.array([sample.replicates for sample in self.samples.values()]) if sizes[most] else None

    @property
    def table(self) -> pa.Table:
        """The counts, as `to_arrow` gives them."""
        return self.to_arrow()

    def to_arrow(self, of: str = "counts") -> pa.Table:
        """A row for each feature: its name, then a column for each sample."""
        import pyarrow as pa

        return pa.table([pa.array(self.names, pa.string()), *self._rows(of)], [self._name_heading, *self.samples])

    def to_pandas(self, of: str = "counts") -> pd.DataFrame:
        """Samples by features, as PyDESeq2 takes them."""
        pandas = import_extra("pandas", "anndata")
        index = pandas.Index(list(self.samples), dtype=object, name="sample")
        return pandas.DataFrame(self.to_numpy(of), index, pandas.Index(self.names, dtype=object))

    def to_anndata(self, *, replicates: bool = True) -> AnnData:
        """Counts as X; the layers "tpm", "effective_lengths" and "replicate_1" onward; the metadata as `obs`."""
        anndata, pandas = import_extra("anndata", "anndata"), import_extra("pandas", "anndata")
        layers = {of: self.to_numpy(of) for of in QUANTITIES}
        if replicates and (drawn := self.replicates) is not None:
            layers |= {f"replicate_{at + 1}": drawn[:, at].copy() for at in range(drawn.shape[1])}
        features = {} if self.symbols is None else {"symbol": self.symbols}
        if self.genes:
            features["gene"] = [self.genes.ids[gene] for gene in self.genes.of_transcript.tolist()]
        return anndata.AnnData(
            layers.pop("counts"),
            obs=self.design().rename_axis(None),
            var=pandas.DataFrame(features, index=pandas.Index(self.names, dtype=object)),
            layers=layers,
        )

    def save_table(self, path: PathLike, of: str = "counts") -> None:
        """Write `to_arrow(of)` as Parquet or TSV, by the suffix."""
        from rnaquant.io.matrix_table import save_matrix

        save_matrix(path, self._name_heading, self.names, dict(zip(self.samples, self._rows(of), strict=True)))

    def _figures(self, sample: Sample) -> dict[str, Any]:
        keys = ("fragments", "mapped", "percent_mapped", "library_type", "fragment_length_mean")
        return {key: sample.summary.get(key) for key in keys} | {"detected": int(np.count_nonzero(sample.counts >= 1))}

    def __repr__(self) -> str:
        features = "rows" if self.symbols is None else "genes"
        return f"<Experiment of {len(self):,} samples and {len(self.names):,} {features}>"
