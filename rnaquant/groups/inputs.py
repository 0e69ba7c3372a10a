"""The samples that these analyses take, and the parts of them that they need."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.experiment import Experiment
from rnaquant.bulk.experiment_scaling import SCALINGS
from rnaquant.bulk.sample import Sample, steps_of
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.errors import InputError, OptionError
from rnaquant.io.streams import PathLike

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Samples = Experiment | Sample | PathLike | Iterable[Sample | PathLike] | Mapping[str, Sample | PathLike]

_MOST_PAIRS = 1 << 24  # of members, in one product of classes


def as_experiment(samples: Samples) -> Experiment:
    """Samples in memory that have no names are called sample1, sample2 and so on."""
    if isinstance(samples, Experiment):
        return samples
    given: Any = [samples] if isinstance(samples, Sample | str | os.PathLike) else samples
    if not isinstance(given, Iterable):
        raise OptionError(f"samples are an Experiment, Samples or folders, not {type(samples).__name__}")
    items = list(given.values() if isinstance(given, Mapping) else given)
    if not items or not all(isinstance(item, Sample | str | os.PathLike) for item in items):
        raise OptionError("samples are an Experiment, or one or more Samples or folders")
    if not any(isinstance(item, Sample) for item in items):
        return Experiment.read(given if isinstance(given, Mapping) else items)
    names = given if isinstance(given, Mapping) else [f"sample{at + 1}" for at in range(len(items))]
    read = (item if isinstance(item, Sample) else Sample.read(item) for item in items)
    return Experiment(dict(zip(names, read, strict=True)))


def require_replicates(name: str, sample: Sample, least: int) -> Floats:
    if sample.replicates is None or len(sample.replicates) < least:
        found = "no" if sample.replicates is None else f"fewer than {least}"
        remedy = "Quantify it with --gibbs 100 (in salmon, --numGibbsSamples 100)."
        if set(steps_of(sample)) & set(SCALINGS):
            remedy = "Scaling leaves them out, so give the samples unscaled."
        raise InputError(f"the sample {name} has {found} inferential replicates", remedy=remedy)
    return sample.replicates


def require_classes(name: str, sample: Sample) -> WeightedClasses:
    """They are not kept on the sample, so that only those in use take memory."""
    if sample._class_source is None:
        remedy = "Use the whole folder that `rnaquant quant` wrote, or run salmon with --dumpEqWeights."
        if steps_of(sample):
            remedy = "Sums by gene or group have none, so give the samples as they were quantified."
        raise InputError(f"the sample {name} has no equivalence classes", remedy=remedy)
    return vars(sample).get("classes") or sample._class_source()


def class_matrix(classes: WeightedClasses, rows: int) -> csr_matrix:
    """The weights, as classes with fragments by rows. A stored zero is still a member."""
    from scipy.sparse import csr_matrix

    matrix = csr_matrix((classes.weights, classes.members.astype(np.int64), classes.offsets), (len(classes), rows))
    matrix = matrix[classes.counts > 0]
    matrix.sum_duplicates()
    return matrix


def shared_fragments(shares: csr_matrix, counts: NDArray[Any]) -> csr_matrix:
    """For each two columns, the sum over classes of count x one share x the other."""
    from scipy.sparse import csr_matrix, diags

    total = csr_matrix((shares.shape[1], shares.shape[1]))
    work = np.cumsum(np.diff(shares.indptr).astype(np.int64) ** 2) // _MOST_PAIRS
    for piece in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(work)) + 1):
        if len(piece):
            total += shares[piece].T.tocsr() @ (diags(counts[piece].astype(np.float64)) @ shares[piece])
    total.sort_indices()
    return total


def in_order_of_rows(labels: NDArray[Any]) -> Integers:
    """The same partition, with its parts numbered by their first rows."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].astype(np.int64)


def members_of(labels: Integers, least: int = 2) -> dict[int, Integers]:
    """The rows of each part that has `least` or more."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    ends = np.cumsum(sizes)
    return {part: order[ends[part] - sizes[part] : ends[part]] for part in np.flatnonzero(sizes >= least).tolist()}
