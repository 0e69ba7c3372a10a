import bz2
import gzip
import lzma
import os
import random
import threading
import zipfile

import pyarrow as pa
import pysam
import pytest
from fuzzing import damaged_copies

import rnaquant as rq
from rnaquant.io.streams import Stream
from rnaquant.io.text import lines

CONTENT = "".join(f"line {random.Random(i).random()}\n" for i in range(20_000)).encode()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def bgzf(content, folder):
    with pysam.BGZFile(str(folder / "made.bgz"), "wb") as file:
        file.write(content)
    return (folder / "made.bgz").read_bytes()


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "input.txt").write_bytes(content)
        with Stream(tmp_path / "input.txt") as stream:
            return b"".join(iter(stream.read, b""))

    return read


@pytest.fixture(params=["gzip", "bgzf", "bzip2", "xz", "zstd"])
def compress(request, tmp_path):
    codecs = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd}
    return codecs.get(request.param, lambda content: bgzf(content, tmp_path))


def test_compression_is_found_by_content_and_read_to_the_physical_end(read, compress):
    assert read(compress(CONTENT)) == CONTENT
    assert (
        read(compress(b"") + compress(CONTENT[:99]) + compress(b"") + compress(CONTENT[99:]) + compress(b"")) == CONTENT
    )
    assert read(gzip.compress(compress(CONTENT))) == CONTENT


def test_bgzf_and_gzip_may_be_joined(read, tmp_path):
    assert read(bgzf(CONTENT, tmp_path) + gzip.compress(b"more\n")) == CONTENT + b"more\n"
    assert read(gzip.compress(b"first\n") + bgzf(CONTENT, tmp_path)) == b"first\n" + CONTENT


@pytest.mark.parametrize("kept", [20, 3000, -1, -9])
def test_a_cut_file_is_refused(read, compress, kept):
    with pytest.raises(rq.InputError, match=r"input\.txt.*again"):
        read(compress(CONTENT)[:kept])


def test_bgzf_cut_between_blocks_is_refused(read, tmp_path):
    with pytest.raises(rq.InputError, match="cut short"):
        read(bgzf(CONTENT, tmp_path)[:-28])


def test_a_damaged_later_member_is_refused(read, compress):
    with pytest.raises(rq.InputError, match=r"damaged|cut short"):
        read(compress(CONTENT) + b"x" + compress(CONTENT)[1:])


def test_a_bad_checksum_is_refused(read, tmp_path):
    for packed, at in ((gzip.compress(CONTENT), -6), (bgzf(CONTENT, tmp_path), -34)):
        with pytest.raises(rq.InputError, match="damaged"):
            read(packed[:at] + bytes([packed[at] ^ 1]) + packed[at + 1 :])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "text").write_bytes(newline.join(["gene one", "", "Müller"]).encode(encoding))
    with Stream(tmp_path / "text") as stream:
        assert list(lines(stream)) == [(1, "gene one"), (2, ""), (3, "Müller")]


def test_a_stray_byte_changes_no_other_line(tmp_path):
    (tmp_path / "text").write_bytes("Müller\n".encode() + b"caf\xe9\n")
    with Stream(tmp_path / "text") as stream:
        assert list(lines(stream)) == [(1, "Müller"), (2, "café")]


def test_a_pipe_that_trickles_is_read_whole():
    reader, writer = os.pipe()
    packed = gzip.compress(CONTENT[:2000])

    def trickle():
        for at in range(len(packed)):
            os.write(writer, packed[at : at + 1])
        os.close(writer)

    threading.Thread(target=trickle).start()
    with Stream(f"/dev/fd/{reader}") as stream:
        assert stream.read() == CONTENT[:2000]
    os.close(reader)


def test_what_is_no_input_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "sheet.xlsx", "w") as archive:
        archive.writestr("a", "b")
    for name, problem in (("missing", "no such file"), ("", "a folder"), ("sheet.xlsx", "spreadsheet")):
        with pytest.raises(rq.InputError, match=problem), Stream(tmp_path / name) as stream:
            stream.read()


def test_an_endless_line_is_refused(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"x" * 2**24) * 2000)
    with pytest.raises(rq.InputError, match="line 1: the line is longer"), Stream(tmp_path / "bomb.gz") as stream:
        list(lines(stream))


@pytest.mark.fuzz
def test_damaged_compression_never_gives_other_content(read, tmp_path):
    content = CONTENT[:3000]
    for packed in damaged_copies(
        gzip.compress(content), bgzf(content, tmp_path), bz2.compress(content), lzma.compress(content)
    ):
        try:
            # Without its magic number a file is plain text, which the parsers refuse.
            assert read(packed) in (content, packed) or b"\0" in packed[:8]
        except rq.InputError as error:
            assert error.path.endswith("input.txt")
