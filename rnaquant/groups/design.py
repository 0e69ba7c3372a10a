"""Which condition, pair or batch each sample or cell belongs to."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from rnaquant.errors import InputError, OptionError
from rnaquant.io.names import examples
from rnaquant.io.sample_set import NAME_HEADING, as_text, named_items
from rnaquant.io.streams import PathLike
from rnaquant.io.tables import Row, read_rows

log = logging.getLogger(__name__)

Labels = str | Mapping[str, object] | Iterable[object]  # a column of the metadata, labels by name, or labels in order

_GEM_WELL = re.compile(r"(?<=[ACGTN]{6})-1$")
_MISSING = ("NA", "nan", "NaN")  # as R and pandas write it; "None" is a treatment like any other


def _plain(name: str) -> str:
    """Without what the eye cannot tell apart: macOS spells the accents of a folder's name otherwise than a table."""
    return unicodedata.normalize("NFKC", name)


def _finder(names: Sequence[str]) -> Callable[[str], int | None]:
    """Gives where a name stands, or a barcode with or without its -1."""
    exact = {name: at for at, name in enumerate(names)}
    loose = [_GEM_WELL.sub("", _plain(name)) for name in names]
    times = Counter(loose)
    alike = {name: at for at, name in enumerate(loose) if times[name] == 1}
    return lambda name: exact[name] if name in exact else alike.get(_GEM_WELL.sub("", _plain(name)))


def _in_order(role: str, items: Iterable[tuple[object, object]], names: Sequence[str]) -> list[object]:
    find, values = _finder(names), dict[int, object]()
    for key, value in items:
        if (at := find(str(key))) is not None and as_text(values.setdefault(at, value)) != as_text(value):
            raise InputError(f"{names[at]} has two values of {role}: {values[at]} and {value}", remedy="Give it one.")
    return [values.get(at) for at in range(len(names))]


def labels_of(role: str, labels: Labels, names: Sequence[str], metadata: Mapping[str, Sequence[str]]) -> list[str]:
    """A label for each name, or "" where it has none."""
    values: list[object]
    if isinstance(labels, str):
        alike = [labels] if labels in metadata else [name for name in metadata if name.casefold() == labels.casefold()]
        if len(alike) != 1:
            known = f"they have {', '.join(metadata)}" if metadata else "they have no metadata"
            remedy = f"Name a column, or give each sample's {role} (on the command line, with --metadata)."
            raise InputError(f"the samples have no column {labels}: {known}", remedy=remedy)
        values = list(metadata[alike[0]])
    elif (items := named_items(labels, names)) is not None:
        values = _in_order(role, items, names)
    else:
        values = list(labels) if isinstance(labels, Iterable) else []
        if len(values) != len(names):
            raise OptionError(f"{role} must be a column's name, a dict, or {len(names):,} labels in order")
    found = ["" if text in _MISSING else text for text in map(as_text, values)]
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(found):
        if (other := spellings.setdefault(_plain(label).casefold().rstrip("."), label)) != label:
            log.warning("%s and %s look like one %s, but count as two", other, label, role)
    return found


def require_labels(role: str, labels: Sequence[str], names: Sequence[str]) -> None:
    if lacking := [name for name, label in zip(names, labels, strict=True) if not label]:
        remedy = "Give every sample one, under the name of its folder."
        raise InputError(f"no {role} is given for {examples(lacking)}", remedy=remedy)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _split_header(
    rows: list[Row], columns: Sequence[str], names: Sequence[str], path: PathLike
) -> tuple[list[str], list[int], list[Row]]:
    """The headings, the places of `columns`, and the rows below."""
    for at, row in enumerate(rows):
        headings = [cell.casefold() for cell in row.cells]
        if all(column.casefold() in headings for column in columns):
            if twice := [column for column in columns if headings.count(column.casefold()) > 1]:
                problem = f"two columns are named {twice[0]}"
                raise InputError(problem, path=path, record=f"line {row.line}", remedy="Rename one of them.")
            body = [other for other in rows[at + 1 :] if other.cells != row.cells]
            # R gives the column of row names no heading.
            shift = bool(body) and all(len(other.cells) == len(headings) + 1 for other in body)
            headings = [""] * shift + headings
            return headings, [headings.index(column.casefold()) for column in columns], body
    if list(columns) == ["condition"] and rows and all(len(row.cells) <= 2 for row in rows):
        find = _finder(names)
        place = int(any(find(row.cells[0]) is not None for row in rows))
        for row in rows:
            if find(name := _cell(row, 1 - place)) is not None:
                break
            if NAME_HEADING.fullmatch(name) and (heading := _cell(row, place)):
                log.warning("%s: no column is named condition, so the column %s is taken for it", path, heading)
        return [], [place], rows
    problem = f"no header names {' and '.join(columns)}"
    first = f": the table begins with {', '.join(rows[0].cells):.200}" if rows else ""
    raise InputError(problem + first, path=path, remedy="Name the columns in a header row.")


def _name_column(rows: list[Row], headings: list[str], taken: list[int], names: Sequence[str], path: PathLike) -> int:
    """The column that names most samples. Names like 1, 2, 3 also fit row numbers, so a heading settles a tie."""
    find, width = _finder(names), max((len(row.cells) for row in rows), default=0)
    others = [column for column in range(width) if column not in taken]
    cells = {column: tuple(find(_cell(row, column)) for row in rows) for column in others}
    matches = {column: len(set(found) - {None}) for column, found in cells.items()}
    if not (most := max(matches.values(), default=0)):
        if any(find(_cell(row, column)) is not None for row in rows for column in taken):
            raise InputError("the chosen column is that of the names", path=path, remedy="Choose another column.")
        remedy = "Name samples as their folders are named, and cells by their barcodes."
        raise InputError(f"the table names none of {examples(names)}", path=path, remedy=remedy)
    best = [column for column in others if matches[column] == most]
    best = [column for column in best if any(map(NAME_HEADING.fullmatch, headings[column : column + 1]))] or best
    if len({cells[column] for column in best}) > 1:
        problem = f"columns {best[0] + 1} and {best[1] + 1} both hold the samples' names, in different orders"
        raise InputError(problem, path=path, remedy="Give the right one, and no other, the heading sample.")
    return best[0]


def read_design(path: PathLike, names: Sequence[str], columns: Sequence[str]) -> dict[str, list[str]]:
    """These columns of a table, in the order of `names`, with "" where the table says nothing."""
    headings, places, rows = _split_header(read_rows(path, columns=2, comments=False), columns, names, path)
    find, key = _finder(names), _name_column(rows, headings, places, names, path)
    design = {column: [""] * len(names) for column in columns}
    for row in rows:
        if (at := find(_cell(row, key))) is None:
            continue
        for column, place in zip(columns, places, strict=True):
            before, value = design[column][at], _cell(row, place)
            if before and value and before != value:
                problem = f"{names[at]} has two values of {column}: {before} and {value}"
                raise InputError(problem, path=path, record=f"line {row.line}", remedy="Give it one.")
            design[column][at] = before or value
    return design
