"""The one way to write output: readers see the old result, the new one, or a plainly incomplete folder."""

from __future__ import annotations

import fcntl
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rnaquant.errors import OutputError
from rnaquant.io.streams import PathLike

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


def check_replaceable(path: PathLike, kind: str, is_kind: Callable[[Path], bool]) -> None:
    """Refuse to write over anything but an earlier output of the same kind."""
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


def _recorded_files(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / _MANIFEST).read_bytes())
    except (FileNotFoundError, ValueError):
        return set()
    listed = (name for name in names if isinstance(name, str)) if isinstance(names, list) else ()
    return {name for name in listed if (folder / name).parent.resolve().is_relative_to(folder.resolve())}


def _record_files(folder: Path, names: set[str]) -> None:
    with atomic_file(folder / _MANIFEST) as aside:
        aside.write_text(json.dumps(sorted(names)))


def check_folder(path: PathLike) -> None:
    """Refuse, before the work is done, a folder that cannot be written."""
    with output_errors(path):
        nearest = next(folder for folder in (Path(path).absolute(), *Path(path).absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise OutputError(f"{nearest} is a file, not a folder", path=path, remedy="Choose another name.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise OutputError(f"{nearest} may not be written to", path=path, remedy="Choose another folder.")


@contextmanager
def atomic_folder(
    path: PathLike, *, keys: tuple[str, ...], inherited: Callable[[Path], set[str]] = lambda _: set()
) -> Iterator[Path]:
    """Give a staging folder, and move its files into `path` if all goes well.

    The `keys` are the files by which readers know a result: they go first and come last. Files of the
    earlier result are removed and others stay. `inherited` names those of another program's result.
    """
    check_folder(path)
    folder = Path(path)
    with output_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
        with folder_lock(folder):
            stage = folder / _STAGE
            shutil.rmtree(stage, ignore_errors=True)
            stage.mkdir()
            try:
                yield stage
                _publish(stage, folder, keys, _recorded_files(folder) | inherited(folder))
            finally:
                shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, folder: Path, keys: tuple[str, ...], old: set[str]) -> None:
    new = {file.relative_to(stage).as_posix() for file in stage.rglob("*") if file.is_file()}
    for name in sorted(new):
        if (folder / name).is_dir() or (name not in old and (folder / name).exists()):
            remedy = "Choose another folder, or remove it."
            raise OutputError("exists and is not part of an earlier result", path=folder / name, remedy=remedy)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _sync(stage / name)
    _record_files(folder, old | new)
    for name in sorted(old, key=lambda name: name not in keys):
        (folder / name).unlink(missing_ok=True)
    for name in sorted(new, key=lambda name: name in keys):
        (stage / name).replace(folder / name)
    _record_files(folder, new)
    for emptied in sorted({parent for name in old - new for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / emptied).rmdir()
