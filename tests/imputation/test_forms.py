"""The forms that counts come in, the stored model, and the command."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csc_matrix, csr_array, csr_matrix

import rnaquant as rq


def layer_of(result):
    return result.layers["imputed"].toarray()


@pytest.mark.parametrize("form", [csr_matrix, csc_matrix, csr_array, lambda matrix: matrix.toarray()])
def test_anndata_gives_the_same_layer_in_a_copy(model, cells, estimate, form):
    data = cells.to_anndata()
    data.X = form(cells.counts)
    data.layers["imputed_draw_3"] = data.layers["mine"] = cells.counts
    result = model.impute(data)
    np.testing.assert_array_equal(layer_of(result), estimate)
    assert (set(result.layers), set(data.layers)) == ({"mine", "imputed"}, {"mine", "imputed_draw_3"})
    assert (csr_matrix(result.X) != cells.counts).nnz == 0


def test_stored_zeros_are_zeros_and_stay_in_the_callers_matrix(model, cells, estimate):
    full = csr_matrix(np.ones(cells.counts.shape, np.float32))
    full.data[:] = cells.counts.toarray().ravel()
    np.testing.assert_array_equal(layer_of(model.impute(replace(cells, counts=full))), estimate)
    assert full.nnz == 120_000


def test_genes_are_matched_by_name(model, cells, estimate):
    names = [f"{gene}.7" for gene in cells.genes[::-1]]
    turned = rq.CellCounts(cells.counts[:, ::-1], cells.barcodes, names)
    np.testing.assert_array_equal(layer_of(model.impute(turned))[:, ::-1], estimate)
    renamed = ["other" if gene == model.genes[0] else gene for gene in cells.genes]
    with pytest.raises(rq.InputError, match=rf"missing \({model.genes[0]}\)"):
        model.impute(replace(cells, genes=renamed))
    repeated = [gene if gene in model.genes else model.genes[0] for gene in cells.genes]
    with pytest.raises(rq.InputError, match="names repeat"):
        model.impute(replace(cells, genes=repeated))


def test_values_that_are_no_counts_are_refused(model, cells, estimate):
    data = cells.to_anndata()
    data.layers["raw"], data.X = cells.counts, cells.counts.log1p()
    with pytest.raises(rq.InputError, match="look like logarithms"):
        model.impute(data)
    with pytest.raises(rq.InputError, match=r"no layer 'umis' \(layers: raw\)"):
        model.impute(data, counts_layer="umis")
    np.testing.assert_array_equal(layer_of(model.impute(data, counts_layer="raw")), estimate)
    for value in (-1, np.nan, np.inf):
        counts = cells.counts.toarray().astype(float)
        counts[7, 0] = value
        with pytest.raises(rq.InputError, match=r"cell c7, gene g0: \S+ is no count"):
            model.impute(replace(cells, counts=csr_matrix(counts)))


def test_a_model_is_the_same_after_saving_or_pickling(model, cells, saved):
    expected = model.impute(cells, draws=1).layers
    for copy in (rq.ImputationModel.load(saved), pickle.loads(pickle.dumps(model))):
        assert all((layer != expected[name]).nnz == 0 for name, layer in copy.impute(cells, draws=1).layers.items())
        assert (copy.summary, copy.provenance, copy.genes) == (model.summary, model.provenance, model.genes)
    assert model.provenance["options"]["steps"] == 200


@pytest.mark.usefixtures("model")
def test_the_command_trains_and_writes_beside_the_counts(command, cells, tmp_path):
    cells.take(range(200)).write(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("[!.]*") if path.is_file()}
    code, text = command("impute", tmp_path, "-o", tmp_path, "--steps", 20, "--draws", 2, "--seed", 5)
    assert code == 0, text
    assert all(path.read_bytes() == content for path, content in before.items())
    expected = rq.ImputationModel.load(tmp_path / "model.rqn").impute(tmp_path, draws=2, seed=5).layers
    for name, layer in expected.items():
        np.testing.assert_allclose(rq.CellCounts.read(tmp_path / name).counts.toarray(), layer.toarray(), atol=0.002)
    summary = json.loads((tmp_path / "imputation.json").read_text())
    assert summary["zeros_filled"] == expected["imputed"].nnz - cells.counts[:200].nnz > 0
    assert (summary["model"]["steps"], summary["options"]["seed"]) == (20, 5)

    again = ["-o", tmp_path, "--model", tmp_path / "model.rqn"]
    assert command("impute", tmp_path / "filtered", *again)[0] == 0
    assert not (tmp_path / "imputed_draw_1").exists()
    code, text = command("impute", tmp_path / "imputed", *again)
    assert (code, "imputed already" in text) == (1, True)


def test_the_command_keeps_what_an_h5ad_file_holds(command, cells, estimate, saved, tmp_path):
    import anndata

    data = cells.to_anndata()
    data.obs["donor"] = np.arange(len(cells))
    data.write_h5ad(tmp_path / "in.h5ad")
    assert command("impute", tmp_path / "in.h5ad", "--model", saved, "-o", tmp_path / "out")[0] == 0
    result = anndata.read_h5ad(tmp_path / "out" / "imputed.h5ad")
    np.testing.assert_array_equal(layer_of(result), estimate)
    assert (cells.counts != result.X).nnz == 0
    assert result.obs["donor"].iloc[-1] == 1199


def test_the_command_refuses_with_one_line_and_writes_nothing(command, saved, tmp_path):
    (tmp_path / "model.rqn").write_text("mine")
    for words, expected, phrase in [
        ([tmp_path / "absent"], 1, "no such file"),
        ([saved], 1, "cannot be read as AnnData"),
        ([tmp_path, "--model", tmp_path / "model.rqn"], 1, "no rnaquant imputation file"),
        ([tmp_path, "--model", saved, "--steps", 5], 2, "steps is an option of training"),
        ([tmp_path, "-o", tmp_path], 1, "not part of an earlier result"),
    ]:
        code, text = command("impute", "-o", tmp_path / "out", *words)
        assert (code, phrase in text, text.count("\n")) == (expected, True, 1), text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.rqn", "saved.rqn"]


@pytest.mark.parametrize("package", ["jax", "optax"])
def test_only_training_needs_the_extra(package, cells, estimate, saved, command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(rq.MissingExtraError, match=rf"{package}.*\[impute\] extra"):
        rq.impute(cells)
    code, text = command("impute", tmp_path, "-o", tmp_path / "out")
    assert (code, "[impute] extra" in text) == (1, True)
    np.testing.assert_array_equal(layer_of(rq.ImputationModel.load(saved).impute(cells)), estimate)


def test_importing_does_not_load_jax():
    script = "import sys, rnaquant as rq, rnaquant.cli.impute; rq.impute; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "rnaquant.cells.imputation.model" in loaded
    assert not {"jax", "optax", "anndata"} & set(loaded)


def test_a_layer_named_counts_comes_before_x(model, cells, estimate, caplog):
    data = cells.to_anndata()
    data.layers["counts"], data.layers["imputed"], data.X = cells.counts, cells.counts, cells.counts * 1.37
    np.testing.assert_array_equal(layer_of(model.impute(data)), estimate)
    assert "left out of the result: imputed" in caplog.text
