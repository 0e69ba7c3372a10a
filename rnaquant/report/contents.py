"""What the report of each kind of result holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rnaquant.batch.cell_experiment import CellExperiment
from rnaquant.bulk.experiment import Experiment
from rnaquant.bulk.sample import Sample, row_kind
from rnaquant.cells.counts import CellCounts
from rnaquant.report import bulk_plots, cell_plots, experiment_plots
from rnaquant.report.cautions import experiment_cautions, sample_cautions
from rnaquant.report.style import SIZE

Reportable = Sample | CellCounts | Experiment | CellExperiment

_FATES = "Each has one fate. Only those that mapped are counted."
_GC = "Above 1, fragments of that GC content were read more often than their molecules predict. Counts allow for it."
_LENGTHS = "Learned from pairs that lie in one place. Single reads cannot tell, so a dashed curve is assumed."


class Panel(NamedTuple):
    title: str
    caption: str
    draw: Callable[..., Any]  # takes `ax`
    height: float = SIZE[1]


@dataclass
class Contents:
    kind: str
    cautions: list[str]
    figures: dict[str, str]
    panels: list[Panel]
    provenance: dict[str, Any]
    table: dict[str, list[Any]] = field(default_factory=dict)


def _figures(summary: dict[str, Any], *shown: tuple[str, str, str]) -> dict[str, str]:
    """From a label, a key and a format for each. A folder of another program has only some."""
    return {
        name: form.format(summary[key])
        for name, key, form in shown
        if isinstance(summary.get(key), str if form == "{}" else int | float)
    }


def _of_sample(sample: Sample) -> Contents:
    figures = _figures(
        sample.summary,
        ("fragments", "fragments", "{:,}"),
        ("mapped", "percent_mapped", "{:.1f}%"),
        ("library type", "library_type", "{}"),
        ("mean fragment length", "fragment_length_mean", "{:.0f}"),
        ("adapter clipped", "adapter", "{}"),
    )
    figures[f"of {len(sample):,} {row_kind(sample)}s detected"] = f"{np.count_nonzero(sample.counts >= 1):,}"
    if sample.replicates is not None:
        figures["inferential replicates"] = f"{len(sample.replicates):,}"
    plots: list[tuple[str, str, Callable[..., Any]]] = [
        ("Where the fragments went", _FATES, bulk_plots.plot_fates),
        (
            "Strandedness",
            "Half and half is an unstranded library. Nearly all antisense is the usual dUTP kit.",
            bulk_plots.plot_strandedness,
        ),
        ("Fragment lengths", _LENGTHS, bulk_plots.plot_fragment_lengths),
        ("GC bias", _GC, bulk_plots.plot_gc_bias),
        (
            "Sequence bias",
            "The bases that priming favours, at the fragment's 5' end and, dashed, its 3' end.",
            bulk_plots.plot_sequence_bias,
        ),
        ("Positional bias", "A rise toward 3' in long transcripts means degraded RNA.", bulk_plots.plot_position_bias),
    ]
    panels = [Panel(title, caption, partial(plot, sample)) for title, caption, plot in plots]
    return Contents("Bulk sample", sample_cautions(sample), figures, panels, sample.provenance)


def _of_cells(cells: CellCounts) -> Contents:
    figures = {"cells": f"{len(cells):,}"} | _figures(
        cells.summary,
        ("reads", "reads", "{:,}"),
        ("mapped", "percent_mapped", "{:.1f}%"),
        ("chemistry", "chemistry", "{}"),
    )
    if len(cells):
        figures |= _figures(
            cells.summary,
            ("molecules in the median cell", "median_umis", "{:,.0f}"),
            ("genes in the median cell", "median_genes", "{:,.0f}"),
            ("of molecules in cells", "share_in_cells", "{:.1%}"),
            ("saturation", "saturation", "{:.1%}"),
        )
    plots: list[tuple[str, str, Callable[..., Any]]] = [
        (
            "Cells and empty droplets",
            "The cut belongs in the steep drop. A recount can move it without mapping again.",
            cell_plots.plot_knee,
        ),
        (
            "Saturation",
            "The share of reads that repeat a molecule. Where it is low, more sequencing would find more molecules.",
            cell_plots.plot_saturation,
        ),
        (
            "Genes per cell",
            "A second peak at the low end is often empty droplets or damaged cells.",
            cell_plots.plot_genes_per_cell,
        ),
        (
            "Tiers",
            "A count of tier 1 has only molecules of its own gene. In tier 2 some are shared with other genes, and "
            "unique ones guide their split. In tier 3 the prior alone decides.",
            cell_plots.plot_tiers,
        ),
        ("Where the reads went", _FATES, bulk_plots.plot_fates),
    ]
    panels = [Panel(title, caption, partial(plot, cells)) for title, caption, plot in plots]
    return Contents("Droplet sample", sample_cautions(cells), figures, panels, cells.provenance)


def _of_experiment(experiment: Experiment | CellExperiment) -> Contents:
    table, tall = experiment._overview(), 4.2 + 0.08 * max(0, min(len(experiment), experiment_plots.MOST_NAMED) - 18)
    figures = {"samples": f"{len(experiment):,}"} | (
        {"failed": f"{len(experiment.failures):,}"} if experiment.failures else {}
    )
    summaries = [sample.summary for sample in experiment.samples.values()]
    for name, key, form in (
        ("fragments", "fragments", "{:,.0f}"),
        ("reads", "reads", "{:,.0f}"),
        ("mapped", "percent_mapped", "{:.1f}%"),
    ):
        if values := [summary[key] for summary in summaries if summary.get(key) is not None]:
            figures[f"{name} in the median sample"] = form.format(np.median(values))
    likeness = "Of log counts, by gene where genes are known. Replicates should form dark blocks."
    if len(experiment) > experiment_plots.MOST_CORRELATED:
        likeness += f" {experiment_plots.MOST_CORRELATED} evenly spaced samples are shown."
    plots: list[tuple[str, str, Callable[..., Any]]] = [
        (
            "Principal components",
            "Of the 500 most variable features. A sample far from its group may be swapped or damaged.",
            experiment_plots.plot_pca,
        ),
        ("Correlation", likeness, experiment_plots.plot_correlation),
        ("Depth", "The report of a single sample tells why reads did not map.", experiment_plots.plot_depths),
    ]
    panels = [Panel(title, caption, partial(plot, experiment), tall) for title, caption, plot in plots]
    if isinstance(experiment, Experiment):
        each = f" A curve for each sample, up to {bulk_plots.MOST_CURVES}."
        panels.append(Panel("Fragment lengths", _LENGTHS + each, partial(bulk_plots.plot_fragment_lengths, experiment)))
        panels.append(Panel("GC bias", _GC + each, partial(bulk_plots.plot_gc_bias, experiment)))
    else:
        figures["cells"] = f"{sum(map(len, experiment.samples.values())):,}"
    first, *others = (sample.provenance for sample in experiment.samples.values())
    shared = {
        name: value
        for name, value in first.get("options", {}).items()
        if all(other.get("options", {}).get(name) == value for other in others)
    }
    origin = {"inputs": {"index": (first.get("inputs") or {}).get("index")}, "options": shared}
    return Contents("Experiment", experiment_cautions(experiment), figures, panels, origin, table)


def contents_of(result: Reportable) -> Contents:
    if isinstance(result, Sample):
        return _of_sample(result)
    return _of_cells(result) if isinstance(result, CellCounts) else _of_experiment(result)
