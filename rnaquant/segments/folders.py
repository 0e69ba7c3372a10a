"""Open the folders that hold segment libraries and counts."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from rnaquant.errors import InputError, OptionError
from rnaquant.io import stored
from rnaquant.io.atomic import folder_lock
from rnaquant.io.streams import PathLike


def file_in_folder(folder: PathLike, name: str, maker: str) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise OptionError(f"a folder is needed, not {type(folder).__name__}", remedy="Write it, and give the folder.")
    if not Path(folder, name).is_file():
        problem = f"this is no folder with {name} in it" if Path(folder).exists() else "there is no such folder"
        raise InputError(problem, path=folder, remedy=f"Give the output folder of `{maker}`.")
    return Path(folder, name)


def load_from_folder(
    folder: PathLike, name: str, kind: str, version: int, maker: str
) -> tuple[dict[str, Any], stored.Arrays]:
    path = file_in_folder(folder, name, maker)
    with folder_lock(path.parent, shared=True):
        return stored.load(path, kind, version)[1:]
