import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest
from making import substitute
from scipy.sparse import csr_matrix
from twins import groups as twin

import rnaquant as rq
from rnaquant.errors import InputError, OptionError, OutputError
from rnaquant.groups import gain
from rnaquant.groups.inputs import members_of
from rnaquant.groups.merging import GroupOptions, _Merger, group_sample
from rnaquant.groups.transcripts import consensus_labels
from rnaquant.groups.tree import merge_trees
from rnaquant.simulate.accuracy import accuracy
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.transcriptome import simulate_transcriptome


@pytest.fixture(scope="module")
def diploid(tmp_path_factory):
    """Three samples. Alleles are neighbours, and differ by one base in the genes of even number."""
    reference, transcripts = simulate_transcriptome(genes=60, seed=2), {}
    for name, bases in reference.transcripts.items():
        differs = int(reference.genes[name].removeprefix("gene")) % 2 == 0
        transcripts |= {f"{name}_A": bases, f"{name}_B": substitute(bases, 20) if differs else bases}
    mapper, samples, truths = rq.Mapper(rq.Index.build(transcripts)), {}, []
    for seed, name in enumerate(["007", "a-b", "../up"]):
        simulation = simulate_bulk(transcripts, fragments=15_000, seed=seed)
        classes = mapper.equivalence_classes(*simulation.write(tmp_path_factory.mktemp("reads")))
        samples[name] = rq.Quantifier(gibbs=40, seed=seed).quantify(classes)
        truths.append(simulation.counts)
    return rq.Experiment(samples, {"condition": ["x", "y", "x"]}), truths


@pytest.fixture(scope="module")
def groups(diploid):
    return rq.group_transcripts(diploid[0])


@pytest.fixture(scope="module")
def written(groups, tmp_path_factory):
    groups.write(folder := tmp_path_factory.mktemp("groups"))
    return folder


@pytest.mark.parametrize("min_shared", [0.0, 0.25])
@pytest.mark.parametrize("seed", range(8))
def test_merging_equals_its_twin(seed, min_shared, make_sample, parts):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.1, 1, (10, 12)) * (rng.random((10, 12)) < 0.2)
    weights[np.arange(10), rng.integers(8, size=10)] = 0.5
    weights[:, 9], weights[:, 10], weights[:, 11] = weights[:, 0] * 1.0005, weights[:, 1] * 1.1, 0
    counts = rng.integers(1, 400, 10)
    rates = rng.gamma(1, size=(30, 1, 12)) * weights
    replicates = (counts[:, None] * rates / rates.sum(axis=2, keepdims=True)).sum(axis=1)
    listed = [(n, {at: row[at] for at in np.flatnonzero(row)}) for n, row in zip(counts, weights, strict=True)]
    classes = make_sample(np.zeros(12), classes=listed).classes
    found = group_sample(classes, replicates, GroupOptions(threshold=-3, min_shared=min_shared))
    assert parts(found.labels) == twin.group_sample(weights, counts, replicates, -3, min_shared=min_shared)
    assert found.merged > 0


def test_trees_equal_their_twin():
    rng = np.random.default_rng(0)
    samples = [300 * rng.dirichlet(rng.uniform(0.3, 2, 14), count) for count in (20, 30)]
    members = members_of(np.array([0, 1, 2, 0, 1, 2, 0, 1, 0, 1, 0, 1, 3, 4]))
    trees = dict(merge_trees(members, samples))
    assert trees.keys() == {0, 1, 2}
    for group, rows in members.items():
        assert np.array(trees[group]) == pytest.approx(np.array(twin.merge_tree(rows.tolist(), samples)))


def test_the_threshold_is_a_quantile_of_all_pairs(monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.gamma(rng.uniform(1, 50, (400, 1)), rng.uniform(2, 9, (400, 1)), (400, 30))
    draws = gain.Draws.of(values.copy())
    few = [twin.score(values[one], values[two]) for one in range(40) for two in range(one)]
    assert gain.chance_threshold(gain.Draws.of(values[:40].copy()), 0.025, 0) == pytest.approx(np.quantile(few, 0.025))
    exact = gain.chance_threshold(draws, 0.025, 0)
    monkeypatch.setattr(gain, "_LAST_DRAW", 1 << 15)
    assert exact != gain.chance_threshold(draws, 0.025, 0) == pytest.approx(exact, rel=0.05)


def test_a_stray_read_does_not_chain_a_doubtful_transcript_to_a_large_one(make_sample):
    rng = np.random.default_rng(0)
    replicates = np.column_stack([rng.poisson(1000 * rng.dirichlet(np.ones(6), 100)), rng.poisson(1e5, 100)]) * 1.0
    classes = [(1000, {row: 0.1 + row / 40 for row in range(6)}), (1, {0: 0.5, 6: 0.5}), (100_000, {6: 1})]
    sample = make_sample(replicates.mean(axis=0), replicates, classes)
    assert rq.group_transcripts(sample, threshold=-10, min_shared=0).labels[6] == 0
    assert rq.group_transcripts(sample, threshold=-10).labels.tolist() == [0] * 6 + [1]


def test_a_repeat_does_not_join_the_silent_transcripts_that_hold_it(make_sample):
    classes = [(500, {0: 1}), (2, dict.fromkeys(range(4), 0.25)), (9, {4: 0.5, 5: 0.5})]
    counts = [502, 0, 0, 0, 4.5, 4.5]
    sample = make_sample(counts, np.tile(counts, (10, 1)), classes)
    assert rq.group_transcripts(sample).labels.tolist() == [0, 1, 2, 3, 4, 4]


def test_consensus():
    partitions = np.array([[0, 0, 0, 1, 2], [0, 0, 1, 2, 3], [0, 1, 1, 2, 2], [0, 1, 2, 3, 4]])
    found = {share: consensus_labels(partitions, share).tolist() for share in (0.0, 0.5, 0.75)}
    assert found == {0.0: [0, 0, 0, 1, 1], 0.5: [0, 0, 0, 1, 2], 0.75: [0, 1, 2, 3, 4]}
    assert consensus_labels(partitions, 1.0, [[1, 4]]).tolist() == [0, 1, 2, 3, 1]


def test_alleles_are_joined_and_accuracy_rises(diploid, groups):
    experiment, truths = diploid
    labels, counts = groups.labels, experiment.samples["007"].counts
    same = np.array([int(name[4:].split("-")[0]) % 2 == 1 for name in experiment.names[::2]])
    joined = labels[::2] == labels[1::2]
    assert joined[same].all() and joined[~same].any()
    assert all(len({name.split("-")[0] for name in members}) == 1 for members in groups.groups.values())
    before, after, shuffled = (
        accuracy(np.bincount(part, truths[0]), np.bincount(part, counts))
        for part in (np.arange(len(labels)), labels, np.random.default_rng(0).permutation(labels))
    )
    assert after.spearman > max(before.spearman, shuffled.spearman) + 0.02
    assert after.mard < 0.85 * min(before.mard, shuffled.mard)


def test_later_rounds_only_join_more(diploid):
    sample = diploid[0].samples["007"]
    first, later = (rq.group_transcripts(sample, rounds=rounds)._by_sample["sample1"] for rounds in (1, 5))
    assert first.threshold < later.threshold <= 0 and first.merged < later.merged
    assert all(len(set(later.labels[rows])) == 1 for rows in members_of(first.labels).values())


def test_no_reads_are_lost(diploid, groups):
    for name, sample in diploid[0].samples.items():
        grouped = groups.experiment.samples[name]
        assert grouped.counts.sum() == pytest.approx(sample.counts.sum()) and grouped.tpm.sum() == pytest.approx(1e6)
        assert grouped.replicates.sum(axis=1) == pytest.approx(sample.replicates.sum(axis=1))
        assert grouped.inferential_relative_variance().mean() < sample.inferential_relative_variance().mean()


def test_threads_and_the_order_of_samples_change_nothing(diploid, groups):
    other = rq.group_transcripts(dict(reversed(diploid[0].samples.items())), threads=1)
    assert other.groups == groups.groups == pickle.loads(pickle.dumps(groups)).groups and other.trees == groups.trees
    assert "NewTr" in groups._repr_html_() and groups.table.num_rows == len(groups.labels)


def test_the_folder_says_what_the_groups_hold(diploid, groups, written):
    read, source = rq.Experiment.read(written), diploid[0].samples["a-b"]
    assert list(read.samples) == list(diploid[0].samples) and read.metadata == diploid[0].metadata
    lines = list(csv.reader((written / "clusters.txt").read_text().splitlines()))
    assert len(lines) == len(groups) > 0
    for (name, *members), tree in zip(lines, (written / "trees.nwk").read_text().splitlines(), strict=True):
        row, rows = int(name.removeprefix("NewTr")), [source.names.index(member) for member in members]
        assert read.names[row] == name and tree.endswith(f"){name};") and tree.count("(") == len(rows) - 1
        assert read.samples["a-b"].replicates[:, row] == pytest.approx(source.replicates[:, rows].sum(axis=1))
    assert source.by_gene(written / "groups.tsv").counts == pytest.approx(read.samples["a-b"].counts, abs=1e-3)
    assert not (written.parent / "up").exists()


def test_tximport_reads_the_groups(groups, written, run_r):
    script = """x <- tximport::tximport(file.path(arguments, "quant.sf"), type="salmon", txOut=TRUE);
    cat(dim(x$infReps[[2]]), sum(x$counts[, 2]))""".replace("\n", "")
    found = list(map(float, run_r("tximport", script, written / "007", written / "a-b").split()))
    assert found == pytest.approx([len(groups.names), 40, groups._source.samples["a-b"].counts.sum()], abs=0.1)


def test_odd_names_and_lengths(make_sample, tmp_path):
    names = ["a,b", "it's", "NewTr0", "c", "d"]
    classes = [(30, {0: 0.5, 1: 0.5}), (1, {3: 0.5, 4: 0.5})]
    sample = make_sample([10, 20, 0, 0, 0], np.ones((10, 5)), classes, names, np.array([100.0, 400, 5, 6, 7]))
    groups = rq.group_transcripts(sample)
    assert groups.names == ["NewTr_0", "NewTr0", "NewTr_2"]
    assert groups.collapse(sample).effective_lengths == pytest.approx([200, 5, 7])
    groups.write(tmp_path)
    assert (tmp_path / "clusters.txt").read_text() == 'NewTr_0,"a,b",it\'s\nNewTr_2,c,d\n'
    assert groups.trees["NewTr_0"] == "('a,b','it''s')'NewTr_0';"


def test_a_sample_without_reads_has_no_groups(make_sample, tmp_path):
    groups = rq.group_transcripts(make_sample(np.zeros(3), np.zeros((10, 3)), []))
    groups.write(tmp_path)
    assert len(groups) == 0 and rq.Experiment.read(tmp_path).names == ["t0", "t1", "t2"]


def test_bad_input_is_refused(diploid, groups, sample):
    good = diploid[0].samples["007"]
    for samples, words in [
        (replace(good, replicates=None), "no inferential replicates.*--gibbs"),
        (replace(good, replicates=good.replicates[:3]), "fewer than 10"),
        (replace(good, _class_source=None), "no equivalence classes"),
        ([good, sample], "different references"),
    ]:
        with pytest.raises(InputError, match=words):
            rq.group_transcripts(samples)
    with pytest.raises(InputError, match="different references"):
        groups.collapse(sample)
    for options in ({"consensus": 2}, {"threshold": 1}, {"spread": 1}):
        with pytest.raises(OptionError, match=next(iter(options))):
            rq.group_transcripts(good, **options)
    for samples in ([], 7, [7]):
        with pytest.raises(OptionError, match="samples are"):
            rq.group_transcripts(samples)


def test_the_command_needs_only_a_quant_folder_and_never_writes_over_it(command, inputs, mates, groups, tmp_path):
    quant = "quant", "-i", inputs / "transcripts.fa", "-1", mates[0], "-2", mates[1], "--gibbs", 20
    assert command(*quant, "-o", tmp_path / "s")[0] == 0
    before = (tmp_path / "s/quant.sf").read_bytes()
    for _ in range(2):
        assert command("group", tmp_path / "s", "-o", tmp_path / "out", "--quantile", 0.2)[0] == 0
    assert (tmp_path / "out/clusters.txt").read_text().startswith("NewTr")
    for output in (tmp_path, tmp_path / "s"):
        assert command("group", tmp_path / "s", "-o", output)[0] == 1
    assert (tmp_path / "s/quant.sf").read_bytes() == before
    groups._source.write(tmp_path / "batch")
    with pytest.raises(OutputError, match="another command"):
        groups.write(tmp_path / "batch")


def test_salmon_folders_are_grouped(command, public_data, tmp_path):
    folders = [public_data / "salmon-gibbs-terminus" / name for name in ("quant_1", "quant_2")]
    assert command("group", *folders, "-o", tmp_path)[0] == 0
    for folder in folders:
        source, grouped = rq.Sample.read(folder), rq.Sample.read(tmp_path / folder.name)
        assert len(grouped) < len(source) and grouped.counts.sum() == pytest.approx(source.counts.sum())


def test_a_later_round_sums_the_links_of_joined_transcripts():
    """Rows 0 and 1 have joined. Row 2 contests as much with the two of them as with row 3."""
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 300, 100), rng.normal(0, 60, 100)
    draws = gain.Draws.of(np.array([5000 + first, 5000 - first + second, 200 - second, np.full(100, 9.0)]))
    upper = csr_matrix(([100.0, 5, 5, 10], ([0, 0, 1, 2], [1, 2, 2, 3])), (4, 4))
    merger = _Merger(draws, (upper + upper.T).tocsr(), GroupOptions(min_shared=0.8))
    merger.run(-15, bytearray(1))
    assert merger.owner.tolist() == [0, 0, 2, 3]
    merger.run(-1, bytearray(1))
    assert merger.owner[2] == 0


def test_a_batch_is_not_written_over_groups(index, mates, written):
    with pytest.raises(OutputError, match="holds the result of `group`"):
        rq.quantify_samples(index, {"007": mates}, output=written)
    assert (written / "clusters.txt").exists()


def test_groups_are_not_summed_by_a_map_of_transcripts(diploid, written):
    read = rq.Experiment.read(written)
    with pytest.raises(InputError, match="genes would miss their reads"):
        read.by_gene({name: name.split("-")[0] for name in diploid[0].names})
    assert read.by_gene(dict.fromkeys(read.names, "all")).names == ["all"]


def test_folders_of_an_earlier_grouping_are_named(diploid, tmp_path, caplog):
    sample = diploid[0].samples["007"]
    for name in ("earlier", "later"):
        rq.group_transcripts({name: sample}).write(tmp_path)
    assert "which are in no table: earlier" in caplog.text
    with pytest.raises(rq.InputError, match="Sums by gene or group have none"):
        rq.group_transcripts(tmp_path)
