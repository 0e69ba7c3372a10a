"""Transcript groups, contig clusters and the differential test."""

from dataclasses import replace

import numpy as np
import pytest

import rnaquant as rq
from rnaquant.groups.markov import markov_clusters


@pytest.fixture(scope="module")
def drawn(bench_index, bench_mates):
    return rq.Quantifier(gibbs=100).quantify(rq.Mapper(bench_index).equivalence_classes(*bench_mates))


def test_grouping(benchmark, drawn):
    assert len(benchmark(rq.group_transcripts, drawn, threads=1))


def test_writing_groups(benchmark, drawn, tmp_path):
    benchmark(rq.group_transcripts(drawn).write, tmp_path, threads=1)
    assert (tmp_path / "clusters.txt").stat().st_size


def test_clustering_contigs(benchmark, drawn):
    assert len(benchmark(rq.cluster_contigs, drawn, threads=1)) < len(drawn)


def test_markov_clustering(benchmark, drawn):
    assert benchmark(markov_clusters, rq.cluster_contigs(drawn).graph, threads=1).max() < len(drawn) - 1


def test_differential_on_100_000_transcripts(benchmark):
    rng, size = np.random.default_rng(0), 100_000
    base, lengths = rng.lognormal(4, 1.5, size), np.full(size, 1000.0)
    blank = rq.Sample([f"t{row}" for row in range(size)], lengths, lengths, base, base, {})
    counts = base * rng.lognormal(0, 0.2, (12, size))
    samples = [replace(blank, counts=row, replicates=rng.gamma(row, size=(20, size))) for row in counts]
    result = benchmark.pedantic(rq.differential, (samples, [*"ab"] * 6), {"threads": 1}, rounds=3)
    assert result.tested > size / 2
