"""Groups of transcripts whose sum is certain though their shares are not."""

from __future__ import annotations

import hashlib
import math
import re
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rnaquant.bulk.experiment import Experiment
from rnaquant.bulk.sample import Sample, derived_provenance
from rnaquant.errors import InputError, OptionError
from rnaquant.groups.inputs import (
    Integers,
    Samples,
    as_experiment,
    in_order_of_rows,
    members_of,
    require_classes,
    require_replicates,
)
from rnaquant.groups.merging import GroupOptions, SampleGroups, group_sample
from rnaquant.groups.tree import Merge, merge_trees, newick
from rnaquant.io.notebook_table import notebook_table
from rnaquant.io.provenance import provenance
from rnaquant.io.streams import PathLike
from rnaquant.reference.genes import Genes
from rnaquant.runtime import check_option_names, resolve_threads, stoppable_map

if TYPE_CHECKING:
    import pyarrow as pa

LEAST_REPLICATES = 10  # with fewer, a variance is mostly noise
MOST_AT_ONCE = 2  # samples in hand: each takes hundreds of megabytes, and much of the work holds the GIL


@dataclass(frozen=True, eq=False, repr=False)
class TranscriptGroups:
    """One partition of the transcripts for all samples. A transcript that joins no other is a row of its own.

    - `labels`: each transcript's row. Rows are in the order of their first transcripts.
    - `provenance`: the release, inputs and options.

    Its `len` is the number of groups of two or more.

    >>> groups = rq.group_transcripts("experiment")
    >>> groups.table.column_names
    ['transcript', 'group']
    >>> counts = groups.experiment.to_pandas()
    """

    _source: Experiment
    labels: Integers
    _merges: dict[int, list[Merge]]  # the tree of each row that has several transcripts
    _by_sample: dict[str, SampleGroups]  # before the consensus
    provenance: dict[str, Any]

    @cached_property
    def names(self) -> list[str]:
        """Of the rows: a lone transcript's own, or NewTr and the row's number."""
        transcripts, prefix = self._source.names, "NewTr"
        while any(map(re.compile(prefix + r"\d+").fullmatch, transcripts)):
            prefix += "_"
        firsts = np.unique(self.labels, return_index=True)[1].tolist()
        return [f"{prefix}{row}" if row in self._merges else transcripts[first] for row, first in enumerate(firsts)]

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The transcripts of each group of two or more."""
        names = self._source.names
        return {self.names[row]: [names[at] for at in rows.tolist()] for row, rows in members_of(self.labels).items()}

    @cached_property
    def trees(self) -> dict[str, str]:
        """Each group's merge tree, in Newick."""
        return {
            self.names[row]: newick(tree, self._source.names, self.names[row]) for row, tree in self._merges.items()
        }

    @cached_property
    def table(self) -> pa.Table:
        """Every `transcript`, and the name of its row as `group`."""
        import pyarrow as pa

        return pa.table({"transcript": self._source.names, "group": pa.array(self.names).take(self.labels)})

    @cached_property
    def _as_genes(self) -> Genes:
        return Genes(self.names, self.names, self.labels.astype(np.int32))

    @cached_property
    def _digests(self) -> dict[str, str]:
        """Groups are a reference of their own: those of two runs may share names and differ in members."""
        of_rows = "\n".join(self._source.names).encode() + self.labels.astype("<i8").tobytes()
        of_sequences = self.provenance["reference_digest"].encode() + of_rows
        contents = {"index_seq_hash": of_sequences, "index_name_hash": of_rows}
        return {key: hashlib.sha256(content).hexdigest() for key, content in contents.items()}

    def collapse(self, sample: Sample) -> Sample:
        """Any sample of this reference, by group: counts, TPM and replicates summed, and lengths weighted by TPM."""
        if not isinstance(sample, Sample):
            raise OptionError(f"only a Sample can be collapsed, not {type(sample).__name__}")
        both = {"that were grouped": next(iter(self._source.samples.values())), "to collapse": sample}
        Experiment({role: replace(one, provenance={}) for role, one in both.items()})
        summed = sample.by_gene(self._as_genes)
        lengths = []
        for weighted, own in ((summed.lengths, sample.lengths), (summed.effective_lengths, sample.effective_lengths)):
            longest = np.zeros(len(summed))
            np.maximum.at(longest, self.labels, own.astype(np.float64))
            lengths.append(np.where(summed.tpm > 0, weighted, longest))
        return replace(
            summed,
            lengths=np.rint(lengths[0]).astype(np.int64),  # tximport reads this column as integers
            effective_lengths=lengths[1],
            digests=self._digests,
            provenance=derived_provenance(sample, "by_group") | {"grouping": self.provenance["options"]},
        )

    @cached_property
    def experiment(self) -> Experiment:
        """Every sample by group."""
        samples = {name: self.collapse(sample) for name, sample in self._source.samples.items()}
        return Experiment(samples, self._source.metadata, failures=self._source.failures)

    def write(self, folder: PathLike, *, threads: int | None = None) -> None:
        """Write clusters.txt, the merge trees, and a salmon folder by group for each sample."""
        from rnaquant.groups.folder import write_groups

        write_groups(self, folder, min(resolve_threads(threads), MOST_AT_ONCE))

    def __len__(self) -> int:
        return len(self._merges)

    def __repr__(self) -> str:
        joined = sum(len(tree) + 1 for tree in self._merges.values())
        size = f"{len(self):,} groups that hold {joined:,} of {len(self.labels):,} transcripts"
        return f"<TranscriptGroups: {size}>"

    def _repr_html_(self) -> str:
        largest = sorted(self.groups.items(), key=lambda item: -len(item[1]))[:10]
        rows = ([name, str(len(members)), ", ".join(members[:5])] for name, members in largest)
        return notebook_table(self, ["group", "size", "first transcripts"], rows, "the largest")


def consensus_labels(partitions: Sequence[Integers], share: float, copies: Sequence[Sequence[int]] = ()) -> Integers:
    """Two rows are linked if that share of the partitions has them together, or if they are in one set of `copies`."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    rows = len(partitions[0])
    votes = csr_matrix((rows, rows), dtype=np.int32)
    for labels in partitions:
        joined = np.flatnonzero(np.bincount(labels)[labels] > 1)
        holds = csr_matrix((np.ones(len(joined), np.int32), (joined, labels[joined])), (rows, rows))
        votes += holds @ holds.T
    links = votes >= max(1, math.ceil(share * len(partitions) - 1e-9))
    if pairs := [(same[0], other) for same in copies for other in same[1:]]:
        links += csr_matrix((np.ones(len(pairs), bool), tuple(np.array(pairs).T)), (rows, rows))
    return in_order_of_rows(connected_components(links, directed=False)[1])


def group_transcripts(samples: Samples, *, threads: int | None = None, **options: Any) -> TranscriptGroups:
    """Join the transcripts that reads cannot tell apart, by their classes and replicates (Terminus).

    `samples` is an `Experiment`, or `Sample`s or folders, alone, in a list or in a dict. The `options` are:

    - `consensus=0.5`: the share of the samples in which two transcripts must be together.
    - `quantile=0.025`: of the scores of random pairs, which becomes the threshold for a join.
    - `rounds=5`: how often that threshold is found, each time after the joins of the last.
    - `threshold=None`: a fixed score, 0 or less, in place of those two.
    - `min_spread=0.1`: the range of a transcript's replicates, over their mean, that makes it a candidate.
    - `min_shared=0.25`: the contested reads that a partner needs, as a share of the closest partner's.
    - `tolerance=0.001`: class weights this close count as equal.
    - `seed=0`: for the random pairs.

    >>> rq.group_transcripts(["experiment/control_1", "experiment/treated_1"], consensus=1).write("groups")
    """
    check_option_names(options, asdict(GroupOptions()), "grouping")
    chosen, threads = GroupOptions(**options), min(resolve_threads(threads), MOST_AT_ONCE)
    experiment = as_experiment(samples)
    if not experiment.names:
        raise InputError("the samples have no transcripts", remedy="Check the reference.")
    replicates = {name: require_replicates(name, one, LEAST_REPLICATES) for name, one in experiment.samples.items()}

    parsing = threading.Lock()  # reading classes takes more memory than any other step

    def work(name: str, stop: bytearray) -> SampleGroups:
        with parsing:
            classes = require_classes(name, experiment.samples[name])
        return group_sample(classes, replicates[name], chosen, stop)

    by_sample = dict(zip(replicates, stoppable_map(work, replicates, threads), strict=True))
    row_of = {name: row for row, name in enumerate(experiment.names)}
    identical = {tuple(same) for sample in experiment.samples.values() for same in sample.duplicates}
    copies = [[row_of[name] for name in same if name in row_of] for same in identical]
    labels = consensus_labels([found.labels for found in by_sample.values()], chosen.consensus, copies)
    merges = dict(sorted(merge_trees(members_of(labels), list(replicates.values()))))
    digest = max(sample.digests.get("index_seq_hash") or "" for sample in experiment.samples.values())
    made = provenance(inputs=list(by_sample), options=asdict(chosen), reference_digest=digest)
    return TranscriptGroups(experiment, labels, merges, by_sample, made)
