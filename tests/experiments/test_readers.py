"""The tools downstream read our folders. One that is missing is skipped, except under `make readers`."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

CASES = [
    *((level, scaling) for level in ("transcript", "gene") for scaling in ("no", "scaledTPM", "lengthScaledTPM")),
    ("transcript", "dtuScaledTPM"),
]
NOT_IN_PYTXIMPORT = ("transcript", "lengthScaledTPM")


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("RNAQUANT_REQUIRE_READERS") else pytest.skip)(f"{what} is not installed")


def ours(experiment, level, scaling):
    leveled = experiment.by_gene() if level == "gene" else experiment
    return leveled if scaling == "no" else leveled.scaled(scaling)


def assert_same(experiment, names, matrices, replicates, tolerance):
    """Theirs are features by samples, and replicates are samples by features by replicates."""
    assert sorted(names) == sorted(experiment.names)
    order = [names.index(name) for name in experiment.names]
    for of, key in (("counts", "counts"), ("tpm", "abundance"), ("effective_lengths", "length")):
        np.testing.assert_allclose(np.array(matrices[key])[order].T, experiment.to_numpy(of), tolerance, 1e-9)
    if experiment.replicates is not None:
        theirs = np.array([replicates[name] for name in replicates])[:, order].transpose(0, 2, 1)
        np.testing.assert_allclose(theirs, experiment.replicates, tolerance, 1e-9)


@pytest.fixture(scope="module")
def from_r(batch_output, inputs, tmp_path_factory):
    probe = ["Rscript", "-e", "library(tximport); library(jsonlite)"]
    require(shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0, "R's tximport")
    result = tmp_path_factory.mktemp("r") / "result.json"
    script = Path(__file__).with_name("tximport.R")
    run = subprocess.run(
        ["Rscript", script, batch_output, inputs / "genes.tsv", result], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return json.loads(result.read_text())


@pytest.mark.parametrize(("level", "scaling"), CASES)
def test_tximport_agrees(from_r, experiment, level, scaling):
    theirs = from_r[level][scaling]
    assert theirs["samples"] == list(experiment.samples) == list(theirs["infReps"])
    assert_same(ours(experiment, level, scaling), theirs["names"], theirs, theirs["infReps"], 1e-10)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("level", "scaling"), [case for case in CASES if case != NOT_IN_PYTXIMPORT])
def test_pytximport_agrees(batch_output, experiment, reference, level, scaling):
    require(find_spec("pytximport"), "pytximport")
    import pandas as pd
    from pytximport import tximport

    spelled = {"no": None, "scaledTPM": "scaled_tpm", "lengthScaledTPM": "length_scaled_tpm"}
    theirs = tximport(
        [batch_output / name / "quant.sf" for name in experiment.samples],
        "salmon",
        pd.DataFrame(reference.genes.items(), columns=["transcript_id", "gene_id"]),
        counts_from_abundance=spelled.get(scaling, "dtu_scaled_tpm"),
        return_transcript_data=level == "transcript",
        inferential_replicates=scaling == "no",
        ignore_transcript_version=False,
        output_type="xarray",
    )
    replicates = {}
    if scaling == "no":
        replicates = dict(enumerate(theirs["inferential_replicates"].transpose("file", f"{level}_id", ...).values))
    names = theirs.coords[f"{level}_id"].values.tolist()
    assert_same(ours(experiment, level, scaling), names, theirs, replicates, 1e-6)


def test_multiqc_agrees(batch_output, experiment, tmp_path):
    require(find_spec("multiqc"), "MultiQC")
    options = [
        "--module",
        "salmon",
        "--no-report",
        "--no-version-check",
        "--no-ai",
        "--no-megaqc-upload",
        "--data-format",
        "json",
    ]
    run = subprocess.run([sys.executable, "-m", "multiqc", batch_output, *options], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr
    data = json.loads((tmp_path / "multiqc_data/multiqc_data.json").read_text())
    parts = data["report_general_stats_data"].values()
    assert all(part.keys() == experiment.samples.keys() for part in parts)
    for name, sample in experiment.samples.items():
        figures = {key: value for part in parts for key, value in part[name].items()}
        assert figures["percent_mapped"] == pytest.approx(sample.summary["percent_mapped"])
        assert figures["num_mapped"] == sample.summary["mapped"]
        assert figures["strand_mapping_bias"] == pytest.approx(sample.summary["forward_share"])
        assert figures["library_types"] == "IU"
    plots = data["report_plot_data"]
    curves = {line["name"]: dict(line["pairs"]) for line in plots["salmon_plot"]["datasets"][0]["lines"]}
    assert len(curves["007"]) > 100  # it keeps only some of the lengths
    assert list(curves["007"].values()) == pytest.approx(
        experiment.samples["007"].fragment_lengths[list(curves["007"])]
    )
