import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from making import bases
from twins import bias as twin

from rnaquant._ext import bias as kernel
from rnaquant.bulk.bias_model import PARTS, SIZE, BiasModel
from rnaquant.reference.text import TextBuilder

pytestmark = pytest.mark.kernel
randoms = st.randoms(use_true_random=True)


def text_of(sequences):
    builder = TextBuilder()
    for sequence in sequences:
        builder.add(sequence.encode())
    return builder.finish()


def describe(sequences, fragments, classes, width=16):
    features = np.zeros((len(fragments), 8, width), np.uint16)
    kernel.describe(text_of(sequences), np.array(fragments).reshape(-1, 5), np.array(classes, np.uint8), features)
    return features


def random_fragments(rng):
    sequences = [bases(rng, rng.choice([1, 8, 9, 64, 255, 256, 700]), "ACGT" * 10 + "N") for _ in range(3)]
    fragments = []
    for target in rng.choices(range(3), k=8):
        length = rng.randint(1, len(sequences[target]))
        start = rng.randint(0, len(sequences[target]) - length)
        fragments.append((target, start, length, rng.randrange(8), rng.randint(1, 3)))
    return sequences, fragments, [rng.randrange(5) for _ in sequences]


def mean_biases(sequences, lengths, model):
    typical = np.minimum(np.arange(1000)[:, None], lengths).clip(1)
    windows = model.window_factors() if model.logs[PARTS["sequence"]].any() else np.empty((0, 2), np.float32)
    classes = np.ones(len(sequences), np.uint8)
    return kernel.mean_biases(text_of(sequences), 0, len(sequences), typical, classes, np.exp(model.logs), windows)


def twin_means(sequences, lengths, model):
    return [twin.mean_bias(one, np.minimum(len(one), lengths).tolist(), 1, np.exp(model.logs)) for one in sequences]


@given(randoms, st.sampled_from([2, 16]))
def test_features_equal_their_twins(rng, width):
    sequences, fragments, classes = random_fragments(rng)
    expected = np.array([twin.describe(sequences[target], *rest, classes[target]) for target, *rest in fragments])
    assert describe(sequences, fragments, classes, width).tolist() == expected[:, :, :width].tolist()


def test_places_go_evenly_round_the_transcript():
    features = describe(["G" * 8 + "A" * 11], [(0, 6, 4, 0, 3)], [0], 2)[0]  # at 6, 8, 10, 12, 14, 0, 2 and 4
    assert (features[:, 0] - PARTS["gc"].start).tolist() == [50, 0, 0, 0, 0, 100, 100, 100]
    assert (features[:, 1] - PARTS["position"].start).tolist() == [8, 10, 13, 15, 18, 0, 3, 5]


@given(randoms)
def test_surprise_and_its_slope(rng):
    features, numbers = describe(*random_fragments(rng)), np.random.default_rng(rng.randrange(2**32))
    weights, logs, direction = numbers.random(len(features)), *numbers.normal(0, 0.3, (2, SIZE))
    value, slopes = kernel.surprise(features, weights, np.exp(logs))
    here, ahead, behind = (twin.surprise(features, weights, np.exp(logs + by * direction)) for by in (0, 1e-5, -1e-5))
    assert value == pytest.approx(here)
    assert slopes @ direction == pytest.approx((ahead - behind) / 2e-5, abs=1e-6)
    expected = np.bincount(features[:, :3].ravel(), np.repeat(weights, 3 * 16), SIZE)
    assert kernel.tally(features, weights, 3, SIZE) == pytest.approx(expected)


@settings(max_examples=10)
@given(randoms)
def test_mean_bias_is_exact_where_each_start_is_its_own_run(rng):
    logs = np.random.default_rng(rng.randrange(2**32)).normal(0, 0.3, SIZE)
    logs[0] = logs[PARTS["position"]] = 0
    for size in (1, 5, 8, 9, 10, 70, 128):
        sequences, lengths = [bases(rng, size, "ACGT" * 10 + "N")], [max(1, size - rng.randrange(20)) for _ in "ab"]
        expected = twin_means(sequences, lengths, BiasModel(logs))
        assert mean_biases(sequences, lengths, BiasModel(logs)) == pytest.approx(expected, rel=1e-5)


@settings(max_examples=5)
@given(randoms, st.booleans())
def test_mean_bias_is_near_the_sum_over_every_fragment(rng, contexts):
    logs = np.random.default_rng(rng.randrange(2**32)).normal(0, 0.1 * contexts, SIZE)
    logs[0], logs[PARTS["gc"]], logs[PARTS["position"]] = 0, np.linspace(-3, 3, 101), np.tile(np.linspace(-1, 1, 20), 5)
    sequences = [bases(rng, size, "AATTCG") + bases(rng, size, "ATCCGG") for size in (250, 700)]
    expected = twin_means(sequences, [170, 230], BiasModel(logs))
    assert mean_biases(["", *sequences], [170, 230], BiasModel(logs)) == pytest.approx([1, *expected], rel=0.02)
