import gzip
import random
from collections import Counter

import numpy as np
import pytest
from fuzzing import damaged_copies
from hypothesis import given
from hypothesis import strategies as st
from making import bases, substitute
from twins import barcodes as twin

from rnaquant import InputError
from rnaquant._ext.barcodes import BarcodeSet
from rnaquant.cells.barcodes import read_barcodes, spell
from rnaquant.cells.correction import correct_to_list, correct_without_list
from rnaquant.cells.geometry import Geometry, Kind
from rnaquant.cells.knee import find_knee

RNG = random.Random(0)
LISTED = sorted(bases(RNG, 16) for _ in range(50))


def shape(*widths):
    return Geometry("1{" + "".join(f"b[{width}]" for width in widths) + "u[4]r:}")


PARTS = shape(16).of_kind(Kind.BARCODE)


def codes(texts):
    return np.array([int(text.translate(str.maketrans("ACGT", "0123")), 4) for text in texts], np.uint64)


def corrected(reads, listed, geometry, **options):
    observed = sorted(reads)
    given = codes(observed), np.array([reads[text] for text in observed])
    if listed is None:
        found, kept = correct_without_list(*given, geometry, None), [True] * len(observed)
    else:
        found, kept = correct_to_list(*given, codes(sorted(listed)), geometry, **options)
    texts = spell(found, geometry.of_kind(Kind.BARCODE)).astype(str)
    return {one: text if keep else None for one, text, keep in zip(observed, texts, kept, strict=True)}


@pytest.mark.kernel
@given(st.randoms(use_true_random=False), st.sampled_from([1, 2, 5, 13, 32]), st.booleans())
def test_neighbours_agree_with_the_twin(rng, width, indels):
    listed = sorted({bases(rng, width) for _ in range(rng.randint(0, 12))})
    observed = [bases(rng, width)]
    for known in listed:
        at, base = rng.randrange(width), rng.choice("ACGT")
        observed += [
            known,
            substitute(known, at),
            known[:at] + base + known[at:-1],
            known[:at] + known[at + 1 :] + base,
        ]
    known = BarcodeSet(codes(listed), np.ones(len(listed), np.int64), width)
    places = known.nearest(codes(observed), np.ones(len(observed), np.int64), indels, rng.randrange(100))
    for text, place in zip(observed, places, strict=True):
        assert (listed[place] if place >= 0 else None) in (twin.labels(text, listed, indels) or [None])


def test_a_substitution_beats_an_indel_and_ties_are_drawn_by_reads():
    read = "ACGTTGCAAGCT"
    substituted, shifted, rival = substitute(read, 3), read[1:] + "A", substitute(read, 7)
    assert corrected({read: 1, substituted: 1, shifted: 500}, [substituted, shifted], shape(12))[read] == substituted
    assert corrected({read: 1, shifted: 500}, [shifted], shape(12))[read] == shifted
    assert corrected({read: 1}, [shifted], shape(12))[read] is None
    reads = {read: 1, substituted: 300, rival: 100}
    draws = Counter(corrected(reads, [substituted, rival], shape(12), seed=seed)[read] for seed in range(400))
    assert 265 < draws[substituted] < 335 and draws[substituted] + draws[rival] == 400


@pytest.mark.parametrize("with_list", [True, False])
def test_each_part_is_corrected_alone(with_list):
    rng = random.Random(1)
    listed = [bases(rng, 31) for _ in range(30)]
    reads = dict.fromkeys(listed, 5000) | {bases(rng, 31): rng.randint(5, 30) for _ in range(300)}
    once_in_each, twice_in_one = substitute(listed[0], 2, 12, 25), substitute(listed[1], 2, 3)
    found = corrected(reads | {once_in_each: 1, twice_in_one: 1}, listed if with_list else None, shape(9, 11, 11))
    assert found[once_in_each] == listed[0]
    assert found[twice_in_one] == (None if with_list else twice_in_one)


def test_without_a_list_a_cell_keeps_its_neighbour_of_like_size():
    one, near, error = LISTED[0], substitute(LISTED[0], 4), substitute(LISTED[0], 9)
    assert corrected({one: 1000, near: 400, error: 20}, None, shape(16)) == {one: one, near: near, error: one}


PLAIN = "".join(f"{barcode}\n" for barcode in LISTED)
SAVED = {
    "plain": PLAIN.encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "suffix": PLAIN.replace("\n", "-1\n").encode(),
    "no final newline": PLAIN.encode()[:-1],
    "blank lines and a comment": (PLAIN + "\n# end\n \n" + PLAIN).encode(),
    "lower case": PLAIN.lower().encode(),
    "utf-16": PLAIN.encode("utf-16"),
    "bom": PLAIN.encode("utf-8-sig"),
    "header": f"My cells\nbarcode\n{PLAIN}".encode(),
    "r": ('"","x"\n' + "".join(f'"{n}","{barcode}-1"\n' for n, barcode in enumerate(LISTED, 1))).encode(),
    "two columns": PLAIN.replace("\n", f"\t{'A' * 16}\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_list_is_read_however_it_was_saved(form, tmp_path):
    (tmp_path / "list").write_bytes(SAVED[form])
    assert read_barcodes(tmp_path / "list", PARTS).tolist() == codes(LISTED).tolist()


def test_a_list_longer_than_a_chunk(tmp_path):
    many = np.unique(np.random.default_rng(0).integers(4**16, size=150_000).astype(np.uint64))
    (tmp_path / "list").write_bytes(b"-1\r\n".join([*spell(many, PARTS), b""]))
    assert np.array_equal(read_barcodes(tmp_path / "list", PARTS), many)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "no barcodes"),
        ("\n\n", "no barcodes"),
        (PLAIN + "ACGT\n", "line 51: ACGT is no barcode"),
        (f"{LISTED[0][:14]}\n{PLAIN}", "line 1: .* 16 bases"),
        (PLAIN + "N" * 16, "line 51"),
        (f"barcode\n<b>{LISTED[0]}</b>\n{PLAIN}", "line 2"),
        ("gene\nActb\n", "line 1"),
    ],
)
def test_a_bad_list_is_refused(text, problem, tmp_path):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=problem):
        read_barcodes(tmp_path / "list", PARTS)


def test_a_file_for_each_part_gives_their_combinations(tmp_path):
    (tmp_path / "one").write_text("AAA\nCCC\n")
    (tmp_path / "two").write_text("GT\nTG\n")
    found = read_barcodes([tmp_path / "one", tmp_path / "two"], shape(3, 2).of_kind(Kind.BARCODE))
    assert found.tolist() == codes(["AAAGT", "AAATG", "CCCGT", "CCCTG"]).tolist()


@pytest.mark.fuzz
def test_a_damaged_list_is_read_or_refused(tmp_path):
    refused = 0
    for content in damaged_copies(*SAVED.values(), count=400):
        (tmp_path / "list").write_bytes(content)
        try:
            assert read_barcodes(tmp_path / "list", PARTS).max() < 4**16
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "groups",
    [
        [(1500, 2200, 0.55), (30_000, 20, 0.6)],
        [(8, 20_000, 0.4), (50, 50, 0.8)],
        [(5000, 6000, 0.6), (80_000, 150, 0.35), (500_000, 1, 0.6)],
        [(3000, 3000, 0.4), (3000, 12_000, 0.3), (60_000, 60, 0.5)],
    ],
    ids=["typical", "few cells", "much ambient RNA", "two sizes of cell"],
)
def test_the_knee_parts_cells_from_empty_droplets(groups, seed):
    rng = np.random.default_rng(seed)
    counts = np.concatenate([np.ceil(median * rng.lognormal(0, spread, size)) for size, median, spread in groups])
    cell_count = sum(size for size, median, _ in groups if median > 1000)
    assert (counts >= find_knee(counts)).sum() == pytest.approx(cell_count, rel=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_smooth_counts_have_no_knee(seed):
    rng = np.random.default_rng(seed)
    smooth = [rng.lognormal(4, 1.2, 5000), rng.lognormal(4, 2, 300), rng.zipf(2.0, 20_000), rng.poisson(3, 5000)]
    assert [find_knee(counts) for counts in (*smooth, [], [0], [7], [100] * 50)] == [None] * 8


def test_the_knee_of_a_real_run_of_about_100_cells(public_data):
    reads = np.loadtxt(public_data / "barcode-counts" / "hgmm100_reads_per_barcode.tsv.gz", usecols=1)
    assert 90 <= (reads >= find_knee(reads)).sum() <= 125
