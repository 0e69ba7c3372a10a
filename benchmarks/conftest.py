"""Simulated data for the benchmarks, large enough to leave the processor's first caches."""

import pytest

import rnaquant as rq
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.transcriptome import simulate_transcriptome


@pytest.fixture(scope="session")
def bench_reference():
    return simulate_transcriptome(genes=2000, seed=0)


@pytest.fixture(scope="session")
def bench_index(bench_reference):
    return rq.Index.build(bench_reference.transcripts, genes=bench_reference.genes)


@pytest.fixture(scope="session")
def bench_mates(bench_reference, tmp_path_factory):
    return simulate_bulk(bench_reference.transcripts, fragments=100_000).write(tmp_path_factory.mktemp("reads"))
