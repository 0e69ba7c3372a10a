"""Every cluster here is made by the test, of processes on this machine's loopback interface."""

import os
import pickle
import signal
import socket
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from making import fastq

import rnaquant as rq
from rnaquant.batch import scheduling
from rnaquant.simulate.bulk import simulate_bulk


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(3)
        self.tasks = []

    def submit(self, work, *arguments):
        self.tasks.append(work)
        return super().submit(work, *arguments)


def test_lanes_of_a_large_sample_are_tasks_and_add_up(study, batch_output, tables, tmp_path):
    for split_size, expected in ((0, ["map_lane"] * 3 + ["run"] * 3 + ["run_on"]), (1 << 30, ["run"] * 4)):
        with Recording() as pool:
            options = {"executor": pool, "split_size": split_size, "gibbs": 5, "overwrite": True}
            rq.quantify_samples(study / "index.rqi", study / "sheet.csv", output=tmp_path, **options)
        assert [task.__name__ for task in pool.tasks] == expected
        assert max(len(pickle.dumps(task)) for task in pool.tasks) < 4000
        assert tables(tmp_path) == tables(batch_output)


def test_processes_give_the_local_tables_with_an_unsaved_index(study, reference, tables, tmp_path):
    index = rq.Index.build(reference.transcripts, genome=reference.genome)
    options = {"genes": reference.genes, "gc_bias": True, "bootstraps": 2}
    rq.quantify_samples(index, study / "sheet.csv", output=tmp_path / "here", **options)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rq.quantify_samples(
            index, study / "sheet.csv", output=tmp_path / "there", executor=pool, split_size=0, **options
        )
    assert tables(tmp_path / "there") == tables(tmp_path / "here")
    assert index.path is None


def test_a_lane_that_is_refused_alone_still_counts(index, mates, tmp_path):
    (tmp_path / "short.fq").write_bytes(fastq(["ACGTTGCAAGGCTTAACCGGATCGA"] * 5))
    (tmp_path / "bad.fq").write_text("@a\nACGT\n+\nII\n")
    sheet = {name: rq.Reads([mates[0], tmp_path / f"{name}.fq"]) for name in ("short", "bad")}
    with ThreadPoolExecutor(2) as pool, pytest.raises(rq.BatchError, match=r"1 of 2 samples failed: bad") as caught:
        rq.quantify_samples(index, sheet, executor=pool, split_size=0)
    assert caught.value.experiment._overview()["fragments"] == [20_005]


def test_a_pool_that_takes_no_tasks_fails_every_sample(index, mates):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(rq.BatchError, match="2 of 2 samples failed"):
        rq.quantify_samples(index, {"a": mates, "b": mates}, executor=pool)
    with pytest.raises(rq.OptionError, match="executor must be"):
        rq.quantify_samples(index, {"a": mates}, executor=4)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    place = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **place) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_command_runs_on_a_dask_cluster(command, client, study, batch_output, tables, tmp_path, monkeypatch):
    def loads():
        from rnaquant.batch.shared_index import _load

        return _load.cache_info()[:2]

    monkeypatch.chdir(tmp_path)
    cluster = "--scheduler", client.scheduler.address, "--split-size", "1K"
    words = "batch", os.path.relpath(study / "sheet.csv"), "-i", study / "index.rqi", "--no-report", *cluster
    code, text = command(*words, "--gibbs", 5, "-o", "out")
    assert code == 0, text
    assert tables(tmp_path / "out") == tables(batch_output)
    counts = np.array(list(client.run(loads).values()))
    assert counts[:, 1].max() == 1
    assert counts.sum() >= 7
    assert "warning: 007: the library type is given as ISF" in command(*words, "-l", "ISF", "-o", "out")[1]


def test_a_worker_that_is_killed_in_a_task_changes_nothing(client, study, reference, tables, tmp_path):
    reads = simulate_bulk(reference.transcripts, fragments=20_000).write(tmp_path)
    sheet = {"large": tuple([path, study / "run0" / path.name] for path in reads), "small": study / "run1/r1.fq.gz"}
    rq.quantify_samples(study / "index.rqi", sheet, output=tmp_path / "here", gibbs=3)

    def die_once_in(name, witness):
        from rnaquant.io import atomic
        from rnaquant.mapping.classes import ClassCollector

        owner = {"add": ClassCollector, "_record": atomic}[name]
        work = getattr(owner, name)

        def fatal(*arguments):
            work(*arguments)
            try:
                witness.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

        setattr(owner, name, fatal)

    for name in ("add", "_record"):  # while it maps, and while it puts a folder in place
        before = set(client.run(os.getpid).values())
        client.run(die_once_in, name, tmp_path / name)
        options = {"output": tmp_path / "there", "gibbs": 3, "overwrite": True, "split_size": 0}
        rq.quantify_samples(study / "index.rqi", sheet, executor=client, **options)
        assert (tmp_path / name).exists()
        assert tables(tmp_path / "there") == tables(tmp_path / "here")
        # The cluster's own wait_for_workers can miss a worker that comes back under its old name.
        deadline = time.monotonic() + 120
        while len(client.nthreads()) < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
        assert len(before - set(client.run(os.getpid).values())) == 1


def test_a_scheduler_that_does_not_answer_is_one_line(command, study, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(scheduling, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        code, text = command(
            "batch", study / "sheet.csv", "-i", study / "index.rqi", "-o", tmp_path, "--scheduler", address
        )
    assert (code, text.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])
    assert f"no Dask scheduler answers at {address}" in text


@pytest.mark.parametrize("split_size", [None, 0])
def test_a_warning_about_the_reads_stays_with_its_sample(split_size, index, study, tmp_path, caplog):
    reads = [study / f"run{run}/r{mate}.fq.gz" for run in (0, 1) for mate in (1, 2)]
    (copy := tmp_path / "copy.fq.gz").write_bytes(reads[0].read_bytes())
    sheet = {"slip": ([reads[0], reads[2]], [copy, reads[3]]), "sound": (study / "run2/r1.fq.gz", None)}
    with ThreadPoolExecutor(2) as pool:
        place = {} if split_size is None else {"executor": pool, "split_size": split_size}
        for _ in range(2):  # the second time, both are skipped
            caplog.clear()
            result = rq.quantify_samples(index, sheet, output=tmp_path / "out", threads=2, **place)
            told = [text for text in caplog.messages if "is one a copy of the other" in text]
            assert len(told) == 1 and told[0].startswith("slip: ")
            assert result.samples["sound"].summary["warnings"] == []


def test_mates_given_as_lanes_are_pointed_out_though_each_is_a_task(index, mates):
    sheet = {"a": rq.Reads(list(mates))}
    with ThreadPoolExecutor(1) as pool:
        split = rq.quantify_samples(index, sheet, executor=pool, split_size=0)
    (warning,) = split.samples["a"].summary["warnings"]
    assert "begin with the same read names" in warning
