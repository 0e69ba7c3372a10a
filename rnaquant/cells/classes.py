"""What a read says of its molecule: the transcripts that it fits best, and how far from the tagged end."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rnaquant.io.stored import Arrays
from rnaquant.reference.catalog import Catalog

# Part of the molecule table's format. The last bin has no end.
BIN_STARTS = np.array([*range(0, 800, 50), 800, 1000, 1500, 2500, 4000, 8000])


def spliced_targets(catalog: Catalog) -> NDArray[np.bool_]:
    """Whether each target is a mature transcript. A gene of one exon is both that and its own body."""
    rows = catalog.targets if catalog.unspliced is None else catalog.targets[~catalog.unspliced]
    return np.bincount(rows, minlength=len(catalog.target_lengths)) > 0


@dataclass(frozen=True, eq=False)
class ReadClasses:
    """A class is a set of transcripts with a distance bin for each. The classes of one set lie together."""

    set_of: NDArray[np.uint32]
    set_offsets: NDArray[np.int64]
    transcripts: NDArray[np.uint32]  # ascending within a set
    bins: NDArray[np.uint8]  # of one class after another
    gene_of: NDArray[np.int32]  # of each transcript, like the next two
    lengths: NDArray[np.int64]
    unspliced: NDArray[np.bool_] | None = None

    def __post_init__(self) -> None:
        """The kernels trust these arrays."""
        arrays = list(self.to_arrays().values())
        types = [np.uint32, np.int64, np.uint32, np.uint8, np.int32, np.int64, np.bool_]
        sizes = np.diff(self.set_offsets)
        if (
            any(array.dtype != kind or array.ndim != 1 for array, kind in zip(arrays, types, strict=False))
            or len({len(array) for array in arrays[4:]}) > 1
            or (self.set_offsets[0], self.set_offsets[-1]) != (0, len(self.transcripts))
            or self.set_offsets.min() < 0
            or (sizes < 1).any()
            or (self.set_of >= len(sizes)).any()
            or (self.set_of[1:] < self.set_of[:-1]).any()
            or (self.transcripts >= len(self.gene_of)).any()
            or not np.isin(np.flatnonzero(self.transcripts[1:] <= self.transcripts[:-1]) + 1, self.set_offsets).all()
            or self.offsets[-1] != len(self.bins)
            or self.bins.max(initial=0) >= len(BIN_STARTS)
            or min(self.gene_of.min(initial=0), self.lengths.min(initial=0)) < 0
            or self.gene_count > len(self.gene_of)
        ):
            raise ValueError("the classes do not fit their transcripts")

    def __len__(self) -> int:
        return len(self.set_of)

    @property
    def gene_count(self) -> int:
        return int(self.gene_of.max(initial=-1)) + 1

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        """Where each class's bins begin."""
        return np.append(0, np.cumsum(np.diff(self.set_offsets)[self.set_of]))

    @cached_property
    def set_genes(self) -> NDArray[np.int32]:
        """Each set's gene, or -1 if it has several."""
        genes, starts = self.gene_of[self.transcripts], self.set_offsets[:-1]
        least = np.minimum.reduceat(genes, starts)
        return np.where(least == np.maximum.reduceat(genes, starts), least, np.int32(-1))

    def members(self) -> NDArray[np.uint32]:
        """The transcript of each of `bins`."""
        places = np.repeat(self.set_offsets[self.set_of] - self.offsets[:-1], np.diff(self.offsets))
        places += np.arange(len(places))
        return self.transcripts[places]

    def to_arrays(self) -> Arrays:
        return {field.name: array for field in fields(self) if (array := getattr(self, field.name)) is not None}
