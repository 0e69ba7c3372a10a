"""Bulk reads with their truth."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rnaquant.bulk.folder_writer import write_gzip
from rnaquant.bulk.lengths import FragmentLengths
from rnaquant.errors import OptionError
from rnaquant.io.streams import PathLike
from rnaquant.io.tables import text_cells
from rnaquant.mapping.evidence import MAX_FRAGMENT_LENGTH
from rnaquant.runtime import check_range
from rnaquant.simulate.bias import BiasedTranscripts, LibraryBias

_LETTERS = np.frombuffer(b"ACGT", np.uint8)
_CODES = np.zeros(256, np.uint8)
_CODES[list(b"CGTUcgtu")] = [1, 2, 3, 3] * 2
_ADAPTER = _CODES[list(b"AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC")]
_FORWARD_SHARE = {"IU": 0.5, "ISF": 1.0, "ISR": 0.0, "U": 0.5, "SF": 1.0, "SR": 0.0}
_CHUNK = 50_000
_LEAST_KEPT = 1e-3  # of biased fragments, or drawing would take too long


def _codes(transcripts: Mapping[str, str]) -> NDArray[np.uint8]:
    return _CODES[np.frombuffer("".join(transcripts.values()).encode("ascii", "replace"), np.uint8)]


@dataclass(frozen=True, eq=False)
class BulkSimulation:
    """The fragments that were drawn. Their reads are made on demand, the same each time."""

    transcripts: Mapping[str, str]
    tpm: NDArray[np.float64]  # the abundances that generated the fragments
    expected_counts: NDArray[np.float64]
    origins: NDArray[np.int64]  # each fragment's transcript
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    forward: NDArray[np.bool_]  # whether read 1 has the transcript's strand
    read_length: int
    error_rate: float
    paired: bool
    seed: int

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.bincount(self.origins, minlength=len(self.transcripts))

    def reads(self, mate: int) -> Iterator[NDArray[np.uint8]]:
        """The letters of mate 0 or 1, in chunks of rows. A short fragment's read runs on into the adapter."""
        rng = np.random.default_rng([self.seed, 1 + mate])
        text = _codes(self.transcripts)
        sizes = np.array([len(bases) for bases in self.transcripts.values()])
        lefts = (np.cumsum(sizes) - sizes)[self.origins] + self.starts
        cycles = np.arange(self.read_length)
        for first in range(0, len(lefts), _CHUNK):
            left, length, forward = (
                column[first : first + _CHUNK, None] for column in (lefts, self.lengths, self.forward)
            )
            forward = forward != bool(mate)
            codes = text.take(np.where(forward, left + cycles, left + length - 1 - cycles), mode="clip")
            codes = np.where(forward, codes, 3 - codes)
            codes = np.where(cycles < length, codes, _ADAPTER.take(cycles - length, mode="wrap"))
            wrong = rng.choice(codes.size, rng.binomial(codes.size, self.error_rate), replace=False)
            codes.flat[wrong] = (codes.flat[wrong] + rng.integers(1, 4, len(wrong))) % 4
            yield _LETTERS[codes]

    def _fastq(self, mate: int) -> Iterator[bytes]:
        closing = b"\n+\n" + b"I" * self.read_length + b"\n"
        for chunk, letters in enumerate(self.reads(mate)):
            numbers = chunk * _CHUNK + 1 + np.arange(len(letters))
            digits = (numbers[:, None] // 10 ** np.arange(9, -1, -1) % 10 + ord("0")).astype(np.uint8)
            marker, newline, tail = (
                np.tile(np.frombuffer(part, np.uint8), (len(letters), 1)) for part in (b"@", b"\n", closing)
            )
            yield np.hstack([marker, digits, newline, letters, tail]).tobytes()

    def write(self, folder: PathLike) -> list[Path]:
        """Write r1.fq.gz, r2.fq.gz for pairs, and truth.tsv. Returns the paths of the reads."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder, f"r{mate + 1}.fq.gz") for mate in range(1 + self.paired)]
        for mate, path in enumerate(paths):
            write_gzip(path, self._fastq(mate))
        rows = zip(text_cells(self.transcripts), self.tpm, self.counts, strict=True)
        lines = [f"{name}\t{tpm:.6f}\t{count}\n" for name, tpm, count in rows]
        Path(folder, "truth.tsv").write_bytes("".join(["Name\tTPM\tNumReads\n", *lines]).encode())
        return paths


def simulate_bulk(
    transcripts: Mapping[str, str],
    *,
    fragments: int = 100_000,
    abundances: ArrayLike | None = None,
    read_length: int = 100,
    fragment_mean: float = 250.0,
    fragment_sd: float = 40.0,
    error_rate: float = 0.005,
    library_type: str = "IU",
    gc_bias: float = 0.0,
    seq_bias: float = 0.0,
    pos_bias: float = 0.0,
    seed: int = 0,
) -> BulkSimulation:
    """Draw fragments from molecules. By default abundances are log-normal, and a quarter are zero.

    Fragments lie evenly unless a bias is given, as a strength: 0 is none and 1 is strong.
    """
    if library_type not in _FORWARD_SHARE:
        raise OptionError(f"library_type must be one of {', '.join(_FORWARD_SHARE)}, not {library_type!r}")
    rng = np.random.default_rng([check_range("seed", seed, 0, 2**63 - 1), 0])
    sizes = np.array([len(bases) for bases in transcripts.values()], np.int64)
    if abundances is None:
        abundances = rng.lognormal(0, 1.5, len(sizes)) * (rng.random(len(sizes)) < 0.75)
    molecules = np.asarray(abundances, float)
    if molecules.shape != sizes.shape or not (molecules >= 0).all() or not 0 < (molecules * sizes).sum() < np.inf:
        raise OptionError("abundances must be one number for each transcript, none negative and not all zero")
    mean = check_range("fragment_mean", fragment_mean, 1.0, float(MAX_FRAGMENT_LENGTH))
    model = FragmentLengths.learn(
        np.zeros(MAX_FRAGMENT_LENGTH + 1, np.int64), mean, check_range("fragment_sd", fragment_sd, 0.1, 1e3)
    )
    shares = molecules * model.effective_lengths(sizes) * model.at_most(sizes) * (sizes > 0)
    strengths = {"gc_bias": gc_bias, "seq_bias": seq_bias, "pos_bias": pos_bias}
    bias = LibraryBias(*(check_range(name, strength, 0.0, 3.0) for name, strength in strengths.items()))
    if biased := BiasedTranscripts(bias, _codes(transcripts), sizes) if bias else None:
        kept = biased.mean_chances(model, shares > 0)
        if (shares * kept).sum() < _LEAST_KEPT * shares.sum():
            raise OptionError("so strong a bias leaves hardly any fragments", remedy="Weaken it.")
        shares *= kept
    shares /= shares.sum()
    origins = rng.choice(len(sizes), check_range("fragments", fragments, 0, 10**9), p=shares)
    lengths, starts = np.zeros(len(origins), np.int64), np.zeros(len(origins), np.int64)
    pending = np.arange(len(origins))
    while len(pending):  # a length is drawn again unless it fits at its start, and the bias keeps it
        room = sizes[origins[pending]]
        lengths[pending] = model.quantiles(rng.random(len(pending)), room)
        starts[pending] = rng.integers(room)
        again = starts[pending] + lengths[pending] > room
        if biased:
            fit = pending[~again]
            again[~again] = rng.random(len(fit)) >= biased.chances(origins[fit], starts[fit], lengths[fit])
        pending = pending[again]
    return BulkSimulation(
        transcripts,
        molecules * (1e6 / molecules.sum()),
        shares * len(origins),
        origins,
        starts,
        lengths,
        rng.random(len(origins)) < _FORWARD_SHARE[library_type],
        check_range("read_length", read_length, 1, 1024),
        check_range("error_rate", error_rate, 0.0, 1.0),
        library_type.startswith("I"),
        seed,
    )
