"""An experiment's folder: one folder for each sample, the tables, and the list that ties them together."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from rnaquant.errors import InputError, OutputError
from rnaquant.io.atomic import atomic_folder, check_folder, check_result_folder, folder_lock
from rnaquant.io.matrix_table import write_columns
from rnaquant.io.names import examples
from rnaquant.io.provenance import write_json
from rnaquant.io.sample_set import SampleSet
from rnaquant.io.streams import PathLike
from rnaquant.version import __version__

log = logging.getLogger(__name__)

LIST_FILE, SAMPLE_TABLE, REPORT_FILE = "experiment.json", "sample_table.tsv", "report.html"
SAMPLE_KEYS = "quant.sf", "counts.rqc"  # mark the folder of a bulk and of a droplet sample
GROUPS_FILE = "groups.json"  # marks the output of `group`
MAX_FOLDER_NAME = 255  # bytes, on most file systems

_FORMAT, _VERSION = "rnaquant-experiment", 1
_MATRICES = [f"{level}_{of}.tsv" for level in ("transcript", "gene") for of in ("counts", "tpm", "effective_lengths")]
_OUR_FILES = (LIST_FILE, SAMPLE_TABLE, *_MATRICES)


class _Traced(Protocol):
    @property
    def provenance(self) -> dict[str, Any]: ...


Result = TypeVar("Result", bound=_Traced)


def folder_name(sample: str) -> str:
    """The name itself, with %XX for whatever would lead elsewhere, hide the folder, or take the place of a table."""
    pattern = r"\." if sample.lower() in (*_OUR_FILES, REPORT_FILE) else r"^\.|[/\\\x00-\x1f\x7f]|%(?=[0-9A-F]{2})"
    return re.sub(pattern, lambda found: f"%{ord(found[0]):02X}", sample)


def sample_name(folder: str) -> str:
    """The sample whose `folder_name` this is."""
    return re.sub("%([0-9A-F]{2})", lambda found: chr(int(found[1], 16)), folder)


def check_output(folder: PathLike, samples: Iterable[str], *, grouped: bool = False) -> None:
    """Refuse, before any work, a folder where tables or samples could not be written."""
    check_result_folder(folder, keys=(LIST_FILE,), names=_OUR_FILES)
    if not grouped and all(Path(folder, name).exists() for name in (LIST_FILE, GROUPS_FILE)):
        raise OutputError("holds the result of `group`", path=folder, remedy="Choose another folder.")
    seen: dict[str, str] = {}
    for sample in samples:
        # Such folders are one on macOS and on Windows shares, where results are often copied.
        if (other := seen.setdefault(folder_name(sample).casefold(), sample)) != sample:
            problem = f"the samples {other} and {sample} differ only in case, so their folders may be one"
            raise InputError(problem, remedy="Rename one of them.")
        check_folder(Path(folder, folder_name(sample)))


def warn_of_leftovers(folder: PathLike, samples: Iterable[str]) -> None:
    """They are kept, but a tool that takes every folder here would mix them with these samples."""
    found = {path.parent.name for key in SAMPLE_KEYS for path in Path(folder).glob(f"[!.]*/{key}")}
    if left := sorted(found - set(map(folder_name, samples))):
        log.warning("%s: these folders hold earlier results, which are in no table: %s", folder, examples(left))


def _write_list(stage: Path, **content: Any) -> None:
    write_json(stage / LIST_FILE, {"format": _FORMAT, "version": _VERSION, "rnaquant_version": __version__} | content)


def mark_unfinished(folder: PathLike) -> None:
    """Take the tables away before any sample changes, so that they never disagree."""
    with atomic_folder(folder, keys=(LIST_FILE,)) as stage:
        _write_list(stage, finished=False)


def _mark(sample: _Traced) -> str:
    return str(sample.provenance.get("fingerprint") or sample.provenance.get("created", ""))


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)


@contextmanager
def publish_tables(folder: PathLike, kind: str, experiment: SampleSet[Result]) -> Iterator[Path]:
    """Give a staging folder for the matrices, and put them in place with the sample table and the list."""
    with atomic_folder(folder, keys=(LIST_FILE,)) as stage:
        yield stage
        write_columns(stage / SAMPLE_TABLE, {key: map(_cell, values) for key, values in experiment._overview().items()})
        marks = {name: _mark(sample) for name, sample in experiment.samples.items()}
        _write_list(
            stage, finished=True, kind=kind, samples=marks, metadata=experiment.metadata, failures=experiment.failures
        )


@dataclass(frozen=True)
class Listing:
    """What the list of a finished experiment says."""

    folder: Path
    kind: str
    marks: dict[str, str]  # by which a sample's folder is known to be the one that the tables were made from
    metadata: dict[str, list[str]]
    failures: dict[str, str]

    @classmethod
    def read(cls, folder: PathLike) -> Listing:
        path, remedy = Path(folder, LIST_FILE), "Run the batch again, which skips the samples that are done."
        try:
            with folder_lock(path.parent, shared=True):
                content = json.loads(path.read_bytes())
            if (content["format"], content["version"]) != (_FORMAT, _VERSION):
                raise ValueError(f"it is not version {_VERSION} of {_FORMAT}")
            if content["finished"]:
                marks, failures = (_texts(content[key]) for key in ("samples", "failures"))
                metadata = {column: list(map(str, values)) for column, values in content["metadata"].items()}
                if not marks or "" in [*marks, *metadata] or any(len(v) != len(marks) for v in metadata.values()):
                    raise ValueError("its metadata does not fit its samples")
                if any(len(folder_name(name).encode()) > MAX_FOLDER_NAME for name in marks):
                    raise ValueError("a name is too long for a folder")
                return cls(path.parent, str(content["kind"]), marks, metadata, failures)
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"the list of samples cannot be read ({error})", path=path, remedy=remedy) from None
        raise InputError("the batch that wrote this folder did not finish", path=folder, remedy=remedy)

    def samples(self, kind: str, read: Callable[[Path], Result]) -> Iterator[tuple[str, Result]]:
        if kind != self.kind:
            reader = "Experiment" if self.kind == "bulk" else "CellExperiment"
            remedy = f"Give the folder of one sample, or open this one with {reader}.read."
            raise InputError(f"the folder holds {self.kind} samples", path=self.folder, remedy=remedy)
        if self.failures:
            log.warning("%s: these samples failed, and are left out: %s", self.folder, ", ".join(self.failures))
        for name, mark in self.marks.items():
            sample = read(path := self.folder / folder_name(name))
            if _mark(sample) != mark:
                remedy = "Run the batch again, or give the samples' folders as a list."
                raise InputError("the sample has been replaced since the batch ran", path=path, remedy=remedy)
            yield name, sample


def _texts(content: Mapping[str, object]) -> dict[str, str]:
    """JSON can spell lone surrogates, which no file name or table can hold."""
    return {name.encode().decode(): str(value) for name, value in content.items()}
