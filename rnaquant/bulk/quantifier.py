"""From equivalence classes to abundances."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from rnaquant.bulk.lengths import FragmentLengths
from rnaquant.bulk.mixture import Components, Optimizer
from rnaquant.bulk.sample import Sample, tpm_of
from rnaquant.bulk.summary import summarize
from rnaquant.bulk.weighted import Likelihood
from rnaquant.errors import OptionError
from rnaquant.io.provenance import provenance
from rnaquant.mapping.classes import EquivalenceClasses
from rnaquant.mapping.evidence import MAX_FRAGMENT_LENGTH, Orientation
from rnaquant.mapping.library import allowed_orientations, check_library_type, infer_library
from rnaquant.reference.genes import GeneSource
from rnaquant.runtime import check_range, resolve_threads

log = logging.getLogger(__name__)

OPTIMIZERS = ("vbem", "em")

_RANGES = {
    "prior": (1e-6, 1e6),
    "score_exponent": (0.0, 100.0),
    "fragment_mean": (1.0, float(MAX_FRAGMENT_LENGTH)),
    "fragment_sd": (0.1, float(MAX_FRAGMENT_LENGTH)),
    "resolution": (0.001, 1000.0),
    "tolerance": (0.0, 1.0),
    "max_iterations": (1, 10**9),
    "seed": (0, 2**63 - 1),
}


@dataclass(frozen=True, kw_only=True)
class Quantifier:
    """Estimates abundances. The library type and fragment lengths are learned from all fragments."""

    optimizer: str = "vbem"
    library_type: str = "A"
    prior: float = 0.01  # VBEM's, in fragments for each transcript
    score_exponent: float = 1.0  # a mapping weighs exp(-score_exponent * its score below the best)
    fragment_mean: float = 250.0  # these two stand where single reads give nothing to learn from
    fragment_sd: float = 25.0
    length_correction: bool = True  # False for 3' tags, which give one fragment a molecule
    resolution: float = 0.5  # of range factorization, in natural logs of weight
    tolerance: float = 0.02
    max_iterations: int = 10_000
    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.optimizer not in OPTIMIZERS:
            raise OptionError(f"optimizer must be {' or '.join(OPTIMIZERS)}, not {self.optimizer!r}")
        object.__setattr__(self, "library_type", check_library_type(self.library_type))
        for name, (least, most) in _RANGES.items():
            object.__setattr__(self, name, check_range(name, getattr(self, name), least, most))
        resolve_threads(self.threads)

    def quantify(self, classes: EquivalenceClasses, *, genes: GeneSource | None = None) -> Sample:
        if not isinstance(classes, EquivalenceClasses):
            raise OptionError(f"a Quantifier takes EquivalenceClasses, not {type(classes).__name__}")
        catalog, threads = classes.catalog.with_genes(genes), resolve_threads(self.threads)
        library = infer_library(classes, self.library_type)
        allowed = allowed_orientations(library.name)
        pairs = allowed & (np.arange(len(Orientation)) < Orientation.MATE1_FORWARD)
        lengths = FragmentLengths.learn(classes.length_counts[pairs].sum(axis=0), self.fragment_mean, self.fragment_sd)
        likelihood = Likelihood.of(
            allowed, self.score_exponent, lengths if self.length_correction else None, catalog.target_lengths
        )
        weighted = likelihood.weigh(classes, self.resolution)
        components = Components.of(weighted, len(catalog.target_lengths))
        optimizer = Optimizer(self.optimizer == "vbem", self.prior, self.tolerance, self.max_iterations)
        if self.length_correction:
            effective = lengths.effective_lengths(catalog.target_lengths)
        else:
            effective = np.full(len(catalog.target_lengths), 100.0)  # any constant serves; this is salmon's
        counts = components.solve(effective, optimizer, threads)

        summary = summarize(classes, library, lengths)
        if summary["advice"]:
            log.warning("%s", summary["advice"])
        options = {name: value for name, value in asdict(self).items() if name != "threads"}
        row_counts = (counts / catalog.copies)[catalog.targets]
        return Sample(
            catalog.names,
            catalog.lengths,
            effective[catalog.targets],
            tpm_of(row_counts, effective[catalog.targets]),
            row_counts,
            summary | {"decoys": catalog.decoy_count},
            genes=catalog.genes,
            fragment_lengths=lengths.probabilities,
            duplicates=catalog.duplicates(),
            digests=catalog.digests,
            provenance=provenance(
                inputs={"reads": classes.inputs, "index": classes.index_path},
                options=classes.options | options,
                reference_digest=catalog.digest,
            ),
            class_source=partial(weighted.by_row, catalog, effective),
        )
