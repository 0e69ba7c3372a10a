"""Read and write the folder of a bulk experiment."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from rnaquant.bulk.experiment import QUANTITIES, Experiment
from rnaquant.bulk.sample import Sample
from rnaquant.errors import InputError
from rnaquant.io import experiment_layout as layout
from rnaquant.io.matrix_table import write_tsv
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


def _named(paths: Iterable[PathLike]) -> dict[str, PathLike]:
    named: dict[str, PathLike] = {}
    for given in paths:
        path = Path(os.path.normpath(Path(given).absolute()))
        name = path.name
        if path.is_file():
            name = path.parent.name if name.startswith("quant.") else name.removesuffix(".gz").removesuffix(".sf")
        if name in named:
            remedy = "Rename one folder, or give Experiment.read a dict of names and folders."
            raise InputError(f"two samples are named {name}: this and {named[name]}", path=given, remedy=remedy)
        named[name] = given
    return named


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


def read_experiment(source: PathLike | Iterable[PathLike] | Mapping[str, PathLike]) -> Experiment:
    if not isinstance(source, str | os.PathLike | Mapping):
        listed = list(source)
        source = listed[0] if len(listed) == 1 else listed
    if isinstance(source, str | os.PathLike):
        folder = Path(source)
        if (folder / layout.LIST_FILE).exists():
            listing = layout.Listing.read(folder)
            samples = _sharing_names(listing.samples(KIND, Sample.read))
            return Experiment(samples, listing.metadata, failures=listing.failures)
        source = sample_folders(folder) if folder.is_dir() and not is_sample_folder(folder) else [folder]
        if not source:
            remedy = "Give the output of `rnaquant batch`, or salmon folders."
            raise InputError("the folder holds no samples", path=folder, remedy=remedy)
    named = source if isinstance(source, Mapping) else _named(source)
    return Experiment(_sharing_names((name, Sample.read(path)) for name, path in named.items()))


def write_tables(experiment: Experiment, folder: PathLike) -> None:
    levels = {"transcript" if experiment.symbols is None else "gene": experiment}
    if experiment.genes:
        bare = {name: replace(sample, replicates=None) for name, sample in experiment.samples.items()}
        levels["gene"] = Experiment(bare).by_gene()
    with layout.publish_tables(folder, KIND, experiment) as stage:
        for level, part in levels.items():
            for of in QUANTITIES:
                columns = {name: getattr(sample, of) for name, sample in part.samples.items()}
                write_tsv(stage / f"{level}_{of}.tsv", part.name_heading, part.names, columns)


def write_experiment(experiment: Experiment, folder: PathLike) -> None:
    layout.check_output(folder, experiment.samples)
    # What is written here may be scaled or summed, so no batch may take it for its own work.
    samples = {
        name: replace(sample, provenance={k: v for k, v in sample.provenance.items() if k != "fingerprint"})
        for name, sample in experiment.samples.items()
    }
    layout.mark_unfinished(folder)
    for name, sample in samples.items():
        sample.write(Path(folder, layout.folder_name(name)))
    write_tables(replace(experiment, samples=samples), folder)
