"""A small droplet run with its truth, for examples, tests and benchmarks. It is made whole in memory."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from isal import igzip
from numpy.typing import NDArray

from rnaquant.cells.chemistry import ANTISENSE, Chemistry, candidates
from rnaquant.cells.geometry import Kind, Piece
from rnaquant.errors import OptionError
from rnaquant.io.streams import PathLike
from rnaquant.runtime import check_range
from rnaquant.simulate.transcriptome import Transcriptome

Letters = NDArray[np.uint8]  # a row for each read, where 0 stands for no base

_BASES = np.frombuffer(b"ACGT", np.uint8)
_COMPLEMENT = np.frombuffer(bytes.maketrans(b"ACGT", b"TGCA"), np.uint8)
_READ_LENGTH = 90
_CELL_TYPES = 3


@dataclass(frozen=True, eq=False)
class DropletSimulation:
    """`counts` has the molecules of the cells, which are the first of `barcodes`, by `genes`."""

    barcodes: list[str]  # of cells, then of empty droplets
    genes: list[str]
    counts: NDArray[np.int64]
    damaged: NDArray[np.bool_]
    mitochondrial: list[str]
    reads: list[Letters]

    def write(self, folder: PathLike) -> list[Path]:
        """Write permit.txt, and r1.fq.gz, r2.fq.gz and so on, whose paths are returned."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "permit.txt").write_text("".join(f"{barcode}\n" for barcode in sorted(self.barcodes)))
        paths = [Path(folder, f"r{number}.fq.gz") for number in range(1, len(self.reads) + 1)]
        for path, read in zip(paths, self.reads, strict=True):
            names = (np.arange(len(read))[:, None] // 10 ** np.arange(8, -1, -1) % 10 + 48).astype(np.uint8)
            at, newline, plus = (_repeated(text, len(read)) for text in ("@", "\n", "\n+\n"))
            text = np.hstack([at, names, newline, read, plus, (read > 0) * np.uint8(ord("F")), newline])
            path.write_bytes(igzip.compress(text[text > 0].tobytes(), 1, mtime=0))
        return paths


def _repeated(text: str, rows: int) -> Letters:
    return np.tile(np.frombuffer(text.encode(), np.uint8), (rows, 1))


def _random_letters(rng: np.random.Generator, rows: int, piece: Piece) -> Letters:
    lengths = rng.integers(piece.least, piece.most + 1, (rows, 1))
    return rng.choice(_BASES, (rows, piece.most)) * (np.arange(piece.most) < lengths)


def _cdna(rng: np.random.Generator, reference: Transcriptome, sources: NDArray[np.int64], kit: Chemistry) -> Letters:
    lengths = np.array([len(bases) for bases in reference.transcripts.values()])
    text = np.frombuffer("".join(reference.transcripts.values()).encode(), np.uint8)
    gap = rng.gamma(4, 50, len(sources)).astype(int) % (lengths[sources] - _READ_LENGTH + 1)
    starts = (np.cumsum(lengths) - lengths)[sources] + (
        gap if kit.five_prime else lengths[sources] - _READ_LENGTH - gap
    )
    letters = text[starts[:, None] + np.arange(_READ_LENGTH)]
    return _COMPLEMENT[letters[:, ::-1]] if kit.strand == ANTISENSE else letters


def simulate_droplets(
    reference: Transcriptome,
    *,
    chemistry: str = "10xv3",
    cells: int = 60,
    empties: int = 600,
    damaged: int = 0,
    molecules: int = 500,
    error_rate: float = 0.003,
    seed: int = 0,
) -> DropletSimulation:
    """Cells of three types with about `molecules` each, among empty droplets with a fiftieth of that.

    The first twentieth of the genes are mitochondrial. The last `damaged` cells have lost most of the others.
    """
    rng = np.random.default_rng(check_range("seed", seed, 0, 2**63 - 1))
    cells, empties = check_range("cells", cells, 1, 100_000), check_range("empties", empties, 0, 1_000_000)
    broken = np.arange(cells) >= cells - check_range("damaged", damaged, 0, cells)
    kit, *others = candidates(chemistry)
    if others:
        raise OptionError(f"{chemistry} names several kits", remedy="Name one.")
    genes = list(dict.fromkeys(reference.genes.values()))
    numbers = {gene: number for number, gene in enumerate(genes)}
    gene_of = np.array([numbers[reference.genes[name]] for name in reference.transcripts])
    mitochondrial = gene_of < -(-len(genes) // 20)
    levels = rng.lognormal(0, 1.2, len(gene_of)) * rng.lognormal(0, 0.7, (_CELL_TYPES, len(genes)))[:, gene_of]
    levels = np.vstack([levels, levels.mean(axis=0)])
    kinds = np.append(rng.integers(_CELL_TYPES, size=cells), np.full(empties, _CELL_TYPES))
    depths = check_range("molecules", molecules, 1, 1_000_000) * rng.lognormal(0, 0.4, cells + empties)
    depths[cells:] /= 50
    own, rest = depths * 0.06 * rng.lognormal(0, 0.3, len(depths)), depths * 0.94
    rest[:cells][broken] *= rng.uniform(0.1, 0.3, broken.sum())
    own[:cells][broken] *= 3
    droplets, sources = [], []
    for amounts, mask in ((own, mitochondrial), (rest, ~mitochondrial)):
        for kind, level in enumerate(levels * mask if mask.any() else ()):
            droplets.append(np.repeat(np.flatnonzero(kinds == kind), rng.poisson(amounts[kinds == kind])))
            sources.append(rng.choice(len(level), len(droplets[-1]), p=level / level.sum()))
    droplet, source = np.concatenate(droplets), np.concatenate(sources)
    counts = np.zeros((cells, len(genes)), np.int64)
    np.add.at(counts, (droplet[droplet < cells], gene_of[source[droplet < cells]]), 1)

    molecule = rng.permutation(np.repeat(np.arange(len(droplet)), rng.geometric(0.5, len(droplet))))
    rows: list[list[Letters]] = [[_repeated("", len(molecule))] for _ in range(kit.geometry.read_count)]
    parts = []
    for piece in kit.geometry.pieces:
        if piece.kind == Kind.BARCODE:
            parts.append(_random_letters(rng, cells + empties, piece))
            letters = parts[-1][droplet[molecule]]
        elif piece.kind == Kind.UMI:
            letters = _random_letters(rng, len(droplet), piece)[molecule]
        elif piece.kind == Kind.CDNA:
            letters = _cdna(rng, reference, source[molecule], kit)
        else:
            letters = _repeated(piece.bases or "T" * piece.least, len(molecule))
        rows[piece.read].append(letters)
    reads = [np.hstack(pieces) for pieces in rows]
    for read in reads:
        wrong = (rng.random(read.shape, np.float32) < check_range("error_rate", error_rate, 0.0, 1.0) * 4 / 3) & (
            read > 0
        )
        read[wrong] = rng.choice(_BASES, wrong.sum())
    barcodes = [row[row > 0].tobytes().decode() for row in np.hstack(parts)]
    return DropletSimulation(barcodes, genes, counts, broken, genes[: -(-len(genes) // 20)], reads)
