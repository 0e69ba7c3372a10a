"""Open a salmon folder, ours or salmon's."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip, igzip_lib
from numpy.typing import NDArray

from rnaquant.bulk.bias_curves import curves_from_json
from rnaquant.bulk.sample import DERIVED, Sample
from rnaquant.bulk.table_reader import REMEDY, are_amounts, read_table
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.errors import InputError
from rnaquant.io.atomic import folder_lock
from rnaquant.io.streams import GZIP_MAGIC, PathLike, Stream
from rnaquant.io.tables import read_tab_rows
from rnaquant.io.text import decode
from rnaquant.limits import MAX_TABLE_BYTES
from rnaquant.reference.genes import Gene, Genes

_TABLES = ("quant.sf", "quant.sf.gz")
_BEHIND_GENES = ("quant.sf", "aux_info/genes.tsv.gz")
_INFLATE_ERROR: Any = igzip_lib.IsalError  # its stub does not say that it is an exception
_SUMMARY_KINDS: dict[str, Any] = {
    **dict.fromkeys(("fragments", "mapped", "percent_mapped", "forward_share"), int | float | None),
    **dict.fromkeys(("library_type", "replicate_method"), str | None),
    **dict.fromkeys(("fates", "library_counts"), dict),
}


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
        RecursionError,
        _INFLATE_ERROR,
    ) as error:
        raise InputError(f"the file is damaged ({error})", path=path, record=record, remedy=REMEDY) from error


def _content(path: Path, most: int = MAX_TABLE_BYTES) -> bytes:
    chunks, size = [], 0
    with Stream(path) as stream:
        while chunk := stream.read():
            chunks.append(chunk)
            if (size := size + len(chunk)) > most:
                raise InputError(f"the file holds more than {most:,} bytes", path=path, remedy=REMEDY)
    return b"".join(chunks)


def _finite(text: str | bytes) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"it holds {number}")
    return number


def _check_order(path: Path, theirs: list[str], names: list[str]) -> None:
    """Other files know rows by number, so a table that was sorted or edited no longer goes with them."""
    for row, (their, name) in enumerate(zip(theirs, names, strict=True), 1):
        if their.strip() != name:
            remedy = "Put quant.sf back in its first order, or copy it elsewhere to read it alone."
            raise InputError(f"row {row:,} is {name} in quant.sf but {their} here", path=path, remedy=remedy)


def _json(path: Path) -> dict[str, Any]:
    with _parsing(path):
        return (
            dict(json.loads(decode(_content(path)), parse_float=_finite, parse_constant=lambda _: None))
            if path.exists()
            else {}
        )


def _read_replicates(path: Path, count: int, rows: int, early: bool) -> NDArray[np.float64]:
    content = _content(path, max(MAX_TABLE_BYTES, count * rows * 8))
    # Early releases of salmon wrote whole numbers. From a later one, that size is a file cut in half.
    dtype = np.dtype("<i4" if early and len(content) == count * rows * 4 else "<f8")
    if rows and len(content) == count * rows * dtype.itemsize:
        replicates = np.frombuffer(content, dtype).reshape(count, rows).astype(np.float64)
        if are_amounts(replicates).all():
            return replicates
    raise InputError(f"the file does not hold {count} replicates of {rows:,} rows", path=path, remedy=REMEDY)


def _parse_classes(
    path: Path, content: bytes, names: list[str], effective_lengths: NDArray[np.float64]
) -> WeightedClasses:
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
        _check_order(path, [decode(line) for line in text[2 : 2 + rows]], names)
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        members = np.array([int(cell) for line in fields for cell in line[1 : 1 + int(line[0])]], np.uint32)
        weights = 1 / np.maximum(effective_lengths[members], 1e-9)
        if weighted:
            weights = np.array([float(cell) for line in fields for cell in line[1 + int(line[0]) : -1]])
        else:
            weights /= np.repeat(np.add.reduceat(weights, offsets[:-1]), sizes)
        counts = np.array([int(line[-1]) for line in fields], np.int64)
        if not (are_amounts(weights).all() and are_amounts(counts).all()):
            raise ValueError("a weight or a count is negative, or no number")
        return WeightedClasses(offsets, members, weights, counts)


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


def _checked(summary: dict[str, Any]) -> dict[str, Any]:
    for key, value in summary.items():
        kind = _SUMMARY_KINDS.get(key, object)
        if not isinstance(value, kind) or (kind is dict and not all(isinstance(n, int) for n in value.values())):
            raise ValueError(f"{key} cannot be {value!r}")
    return summary


def _read_parts(folder: Path, names: list[str], effective_lengths: NDArray[np.float64]) -> dict[str, Any]:
    """The fields of a Sample that lie beside quant.sf."""
    command = _json(folder / "cmd_info.json")
    aux = folder / Path(str(command.get("auxDir", "aux_info"))).name
    if not os.path.isfile(aux / "meta_info.json"):  # noqa: PTH113 (Path raises on an overlong name)
        aux = folder / "aux_info"
    meta = _json(aux / "meta_info.json")
    with _parsing(aux / "meta_info.json"):
        if meta.get("num_valid_targets", len(names)) != len(names):
            problem = f"the table has {len(names):,} rows, but should have {meta['num_valid_targets']:,}"
            raise InputError(problem, path=folder / "quant.sf", remedy=REMEDY)
        ours = meta.get("rnaquant", {})
        parts: dict[str, Any] = {
            "summary": _checked(ours.get("summary") or _salmon_summary(meta, _json(folder / "lib_format_counts.json"))),
            "provenance": ours.get("provenance", {}) | {"inputs": dict(command.get("rnaquant_inputs", {}))},
            "digests": {key: value for key, value in meta.items() if key.startswith("index_") and "hash" in key},
        }
        if count := int(meta.get("num_bootstraps", 0)):
            parts["replicates"] = _read_replicates(
                aux / "bootstrap/bootstraps.gz", count, len(names), "num_valid_targets" not in meta
            )
    if "replicates" in parts and (path := aux / "bootstrap/names.tsv.gz").exists():
        with _parsing(path):
            _check_order(path, decode(_content(path)).rstrip("\r\n").split("\t"), names)
    if (path := folder / "libParams/flenDist.txt").exists():
        with _parsing(path):
            parts["fragment_lengths"] = np.array([_finite(cell) for cell in _content(path).split()])
    if (path := aux / "bias.json").exists():
        with _parsing(path):
            parts["bias"] = curves_from_json(_json(path))
    if (path := aux / "genes.tsv.gz").exists():
        with _parsing(path):
            rows = read_tab_rows(path)
            _check_order(path, [row[0] for row in rows], names)
            parts["genes"] = Genes._of(names, [Gene(gene, symbol) for _, gene, symbol in rows])
    if (path := aux / "duplicate_clusters.tsv").exists():
        sets: dict[str, list[str]] = {}
        with _parsing(path):
            for first, other in read_tab_rows(path)[1:]:
                sets.setdefault(first, [first]).append(other)
        parts["duplicates"] = list(sets.values())
    for path in (aux / "eq_classes.txt", aux / "eq_classes.txt.gz"):
        if path.exists():
            with _parsing(path):
                parts["_class_source"] = partial(_parse_classes, path, path.read_bytes(), names, effective_lengths)
    return parts


def _read_sample(table: Path) -> Sample:
    names, (lengths, effective_lengths, tpm, counts) = read_table(table)
    whole = lengths.astype(np.int64) if (lengths % 1 == 0).all() and lengths.max(initial=0) < 2**62 else lengths
    parts = _read_parts(table.parent, names, effective_lengths) if table.name in _TABLES else {"summary": {}}
    sample = Sample(names, whole, effective_lengths, tpm, counts, **parts)
    if not table.name.startswith("quant.genes.sf"):
        return sample
    if all((table.parent / name).exists() for name in _BEHIND_GENES):
        genes = _read_sample(table.parent / "quant.sf").by_gene()
        if genes.names == names:
            return replace(genes, lengths=lengths, effective_lengths=effective_lengths, tpm=tpm, counts=counts)
    return replace(sample, provenance={DERIVED: ["by_gene"]})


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
        return _read_sample(table)
