"""The work on one sample. A job pickles to a few hundred bytes, and may run twice without harm."""

from __future__ import annotations

import hashlib
import json
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from rnaquant.batch.entries import Entry
from rnaquant.batch.shared_index import SharedIndex
from rnaquant.errors import OutputError, RnaquantError
from rnaquant.io.atomic import result_files
from rnaquant.io.experiment_layout import LIST_FILE, REPORT_FILE, SAMPLE_KEYS, folder_name
from rnaquant.io.pipeline import ProgressCallback
from rnaquant.io.streams import Stream
from rnaquant.reference.index import Index
from rnaquant.version import __version__

Result = TypeVar("Result")


def file_state(path: str | os.PathLike[str]) -> list[Any]:
    status = Path(path).stat()
    return [os.path.realpath(path), status.st_size, status.st_mtime_ns]


def reference_state(index: Index) -> str:
    digest = hashlib.sha256(f"{__version__}:{index._identity}:{index.decoy_names[:1]}".encode())
    for _, array in sorted(index._catalog.gene_arrays.items()):
        digest.update(array.tobytes())
    return digest.hexdigest()


def fingerprint(entry: Entry, reference: str, options: dict[str, Any]) -> str:
    """Equal for two runs of a sample when the release, index, genes, options and read files are."""
    reads = [[file_state(path) for path in lane] for lane in entry.reads.lanes]
    described = json.dumps([reference, reads, entry.reads.interleaved, options], sort_keys=True, default=str)
    return hashlib.sha256(described.encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Job(ABC, Generic[Result]):
    entry: Entry
    index: SharedIndex
    options: dict[str, Any]
    fingerprint: str
    output: Path | None
    threads: int | None
    lean: bool  # once written, keep only what the experiment's tables need

    @property
    def folder(self) -> Path:
        assert self.output is not None
        return self.output / folder_name(self.entry.name)

    @abstractmethod
    def compute(self, progress: ProgressCallback | None = None) -> Result:
        """The result, with the fingerprint in its provenance and its warnings in its summary."""

    @abstractmethod
    def _write(self, result: Result) -> None: ...

    @abstractmethod
    def _read(self) -> Result | None:
        """What the folder holds, if it has this job's fingerprint."""

    @abstractmethod
    def _kept(self, result: Result) -> Result:
        """What stays in memory of a result that is on disk."""

    def store(self, result: Result) -> Result:
        if self.output is None:
            return result
        if not (self.output / LIST_FILE).exists():
            raise OutputError("a worker cannot see this folder", path=self.output, remedy="Choose a shared one.")
        self._write(result)
        return self._kept(result)

    def earlier(self) -> Result | None:
        """The result of an earlier run, if nothing has changed and it is whole."""
        try:
            if self.output is None or (result := self._read()) is None:
                return None
            self._check_files()
        except (RnaquantError, OSError):
            return None
        return self._kept(result)

    def _check_files(self) -> None:
        """Raise if one is missing or cut short. Reading the result passes over some."""
        for name in result_files(self.folder, SAMPLE_KEYS) - {REPORT_FILE}:
            if name.endswith(".gz"):
                with Stream(self.folder / name) as stream:
                    while stream.read():
                        pass
            else:
                (self.folder / name).stat()

    def run(self) -> Result:
        return self.store(self.compute())
