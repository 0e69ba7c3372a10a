"""A bulk sample as a job, whole or by lanes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnaquant.batch.jobs import Job
from rnaquant.batch.warnings import held_warnings
from rnaquant.bulk.quantifier import Quantifier
from rnaquant.bulk.run import split_options
from rnaquant.bulk.sample import Sample
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.errors import InputError
from rnaquant.io.pipeline import ProgressCallback, ReadStream
from rnaquant.io.reads import Reads
from rnaquant.io.slips import SlipWatch
from rnaquant.mapping.classes import EquivalenceClasses
from rnaquant.mapping.mapper import Mapper

_DECIMALS = {"effective_lengths": 3, "tpm": 6, "counts": 3}


def as_printed(values: NDArray[np.float64], decimals: int) -> NDArray[np.float64]:
    """Exactly what reading them back from a table gives. NumPy alone may round a near tie the other way."""
    rounded = values.round(decimals)
    ties = np.flatnonzero(abs(values * 10**decimals % 1 - 0.5) < 1e-3)
    rounded[ties] = [round(value, decimals) for value in values[ties].tolist()]
    return rounded


def _stored_classes(folder: Path, fingerprint: str) -> WeightedClasses:
    sample = Sample.read(folder)
    if sample.provenance.get("fingerprint") != fingerprint or sample.classes is None:
        raise InputError("the sample has been replaced since the batch ran", path=folder, remedy="Read it again.")
    return sample.classes


class Mapped(NamedTuple):
    classes: EquivalenceClasses
    warnings: list[str]


class BulkJob(Job[Sample]):
    def _map(self, reads: Reads, progress: ProgressCallback | None = None) -> Mapped:
        mapper = Mapper(self.index.open(), threads=self.threads, **split_options(self.options)[0])
        with held_warnings(reads.paths) as warnings:
            return Mapped(mapper.equivalence_classes(reads, progress=progress), warnings)

    def _estimate(self, classes: EquivalenceClasses, earlier: list[str]) -> Sample:
        with held_warnings(()) as warnings:
            sample = Quantifier(threads=self.threads, **split_options(self.options)[1]).quantify(classes)
        return replace(
            sample,
            summary=sample.summary | {"warnings": [*sorted(set(earlier)), *warnings]},
            provenance=sample.provenance | {"fingerprint": self.fingerprint},
        )

    def compute(self, progress: ProgressCallback | None = None) -> Sample:
        return self._estimate(*self._map(self.entry.reads, progress))

    def _lane(self, lane: int) -> Reads:
        return Reads(*self.entry.reads.lanes[lane], interleaved=self.entry.reads.interleaved)

    def _slips_across_lanes(self) -> list[str]:
        """Warnings that no lane gives when it is mapped alone."""
        watch = SlipWatch()
        with held_warnings(self.entry.reads.paths) as warnings:
            for lane in range(len(self.entry.reads.lanes)):
                with ReadStream(self._lane(lane)) as stream:
                    for batch in stream.peek(1):
                        watch.look(batch)
        return warnings

    def map_lane(self, lane: int) -> Mapped:
        classes, warnings = self._map(self._lane(lane))
        # The index stays where it is, and so do the names that its catalog has unpacked.
        return Mapped(replace(classes, _index=None, _catalog=replace(classes._catalog, gene_arrays={})), warnings)

    def run_on(self, lanes: list[Mapped]) -> Sample:
        index = self.index.open()
        classes = sum((lane.classes for lane in lanes[1:]), lanes[0].classes).with_index(index)
        warnings = [warning for lane in lanes for warning in lane.warnings] + self._slips_across_lanes()
        return self.store(self._estimate(replace(classes, _catalog=index._catalog), warnings))

    def _write(self, result: Sample) -> None:
        result.write(self.folder)

    def _read(self) -> Sample | None:
        if self.fingerprint.encode() not in (self.folder / "aux_info/meta_info.json").read_bytes():
            return None
        sample = Sample.read(self.folder)
        return sample if sample.names == self.index.open().names else None

    def _kept(self, result: Sample) -> Sample:
        # With the folder's digits, the tables are the same whether a sample was computed or skipped.
        return replace(
            result,
            replicates=None if self.lean else result.replicates,
            _class_source=partial(_stored_classes, self.folder, self.fingerprint),
            **{name: as_printed(getattr(result, name), digits) for name, digits in _DECIMALS.items()},  # type: ignore[arg-type]
        )
