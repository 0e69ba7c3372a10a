"""Two conditions of bulk samples, with replicates and known changes."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import OptionError
from rnaquant.io.atomic import atomic_folder, check_result_folder
from rnaquant.io.matrix_table import write_tsv
from rnaquant.io.pipeline import Progress, ProgressCallback
from rnaquant.io.provenance import write_json
from rnaquant.io.streams import PathLike
from rnaquant.runtime import check_option_names, check_range
from rnaquant.simulate.bulk import sample_of, simulate_bulk
from rnaquant.simulate.bulk_run import BulkSimulation
from rnaquant.simulate.sequencing import FORMAT, KEY_FILE
from rnaquant.simulate.sources import Reference, gene_numbers, generator, key_of

CONDITIONS = "control", "treated"
_SHEET, _CHANGES = "samples.csv", "changes.tsv"


@dataclass(frozen=True, eq=False, repr=False)
class ExperimentSimulation:
    """What `simulate_experiment` made.

    - `samples`, `conditions`: each sample's `BulkSimulation` and condition, by its name.
    - `names`: the transcripts, which the arrays follow.
    - `means`: a row for control and one for treated, in molecules for each million of the control's.
    - `changed`: whether a transcript's whole gene moves up or down.
    - `switched`: whether it swaps its abundance with another isoform.
    - `provenance`: the options and versions.

    >>> experiment = rq.simulate.simulate_experiment("index.rqi", replicates=2, fragments=500)
    >>> list(experiment.samples)
    ['control_1', 'control_2', 'treated_1', 'treated_2']
    >>> sheet = experiment.write("experiment")
    """

    samples: dict[str, BulkSimulation]
    conditions: dict[str, str]
    names: list[str]
    means: NDArray[np.float64]
    changed: NDArray[np.bool_]
    switched: NDArray[np.bool_]
    provenance: dict[str, Any]

    @property
    def log2_fold_changes(self) -> NDArray[np.float64]:
        """Treated over control, and 0 for a transcript that neither has."""
        control, treated = self.means
        return np.log2(np.divide(treated, control, out=np.ones(len(control)), where=control > 0))

    def __repr__(self) -> str:
        changes = f"{np.count_nonzero(self.log2_fold_changes):,} of {len(self.names):,} transcripts changed"
        return f"<ExperimentSimulation of {len(self.samples)} samples, {changes}>"

    def write(
        self,
        folder: PathLike,
        *,
        read_truth: bool = True,
        threads: int | None = None,
        progress: ProgressCallback | None = None,
    ) -> Path:
        """Write a folder for each sample, changes.tsv, and the sample sheet, whose path is returned."""
        reads = {name: [f"{name}/{file}" for file in sample._read_files] for name, sample in self.samples.items()}
        names = [KEY_FILE, _SHEET, _CHANGES, *(file for files in reads.values() for file in files)]
        check_result_folder(folder, keys=(KEY_FILE,), names=names)
        total, done = sum(map(len, self.samples.values())), 0

        def advance(part: Progress) -> None:
            if progress:
                progress(Progress(done + part.fragments, done + part.fragments, total))

        with atomic_folder(folder, keys=(KEY_FILE,), inputs=self.provenance) as stage:
            for name, sample in self.samples.items():
                sample._write_into(stage / name, read_truth=read_truth, threads=threads, progress=advance)
                done += len(sample)
            sample._write_shared(stage)
            rows = [",".join([name, *[*files, ""][:2], self.conditions[name]]) for name, files in reads.items()]
            (stage / _SHEET).write_text("\n".join(["sample,fastq_1,fastq_2,condition", *rows, ""]))
            columns = dict(zip(CONDITIONS, self.means, strict=True)) | {"log2_fold_change": self.log2_fold_changes}
            columns |= {"changed": self.changed.astype(float), "switched": self.switched.astype(float)}
            write_tsv(stage / _CHANGES, "name", self.names, columns)
            write_json(stage / KEY_FILE, {"format": FORMAT, "fragments": total} | self.provenance)
        return Path(folder, _SHEET)


def _leading_pairs(abundances: NDArray[np.float64], genes: NDArray[np.int32]) -> NDArray[np.int64]:
    """The two commonest isoforms of each gene, where both are expressed and not equally."""
    order = np.lexsort((-abundances, genes))
    firsts = np.flatnonzero(np.diff(genes[order], prepend=-1)[:-1])
    first, second = order[firsts], order[firsts + 1]
    usable = (genes[first] == genes[second]) & (abundances[second] > 0) & (abundances[first] > abundances[second])
    return np.stack([first, second], axis=1)[usable]


def simulate_experiment(
    reference: Reference,
    *,
    replicates: int = 3,
    changed: float = 0.1,
    fold_change: float = 3.0,
    switched: float = 0.0,
    variation: float = 0.2,
    **options: Any,
) -> ExperimentSimulation:
    """Control and treated samples of one individual. The other options are those of `simulate_bulk`.

    A share `changed` of the expressed genes goes up or down by `fold_change`. Of the others that express several
    isoforms, a share `switched` swaps its two commonest. Replicates are gamma-distributed about each gene's mean,
    with `variation` as the coefficient of variation.

    >>> rq.simulate.simulate_experiment("index.rqi", replicates=4, switched=0.2, fragments=50_000)
    <ExperimentSimulation of 8 samples, ... transcripts changed>
    """
    check_option_names(options, inspect.signature(simulate_bulk).parameters, "a simulated experiment")
    design = {
        "replicates": check_range("replicates", replicates, 1, 1000),
        "changed": check_range("changed", changed, 0.0, 1.0),
        "fold_change": check_range("fold_change", fold_change, 1.0, 1e6),
        "switched": check_range("switched", switched, 0.0, 1.0),
        "variation": check_range("variation", variation, 0.0, 2.0),
    }
    base = simulate_bulk(reference, **options)
    catalog, seed = base._library.haplotypes.catalog, base._sequencer.seed
    if switched and not catalog.genes:
        raise OptionError("isoform switches need genes", remedy="Give a gene map or a GTF file with --genes.")
    rng, genes = generator(seed, "changes"), gene_numbers(catalog)[: len(base.tpm)]
    expressed, factors = np.unique(genes[base.tpm > 0]), np.ones(genes.max() + 1)
    chosen = rng.choice(expressed, round(changed * len(expressed)), replace=False)
    factors[chosen] = fold_change ** np.resize([1.0, -1.0], len(chosen))
    treated, pairs = base.tpm * factors[genes], _leading_pairs(base.tpm, genes)
    pairs = pairs[factors[genes[pairs[:, 0]]] == 1]
    pairs = rng.permutation(pairs)[: round(switched * len(pairs))]
    treated[pairs] = treated[pairs[:, ::-1]]

    origin = base.provenance | {"options": base.provenance["options"] | design}
    means, samples, conditions = np.stack([base.tpm, treated]), {}, {}
    for condition, mean in zip(CONDITIONS, means, strict=True):
        for name in (f"{condition}_{number + 1}" for number in range(replicates)):
            dispersion = max(variation**2, 1e-30)
            noise = generator(seed, f"{name} noise").gamma(1 / dispersion, dispersion, len(factors))[genes]
            sequencer = replace(base._sequencer, seed=key_of(seed, name))
            samples[name] = sample_of(base._library, mean * noise, len(base), sequencer, origin, base._threads)
            conditions[name] = condition
    moved, swapped = (factors[genes] != 1) & (base.tpm > 0), np.isin(np.arange(len(genes)), pairs)
    return ExperimentSimulation(samples, conditions, base.names, means, moved, swapped, origin)
