import json
from functools import cache

import numpy as np
import pytest
from making import write_mates

import rnaquant as rq
from rnaquant.bulk.descent import descend
from rnaquant.simulate.accuracy import accuracy
from rnaquant.simulate.bias import LibraryBias
from rnaquant.simulate.bulk import simulate_bulk

OPTIONS = ("gc_bias", "seq_bias", "pos_bias")
ALL = dict.fromkeys(OPTIONS, True)


@pytest.fixture(scope="module")
def biased(reference, index, tmp_path_factory):
    @cache
    def make(*options, library_type="IU"):
        strengths = dict.fromkeys(options, 1)
        truth = simulate_bulk(
            reference.transcripts, fragments=50_000, fragment_sd=25, library_type=library_type, seed=2, **strengths
        )
        return truth, rq.Mapper(index).equivalence_classes(*truth.write(tmp_path_factory.mktemp("biased")))

    return make


@cache
def quantifier(*options):
    return rq.Quantifier(**dict.fromkeys(options, True))


def error(truth, sample):
    return accuracy(truth.tpm, sample.tpm).misplaced


@pytest.mark.parametrize("library_type", ["IU", "U"])
@pytest.mark.parametrize("options", [("gc_bias",), ("seq_bias",), ("pos_bias",), OPTIONS], ids="+".join)
def test_correction_restores_abundances(biased, options, library_type):
    truth, classes = biased(*options, library_type=library_type)
    plain, corrected = quantifier().quantify(classes), quantifier(*options).quantify(classes)
    assert error(truth, corrected) < min(5, error(truth, plain) / 2)
    assert corrected.counts.sum() == pytest.approx(corrected.summary["mapped"])
    assert len(corrected.bias) == len(options)
    assert 2 <= corrected.summary["bias_rounds"] < 10


def test_the_gc_curve_is_recovered(biased):
    curve = quantifier("gc_bias").quantify(biased("gc_bias")[1]).bias["gc"]
    true = LibraryBias(gc=1).by_gc(np.arange(101) / 100)
    true /= true @ curve.expected
    common = curve.observed > 0.01
    assert curve.factors[common] == pytest.approx(true[common], rel=0.15)
    assert (curve.observed[common] / curve.expected[common]) == pytest.approx(true[common], rel=0.25)


def test_the_preferred_bases_are_recovered_at_both_ends(biased):
    curve = quantifier("seq_bias").quantify(biased("seq_bias")[1]).bias["sequence"]
    true = np.vstack([np.ones((3, 4)), LibraryBias(sequence=1).by_base()])
    true /= true.mean(axis=1, keepdims=True)
    assert abs(curve.factors - true).max() < 0.06
    assert abs(curve.observed / curve.expected - true).max() < 0.12


def test_the_position_curve_is_recovered(biased):
    curve = quantifier("pos_bias").quantify(biased("pos_bias")[1]).bias["position"]
    # The middles of 250 bases on a transcript of 2,000, which is typical of the third length class.
    true = LibraryBias(position=1).by_position((125 + 1750 * (np.arange(20) + 0.5) / 20) / 2000)
    assert curve.factors[2] == pytest.approx(true / true.mean(), rel=0.15)
    assert curve.expected[2] == pytest.approx(np.full(20, 0.05), rel=0.1)


def test_a_stranded_single_read_shows_one_end(biased):
    curve = quantifier("seq_bias").quantify(biased("seq_bias", library_type="SR")[1]).bias["sequence"]
    assert curve.factors[0] == pytest.approx(np.ones((9, 4)))
    assert not curve.observed[0].any()
    assert curve.factors[1, 3, 2] > 1.8 * curve.factors[1, 3, 3]


def test_the_simulator_expects_what_it_draws(biased):
    truth, _ = biased(*OPTIONS)
    expected = truth.expected_counts
    assert abs((truth.counts - expected) / np.sqrt(expected + 1)).max() < 4.5


def test_correction_does_no_harm_without_bias(biased):
    truth, classes = biased()
    sample, corrected = quantifier().quantify(classes), quantifier(*OPTIONS).quantify(classes)
    assert error(truth, corrected) < error(truth, sample) + 0.7
    assert corrected.effective_lengths == pytest.approx(sample.effective_lengths, rel=0.1)


def test_threads_and_saving_change_nothing(biased, index, tmp_path):
    classes = biased(*OPTIONS)[1]
    classes.save(tmp_path / "classes")
    loaded = rq.EquivalenceClasses.load(tmp_path / "classes").with_index(index)
    one, many = rq.Quantifier(threads=1, **ALL).quantify(classes), rq.Quantifier(threads=3, **ALL).quantify(loaded)
    assert np.array_equal(one.tpm, many.tpm)


def test_classes_without_their_index_say_what_to_do(classes, tmp_path):
    classes.save(tmp_path / "classes")
    loaded = rq.EquivalenceClasses.load(tmp_path / "classes")
    object.__setattr__(loaded, "index_path", str(tmp_path / "gone.rqi"))
    with pytest.raises(rq.InputError, match="with_index"):
        quantifier("gc_bias").quantify(loaded)


@pytest.mark.parametrize("fragments", [0, 300])
def test_too_few_fragments_are_left_uncorrected(reference, index, tmp_path, caplog, fragments):
    reads = simulate_bulk(reference.transcripts, fragments=fragments).write(tmp_path)
    corrected = rq.quantify(index, *reads, **ALL)
    assert "bias is not corrected" in caplog.text
    assert np.array_equal(corrected.tpm, rq.quantify(index, *reads).tpm)
    corrected.write(tmp_path / "out")
    assert json.loads((tmp_path / "out/aux_info/meta_info.json").read_text())["gc_bias_correct"] is False


@pytest.mark.parametrize("single", [False, True])
def test_one_fragment_many_times_and_odd_transcripts(reference, tmp_path, single):
    long = max(reference.transcripts.values(), key=len)
    transcripts = {"long": long, "copy": long, "empty": "", "tiny": "ACGTA", "unknown": "N" * 400, "rich": "GC" * 300}
    pair = long[:60], long[140:200].translate(str.maketrans("ACGT", "TGCA"))[::-1]
    sample = rq.quantify(transcripts, *write_mates(tmp_path, [pair] * 1500)[: 2 - single], **ALL)
    assert sample.counts.tolist() == [750, 750, 0, 0, 0, 0]
    assert np.isfinite(sample.effective_lengths).all()
    assert sample.effective_lengths.min() >= 1
    sample.write(tmp_path / "out")


def test_curves_are_kept_in_the_folder(classes, tmp_path):
    corrected = quantifier(*OPTIONS).quantify(classes)
    corrected.write(tmp_path)
    read = rq.Sample.read(tmp_path)
    assert list(read.bias) == list(corrected.bias) == read.summary["bias_corrected"] == ["gc", "sequence", "position"]
    for kind, curve in corrected.bias.items():
        assert all(np.array_equal(array, vars(read.bias[kind])[name]) for name, array in vars(curve).items())
    meta = json.loads((tmp_path / "aux_info/meta_info.json").read_text())
    assert meta["gc_bias_correct"] is meta["seq_bias_correct"] is True
    quantifier().quantify(classes).write(tmp_path)
    assert rq.Sample.read(tmp_path).bias == {}


def test_descent_finds_the_least_of_a_narrow_valley():
    rng = np.random.default_rng(0)
    design, best = rng.normal(size=(40, 8)) * np.geomspace(0.03, 1, 8), rng.normal(size=8)

    def cost(point):
        misses = design @ (point - best)
        return np.cosh(misses).sum(), design.T @ np.sinh(misses)

    assert descend(cost, np.zeros(8), lambda slope: slope / 10, 1e-12) == pytest.approx(best, abs=1e-4)
