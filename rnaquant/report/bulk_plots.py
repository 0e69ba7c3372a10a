"""Plots of a bulk sample. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rnaquant.bulk.bias_curves import BiasCurve
from rnaquant.bulk.experiment import Experiment
from rnaquant.bulk.sample import Sample
from rnaquant.cells.counts import CellCounts
from rnaquant.errors import OptionError
from rnaquant.report.style import (
    BLUE,
    COLOURS,
    GREY,
    NothingToPlotError,
    axes,
    check_source,
    log_axis,
    share_bars,
    spread_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 100

_FATE_WORDS = {"decoy": "genome only", "unreadable_barcode_or_umi": "bad barcode or UMI"}
_BIAS_OPTIONS = {"gc": "gc_bias", "sequence": "seq_bias", "position": "pos_bias"}


def plot_fates(sample: Sample | CellCounts, *, ax: Axes | None = None) -> Axes:
    """Where the reads went: the share that mapped, and each reason why others did not.

    >>> ax = rq.report.plot_fates(rq.Sample.read("quantified"))
    """
    check_source(sample, Sample, CellCounts)
    summary = sample.summary
    fates = dict(summary.get("fates", {}))
    if not fates and summary.get("fragments") and summary.get("mapped") is not None:
        fates = {"mapped": summary["mapped"], "not mapped": summary["fragments"] - summary["mapped"]}
    amounts = {"mapped": fates.pop("mapped", 0)}
    for fate in sorted(filter(fates.get, fates), key=fates.__getitem__, reverse=True):
        amounts[_FATE_WORDS.get(fate, fate.replace("_", " "))] = fates[fate]
    return share_bars(ax, amounts, "fragments" if isinstance(sample, Sample) else "reads")


def plot_strandedness(sample: Sample, *, ax: Axes | None = None) -> Axes:
    """How often read 1 has the transcript's strand, before the library type rules any out.

    >>> ax = rq.report.plot_strandedness(rq.Sample.read("quantified"))
    """
    check_source(sample, Sample)
    if (share := sample.summary.get("forward_share")) is None:
        raise NothingToPlotError("the strands of this sample's fragments are not known")
    return share_bars(ax, {"read 1 sense": share, "read 1 antisense": 1 - share}, "fragments", good=2)


def _samples(source: Sample | Experiment) -> list[Sample]:
    samples = [source] if isinstance(source, Sample) else list(source.samples.values())
    return [samples[row] for row in spread_rows(len(samples), MOST_CURVES)]


def plot_fragment_lengths(source: Sample | Experiment, *, ax: Axes | None = None) -> Axes:
    """The distribution of fragment lengths, with a curve for each sample. One that is assumed is dashed.

    >>> ax = rq.report.plot_fragment_lengths(rq.Experiment.read("experiment"))
    """
    check_source(source, Sample, Experiment)
    curves = [
        (100 * lengths / lengths.sum(), sample.summary.get("fragment_lengths_learned_from") == 0)
        for sample in _samples(source)
        if (lengths := sample.fragment_lengths) is not None and lengths.sum() > 0
    ]
    if not curves:
        raise NothingToPlotError("the fragment lengths are not known")
    ax = axes(ax, "fragment length (bases)", "% of fragments")
    for shares, assumed in curves:
        ax.plot(shares, "--" if assumed else "-", color=BLUE, linewidth=1.3, alpha=max(0.25, len(curves) ** -0.4))
    longest = max(int(np.searchsorted(np.cumsum(shares), 99.5)) for shares, _ in curves)
    ax.set(xlim=(0, 1.15 * longest + 10), ylim=(0, None))
    return ax


def _bias(source: Sample | Experiment, kind: str) -> list[BiasCurve]:
    if not (curves := [sample.bias[kind] for sample in _samples(source) if kind in sample.bias]):
        raise NothingToPlotError(f"no {kind} bias was fitted", remedy=f"Quantify with {_BIAS_OPTIONS[kind]}=True.")
    return curves


def _factor_axes(ax: Axes | None, x: str) -> Axes:
    ax = axes(ax, x, "bias factor")
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=0)
    return ax


def plot_gc_bias(source: Sample | Experiment, *, ax: Axes | None = None) -> Axes:
    """How much likelier a fragment of each GC content is to be read, over the range where fragments lie.

    >>> ax = rq.report.plot_gc_bias(rq.Sample.read("quantified"))
    """
    check_source(source, Sample, Experiment)
    curves, ax = _bias(source, "gc"), _factor_axes(ax, "GC content of the fragment (%)")
    for curve in curves:
        below = np.cumsum(curve.expected)
        seen = np.flatnonzero((below > 0.002) & (below < 0.998))
        ax.plot(seen, curve.factors[seen], color=BLUE, alpha=max(0.25, len(curves) ** -0.4))
    ax.set_ylim(0, max(2.0, ax.get_ylim()[1]))
    return ax


def plot_sequence_bias(sample: Sample, *, ax: Axes | None = None) -> Axes:
    """The factor of each base around the start of a read, at the fragment's 5' end and (dashed) its 3' end.

    >>> ax = rq.report.plot_sequence_bias(rq.Sample.read("quantified"))
    """
    check_source(sample, Sample)
    factors, ax = _bias(sample, "sequence")[0].factors, _factor_axes(ax, "place from the read's first base")
    for base, letter in enumerate("ACGT"):
        ax.plot(range(-3, 6), factors[0, :, base], color=COLOURS[base], label=letter)
        ax.plot(range(-3, 6), factors[1, :, base], "--", color=COLOURS[base], linewidth=1)
    ax.set_ylim(0, max(2.0, 1.25 * factors.max()))
    ax.legend(ncols=4, frameon=False, loc="upper center", columnspacing=1, handlelength=1.2)
    return ax


def plot_position_bias(sample: Sample, *, ax: Axes | None = None) -> Axes:
    """The factor from 5' to 3', for five classes of transcript length.

    >>> ax = rq.report.plot_position_bias(rq.Sample.read("quantified"))
    """
    check_source(sample, Sample)
    factors, ax = _bias(sample, "position")[0].factors, _factor_axes(ax, "place in the transcript, 5' to 3' (%)")
    places = (np.arange(factors.shape[1]) + 0.5) * 100 / factors.shape[1]
    names = {0: "shortest", len(factors) - 1: "longest"}
    for rank, row in enumerate(factors):
        ax.plot(places, row, color=BLUE, alpha=0.25 + 0.75 * rank / (len(factors) - 1), label=names.get(rank))
    ax.set(xlim=(0, 100), ylim=(0, max(2.0, 1.25 * factors.max())))
    ax.legend(ncols=2, frameon=False, loc="upper center")
    return ax


def plot_accuracy(sample: Sample, truth: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Estimated against true counts, for a simulation. `truth` has a count for each row of the sample.

    >>> reference = rq.simulate.simulate_transcriptome(genes=20)
    >>> simulation = rq.simulate.simulate_bulk(reference, fragments=2000)
    >>> sample = rq.quantify(reference.transcripts, *simulation.write("simulated"))
    >>> ax = rq.report.plot_accuracy(sample, simulation.counts)
    """
    check_source(sample, Sample)
    if (true := np.asarray(truth, float) + 1).shape != sample.counts.shape or not len(true):
        raise OptionError(f"the truth must have a count for each of {len(sample):,} rows")
    ax, rows = axes(ax, "true fragments + 1", "estimated fragments + 1"), spread_rows(len(true), 3000)
    both = np.append(true, sample.counts + 1)
    ax.plot([1, both.max()], [1, both.max()], color=GREY, linewidth=0.8)
    ax.plot(true[rows], sample.counts[rows] + 1, ".", color=BLUE, alpha=0.4, markersize=4)
    for which in "xy":
        log_axis(ax, which, both)
    return ax
