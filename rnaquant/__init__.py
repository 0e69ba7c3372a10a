"""Transcript, gene and per-cell counts from RNA-seq reads."""

import importlib
from typing import TYPE_CHECKING

from rnaquant.errors import (
    InputError,
    MissingExtraError,
    OptionError,
    OutputError,
    RnaquantError,
    StoredFileError,
)
from rnaquant.version import __version__

if TYPE_CHECKING:
    from rnaquant.archive.compression import compress
    from rnaquant.archive.decompression import decompress
    from rnaquant.archive.summary import ArchiveSummary
    from rnaquant.bulk.experiment import Experiment
    from rnaquant.bulk.from_alignments import quantify_alignments
    from rnaquant.bulk.quantifier import Quantifier
    from rnaquant.bulk.run import quantify
    from rnaquant.bulk.sample import Sample
    from rnaquant.cells.counts import CellCounts
    from rnaquant.cells.options import CellOptions
    from rnaquant.cells.resolver import UMIResolver
    from rnaquant.cells.run import count_cells
    from rnaquant.cells.uniqueness import gene_uniqueness
    from rnaquant.io.annotation import Annotation, read_annotation
    from rnaquant.io.reads import Reads
    from rnaquant.mapping.alignments.reader import alignment_classes
    from rnaquant.mapping.classes import EquivalenceClasses
    from rnaquant.mapping.mapper import Mapper
    from rnaquant.mapping.mappings import Mapping
    from rnaquant.reference.index import Index

# Each loads on first use: that keeps the import quick, and lets the command catch Ctrl-C from its start.
_HOMES = {
    "Annotation": "io.annotation",
    "ArchiveSummary": "archive.summary",
    "CellCounts": "cells.counts",
    "CellOptions": "cells.options",
    "EquivalenceClasses": "mapping.classes",
    "Experiment": "bulk.experiment",
    "Index": "reference.index",
    "Mapper": "mapping.mapper",
    "Mapping": "mapping.mappings",
    "Quantifier": "bulk.quantifier",
    "Reads": "io.reads",
    "Sample": "bulk.sample",
    "UMIResolver": "cells.resolver",
    "alignment_classes": "mapping.alignments.reader",
    "compress": "archive.compression",
    "count_cells": "cells.run",
    "decompress": "archive.decompression",
    "gene_uniqueness": "cells.uniqueness",
    "quantify": "bulk.run",
    "quantify_alignments": "bulk.from_alignments",
    "read_annotation": "io.annotation",
}

__all__ = [
    "Annotation",
    "ArchiveSummary",
    "CellCounts",
    "CellOptions",
    "EquivalenceClasses",
    "Experiment",
    "Index",
    "InputError",
    "Mapper",
    "Mapping",
    "MissingExtraError",
    "OptionError",
    "OutputError",
    "Quantifier",
    "Reads",
    "RnaquantError",
    "Sample",
    "StoredFileError",
    "UMIResolver",
    "__version__",
    "alignment_classes",
    "compress",
    "count_cells",
    "decompress",
    "gene_uniqueness",
    "quantify",
    "quantify_alignments",
    "read_annotation",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
