"""Turn placed fragments into the payload of a block."""

from __future__ import annotations

import bz2
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from rnaquant._ext.read_coder import Coder
from rnaquant.io.archive_blocks import COUNTS, MODELLED, PLAIN, STREAMS, TEXT, Style, spelled
from rnaquant.io.archive_frames import Header
from rnaquant.io.fastq import NAME_LENGTH, ReadBlock

_MAX_TAIL_BYTES = 1 << 10


@dataclass(frozen=True)
class Placed:
    """Fragments with their places. `texts` is what must come back, or None if any spelling will do."""

    reads: ReadBlock
    places: NDArray[np.int64]
    styles: list[int]
    texts: list[bytes] | None = None


@dataclass(frozen=True)
class Encoded:
    payload: bytes
    fragments: int
    sizes: dict[str, int]  # of its streams


def is_modelled(reads: ReadBlock, texts: list[bytes], styles: list[int], header: Header) -> bool:
    """Whether the reads and one style spell each file's text, but for the blanks at its end."""
    for file, (text, style) in enumerate(zip(texts, styles, strict=True)):
        model = spelled(reads, header, file, style, 0)
        if not text.startswith(model.data) or len(text) - len(model) > _MAX_TAIL_BYTES:
            return False
    return True


def _payload(counts: bytes, styles: list[int], texts: list[bytes], parts: list[bytes]) -> bytes:
    described = [TEXT.pack(style, len(text), crc32(text)) for style, text in zip(styles, texts, strict=True)]
    return b"".join([counts, *described, *(len(part).to_bytes(4, "little") + part for part in parts)])


def encode_plain(texts: list[bytes], styles: list[int], fragments: int) -> Encoded:
    parts = [bz2.compress(text) for text in texts]
    payload = _payload(COUNTS.pack(PLAIN, fragments, 0, 0, 0), styles, texts, parts)
    return Encoded(payload, fragments, {"plain": sum(map(len, parts))})


def _stream(write: Callable[[Coder], None]) -> bytes:
    write(coder := Coder())
    return coder.finish()


def encode_modelled(
    placed: Placed, islands: NDArray[np.uint32], store: NDArray[np.uint8], header: Header, first: int
) -> Encoded:
    data, records, width, dropped = placed.reads.data, placed.reads.records, header.width, header.dropped
    island_bytes = int(islands[:, 1].sum())
    streams = [
        _stream(lambda coder: coder.islands(islands, store, island_bytes)),
        _stream(lambda coder: coder.lengths(records, width)),
        b"" if "names" in dropped else _stream(lambda coder: coder.names(data, records, width)),
        b"" if "qualities" in dropped else _stream(lambda coder: coder.qualities(data, records, width)),
        _stream(lambda coder: coder.bases(data, records, width, placed.places, store, "order" in dropped)),
    ]
    models = [spelled(placed.reads, header, file, style, first) for file, style in enumerate(placed.styles)]
    texts = placed.texts or [b"".join([model.data, b"\n"]) for model in models]
    tails = [text[len(model) :] for text, model in zip(texts, models, strict=True)]
    counts = COUNTS.pack(MODELLED, len(records) // width, records[:, NAME_LENGTH].sum(), len(islands), island_bytes)
    payload = _payload(counts, placed.styles, texts, streams + tails)
    return Encoded(payload, len(records) // width, dict(zip(STREAMS, map(len, streams), strict=True)))


def usual_styles(styles: list[int]) -> list[int]:
    """Once anything is dropped, only the choice between FASTQ and FASTA is kept."""
    return [style & Style.FASTA for style in styles]
