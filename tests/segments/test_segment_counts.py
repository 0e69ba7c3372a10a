import pickle
import random

import numpy as np
import pytest
from making import fastq, records, write_mates
from making_genes import A, B, C, D, E, annotation_of, random_genome, rows, write_reads
from making_isoforms import coupled_isoforms, isoforms_with_own_junction
from twins.segments import segments_of

import rnaquant as rq
from rnaquant.errors import InputError, OptionError
from rnaquant.simulate.transcriptome import reverse_complement

GENOME = random_genome()


def library_of(transcripts, strand="+", length=100):
    return rq.SegmentLibrary.build(GENOME, annotation_of(transcripts, strand), length=length)


def counted(folder, known, hidden, abundances, strand="+", **options):
    simulation, reads = write_reads(folder, GENOME, annotation_of(known | hidden, strand), abundances, **options)
    return simulation, rq.count_segments(library_of(known, strand), *reads, fragment_sd=40)


@pytest.fixture(scope="module")
def library(inputs):
    return rq.SegmentLibrary.build(inputs / "genome.fa", inputs / "genes.gtf", length=100)


@pytest.fixture(scope="module")
def counts(library, mates):
    return rq.count_segments(library, *mates)


def test_every_window_counts_for_the_segment_that_holds_it(library, tmp_path):
    rng, reads, expected = random.Random(0), [], []
    for segment in segments_of(library):
        starts = {0, len(segment.sequence) - 100, rng.randrange(len(segment.sequence) - 99)}
        reads += [rng.choice([str, reverse_complement])(segment.sequence[at : at + 100]) for at in starts]
        expected.append(len(starts))
    (tmp_path / "r.fq").write_bytes(fastq(reads))
    found = rq.count_segments(library, tmp_path / "r.fq")
    # A window one base over a junction may be, by chance, the same as another.
    assert (found._arrays.unique_reads <= expected).all() and found._arrays.unique_reads.sum() > 0.8 * len(reads)
    assert found._arrays.reads.sum() == pytest.approx(len(reads)) and not len(found._arrays.pairs)
    texts = [segment.sequence + " " + reverse_complement(segment.sequence) for segment in segments_of(library)]
    homes = [[i for i, text in enumerate(texts) if read in text] for read in reads]
    alone = np.bincount([home[0] for home in homes if len(home) == 1], minlength=len(library))
    assert found._arrays.unique_reads.tolist() == alone.tolist()


@pytest.mark.parametrize("strand", "+-")
def test_pairs_and_novel_junctions_by_hand(tmp_path, strand):
    library, text = library_of({"g.1": [A, B, C, D, E], "g.2": [A, C, E]}, strand), GENOME["chr1"]

    def pair(left, right):
        return text[left : left + 100], reverse_complement(text[right : right + 100])

    ordinary = [pair(100 + i % 300, 230 + i % 300 + i % 41) for i in range(1000)]
    mates = write_mates(tmp_path, [*ordinary, *[pair(590, 920)] * 2, pair(920, 2120), pair(590, 2520)[::-1]])
    found = rq.count_segments(library, *mates, library_type="IU")
    names = {segment.blocks[len(segment.blocks) // 2]: segment.name for segment in segments_of(library)}
    pairs = {(row["left"], row["right"]): row["fragments"] for row in found.pair_table.to_pylist()}
    assert pairs == {
        (names[A], names[A]): 1000, (names[A], names[B]): 2, (names[B], names[D]): 1, (names[A], names[E]): 1,
    }  # fmt: skip
    first = rows(found.table)[names[A]]
    assert (first["reads"], first["fragments"]) == (2003, 1003)
    novel = {(row["left_bin_end"], row["right_bin_start"], row["reason"]) for row in found.novel_pair_table.to_pylist()}
    assert novel == {(1050, 2100, "too_long"), (700, 2500, "too_long")}
    found = rq.count_segments(library_of({"g.1": [A, B, E], "g.2": [A, D, E]}, strand), *mates, library_type="IU")
    assert [row["left_bin_end"] for row in found.novel_pair_table.to_pylist() if row["reason"] == "no_transcript"] == [
        1050
    ]


@pytest.mark.parametrize("library_type", ["U", "SR", "ISR"])
@pytest.mark.parametrize(
    ("inclusion", "exclusion"),
    [
        ([A, B, C], [A, C]),
        ([(100, 1050), C], [A, B, C]),
        ([A, B, E], [A, (1300, 1340), E]),
        ([(100, 730), C], [A, C]),
        ([A, (1200, 1900)], [A, C]),
        ([A, C], [B, C]),
        ([C, D], [C, E]),
    ],
)
def test_psi_is_the_share_of_molecules(tmp_path, inclusion, exclusion, library_type):
    _, found = counted(tmp_path, {"g.1": inclusion, "g.2": exclusion}, {}, [3, 7], "-", library_type=library_type)
    (event,) = found.psi_table.to_pylist()
    assert found.summary["library_type"] == library_type
    deviation = 0.3 * 0.7 * (1 / event["inclusion_fragments"] + 1 / event["exclusion_fragments"]) ** 0.5
    assert event["psi"] == pytest.approx(0.3, abs=0.005 + 3 * deviation)
    assert event["psi_tpm"] == pytest.approx(0.3, abs=0.03)
    assert event["inclusion_reads"] / 2 <= event["inclusion_fragments"] <= event["inclusion_reads"]


def test_a_third_form_does_not_count(tmp_path):
    _, found = counted(tmp_path, {"g.1": [A, B, C], "g.2": [A, C], "g.3": [A, B, E]}, {}, [1, 1, 3])
    assert rows(found.psi_table)["g;SE:chr1:700-901:1050-1301:+"]["psi"] == pytest.approx(0.5, abs=0.04)


def test_psi_withstands_an_isoform_that_couples_events(tmp_path):
    known = {"g.1": [A, B, C, D, E], "g.2": [A, C, E]}
    (coupling,) = coupled_isoforms(library_of(known))
    assert coupling.isoform.exons == [A, B, C, E]
    _, found = counted(tmp_path, known, {"g.new": [A, B, C, E]}, [1, 1, 3], library_type="U")
    assert found._arrays.psi == pytest.approx([0.8, 0.2], abs=0.03)
    assert np.abs(found.psi_table["psi_tpm"].to_numpy() - [0.8, 0.2]).max() > 0.2


@pytest.mark.parametrize("library_type", ["U", "IU"])
def test_a_missing_mosaic_with_a_junction_near_a_known_one(tmp_path, library_type):
    nearer, last = (903, 1050), (3300, 3900)
    known = {"g.1": [A, B, C, D, E, last], "g.2": [(0, 50), nearer, C, E, (3300, 3350)], "g.3": [C, E]}
    hidden = {"g.new": [A, nearer, C, D, E, last]}
    simulation, found = counted(tmp_path, known, hidden, [1, 1, 1, 2], library_type=library_type)
    assert [(row["start"], row["end"]) for row in found.novel_junction_table.to_pylist()] == [(700, 903)]
    assert np.append(found._arrays.corrected_counts, found._arrays.missing) == pytest.approx(
        simulation.counts, abs=2500
    )


def test_pairs_alone_can_correct(tmp_path):
    annotation = annotation_of({"g.1": [A, C, E], "g.new": [A, E]})
    simulation, reads = write_reads(tmp_path, GENOME, annotation, [1, 2], read_length=36)
    found = rq.count_segments(library_of({"g.1": [A, C, E]}, length=36), *reads)
    assert not len(found._arrays.splits) and np.append(
        found._arrays.corrected_counts, found._arrays.missing
    ) == pytest.approx(simulation.counts, rel=0.08)


@pytest.mark.parametrize("strand", "+-")
def test_a_missing_isoform_is_found_and_set_aside(tmp_path, strand):
    known, hidden = {"g.1": [A, B, C, D, E], "g.2": [A, B]}, {"g.new": [A, B, C, E]}
    assert isoforms_with_own_junction(library_of({"g.1": known["g.1"]} | hidden)) == ["g.new"]
    simulation, found = counted(tmp_path, known, hidden, [1, 1, 2], strand)
    truth, table = simulation.counts / simulation.counts.sum(), found.transcript_table
    assert table["corrected_fraction"].to_numpy() == pytest.approx(truth[:2], abs=0.06)
    assert table["fraction"][0].as_py() > truth[0] + 0.3
    assert found._arrays.missing[0] == pytest.approx(simulation.counts[2], rel=0.15)
    strongest = found.novel_pair_table.to_pylist()[0]
    assert (strongest["left_bin_end"], strongest["right_bin_start"]) == (1900, 2500)
    (split,) = found.novel_junction_table.to_pylist()
    assert (split["start"], split["end"]) == (1900, 2500) and split["reads"] > 200
    _, complete = counted(tmp_path, known | hidden, {}, [1, 1, 2], strand)
    assert complete._arrays.misfit[0] < 0.01 < 0.03 < found._arrays.misfit[0]
    assert not complete._arrays.missing.any() and np.array_equal(
        complete._arrays.counts, complete._arrays.corrected_counts
    )


def test_transcript_counts_follow_the_truth(counts, simulation):
    assert np.abs(counts._arrays.counts - simulation.counts).sum() / 2 < 0.04 * simulation.counts.sum()
    assert counts._tpm.sum() == pytest.approx(1e6)


def test_strand_tells_overlapping_genes_apart(tmp_path):
    both = annotation_of({"g.1": [A, B, C]}) + annotation_of({"h.1": [A, B, C]}, "-")
    simulation, reads = write_reads(tmp_path, GENOME, both, [1, 4], library_type="ISR", fragments=2000)
    library = rq.SegmentLibrary.build(GENOME, both, length=100)
    found = rq.count_segments(library, *reads, library_type="ISR")
    assert found.transcript_table["count"].to_numpy() == pytest.approx(simulation.counts, abs=3)
    with pytest.raises(OptionError, match="face each other"):
        rq.count_segments(library, *reads, library_type="OU")


@pytest.mark.parametrize("read_length", [25, 60, 150])
def test_other_read_lengths_are_counted_with_a_warning(tmp_path, caplog, read_length):
    _, found = counted(tmp_path, {"g.1": [A, B, C], "g.2": [A, C]}, {}, [3, 7], read_length=read_length)
    assert found._arrays.psi[0] == pytest.approx(0.3, abs=0.04) and f"-L {read_length}" in caplog.text


def test_results_do_not_depend_on_order_or_threads(library, mates, counts, tmp_path):
    for path in mates:
        (tmp_path / path.name).write_bytes(b"".join(records(path)[::-1]))
    other = rq.count_segments(library, *(tmp_path / path.name for path in mates), threads=3)
    for name, values in vars(counts._arrays).items():
        assert np.array_equal(getattr(other._arrays, name), values, equal_nan=True)
    assert pickle.loads(pickle.dumps(counts)).table == counts.table


@pytest.mark.parametrize(("foreign", "warnings"), [(1, 0), (3, 1)])
def test_a_low_mapping_rate_is_told(tmp_path, caplog, foreign, warnings):
    library = library_of({"g.1": [A]})
    exon = library._forward_sequences()[0].decode()
    pairs = [(exon[:100], reverse_complement(exon[150:250])), *[("ACGT" * 25, "ACGT" * 25)] * foreign]
    rq.count_segments(library, *write_mates(tmp_path, pairs))
    assert ["only 25.0% of fragments mapped" in message for message in caplog.messages] == [True] * warnings


@pytest.mark.parametrize("pairs", [[], [("ACGT" * 25, "")]])
def test_no_mapped_reads_give_zero_tables(tmp_path, caplog, pairs):
    found = rq.count_segments(library_of({"g.1": [A]}), *write_mates(tmp_path, pairs))
    found.write(tmp_path / "out")
    assert ("nothing mapped" if pairs else "no reads") in caplog.text
    assert (tmp_path / "out/segment_counts.tsv").read_text().splitlines()[1] == "SEG0000001\tg\t600\t0\t0\t0"


def test_the_command_stores_what_the_library_returns(command, library, counts, mates, tmp_path):
    library.write(tmp_path / "segments")
    words = "splicing", "-1", mates[0], "-2", mates[1], "-o", tmp_path / "out", "-i"
    assert command(*words, tmp_path / "segments")[0] == 0
    assert rq.SegmentCounts.read(tmp_path / "out", library).pair_table == counts.pair_table
    written = [line.split("\t")[3].replace("NA", "nan") for line in (tmp_path / "out/psi.tsv").read_text().splitlines()]
    assert list(map(float, written[1:])) == pytest.approx(counts._arrays.psi, abs=1e-6, nan_ok=True)
    assert command(*words, tmp_path / "segments", "-o", tmp_path / "segments")[0] == 0
    assert rq.SegmentLibrary.read(tmp_path / "segments")._digest == library._digest
    code, message = command(*words, tmp_path)
    assert code == 1 and "rnaquant segments" in message
    with pytest.raises(InputError, match="another segment library"):
        rq.SegmentCounts.read(tmp_path / "out", library_of({"g.1": [A]}))


@pytest.mark.parametrize(
    "others", [{"g.3": [(901, 2000), (3000, 3600)]}, {"g.3": [(900, 2000), (3000, 3600)], "g.4": [A, (900, 2000)]}]
)
def test_a_long_exon_that_other_forms_share_is_no_inclusion(tmp_path, others):
    known = {"g.1": [A, (900, 2000), (3000, 3600)], "g.2": [A, (3000, 3600)]} | others
    _, found = counted(tmp_path, known, {}, [1, 4] + [3] * len(others))
    assert rows(found.psi_table)["g;SE:chr1:700-901:2000-3001:+"]["psi"] == pytest.approx(0.2, abs=0.1)


def test_long_fragments_are_no_sign_of_a_missing_isoform(tmp_path):
    _, found = counted(tmp_path, {"g.1": [A, (900, 2000), (3000, 3900)]}, {}, [1], fragment_mean=800, fragment_sd=150)
    assert found.summary["novel_fragments"] < 0.003 * found.summary["fates"]["mapped"]
    assert found.summary["corrected_genes"] == 0
