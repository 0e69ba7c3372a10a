"""From a user's files to the lasting part of an index."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rnaquant.errors import InputError, OptionError
from rnaquant.io.names import examples
from rnaquant.io.pipeline import ProgressCallback
from rnaquant.io.stored import pack_strings
from rnaquant.io.streams import PathLike
from rnaquant.reference.catalog import Catalog
from rnaquant.reference.genes import Genes, GeneSource
from rnaquant.reference.sequences import (
    Sequences,
    SequenceSet,
    Transcripts,
    read_decoy_names,
    records_of,
    source_name,
)
from rnaquant.reference.text import PackedText


@dataclass(frozen=True, eq=False)
class Reference:
    """The lasting part of an index: all that its search tables can be built from again."""

    catalog: Catalog
    text: PackedText
    decoy_text: PackedText | None
    decoy_names: list[str]

    def __post_init__(self) -> None:
        if not np.array_equal(self.catalog.target_lengths, self.text.lengths) or not len(self.text):
            raise ValueError("the names do not fit the sequences")
        if len(self.decoy_names) != (0 if self.decoy_text is None else len(self.decoy_text)):
            raise ValueError("the decoys do not fit their names")


@dataclass(frozen=True)
class Sources:
    """What `Index.build` was given."""

    transcripts: Sequences | None
    genome: Sequences | None
    genes: GeneSource | None
    decoys: str | None
    decoy_list: PathLike | None
    gencode: bool
    primary_only: bool
    progress: ProgressCallback | None

    def __post_init__(self) -> None:
        if self.decoys not in ("genome", None):
            raise OptionError(f'decoys must be "genome" or None, not {self.decoys!r}')
        if self.transcripts is None:
            raise OptionError("an index needs transcripts")
        if self.decoy_list is not None and self.genome is not None:
            raise OptionError("decoys come from a genome or from a decoy list, not both")


def _read_transcripts(sources: Sources, transcripts: Transcripts, decoys: SequenceSet) -> None:
    assert sources.transcripts is not None
    listed = dict.fromkeys(read_decoy_names(sources.decoy_list) if sources.decoy_list is not None else ())
    for record in records_of(sources.transcripts, transcripts=not listed, progress=sources.progress):
        if record.name in listed:
            decoys.add(record.name, record)
        else:
            transcripts.add_record(record)
    if missing := [name for name in listed if name not in decoys.numbers]:
        raise InputError(
            f"{len(missing)} decoys are not in {transcripts.path}: {examples(missing)}",
            path=sources.decoy_list,
            remedy="List only names from that file.",
        )


def read_reference(sources: Sources, k: int) -> Reference:
    path = source_name(sources.transcripts)
    transcripts = Transcripts(path, gencode=sources.gencode, primary_only=sources.primary_only)
    decoys = SequenceSet(source_name(sources.genome) or path)
    _read_transcripts(sources, transcripts, decoys)
    if not transcripts:
        raise InputError("there are no transcripts", path=path, remedy="Give at least one.")
    names, text = list(transcripts.numbers), transcripts.text.finish()
    transcripts.warn(text.lengths, k)
    catalog = Catalog(
        pack_strings(names), np.array(transcripts.targets, np.int32), text.lengths, transcripts.digests("index"), {}
    )
    if sources.genes is None and any(transcripts.header_genes):
        catalog = catalog.with_genes(Genes.of(names, transcripts.header_genes, path))
    catalog = catalog.with_genes(sources.genes)
    if sources.genome is not None and sources.decoys:
        for record in records_of(sources.genome, progress=sources.progress):
            decoys.add(record.name, record)
    if not (decoys and sources.decoys):
        return Reference(catalog, text, None, [])
    catalog = replace(catalog, digests=catalog.digests | decoys.digests("index_decoy"), decoy_count=len(decoys))
    return Reference(catalog, text, decoys.text.finish(), list(decoys.numbers))
