import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from twins import em as twin

from rnaquant._ext import em
from rnaquant.bulk.mixture import Components, Optimizer

pytestmark = pytest.mark.kernel
randoms = st.randoms(use_true_random=True)


def solve(classes, lengths, prior=None, tolerance=1e-9, iterations=100_000, threads=1, start=None):
    optimizer = Optimizer(prior is not None, prior or 0.0, tolerance, iterations)
    return Components.of(twin.pack(classes), len(lengths)).solve(np.array(lengths, float), optimizer, threads, start)


def test_shared_fragments_follow_the_unique_ones():
    assert solve([({0: 1}, 30), ({1: 1}, 10), ({0: 1, 1: 1}, 60)], [100, 100, 100]) == pytest.approx([75, 25, 0])


def test_lengths_and_weights_steer_the_shares():
    # With a share x for target 0, the likelihood (1 - x) * (x + (1 - x) / 2)**3 is greatest at 1/2.
    assert solve([({1: 1}, 10), ({0: 1, 1: 1}, 30)], [100, 200]) == pytest.approx([20, 20])
    assert solve([({1: 1}, 10), ({0: 1, 1: 0.5}, 30)], [100, 100]) == pytest.approx([20, 20])


def test_no_classes_and_only_unique_ones():
    assert solve([], [5, 5]).tolist() == [0, 0]
    assert solve([({1: 1}, 7), ({1: 1}, 2)], [5, 5], prior=0.01).tolist() == [0, 9]


@given(randoms)
def test_em_is_at_least_as_likely_as_its_twin(rng):
    lengths = [rng.uniform(50, 3000) for _ in range(rng.randint(1, 8))]
    classes = twin.random_classes(rng, len(lengths), rng.randint(1, 12))
    slow = [1.0] * len(lengths)
    for _ in range(200):
        slow = twin.step(classes, lengths, slow)
    found = solve(classes, lengths)
    assert found.sum() == pytest.approx(sum(count for _, count in classes))
    assert twin.log_likelihood(classes, lengths, found) > twin.log_likelihood(classes, lengths, slow) - 1e-5


@given(randoms, st.sampled_from([None, 0.01, 1.0, 20.0]))
def test_the_result_is_a_fixed_point_of_the_twin(rng, prior):
    lengths = [rng.uniform(50, 3000) for _ in range(rng.randint(1, 8))]
    classes = twin.random_classes(rng, len(lengths), rng.randint(1, 12))
    found = solve(classes, lengths, prior)
    assert twin.step(classes, lengths, found, prior) == pytest.approx(found, abs=1e-4)


@given(randoms, st.sampled_from([None, 0.5]))
def test_the_first_steps_are_the_twins(rng, prior):
    lengths, start = ([rng.uniform(0.1, 30) for _ in range(5)] for _ in range(2))
    classes = twin.random_classes(rng, 5, 6)
    layout = Components.of(twin.pack(classes), 5)
    estimate, scales = np.array(start)[layout.targets], 1 / np.array(lengths)[layout.targets]
    problem = layout.counts, layout.unique[layout.targets], scales, np.full(len(scales), prior or 0.0), estimate
    assert em.solve_components(layout, *problem, 0, len(layout), prior is not None, 1e9, 9, bytearray(1)) == 0
    expected = twin.step(classes, lengths, twin.step(classes, lengths, start, prior), prior)
    assert estimate == pytest.approx(np.array(expected)[layout.targets], rel=1e-6)


@given(randoms)
def test_components(rng):
    size = rng.randint(1, 30)
    classes = twin.random_classes(rng, size, rng.randint(0, 10))
    packed = twin.pack(classes)
    assert em.component_roots(packed.offsets, packed.members, size).tolist() == twin.components(classes, size)


def test_an_unsettled_estimate_is_reported(caplog):
    solve([({0: 1}, 1), ({1: 1}, 3), ({0: 1, 1: 1}, 100_000)], [100, 100], iterations=2)
    assert "1 groups of transcripts had not settled after 2 iterations" in caplog.text
