"""rnaquant usage"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from rnaquant.cli.terminal import report
from rnaquant.errors import InputError, OptionError
from rnaquant.io.atomic import check_folder
from rnaquant.io.tables import read_rows
from rnaquant.runtime import check_range, import_extra
from rnaquant.segments.usage import SegmentExperiment


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("samples", nargs="+", metavar="SAMPLE", help="output folders of `rnaquant splicing`, named for their samples")
    add("-i", "--segments", required=True, metavar="FOLDER", help="the output of `rnaquant segments`")
    add("-o", "--output", required=True, metavar="FOLDER")
    add("--conditions", metavar="TABLE", help="columns sample and condition; without it only matrices are written")
    add("--min-count", type=int, default=10, metavar="N", help="fragments that a test needs (default: 10)")
    add("--fdr", type=float, default=0.05, metavar="N", help="for the plots and the closing lines (default: 0.05)")
    add("--plot", nargs="+", action="extend", default=[], metavar="GENE", help="ids or symbols of genes to draw")
    add("--plot-top", type=int, default=0, metavar="N", help="also draw up to N of the most significant genes")


def read_conditions(path: str, samples: list[str]) -> dict[str, str]:
    """From the columns named sample and condition, or else the first two."""
    rows, columns = read_rows(path, columns=2), [0, 1]
    for number, row in enumerate(rows):
        if {"sample", "condition"} <= set(headings := [cell.lower() for cell in row.cells]):
            rows, columns = rows[number + 1 :], [headings.index("sample"), headings.index("condition")]
            break
    found: dict[str, str] = {}
    for row in rows:
        sample, condition = (row.cells[column] if column < len(row.cells) else "" for column in columns)
        if sample in samples and (not condition or found.setdefault(sample, condition) != condition):
            problem = f"{sample} has {'two conditions' if condition else 'no condition'}"
            raise InputError(problem, path=path, record=f"line {row.line}", remedy="Give it one.")
    if lacking := [sample for sample in samples if sample not in found]:
        raise InputError(f"the sample {lacking[0]} has no row", path=path, remedy="Name samples as their folders are.")
    spellings: dict[str, str] = {}
    for label in found.values():
        if (other := spellings.setdefault(label.casefold().rstrip("."), label)) != label:
            raise InputError(f"the conditions {other} and {label} look alike", path=path, remedy="Spell each one way.")
    return found


def run(arguments: argparse.Namespace) -> None:
    fdr, top = check_range("fdr", arguments.fdr, 0.0, 1.0), check_range("plot-top", arguments.plot_top, 0, 10_000)
    if top and not arguments.conditions:
        raise OptionError("--plot-top needs --conditions")
    if top or arguments.plot:
        import_extra("matplotlib", "plot")
    check_folder(arguments.output)
    folders: dict[str, str] = {}
    for folder in arguments.samples:
        if (name := Path(folder).absolute().name) in folders:
            raise InputError(f"two samples are named {name}", path=folder, remedy="Rename one of the folders.")
        folders[name] = folder
    conditions = read_conditions(arguments.conditions, list(folders)) if arguments.conditions else None
    experiment = SegmentExperiment(arguments.segments, {name: folders[name] for name in conditions or folders})
    for gene in arguments.plot:
        experiment.library.locus_of(gene)
    lines: dict[str, object] = {"Samples": len(folders)}
    comparison, plots = None, arguments.plot
    if conditions:
        comparison = experiment.compare(conditions, min_count=arguments.min_count, threads=arguments.threads)
        for label in ("genes", "segments", "events"):
            values = getattr(comparison, label)["qvalue"].to_numpy()
            lines[label.title()] = f"{(values <= fdr).sum():,} of {(values <= 1).sum():,} differ at FDR {fdr}"
        values = comparison.genes["qvalue"].to_numpy()
        plots = plots + [experiment.library.genes[i] for i in np.argsort(values)[:top] if values[i] <= fdr]
    experiment.write(arguments.output, comparison, plots=plots, fdr=fdr)
    report(arguments, lines | {"Output": arguments.output})
