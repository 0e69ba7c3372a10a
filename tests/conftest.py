"""Small simulated data that many tests share, and the public data where it is at hand."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import rnaquant as rq
from rnaquant._ext import packing
from rnaquant.cli.main import main
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.transcriptome import simulate_transcriptome

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

PUBLIC_DATA = Path(os.environ.get("RNAQUANT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_sessionstart():
    if os.environ.get("RNAQUANT_EXPECT_CHECKED") and b"__asan_init" not in Path(packing.__file__).read_bytes():
        pytest.exit(f"{packing.__file__} was built without the sanitizers", 1)


@pytest.fixture(scope="session")
def public_data():
    if not PUBLIC_DATA.is_dir():
        pytest.skip("no public data: set RNAQUANT_TEST_DATA")
    return PUBLIC_DATA


@pytest.fixture(scope="session")
def reference():
    return simulate_transcriptome(genes=30, seed=1)


@pytest.fixture(scope="session")
def simulation(reference):
    return simulate_bulk(reference.transcripts, fragments=20_000, seed=1)


@pytest.fixture(scope="session")
def inputs(reference, simulation, tmp_path_factory):
    """A folder with transcripts.fa, genes.tsv, genome.fa, genes.gtf, r1.fq.gz, r2.fq.gz and truth.tsv."""
    folder = tmp_path_factory.mktemp("inputs")
    reference.write(folder)
    simulation.write(folder)
    return folder


@pytest.fixture(scope="session")
def mates(inputs):
    return inputs / "r1.fq.gz", inputs / "r2.fq.gz"


@pytest.fixture(scope="session")
def index(reference):
    return rq.Index.build(reference.transcripts, genes=reference.genes)


@pytest.fixture(scope="session")
def classes(index, mates):
    return rq.Mapper(index).equivalence_classes(*mates)


@pytest.fixture(scope="session")
def sample(classes):
    return rq.Quantifier().quantify(classes)


@pytest.fixture
def command(capsys):
    """Runs the command in this process, and gives its exit code and what it wrote to standard error."""

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, capsys.readouterr().err

    return run
