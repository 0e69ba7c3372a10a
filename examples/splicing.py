"""PSI and abundances where the sample has isoforms that the annotation lacks."""

import tempfile
from pathlib import Path

import numpy as np

import rnaquant as rq
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.isoforms import isoforms_with_own_junction
from rnaquant.simulate.transcriptome import simulate_transcriptome

with tempfile.TemporaryDirectory() as scratch:
    folder, reference = Path(scratch), simulate_transcriptome(genes=30)
    reference.write(folder)
    complete = rq.SegmentLibrary.build(reference.genome, folder / "genes.gtf", length=100)
    kept = ~np.isin(complete.annotation.names, isoforms_with_own_junction(complete))
    library = rq.SegmentLibrary.build(reference.genome, complete.annotation.take(np.flatnonzero(kept)), length=100)

    simulation = simulate_bulk(reference.transcripts, abundances=np.where(kept, 1, 2), fragments=60_000)
    counts = rq.count_segments(library, *simulation.write(folder))

for event in counts.psi_table.to_pylist()[:3]:
    print(f"{event['event_id']}: PSI {event['psi']:.2f}, with {event['inclusion_reads']:.0f} reads for inclusion")
print(f"{np.count_nonzero(~kept)} isoforms were left out; {len(counts.splits)} novel junctions were found")
print(f"worst fit: {counts.gene_table.sort_by([('misfit', 'descending')]).to_pylist()[0]}")
for label, estimate in (("before", counts.counts), ("after", counts.corrected_counts)):
    print(f"fragments wrongly assigned {label} the correction: {np.abs(estimate - simulation.counts[kept]).sum():,.0f}")
