"""Read and write the folder of a bulk experiment."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rnaquant.bulk.experiment import QUANTITIES, Experiment, has_undergone
from rnaquant.bulk.folder_writer import check_source_stays
from rnaquant.bulk.sample import Sample, row_kind, steps_of
from rnaquant.errors import InputError, OptionError
from rnaquant.io import experiment_layout as layout
from rnaquant.io.matrix_table import write_tsv
from rnaquant.io.provenance import json_value
from rnaquant.io.streams import PathLike

KIND = "bulk"


def is_sample_folder(folder: Path) -> bool:
    """A run that did not finish counts, so that it is refused rather than passed over."""
    return any((folder / name).exists() for name in ("quant.sf", "quant.sf.gz", "cmd_info.json", ".rnaquant-staging"))


def sample_folders(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith(".") and is_sample_folder(path))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path=folder, remedy="Check the path.") from None


def _name_of(given: PathLike) -> str:
    path = Path(os.path.normpath(Path(given).absolute()))
    if path.is_file() and (path.parent / layout.LIST_FILE).exists() and ".sf" not in path.suffixes:
        raise InputError(
            "this is a file of a batch, not a sample", path=given, remedy="Give the batch's folder itself."
        )
    if path.is_file() and not path.name.startswith("quant."):
        return path.name.removesuffix(".gz").removesuffix(".sf")
    folder = path.parent if path.is_file() else path
    return layout.sample_name(folder.name) if (folder.parent / layout.LIST_FILE).exists() else folder.name


def _sharing_names(samples: Iterable[tuple[str, Sample]]) -> dict[str, Sample]:
    """Names take more memory than numbers, so equal lists are kept once."""
    kept: dict[str, Sample] = {}
    for name, sample in samples:
        first = next(iter(kept.values()), sample)
        shared = {part: getattr(first, part) for part in ("names", "duplicates")}
        sample = replace(sample, **{part: value for part, value in shared.items() if value == getattr(sample, part)})
        ours, theirs = first.genes, sample.genes
        if ours and theirs and ours.ids == theirs.ids and np.array_equal(ours.of_transcript, theirs.of_transcript):
            sample = replace(sample, genes=ours)
        kept[name] = sample
    return kept


def _read_together(paths: list[PathLike]) -> Experiment:
    """Samples' folders and batches alike. A column of metadata is empty for the samples that lack it."""
    listings = {path: layout.Listing.read(path) for path in paths if Path(path, layout.LIST_FILE).exists()}
    origins: dict[str, PathLike] = {}
    for path in paths:
        for name in listings[path].marks if path in listings else [_name_of(path)]:
            if name in origins:
                remedy = "Rename one folder, or give Experiment.read a dict of names and folders."
                raise InputError(f"two samples are named {name}: this and {origins[name]}", path=path, remedy=remedy)
            origins[name] = path
    samples = _sharing_names(
        pair
        for path in paths
        for pair in (
            listings[path].samples(KIND, Sample.read) if path in listings else [(_name_of(path), Sample.read(path))]
        )
    )
    columns: dict[str, dict[str, str]] = {}
    for listing in listings.values():
        for column, values in listing.metadata.items():
            columns.setdefault(column, {}).update(zip(listing.marks, values, strict=True))
    metadata = {column: [values.get(name, "") for name in samples] for column, values in columns.items()}
    failures = {name: why for one in listings.values() for name, why in one.failures.items() if name not in samples}
    return Experiment(samples, metadata, failures=failures)


def read_experiment(source: PathLike | Iterable[PathLike] | Mapping[str, PathLike]) -> Experiment:
    given = source.values() if isinstance(source, Mapping) else source
    paths: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if others := [type(path).__name__ for path in paths if not isinstance(path, str | os.PathLike)]:
        remedy = "Join samples that are in memory with Experiment({name: sample})."
        raise OptionError(f"an experiment is read from paths, not from {others[0]}", remedy=remedy)
    if isinstance(source, Mapping):
        return Experiment(_sharing_names((name, Sample.read(path)) for name, path in source.items()))
    is_parent = len(paths) == 1 and (folder := Path(paths[0])).is_dir() and not is_sample_folder(folder)
    if is_parent and not (folder / layout.LIST_FILE).exists() and not (paths := [*sample_folders(folder)]):
        remedy = "Give the output of `rnaquant batch`, or salmon folders."
        raise InputError("the folder holds no samples", path=folder, remedy=remedy)
    return _read_together(paths)


def write_tables(experiment: Experiment, folder: PathLike) -> None:
    levels = {row_kind(next(iter(experiment.samples.values()))) if experiment.symbols is None else "gene": experiment}
    if experiment.genes and not has_undergone(experiment, "lengthScaledTPM"):
        bare = {name: replace(sample, replicates=None) for name, sample in experiment.samples.items()}
        levels["gene"] = Experiment(bare).by_gene()
    with layout.publish_tables(folder, KIND, experiment) as stage:
        for level, part in levels.items():
            for of in QUANTITIES:
                columns = {name: getattr(sample, of) for name, sample in part.samples.items()}
                write_tsv(stage / f"{level}_{of}.tsv", part._name_heading, part.names, columns)


def check_sources_stay(folder: PathLike, samples: Iterable[str]) -> None:
    for name in samples:
        check_source_stays(Path(folder, layout.folder_name(name)))


def _is_salmons_own(sample: Sample, folder: Path) -> bool:
    """Whether salmon wrote this very sample there. Its folder holds more than we would write again."""
    if not is_sample_folder(folder) or json_value(folder / "cmd_info.json", "rnaquant_version"):
        return False
    try:
        there = Sample.read(folder)
    except InputError:
        return False
    parts = "names", "replicates", *QUANTITIES
    return all(np.array_equal(getattr(there, part), getattr(sample, part)) for part in parts)


def write_experiment(experiment: Experiment, folder: PathLike) -> None:
    layout.check_output(folder, experiment.samples)
    check_sources_stay(folder, [name for name, sample in experiment.samples.items() if steps_of(sample)])
    # What is written here may have been changed in memory, so no batch may take it for its own work.
    samples = {
        name: replace(sample, provenance={k: v for k, v in sample.provenance.items() if k != "fingerprint"})
        for name, sample in experiment.samples.items()
    }
    layout.mark_unfinished(folder)
    for name, sample in samples.items():
        if not _is_salmons_own(sample, inner := Path(folder, layout.folder_name(name))):
            sample.write(inner)
    write_tables(replace(experiment, samples=samples), folder)
    layout.warn_of_leftovers(folder, samples)
