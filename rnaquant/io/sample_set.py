"""Named samples with their metadata: what bulk and droplet experiments share."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from rnaquant.errors import OptionError
from rnaquant.io.names import examples
from rnaquant.io.notebook_table import notebook_table
from rnaquant.runtime import import_extra

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Result = TypeVar("Result")

NAME_HEADING = re.compile(r"(sample|barcode|cell)[ _.-]?(id|name)?|name", re.IGNORECASE)

_ROWS_SHOWN = 20


def unused(name: str, taken: Container[str]) -> str:
    """Users' names are kept, so a heading of ours gives way."""
    while name in taken:
        name += "_"
    return name


def as_text(value: object) -> str:
    """A cell of metadata. The missing values of Python, NumPy and pandas are empty."""
    missing = not isinstance(value, str) and str(value) in ("None", "nan", "<NA>", "NaT")
    return "" if missing else str(value)


def named_items(values: Any, names: Sequence[str]) -> Iterable[tuple[object, object]] | None:
    """The items of a dict, or of a pandas Series whose index is more than row numbers. None for values in order."""
    if isinstance(values, Mapping):
        return values.items()
    if not hasattr(values, "items") or getattr(values, "ndim", 0) != 1:
        return None
    numbered = values.index.name is None and all(isinstance(key, Integral) for key in values.index)
    return None if numbered and set(map(str, values.index)) != set(names) else values.items()


def _listed(values: Any) -> list[str]:
    return list(map(as_text, values)) if isinstance(values, Iterable) and not isinstance(values, str) else []


def _row_names(metadata: Any, names: Sequence[str]) -> list[str] | None:
    """The column that says which sample each row is of, if the metadata has one."""
    for heading, values in metadata.items():
        if isinstance(values, Iterator):
            continue
        # A batch keeps a column such as "name" as plain metadata, and gives it as a dict.
        fits = heading.casefold() == "sample" if isinstance(metadata, Mapping) else NAME_HEADING.fullmatch(heading)
        if fits and named_items(values, []) is None and set(_listed(values)) & set(names):
            return _listed(values)
    return None


def readable(value: object) -> str:
    """A figure as a page shows it."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


@dataclass(frozen=True, eq=False, repr=False)
class SampleSet(ABC, Generic[Result]):
    samples: dict[str, Result]
    metadata: dict[str, list[str]] = field(default_factory=dict)  # each column has a value for each sample
    failures: dict[str, str] = field(default_factory=dict, kw_only=True)  # the samples that are left out, and why

    def __post_init__(self) -> None:
        if not isinstance(self.samples, Mapping) or not self.samples:
            raise OptionError("an experiment needs a dict of names and samples, with one at least")
        given: Any = self.metadata
        given = {} if given is None else given
        if not hasattr(given, "items"):
            raise OptionError(f"metadata is a dict of columns or a data frame, not {type(given).__name__}")
        if not all(isinstance(name, str) and name for name in [*self.samples, *given]):
            raise OptionError("the names of samples and of metadata columns must be text, and not empty")
        object.__setattr__(self, "samples", dict(self.samples))
        rows = _row_names(given, list(self.samples))
        object.__setattr__(self, "metadata", {key: self._column(key, values, rows) for key, values in given.items()})

    def _column(self, column: str, values: Any, rows: list[str] | None) -> list[str]:
        # Beside a column of names, numbers in the index only count rows, even where samples have such names.
        if (items := named_items(values, [] if rows else list(self.samples))) is None:
            rows, listed = rows or list(self.samples), _listed(values)
            if len(listed) != len(rows):
                raise OptionError(f"the metadata column {column} must have one value for each of {len(rows)} samples")
            items = zip(rows, listed, strict=True)
        by_name: dict[str, str] = {}
        for name, value in ((str(name), as_text(value)) for name, value in items):
            if by_name.setdefault(name, value) != value and name in self.samples:
                raise OptionError(f"the metadata column {column} has two values for {name}", remedy="Give it one row.")
        if lacking := [name for name in self.samples if name not in by_name]:
            raise OptionError(f"the metadata column {column} has no value for {examples(lacking)}")
        return [by_name[name] for name in self.samples]

    def __len__(self) -> int:
        return len(self.samples)

    @abstractmethod
    def _figures(self, sample: Result) -> dict[str, Any]:
        """What the sample table shows of a sample."""

    @property
    def _name_heading(self) -> str:
        """Of the column of feature names, in a table whose other columns are the samples."""
        return unused("name", self.samples)

    def _overview(self) -> dict[str, list[Any]]:
        """The columns of the sample table: names, metadata, and each sample's main figures."""
        figures = [self._figures(sample) for sample in self.samples.values()]
        columns: dict[str, list[Any]] = {unused("sample", self.metadata): list(self.samples), **self.metadata}
        return columns | {unused(key, columns): [row[key] for row in figures] for key in figures[0]}

    @property
    def sample_table(self) -> pa.Table:
        """A row for each sample: its name, its metadata and its main figures."""
        import pyarrow as pa

        return pa.table(self._overview())

    def design(self) -> pd.DataFrame:
        """The metadata, as text, with the samples as its index."""
        pandas = import_extra("pandas", "anndata")
        return pandas.DataFrame(self.metadata, pandas.Index(list(self.samples), dtype=object, name="sample"))

    def _repr_html_(self) -> str:
        columns = self._overview()
        rows = (map(readable, row) for row in zip(*(values[:_ROWS_SHOWN] for values in columns.values()), strict=True))
        return notebook_table(self, columns, rows, f"the first {_ROWS_SHOWN}" if len(self) > _ROWS_SHOWN else "")
