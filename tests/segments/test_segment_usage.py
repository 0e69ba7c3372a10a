import io
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from making import write_mates
from making_genes import A, B, C, annotation_of, random_genome, rows
from scipy.sparse import csr_matrix
from scipy.stats import chi2

import rnaquant as rq
from rnaquant.errors import InputError, OptionError
from rnaquant.io.tables import read_tab_rows
from rnaquant.segments.usage import compare_counts
from rnaquant.segments.usage_model import gene_qvalues, likelihood_ratio
from rnaquant.simulate.bulk import simulate_bulk


def simulated_counts(seed, genes=600, replicates=3, changed=0.15):
    """Counts of features by samples; their genes and conditions; and the genes in which one feature changes."""
    rng, groups = np.random.default_rng(seed), np.repeat([0, 1], replicates)
    sizes = rng.integers(2, 12, genes)
    of = np.repeat(np.arange(genes), sizes)
    base = rng.lognormal(4, 1, genes)[of] * rng.lognormal(0, 0.8, len(of))
    means = base[:, None] * rng.lognormal(0, 0.3, (genes, len(groups)))[of] * rng.uniform(0.7, 1.4, len(groups))
    truth = rng.random(genes) < changed
    means[np.ix_((np.cumsum(sizes) - 1)[truth], groups == 1)] *= rng.choice([1 / 3, 3], (truth.sum(), 1))
    dispersions = 0.02 * rng.lognormal(0, 0.5, (len(of), 1))
    return rng.poisson(rng.gamma(1 / dispersions, means * dispersions)).astype(float), of, groups, truth


def rest_of(counts, of):
    return np.stack([np.bincount(of, column) for column in counts.T], axis=1)[of] - counts


def usage_of(counts, of, groups):
    columns = compare_counts(counts, rest_of(counts, of), groups, 10, 1)
    kept = ~np.isnan(columns["pvalue"])
    return columns, gene_qvalues(columns["pvalue"][kept], of[kept], of.max() + 1)


def test_the_false_discovery_rate_holds():
    counts, of, groups, truth = simulated_counts(0, genes=2000)
    called = usage_of(counts, of, groups)[1] <= 0.05
    assert (~truth[called]).mean() <= 0.08 and called[truth].mean() > 0.6
    counts, of, groups, _ = simulated_counts(1, changed=0)
    columns, by_gene = usage_of(counts, of, groups)
    assert 0.03 < np.mean(columns["pvalue"] < 0.05) < 0.065 and (by_gene <= 0.05).sum() <= 2


def test_gene_qvalues_by_hand():
    found = gene_qvalues(np.array([0.01, 0.5, 0.2]), np.array([0, 0, 2]), 3)
    assert found == pytest.approx([1 - 0.99**2 + 0.01, np.nan, (1 - 0.8**2 + 0.2) / 2], nan_ok=True)


DEXSEQ = """
suppressMessages(library(DEXSeq))
x <- as.matrix(read.table("counts.tsv")); n <- ncol(x) - 1
samples <- data.frame(condition = factor(rep(c("a", "b"), each = n / 2)))
d <- DEXSeqDataSet(x[, -1], samples, featureID = paste0("f", seq_len(nrow(x))), groupID = paste0("g", x[, 1]))
r <- DEXSeqResults(testForDEU(estimateDispersions(estimateSizeFactors(d))), independentFiltering = FALSE)
found <- cbind(r$dispersion, r$pvalue, perGeneQValue(r)[r$groupID])
write.table(found, "dexseq.tsv", row.names = FALSE, col.names = FALSE, na = "nan")
"""


# A row has a gene, its feature's counts from `simulated_counts(2, genes=200)`, and what the script above wrote.
RECORDED = Path(__file__).with_name("dexseq.tsv")


def run_dexseq(folder, genes_and_counts):
    np.savetxt(folder / "counts.tsv", genes_and_counts, "%d")
    (folder / "test.R").write_text(DEXSEQ)
    subprocess.run(["Rscript", "test.R"], cwd=folder, check=True)
    return np.loadtxt(folder / "dexseq.tsv")


@pytest.mark.skipif(not os.environ.get("RNAQUANT_TEST_DEXSEQ"), reason="slow; set RNAQUANT_TEST_DEXSEQ=1")
def test_dexseq_gives_what_is_recorded(tmp_path):
    recorded = np.loadtxt(RECORDED)
    assert run_dexseq(tmp_path, recorded[:, :7]) == pytest.approx(recorded[:, 7:], rel=1e-3, nan_ok=True)


def test_it_agrees_with_dexseq():
    recorded, groups = np.loadtxt(RECORDED), np.repeat([0, 1], 3)
    of, counts, (dispersions, pvalues, qvalues) = recorded[:, 0].astype(int), recorded[:, 1:7], recorded[:, 7:].T
    columns, by_gene = usage_of(counts, of, groups)
    kept = ~np.isnan(columns["pvalue"] + pvalues)
    assert kept.mean() > 0.95
    both = np.stack([counts, rest_of(counts, of)])[:, kept]
    _, statistics = likelihood_ratio(both, np.eye(2)[groups], dispersions[kept])
    assert chi2.sf(statistics, 1) == pytest.approx(pvalues[kept], rel=0.02)
    # DEXSeq's search for a dispersion often stops near zero, short of the maximum, so it calls a little more.
    assert np.corrcoef(np.log(columns["pvalue"][kept]), np.log(pvalues[kept]))[0, 1] > 0.98
    ours, theirs = set(np.flatnonzero(by_gene <= 0.05)), set(of[qvalues <= 0.05])
    assert ours <= theirs and len(ours) >= 0.75 * len(theirs) > 0


@pytest.fixture(scope="module")
def study(reference, inputs, tmp_path_factory):
    """Six sample folders, in the last three of which an isoform of one gene has risen."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    library = rq.SegmentLibrary.build(inputs / "genome.fa", inputs / "genes.gtf", length=100)
    library.write(folder / "segments")
    event, names = library._events[0], ["007", "1A", "a-b", "t1", "t2", "t3"]
    for number, name in enumerate(names):
        abundances = rng.lognormal(0, 0.05, len(library.annotation))
        abundances[event.inclusion] *= 4 if number > 2 else 0.5
        reads = simulate_bulk(reference.transcripts, abundances=abundances, seed=number, fragments=20_000)
        rq.count_segments(library, *reads.write(folder / "reads")).write(folder / name)
    return folder, library, event, dict(zip(names, ["control"] * 3 + ["treated $"] * 3, strict=True))


def test_a_switch_is_found_and_drawn(study):
    folder, library, event, conditions = study
    experiment = rq.SegmentExperiment(library, {name: folder / name for name in conditions})
    comparison, gene = experiment.compare(conditions), library.genes[event.locus]
    assert experiment.counts.shape == (6, len(library)) and experiment.psi.shape == (6, len(library._events))
    assert type(experiment.counts) is csr_matrix
    assert [name for name, row in rows(comparison.gene_table).items() if row["qvalue"] < 0.01] == [gene]
    found = rows(comparison.event_table)
    assert found[event.id]["qvalue"] < 1e-4 and found[event.id]["delta_psi"] > 0.3
    assert found[event.id]["log2_odds_ratio"] == pytest.approx(3, abs=0.7)
    assert {name.partition(";")[0] for name, row in found.items() if row["qvalue"] < 0.01} == {gene}
    pytest.importorskip("matplotlib")
    figure = experiment.plot_gene(gene, comparison)
    figure.savefig(io.BytesIO())
    marked = {label.get_text()[2:] for label in figure.axes[2].get_yticklabels() if label.get_text()[0] == "*"}
    expected = {name for name, row in rows(comparison.table).items() if row["gene"] == gene and row["qvalue"] <= 0.05}
    assert marked == expected != set()
    with pytest.raises(InputError, match="two more samples than conditions"):
        experiment.compare(dict.fromkeys(conditions, "same"))


def test_a_comparison_of_other_samples_is_refused(study, tmp_path):
    folder, library, _, conditions = study
    fewer, whole = (rq.SegmentExperiment(library, {name: folder / name for name in [*conditions][n:]}) for n in (1, 0))
    comparison = fewer.compare([*conditions.values()][1:])
    assert comparison.conditions == ("control", "treated $")
    with pytest.raises(OptionError, match="not of these samples"):
        whole.write(tmp_path / "out", comparison)
    assert not (tmp_path / "out").exists()


def test_changes_run_from_the_reference_whatever_the_order(study):
    folder, library, event, conditions = study
    experiment = rq.SegmentExperiment(library, {name: folder / name for name in reversed(conditions)})
    up, down = (
        rows(experiment.compare(conditions, reference=name).event_table)[event.id] for name in (None, "treated $")
    )
    assert up["delta_psi"] == -down["delta_psi"] > 0.3 and up["pvalue"] == pytest.approx(down["pvalue"], rel=1e-3)
    with pytest.raises(OptionError, match="no sample has the condition mock"):
        experiment.compare(conditions, reference="mock")


@pytest.mark.parametrize("missing", [None, np.nan, "", "NA"])
def test_a_missing_condition_is_no_condition_of_its_own(study, missing):
    folder, library, _, conditions = study
    experiment = rq.SegmentExperiment(library, {name: folder / name for name in conditions})
    with pytest.raises(InputError, match="no condition is given for t3"):
        experiment.compare(conditions | {"t3": missing})


def test_the_command(command, study, tmp_path):
    pytest.importorskip("matplotlib")
    folder, library, event, conditions = study
    sheet = "Study\r\nCondition;Sample\r\n" + "".join(f"{label};{name}\r\n" for name, label in conditions.items())
    (tmp_path / "sheet.csv").write_text(sheet, "utf-16")
    words = "usage", *(folder / name for name in conditions), "-i", folder / "segments", "-o", tmp_path / "out"
    assert command(*words, "--metadata", tmp_path / "sheet.csv", "--plot-top", 1)[0] == 0
    assert (tmp_path / "out/segment_matrix.tsv").read_text().split("\n")[0].split("\t") == ["segment", *conditions]
    assert [path.stem for path in (tmp_path / "out/plots").iterdir()] == [library.genes[event.locus]]
    (tmp_path / "sheet.csv").write_text("007,control\n")
    code, message = command(*words, "--metadata", tmp_path / "sheet.csv")
    assert code == 1 and "no condition is given for 1A" in message and (tmp_path / "out/gene_usage.tsv").exists()
    (tmp_path / "sheet.csv").write_text(sheet.replace("control", "Control", 1))
    assert "Control and control look like one" in command(*words, "--metadata", tmp_path / "sheet.csv")[1]
    assert "no gene named nothing" in command(*words, "--plot", "nothing")[1]
    code, message = command(*words[:2], *words[1:])
    assert code == 1 and "two samples are named" in message


def test_names_stay_text_and_inside_the_folder(tmp_path):
    pytest.importorskip("matplotlib")
    gene, samples = '../=<b>"x",$;y', ["007", "=1+1", 'a"b\tc', "../up"]
    annotation = replace(annotation_of({"g.1": [A, B, C], "g.2": [A, C]}), gene_ids=[gene] * 2)
    library = rq.SegmentLibrary.build(random_genome(), annotation, length=50)
    counts = rq.count_segments(library, write_mates(tmp_path, [("ACGT" * 20, "")])[0], threads=1)
    before, out = set(tmp_path.iterdir()), tmp_path / "out"
    for result in (library, counts):
        result.write(out)
    rq.SegmentExperiment(library, dict.fromkeys(samples, counts)).write(out, plots=[gene])
    assert set(tmp_path.iterdir()) - before == {out} and [path.parent.name for path in out.rglob("*.png")] == ["plots"]
    for name in ("segments.tsv", "events.ioe", "psi.tsv", "genes.tsv"):
        header, *body = read_tab_rows(out / name)
        assert body and all(len(row) == len(header) and gene in row for row in body), name
    assert read_tab_rows(out / "segment_matrix.tsv")[0] == ["segment", *samples]


def test_samples_that_were_not_counted_alike_are_pointed_out(study, tmp_path, caplog):
    folder, library, _, conditions = study
    samples = {name: folder / name for name in conditions}
    rq.SegmentExperiment(library, samples).compare(conditions)
    assert not caplog.text
    samples["t2"] = rq.count_segments(library, folder / "reads/r1.fq.gz")
    samples["t3"] = rq.count_segments(library, write_mates(tmp_path, [("ACGT" * 25, "")])[0])
    rq.SegmentExperiment(library, samples).compare(conditions)
    assert "single reads (t2) cover segments differently" in caplog.text and "nothing mapped in t3" in caplog.text
