"""The abundances of one sample."""

from __future__ import annotations

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.bias_curves import BiasCurve
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.errors import InputError, OptionError
from rnaquant.io.streams import PathLike
from rnaquant.reference.genes import Genes, GeneSource, read_genes
from rnaquant.runtime import check_range, import_extra

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

DERIVED = "derived"  # in a sample's provenance: the steps that summed or scaled it


def steps_of(sample: Sample) -> list[str]:
    steps = sample.provenance.get(DERIVED)
    return list(map(str, steps)) if isinstance(steps, list) else []


def row_kind(sample: Sample) -> str:
    """What each row stands for."""
    kinds = {"by_gene": "gene", "by_group": "group"}
    return next((kinds[step] for step in reversed(steps_of(sample)) if step in kinds), "transcript")


def derived_provenance(sample: Sample, step: str) -> dict[str, Any]:
    """Without its fingerprint, no batch takes the sample for one of its own that is done."""
    history = {key: value for key, value in sample.provenance.items() if key != "fingerprint"}
    return history | {DERIVED: [*steps_of(sample), step]}


def tpm_of(counts: NDArray[np.float64], effective_lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    rates = counts / np.where(effective_lengths > 0, effective_lengths, np.inf)
    return rates * (1e6 / rates.sum()) if rates.any() else rates


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """A row for each transcript (or, from `by_gene`, each gene), in the order of the reference.

    | Field | Holds |
    |---|---|
    | `names`, `lengths`, `effective_lengths`, `tpm`, `counts` | A value for each row |
    | `summary` | Where the reads went, the library type, and more |
    | `genes` | The rows' `Genes`, or None |
    | `fragment_lengths` | The probability of each length from 0, or None |
    | `replicates` | Gibbs samples or bootstraps by rows, or None |
    | `duplicates` | The sets of identical sequences |
    | `bias` | A `BiasCurve` for each of "gc", "sequence" and "position" that was corrected |
    | `digests`, `provenance` | The reference's hashes; the version, options and inputs |

    >>> sample = rq.Sample.read("quantified")
    >>> sample.by_gene().table.column_names
    ['name', 'length', 'effective_length', 'tpm', 'count']
    >>> low, high = sample.intervals(0.9)
    >>> sample.write("copy")
    """

    names: list[str]
    lengths: NDArray[Any]
    effective_lengths: NDArray[np.float64]
    tpm: NDArray[np.float64]
    counts: NDArray[np.float64]
    summary: dict[str, Any]
    genes: Genes | None = None
    fragment_lengths: NDArray[np.float64] | None = None
    replicates: NDArray[np.float64] | None = None
    duplicates: list[list[str]] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    _class_source: Callable[[], WeightedClasses] | None = None
    bias: dict[str, BiasCurve] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: PathLike) -> Sample:
        """Open an output folder of rnaquant or of salmon, or a lone quant.sf."""
        from rnaquant.bulk.folder_reader import read_folder

        return read_folder(folder)

    def write(self, folder: PathLike) -> None:
        """Write a salmon folder. An earlier result there is replaced whole, and other files stay."""
        from rnaquant.bulk.folder_writer import write_folder

        write_folder(self, folder)

    @cached_property
    def classes(self) -> WeightedClasses | None:
        """The weighted classes over rows, whose weights include 1 / effective length."""
        return self._class_source() if self._class_source else None

    @cached_property
    def table(self) -> pa.Table:
        """The columns name, length, effective_length, tpm and count."""
        import pyarrow as pa

        return pa.table(
            {
                "name": pa.array(self.names, pa.string()),
                "length": self.lengths,
                "effective_length": self.effective_lengths,
                "tpm": self.tpm,
                "count": self.counts,
            }
        )

    def to_pandas(self) -> pd.DataFrame:
        """The table, with the same columns."""
        import_extra("pandas", "anndata")
        return self.table.to_pandas()

    def by_gene(self, genes: GeneSource | None = None) -> Sample:
        """Counts, TPM and replicates summed by gene. Lengths are means weighted by TPM."""
        known = self.genes if genes is None else read_genes(genes, self.names)
        if known is None:
            raise InputError("the genes of this sample are not known", remedy="Give a gene map: by_gene(genes).")

        def total(values: NDArray[Any]) -> NDArray[np.float64]:
            return np.bincount(known.of_transcript, values, len(known)).astype(np.float64)

        tpm = total(self.tpm)
        weights = np.where(tpm[known.of_transcript] > 0, self.tpm, 1.0)
        weights /= total(weights)[known.of_transcript]
        return Sample(
            known.ids,
            total(weights * self.lengths),
            total(weights * self.effective_lengths),
            tpm,
            total(self.counts),
            self.summary,
            fragment_lengths=self.fragment_lengths,
            replicates=None if self.replicates is None else np.array([total(row) for row in self.replicates]),
            digests=self.digests,
            provenance=derived_provenance(self, "by_gene"),
            bias=self.bias,
        )

    def _require_replicates(self) -> NDArray[np.float64]:
        if self.replicates is None or len(self.replicates) < 2:
            remedy = "Quantify it with gibbs=100 or bootstraps=100."
            raise InputError("this sample has fewer than two replicates", remedy=remedy)
        return self.replicates

    def intervals(self, level: float = 0.95, *, of: str = "counts") -> NDArray[np.float64]:
        """Two arrays, the lower and upper ends for each row's "counts" or "tpm", from the replicates."""
        tail = (1 - check_range("level", level, 0.0, 1.0)) / 2
        if of not in ("counts", "tpm"):
            raise OptionError(f"intervals are of counts or tpm, not {of!r}")
        values = self._require_replicates()
        if of == "tpm":
            values = np.array([tpm_of(row, self.effective_lengths) for row in values])
        # With these ranks one more draw falls inside with chance `level`; NumPy's default ones are too narrow.
        ranks = (np.array([tail, 1 - tail]) * (len(values) + 1) - 1).clip(0, len(values) - 1)
        ordered = np.sort(values, axis=0)
        below, above = ordered[np.floor(ranks).astype(int)], ordered[np.ceil(ranks).astype(int)]
        return below + (ranks % 1)[:, None] * (above - below)

    def inferential_relative_variance(self) -> NDArray[np.float64]:
        """The replicates' variance beyond Poisson, relative to their mean: InfRV, as Swish has it."""
        replicates = self._require_replicates()
        mean = replicates.mean(axis=0)
        return np.maximum(replicates.var(axis=0, ddof=1) - mean, 0) / (mean + 5) + 0.01

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        mapped = self.summary.get("percent_mapped")
        share = "" if mapped is None else f" ({mapped:.1f}% mapped)"
        replicates = "" if self.replicates is None else f", {len(self.replicates)} replicates"
        return f"<Sample of {len(self):,} rows, {self.counts.sum():,.0f} fragments{share}{replicates}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td>{html.escape(self.names[row])}</td><td>{self.lengths[row]:,.0f}</td>"
            f"<td>{self.tpm[row]:,.1f}</td><td>{self.counts[row]:,.1f}</td></tr>"
            for row in np.argsort(-self.tpm, kind="stable")[:10]
        )
        head = "<tr><th>name</th><th>length</th><th>tpm</th><th>count</th></tr>"
        return f"<table><caption>{html.escape(repr(self)[1:-1])}; the most abundant</caption>{head}{rows}</table>"
