"""The one reader of small tables that people keep by hand or in spreadsheets, and the one writer."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from rnaquant.errors import InputError
from rnaquant.io.streams import PathLike, Stream
from rnaquant.io.text import lines
from rnaquant.limits import MAX_TABLE_BYTES, MAX_TABLE_LINES

_SEPARATORS = "\t,;"
_BLANKS = " \t\n\xa0\ufeff\u200b"
_FILLERS = _BLANKS + _SEPARATORS
_SAMPLE_ROWS = 200
_QUOTES = "Check the quotes on this line."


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


def _all_lines(stream: Stream) -> list[str]:
    found, size = [], 0
    for number, line in lines(stream):
        size += len(line) + 1
        if size > MAX_TABLE_BYTES or number > MAX_TABLE_LINES:
            problem = f"the table has more than {MAX_TABLE_BYTES:,} bytes or {MAX_TABLE_LINES:,} lines"
            raise InputError(problem, path=stream.path, record=f"line {number}", remedy="Check the path.")
        found.append(line)
    return found


def _records(text: list[str], marks: str, comments: bool, path: str) -> Iterator[tuple[int, str]]:
    """Each row that holds anything, with its first line's number. A quoted cell may run over several lines."""
    # As csv has it, a quote opens a cell only at the cell's start, and two quotes within stand for one.
    inside, mark = '(?:[^"]|"")*+', f"[{re.escape(marks)}]"
    rest = f"[^{re.escape(marks)}]*+"
    ends_open = re.compile(f'(?:(?: *+"{inside}"|(?! *")){rest}{mark})*+ *+"{inside}').fullmatch
    goes_on = re.compile(f'{inside}(?:$|" *(?:$|{mark}))').match
    numbered = enumerate(text, 1)
    for first, line in numbered:
        if (comments and line.startswith("#")) or (first == 1 and line[:-1] == "sep="):
            continue
        last, is_open = first, '"' in line and ends_open(line)
        while is_open:
            last, more = next(numbered, (0, ""))
            if not last or not goes_on(more):  # else one stray quote would swallow rows
                raise InputError("a quote is never closed", path=path, record=f"line {first}", remedy=_QUOTES)
            is_open = ends_open('"' + more)
        if last > first:
            yield first, "\n".join(text[first - 1 : last])
        elif line.strip(_FILLERS):
            yield first, line


def _first_records(text: list[str], comments: bool, path: str) -> list[str]:
    """A sample to find the separator by. Until that is known, no quote can be called stray."""
    try:
        records = islice(_records(text, _SEPARATORS, comments, path), _SAMPLE_ROWS)
        return [line.replace("\n", " ") for _, line in records]
    except InputError:
        return _first_records([line.replace('"', "'") for line in text[: 50 * _SAMPLE_ROWS]], comments, path)


def read_rows(
    source: PathLike | Stream, *, columns: int = 1, comments: bool = True, commented_header: bool = False
) -> list[Row]:
    """The rows that hold anything, with trimmed cells. A header, if there is one, is among them.

    Rows at the top with fewer than `columns` cells are titles, and are dropped like # comments.
    With `commented_header`, a comment just above the first row counts as a row, as UCSC writes headers.
    """
    with source if isinstance(source, Stream) else Stream(source) as stream:
        text = _all_lines(stream)
    separator = _separator(_first_records(text, comments, stream.path), columns)
    kept = list(_records(text, separator or " ", comments, stream.path))
    above = enumerate(text[: kept[0][0] - 1] if commented_header and kept else (), 1)
    header = [(number, line.lstrip("# ")) for number, line in above if line.startswith("#")][-1:]
    rows: list[Row] = []
    for number, line in header + kept:
        try:
            cells = _cells(line, separator)
        except csv.Error as error:
            raise InputError(str(error), path=stream.path, record=f"line {number}", remedy=_QUOTES) from None
        if header and number == header[0][0] and len(cells) != len(kept[0][1].split(separator)):
            continue
        if len(cells) >= (1 if rows else columns):
            rows.append(Row(number, cells))
    # A spreadsheet's table need not begin in its first column.
    if not rows or any(row.cells[0] for row in rows):
        return rows
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def read_tab_rows(path: PathLike) -> list[list[str]]:
    """The rows of a tab-separated file that a program wrote, where nothing is to be guessed or trimmed."""
    with Stream(path) as stream:
        reader = csv.reader((line + "\n" for line in _all_lines(stream)), delimiter="\t")
    try:
        return [row for row in reader if row]
    except csv.Error as error:
        raise InputError(str(error), path=path, record=f"line {reader.line_num}", remedy=_QUOTES) from None


def text_cells(names: Iterable[str]) -> list[str]:
    """Names as cells of a tab-separated table, quoted only where a reader would otherwise split them."""
    names = list(names)
    if '"' not in (joined := "".join(names)) and joined.isprintable():
        return names
    return ['"' + name.replace('"', '""') + '"' if '"' in name or not name.isprintable() else name for name in names]
