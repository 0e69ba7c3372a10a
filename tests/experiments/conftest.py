import shutil

import numpy as np
import pytest

import rnaquant as rq
from rnaquant.simulate.bulk import simulate_bulk


@pytest.fixture(scope="session")
def study(reference, index, tmp_path_factory):
    """A folder with index.rqi, the reads of four samples, and sheet.csv. The sample 1A has three lanes."""
    folder = tmp_path_factory.mktemp("study")
    rq.Index.build(reference.transcripts, genes=reference.genes).save(folder / "index.rqi")
    rng, genes = np.random.default_rng(0), index.genes.of_transcript
    base, effect = rng.lognormal(0, 1, len(index)), rng.lognormal(0, 1, len(index.genes))[genes]
    rows = ["sample,fastq_1,fastq_2,strandedness,condition"]
    for seed, name in enumerate(["1A", "1A", "007", "a-b", "1e3", "1A"]):
        treated = name in ("a-b", "1e3")
        # Gene 0 is absent everywhere and gene 1 from the treated, as tximport's lengths have rules for both.
        levels = base * (genes != 0) * (effect * (genes != 1) if treated else 1)
        simulation = simulate_bulk(reference.transcripts, fragments=4000, abundances=levels, seed=seed)
        simulation.write(folder / f"run{seed}")
        rows.append(f"{name},run{seed}/r1.fq.gz,run{seed}/r2.fq.gz,auto,{'treated' if treated else 'control'}")
    (folder / "sheet.csv").write_text("\n".join(rows) + "\n")
    return folder


@pytest.fixture
def own_study(study, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(study, tmp_path / "study")


@pytest.fixture(scope="session")
def batch_output(study, tmp_path_factory):
    output = tmp_path_factory.mktemp("batch") / "out"
    rq.quantify_samples(study / "index.rqi", study / "sheet.csv", output=output, gibbs=5)
    return output


@pytest.fixture(scope="session")
def experiment(batch_output):
    return rq.Experiment.read(batch_output)


@pytest.fixture(scope="session")
def tables():
    """The bytes of every file in a folder but those that record times and paths."""

    def read(folder):
        files = (path for path in folder.rglob("*") if path.is_file() and path.suffix not in (".json", ".html"))
        found = {str(path.relative_to(folder)): path.read_bytes() for path in files}
        assert "gene_counts.tsv" in found
        return found

    return read
