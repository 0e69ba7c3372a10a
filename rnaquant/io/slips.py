"""Warn of read files that are well formed, but probably given in the wrong way."""

from __future__ import annotations

import logging
import threading

from rnaquant._ext.fastq import first_unlike_name
from rnaquant.io.fastq import ReadBlock
from rnaquant.io.lanes import ReadBatch

log = logging.getLogger(__name__)

_FEWEST, _MOST = 6, 200


def _named_alike(one: ReadBlock, two: ReadBlock) -> bool:
    return first_unlike_name(one.data, one.records, two.data, two.records) < 0


class SlipWatch:
    """Looks at the first batch of each lane, from any thread."""

    def __init__(self) -> None:
        self._singles: list[tuple[str, ReadBlock]] = []
        self._lock = threading.Lock()

    def look(self, batch: ReadBatch) -> None:
        if batch.first or len(batch) < _FEWEST:
            return
        lead, *others = (block[:_MOST] for block in batch.blocks)
        if others:
            if lead.lengths.any() and all(lead.bases(row) == others[0].bases(row) for row in range(len(lead))):
                log.warning("%s and %s begin with the same bases: is one a copy of the other?", *batch.paths[:2])
        elif lead.header(0) == lead.header(2):
            return  # the names tell nothing
        elif _named_alike(lead[0::2], lead[1::2]):
            log.warning(
                "%s looks like interleaved pairs, but is read as single reads. Give it with --reads.", *batch.paths
            )
        else:
            with self._lock:
                twins = [path for path, block in self._singles if _named_alike(block, lead)]
                self._singles.append((batch.paths[0], lead))
            if twins:
                log.warning(
                    "%s and %s begin with the same read names, but are read as lanes of single reads. "
                    "If they are mates, give them with -1 and -2.", twins[0], batch.paths[0],
                )  # fmt: skip
