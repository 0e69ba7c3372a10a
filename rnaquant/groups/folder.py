"""The output of `group`: an experiment's folder whose rows are groups, and the files that say what they hold."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rnaquant.bulk.experiment import QUANTITIES, Experiment
from rnaquant.bulk.experiment_folder import KIND, check_sources_stay
from rnaquant.bulk.sample import Sample
from rnaquant.errors import OutputError
from rnaquant.io import experiment_layout as layout
from rnaquant.io.matrix_table import write_columns, write_tsv
from rnaquant.io.provenance import json_value, write_json
from rnaquant.io.streams import PathLike
from rnaquant.runtime import thread_map

if TYPE_CHECKING:
    from rnaquant.groups.transcripts import TranscriptGroups

_RECORD = layout.GROUPS_FILE
_OUR_FILES = ("clusters.txt", "groups.tsv", "merges.tsv", "trees.nwk", _RECORD, *(f"group_{q}.tsv" for q in QUANTITIES))


def check_output(folder: PathLike, samples: Iterable[str]) -> None:
    """Refuse to write over anything but earlier groups, above all over the samples themselves."""
    samples, root, remedy = list(samples), Path(folder), "Choose another folder."
    layout.check_output(folder, samples, grouped=True)
    if json_value(root / _RECORD, "format") != "rnaquant-groups":
        if json_value(root / layout.LIST_FILE, "finished") or (root / "quant.sf").exists():
            raise OutputError("holds the result of another command", path=folder, remedy=remedy)
        for name in _OUR_FILES:
            if (root / name).exists():
                raise OutputError("exists and is not part of an earlier result", path=root / name, remedy=remedy)
    for sample in samples:
        if sample.lower() in _OUR_FILES:
            raise OutputError(f"the sample {sample} has the name of an output file", remedy="Rename it.")
    check_sources_stay(folder, samples)


def _write_lists(groups: TranscriptGroups, stage: Path) -> None:
    with (stage / "clusters.txt").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([name, *members] for name, members in groups.groups.items())
    (stage / "trees.nwk").write_bytes("".join(tree + "\n" for tree in groups.trees.values()).encode())
    transcripts, names = groups._source.names, groups.names
    write_columns(stage / "groups.tsv", {"transcript": transcripts, "group": [names[row] for row in groups.labels]})
    joins = [
        (names[row], str(step), transcripts[left], transcripts[right], f"{score:.4f}", f"{infrv:.4f}")
        for row, tree in groups._merges.items()
        for step, (left, right, score, infrv) in enumerate(tree, 1)
    ]
    headings = "group", "step", "left", "right", "score", "infrv"
    write_columns(stage / "merges.tsv", {heading: [join[at] for join in joins] for at, heading in enumerate(headings)})
    figures = {
        name: {key: getattr(found, key) for key in ("threshold", "inseparable", "merged")}
        for name, found in groups._by_sample.items()
    }
    write_json(stage / _RECORD, {"format": "rnaquant-groups", "version": 1, **groups.provenance, "samples": figures})


def write_groups(groups: TranscriptGroups, folder: PathLike, threads: int) -> None:
    samples = groups._source.samples
    check_output(folder, samples)
    layout.mark_unfinished(folder)

    def write_sample(name: str) -> Sample:
        collapsed = groups.collapse(samples[name])
        collapsed.write(Path(folder, layout.folder_name(name)))
        return replace(collapsed, replicates=None)

    written = dict(zip(samples, thread_map(write_sample, samples, threads), strict=True))
    experiment = Experiment(written, groups._source.metadata, failures=groups._source.failures)
    with layout.publish_tables(folder, KIND, experiment) as stage:
        _write_lists(groups, stage)
        for of in QUANTITIES:
            columns = {name: getattr(sample, of) for name, sample in written.items()}
            write_tsv(stage / f"group_{of}.tsv", experiment._name_heading, groups.names, columns)
    layout.warn_of_leftovers(folder, samples)
