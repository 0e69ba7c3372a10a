"""Plots of an experiment. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rnaquant.batch.cell_experiment import CellExperiment
from rnaquant.bulk.experiment import Experiment
from rnaquant.errors import OptionError
from rnaquant.report.likeness import correlations, log_levels, principal_components
from rnaquant.report.style import (
    BLUE,
    COLOURS,
    GREY,
    NothingToPlotError,
    axes,
    check_source,
    label,
    short_number,
    spread_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED, MOST_CORRELATED = 30, 300

_MOST_NAMED_POINTS = 12
_MARKERS = "os^DvPX"


def plot_depths(experiment: Experiment | CellExperiment, *, ax: Axes | None = None) -> Axes:
    """Each sample's reads, mapped and not, in the order of the sheet.

    >>> ax = rq.report.plot_depths(rq.Experiment.read("experiment"))
    """
    check_source(experiment, Experiment, CellExperiment)
    summaries = [sample.summary for sample in experiment.samples.values()]
    unit = "fragments" if isinstance(experiment, Experiment) else "reads"
    mapped, total = (np.array([summary.get(key) or 0 for summary in summaries]) for key in ("mapped", unit))
    if not total.any():
        raise NothingToPlotError("the samples' numbers of reads are not known")
    named = len(experiment) <= MOST_NAMED
    ax = axes(ax, unit, "" if named else "sample, in the sheet's order")
    for amounts, colour, name in ((total, GREY, "not mapped"), (mapped, BLUE, "mapped")):
        if named:
            ax.barh(range(len(amounts)), amounts, 0.75, color=colour, label=name)
        else:
            edges = np.arange(len(amounts) + 1) + 0.5
            ax.stairs(amounts, edges, orientation="horizontal", fill=True, color=colour, label=name)
    if named:
        ax.set_yticks(range(len(experiment)), [label(name) for name in experiment.samples], fontsize=8)
    ax.invert_yaxis()
    ax.locator_params("x", nbins=5, integer=True)
    ax.xaxis.set_major_formatter(short_number)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, reverse=True)
    return ax


def plot_correlation(experiment: Experiment | CellExperiment, *, ax: Axes | None = None) -> Axes:
    """Pearson's correlation of log counts between samples, in their groups. Of more than 300, that many are shown.

    >>> ax = rq.report.plot_correlation(rq.Experiment.read("experiment"))
    """
    check_source(experiment, Experiment, CellExperiment)
    levels, order = log_levels(experiment), np.arange(len(experiment))
    if column := _grouping(experiment.metadata):
        order = np.array(list(map(experiment.metadata[column].index, experiment.metadata[column])))
    shown = np.argsort(order[levels.rows], kind="stable")[spread_rows(len(levels.rows), MOST_CORRELATED)]
    ax = axes(ax)
    matrix = correlations(levels.values[shown])
    image = ax.imshow(matrix, cmap="Blues", vmin=min(matrix.min(), 0.99), vmax=1, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8)
    every = list(experiment.samples)
    names = [label(every[row]) for row in levels.rows[shown]] if len(shown) <= MOST_NAMED else []
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=8 if len(names) < 18 else 6)
    ax.set_yticks(range(len(names)), names, fontsize=8 if len(names) < 18 else 6)
    ax.spines[:].set_visible(True)
    return ax


def _grouping(metadata: dict[str, list[str]]) -> str | None:
    """The first column that sorts samples into a few groups."""
    most = len(COLOURS)
    return next((key for key, values in metadata.items() if 1 < len(set(values)) <= min(most, len(values) - 1)), None)


def plot_pca(experiment: Experiment | CellExperiment, *, colour_by: str | None = None, ax: Axes | None = None) -> Axes:
    """The first two principal components of log counts, coloured by a column of the metadata.

    >>> ax = rq.report.plot_pca(rq.Experiment.read("experiment"), colour_by="condition")
    >>> ax.figure.savefig("pca.pdf")
    """
    check_source(experiment, Experiment, CellExperiment)
    if colour_by is not None and colour_by not in experiment.metadata:
        raise OptionError(
            f"there is no column {colour_by}; the metadata has {', '.join(experiment.metadata) or 'none'}"
        )
    column = _grouping(experiment.metadata) if colour_by is None else colour_by
    levels = log_levels(experiment)
    scores, shares = principal_components(levels.values)
    ax = axes(ax, *(f"PC{number} ({share:.0%} of variance)" for number, share in enumerate(shares, 1)))
    groups = np.array(experiment.metadata[column] if column else [""] * len(experiment), object)[levels.rows]
    names, points = list(dict.fromkeys(groups)), []
    for at, group in enumerate(names):
        marker = _MARKERS[(at + at // len(COLOURS)) % len(_MARKERS)]
        size = 6 if len(scores) <= 100 else 3
        points += ax.plot(*scores[groups == group].T, marker, color=COLOURS[at % len(COLOURS)], alpha=0.8, ms=size)
    ax.margins(0.15)
    if len(scores) <= _MOST_NAMED_POINTS:
        every = list(experiment.samples)
        _name_points(ax, [label(every[row]) for row in levels.rows], scores)
    if column:
        ax.legend(
            points,
            [f" {label(name or '(empty)')}" for name in names],  # matplotlib hides a label that begins with _
            title=label(column),
            frameon=True,  # or its markers pass for samples
            ncols=min(len(names), 3),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            borderaxespad=0,
            handletextpad=0,
            columnspacing=0.8,
            fontsize=8,
        )
    return ax


def _name_points(ax: Axes, names: list[str], scores: NDArray[np.float64]) -> None:
    """Names lean toward the middle, and one that would cover another moves further that way, on a thin line."""
    places = (scores - scores.min(axis=0)) / np.maximum(np.ptp(scores, axis=0), 1e-12)
    taken: list[tuple[float, float, float]] = []
    for row in np.argsort(-abs(places[:, 1] - 0.5), kind="stable"):
        (x, y), width = places[row], 0.025 * len(names[row]) + 0.05
        left, drop = x - width * (x > 0.5), 0
        while any(
            left < right and start < left + width and abs(y - 0.06 * drop - at) < 0.055 for start, right, at in taken
        ):
            drop += 1 if y > 0.5 else -1
        taken.append((left, left + width, y - 0.06 * drop))
        ax.annotate(
            names[row],
            tuple(scores[row]),
            (-8 if x > 0.5 else 8, -10 * drop),
            textcoords="offset points",
            ha="right" if x > 0.5 else "left",
            va="center",
            fontsize=7,
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (x > 0.5, 0.5)} if drop else None,
        ).set_in_layout(False)
