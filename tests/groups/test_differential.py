import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from fuzzing import damaged_copies
from scipy.sparse import csr_matrix
from scipy.stats import false_discovery_control
from twins.groups import rank_statistic

import rnaquant as rq
from rnaquant.errors import InputError, OptionError, RnaquantError
from rnaquant.groups.design import labels_of, read_design
from rnaquant.simulate.droplets import simulate_droplets

DESIGNS = {"plain": {}, "pair": {"pair": "pair"}, "batch": {"batch": "batch"}}


@pytest.fixture(scope="module")
def experiment(make_experiment):
    return make_experiment(features=300)[0]


@pytest.fixture(scope="module")
def result(experiment):
    return rq.differential(experiment)


@pytest.fixture(scope="module")
def folder(experiment, tmp_path_factory):
    experiment.write(path := tmp_path_factory.mktemp("experiment"))
    return path


@pytest.mark.parametrize("design", DESIGNS)
def test_the_false_discovery_rate_is_held(make_experiment, design):
    false, power = [], []
    for seed in range(5):
        experiment, differs = make_experiment(design, size=9, seed=seed)
        found = rq.differential(experiment, **DESIGNS[design])._columns["qvalue"] <= 0.1
        false.append((found & ~differs).sum() / found.sum())
        power.append(found[differs].mean())
    assert np.mean(false) <= 0.12  # 0.1, and two standard errors of so few calls
    assert np.mean(power) > 0.6


@pytest.mark.parametrize("size", [3, 4, 6])
def test_findings_are_rare_where_nothing_changes(make_experiment, size, caplog):
    results = [rq.differential(make_experiment(size=size, changed=0, seed=seed)[0]) for seed in range(10)]
    assert sum(bool(result.significant(0.05)) for result in results) <= 2  # each may err with chance 0.05
    assert ("few samples" in caplog.text) == (size < 5)


def test_batches_guard_against_their_own_effect(make_experiment):
    experiment, _ = make_experiment("batch", size=24, features=500, changed=0)
    small = [(rq.differential(experiment, batch=batch)._columns["pvalue"] < 0.05).mean() for batch in ("batch", None)]
    assert small[0] < 0.08 and small[1] > 0.15


def test_the_statistic_is_the_mean_rank_sum(result):
    for name in result.significant()[:5] + [result.names[row] for row in np.argsort(-result._columns["mean"])[:20]]:
        expected = rank_statistic(result.replicates(name), result._contrast.second)
        # The noise that breaks ties may swap two close values in a replicate or two.
        assert result._columns["statistic"][result._row_of(name)] == pytest.approx(expected, abs=0.26)
    tested = np.isfinite(result._columns["pvalue"])
    assert result._columns["qvalue"][tested] == pytest.approx(
        false_discovery_control(result._columns["pvalue"][tested])
    )


def test_a_case_solved_by_hand(make_sample):
    rows = [[(100 + 10 * at) * (4 if at >= 3 else 1), 500, 1000, 2000, 0] for at in range(6)]
    samples = [make_sample(row, np.tile(row, (3, 1)).astype(float)) for row in rows]
    result = rq.differential(samples, [*"aaabbb"])
    assert result._columns["statistic"][0] == 4 + 5 + 6 - 3 * 7 / 2
    assert result._columns["log2_fold_change"][0] == pytest.approx(np.log2(565 / 115), abs=0.02)
    assert result.table["qvalue"].null_count == 1 and result.tested == 4


def test_threads_and_the_order_of_samples_change_nothing(experiment, result):
    conditions = dict(zip(experiment.samples, experiment.metadata["condition"], strict=True))
    other = rq.differential(dict(reversed(experiment.samples.items())), conditions, threads=3)
    assert other.table.equals(result.table) and pickle.loads(pickle.dumps(result)).table.equals(result.table)
    flipped = rq.differential(experiment, compare=("b", "a"))._columns["log2_fold_change"]
    assert flipped == pytest.approx(-result._columns["log2_fold_change"], nan_ok=True)
    assert "b against a" in repr(result) and result.significant()[0] in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"condition": "tissue"}, InputError, "no column tissue: they have condition"),
        ({"compare": ("a", "c")}, InputError, "nothing has the condition c. Choose among a, b"),
        ({"compare": "ab"}, OptionError, "two different"),
        ({"condition": [*"aaaabbbbcccc"]}, InputError, "there are 3: a, b, c"),
        ({"condition": [*"aabbcccccccc"], "compare": ("a", "b")}, InputError, "too few samples.*only 6 ways"),
        ({"condition": [*"abbbbbbbbbbb"]}, InputError, "too few samples"),
        ({"condition": {"s00": "a"}}, InputError, "no condition is given for s01"),
        ({"condition": ["a", "b"]}, OptionError, "12 labels"),
        ({"pair": [*"112345123456"]}, InputError, "the pair 1 holds"),
        ({"batch": "condition"}, InputError, "cannot be told apart"),
        ({"batch": "plain", "pair": "plain"}, OptionError, "not both"),
        ({"min_count": 1e12}, InputError, "no feature has"),
        ({"permutations": 0}, OptionError, "permutations"),
    ],
)
def test_bad_designs_are_refused(experiment, options, kind, words):
    with pytest.raises(kind, match=words):
        rq.differential(experiment, **options)


def test_a_slip_in_a_label_is_pointed_out(experiment, caplog):
    assert len(rq.differential(experiment, [*"aaaaaAbbbbbb"], compare=("a", "b")).samples) == 11
    assert "a and A look like one condition" in caplog.text


def test_bad_samples_are_refused(experiment):
    first = experiment.samples["s00"]
    for change, words in [
        ({"replicates": None}, "s00 has no inferential replicates"),
        ({"names": ["other", *first.names[1:]]}, "different references"),
        ({"counts": 0 * first.counts}, "s00 has no counts"),
    ]:
        with pytest.raises(InputError, match=words):
            rq.differential(experiment.samples | {"s00": replace(first, **change)}, experiment.metadata["condition"])


def test_the_command_writes_a_table_and_plots(command, folder, result, tmp_path):
    pytest.importorskip("matplotlib")
    code, said = command("differential", folder, "-o", tmp_path, "--plot", "t7", "--plot-top", 1)
    assert code == 0 and f"{len(result.significant())} at FDR 0.05" in said
    table = np.genfromtxt(tmp_path / "differential.tsv", names=True, delimiter="\t")
    assert table["log2_fold_change"] == pytest.approx(result._columns["log2_fold_change"], abs=1e-3, nan_ok=True)
    assert {path.stem for path in (tmp_path / "plots").iterdir()} == {"t7", result.significant()[0]}
    assert json.loads((tmp_path / "differential.json").read_text())["reference"] == "a"
    assert "no feature is named t999" in command("differential", folder, "-o", tmp_path, "--plot", "t999")[1]
    assert (tmp_path / "plots/t7.png").exists()
    shared = shutil.copytree(folder, tmp_path / "shared")
    assert command("differential", shared, "-o", shared)[0] == 0
    assert list(rq.Experiment.read(shared).samples) == list(rq.Experiment.read(folder).samples)


def test_the_command_tests_genes_with_a_table_of_conditions(command, folder, experiment, tmp_path):
    (tmp_path / "genes.tsv").write_text("".join(f"t{row}\tg{row // 3}\n" for row in range(300)))
    rows = zip(experiment.samples, experiment.metadata["condition"], strict=True)
    (table := tmp_path / "table.csv").write_text("".join(f"{name},{condition}\n" for name, condition in rows))
    samples = [folder / name for name in experiment.samples]
    words = "differential", *samples, "--metadata", table, "--genes", tmp_path / "genes.tsv", "-o", tmp_path / "out"
    assert "of 100 features" in command(*words)[1]
    code, said = command(*words, "--compare", "a", "x")
    assert code == 1 and "nothing has the condition x" in said


def test_names_stay_text(experiment, tmp_path):
    pytest.importorskip("matplotlib")
    names = ["../$\\x$<b>", *experiment.names[1:]]
    samples = {f"${name}\\$": replace(sample, names=names) for name, sample in experiment.samples.items()}
    result = rq.differential(samples, ["_$\\a$"] * 6 + ["<b>"] * 6)
    result.write(tmp_path / "out", plots=names[:1])
    assert [path.parent.name for path in tmp_path.rglob("*.png")] == ["plots"] and "<b>" not in result._repr_html_()
    boxes = result.plot(names[0]).patches
    quartiles = np.quantile(result.replicates(names[0]), 0.25, axis=0)
    assert sorted(box.get_y() for box in boxes) == pytest.approx(sorted(quartiles))


def test_cells_are_tested_on_their_bootstraps():
    rng = np.random.default_rng(0)
    rates = np.tile(rng.uniform(2, 10, 200), (90, 1))
    rates[40:, :10] *= 3
    rates[40:, 10:20] /= 3
    counts = csr_matrix(rng.poisson(rates * rng.uniform(0.7, 1.4, (90, 1))).astype(np.float32))
    barcodes, genes = ["".join(rng.choice([*"ACGT"], 16)) for _ in range(90)], [f"g{at}" for at in range(200)]
    layers = {"bootstrap_mean": counts, "bootstrap_variance": counts * 2}
    cells = rq.CellCounts(counts, barcodes, genes, layers=layers)
    conditions = dict(zip(barcodes, "a" * 40 + "b" * 40, strict=False))
    result = rq.differential(cells, conditions, cell_replicates=40)
    found = set(result.significant())
    assert len(result.samples) == 80 and len(found & set(genes[:20])) >= 18 and len(found) <= 23
    drawn = result.replicates("g0") / result._scaled.factors
    assert drawn.var(axis=0, ddof=1).sum() / drawn.mean(axis=0).sum() == pytest.approx(2, rel=0.1)
    with pytest.raises(InputError, match="no inferential replicates"):
        rq.differential(replace(cells, layers={}), conditions)


def test_the_command_tests_counted_cells(command, index, reference, tmp_path):
    files = simulate_droplets(reference, cells=40, empties=400, molecules=300, seed=1).write(tmp_path)
    cells = rq.count_cells(index, *files, chemistry="10xv3", bootstraps=5)
    cells.write(tmp_path / "cells")
    (table := tmp_path / "t.csv").write_text("".join(f"{b}-1,{at % 2}\n" for at, b in enumerate(cells.barcodes)))
    code, said = command("differential", tmp_path / "cells", "--metadata", table, "-o", tmp_path / "out")
    assert code == 0 and "1 (20) against 0 (20)" in said


@pytest.mark.parametrize(
    "content",
    [
        b"sample,condition\n007,x\n1A,y",
        b"\xef\xbb\xbfMy study\r\n\r\nCondition;Run\r\ny;1A\r\nz;other\r\nx;007\r\n",
        "007\tx\n1A\ty\n1A\ty\n".encode("utf-16"),
        b'"","condition"\n"007","x"\n"1A","y"\n',
        b'"age" "condition"\n"007" 3 "x"\n"1A" 4 "y"\n',
    ],
)
def test_a_table_of_conditions_however_it_was_saved(content, tmp_path):
    (path := tmp_path / "table").write_bytes(content)
    assert read_design(path, ["007", "1A"], ["condition"]) == {"condition": ["x", "y"]}


@pytest.mark.parametrize(
    ("content", "words"),
    [("a,x\na,y\n", "line 2: a has two values"), ("c,x\n", "names none of"), ("sample,u,v\na,1,2\n", "no header")],
)
def test_bad_tables_of_conditions(content, words, tmp_path):
    (path := tmp_path / "table").write_text(content)
    with pytest.raises(InputError, match=words):
        read_design(path, ["a", "b"], ["condition"])


@pytest.mark.fuzz
def test_damaged_tables_are_read_or_refused(tmp_path):
    for content in damaged_copies(b'sample,condition,batch\na,x,1\n"b",y,2\n', b"a\tx\nb\ty\n"):
        (path := tmp_path / "table").write_bytes(content)
        try:
            assert len(read_design(path, ["a", "b"], ["condition"])["condition"]) == 2
        except RnaquantError as error:
            assert error.path == str(path)


def test_row_numbers_are_not_taken_for_samples_that_are_numbered(tmp_path):
    (path := tmp_path / "table").write_text('"","sample","condition"\n"1",2,"y"\n"2",1,"x"\n')  # as R writes it
    assert read_design(path, ["1", "2"], ["condition"]) == {"condition": ["x", "y"]}
    path.write_text("row,mouse,condition\n1,2,y\n2,1,x\n")
    with pytest.raises(InputError, match="columns 1 and 2 both hold the samples' names"):
        read_design(path, ["1", "2"], ["condition"])


def test_labels_that_name_their_samples_are_never_taken_in_order():
    series, barcodes = pytest.importorskip("pandas").Series, ["AAAAAAAA", "CCCCCCCC"]
    for labels, names, expected in [
        (series(["y", "x"], [12, 11]), ["11", "12"], ["x", "y"]),
        ({12: "y", 11: "x"}, ["11", "12"], ["x", "y"]),
        (series(["y", "x"], ["CCCCCCCC-1", "AAAAAAAA-1"]), barcodes, ["x", "y"]),
        (series(["y", "x"], ["B", "A"]), ["a", "b"], ["", ""]),
        (series(["x", "y"]), ["1", "2"], ["x", "y"]),
    ]:
        assert labels_of("condition", labels, names, {}) == expected


def test_a_treatment_may_be_called_none(experiment):
    assert rq.differential(experiment, ["None"] * 6 + ["drug"] * 6).conditions == ("None", "drug")
    assert labels_of("condition", [None, np.nan, "NA"], [*"abc"], {}) == [""] * 3


def test_a_column_is_found_in_any_case():
    assert labels_of("condition", "condition", ["a"], {"Condition": ["x"]}) == ["x"]
    assert labels_of("condition", "dose", ["a"], {"Dose": ["x"], "dose": ["y"]}) == ["y"]


@pytest.mark.parametrize(
    "text", ["sample,condition\nMa\u0308rz,x\nwt\xa02,y\n", "x,März\ny,wt 2\n"], ids=["look-alikes", "names last"]
)
def test_samples_are_found_however_the_table_has_them(text, tmp_path):
    (path := tmp_path / "table").write_text(text, "utf-8")
    assert read_design(path, ["wt 2", "März"], ["condition"]) == {"condition": ["y", "x"]}


def test_names_that_only_look_alike_stay_apart():
    assert labels_of("condition", {"a2": "x", "a²": "y", "ａ2": "z"}, ["a²", "a2"], {}) == ["y", "x"]  # noqa: RUF001


def test_a_column_that_stands_in_for_the_condition_is_named(tmp_path, caplog):
    (path := tmp_path / "labs.csv").write_text("sample,lab\na,x\nb,y\n")
    assert read_design(path, ["a", "b"], ["lab"]) == {"lab": ["x", "y"]} and not caplog.text
    assert read_design(path, ["a", "b"], ["condition"]) == {"condition": ["x", "y"]}
    assert "the column lab is taken for it" in caplog.text
    with pytest.raises(rq.InputError, match="that of the names"):
        read_design(path, ["a", "b"], ["sample"])
