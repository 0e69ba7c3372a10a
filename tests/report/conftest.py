import numpy as np
import pytest

import rnaquant as rq
from rnaquant.bulk.sample import tpm_of
from rnaquant.simulate.droplets import simulate_droplets


@pytest.fixture(scope="session")
def droplet_reads(reference, tmp_path_factory):
    return simulate_droplets(reference, cells=40, empties=400, molecules=300).write(tmp_path_factory.mktemp("drops"))


@pytest.fixture(scope="session")
def cells(index, droplet_reads):
    return rq.count_cells(index, *droplet_reads)


@pytest.fixture(scope="session")
def biased(classes):
    return rq.Quantifier(gc_bias=True, seq_bias=True, pos_bias=True).quantify(classes)


@pytest.fixture(scope="session")
def two_groups():
    """Makes an experiment whose odd samples differ from the even ones, at depths that differ more."""

    def make(names, **metadata):
        rng, lengths = np.random.default_rng(0), np.full(200, 1000.0)
        levels = rng.lognormal(5, 1, 200) * [np.ones(200), np.where(np.arange(200) < 30, 4, 1)]
        samples = {}
        for at, name in enumerate(names):
            counts = rng.poisson(levels[at % 2] * (1 + 3 * (at // 2 % 2))).astype(float)
            summary = {"mapped": int(counts.sum()), "fragments": int(2 * counts.sum())}
            samples[name] = rq.Sample(
                [f"t{i}" for i in range(200)], lengths, lengths, tpm_of(counts, lengths), counts, summary
            )
        return rq.Experiment(samples, metadata)

    return make
