"""The one reader of small tables that people keep by hand or in spreadsheets, and the one writer."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from rnaquant.errors import InputError
from rnaquant.io.streams import PathLike, Stream
from rnaquant.io.text import lines
from rnaquant.limits import MAX_TABLE_BYTES

_SEPARATORS = "\t,;"
_BLANKS = " \t\xa0\ufeff\u200b"


class Row(NamedTuple):
    line: int
    cells: list[str]


def _separator(sample: list[str], columns: int) -> str | None:
    """The separator that cuts most lines into one same number of cells, tabs winning a tie."""
    best, most = None, len(sample) // 3
    for separator in _SEPARATORS + "|" * (columns > 1):
        widths = Counter(len(next(csv.reader([line[:10_000]], delimiter=separator))) for line in sample)
        agreeing = max((count for width, count in widths.items() if width > 1), default=0)
        if agreeing > most and (separator != "|" or not (best or any(" " in line for line in sample))):
            best, most = separator, agreeing
    if best is None and columns > 1:  # a sheet typed by hand may leave off each row's empty cells
        return next((mark for mark in _SEPARATORS if 2 * sum(mark in line for line in sample) > len(sample)), None)
    return best


def _cells(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(_BLANKS) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_rows(
    source: PathLike | Stream, *, columns: int = 1, comments: bool = True, commented_header: bool = False
) -> list[Row]:
    """The rows that hold anything, with trimmed cells. A header, if there is one, is among them.

    Rows at the top with fewer than `columns` cells are titles, and are dropped like # comments.
    With `commented_header`, a comment just above the first row counts as a row, as UCSC writes headers.
    """
    kept: list[tuple[int, str]] = []
    header: list[tuple[int, str]] = []
    size = 0
    with source if isinstance(source, Stream) else Stream(source) as stream:
        for number, line in lines(stream):
            size += len(line) + 1
            if size > MAX_TABLE_BYTES:
                problem = f"the table is larger than {MAX_TABLE_BYTES:,} bytes"
                raise InputError(problem, path=stream.path, record=f"line {number}", remedy="Check the path.")
            remark = (comments and line.startswith("#")) or (number == 1 and line[:-1] == "sep=")
            if remark and commented_header and not kept:
                header = [(number, line.lstrip("# "))]
            elif line.strip(_BLANKS + _SEPARATORS) and not remark:
                kept.append((number, line))
    separator = _separator([line for _, line in kept[:200]], columns)
    rows: list[Row] = []
    for number, line in header + kept:
        try:
            cells = _cells(line, separator)
        except csv.Error as error:
            remedy = "Check the quotes on this line."
            raise InputError(str(error), path=stream.path, record=f"line {number}", remedy=remedy) from None
        if header and number == header[0][0] and (not kept or len(cells) != len(kept[0][1].split(separator))):
            continue
        if len(cells) >= (1 if rows else columns):
            rows.append(Row(number, cells))
    # A spreadsheet's table need not begin in its first column.
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def text_cells(names: Iterable[str]) -> list[str]:
    """Names as cells of a tab-separated table, quoted only where a reader would otherwise split them."""
    return ['"' + name.replace('"', '""') + '"' if '"' in name or not name.isprintable() else name for name in names]
