"""How close estimates and mappings are to the truth, by the measures of RapMap (Srivastava and others 2016).

Each measure of counts takes the truth and then the estimate: two lists of one length, two matrices of one
shape, or two CellCounts. Estimates under 0.01 count as zero. A measure that is undefined is NaN.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError
from rnaquant.io.sample_set import as_text, named_items
from rnaquant.simulate.pairing import Counts, Paired, paired

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = [
    "Accuracy",
    "MappingAccuracy",
    "accuracy",
    "accuracy_by",
    "mapping_accuracy",
    "mapping_accuracy_by",
    "mard",
    "misplaced",
    "proportionality",
    "spearman",
    "tpef",
    "tpme",
    "wmard",
]

_TOLERANCE = 0.1  # of TPEF
_PSEUDOCOUNT = 0.01
_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


class Accuracy(NamedTuple):
    """What `accuracy` measured over `size` values.

    `spearman`, `mard`, `misplaced`, `proportionality`, `wmard`, `tpef` and `tpme` are the functions of those names.

    >>> from rnaquant.simulate.accuracy import accuracy
    >>> accuracy([10, 0, 5], [10, 0, 5]).mard
    0.0
    """

    spearman: float
    mard: float
    misplaced: float
    proportionality: float
    wmard: float
    tpef: float
    tpme: float
    size: int


class MappingAccuracy(NamedTuple):
    """A read is right if its true transcript is among its hits, wrong if it has only others, and else missed.

    `right`, `wrong` and `missed` count reads, leaving out unspliced ones without a hit. `precision` is the share of
    right among right and wrong, `recall` that among right and missed, and `f1` their harmonic mean. `hits_per_read`
    is the mean over mapped reads.

    >>> sample = rq.simulate.simulate_bulk("index.rqi", fragments=1000)
    >>> mappings = rq.Mapper("index.rqi").map_files(*sample.write("sample"))
    >>> rq.simulate.accuracy.mapping_accuracy(sample.read_truth(), mappings).recall > 0.99
    True
    """

    precision: float
    recall: float
    f1: float
    hits_per_read: float
    right: int
    wrong: int
    missed: int


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else float("nan")


def _differences(pair: Paired) -> NDArray[np.float64]:
    return 2 * abs(pair.true - pair.found) / np.maximum(pair.true + pair.found, 1e-300)


def _relative_errors(truth: Counts, estimate: Counts) -> NDArray[np.float64]:
    true, found, _ = paired(truth, estimate)
    return 1 - found[true > 0] / true[true > 0]


def spearman(truth: Counts, estimate: Counts) -> float:
    """The correlation of ranks.

    >>> from rnaquant.simulate.accuracy import spearman
    >>> spearman([1, 2, 3], [30, 20, 10])
    -1.0
    """
    from scipy.stats import spearmanr

    true, found, _ = paired(truth, estimate)
    varied = len(true) > 1 and np.ptp(true) > 0 and np.ptp(found) > 0
    return float(spearmanr(true, found)[0]) if varied else float("nan")


def proportionality(truth: Counts, estimate: Counts) -> float:
    """Lovell's rho: twice the covariance of the logarithms over the sum of their variances. 0.01 is added first.

    >>> from rnaquant.simulate.accuracy import proportionality
    >>> round(proportionality([100, 200, 400], [1000, 2000, 4000]), 3)
    1.0
    """
    true, found = (np.log(values + _PSEUDOCOUNT) for values in paired(truth, estimate)[:2])
    if not len(true) or not (np.ptp(true) or np.ptp(found)):
        return float("nan")
    return 1 - _ratio(float(np.var(true - found)), float(np.var(true) + np.var(found)))


def mard(truth: Counts, estimate: Counts) -> float:
    """The mean of |estimate - truth| over their mean, which is from 0 to 2, and 0 where both are 0.

    >>> from rnaquant.simulate.accuracy import mard
    >>> mard([0, 10], [0, 30])
    0.5
    """
    differences = _differences(paired(truth, estimate))
    return _ratio(differences.sum(), len(differences))


def wmard(truth: Counts, estimate: Counts) -> float:
    """MARD with each term weighted by the base-2 logarithm of the larger value, which is negative below 1.

    >>> from rnaquant.simulate.accuracy import wmard
    >>> wmard([0, 8], [0, 0])
    3.0
    """
    pair = paired(truth, estimate)
    larger = np.maximum(pair.true, pair.found)
    return _ratio((np.log2(np.where(larger > 0, larger, 1)) * _differences(pair)).sum(), len(larger))


def tpef(truth: Counts, estimate: Counts) -> float:
    """The share of the truly expressed whose estimate is off by more than 10%.

    >>> from rnaquant.simulate.accuracy import tpef
    >>> tpef([100, 100, 0], [105, 150, 7])
    0.5
    """
    errors = _relative_errors(truth, estimate)
    return _ratio((abs(errors) > _TOLERANCE + 1e-12).sum(), len(errors))  # 1 - 11 / 10 rounds to beyond -0.1


def tpme(truth: Counts, estimate: Counts) -> float:
    """The median of (truth - estimate) / truth over the truly expressed: above 0 where estimates are too low.

    >>> from rnaquant.simulate.accuracy import tpme
    >>> tpme([100, 100, 100], [50, 75, 100])
    0.25
    """
    errors = _relative_errors(truth, estimate)
    return float(np.median(errors)) if len(errors) else float("nan")


def misplaced(truth: Counts, estimate: Counts) -> float:
    """The percentage of the estimate's total that would have to move for its shares to be the true ones.

    >>> from rnaquant.simulate.accuracy import misplaced
    >>> misplaced([50, 50], [75, 25])
    25.0
    """
    true, found, _ = paired(truth, estimate)
    return float(50 * abs(true / true.sum() - found / found.sum()).sum()) if true.any() and found.any() else np.nan


def accuracy(truth: Counts, estimate: Counts) -> Accuracy:
    """All measures of counts.

    >>> from rnaquant.simulate.accuracy import accuracy
    >>> accuracy([10, 20, 0, 5], [12, 18, 0, 5]).tpef
    0.3333333333333333
    """
    true, found, _ = paired(truth, estimate)
    measures = spearman, mard, misplaced, proportionality, wmard, tpef, tpme
    return Accuracy._make([*(measure(true, found) for measure in measures), len(true)])


def _strata(values: NDArray[Any], edges: Sequence[float] | None) -> dict[Any, NDArray[np.bool_]]:
    """A mask for each label, or for each interval that holds a value. The last interval includes its end."""
    if edges is None and values.dtype.kind != "f":
        if values.dtype.kind == "O":
            values = np.array(list(map(as_text, values)), str)
        return {label: values == label for label in np.unique(values).tolist() if label != ""}
    bounds = np.asarray(_EDGES if edges is None else edges, float)
    if bounds.ndim != 1 or len(bounds) < 2 or not (np.diff(bounds) > 0).all() or values.dtype.kind not in "fiu":
        raise OptionError("edges must be two or more ascending numbers, for groups that are numbers")
    if ((values < bounds[0]) | (values > bounds[-1])).any():
        problem = f"some groups are outside the edges, {bounds[0]:g} to {bounds[-1]:g}"
        raise OptionError(problem, remedy="Give wider edges, or labels that are whole numbers or text.")
    masks = {
        (low, high): (values >= low) & (values <= high if high == bounds[-1] else values < high)
        for low, high in pairwise(bounds.tolist())
    }
    return {interval: mask for interval, mask in masks.items() if mask.any()}


def accuracy_by(
    truth: Counts, estimate: Counts, groups: Any, *, edges: Sequence[float] | None = None
) -> dict[Any, Accuracy]:
    """The measures within each group, such as a tier or a range of gene uniqueness.

    `groups` has a value for each of the estimate's values or, for a matrix, each of its columns. Whole numbers and
    text are labels. Fractions fall between `edges`, by default fifths of 0 to 1, and NaN is left out.

    >>> from rnaquant.simulate.accuracy import accuracy_by
    >>> list(accuracy_by([5, 9, 2], [5, 8, 4], [1.0, 0.9, 0.1]))
    [(0.0, 0.2), (0.8, 1.0)]
    """
    if groups is None:
        raise InputError("there are no groups", remedy="Give tiers, or the result of gene_uniqueness.")
    true, found, labels = paired(truth, estimate, groups)
    return {label: accuracy(true[mask], found[mask]) for label, mask in _strata(labels, edges).items()}


def _columns(source: Any, role: str) -> pa.Table:
    import pyarrow as pa

    try:
        batches = source if isinstance(source, pa.RecordBatchReader) else pa.table(source).to_reader()
        names = ["read", "transcript", *(["unspliced"] if "unspliced" in batches.schema.names else [])]
        schema = pa.schema([batches.schema.field(name) for name in names])
    except (TypeError, ValueError, KeyError):
        raise InputError(f"{role} must be a table with the columns read and transcript") from None
    kinds = pa.schema([(name, pa.bool_() if name == "unspliced" else pa.string()) for name in names])
    return pa.Table.from_batches([batch.select(names) for batch in batches], schema).cast(kinds)


def _judge(truth: Any, mappings: Any) -> tuple[pa.ChunkedArray, NDArray[np.int64]]:
    """Each read's transcript, and rows of whether it is right, wrong and missed, and of its hits."""
    import pyarrow.compute as pc

    true, found = _columns(truth, "the truth"), _columns(mappings, "the mappings").drop_null()
    if pc.count_distinct(true["read"]).as_py() < len(true):
        raise InputError("the truth does not name each read once", remedy="Give the truth first, then the mappings.")
    places = pc.index_in(found["read"], true["read"])
    if places.null_count:
        stray = found["read"].filter(places.is_null())[0]
        raise InputError(f"the truth has no read named {stray!s:.80}", remedy="Give the truth of these reads.")
    owners = places.to_numpy()
    agrees = pc.equal(found["transcript"], true["transcript"].take(places)).fill_null(False).to_numpy()
    hits, right = np.bincount(owners, minlength=len(true)), np.bincount(owners[agrees], minlength=len(true)) > 0
    noise = true["unspliced"].fill_null(False).to_numpy() if "unspliced" in true.column_names else np.False_
    return true["transcript"], np.stack([right, (hits > 0) & ~right, (hits == 0) & ~noise, hits])


def _tally(verdicts: NDArray[np.int64]) -> MappingAccuracy:
    right, wrong, missed, hits = verdicts.sum(axis=1).tolist()
    shares = _ratio(right, right + wrong), _ratio(right, right + missed), _ratio(2 * right, 2 * right + wrong + missed)
    return MappingAccuracy(*shares, _ratio(hits, right + wrong), right, wrong, missed)


def mapping_accuracy(truth: Any, mappings: Any) -> MappingAccuracy:
    """From two tables or streams with the columns `read` and `transcript`, which are held in memory.

    The truth has a row for each read, as from `read_truth`, and the mappings one for each hit, as from `map_files`.

    >>> from rnaquant.simulate.accuracy import mapping_accuracy
    >>> truth = {"read": ["1", "2"], "transcript": ["a", "b"]}
    >>> mapping_accuracy(truth, {"read": ["1", "1"], "transcript": ["a", "c"]}).recall
    0.5
    """
    return _tally(_judge(truth, mappings)[1])


def mapping_accuracy_by(
    truth: Any, mappings: Any, groups: Mapping[str, Any], *, edges: Sequence[float] | None = None
) -> dict[Any, MappingAccuracy]:
    """Like `accuracy_by`, by each read's true transcript. Reads of transcripts that `groups` lacks are left out.

    >>> from rnaquant.simulate.accuracy import mapping_accuracy_by
    >>> truth = {"read": ["1", "2"], "transcript": ["a", "b"]}
    >>> mapping_accuracy_by(truth, {"read": ["1"], "transcript": ["a"]}, {"a": 1, "b": 3})[3].missed
    1
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    transcripts, verdicts = _judge(truth, mappings)
    named = dict(named_items(groups, transcripts[:1].to_pylist()) or ())
    places = pc.index_in(transcripts, pa.array(map(str, named), pa.string())).fill_null(-1).to_numpy()
    if not (places >= 0).any():
        raise InputError("the groups name none of the true transcripts", remedy="Give a value for each by its name.")
    labels, verdicts = np.array(list(named.values()))[places[places >= 0]], verdicts[:, places >= 0]
    return {label: _tally(verdicts[:, mask]) for label, mask in _strata(labels, edges).items()}
