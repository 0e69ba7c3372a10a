import gzip
import pickle
import random
from contextlib import suppress

import numpy as np
import pysam
import pytest
from fuzzing import damaged_copies
from hypothesis import given
from hypothesis import strategies as st
from making import bases, fastq, records, substitute, write_mates
from twins import segments as twin

import rnaquant as rq
from rnaquant.errors import InputError, OptionError
from rnaquant.io.fasta import read_fasta
from rnaquant.segments.alignments import read_alleles
from rnaquant.segments.alleles import read_regions
from rnaquant.simulate.alleles import simulate_alleles
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.transcriptome import reverse_complement

FASTA = ">A*01 first\nACGTAC-T\nGGCA\n>A*02\nacgaacgu\n\nGG--\n"
CLUSTAL = "CLUSTAL W (1.83)\n\nA*01  ACGTAC-T 7\nA*02  ACGAACGT 8\n      *** ** *\n\nA*01  GGCA\nA*02  GG--\n      **\n"
MSF = """!!NA_MULTIPLE_ALIGNMENT

   MSF: 12  Type: N  Jan 1, 2020  10:00  Check: 0 ..

 Name: A*01    Len:    12  Check: 1  Weight:  1.00
 Name: A*02    Len:    10  Check: 2  Weight:  1.00
//

        1       8
  A*01  ACGT AC.T
  A*02  ACGA ACGT

  A*01  GGCA
  A*02  GG
"""


@pytest.mark.parametrize("text", [FASTA, CLUSTAL, MSF])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.strip().encode()),
    ],
)
def test_each_format_gives_the_same_alignment(tmp_path, text, save):
    (tmp_path / "a").write_bytes(save(text))
    alignment = read_alleles(tmp_path / "a")
    assert alignment.names == ["A*01", "A*02"] and alignment.letters.tobytes() == b"ACGTAC-TGGCAACGAACGTGG--"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FASTA[:-3], r"line 4: the alignment is ragged: A\*02 has 10 columns, but other alleles have 12"),
        (CLUSTAL.replace("GG--", "GG"), "ragged"),
        (MSF[:-4], "has 8 columns, but the header says 10"),
        (MSF + "A*03 ACGT", "not in the header"),
        (FASTA.replace("A*02", "A*01"), "used twice"),
        (">a\nMLPE\n", "line 2: a holds 'L'"),
        (">a\n--\n>b\nAC", "a has no bases"),
        ("", "not aligned FASTA, Clustal or MSF"),
        pytest.param(" Name: " + "A*0" * 100_000, "not aligned FASTA", id="a name on which a pattern could backtrack"),
    ],
)
def test_bad_alignments_are_refused(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        read_alleles(tmp_path / "a")


@pytest.mark.fuzz
def test_damaged_alignments_are_read_or_refused(tmp_path):
    for content in damaged_copies(FASTA.encode(), CLUSTAL.encode(), MSF.encode()):
        (tmp_path / "a").write_bytes(content)
        with suppress(InputError):
            assert set("".join(rq.AlleleLibrary({"A": tmp_path / "a"}, length=4).sequences.values())) <= set(
                "ACGTNRYKMSWBDHV"
            )


@given(st.integers(0, 10**9), st.sampled_from([2, 5, 12, 50]))
def test_segments_meet_the_definition(seed, length):
    rng = random.Random(seed)
    root = bases(rng, 40)
    alleles = {
        f"a{i}": "".join(rng.choice("ACGT--") if rng.random() < 0.1 else base for base in root) for i in range(6)
    }
    paths = {name: tuple(place for place in enumerate(row) if place[1] != "-") for name, row in alleles.items()}
    expected = [
        ("".join(base for _, base in run), sorted(names)) for run, names in twin.segments(paths, length).items()
    ]
    library = pickle.loads(pickle.dumps(rq.AlleleLibrary({"g": alleles}, length=length)))
    found = zip(
        library.sequences.values(), (names.split(",") for names in library.table["alleles"].to_pylist()), strict=True
    )
    assert sorted(found) == sorted(expected)


def names_in(path):
    return [record.split()[0][1:].decode().removesuffix("/1") for record in records(path)]


def test_reads_of_any_allele_are_recovered(tmp_path):
    family = simulate_alleles(genes=2, alleles=60, length=1500, divergence=0.12)
    sample = {name: row.replace("-", "") for rows in family.values() for name, row in list(rows.items())[1:5]}
    simulation = simulate_bulk(sample, abundances=np.ones(8), fragments=2000, library_type="U")
    reads, recovered = simulation.write(tmp_path), []
    for source in (family, {gene: dict(list(rows.items())[:1]) for gene, rows in family.items()}):
        rq.AlleleLibrary(source, length=100).write(tmp_path / "library")
        rq.extract_reads(tmp_path / "library", *reads, output=tmp_path / "out")
        origins = [
            simulation.origins[[int(name) - 1 for name in names_in(tmp_path / f"out/{gene}.fq.gz")]] for gene in family
        ]
        recovered.append(sum((found // 4 == number).sum() for number, found in enumerate(origins)) / 2000)
    assert recovered[0] >= 0.998 and recovered[1] < 0.8


def test_reads_longer_than_the_segments_are_recovered_whole(tmp_path):
    gene = bases(random.Random(0), 800)
    rq.AlleleLibrary({"A": {f"a{at}": substitute(gene, at) for at in range(0, 800, 7)}}, length=50).write(tmp_path)
    reads = fastq([gene[at : at + length] for at in range(0, 500, 25) for length in (45, 51, 150, 250)])
    (tmp_path / "r.fq").write_bytes(reads)
    assert rq.extract_reads(tmp_path, tmp_path / "r.fq", output=tmp_path / "out") == {"A": 80}
    with pytest.raises(rq.OutputError, match="this input is part of the earlier result"):
        rq.extract_reads(tmp_path, tmp_path / "out/A.fq.gz", output=tmp_path / "out")
    with pytest.raises(rq.OptionError, match="a folder is needed, not AlleleLibrary"):
        rq.extract_reads(rq.AlleleLibrary({"A": {"a": gene}}, length=50), tmp_path / "r.fq", output=tmp_path / "out")
    assert gzip.decompress((tmp_path / "out/A.fq.gz").read_bytes()) == reads


def test_extracting_nothing_is_told(tmp_path, caplog):
    gene = bases(random.Random(0), 800)
    rq.AlleleLibrary({"A": {"a": gene}}, length=50).write(tmp_path)
    for read, found in ((gene[:60], 1), (bases(random.Random(1), 60), 0)):
        (tmp_path / "r.fq").write_bytes(fastq([read]))
        assert rq.extract_reads(tmp_path, tmp_path / "r.fq", output=tmp_path / "out") == {"A": found}
        assert ("no fragment fits an allele" in caplog.text) == (not found)


@pytest.fixture
def population(command, tmp_path):
    """A genome with a gene at 500-1100 and a pseudogene, and a library in which the gene has two alleles."""
    rng = random.Random(0)
    gene = bases(rng, 600)
    other, pseudogene = substitute(gene, *range(5, 600, 12)), substitute(gene, *range(0, 600, 45))
    chromosome = bases(rng, 500) + gene + bases(rng, 500) + pseudogene + bases(rng, 100)
    (tmp_path / "genome.fa").write_text(f">6\n{chromosome}\n")
    (tmp_path / "A_gen.fa").write_text(f">A*01\n{gene}\n>A*02\n{other}\n")
    (tmp_path / "genes.gtf").write_text(
        'chr6\t.\texon\t501\t1100\t.\t+\t.\tgene_id "E1"; transcript_id "t"; gene_name "HLA-A";\n'
    )
    words = "alleles", tmp_path / "A_gen.fa", "-L", 100, "--genome", tmp_path / "genome.fa", "-o", tmp_path / "library"
    assert command(*words, "--genes", tmp_path / "genes.gtf")[0] == 0
    return words, chromosome, other, pseudogene


def test_the_genome_wide_reference(command, population, tmp_path):
    words, chromosome, other, pseudogene = population
    reference = {record.name: record.sequence.decode() for record in read_fasta(tmp_path / "library/reference.fa")}
    assert list(reference) == ["6", "A_seg1", "A_seg2"] and other in reference.values()
    assert reference["6"] == chromosome[:500] + "N" * 600 + chromosome[1100:]
    pairs = [(text[50:150], reverse_complement(text[250:350])) for text in (other, pseudogene, chromosome[300:])]
    one, two = write_mates(tmp_path, pairs)
    assert command("alleles", "-i", tmp_path / "library", "-1", one, "-2", two, "-o", tmp_path / "out")[0] == 0
    assert names_in(tmp_path / "out/A_1.fq.gz") == ["r0", "r2"]

    before = (tmp_path / "library/reference.fa").read_bytes()
    for bed, code, message in [
        ("track name=x\nchr6\t500\t1100\n", 0, "Segments"),
        ("NC_6\t500\t1100\n", 1, "the genes lie on NC_6, but"),
        ("6\t500\t9000\n", 1, "has only 2,300 bases"),
        ("6\t500\t400\n", 1, "line 1: this is no region"),
    ]:
        (tmp_path / "a.bed").write_text(bed)
        found = command(*words, "--regions", tmp_path / "a.bed")
        assert found[0] == code and message in found[1]
        assert (tmp_path / "library/reference.fa").read_bytes() == before
    assert command(*words)[0] == 2
    with pytest.raises(OptionError, match="cannot name a gene"):
        rq.AlleleLibrary({"../x": {"a": "ACGT"}}, length=3)


SAM = """@SQ SN:6 LN:2300
@SQ SN:A_seg1 LN:600
@SQ SN:A_seg2 LN:600
flank 97 6 400 60 5M A_seg1 10 0 AACCG ABCDE
away 99 6 10 60 5M = 90 0 AAAAA IIIII
away 147 6 90 60 5M = 10 0 CCCCC IIIII
away 355 A_seg2 10 0 5M 6 90 0 * *
half 133 A_seg2 7 0 * = 7 0 TTTTT *
half 73 A_seg2 7 60 5M = 7 0 GGGGG IIIII
flank 145 A_seg1 10 60 5M 6 400 0 AACgt ABCDE
""".replace(" ", "\t")


@pytest.mark.parametrize("name", ["a.sam", "a.bam"])
def test_reads_are_extracted_from_alignments(command, population, tmp_path, name):
    (tmp_path / "a.sam").write_text(SAM)
    pysam.sort("-o", str(tmp_path / "a.bam"), str(tmp_path / "a.sam"))
    words = "alleles", "-i", tmp_path / "library", "-o", tmp_path / "out", "-a"
    assert command(*words, tmp_path / name)[0] == 0
    pairs = zip(records(tmp_path / "out/A_1.fq.gz"), records(tmp_path / "out/A_2.fq.gz"), strict=True)
    assert sorted(pairs) == [
        (b"@flank\nAACCG\n+\nABCDE\n", b"@flank\nACGTT\n+\nEDCBA\n"),
        (b"@half\nGGGGG\n+\nIIIII\n", b"@half\nTTTTT\n+\nIIIII\n"),
    ]
    (tmp_path / "other.sam").write_text(SAM.replace("LN:600", "LN:601"))
    assert "header lacks these segments" in command(*words, tmp_path / "other.sam")[1]
    (tmp_path / "cut.bam").write_bytes(gzip.compress(gzip.decompress((tmp_path / "a.bam").read_bytes())[:-3]))
    assert "cut short" in command(*words, tmp_path / "cut.bam")[1]


def test_regions_may_come_from_r_or_pandas(tmp_path):
    (tmp_path / "bed").write_text("chrom\tstart\tend\n6\t1e+05\t100500\n6\t2000.0\t1.5e+07\n")
    assert read_regions(tmp_path / "bed") == [("6", 100_000, 100_500), ("6", 2000, 15_000_000)]
    (tmp_path / "bed").write_text("6\t1.000\t2.000\n")
    with pytest.raises(InputError, match="line 1: this is no region"):
        read_regions(tmp_path / "bed")
