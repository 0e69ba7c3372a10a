"""From a sample sheet to an experiment in one call."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, overload

from rnaquant.batch import cell_experiment, droplet_job, scheduling
from rnaquant.batch.bulk_job import BulkJob
from rnaquant.batch.cell_experiment import CellExperiment
from rnaquant.batch.entries import Entry, raise_together
from rnaquant.batch.jobs import Job, fingerprint, reference_state
from rnaquant.batch.shared_index import SharedIndex, shared_on_disk, with_catalog
from rnaquant.batch.sheet import Sheet, read_sheet
from rnaquant.bulk import experiment_folder
from rnaquant.bulk.experiment import Experiment
from rnaquant.bulk.quantifier import Quantifier
from rnaquant.bulk.run import split_options
from rnaquant.bulk.sample import Sample
from rnaquant.cells.chemistry import candidates
from rnaquant.cells.uniqueness import require_genes
from rnaquant.errors import InputError, OptionError, RnaquantError
from rnaquant.io import experiment_layout as layout
from rnaquant.io.pipeline import ProgressCallback, ReadStream
from rnaquant.io.streams import PathLike
from rnaquant.limits import MAX_K
from rnaquant.mapping.library import check_library_type
from rnaquant.mapping.mapper import suitable_k
from rnaquant.mapping.options import MapperOptions
from rnaquant.reference.genes import GeneSource
from rnaquant.reference.index import Index, IndexSource, as_index, is_fasta
from rnaquant.runtime import check_range, resolve_threads

log = logging.getLogger(__name__)

DEFAULT_SPLIT_SIZE = 1 << 30

_FAILURES_SHOWN = 5


class BatchError(InputError):
    """Some samples failed. `failures` says why for each, and `experiment` has the others, or is None.

    >>> try:
    ...     experiment = rq.quantify_samples("index.rqi", {"good": "r1.fq.gz", "bad": "genes.tsv"})
    ... except rq.BatchError as error:
    ...     print(list(error.failures), list(error.experiment.samples))
    ['bad'] ['good']
    """

    failures: dict[str, str]
    experiment: Experiment | CellExperiment | None


@dataclass
class Outcome:
    experiment: Experiment | CellExperiment | None = None
    failures: dict[str, str] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)

    def raise_for_failures(self) -> None:
        if not self.failures:
            return
        named = [
            f"{name} ({why})" if at < _FAILURES_SHOWN else name for at, (name, why) in enumerate(self.failures.items())
        ]
        total = len(self.failures) + len(self.experiment or ())
        error = BatchError(f"{len(named):,} of {total:,} samples failed: {', '.join(named)}")
        error.failures, error.experiment = self.failures, self.experiment
        raise error


def _bulk_options(options: dict[str, Any]) -> dict[str, Any]:
    """With the defaults, so that naming one changes no fingerprint."""
    mapping, quantifying = split_options(options)
    every = asdict(MapperOptions(**mapping)) | asdict(Quantifier(**quantifying))
    return {name: value for name, value in every.items() if name != "threads"}


def _own_bulk_options(entry: Entry, options: dict[str, Any]) -> dict[str, Any]:
    if entry.reads.reads_per_fragment > 2:
        remedy = "Give a chemistry for droplet samples, and name single reads in a sheet."
        raise InputError(f"{entry.name} has {entry.reads.reads_per_fragment} files for each read", remedy=remedy)
    paired = entry.reads.reads_per_fragment == 2
    return options | {"library_type": check_library_type(entry.library_type or options["library_type"], paired)}


def _options_by_sample(
    entries: list[Entry], own: Callable[[Entry, dict[str, Any]], dict[str, Any]], options: dict[str, Any], sheet: Sheet
) -> list[dict[str, Any]]:
    found, problems = [], []
    for entry in entries:
        try:
            found.append(own(entry, options))
        except (InputError, OptionError) as error:
            problems.append(InputError(error.problem, record=entry.record, remedy=error.remedy))
    raise_together(problems, os.fspath(sheet) if isinstance(sheet, str | os.PathLike) else None)
    return found


def _open_index(source: IndexSource, entries: list[Entry], threads: int | None) -> Index:
    """Transcripts are indexed with the k of the sample whose reads are shortest."""
    k = MAX_K
    for entry in entries if is_fasta(source) else ():
        # A damaged file fails in its turn, and stops no other sample.
        with suppress(InputError), ReadStream(entry.reads) as stream:
            k = min(k, suitable_k(stream))
    return as_index(source, k=k, threads=threads)


def _gather(outcomes: scheduling.Outcomes, index: Index, results: dict[str, Any], failures: dict[str, str]) -> None:
    with closing(outcomes):
        for job, outcome in outcomes:
            name = job.entry.name
            if isinstance(outcome, Exception):
                failures[name] = str(outcome) if isinstance(outcome, RnaquantError) else repr(outcome)
                log.warning("%s failed: %s", name, failures[name])
                continue
            results[name] = _accepted(name, outcome, index)


def _accepted(name: str, result: Any, index: Index) -> Any:
    """Tell its warnings, and drop the copy of all names that a result from a worker or a folder comes with."""
    for warning in result.summary.get("warnings", ()):
        log.warning("%s: %s", name, warning)
    if isinstance(result, Sample):
        return replace(result, names=index.names, genes=index.genes)
    assert index.genes
    return replace(result, genes=index.genes.ids, symbols=index.genes.symbols)


def _join(entries: list[Entry], results: dict[str, Any], outcome: Outcome, droplets: bool, output: Path | None) -> None:
    done = [entry for entry in entries if entry.name in results]
    outcome.failures = {entry.name: outcome.failures[entry.name] for entry in entries if entry.name not in results}
    if not done:
        return
    samples = {entry.name: results[entry.name] for entry in done}
    metadata = {column: [entry.metadata[column] for entry in done] for column in done[0].metadata}
    if droplets:
        outcome.experiment = CellExperiment(samples, metadata, failures=outcome.failures)
        if output:
            cell_experiment.write_tables(outcome.experiment, output)
    else:
        outcome.experiment = Experiment(samples, metadata, failures=outcome.failures)
        if output:
            experiment_folder.write_tables(outcome.experiment, output)


def run_batch(
    source: IndexSource,
    sheet: Sheet,
    options: dict[str, Any],
    *,
    output: PathLike | None = None,
    genes: GeneSource | None = None,
    executor: Any = None,
    split_size: int = DEFAULT_SPLIT_SIZE,
    overwrite: bool = False,
    lean: bool = False,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Outcome:
    """What `quantify_samples` does, but failures are returned. `lean` keeps replicates and layers on disk only."""
    resolve_threads(threads)
    split_size = check_range("split_size", split_size, 0, 2**62)
    executor = None if executor is None else scheduling.as_executor(executor)
    droplets = "chemistry" in options
    options = droplet_job.checked_options(options) if droplets else _bulk_options(options)
    index_reads = droplets and all(kit.geometry.read_count > 2 for kit in candidates(options["chemistry"]))
    entries = read_sheet(sheet, index_reads=index_reads)
    by_sample = _options_by_sample(entries, droplet_job.own_options if droplets else _own_bulk_options, options, sheet)
    folder = None if output is None else Path(output).absolute()
    if folder:
        layout.check_output(folder, [entry.name for entry in entries])
    index = _open_index(source, entries, threads)
    if droplets or genes is not None:
        catalog = require_genes(index._catalog, genes) if droplets else index._catalog.with_genes(genes)
        index = with_catalog(index, catalog, index.path)
    reference, outcome = reference_state(index), Outcome()
    results: dict[str, Any] = {}
    if folder:
        layout.mark_unfinished(folder)
    with ExitStack() as stack:
        shared = SharedIndex(index) if executor is None else stack.enter_context(shared_on_disk(index, folder))
        jobs: list[Job[Any]] = []
        for entry, own in zip(entries, by_sample, strict=True):
            mark = fingerprint(entry, reference, droplet_job.options_state(own) if droplets else own)
            job = (droplet_job.DropletJob if droplets else BulkJob)(entry, shared, own, mark, folder, threads, lean)
            if overwrite or (earlier := job.earlier()) is None:
                jobs.append(job)
            else:
                log.info("%s is unchanged, and skipped", entry.name)
                results[entry.name] = _accepted(entry.name, earlier, index)
                outcome.skipped.append(entry.name)
        if executor is None:
            _gather(scheduling.run_here(jobs, progress), index, results, outcome.failures)
        else:
            _gather(scheduling.run_on(executor, jobs, split_size, progress), index, results, outcome.failures)
    _join(entries, results, outcome, droplets, folder)
    if folder:
        layout.warn_of_leftovers(folder, results)
    return outcome


@overload
def quantify_samples(index: IndexSource, sheet: Sheet, *, chemistry: str, **options: Any) -> CellExperiment: ...


@overload
def quantify_samples(index: IndexSource, sheet: Sheet, *, chemistry: None = None, **options: Any) -> Experiment: ...


def quantify_samples(
    index: IndexSource,
    sheet: Sheet,
    *,
    output: PathLike | None = None,
    genes: GeneSource | None = None,
    chemistry: str | None = None,
    executor: Any = None,
    split_size: int = DEFAULT_SPLIT_SIZE,
    overwrite: bool = False,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Experiment | CellExperiment:
    """Quantify the samples of a sheet, of a folder of FASTQ files, or of a dict of names and reads.

    - `output`: a folder, where each sample is written when it is done. One that is already there, unchanged, is
      skipped unless `overwrite`.
    - `executor`: a `concurrent.futures.Executor` or a Dask client. There `threads` is for each task, and each lane of
      a sample of `split_size` bytes or more is a task.
    - `options`: those of `Mapper` and `Quantifier`. With a `chemistry` (which may be "auto") they are those of
      `count_cells`, and the `formats` of `CellCounts.write`.

    If samples fail, the others are finished and written before a `BatchError` is raised.

    >>> experiment = rq.quantify_samples("index.rqi", "samples.csv", output="out")
    >>> len(experiment), list(experiment.metadata)
    (8, ['condition', 'donor', 'lab'])
    """
    outcome = run_batch(
        index,
        sheet,
        options if chemistry is None else options | {"chemistry": chemistry},
        output=output,
        genes=genes,
        executor=executor,
        split_size=split_size,
        overwrite=overwrite,
        threads=threads,
        progress=progress,
    )
    outcome.raise_for_failures()
    assert outcome.experiment is not None
    return outcome.experiment
