"""From droplet reads to a cell-by-gene matrix, on a simulated run."""

import tempfile
from pathlib import Path

import rnaquant as rq
from rnaquant.simulate.droplets import simulate_droplets
from rnaquant.simulate.transcriptome import simulate_transcriptome

reference = simulate_transcriptome(genes=100)
truth = simulate_droplets(reference, cells=100, empties=1000)

with tempfile.TemporaryDirectory() as folder:
    r1, r2 = truth.write(folder)
    index = rq.Index.build(reference.transcripts, genes=reference.genes)

    cells = rq.count_cells(index, r1, r2)
    print(cells)
    print(f"{cells.summary['chemistry']}: {cells.summary['chemistry_evidence']}")
    print(f"{cells.counts.sum():,.0f} molecules counted, of {truth.counts.sum():,}")
    cells.write(Path(folder, "out"))

    # The folder keeps the molecule table, so this maps nothing.
    largest = rq.CellCounts.read(Path(folder, "out")).recount(forced_cells=10, bootstraps=30)
    print(largest)

    print(rq.UMIResolver().graph(largest.molecules.records_of(largest.barcodes[0])))
