from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rnaquant as rq
from rnaquant import report
from rnaquant.report.likeness import log_levels


@pytest.fixture
def ax():
    return Figure().add_subplot()


def bars(ax):
    return {name.get_text(): bar.get_width() for name, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}


def test_a_plot_makes_its_own_axes(sample):
    pyplot.switch_backend("agg")
    ax = report.plot_strandedness(sample)
    assert ax is pyplot.gca()
    assert bars(ax)["read 1 sense"] == pytest.approx(100 * sample.summary["forward_share"])
    pyplot.close()


def test_fates_are_shares_with_the_largest_loss_first(sample, ax):
    fates = {"decoy": 10, "mapped": 160, "too_short": 0, "no_match": 30}
    assert report.plot_fates(replace(sample, summary={"fates": fates}), ax=ax) is ax
    assert list(bars(ax).items()) == [("mapped", 80), ("no match", 15), ("genome only", 5)]


def test_fragment_lengths_are_the_samples(sample, ax):
    (line,) = report.plot_fragment_lengths(sample, ax=ax).lines
    assert line.get_xdata() @ line.get_ydata() / 100 == pytest.approx(sample.summary["fragment_length_mean"])


def test_bias_curves_are_the_fitted_factors(sample, biased):
    gc, sequence, position = Figure().subplots(3)
    x, y = report.plot_gc_bias(biased, ax=gc).lines[1].get_data()
    assert 50 in x
    assert np.array_equal(y, biased.bias["gc"].factors[x])
    by_label = {line.get_label(): line.get_ydata() for line in report.plot_sequence_bias(biased, ax=sequence).lines}
    assert np.array_equal(by_label["G"], biased.bias["sequence"].factors[0, :, 2])
    last = report.plot_position_bias(biased, ax=position).lines[-1]
    assert np.array_equal(last.get_ydata(), biased.bias["position"].factors[-1])
    with pytest.raises(rq.InputError, match="gc_bias=True"):
        report.plot_gc_bias(sample)


def test_the_knee_shows_every_barcode_and_the_cut(cells, ax):
    everything, called, cut = report.plot_knee(cells, ax=ax).lines
    assert everything.get_xdata()[-1] == len(cells.raw) > len(cells) == called.get_xdata()[-1]
    assert called.get_ydata()[-1] == cut.get_ydata()[0] == cells.summary["cut"]


def test_the_plots_of_cells_agree_with_the_summary(cells):
    saturation, genes, tiers = Figure().subplots(3)
    overall = report.plot_saturation(cells, ax=saturation).lines[1].get_ydata()[0]
    assert overall == pytest.approx(100 * cells.summary["saturation"])
    report.plot_genes_per_cell(cells, ax=genes)
    assert genes.patches[0].get_data().values.sum() == len(cells)
    assert genes.lines[0].get_xdata()[0] == cells.summary["median_genes"]
    mixed = cells.tiers.copy()
    mixed.data[::3] = 3
    share = cells.counts.toarray()[mixed.toarray() == 3].sum() / cells.counts.sum()
    assert bars(report.plot_tiers(replace(cells, tiers=mixed), ax=tiers))["3: all shared"] == pytest.approx(100 * share)


def test_pca_and_correlation_find_the_groups_and_not_the_depth(two_groups):
    experiment = two_groups("abcdef", id=list("123456"), dose=["_low", "high"] * 3)
    pca, correlation = Figure().subplots(2)
    low, high = (line.get_xdata() for line in report.plot_pca(experiment, ax=pca).lines)
    assert low.max() < 0 < high.min()
    assert np.ptp(low) < 0.1 * (high.mean() - low.mean())
    assert [text.get_text().strip() for text in pca.get_legend().texts] == ["_low", "high"]
    values = log_levels(experiment).values
    shares = np.linalg.eigvalsh(np.cov(values.T))
    assert f"({shares[-1] / shares.sum():.0%} of" in pca.get_xlabel()
    matrix = report.plot_correlation(experiment, ax=correlation).images[0].get_array()
    np.testing.assert_allclose(matrix, np.corrcoef(values[[0, 2, 4, 1, 3, 5]]))
    assert [name.get_text() for name in correlation.get_yticklabels()] == list("acebdf")
    assert matrix[:3, :3].min() > matrix[:3, 3:].max()
    with pytest.raises(rq.OptionError, match="no column sex"):
        report.plot_pca(experiment, colour_by="sex")


@pytest.mark.parametrize("name", [name for name in report.__all__ if name.startswith("plot_")])
def test_a_plot_says_what_it_takes(name):
    with pytest.raises(rq.OptionError, match=r"this plot takes \w+.*, not str"):
        getattr(report, name)("out", *[[1]] * (name == "plot_accuracy"))
