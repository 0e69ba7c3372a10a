import numpy as np
import pytest

import rnaquant as rq
from rnaquant.simulate.accuracy import accuracy


@pytest.mark.parametrize("method", ["selective", "quasi"])
@pytest.mark.parametrize("optimizer", ["vbem", "em"])
def test_simulated_counts_are_recovered(index, mates, simulation, method, optimizer):
    sample = rq.quantify(index, *mates, method=method, optimizer=optimizer)
    assert sample.summary["percent_mapped"] > 99.5
    assert sample.counts.sum() == pytest.approx(sample.summary["mapped"])
    assert sample.tpm.sum() == pytest.approx(1e6)
    assert accuracy(simulation.counts, sample.counts).misplaced < 3
    true_genes = np.bincount(index.genes.of_transcript, simulation.counts)
    assert accuracy(true_genes, sample.by_gene().counts).misplaced < 0.1
