import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from twins import em as classes_twin
from twins import weights as twin

from rnaquant._ext import weights as kernel
from rnaquant._ext.class_text import format_classes
from rnaquant.bulk.lengths import FragmentLengths
from rnaquant.bulk.weighted import WeightedClasses

pytestmark = pytest.mark.kernel
randoms = st.randoms(use_true_random=True)


def random_evidence(rng):
    def hits():
        places = sorted({(rng.randrange(3), rng.randrange(10)) for _ in range(rng.randint(1, 4))})
        return [(*place, rng.choice([0, 0, 1, 6, 255]), rng.choice([0, 1, 3, 2000])) for place in places]

    return [(hits(), rng.randint(1, 50)) for _ in range(rng.randint(0, 40))]


def weigh(evidence, *factors):
    return classes_twin.unpack(WeightedClasses(*kernel.weigh(*twin.pack(evidence), *factors)))


def text_of(classes):
    packed = classes_twin.pack(classes)
    return format_classes(packed.offsets, packed.members, packed.weights, packed.counts).tobytes().decode()


@given(randoms, st.sampled_from([0.001, 0.5, 1000.0]))
def test_weights_equal_their_twins(rng, resolution):
    evidence, numbers = random_evidence(rng), np.random.default_rng(rng.randrange(2**32))
    allowed = (numbers.random(10) < 0.7).astype(np.uint8)
    factors = allowed, np.exp(-0.3 * np.arange(256)), *numbers.uniform(0.1, 1, (2, 2, 5)), resolution
    expected = twin.weigh(evidence, *factors)
    assert weigh(evidence, *factors) == [(pytest.approx(weights), count) for weights, count in expected]


def test_near_weights_merge_into_their_mean_and_ruled_out_hits_vanish():
    evidence = [
        ([(0, 0, 0, 0), (1, 0, 0, 0)], 3),
        ([(0, 0, 0, 0), (1, 0, 1, 0), (2, 1, 0, 0)], 1),
        ([(0, 0, 0, 0), (1, 0, 2, 0)], 5),
        ([(2, 1, 0, 0)], 9),
    ]
    factors = np.eye(10, dtype=np.uint8)[0], np.array([1, 0.8, 0.25]), np.ones((2, 1)), np.ones((2, 3)), 0.5
    assert weigh(evidence, *factors) == [
        (pytest.approx({0: (1.5 + 5 / 9) / 4, 1: (1.5 + 4 / 9) / 4}), 4),
        (pytest.approx({0: 0.8, 1: 0.2}), 5),
    ]


@given(randoms)
def test_orientation_sets(rng):
    evidence = random_evidence(rng)
    found = [
        {bits: count for bits, count in enumerate(row) if count}
        for row in kernel.orientation_sets(*twin.pack(evidence))
    ]
    assert found == list(twin.orientation_sets(evidence))


def test_class_lines():
    assert text_of([]) == ""
    assert text_of([({7: 1.0}, 12), ({0: 0.25, 3: 0.00125, 10: 0.0}, 1)]) == (
        "1\t7\t1\t12\n3\t0\t3\t10\t0.2500000\t1250000e-9\t0\t1\n"
    )


@given(
    st.lists(
        st.tuples(
            st.dictionaries(st.integers(0, 2**32 - 1), st.floats(0, 1), min_size=1, max_size=5),
            st.integers(0, 2**63 - 1),
        ),
        max_size=5,
    )
)
def test_class_lines_read_back(classes):
    expected = [(pytest.approx(weights, rel=1e-5, abs=1e-39), count) for weights, count in classes]
    assert twin.parse_classes(text_of(classes)) == expected


def test_effective_lengths_count_the_starts_of_fragments_that_fit():
    probabilities = np.zeros(2001)
    probabilities[[1, 100, 200]] = 1e-12, 0.5, 0.5
    lengths = FragmentLengths(probabilities, 0).effective_lengths(np.array([0, 100, 150, 200, 5000]))
    assert lengths == pytest.approx([1, 1, 51, 51, 4851])
