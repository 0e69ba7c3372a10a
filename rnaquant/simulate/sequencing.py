"""What both simulators share: reads are made in numbered chunks, misread, and written with their truth."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from isal import igzip
from numpy.typing import ArrayLike, NDArray

from rnaquant._ext import sequencer
from rnaquant.errors import OptionError
from rnaquant.io.atomic import atomic_folder, check_result_folder
from rnaquant.io.pipeline import Progress, ProgressCallback
from rnaquant.io.provenance import write_json
from rnaquant.io.streams import PathLike
from rnaquant.runtime import resolve_threads, thread_map
from rnaquant.simulate.sources import as_numbers, key_of

if TYPE_CHECKING:
    import pyarrow as pa

Letters = NDArray[np.uint8]  # a row for each read, where 0 stands for no base
Drawn = TypeVar("Drawn")
Result = TypeVar("Result")

MAX_READS = 10**10 - 1  # names have ten digits
KEY_FILE, FORMAT = "simulation.json", "rnaquant simulation 1"
CHUNK = 1 << 15
GZIP_LEVEL = 1
_CHUNKS_PER_THREAD = 2
_BEST_QUALITY = 40


def map_chunks(work: Callable[[int, int], Result], count: int, threads: int) -> Iterator[Result]:
    """`work(first, last)` for each chunk of `count` items, in order and a few at a time. There is always one."""
    firsts, step = range(0, max(count, 1), CHUNK), _CHUNKS_PER_THREAD * threads
    for at in range(0, len(firsts), step):
        yield from thread_map(lambda first: work(first, min(count, first + CHUNK)), firsts[at : at + step], threads)


def batch_reader(batches: Iterator[pa.RecordBatch]) -> pa.RecordBatchReader:
    import pyarrow as pa

    first = next(batches)
    return pa.RecordBatchReader.from_batches(first.schema, itertools.chain([first], batches))


def parquet_writer(path: Path, schema: pa.Schema) -> Any:
    from pyarrow import parquet

    # Row groups are small, so dictionaries would gain little for their time.
    return parquet.ParquetWriter(path, schema, compression="snappy", use_dictionary=False, write_statistics=False)


@dataclass(frozen=True, eq=False)
class Sequencer:
    """Substitutes bases at a rate for each cycle. The last rate holds for any later cycles."""

    rates: NDArray[np.float64]
    seed: int

    @classmethod
    def of(cls, error_rate: ArrayLike, seed: int) -> Sequencer:
        rates = np.atleast_1d(as_numbers("error_rate", error_rate))
        if rates.ndim != 1 or not len(rates) or rates.max() > 1:
            raise OptionError("error_rate must be from 0 to 1: one number, or one for each cycle")
        return cls(rates, seed)

    def _rates(self, letters: Letters) -> NDArray[np.float64]:
        return self.rates.take(np.arange(letters.shape[1]), mode="clip")

    def misread(self, letters: Letters, file: int, first: int) -> Letters:
        sequencer.misread(letters, key_of(self.seed, f"errors {file}"), first, self._rates(letters))
        return letters

    def fastq(self, letters: Letters, first: int) -> NDArray[np.uint8]:
        phred = -10 * np.log10(self._rates(letters).clip(10 ** (-_BEST_QUALITY / 10)))
        return sequencer.fastq_text(letters, first, (33 + phred.round()).astype(np.uint8))


class Simulation(ABC, Generic[Drawn]):
    """Reads that are made on demand. Each depends only on the inputs, the seed and its own number."""

    provenance: dict[str, Any]
    _sequencer: Sequencer
    _file_count: int
    _threads: int | None
    _TRUTH_FILES: tuple[str, ...]

    @abstractmethod
    def __len__(self) -> int:
        """The fragments, each of which has a read in every file."""

    @abstractmethod
    def _draw(self, first: int, last: int) -> Drawn:
        """Where these reads come from."""

    @abstractmethod
    def _letters(self, drawn: Drawn) -> list[Letters]:
        """For each file, what the sequencer is given."""

    @abstractmethod
    def _truth_columns(self, drawn: Drawn) -> dict[str, Any]: ...

    @abstractmethod
    def _write_truth(self, folder: Path, *, per_read: bool, threads: int) -> None: ...

    def _tally(self, chunks: Iterator[Drawn]) -> None:
        """Go through all draws as they are written, for truth that would otherwise need them again."""
        deque(chunks, maxlen=0)

    def _write_shared(self, folder: Path) -> None:
        """What the samples of an experiment have in common."""

    def _sequenced(self, drawn: Drawn, first: int) -> list[Letters]:
        return [self._sequencer.misread(letters, file, first) for file, letters in enumerate(self._letters(drawn))]

    def _truth_batch(self, drawn: Drawn, first: int, last: int) -> pa.RecordBatch:
        import pyarrow as pa
        import pyarrow.compute as pc

        names = pc.ascii_lpad(pa.array(np.arange(first, last) + 1).cast(pa.string()), len(str(MAX_READS)), "0")
        return pa.RecordBatch.from_pydict({"read": names} | self._truth_columns(drawn))

    def _map(self, work: Callable[[int, int], Result]) -> Iterator[Result]:
        return map_chunks(work, len(self), resolve_threads(self._threads))

    def read_truth(self) -> pa.RecordBatchReader:
        """A row for each read, in the order of the files, made as the stream is read."""
        return batch_reader(self._map(lambda first, last: self._truth_batch(self._draw(first, last), first, last)))

    def write(
        self,
        folder: PathLike,
        *,
        read_truth: bool = True,
        threads: int | None = None,
        progress: ProgressCallback | None = None,
    ) -> list[Path]:
        """Write r1.fq.gz, r2.fq.gz and so on, whose paths are returned, and the truth.

        Without `read_truth` there are no tables of single reads and molecules. Threads change no byte.
        """
        check_result_folder(folder, keys=(KEY_FILE,), names=[KEY_FILE, *self._read_files, *self._TRUTH_FILES])
        with atomic_folder(folder, keys=(KEY_FILE,), inputs=self.provenance) as stage:
            self._write_into(stage, read_truth=read_truth, threads=threads, progress=progress)
            self._write_shared(stage)
        return [Path(folder, name) for name in self._read_files]

    @property
    def _read_files(self) -> list[str]:
        return [f"r{number + 1}.fq.gz" for number in range(self._file_count)]

    def _write_reads(
        self, folder: Path, read_truth: bool, threads: int, progress: ProgressCallback | None
    ) -> Generator[Drawn, None, None]:
        """Yields each chunk's draws once it is written."""

        def chunk(first: int, last: int) -> tuple[int, Drawn, list[bytes], pa.RecordBatch | None]:
            drawn = self._draw(first, last)
            texts = (self._sequencer.fastq(letters, first) for letters in self._sequenced(drawn, first))
            members = [igzip.compress(text.data, GZIP_LEVEL, mtime=0) for text in texts]
            return last, drawn, members, self._truth_batch(drawn, first, last) if read_truth else None

        with ExitStack() as stack:
            files, table = [stack.enter_context((folder / name).open("wb")) for name in self._read_files], None
            for done, drawn, members, batch in map_chunks(chunk, len(self), threads):
                for file, member in zip(files, members, strict=True):
                    file.write(member)
                if batch is not None:
                    table = table or stack.enter_context(parquet_writer(folder / "true_reads.parquet", batch.schema))
                    table.write_batch(batch)
                if progress:
                    progress(Progress(done, done, len(self)))
                yield drawn

    def _write_into(
        self, folder: Path, *, read_truth: bool, threads: int | None, progress: ProgressCallback | None = None
    ) -> None:
        threads = resolve_threads(self._threads if threads is None else threads)
        folder.mkdir(exist_ok=True)
        with closing(self._write_reads(folder, read_truth, threads, progress)) as chunks:
            self._tally(chunks)
        self._write_truth(folder, per_read=read_truth, threads=threads)
        write_json(folder / KEY_FILE, {"format": FORMAT, "fragments": len(self)} | self.provenance)
