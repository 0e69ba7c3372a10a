import random

import numpy as np
import pytest
from fuzzing import damaged_copies
from making import bases, mutate
from twins import geometry as twin

from rnaquant import OptionError
from rnaquant.cells.barcodes import pack, spell
from rnaquant.cells.chemistry import KITS, candidates
from rnaquant.cells.geometry import Geometry, Kind, Status
from rnaquant.io.fastq import ReadBlock

GEOMETRIES = [kit.geometry.text for kit in KITS.values()] + [
    "1{b[16]u[12]x[13]r:}2{r:}",
    "1{b[32]u[16]r[50]}",
    "2{x[0-3]b[9]f[GTGA]b[9]hamming(f[GACA],1)s[9]u[8]}1{r:}",
    "1{b[3-5]f[ACGTAC]b[2-4]x[1]f[TTGGC]u[2-6]}3{x[4]r:}",
]


def check_against_twin(geometry, rng, count):
    def read(number):
        pieces = (piece for piece in geometry.pieces if piece.read == number)
        text = "".join(p.bases or bases(rng, rng.randint(p.least, min(p.most, p.least + 40))) for p in pieces)
        text = mutate(rng, text, rng.choice([0, 0, 1, 2]), 2) if len(text) > 6 else text
        text = "".join("N" if rng.random() < 0.03 else letter for letter in text[:1024])
        return text.lower() if rng.random() < 0.1 else text

    fragments = [[read(number) for number in range(geometry.read_count)] for _ in range(count)]
    tags = geometry.cut([ReadBlock.of(reads) for reads in zip(*fragments, strict=True)])
    for row, reads in enumerate(fragments):
        status, barcode, umi, cdna = twin.cut(geometry.pieces, reads)
        assert tags.statuses[row] == status
        assert [block.bases(row).decode().upper() for block in tags.cdna] == (cdna or [""] * len(tags.cdna))
        for codes, parts, kind in ((tags.barcodes, barcode, Kind.BARCODE), (tags.umis, umi, Kind.UMI)):
            if status == Status.USABLE and all(parts):
                text = spell(codes[row : row + 1].astype(np.uint64), geometry.of_kind(kind))[0].decode()
                assert text.replace("_", "") == "".join(parts)
                assert pack(text, geometry.of_kind(kind)) == codes[row]
    return tags


@pytest.mark.kernel
@pytest.mark.parametrize("text", GEOMETRIES)
def test_cutting_agrees_with_the_twin(text):
    tags = check_against_twin(Geometry(text), random.Random(0), 300)
    assert {Status.USABLE, Status.UNREADABLE} <= set(tags.statuses.tolist())


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("1{b[16]}2{r:}", "needs a barcode"),
        ("1{b[16]u[12]}", "one piece of cDNA"),
        ("1{b[16]u[12]r[5]r:}", "one piece of cDNA"),
        ("1{b[33]u[12]}2{r:}", "32 bases"),
        ("1{b[16]u:}2{r:}", "16 of UMI"),
        ("1{b[8-11]u[6]}2{r:}", "variable length"),
        ("1{b[11-8]f[AC]u[6]}2{r:}", "impossible length"),
        ("1{b[0]u[6]}2{r:}", "impossible length"),
        ("1{b[16]q[12]}2{r:}", "no piece that begins q"),
        ("1{b[16]u[12]}1{r:}", "each once"),
        ("1{b[16]u[12]}5{r:}", "from 1 to 4"),
    ],
)
def test_a_bad_geometry_says_what_is_wrong(text, problem):
    with pytest.raises(OptionError, match=problem):
        Geometry(text)


@pytest.mark.parametrize(
    ("name", "kit"), [("10xv4", "10xv3"), ("Drop-seq", "dropseq"), ("10x 5' v2", "10xv2-5p"), ("CEL-seq2", "celseq2")]
)
def test_names_are_taken_as_people_write_them(name, kit):
    assert [found.name for found in candidates(name)] == [kit]


def test_unknown_names_list_the_known():
    with pytest.raises(OptionError, match="dropseq"):
        candidates("10xv9")
    with pytest.raises(OptionError, match="antisense"):
        candidates("10xv3", "up")


@pytest.mark.fuzz
def test_a_damaged_geometry_is_refused_or_cuts_like_the_twin():
    rng, accepted = random.Random(0), 0
    for text in damaged_copies(*(text.encode() for text in GEOMETRIES), count=3000):
        try:
            geometry = Geometry(text.decode("latin-1"))
        except OptionError:
            continue
        check_against_twin(geometry, rng, 5)
        accepted += 1
    assert accepted > 20
