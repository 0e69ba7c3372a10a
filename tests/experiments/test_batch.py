import csv
import gzip
import json
import os
import pickle
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import fastq

import rnaquant as rq
from rnaquant.batch.bulk_job import as_printed
from rnaquant.io.experiment_layout import folder_name

NAMES = ["1A", "007", "a-b", "1e3"]


@pytest.fixture
def batch(command, own_study):
    def run(*words, sheet="sheet.csv", index="index.rqi"):
        return command(
            "batch", own_study / sheet, "-i", own_study / index, "-o", own_study / "out", "--no-report", *words
        )

    return run


def rows(path):
    with path.open(newline="") as file:
        return list(csv.reader(file, delimiter="\t"))


def test_a_sample_of_a_batch_is_what_quant_writes(command, study, batch_output, tmp_path):
    mates = [[study / f"run{run}/r{mate}.fq.gz" for run in (0, 1, 5)] for mate in (1, 2)]
    code, _ = command(
        "quant", "-i", study / "index.rqi", "-1", *mates[0], "-2", *mates[1], "--gibbs", 5, "-o", tmp_path
    )
    assert code == 0
    for name in ("quant.sf", "quant.genes.sf", "aux_info/bootstrap/bootstraps.gz", "aux_info/eq_classes.txt.gz"):
        assert (tmp_path / name).read_bytes() == (batch_output / "1A" / name).read_bytes()


def test_the_tables_hold_the_samples_in_the_order_of_the_sheet(batch_output, experiment):
    assert list(experiment.samples) == NAMES
    assert experiment.metadata == {"condition": ["control", "control", "treated", "treated"]}
    assert [row[:3] for row in rows(batch_output / "sample_table.tsv")[:3]] == [
        ["sample", "condition", "fragments"],
        ["1A", "control", "12000"],
        ["007", "control", "4000"],
    ]
    for level, part in (("transcript", experiment), ("gene", experiment.by_gene())):
        for of in ("counts", "tpm", "effective_lengths"):
            header, *body = rows(batch_output / f"{level}_{of}.tsv")
            assert (header, [row[0] for row in body]) == (["name", *NAMES], part.names)
            np.testing.assert_allclose(np.array([row[1:] for row in body], float).T, part.to_numpy(of), 0, 1e-6)


def test_the_library_needs_no_folder_and_takes_a_dict(study, index, experiment):
    reads = study / "run2/r1.fq.gz", study / "run2/r2.fq.gz"
    shown = []
    result = rq.quantify_samples(index, {"pair": reads, "single": reads[0]}, progress=shown.append)
    np.testing.assert_allclose(result.samples["pair"].counts, experiment.samples["007"].counts, 0, 1e-3)
    assert result.samples["single"].summary["library_type"] == "U"
    assert [step.fragments for step in shown] == sorted(step.fragments for step in shown)
    assert (shown[-1].fragments, shown[-1].bytes_read) == (8000, shown[-1].total_bytes)


def test_what_the_library_returns_is_what_the_folder_holds(study, tmp_path):
    made = rq.quantify_samples(study / "index.rqi", study / "sheet.csv", output=tmp_path, bootstraps=2)
    made, read = pickle.loads(pickle.dumps(made)), rq.Experiment.read(tmp_path)
    for of in ("counts", "tpm", "effective_lengths"):
        assert np.array_equal(made.to_numpy(of), read.to_numpy(of))
    assert np.array_equal(made.replicates, read.replicates)
    assert made.samples["007"].classes.counts.sum() == made.samples["007"].summary["mapped"]


@given(st.lists(st.floats(0, 1e9) | st.integers(0, 10**9).map(lambda n: (n + 0.5) / 1000), max_size=30))
def test_rounding_in_memory_is_that_of_the_tables(values):
    for digits in (3, 6):
        assert as_printed(np.array(values), digits).tolist() == [float(f"{value:.{digits}f}") for value in values]


def test_the_index_is_loaded_once(batch, monkeypatch):
    load, calls = rq.Index.load, []
    monkeypatch.setattr(rq.Index, "load", lambda *given, **options: calls.append(given) or load(*given, **options))
    assert (batch()[0], len(calls)) == (0, 1)


def test_a_rerun_does_only_what_changed(batch, own_study, tables, inputs):
    assert "4 done" in batch()[1]
    first = tables(own_study / "out")
    assert "4 unchanged" in batch("-p", 1, "--optimizer", "vbem")[1]
    assert tables(own_study / "out") == first
    os.utime(own_study / "run5/r2.fq.gz")
    (own_study / "out/007/quant.sf").write_text("Name\tLength\n")
    assert "2 done, 2 unchanged" in batch()[1]
    assert tables(own_study / "out") == first

    sheet = own_study / "sheet.csv"
    sheet.write_text(sheet.read_text().replace("treated", "dosed").replace("run3/r2.fq.gz,auto", "run3/r2.fq.gz,IU"))
    assert "1 done, 3 unchanged" in batch()[1]
    assert rq.Experiment.read(own_study / "out").metadata["condition"][3] == "dosed"
    assert "4 done" in batch("--overwrite")[1]
    assert "4 done" in batch("--useEM")[1]
    (own_study / "genes.tsv").write_text((inputs / "genes.tsv").read_text().replace("\t", "\tnew-"))
    assert "4 done" in batch("--useEM", "-g", own_study / "genes.tsv")[1]
    rq.Index.build(inputs / "transcripts.fa", k=25).save(own_study / "index.rqi")
    assert "4 done" in batch("--useEM", "-g", own_study / "genes.tsv")[1]


def test_a_failed_sample_stops_no_other_and_is_named(batch, own_study, tables):
    assert batch()[0] == 0
    first, whole = tables(own_study / "out"), (own_study / "run2/r2.fq.gz").read_bytes()
    (own_study / "run2/r2.fq.gz").write_bytes(whole[:5000])
    code, text = batch("--overwrite")
    assert code == 1
    assert "3 done, 1 failed" in text
    assert text.splitlines()[-1].startswith(f"rnaquant: error: 1 of 4 samples failed: 007 ({own_study}/run2/r2.fq.gz")
    assert rows(own_study / "out/gene_counts.tsv")[0] == ["name", "1A", "a-b", "1e3"]
    assert list(rq.Experiment.read(own_study / "out").failures) == ["007"]
    with pytest.raises(rq.BatchError) as caught:
        rq.quantify_samples(own_study / "index.rqi", own_study / "sheet.csv")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (list(error.failures), error.experiment.metadata) == (["007"], {"condition": ["control", *["treated"] * 2]})
    (own_study / "run2/r2.fq.gz").write_bytes(whole)
    assert "1 done, 3 unchanged" in batch()[1]
    assert tables(own_study / "out") == first


def test_a_sample_that_cannot_be_written_fails_alone(batch, own_study):
    (own_study / "out/1e3").mkdir(parents=True)
    (own_study / "out/1e3/quant.sf").write_text("mine")
    code, text = batch()
    assert (code, (own_study / "out/1e3/quant.sf").read_text()) == (1, "mine")
    assert "3 done, 1 failed" in text


def test_every_row_and_option_is_checked_before_any_work(batch, own_study):
    assert batch("--gibbs", 2, "--bootstraps", 2)[0] == 2
    assert batch("--force-cells", 2)[0] == 2
    assert batch("--chemistry", "auto", "--gcBias")[0] == 2
    code, text = batch("-l", "SR")
    assert code == 1
    assert "line 2: the library type for paired reads" in text
    (own_study / "run5/r2.fq.gz").unlink()
    assert "sheet.csv, line 7: there is no file run5/r2.fq.gz" in batch()[1]
    assert not (own_study / "out").exists()


def test_the_strandedness_of_a_row_acts_and_its_warning_is_named(batch, own_study):
    sheet = own_study / "sheet.csv"
    sheet.write_text(sheet.read_text().replace("run3/r2.fq.gz,auto", "run3/r2.fq.gz,reverse"))
    for _ in range(2):
        assert batch("-l", "IU")[1].count("warning: a-b: the library type is given as ISR but looks like IU") == 1
    assert rq.Experiment.read(own_study / "out")._overview()["library_type"] == ["IU", "IU", "ISR", "IU"]


def test_transcripts_are_indexed_for_the_shortest_reads(inputs, reference, mates, tmp_path):
    short = [bases[100:125] for bases in reference.transcripts.values()]
    (tmp_path / "short.fq").write_bytes(fastq(short))
    (tmp_path / "empty.fq.gz").write_bytes(gzip.compress(b""))
    sheet = {"long": mates, "short": tmp_path / "short.fq", "empty": tmp_path / "empty.fq.gz"}
    result = rq.quantify_samples(inputs / "transcripts.fa", sheet, output=tmp_path / "out")
    assert result._overview()["mapped"][1:] == [len(short), 0]
    assert not (tmp_path / "out/gene_counts.tsv").exists()


def test_an_archive_is_a_paired_sample(study, index, experiment, tmp_path, command):
    mates = "-1", study / "run2/r1.fq.gz", "-2", study / "run2/r2.fq.gz"
    assert command("compress", "-i", study / "index.rqi", *mates, "-o", tmp_path / "x_1.rqz")[0] == 0
    (tmp_path / "sheet.csv").write_text("sample,fastq_1,strandedness\nx_1,x_1.rqz,unstranded\n")
    for sheet in (tmp_path, tmp_path / "sheet.csv"):
        found = rq.quantify_samples(index, sheet).samples["x_1"]
        np.testing.assert_allclose(found.counts, experiment.samples["007"].counts, 0, 1e-3)


ODD = ["../up", "/abs", "..", ".", "a/b", "a%2Fb", "=1+1", '<b>"x"', "a,b;c", "a\tb", "name", "gene_counts.tsv", "é 1"]


def test_odd_names_stay_text_and_inside_the_folder(batch, own_study):
    with (own_study / "odd.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["sample", "fastq_1", "mapped"], *([name, "run0/r1.fq.gz", name] for name in ODD)])
    before = set(own_study.iterdir())
    assert batch(sheet="odd.csv")[0] == 0
    out = own_study / "out"
    assert set(own_study.iterdir()) - before == {out}
    assert len(list(out.glob("*/quant.sf"))) == len(ODD)
    assert rows(out / "transcript_counts.tsv")[0] == ["name_", *ODD]
    assert [row[:2] for row in rows(out / "sample_table.tsv")] == [["sample", "mapped"], *([name] * 2 for name in ODD)]
    assert list(rq.Experiment.read(out).samples) == ODD


@given(st.lists(st.text("./\\%2EF5Ca\n", min_size=1, max_size=5), min_size=2, max_size=2, unique=True))
def test_each_name_has_a_folder_of_its_own(names):
    one, two = map(folder_name, names)
    assert one != two
    assert "/" not in one
    assert not one.startswith(".")


def test_names_that_differ_only_in_case_are_refused(index, mates, tmp_path):
    with pytest.raises(rq.InputError, match="wt and WT differ only in case"):
        rq.quantify_samples(index, {"wt": mates, "WT": mates}, output=tmp_path)


def test_files_that_are_not_ours_stay(batch, own_study, sample):
    out = own_study / "out"
    out.mkdir()
    (out / "gene_counts.tsv").write_text("mine")
    assert "gene_counts.tsv: exists and is not part of an earlier result" in batch()[1]
    (out / "gene_counts.tsv").rename(out / "notes.tsv")
    assert (batch()[0], batch("--overwrite")[0], (out / "notes.tsv").read_text()) == (0, 0, "mine")
    shutil.rmtree(out)
    sample.write(out)
    before = (out / "quant.sf").read_bytes()
    assert (batch()[0], (out / "quant.sf").read_bytes()) == (0, before)


def test_an_interrupted_batch_is_plainly_unfinished_and_resumes(batch, own_study):
    def interrupt(progress):
        if progress.fragments > 16_000:
            raise KeyboardInterrupt

    out = own_study / "out"
    batch()
    with pytest.raises(KeyboardInterrupt):
        rq.quantify_samples(own_study / "index.rqi", own_study / "sheet.csv", output=out, progress=interrupt, seed=1)
    assert not list(out.glob("*.tsv"))
    assert json.loads((out / "experiment.json").read_text())["finished"] is False
    with pytest.raises(rq.InputError, match="did not finish"):
        rq.Experiment.read(out)
    assert "2 done, 2 unchanged" in batch("--seed", 1)[1]


def test_a_sample_that_was_replaced_by_hand_is_noticed(batch, own_study, sample):
    batch()
    sample.write(own_study / "out/007")
    with pytest.raises(rq.InputError, match="007: the sample has been replaced"):
        rq.Experiment.read(own_study / "out")
    assert "1 done, 3 unchanged" in batch()[1]


def test_a_progress_bar_ends_full_and_serves_again(index, mates, capsys):
    with rq.ProgressBar("first") as bar:
        rq.quantify_samples(index, {"a": mates, "b": mates}, progress=bar)
        rq.quantify(index, *mates, progress=bar)
    text = capsys.readouterr().err
    assert "40.0k/40.0k" in text
    assert "20.0k/20.0k" in text.splitlines()[-1]


def test_folders_that_an_earlier_batch_left_are_named(batch, own_study):
    assert "earlier results" not in batch()[1]
    sheet = own_study / "sheet.csv"
    sheet.write_text("".join(line for line in sheet.read_text().splitlines(True) if not line.startswith("a-b")))
    (own_study / "run2/r2.fq.gz").write_text("damaged")
    assert "hold earlier results, which are in no table: 007, a-b" in batch()[1]


def test_a_folder_that_lost_a_file_or_part_of_one_is_done_again(batch, own_study):
    assert "4 done" in batch()[1]
    classes = own_study / "out/007/aux_info/eq_classes.txt.gz"
    whole = classes.read_bytes()
    for damage in (classes.unlink, lambda: classes.write_bytes(whole[:-20])):
        damage()
        assert "1 done, 3 unchanged" in batch()[1]
        assert classes.read_bytes() == whole
