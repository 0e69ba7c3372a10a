"""The header of a SAM, BAM or CRAM file, and its records as bytes for a kernel to parse."""

from __future__ import annotations

import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from rnaquant.errors import InputError
from rnaquant.io.atomic import output_errors
from rnaquant.io.streams import PathLike, Stream, is_pipe
from rnaquant.io.text import decode, unix_chunks
from rnaquant.limits import MAX_NAME_LENGTH, MAX_SEQUENCES, MAX_TABLE_BYTES

COPY_AGAIN = "Copy it again, or check it with samtools."
_HEADER_LINE = re.compile(rb"@[A-Za-z]{2}\s")
_HEADER_END = re.compile(rb"\n[^@\n]")
_ALL_BUT_BASES = 0x93F  # htslib's bits for name, flag, reference, position, quality, CIGAR, length and tags
_CRAM_BATCH = 4096


class AlignmentFile:
    """`names` and `lengths` are the header's references, of which `decoys` are marked DS:D as salmon does."""

    def __init__(self, path: PathLike) -> None:
        self._resources = ExitStack()
        self.stream = self._resources.enter_context(Stream(path))
        self.path = self.stream.path
        self.raw_names: list[bytes] = []
        self.decoys: set[str] = set()
        self._lengths: list[int] = []
        self._rest: Iterator[bytes] = iter(())
        try:
            head = self.stream.look(5)
            self.is_binary, self.is_cram = head[:4] == b"BAM\1", head[:4] == b"CRAM" and head[4:] < b"\t"
            (self._open_bam if self.is_binary else self._open_cram if self.is_cram else self._open_sam)()
            if not self.raw_names:
                remedy = "Keep the header (samtools view -h), and align the reads if they are not aligned."
                raise InputError("no header names the references", path=self.path, remedy=remedy)
        except BaseException:
            self._resources.close()
            raise
        self.names, self.lengths = list(map(decode, self.raw_names)), np.array(self._lengths, np.int64)

    def _damaged(self, reason: object) -> InputError:
        return InputError(f"the file is damaged or cut short ({reason})", path=self.path, remedy=COPY_AGAIN)

    def _read_header(self, text: bytes, *, references: bool = True) -> None:
        for line in text.split(b"\n") if references or b"\tDS:D" in text else ():
            if line.startswith(b"@SQ"):
                tags = {field[:3]: field[3:].strip() for field in line.split(b"\t")[1:]}
                name, length = tags.get(b"SN:", b""), tags.get(b"LN:", b"")
                if tags.get(b"DS:") == b"D":
                    self.decoys.add(decode(name))
                if references:
                    if not (name and length.isdigit() and len(length) <= 10):
                        raise self._damaged("an @SQ line lacks its name or length")
                    self.raw_names.append(name)
                    self._lengths.append(int(length))

    def _open_bam(self) -> None:
        buffer, at = bytearray(), 0

        def take(size: int) -> bytes:
            nonlocal at
            while len(buffer) < at + size:
                if not (chunk := self.stream.read()):
                    raise self._damaged("it ends in its header")
                buffer.extend(chunk)
            at += size
            return bytes(buffer[at - size : at])

        def number(most: int) -> int:
            if (value := int.from_bytes(take(4), "little")) > most:
                raise self._damaged("a size in its header is out of range")
            return value

        take(4)
        self._read_header(take(number(MAX_TABLE_BYTES)), references=False)
        for _ in range(number(MAX_SEQUENCES)):
            self.raw_names.append(take(number(MAX_NAME_LENGTH))[:-1])
            self._lengths.append(number(2**32))
        self._rest = itertools.chain([bytes(buffer[at:])], iter(self.stream.read, b""))

    def _open_sam(self) -> None:
        head = self.stream.look(1 << 12).lstrip()
        if not _HEADER_LINE.match(head) and head.partition(b"\n")[0].count(b"\t") < 10:
            looks = {b"@": ": it looks like FASTQ reads", b">": ": it looks like FASTA"}.get(head[:1], "")
            problem = f"this is not SAM, BAM or CRAM{looks}" if head else "the file is empty"
            raise InputError(problem, path=self.path, remedy="Give an aligner's output.")
        chunks, text, end = unix_chunks(self.stream), bytearray(b"\n"), None
        for chunk in chunks:
            text += chunk
            if end := _HEADER_END.search(text, len(text) - len(chunk) - 1):
                break
            if len(text) > MAX_TABLE_BYTES:
                raise self._damaged(f"its header has over {MAX_TABLE_BYTES:,} bytes")
        size = end.start() if end else len(text)
        self._read_header(bytes(text[:size]))
        self._rest = self._ending_whole(itertools.chain([bytes(text[size:])], chunks))

    def _ending_whole(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        last = b""
        for chunk in chunks:
            last = (last + chunk[-MAX_NAME_LENGTH:]).rpartition(b"\n")[2][-MAX_NAME_LENGTH:]
            yield chunk
        if (tags := last.split(b"\t")[11:]) and not re.match(rb"\w\w:\w:.", tags[-1]):
            raise self._damaged("its last record ends within a tag")
        yield b"\n"

    def _open_cram(self) -> None:
        with output_errors(tempfile.gettempdir()):
            self._folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="rnaquant-")))
            self._cram = Path(self.path).resolve()
            if is_pipe(self.path):  # htslib opens the file for itself
                self._cram = self._folder / "piped.cram"
                with self._cram.open("wb") as copy:
                    copy.writelines(iter(self.stream.read, b""))
        with self._cram.open("rb") as file:
            file.seek(max(0, self._cram.stat().st_size - 38))
            if b"EOF" not in file.read():
                raise self._damaged("its end marker is missing")
        with self._htslib(None) as cram:
            self._read_header(str(cram.header).encode())

    @contextmanager
    def _htslib(self, reference: Path | None) -> Iterator[Any]:
        import pysam

        # Without the bases no reference is looked for, which htslib might otherwise try to download.
        options = [] if reference else [b"required_fields=%d" % _ALL_BUT_BASES, b"decode_md=0"]
        details: dict[str, Any] = {"format_options": options, "reference_filename": reference and str(reference)}
        verbosity, cram = pysam.set_verbosity(0), None
        try:
            yield (cram := pysam.AlignmentFile(str(self._cram), "rc", check_sq=False, **details))
        except (OSError, ValueError) as error:
            raise self._damaged(f"{error}; or it was made with other sequences" if reference else error) from error
        finally:
            with suppress(OSError):
                if cram is not None:
                    cram.close()
            pysam.set_verbosity(verbosity)

    def chunks(self, sequences: Iterable[bytes] | None = None) -> Iterator[bytes]:
        """The records in pieces of any size: BAM if `is_binary`, else SAM.

        CRAM leaves out what it can reckon from the references' `sequences`, such as the tag NM.
        """
        if not self.is_cram:
            yield from self._rest
            return
        reference = None if sequences is None else self._folder / "reference.fa"
        if reference and sequences:
            with output_errors(self._folder), reference.open("wb") as file:
                file.writelines(b">%s\n%s\n" % record for record in zip(self.raw_names, sequences, strict=True))
        with self._htslib(reference) as cram:
            while lines := [record.to_string() for record in itertools.islice(cram, _CRAM_BATCH)]:
                yield "\n".join([*lines, ""]).encode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
