"""Write tables: columns of text, Arrow tables, and matrices of features by samples."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext.row_text import format_rows
from rnaquant.errors import OptionError
from rnaquant.io.atomic import atomic_file, check_replaceable
from rnaquant.io.streams import PathLike
from rnaquant.io.tables import text_cells

if TYPE_CHECKING:
    import pyarrow as pa

Columns = Mapping[str, NDArray[np.float64]]

_CELLS_PER_PIECE = 1 << 21
_ROWS_AT_ONCE = 50_000
_DECIMALS = 6
_PARQUET_MARK = {b"format": b"rnaquant matrix 1"}


def _lines(rows: Iterable[Sequence[str]]) -> bytes:
    return "".join(["\t".join(row) + "\n" for row in rows]).encode()


def write_columns(path: Path, columns: Mapping[str, Iterable[str]]) -> None:
    """Tab-separated, under their headings."""
    path.write_bytes(_lines(zip(*(text_cells([heading, *cells]) for heading, cells in columns.items()), strict=True)))


def _cells(column: pa.Array) -> list[str]:
    import pyarrow as pa

    if pa.types.is_floating(column.type):
        return ["NA" if value != value else f"{value:.8g}" for value in column.to_numpy().tolist()]
    if pa.types.is_integer(column.type):
        return list(map(str, column.to_numpy().tolist()))
    return text_cells(column.cast(pa.string()).fill_null("NA").to_pylist())


def write_table(path: Path, table: pa.Table) -> None:
    """An Arrow table, tab-separated, with NA for what is missing."""
    with path.open("wb") as file:
        file.write(_lines([text_cells(table.column_names)]))
        for batch in table.to_batches(_ROWS_AT_ONCE):
            file.write(_lines(zip(*map(_cells, batch.columns), strict=True)))


def fixed_rows(names: Sequence[str], columns: Sequence[NDArray[Any]], decimals: Sequence[int]) -> bytes:
    """Lines of a name and its numbers, each column with its own decimals."""
    cells, numbers = list(map(str.encode, text_cells(names))), np.array(columns, np.float64)
    lines = format_rows(b"".join(cells), np.fromiter(map(len, cells), np.int64, len(cells)), numbers, decimals)
    if lines is not None:
        return lines.tobytes()
    line = b"%s" + b"".join(b"\t%%.%df" % places for places in decimals) + b"\n"
    return b"".join(map(line.__mod__, zip(cells, *numbers.tolist(), strict=True)))


def write_tsv(path: Path, heading: str, names: Sequence[str], columns: Columns) -> None:
    import pyarrow as pa
    from pyarrow import csv

    step, options = max(1, _CELLS_PER_PIECE // len(columns)), csv.WriteOptions(include_header=False, delimiter="\t")
    with path.open("wb") as file:
        file.write(_lines([text_cells([heading, *columns])]))
        for first in range(0, len(names), step):
            piece = [column[first : first + step].round(_DECIMALS) for column in columns.values()]
            # Arrow would quote every name, so it writes only the numbers.
            numbers = pa.BufferOutputStream()
            csv.write_csv(pa.table(piece, list(columns)), numbers, options)
            rows = zip(text_cells(names[first : first + step]), str(numbers.getvalue(), "ascii").split("\n"))  # noqa: B905
            file.write("".join([f"{name}\t{row}\n" for name, row in rows]).encode())


def _is_our_tsv(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(100).partition(b"\t")[0].rstrip(b"_") == b"name"


def _is_our_parquet(path: Path) -> bool:
    from pyarrow import parquet

    try:
        return (parquet.read_schema(path).metadata or {}).items() >= _PARQUET_MARK.items()
    except ValueError:
        return False


def save_matrix(path: PathLike, heading: str, names: Sequence[str], columns: Columns) -> None:
    """As Parquet or TSV, by the suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".tsv", ".parquet"):
        raise OptionError("a table's name ends in .tsv or .parquet", path=path)
    check_replaceable(path, "a table of rnaquant", _is_our_tsv if suffix == ".tsv" else _is_our_parquet)
    with atomic_file(path) as aside:
        if suffix == ".tsv":
            write_tsv(aside, heading, names, columns)
        else:
            import pyarrow as pa
            from pyarrow import parquet

            table = pa.table(
                [pa.array(names, pa.string()), *columns.values()], [heading, *columns], None, _PARQUET_MARK
            )
            parquet.write_table(table, aside, compression="zstd")
