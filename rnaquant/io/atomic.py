"""The one way to write output: readers see the old result, the new one, or a plainly incomplete folder."""

from __future__ import annotations

import fcntl
import json
import os
import secrets
import shutil
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rnaquant.errors import OutputError
from rnaquant.io.streams import PathLike

Inherited = Callable[[Path], set[str]]

_STAGE = ".rnaquant-staging"
_MANIFEST = ".rnaquant-files.json"


@contextmanager
def output_errors(path: PathLike) -> Iterator[None]:
    """Report the system's errors as a failure to write `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = "Check the path, its permissions and the free space."
        raise OutputError(f"cannot be written: {error.strerror or error}", path=path, remedy=remedy) from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def check_file(path: PathLike) -> None:
    """Refuse, before the work is done, a path that cannot become a file."""
    if not os.fspath(path):
        raise OutputError("the output file has no name", remedy="Give it one.")
    with output_errors(path):
        if os.fspath(path).rpartition("/")[2] in ("", ".", "..") or Path(path).is_dir():
            raise OutputError("this is a folder, but the output is a file", path=path, remedy="Name a file inside it.")
        _check_writable(Path(os.path.realpath(path)).parent, path)


def check_replaceable(path: PathLike, kind: str, is_kind: Callable[[Path], bool]) -> None:
    """Refuse to write over anything but an earlier output of the same kind."""
    check_file(path)
    target = Path(path)
    with output_errors(path):
        if target.exists() and not (target.is_file() and (target.stat().st_size == 0 or is_kind(target))):
            raise OutputError(f"exists and is not {kind}", path=path, remedy="Choose another name, or remove it.")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Give a path to write aside, and rename it to `path` if all goes well."""
    with output_errors(path):
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        aside = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
        try:
            yield aside
            _sync(aside)
            aside.replace(target)
            with suppress(OSError):  # not every file system can
                _sync(target.parent)  # or a power cut could lose the new name
        finally:
            aside.unlink(missing_ok=True)


@contextmanager
def folder_lock(folder: Path, *, shared: bool = False) -> Iterator[None]:
    """Writers hold this alone and readers together, so no reader sees parts of two results."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _recorded(folder: Path) -> dict[str, set[str]]:
    """The files of each result that rnaquant wrote here, by its first key file. The latest comes last."""
    try:
        return {
            kind: {name for name in names if (folder / name).parent.resolve().is_relative_to(folder.resolve())}
            for kind, names in json.loads((folder / _MANIFEST).read_bytes()).items()
        }
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError, AttributeError):
        return {}


def _record(folder: Path, kind: str, names: set[str]) -> None:
    results = {other: sorted(files - names) for other, files in _recorded(folder).items() if other != kind}
    with atomic_file(folder / _MANIFEST) as aside:
        aside.write_text(json.dumps(results | {kind: sorted(names)}))


def result_files(folder: Path, kinds: Container[str]) -> set[str]:
    """What rnaquant wrote here for results of these kinds."""
    return {name for kind, names in _recorded(folder).items() if kind in kinds for name in names}


def adopt_file(folder: Path, name: str, kinds: Container[str]) -> None:
    """Make a file part of the folder's latest result of these kinds, or else of any, so that it goes with it.

    The caller holds the lock.
    """
    if recorded := _recorded(folder):
        kind = sorted(recorded, key=lambda kind: kind in kinds)[-1]
        _record(folder, kind, recorded[kind] | {name})


def _replaceable(folder: Path, keys: Sequence[str], inherited: Inherited) -> set[str]:
    recorded = _recorded(folder)
    return recorded[keys[0]] if keys[0] in recorded else inherited(folder).difference(*recorded.values())


def _check_clashes(folder: Path, names: Iterable[str], old: set[str]) -> None:
    for name in sorted(names):
        if (folder / name).is_dir() or (name not in old and (folder / name).exists()):
            remedy = "Choose another folder, or remove it."
            raise OutputError("exists and is not part of an earlier result", path=folder / name, remedy=remedy)


def _paths_among(value: object) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        if os.path.exists(value):  # noqa: PTH110 (Path raises on text that is no path)
            yield os.fspath(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_among(item)


def _check_inputs_stay(folder: Path, old: set[str], inputs: object) -> None:
    going = {folder.resolve() / part for name in old for part in (Path(name), *Path(name).parents[:-1])}
    for path in _paths_among(inputs):
        if Path(path).resolve() in going:
            problem = "this input is part of the earlier result, which the new one would replace"
            raise OutputError(problem, path=path, remedy="Choose another output folder.")


def check_result_folder(
    path: PathLike, *, keys: Sequence[str], names: Iterable[str], inherited: Inherited = lambda _: set()
) -> None:
    """Refuse, before the work is done, a folder that `atomic_folder` would refuse these files."""
    check_folder(path)
    with output_errors(path):
        _check_clashes(Path(path), names, _replaceable(Path(path), keys, inherited))


def check_folder(path: PathLike) -> None:
    """Refuse, before the work is done, a folder that cannot be written."""
    if not os.fspath(path):
        raise OutputError("the output folder has no name", remedy='Use "." for the current one.')
    _check_writable(Path(path), path)


def _check_writable(folder: Path, path: PathLike) -> None:
    with output_errors(path):
        nearest = next(above for above in (folder.absolute(), *folder.absolute().parents) if above.exists())
    if not nearest.is_dir():
        raise OutputError(f"{nearest} is a file, not a folder", path=path, remedy="Choose another name.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise OutputError(f"{nearest} may not be written to", path=path, remedy="Choose another folder.")


@contextmanager
def atomic_folder(
    path: PathLike, *, keys: tuple[str, ...], inherited: Inherited = lambda _: set(), inputs: object = None
) -> Iterator[Path]:
    """Give a staging folder, and move its files into `path` if all goes well.

    The `keys` are the files by which readers know a result: they go first and come last, and the first of
    them names its kind. Files of an earlier result of that kind are removed and others stay. `inherited`
    names the files of a result that has no list, such as another program's. No path among the `inputs`, which may be
    nested as in a provenance, is ever removed.
    """
    check_folder(path)
    folder = Path(path)
    with output_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
        with folder_lock(folder):
            old, stage = _replaceable(folder, keys, inherited), folder / _STAGE
            _check_inputs_stay(folder, old, inputs)
            shutil.rmtree(stage, ignore_errors=True)
            stage.mkdir()
            try:
                yield stage
                _publish(stage, folder, keys, old)
            finally:
                shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, folder: Path, keys: tuple[str, ...], old: set[str]) -> None:
    new = {file.relative_to(stage).as_posix() for file in stage.rglob("*") if file.is_file()}
    _check_clashes(folder, new, old)
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _sync(stage / name)
    _record(folder, keys[0], old | new)
    for name in sorted(old, key=lambda name: name not in keys):
        (folder / name).unlink(missing_ok=True)
    for name in sorted(new, key=lambda name: name in keys):
        (stage / name).replace(folder / name)
    _record(folder, keys[0], new)
    for emptied in sorted({parent for name in old - new for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / emptied).rmdir()
