"""rnaquant simulate"""

import inspect
import json

import pytest

import rnaquant as rq
from rnaquant.cli.main import main
from rnaquant.simulate import MappingProfile, simulate_bulk, simulate_droplets, simulate_experiment


@pytest.fixture
def here(family, counted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    family.index.save("index")
    counted.write("counted")
    return tmp_path


@pytest.mark.parametrize(
    ("kind", "functions"), [("bulk", [simulate_bulk, simulate_experiment]), ("cells", [simulate_droplets])]
)
def test_every_option_of_the_library_is_one_of_the_command(kind, functions, capsys):
    with pytest.raises(SystemExit):
        main(["simulate", kind, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    names = {name for function in functions for name in inspect.signature(function).parameters}
    assert {name for name in names if f"--{name.replace('_', '-')}" not in words} <= {"reference", "options"}


def test_bulk_gives_the_library_s_reads(command, family, here):
    words = "-n 200 -l isr --fragment-mean 80 --adapters none --error-rate 0.1 0 --gc-bias 0.5 --seed 3 -p 1"
    assert command("simulate", "bulk", "-i", "index", "-o", "out", *words.split())[0] == 0
    options = {"library_type": "ISR", "fragment_mean": 80, "adapters": None, "error_rate": [0.1, 0], "gc_bias": 0.5}
    for path in simulate_bulk(family.index, fragments=200, seed=3, **options).write("library"):
        assert path.read_bytes() == (here / "out" / path.name).read_bytes()
    assert json.loads((here / "out/simulation.json").read_text())["options"]["error_rate"] == [0.1, 0]

    code, said = command("simulate", "bulk", "-i", "index", "-o", "out", "-n", 50, "--replicates", 2, "--no-read-truth")
    assert code == 0 and "out/samples.csv" in said
    assert len(list(here.glob("out/**/r1.fq.gz"))) == 4 and not list(here.glob("out/**/*.parquet"))


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [("barcode\tcluster\n", "{}\t{}\n", "utf-8"), ("Clusters\r\n\r\nBarcode;Cluster\r\n", '"{}-1";{}\r\n', "utf-16")],
)
def test_a_run_is_imitated_by_cluster(command, family, counted, profile, here, header, row, encoding):
    rows = [row.format(*item) for item in reversed(family.clusters.items())]
    (here / "clusters.txt").write_bytes((header + "".join(rows)).encode(encoding))
    code, said = command("simulate", "profile", "counted", "--clusters", "clusters.txt", "-o", "profile")
    assert code == 0 and "40.0%" in said and MappingProfile.load("profile").table == profile.table
    words = "-i index -o out --counts counted --profile profile --clusters clusters.txt --read-length 60 -p 1"
    assert command("simulate", "cells", *words.split())[0] == 0
    run = simulate_droplets(family.index, counts=counted, profile=profile, clusters=family.clusters, read_length=60)
    assert run.write("library")[1].read_bytes() == (here / "out/r2.fq.gz").read_bytes()
    assert rq.CellCounts.read("out/truth").barcodes == counted.barcodes


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cells -i index --clusters clusters.txt", "--counts"),
        ("cells -i index --counts nowhere", "nowhere"),
        ("cells -i index --counts counted --clusters counted/cells.tsv", "no header names cluster"),
        ("cells -i index --profile index", "not profile"),
        ("cells -i index --doublets 2", "doublets"),
        ("bulk -i index --abundances counted", "no quant.sf"),
        ("profile counted/filtered", "no molecule table"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, here, words, message):
    code, said = command("simulate", *words.split(), "-o", "out")
    assert code in (1, 2) and message in said and len(said.splitlines()) == 1 and not (here / "out").exists()


def test_a_simulation_does_not_remove_its_own_reference(index, tmp_path):
    rq.simulate.simulate_bulk(index, fragments=10, variants=0.01).write(tmp_path)
    with pytest.raises(rq.OutputError, match=r"haplotypes\.fa: this input is part of the earlier result"):
        rq.simulate.simulate_bulk(tmp_path / "haplotypes.fa", fragments=10).write(tmp_path)
    assert (tmp_path / "haplotypes.fa").exists()


def test_the_truth_tells_a_damaged_cell_in_a_doublet(index, tmp_path):
    rq.simulate.simulate_droplets(index, cells=3, empties=0, doublets=1, damaged=1).write(tmp_path)
    kinds = [line.split("\t")[1] for line in (tmp_path / "droplets.tsv").read_text().splitlines()[1:]]
    assert kinds == ["doublet", "doublet", "damaged_doublet"]
