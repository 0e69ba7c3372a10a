"""Open a salmon folder, ours or salmon's."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip, igzip_lib
from numpy.typing import NDArray

from rnaquant.bulk.bias_curves import curves_from_json
from rnaquant.bulk.sample import Sample
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.errors import InputError
from rnaquant.io.atomic import folder_lock
from rnaquant.io.streams import GZIP_MAGIC, PathLike, Stream
from rnaquant.io.tables import read_rows
from rnaquant.io.text import decode, lines
from rnaquant.reference.genes import Gene, Genes

_COLUMNS = ("Name", "Length", "EffectiveLength", "TPM", "NumReads")
_INFLATE_ERROR: Any = igzip_lib.IsalError  # its stub does not say that it is an exception
_REMEDY = "Copy the folder again, or quantify the sample again."


@contextmanager
def _parsing(path: Path, record: str | None = None) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        EOFError,
        OSError,
        csv.Error,
        _INFLATE_ERROR,
    ) as error:
        raise InputError(f"the file is damaged ({error})", path=path, record=record, remedy=_REMEDY) from error


def _content(path: Path) -> bytes:
    with Stream(path) as stream:
        return b"".join(iter(stream.read, b""))


def _json(path: Path) -> dict[str, Any]:
    with _parsing(path):
        return dict(json.loads(decode(_content(path)))) if path.exists() else {}


def _tab_rows(path: Path) -> list[list[str]]:
    with Stream(path) as stream, _parsing(path):
        return [row for row in csv.reader((line for _, line in lines(stream)), delimiter="\t") if row]


def _read_table(path: Path) -> tuple[list[str], NDArray[np.float64]]:
    rows = read_rows(path, columns=len(_COLUMNS), comments=False)
    if not rows or not set(_COLUMNS) <= set(rows[0].cells):
        raise InputError(f"the header does not name {', '.join(_COLUMNS)}", path=path, record="line 1", remedy=_REMEDY)
    name, *numeric = map(rows[0].cells.index, _COLUMNS)
    values = np.empty((len(numeric), len(rows) - 1))
    for i, row in enumerate(rows[1:]):
        try:
            values[:, i] = [float(row.cells[column]) for column in numeric]
        except (ValueError, IndexError):
            values[:, i] = np.nan
    if (wrong := np.flatnonzero(~(np.isfinite(values) & (values >= 0)).all(axis=0))).size:
        problem = "the row does not hold four plain numbers"
        raise InputError(problem, path=path, record=f"line {rows[wrong[0] + 1].line}", remedy=_REMEDY)
    return [row.cells[name] for row in rows[1:]], values


def _read_replicates(path: Path, count: int, rows: int) -> NDArray[np.float64]:
    content = _content(path)
    for dtype in (np.dtype("<f8"), np.dtype("<i4")):  # early releases of salmon wrote whole numbers
        if len(content) == count * rows * dtype.itemsize:
            return np.frombuffer(content, dtype).reshape(count, rows).astype(np.float64)
    raise InputError(f"the file does not hold {count} replicates of {rows:,} rows", path=path, remedy=_REMEDY)


def _parse_classes(path: Path, content: bytes, effective_lengths: NDArray[np.float64]) -> WeightedClasses:
    with _parsing(path):
        text = (igzip.decompress(content) if content.startswith(GZIP_MAGIC) else content).splitlines()
        rows, count = int(text[0]), int(text[1])
        fields = [line.split() for line in text[2 + rows :] if line.strip()]
        sizes = np.array([int(line[0]) for line in fields], np.int64)
        widths = np.array([len(line) for line in fields], np.int64)
        weighted = bool((widths == 2 * sizes + 2).all())
        if (
            (rows, count) != (len(effective_lengths), len(fields))
            or (sizes < 1).any()
            or not (weighted or (widths == sizes + 2).all())
        ):
            raise ValueError("its classes do not fit its header or quant.sf")
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        members = np.array([int(cell) for line in fields for cell in line[1 : 1 + int(line[0])]], np.uint32)
        weights = 1 / effective_lengths[members]
        if weighted:
            weights = np.array([float(cell) for line in fields for cell in line[1 + int(line[0]) : -1]])
        else:
            weights /= np.repeat(np.add.reduceat(weights, offsets[:-1]), sizes)
        return WeightedClasses(offsets, members, weights, np.array([int(line[-1]) for line in fields], np.int64))


def _salmon_summary(meta: dict[str, Any], library: dict[str, Any]) -> dict[str, Any]:
    summary = {
        "fragments": meta.get("num_processed"),
        "mapped": meta.get("num_mapped"),
        "percent_mapped": meta.get("percent_mapped"),
        "library_type": next(iter(meta.get("library_types", [])), None),
        "forward_share": library.get("strand_mapping_bias"),
        "library_counts": {name: count for name, count in library.items() if name.isupper()} or None,
        "fragment_length_mean": meta.get("frag_length_mean"),
        "fragment_length_sd": meta.get("frag_length_sd"),
        "decoys": meta.get("num_decoy_targets"),
        "replicate_method": meta.get("samp_type") if meta.get("num_bootstraps") else None,
    }
    return {key: value for key, value in summary.items() if value is not None}


def _read_parts(folder: Path, names: list[str], effective_lengths: NDArray[np.float64]) -> dict[str, Any]:
    """The fields of a Sample that lie beside quant.sf."""
    command = _json(folder / "cmd_info.json")
    aux = folder / Path(str(command.get("auxDir", "aux_info"))).name
    meta = _json(aux / "meta_info.json")
    with _parsing(aux / "meta_info.json"):
        if meta.get("num_valid_targets", len(names)) != len(names):
            problem = f"the table has {len(names):,} rows, but should have {meta['num_valid_targets']:,}"
            raise InputError(problem, path=folder / "quant.sf", remedy=_REMEDY)
        ours = meta.get("rnaquant", {})
        parts: dict[str, Any] = {
            "summary": dict(ours.get("summary") or _salmon_summary(meta, _json(folder / "lib_format_counts.json"))),
            "provenance": ours.get("provenance", {}) | {"inputs": dict(command.get("rnaquant_inputs", {}))},
            "digests": {key: value for key, value in meta.items() if key.startswith("index_") and "hash" in key},
        }
        if count := int(meta.get("num_bootstraps", 0)):
            parts["replicates"] = _read_replicates(aux / "bootstrap/bootstraps.gz", count, len(names))
    if (path := folder / "libParams/flenDist.txt").exists():
        with _parsing(path):
            parts["fragment_lengths"] = np.array([float(cell) for cell in _content(path).split()])
    if (path := aux / "bias.json").exists():
        with _parsing(path):
            parts["bias"] = curves_from_json(_json(path))
    if (path := aux / "genes.tsv.gz").exists():
        with _parsing(path):
            parts["genes"] = Genes.of(names, [Gene(gene, symbol) for _, gene, symbol in _tab_rows(path)])
    if (path := aux / "duplicate_clusters.tsv").exists():
        sets: dict[str, list[str]] = {}
        with _parsing(path):
            for first, other in _tab_rows(path)[1:]:
                sets.setdefault(first, [first]).append(other)
        parts["duplicates"] = list(sets.values())
    for path in (aux / "eq_classes.txt", aux / "eq_classes.txt.gz"):
        if path.exists():
            with _parsing(path):
                parts["class_source"] = partial(_parse_classes, path, path.read_bytes(), effective_lengths)
    return parts


def read_folder(location: PathLike) -> Sample:
    path = Path(location)
    if path.is_dir():
        folder, table = path, path / "quant.sf"
    elif path.exists():
        folder, table = path.parent, path
    else:
        raise InputError("there is no such folder", path=path, remedy="Check the path.")
    with folder_lock(folder, shared=True):
        if not table.exists() and not (table := folder / "quant.sf.gz").exists():
            remedy = "The run that wrote it did not finish, or it is another folder."
            raise InputError("the folder has no quant.sf", path=folder, remedy=remedy)
        names, (lengths, effective_lengths, tpm, counts) = _read_table(table)
        parts = _read_parts(folder, names, effective_lengths) if table.name.startswith("quant.sf") else {"summary": {}}
    whole = lengths.astype(np.int64) if (lengths % 1 == 0).all() and lengths.max(initial=0) < 2**62 else lengths
    return Sample(names, whole, effective_lengths, tpm, counts, **parts)
