"""Named samples with their metadata: what bulk and droplet experiments share."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from rnaquant.errors import OptionError
from rnaquant.runtime import import_extra

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Result = TypeVar("Result")

_ROWS_SHOWN = 20


def unused(name: str, taken: Container[str]) -> str:
    """Users' names are kept, so a heading of ours gives way."""
    while name in taken:
        name += "_"
    return name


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
        if not all(isinstance(name, str) and name for name in [*self.samples, *self.metadata]):
            raise OptionError("the names of samples and of metadata columns must be text, and not empty")
        for column, values in self.metadata.items():
            if isinstance(values, str) or len(values) != len(self):
                raise OptionError(f"the metadata column {column} must have one value for each of {len(self)} samples")
        object.__setattr__(self, "samples", dict(self.samples))
        object.__setattr__(self, "metadata", {key: list(map(str, values)) for key, values in self.metadata.items()})

    def __len__(self) -> int:
        return len(self.samples)

    @abstractmethod
    def figures(self, sample: Result) -> dict[str, Any]:
        """What the sample table shows of a sample."""

    @property
    def name_heading(self) -> str:
        """Of the column of feature names, in a table whose other columns are the samples."""
        return unused("name", self.samples)

    def overview(self) -> dict[str, list[Any]]:
        """The columns of the sample table: names, metadata, and each sample's main figures."""
        figures = [self.figures(sample) for sample in self.samples.values()]
        columns: dict[str, list[Any]] = {unused("sample", self.metadata): list(self.samples), **self.metadata}
        return columns | {unused(key, columns): [row[key] for row in figures] for key in figures[0]}

    @property
    def sample_table(self) -> pa.Table:
        import pyarrow as pa

        return pa.table(self.overview())

    def design(self) -> pd.DataFrame:
        """The metadata, as text, with the samples as its index."""
        pandas = import_extra("pandas", "anndata")
        return pandas.DataFrame(self.metadata, pandas.Index(list(self.samples), dtype=object, name="sample"))

    def _repr_html_(self) -> str:
        columns = self.overview()
        head = "".join(f"<th>{html.escape(name)}</th>" for name in columns)
        rows = "".join(
            "<tr>" + "".join(f"<td>{html.escape(readable(value))}</td>" for value in row) + "</tr>"
            for row in list(zip(*columns.values(), strict=True))[:_ROWS_SHOWN]
        )
        caption = html.escape(repr(self)[1:-1]) + (f"; the first {_ROWS_SHOWN}" if len(self) > _ROWS_SHOWN else "")
        return f"<table><caption>{caption}</caption><tr>{head}</tr>{rows}</table>"
