import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from fuzzing import damaged_copies
from pyarrow import parquet

import rnaquant as rq
from rnaquant.bulk.sample import tpm_of
from rnaquant.reference.genes import read_genes

GENES = {"a1": "A", "a2": "A", "b": "B", "c": "C"}


def by_hand(counts, lengths):
    counts, lengths = np.array(counts, float), np.array(lengths, float)
    return rq.Sample(list(GENES), np.full(4, 900), lengths, tpm_of(counts, lengths), counts, {})


@pytest.fixture
def small():
    return rq.Experiment(
        {
            "x": by_hand([100, 300, 0, 0], [100, 300, 50, 10]),
            "y": by_hand([0, 300, 100, 0], [100, 300, 100, 20]),
            "z": by_hand([0, 0, 400, 0], [100, 300, 400, 60]),
        }
    )


def test_gene_lengths_are_weighted_and_filled_from_other_samples(small):
    genes = small.by_gene(GENES)
    assert genes.to_numpy().tolist() == [[400, 0, 0], [300, 100, 0], [0, 400, 0]]
    expected = [[200, 200, 30], [300, 100, 30], [(200 * 300) ** 0.5, 400, 30]]
    np.testing.assert_allclose(genes.effective_lengths.toarray(), expected)


def test_scalings_solved_by_hand(small):
    np.testing.assert_allclose(small.scaled("scaledTPM").to_numpy()[0], [200, 200, 0, 0])
    np.testing.assert_allclose(small.scaled("lengthScaledTPM").to_numpy()[0], [100, 300, 0, 0])
    shares = np.array([0, 200, 550 / 3, 0])
    np.testing.assert_allclose(small.scaled("dtuScaledTPM", genes=GENES).to_numpy()[1], 400 * shares / shares.sum())
    for wrong in (lambda: small.scaled("tpm"), lambda: small.scaled("dtuScaledTPM"), small.by_gene):
        with pytest.raises(rq.RnaquantError):
            wrong()


def test_every_form_holds_the_same_numbers(experiment, tmp_path):
    genes = pickle.loads(pickle.dumps(experiment.by_gene()))
    tpm = genes.to_numpy("tpm")
    for suffix in ("parquet", "tsv", "parquet", "tsv"):
        genes.save_table(tmp_path / f"tpm.{suffix}", "tpm")
    data = genes.to_anndata()
    data.write_h5ad(tmp_path / "genes.h5ad")
    assert parquet.read_table(tmp_path / "tpm.parquet").equals(genes.to_arrow("tpm"))
    assert genes.to_arrow("tpm")["007"].to_pylist() == genes.to_pandas("tpm").loc["007"].tolist() == tpm[1].tolist()
    np.testing.assert_allclose(np.loadtxt(tmp_path / "tpm.tsv", skiprows=1, usecols=(1, 2, 3, 4)).T, tpm, 0, 1e-6)
    assert np.array_equal(data.layers["tpm"], genes.tpm.toarray())
    assert np.array_equal(data.X, genes.counts.toarray())
    assert np.array_equal(data.layers["replicate_5"][2], genes.samples["a-b"].replicates[4])
    assert data.obs["condition"].to_dict() == {"1A": "control", "007": "control", "a-b": "treated", "1e3": "treated"}
    assert genes.sample_table["sample"].to_pylist() == list(genes.design().index)


def test_a_table_is_not_written_over_another_file(experiment, tmp_path):
    for name in ("mine.tsv", "mine.parquet", "mine.csv"):
        (tmp_path / name).write_text("sample\tfastq_1\n")
        with pytest.raises(rq.RnaquantError):
            experiment.save_table(tmp_path / name)
        assert (tmp_path / name).read_text() == "sample\tfastq_1\n"


def test_folders_open_as_a_list_a_dict_or_a_parent(batch_output, experiment, tmp_path):
    listed = rq.Experiment.read([batch_output / "a-b", batch_output / "007/quant.sf"])
    assert list(listed.samples) == ["a-b", "007"]
    assert np.array_equal(listed.to_numpy(), experiment.to_numpy()[[2, 1]])
    assert list(rq.Experiment.read({"new": batch_output / "007"}).samples) == ["new"]
    for name in ("1A", "007"):
        shutil.copytree(batch_output / name, tmp_path / name)
    assert list(rq.Experiment.read(tmp_path).samples) == ["007", "1A"]
    with pytest.raises(rq.InputError, match="two samples are named 007"):
        rq.Experiment.read([batch_output / "007", tmp_path / "007"])
    (tmp_path / "1A/quant.sf").unlink()
    with pytest.raises(rq.InputError, match=r"1A: the folder has no quant\.sf"):
        rq.Experiment.read(tmp_path)


def test_an_experiment_is_written_and_read_again(experiment, batch_output, tables, tmp_path):
    experiment.write(tmp_path)
    assert rq.Experiment.read(tmp_path).metadata == experiment.metadata
    assert tables(tmp_path)["gene_tpm.tsv"] == tables(batch_output)["gene_tpm.tsv"]


def test_salmons_own_folders_open(public_data):
    experiment = rq.Experiment.read(public_data / "salmon-gibbs-terminus")
    assert experiment.replicates.shape == (2, 100, 50)
    assert experiment.to_pandas().loc["quant_2", "FBtr0307554"] == 5.964


def test_samples_of_different_references_are_not_joined(sample):
    others = {
        "rows": sample.by_gene(),
        "row 1 is": replace(sample, names=sample.names[::-1]),
        "sequences differ": replace(sample, digests={"index_seq_hash": "another"}),
        "has two lengths": replace(sample, digests={}, lengths=sample.lengths + 1),
    }
    for message, other in others.items():
        with pytest.raises(rq.InputError, match=f"a and b come from different references: .*{message}"):
            rq.Experiment({"a": sample, "b": other})


def test_uneven_replicates_and_metadata_are_refused(experiment, sample):
    with pytest.raises(rq.InputError, match="plain has 0 replicates, but 1A has 5"):
        _ = rq.Experiment(experiment.samples | {"plain": sample}).replicates
    with pytest.raises(rq.OptionError, match="one value for each"):
        rq.Experiment(experiment.samples, {"dose": ["1"]})


def test_the_notebook_view_is_small_and_names_stay_text(sample):
    view = rq.Experiment({f"<i>{n}": sample for n in range(100)}, {"<u>": ["<s>"] * 100})._repr_html_()
    assert view.count("<tr>") == 21
    assert "&lt;i&gt;19" in view
    assert not any(tag in view for tag in ("<i>", "<u>", "<s>"))


def test_a_list_with_an_impossible_name_is_refused(small, tmp_path):
    small.write(tmp_path)
    listed = tmp_path / "experiment.json"
    listed.write_text(listed.read_text().replace('"x"', f'"{"x" * 300}"'))
    with pytest.raises(rq.InputError, match="too long"):
        rq.Experiment.read(tmp_path)


@pytest.mark.fuzz
def test_a_damaged_list_is_read_or_refused(small, tmp_path):
    replace(small, metadata={"dose": ["1", "2", "3"]}).write(tmp_path)
    refusals = 0
    for content in damaged_copies((tmp_path / "experiment.json").read_bytes()):
        (tmp_path / "experiment.json").write_bytes(content)
        try:
            assert rq.Experiment.read(tmp_path).names == small.names
        except rq.InputError:
            refusals += 1
    assert refusals


def test_sums_and_scaled_counts_never_replace_the_samples(small, tmp_path):
    small.write(tmp_path / "out")
    read = rq.Experiment.read(tmp_path / "out")
    for derived in (read.by_gene(GENES), read.scaled("scaledTPM")):
        with pytest.raises(rq.OutputError, match="x: holds a sample as it was quantified"):
            derived.write(tmp_path / "out")
        derived.write(tmp_path / "derived")
    assert np.array_equal(rq.Experiment.read(tmp_path / "out").to_numpy(), small.to_numpy())


def test_metadata_that_names_its_samples_is_matched_by_name(small):
    pandas = pytest.importorskip("pandas")
    dose = {"z": 3, "x": 1, "y": None, "other": 9}
    for column in (dose, pandas.Series(dose, dtype=object), pandas.Series([1, np.nan, 3], dtype=object)):
        assert rq.Experiment(small.samples, {"dose": column}).metadata == {"dose": ["1", "", "3"]}
    frame = pandas.DataFrame({"dose": ["c", "a", "b"]}, [*"zxy"])
    assert rq.Experiment(small.samples, frame).metadata == {"dose": [*"abc"]}
    with pytest.raises(rq.OptionError, match="dose has no value for y"):
        rq.Experiment(small.samples, {"dose": {"x": 1, "z": 2, "w": 3}})


def test_batches_and_samples_open_together(small, tmp_path):
    x, y, z = small.samples.values()
    rq.Experiment({"a/b": x, "50%2F": y}, {"lab": ["1", "2"]}).write(tmp_path / "one")
    rq.Experiment({"c": z}, {"dose": ["9"]}).write(tmp_path / "two")
    x.write(tmp_path / "d")
    read = rq.Experiment.read([tmp_path / name for name in ("two", "one", "d")])
    assert list(read.samples) == ["c", "a/b", "50%2F", "d"] and read.to_numpy()[:, 0].tolist() == [0, 100, 0, 100]
    assert read.metadata == {"dose": ["9", "", "", ""], "lab": ["", "1", "2", ""]}
    inside = sorted((tmp_path / "one").glob("[!.]*"))
    assert list(rq.Experiment.read(filter(lambda path: path.is_dir(), inside)).samples) == ["50%2F", "a/b"]
    with pytest.raises(rq.InputError, match="a file of a batch, not a sample"):
        rq.Experiment.read(inside)
    with pytest.raises(rq.InputError, match="two samples are named c"):
        rq.Experiment.read([tmp_path / "two", tmp_path / "two/c"])


def test_counts_scaled_by_the_lengths_of_transcripts_are_not_summed_by_gene(small, tmp_path):
    genes = read_genes(GENES, small.names)
    scaled = rq.Experiment({name: replace(one, genes=genes) for name, one in small.samples.items()})
    scaled = scaled.scaled("lengthScaledTPM")
    scaled.write(tmp_path)
    assert (tmp_path / "transcript_counts.tsv").exists() and not (tmp_path / "gene_counts.tsv").exists()
    for experiment in (scaled, rq.Experiment.read(tmp_path)):
        with pytest.raises(rq.OptionError, match="Call by_gene first"):
            experiment.by_gene()


def test_a_sheet_as_metadata_is_matched_by_its_column_of_names(small):
    pandas = pytest.importorskip("pandas")
    sheet = {"sample": [*"zwxy"], "dose": [3, 9, 1, 2]}
    for given in (sheet, pandas.DataFrame(sheet), pandas.DataFrame(sheet).rename(columns={"sample": "Sample ID"})):
        assert rq.Experiment(small.samples, given).metadata["dose"] == [*"123"]
    with pytest.raises(rq.OptionError, match="no value for y"):
        rq.Experiment(small.samples, {"sample": [*"zwx"], "dose": [3, 9, 1]})
    with pytest.raises(rq.OptionError, match="dose has two values for x"):
        rq.Experiment(small.samples, {"sample": [*"zxxy"], "dose": [3, 9, 1, 2]})
    assert rq.Experiment(small.samples, {"name": [*"zyx"]}).metadata == {"name": [*"zyx"]}


def test_row_numbers_are_not_taken_for_numbered_samples(small):
    pandas = pytest.importorskip("pandas")
    samples = dict(zip("123", small.samples.values(), strict=True))
    sheet = pandas.DataFrame({"sample": [1, 2, 3, 4], "dose": [*"abcd"]})
    for given in (sheet, sheet[::-1], sheet.set_index("sample")):
        assert rq.Experiment(samples, given).metadata["dose"] == [*"abc"]
    with pytest.raises(rq.OptionError, match="one value for each"):
        rq.Experiment(samples, sheet[["dose"]])


def test_no_sum_by_gene_replaces_its_sample_however_it_was_made(small, tmp_path):
    with_genes = replace(small.samples["x"], genes=read_genes(GENES, list(GENES)))
    with_genes.write(tmp_path / "x")
    shutil.copy(tmp_path / "x/quant.genes.sf", tmp_path)
    for summed in (with_genes.by_gene(), *(rq.Sample.read(tmp_path / at / "quant.genes.sf") for at in ("x", ""))):
        with pytest.raises(rq.OutputError, match="as it was quantified"):
            summed.write(tmp_path / "x")
        with pytest.raises(rq.OutputError, match="as it was quantified"):
            rq.Experiment({"x": summed}).write(tmp_path)
    assert rq.Sample.read(tmp_path / "x").names == list(GENES)


def test_genes_are_still_genes_when_read_and_written_again(small, tmp_path):
    small.by_gene(GENES).write(tmp_path / "one")
    rq.Experiment.read(tmp_path / "one").write(tmp_path / "two")
    assert [path.name for path in (tmp_path / "two").glob("*_counts.tsv")] == ["gene_counts.tsv"]


def test_tables_are_added_to_salmons_folders_without_a_change_to_them(public_data, tmp_path):
    folder = shutil.copytree(public_data / "salmon-gibbs-terminus", tmp_path / "salmon")
    folder.chmod(0o755)
    before = {path: path.read_bytes() for path in folder.glob("quant_*/**/*") if path.is_file()}
    rq.Experiment.read(folder).write(folder)
    assert {path: path.read_bytes() for path in folder.glob("quant_*/**/*") if path.is_file()} == before != {}
    assert (folder / "transcript_counts.tsv").exists() and len(rq.Experiment.read(folder)) == 2


def test_what_cannot_be_joined_or_read_says_why(small):
    with pytest.raises(rq.InputError, match="x are unscaled, but those of w are scaledTPM"):
        rq.Experiment(small.samples | {"w": small.scaled("scaledTPM").samples["y"]})
    with pytest.raises(rq.OptionError, match="a data frame, not str"):
        rq.Experiment(small.samples, "samples.csv")
    for given in (small.samples, list(small.samples.values())):
        with pytest.raises(rq.OptionError, match="from paths, not from Sample"):
            rq.Experiment.read(given)
    assert rq.Experiment(small.samples, None).metadata == {}
