"""A simulated droplet run: its truth, and its reads on demand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext import droplet_draws
from rnaquant.cells.counts import CellCounts
from rnaquant.cells.layouts import write_10x
from rnaquant.io.matrix_table import write_columns
from rnaquant.reference.catalog import Catalog
from rnaquant.reference.text import PackedText
from rnaquant.runtime import resolve_threads
from rnaquant.simulate.choices import Choices
from rnaquant.simulate.molecules import Entries
from rnaquant.simulate.sequencing import Sequencer, Simulation, batch_reader, map_chunks, parquet_writer
from rnaquant.simulate.sources import spliced_count
from rnaquant.simulate.tagging import Amplification, Layout, Reads

if TYPE_CHECKING:
    import pyarrow as pa
    from scipy.sparse import csr_matrix


@dataclass(frozen=True, eq=False)
class DropletPlan:
    """All that a read is made from."""

    text: PackedText
    catalog: Catalog
    entries: Entries
    choices: Choices
    amplification: Amplification
    layout: Layout
    read_count: int
    key: int


@dataclass(frozen=True, eq=False, repr=False)
class DropletSimulation(Simulation[Reads]):
    """What `simulate_droplets` made. Its length is its reads, which `write` makes. `truth` has the molecules.

    - `barcodes`: those of the cells, and then of the empty droplets.
    - `clusters`: each cell's label or drawn type, or "".
    - `damaged`: whether each cell is.
    - `partners`: for each cell, the one whose counts its droplet also holds, or -1.
    - `columns`: for each column of the given or drawn counts, its place in `genes` or -1.
    - `mitochondrial`: the genes that damaged cells keep.
    - `provenance`: the options and versions.

    >>> run = rq.simulate.simulate_droplets("index.rqi", cells=10, empties=0)
    >>> run.truth.counts.shape
    (10, 40)
    >>> r1, r2 = run.write("run")
    """

    barcodes: list[str]
    clusters: list[str]
    damaged: NDArray[np.bool_]
    partners: NDArray[np.int64]
    columns: NDArray[np.int64]
    mitochondrial: list[str]
    provenance: dict[str, Any]
    _plan: DropletPlan
    _sequencer: Sequencer
    _file_count: int
    _threads: int | None

    _TRUTH_FILES = ("permit.txt", "droplets.tsv", "truth/matrix.mtx.gz", "truth/barcodes.tsv.gz")

    def __len__(self) -> int:
        return self._plan.read_count

    def __repr__(self) -> str:
        cells = len(self.damaged)
        return f"<DropletSimulation of {cells:,} cells, {len(self.barcodes) - cells:,} empties, {len(self):,} reads>"

    @property
    def genes(self) -> list[str]:
        """The ids of the reference's genes."""
        assert self._plan.catalog.genes
        return self._plan.catalog.genes.ids

    def _matrix(self, values: NDArray[Any]) -> csr_matrix:
        """Droplets by genes, from a value for each entry."""
        from scipy.sparse import csr_matrix

        entries, shape = self._plan.entries, (len(self.barcodes), len(self.genes))
        matrix = csr_matrix((values.astype(np.int32), (entries.droplets, entries.pools % shape[1])), shape)
        matrix.eliminate_zeros()
        return matrix

    def _unspliced(self) -> NDArray[np.int32]:
        """The unspliced molecules of each entry."""
        plan = self._plan

        def entries(first: int, last: int) -> NDArray[np.int64]:
            found, chosen, _ = droplet_draws.draw_choices(plan.key, np.arange(first, last), plan.entries, plan.choices)
            return found[plan.choices.rows[chosen] >= spliced_count(plan.catalog)]

        counts = np.zeros(len(plan.entries.ends), np.int32)
        for found in map_chunks(entries, plan.entries.molecule_count, resolve_threads(self._threads)):
            np.add.at(counts, found, np.int32(1))
        return counts

    @cached_property
    def truth(self) -> CellCounts:
        """The cells' molecules, with those of every droplet as `raw`. Unspliced ones also have a layer."""
        plan, layers = self._plan, {}
        assert plan.catalog.genes
        counts = self._matrix(np.diff(plan.entries.ends, prepend=0))
        if (plan.choices.rows >= spliced_count(plan.catalog)).any():
            unspliced = self._matrix(self._unspliced())
            layers = {"spliced": counts - unspliced, "unspliced": unspliced}
        symbols, cells = plan.catalog.genes.symbols, slice(len(self.damaged))
        raw = CellCounts(counts, self.barcodes, self.genes, symbols=symbols, layers=layers)
        own = {name: layer[cells] for name, layer in layers.items()}
        return CellCounts(counts[cells], self.barcodes[cells], self.genes, symbols=symbols, layers=own, raw=raw)

    def _draw(self, first: int, last: int) -> Reads:
        plan, pcr = self._plan, self._plan.amplification
        molecules, lineages = droplet_draws.draw_copies(
            plan.key, first, last, len(self), plan.entries.molecule_count, pcr.cycles, pcr.efficiencies
        )
        entries, chosen, anchors = droplet_draws.draw_choices(plan.key, molecules, plan.entries, plan.choices)
        span = droplet_draws.draw_fragments(plan.key, first, chosen, anchors, plan.choices)
        return Reads(molecules, lineages, plan.entries.droplets[entries], plan.choices.rows[chosen], *span)

    def _letters(self, drawn: Reads) -> list[NDArray[np.uint8]]:
        plan = self._plan
        return plan.layout.letters(drawn, plan.text, plan.catalog.targets, plan.amplification.error_rate)

    @cached_property
    def _names(self) -> dict[str, pa.Array]:
        import pyarrow as pa

        names = {"barcode": self.barcodes, "gene": self.genes, "transcript": self._plan.catalog.names}
        return {kind: pa.array(values, pa.string()) for kind, values in names.items()}

    def _source_columns(self, rows: NDArray[np.int32]) -> dict[str, Any]:
        unspliced = rows >= spliced_count(self._plan.catalog)
        return {"transcript": self._names["transcript"].take(rows), "unspliced": unspliced}

    def _truth_columns(self, drawn: Reads) -> dict[str, Any]:
        place = {"start": drawn.starts, "end": drawn.ends}
        return {"molecule": drawn.molecules, "lineage": drawn.lineages} | self._source_columns(drawn.rows) | place

    def _molecule_batch(self, first: int, last: int) -> pa.RecordBatch:
        import pyarrow as pa

        plan, molecules = self._plan, np.arange(first, last)
        entries, chosen, _ = droplet_draws.draw_choices(plan.key, molecules, plan.entries, plan.choices)
        umis = plan.layout.umis(molecules)
        offsets = np.append(0, np.cumsum(np.count_nonzero(umis, axis=1))).astype(np.int32)
        columns = {
            "molecule": molecules,
            "barcode": self._names["barcode"].take(plan.entries.droplets[entries]),
            "umi": pa.StringArray.from_buffers(len(umis), pa.py_buffer(offsets), pa.py_buffer(umis[umis > 0])),
            "gene": self._names["gene"].take(plan.entries.pools[entries] % len(self.genes)),
        }
        efficiency = droplet_draws.efficiencies_of(plan.key, molecules, plan.amplification.efficiencies)
        return pa.RecordBatch.from_pydict(
            columns | self._source_columns(plan.choices.rows[chosen]) | {"efficiency": efficiency.astype(np.float32)}
        )

    def molecule_truth(self) -> pa.RecordBatchReader:
        """A row for each molecule, made as the stream is read."""
        count = self._plan.entries.molecule_count
        return batch_reader(map_chunks(self._molecule_batch, count, resolve_threads(self._threads)))

    def _write_droplets(self, path: Path) -> None:
        assert self.truth.raw
        sizes, empties = np.asarray(self.truth.raw.counts.sum(axis=1)).ravel(), len(self.barcodes) - len(self.damaged)
        kinds = np.array(["cell", "damaged", "doublet", "damaged_doublet"])[2 * (self.partners >= 0) + self.damaged]
        partners = [self.barcodes[cell] if cell >= 0 else "" for cell in self.partners.tolist()]
        blank = [""] * empties
        columns = {
            "barcode": self.barcodes,
            "kind": kinds.tolist() + ["empty"] * empties,
            "cluster": [*self.clusters, *blank],
            "partner": partners + blank,
            "molecules": sizes.astype(str).tolist(),
        }
        write_columns(path, columns)

    def _write_truth(self, folder: Path, *, per_read: bool, threads: int) -> None:
        (folder / "permit.txt").write_text("".join(f"{barcode}\n" for barcode in sorted(self.barcodes)))
        self._write_droplets(folder / "droplets.tsv")
        write_10x(folder / "truth", self.truth, self.truth.layers, threads, bytearray(1))
        if per_read:
            batches = batch_reader(map_chunks(self._molecule_batch, self._plan.entries.molecule_count, threads))
            with parquet_writer(folder / "true_molecules.parquet", batches.schema) as table:
                for batch in batches:
                    table.write_batch(batch)
