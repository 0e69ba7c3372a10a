import errno
import json
import os
import threading
from pathlib import Path

import pytest

import rnaquant as rq
from rnaquant.io.atomic import atomic_file, atomic_folder, folder_lock

OLD, NEW = {"key": "old", "aux/a": "old", "aux/deep/only-old": "old"}, {"key": "new", "aux/a": "new", "b": "new"}


def publish(folder, files):
    with atomic_folder(folder, keys=("key",)) as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_text(text)


def visible(folder):
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(name): (folder / name).read_text() for name in files if not str(name).startswith(".")}


def test_a_second_run_replaces_the_first_and_keeps_other_files(tmp_path):
    publish(tmp_path, OLD)
    (tmp_path / "aux/notes").write_text("mine")
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"aux/notes": "mine"}
    assert not (tmp_path / "aux/deep").exists()


def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path):
    publish(tmp_path, OLD)
    (tmp_path / "b").write_text("mine")
    with pytest.raises(rq.OutputError, match="not part of an earlier result"):
        publish(tmp_path, NEW)
    assert visible(tmp_path) == OLD | {"b": "mine"}


def test_a_list_of_files_cannot_reach_outside_its_folder(tmp_path):
    publish(tmp_path / "out", OLD)
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "out/.rnaquant-files.json").write_text(
        json.dumps({"key": ["key", "aux/a", "../mine", f"{tmp_path}/mine"]})
    )
    publish(tmp_path / "out", NEW)
    assert (tmp_path / "mine").exists()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("steps", range(14))
def test_a_run_killed_at_any_step_leaves_no_readable_mixture(tmp_path, steps):
    publish(tmp_path, OLD)
    if (child := os.fork()) == 0:
        left = [steps]

        def mortal(action):
            def act(*arguments, **options):
                left[0] -= 1
                return os._exit(0) if left[0] < 0 else action(*arguments, **options)

            return act

        try:
            Path.replace, Path.unlink = mortal(Path.replace), mortal(Path.unlink)
            publish(tmp_path, NEW)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    assert visible(tmp_path) in (OLD, NEW) or "key" not in visible(tmp_path)
    publish(tmp_path, {"key": "third"})
    assert visible(tmp_path) == {"key": "third"}


def test_a_full_disk_leaves_the_old_result(tmp_path, monkeypatch):
    publish(tmp_path, OLD)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rq.OutputError, match="No space left"):
        publish(tmp_path, NEW)
    with pytest.raises(rq.OutputError, match="No space left"), atomic_file(tmp_path / "key") as aside:
        aside.write_text("new")
    assert visible(tmp_path) == OLD
    assert [path.name for path in tmp_path.glob(".*")] == [".rnaquant-files.json"]


def test_runs_into_one_folder_take_turns_and_readers_see_whole_results(tmp_path):
    publish(tmp_path, OLD)
    writers = [
        threading.Thread(target=lambda f=files: [publish(tmp_path, f) for _ in range(15)]) for files in (OLD, NEW)
    ]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        with folder_lock(tmp_path, shared=True):
            assert visible(tmp_path) in (OLD, NEW)
        writers[0].join(0.002)
        writers[1].join(0.002)
    assert visible(tmp_path) in (OLD, NEW)


@pytest.mark.parametrize("name", ["key", "inner", "inner/file", "link"])
def test_an_input_is_never_removed_with_the_earlier_result(name, tmp_path):
    def write(inputs):
        with atomic_folder(tmp_path, keys=("key",), inputs=inputs) as stage:
            (stage / "inner").mkdir()
            for file in ("key", "inner/file"):
                (stage / file).write_text(str(inputs))

    (tmp_path / "link").symlink_to("inner/file")
    (tmp_path / "mine").touch()
    write(None)
    with pytest.raises(rq.OutputError, match="this input is part of the earlier result"):
        write({"reads": [str(tmp_path / name)]})
    assert (tmp_path / "inner/file").read_text() == "None"
    write([tmp_path, tmp_path / "mine", "x" * 5000, "\0"])
