"""Cut a transcriptome into segments, count six samples on them, test their usage, and draw a gene."""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import rnaquant as rq
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.transcriptome import simulate_transcriptome

with tempfile.TemporaryDirectory() as scratch:
    folder, rng = Path(scratch), np.random.default_rng(0)
    reference = simulate_transcriptome(genes=20)
    reference.write(folder)
    library = rq.SegmentLibrary.build(folder / "genome.fa", folder / "genes.gtf", length=100)
    print(library)

    event = library.events[0]  # treatment favours the isoforms that include this exon
    conditions = {f"{label}{number}": label for label in ("control", "treated") for number in (1, 2, 3)}
    samples = {}
    for seed, (name, label) in enumerate(conditions.items()):
        abundances = rng.lognormal(0, 0.1, len(reference.transcripts))
        abundances[event.inclusion] *= 4 if label == "treated" else 0.5
        reads = simulate_bulk(reference.transcripts, abundances=abundances, fragments=15_000, seed=seed).write(folder)
        samples[name] = rq.count_segments(library, *reads)

    experiment = rq.SegmentExperiment(library, samples)
    comparison = experiment.compare(conditions)
    print(comparison)
    best = comparison.genes.sort_by("qvalue").to_pylist()[0]
    print(f"{best['gene']} differs most (q = {best['qvalue']:.1g}); the change was made in {event.id}")
    if find_spec("matplotlib"):  # name a file on the command line to keep the plot
        experiment.plot_gene(best["gene"], comparison).savefig(sys.argv[1] if sys.argv[1:] else folder / "gene.png")
