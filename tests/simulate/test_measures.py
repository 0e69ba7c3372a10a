"""The measures of accuracy, on cases solved by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_matrix

import rnaquant as rq
from rnaquant.simulate import accuracy, simulate_bulk

TRUE, FOUND = [10, 20, 0, 0, 8, 100], [11, 60, 4, 0.001, 0, 50]


def test_each_measure_of_counts():
    differences = [2 / 21, 1, 2, 0, 2, 2 / 3]
    logs = np.log(np.array([TRUE, [11, 60, 4, 0, 0, 50]]) + 0.01)
    covariance = np.cov(logs)
    expected = {
        "spearman": np.corrcoef([4, 5, 1.5, 1.5, 3, 6], [4, 6, 3, 1.5, 1.5, 5])[0, 1],
        "mard": sum(differences) / 6,
        "misplaced": 50 * sum(abs(true / 138 - found // 1 / 125) for true, found in zip(TRUE, FOUND, strict=True)),
        "proportionality": 2 * covariance[0, 1] / covariance.trace(),
        "wmard": np.log2([11, 60, 4, 1, 8, 100]) @ differences / 6,
        "tpef": 3 / 4,  # 11 for 10 is off by no more than a tenth
        "tpme": (-0.1 + 0.5) / 2,
    }
    assert accuracy.accuracy(TRUE, FOUND)._asdict() == pytest.approx(expected | {"size": 6})
    assert {name: getattr(accuracy, name)(TRUE, FOUND) for name in expected} == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_an_undefined_measure_is_nan():
    assert np.isnan(accuracy.accuracy([], [])[:-1]).all()
    zeros = accuracy.accuracy([0, 0], [0, 0])
    assert zeros.mard == 0 and np.isnan([zeros.spearman, zeros.proportionality, zeros.tpef, zeros.misplaced]).all()


def test_matrices_are_compared_where_either_has_a_count():
    true, found = np.reshape(TRUE, (2, 3)), csr_matrix(np.reshape(FOUND, (2, 3)))
    assert accuracy.accuracy(true, found) == accuracy.accuracy(np.delete(TRUE, 3), np.delete(FOUND, 3))
    assert found[1, 0] == 0.001


def cells(rows, barcodes, genes):
    return rq.CellCounts(csr_matrix(np.array(rows, float)), barcodes, genes)


def test_cells_are_matched_by_name_and_a_lost_cell_counts_as_zeros():
    truth = cells([[4, 0], [1, 2], [0, 9]], ["AA", "CC", "GG"], ["g", "h"])
    found = cells([[7, 7, 7], [2, 0, 3], [0, 5, 4]], ["TT-1", "CC-1", "AA-1"], ["h.2", "i", "g.1"])
    assert accuracy.accuracy(truth, found) == pytest.approx(accuracy.accuracy([4, 0, 1, 2, 9], [4, 5, 3, 2, 0]))
    by_tier = accuracy.accuracy_by(truth, found, csr_matrix([[1, 1, 1], [1, 0, 2], [0, 3, 1]]))
    assert {tier: (part.size, part.mard) for tier, part in by_tier.items()} == {
        0: (1, 2),
        1: (2, 0),
        2: (1, 1),
        3: (1, 2),
    }
    by_uniqueness = accuracy.accuracy_by(truth, found, [1.0, math.nan, 0.2], edges=[0, 0.2, 1])
    assert {key: part.size for key, part in by_uniqueness.items()} == {(0.2, 1.0): 4}
    assert accuracy.mard(truth, truth) == 0


def test_mappings():
    truth = {"read": list("123456"), "transcript": list("aabbbc"), "unspliced": [False] * 5 + [True]}
    mappings = {"read": list("1112335"), "transcript": [*"abcabc", "a"]}
    assert accuracy.mapping_accuracy(truth, mappings) == (3 / 4, 3 / 4, 3 / 4, 7 / 4, 3, 1, 1)
    parts = accuracy.mapping_accuracy_by(truth, mappings, {"a": 0.95, "b": 0.1})
    assert repr(accuracy.mapping_accuracy_by(truth, mappings, pd.Series({"b": 0.1, "a": 0.95}))) == repr(parts)
    assert {key: part[-3:] for key, part in parts.items()} == {(0.0, 0.2): (1, 1, 1), (0.8, 1.0): (2, 0, 0)}


@pytest.mark.parametrize("method", ["selective", "quasi"])
def test_the_mapper_s_stream_is_judged_against_the_simulator_s(index, method, tmp_path):
    sample = simulate_bulk(index, fragments=2000, read_length=76, error_rate=0.01, threads=1)
    mappings = rq.Mapper(index, method=method, threads=1).map_files(*sample.write(tmp_path, read_truth=False))
    found = accuracy.mapping_accuracy(sample.read_truth(), mappings)
    assert found.recall > 0.975 and found.precision > 0.985 and 1 < found.hits_per_read < 4


ONE = {"read": ["1"], "transcript": ["a"]}


@pytest.mark.parametrize(
    ("measure", "arguments", "message"),
    [
        (accuracy.mard, ([1, 2], [1]), "shape"),
        (accuracy.mard, (pd.Series({"a": 1, "b": 2}), pd.Series({"b": 2, "a": 1})), "labels differ"),
        (accuracy.mard, ([1], [-1]), "negative"),
        (accuracy.mard, ([math.nan], [1]), "not finite"),
        (accuracy.mard, (["x"], [1]), "no list or matrix"),
        (accuracy.mard, (cells([[1]], ["AA"], ["g"]), cells([[1]], ["AA"], ["h"])), "lacks true genes: g"),
        (accuracy.mard, (cells([[1]], ["AA"], ["g"]), cells([[1]], ["CC"], ["g"])), "none of the true barcodes"),
        (accuracy.accuracy_by, ([1], [1], None), "no groups"),
        (accuracy.accuracy_by, ([1], [1], [1, 2]), "groups have the shape"),
        (accuracy.accuracy_by, ([1], [1], [2.5]), "outside the edges"),
        (accuracy.mapping_accuracy, (ONE, [1]), "must be a table"),
        (accuracy.mapping_accuracy, (ONE, ONE | {"read": ["2"]}), "no read named 2"),
        (accuracy.mapping_accuracy, ({"read": ["1", "1"], "transcript": ["a", "b"]}, ONE), "each read once"),
        (accuracy.mapping_accuracy_by, (ONE, ONE, {"b": 1}), "none of the true transcripts"),
        (accuracy.mapping_accuracy_by, (ONE, ONE, np.ones(1)), "none of the true transcripts"),
    ],
)
def test_bad_input_is_refused(measure, arguments, message):
    with pytest.raises(rq.RnaquantError, match=message):
        measure(*arguments)


def test_named_cells_are_not_paired_with_bare_rows():
    cells = rq.CellCounts(csr_matrix([[1, 2], [3, 0]]), ["AA", "CC"], ["a", "b"])
    for pair in ((cells, cells.counts), (cells.counts, cells)):
        with pytest.raises(rq.InputError, match="only one side names its cells"):
            accuracy.spearman(*pair)


def test_a_missing_label_is_in_no_group():
    groups = np.array(["a", np.nan, "b", None], object)
    assert list(accuracy.accuracy_by([1, 2, 3, 4], [1, 2, 3, 4], groups)) == ["a", "b"]
