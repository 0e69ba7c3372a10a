"""Write Arrow tables as tab-separated text."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rnaquant.io.tables import text_cells

if TYPE_CHECKING:
    import pyarrow as pa

_ROWS_AT_ONCE = 50_000


def table_of(**columns: Any) -> pa.Table:
    import pyarrow as pa

    return pa.table(columns)


def pick(names: list[str], rows: Any) -> pa.Array:
    """These names as a column, with a null for each -1."""
    import pyarrow as pa

    return pa.array(names, pa.string()).take(pa.array(rows, pa.int64(), mask=rows < 0))


def member_lists(members: Any, names: list[str]) -> list[str]:
    """The names in each row of a CSR matrix, with commas between."""
    listed = [names[column] for column in members.indices.tolist()]
    return [",".join(listed[start:end]) for start, end in pairwise(members.indptr.tolist())]


def _cells(column: pa.Array) -> list[str]:
    import pyarrow as pa

    if pa.types.is_floating(column.type):
        return ["NA" if value != value else f"{value:.8g}" for value in column.to_numpy().tolist()]
    if pa.types.is_integer(column.type):
        return list(map(str, column.to_numpy().tolist()))
    return text_cells(column.cast(pa.string()).fill_null("NA").to_pylist())


def write_table(path: Path, table: pa.Table) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("\t".join(text_cells(table.column_names)) + "\n")
        for batch in table.to_batches(_ROWS_AT_ONCE):
            file.writelines("\t".join(row) + "\n" for row in zip(*map(_cells, batch.columns), strict=True))
