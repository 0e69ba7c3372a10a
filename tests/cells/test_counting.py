import pickle
import random
from collections import Counter

import numpy as np
import pytest
from making import bases, related_transcripts, substitute, write_mates
from scipy import sparse
from twins import tag_records, umis

import rnaquant as rq
from rnaquant.cells import collection, uniqueness
from rnaquant.cells.barcodes import spell
from rnaquant.cells.geometry import Kind
from rnaquant.cells.pooled import pool
from rnaquant.cells.resolver import STRATEGIES, UMIResolver
from rnaquant.cells.run import count_cells
from rnaquant.io.stored import unpack_strings
from rnaquant.simulate.droplets import simulate_droplets
from rnaquant.simulate.transcriptome import reverse_complement, simulate_transcriptome

CELL, OTHER = "ACGTTGCAAGCTTCGA", "GGATCCTAGGCATGCA"


def test_counts_match_the_truth_with_or_without_a_list(index, droplet_files, droplets, cells, error):
    assert error(cells, droplets) < 0.015
    assert error(count_cells(index, *droplet_files), droplets) < 0.015
    assert set(cells.barcodes) < set(cells.raw.barcodes) <= set(droplets.barcodes)
    assert cells.summary["reads"] == len(droplets) == sum(cells.summary["fates"].values())
    figures = cells.table.to_pydict()
    assert figures["umis"] == pytest.approx(cells.counts.toarray().sum(axis=1))
    assert figures["genes"] == (cells.counts.toarray() >= 0.5).sum(axis=1).tolist()
    assert figures["saturation"] == pytest.approx(1 - np.divide(figures["umis"], figures["mapped_reads"]))


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(4))
def test_the_table_agrees_with_the_twin(seed, count_pairs, monkeypatch):
    monkeypatch.setattr(collection, "_PART_READS", 100)
    rng = random.Random(seed)
    exons = [bases(rng, 120) for _ in range(6)]
    transcripts = {f"t{i}": "".join(rng.sample(exons, 3)) for i in range(6)}
    transcripts["copy"] = transcripts["t0"]
    index = rq.Index.build(transcripts, genes={name: name[-1] for name in transcripts})
    barcodes, fragments = [bases(rng, 16) for _ in range(12)], []
    for _ in range(900):
        cdna = rng.choice([*transcripts.values(), bases(rng, 360), reverse_complement(exons[0] * 3)])
        start = rng.randrange(0, 300, 20)
        fragments.append((rng.choices(barcodes, range(1, 13))[0], bases(rng, 2) + "A" * 10, cdna[start : start + 60]))
    reads = [(barcode + umi, cdna) for barcode, umi, cdna in fragments]
    table = count_pairs(reads, index, permit_list=barcodes, check=False)._molecule_table()
    names, classes, found = unpack_strings(table.transcripts), table.classes, {}
    entries = list(zip((names[t] for t in classes.members()), classes.bins.tolist(), strict=True))
    for rows, (codes, numbers, counts) in map(table.part, range(len(table.part_numbers))):
        owners = np.repeat(table.barcode_text[rows], table.sizes[rows]).astype(str)
        texts = spell(codes.astype(np.uint64), table.geometry.of_kind(Kind.UMI)).astype(str)
        for barcode, umi, number, count in zip(owners, texts, numbers, counts, strict=True):
            found[barcode, umi, frozenset(entries[classes.offsets[number] : classes.offsets[number + 1]])] = count
    assert found == tag_records.records(rq.Mapper(index), fragments) and len(found) == len(table)


def test_threads_order_and_spilling_change_nothing(pairs, permit, cells, count_pairs, monkeypatch, assert_same):
    monkeypatch.setattr(collection, "_CHUNK_RECORDS", 3000)
    monkeypatch.setattr(collection, "_PART_READS", 2000)
    assert cells.summary["spilled_bytes"] == 0
    for threads, memory in ((1, 0), (5, 200_000)):
        found = count_pairs(
            random.Random(threads).sample(pairs, len(pairs)), permit_list=permit, threads=threads, memory=memory
        )
        assert found.summary["spilled_bytes"] > 0
        assert_same(found, cells)
        assert_same(pickle.loads(pickle.dumps(found)).recount(), cells)


def test_long_short_and_unreadable_barcode_reads(pairs, permit, cells, count_pairs, assert_same):
    rng, cdna = random.Random(0), pairs[0][1]
    lost = [(CELL, cdna), ("", cdna), ("NN" + CELL[2:] + "A" * 12, cdna), (CELL + "N" * 12, cdna)]
    found = count_pairs([(tags + bases(rng, 20), cdna) for tags, cdna in pairs] + lost, permit_list=permit)
    assert_same(found, cells)
    assert (found.summary["fates"]["barcode_too_short"], found.summary["fates"]["unreadable_barcode_or_umi"]) == (2, 2)


def test_a_cycle_of_n_is_corrected_as_a_mismatch(pairs, droplets, permit, count_pairs, error):
    reads = [(f"{tags[:3]}N{tags[4:20]}N{tags[21:]}", cdna) for tags, cdna in pairs]
    assert error(count_pairs(reads, permit_list=permit), droplets) < 0.03


def test_without_a_knee_no_cells_are_called_until_asked(pairs, count_pairs, caplog):
    rng = random.Random(0)
    barcodes = [bases(rng, 16) for _ in range(300)]
    found = count_pairs([(rng.choice(barcodes) + tags[16:], cdna) for tags, cdna in pairs[:9000]])
    assert (len(found), len(found.raw)) == (0, 300) and "no clear knee" in caplog.text
    again = found.recount(forced_cells=25)
    assert len(again) == 25 and not again.summary["warnings"]


def test_each_way_to_call_cells(cells, caplog):
    totals = cells.raw.figures["umis"]
    assert sorted(cells.recount(forced_cells=10).figures["umis"]) == sorted(totals)[-10:]
    assert cells.recount(expected_cells=30).barcodes == cells.barcodes
    assert len(cells.recount(forced_cells=10**6)) == len(cells.raw) and "cells asked for" in caplog.text
    listed = cells.recount(cells=[f"{cells.barcodes[3]}-1", cells.raw.barcodes[0], CELL])
    assert set(listed.barcodes) == {cells.barcodes[3], cells.raw.barcodes[0]} and "1 of the 3 listed" in caplog.text
    assert listed.recount(strategy="naive").barcodes == listed.barcodes
    assert listed.recount(expected_cells=None).barcodes == cells.barcodes


def test_a_listed_cell_is_not_corrected_into_a_larger_one(pairs, count_pairs):
    near = substitute(CELL, 5)
    reads = [((near if number < 20 else CELL) + tags[16:], cdna) for number, (tags, cdna) in enumerate(pairs[:900])]
    assert count_pairs(reads).raw.barcodes == [CELL]
    assert count_pairs(reads, cells=[near]).figures["reads"].tolist() == [20]


@pytest.mark.parametrize("reads", [[], [(CELL + "A" * 12, "ACGTTGCA" * 11)] * 5], ids=["no reads", "none maps"])
def test_nothing_to_count_gives_valid_empty_tables(reads, count_pairs, tmp_path):
    found = count_pairs(reads, bootstraps=2, final_whitelist=True)
    found.write(tmp_path / "out", formats=["alevin", "alevin-fry", "h5ad"])
    assert found.summary["warnings"]
    for folder in ("out", "out/raw"):
        assert rq.CellCounts.read(tmp_path / folder).counts.shape == (0, 30)
    assert len(rq.CellCounts.read(tmp_path / "out").recount(expected_cells=5)) == 0


@pytest.mark.parametrize(
    "options",
    [
        {"priors": "flat"},
        {"strategy": "x"},
        {"forced_cells": 0},
        {"forced_cells": 5, "expected_cells": 5},
        {"bootstraps": -1},
        {"correlation": True},
        {"cells": 5},
        {"memory": -1},
        {"colour": 1},
    ],
)
def test_bad_options_are_refused_before_any_file_is_opened(options):
    with pytest.raises(rq.OptionError):
        count_cells("none.rqi", "none1.fq", "none2.fq", **options)


def test_missing_genes_and_too_large_a_k_are_explained(reference, pairs, count_pairs):
    with pytest.raises(rq.InputError, match="--genes"):
        count_pairs(pairs[:10], rq.Index.build(reference.transcripts))
    with pytest.raises(rq.InputError, match="-k 19"):
        count_pairs([(tags, cdna[:25]) for tags, cdna in pairs[:500]])
    with pytest.raises(rq.InputError, match=r"none of the genes listed \(Cox9"):
        count_pairs(pairs[:10], mitochondrial=["Cox9"])


class TestAmbiguousGenes:
    """A and B share a stretch. It ends A, and lies 1,000 bases from the end of B. C and D are identical."""

    shared, own_a, own_b, twin = (bases(random.Random(seed), size) for seed, size in enumerate((300, 300, 1000, 500)))

    def count(self, count_pairs, molecules, **options):
        rng = random.Random(1)
        transcripts = {"a": self.own_a + self.shared, "b": self.shared + self.own_b, "c": self.twin, "d": self.twin}
        index = rq.Index.build(transcripts, genes={name: name.upper() for name in transcripts})
        reads = [
            (barcode + bases(rng, 12), text[(at := rng.randrange(len(text) - 80)) : at + 80])
            for barcode, text, count in molecules
            for _ in range(count)
        ]
        return count_pairs(reads, index, cells=[CELL], check=False, **options)

    def test_the_sample_decides_where_the_cell_cannot(self, count_pairs):
        found = self.count(count_pairs, [(CELL, self.shared, 10), (CELL, self.twin, 6), (OTHER, self.own_a, 200)])
        assert found.counts.toarray()[0] == pytest.approx([10, 0, 3, 3], abs=0.05)
        flat = found.recount(priors="none")
        assert flat.counts.toarray().tolist() == [[5, 5, 3, 3]] and flat.tiers.toarray().tolist() == [[3] * 4]
        assert flat.layers["unique"].nnz == 0 == found.recount(strategy="parsimony", forced_cells=5).counts[:, 1:].nnz
        given = found.recount(priors=np.array([[0, 9, 3, 1]])).counts.toarray()[0]
        assert given[1] > given[0] and given[2] > given[3] and given.sum() == pytest.approx(16)
        for bad in (np.ones((2, 4)), -np.ones((1, 4)), sparse.csr_matrix([[np.nan, 0, 0, 0]])):
            with pytest.raises(rq.OptionError, match="priors must be"):
                found.recount(priors=bad)
        frame = pytest.importorskip("pandas").DataFrame([[0, 9, 3, 1]], found.barcodes, found.genes)
        for same in (frame.iloc[:, ::-1], frame.reset_index(drop=True)):
            assert np.array_equal(found.recount(priors=same).counts.toarray()[0], given)
        with pytest.raises(rq.OptionError, match="the priors lack the cells"):
            found.recount(priors=frame.set_axis(["other"]))

    def test_distance_from_the_end_decides_between_two_expressed_genes(self, count_pairs):
        found = self.count(count_pairs, [(CELL, self.shared, 100), (OTHER, self.own_b[-300:], 1500)])
        assert found.counts[0, 0] > 99
        assert found.recount(positions=False).counts[0, 0] < 5

    def test_a_gene_with_an_unannotated_end_keeps_its_reads(self, count_pairs):
        molecules = [(CELL, self.shared, 100), (CELL, self.own_b[:150], 300), (OTHER, self.twin[-300:], 5000)]
        assert self.count(count_pairs, molecules).counts[0, 1] > 390

    @pytest.mark.kernel
    def test_shares_under_priors_are_a_fixed_point_of_the_twin(self, count_pairs):
        molecules = [(CELL, self.shared, 12), (CELL, self.own_b, 3), (OTHER, self.own_a, 40), (OTHER, self.own_b, 9)]
        found = self.count(count_pairs, molecules, prior_shape=1.5)
        table = found._molecule_table()
        abundances = pool(table.classes, table.class_records, positions=False, threads=1).abundances
        assert abundances[:2] == pytest.approx([40 / 52, 12 / 52], abs=0.01)
        counts = dict(enumerate(found.counts.toarray()[0, :2]))
        stepped = umis.em_step(
            [{0: 1, 1: 1}] * 12 + [{1: 1}] * 3,
            counts,
            lambda gene, count: abundances[gene] * (1.5 + count) / (1.5 + 15 * abundances[gene]),
        )
        assert stepped == pytest.approx(counts, abs=0.01) and found.tiers.toarray().tolist() == [[2, 2, 0, 0]]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_resolver_alone_gives_a_cells_row(strategy, cells, reference):
    found = cells.recount(strategy=strategy, priors="none")
    alone = UMIResolver(strategy=strategy).resolve(found.records(found.barcodes[7]), reference.genes)
    assert [alone.get(gene, 0) for gene in found.genes] == found.counts.toarray()[7].tolist()


def test_bootstraps_have_the_multinomial_mean_and_variance(cells, assert_same):
    found = cells.recount(bootstraps=200, threads=1)
    counts = cells.counts.toarray()
    mean, variance = (found.layers[f"bootstrap_{name}"].toarray() for name in ("mean", "variance"))
    expected = counts * (1 - counts / counts.sum(axis=1, keepdims=True))
    assert (abs(mean - counts) <= 5 * np.sqrt(expected / 200)).all()
    assert (variance[counts > 0] / expected[counts > 0]).mean() == pytest.approx(1, abs=0.02)
    assert_same(found.recount(threads=3), found)
    assert (found.recount(seed=1).layers["bootstrap_mean"] != found.layers["bootstrap_mean"]).nnz


@pytest.mark.parametrize("correlation", [False, True])
def test_the_final_whitelist_removes_damaged_cells(correlation, tmp_path):
    reference = simulate_transcriptome(genes=300, seed=3)
    truth = simulate_droplets(reference, cells=330, damaged=30, empties=1200, molecules=400, seed=3)
    options = {"genes": reference.genes, "mitochondrial": truth.mitochondrial, "forced_cells": 330}
    found = count_cells(reference.transcripts, *truth.write(tmp_path), **options)
    assert np.isin(truth.barcodes[:330], found.barcodes).mean() > 0.99
    final = found.recount(final_whitelist=True, correlation=correlation)
    kept = np.isin(truth.barcodes[:330], final.barcodes)
    assert kept[truth.damaged].mean() <= 0.2 and kept[~truth.damaged].mean() >= 0.98
    assert final.summary["removed_by_whitelist"] == 330 - len(final)


def test_mitochondrial_genes_are_known_by_symbol_or_from_a_file(reference, pairs, count_pairs, tmp_path):
    genes = {name: "mt-Nd1" if gene == "gene1" else gene for name, gene in reference.genes.items()}
    (tmp_path / "ribosomal.csv").write_text("symbol\r\ngene2\r\ngene3\r\n")
    found = count_pairs(pairs, genes=genes, ribosomal=tmp_path / "ribosomal.csv")
    shares = found.counts.toarray() / found.figures["umis"][:, None]
    assert found.figures["mitochondrial_share"] == pytest.approx(shares[:, 0]) and shares[:, 0].any()
    assert found.recount().figures["ribosomal_share"] == pytest.approx(shares[:, 1:3].sum(axis=1))


@pytest.mark.parametrize("strategy", ["parsimony-em", "cr-like"])
def test_introns_put_molecules_in_their_layers(strategy, reference, inputs, tmp_path):
    index = rq.Index.build(genome=inputs / "genome.fa", genes=inputs / "genes.gtf", introns=True)
    rng, chromosome, reads, truth = random.Random(0), reference.genome["chr1"], [], {}
    for number in range(1500):
        gene, strand, exons = rng.choice(list(reference.isoforms.values()))
        at, layer = rng.randrange(len(exons) - 1), ("spliced", "unspliced", "ambiguous")[number % 3]
        (start, end), (following, _), left = exons[at], exons[at + 1], rng.randint(5, 85)
        inside = chromosome[start : start + 90]
        intron = chromosome[end + left : end + left + 90]
        junction = chromosome[end - left : end] + chromosome[following : following + 90 - left]
        texts = {"spliced": [junction], "unspliced": [intron], "ambiguous": [inside]}[layer] + [inside] * (number % 2)
        barcode = bases(rng, 16)
        truth[barcode] = layer, gene
        for text in (substitute(text, rng.randrange(90)) if rng.random() < 0.3 else text for text in texts):
            reads.append((barcode + "ACGT" * 3, text if strand == "+" else reverse_complement(text)))
    found = count_cells(index, *write_mates(tmp_path, reads), chemistry="10xv3", cells=truth, strategy=strategy)
    layers = {name: found.layers[name].toarray() for name in ("spliced", "unspliced", "ambiguous")}
    right = Counter()
    for row, barcode in enumerate(found.barcodes):
        layer, gene = truth[barcode]
        right[layer] += layers[layer][row, found.genes.index(gene)]
    assert min(right[layer] for layer in layers) >= 0.95 * 500
    assert sum(layers.values()) == pytest.approx(found.counts.toarray())
    found.write(tmp_path / "out", formats=["alevin-fry"])
    assert (tmp_path / "out/raw/unspliced.mtx.gz").exists()
    assert (tmp_path / "out/alevin-fry/alevin/quants_mat_cols.txt").read_text().split()[30::30] == [
        "gene1-U",
        "gene1-A",
    ]


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(12))
def test_uniqueness_agrees_with_the_twin(seed, monkeypatch):
    monkeypatch.setattr(uniqueness, "_MOST_SLOT_BITS", 6 + seed)
    rng, k = random.Random(seed), (31, 32, 5)[seed % 3]
    transcripts = related_transcripts(rng, 8)
    genes = {name: rng.choice("ABCD") for name in transcripts}
    found = uniqueness.gene_uniqueness(transcripts, genes=genes, k=k)
    assert found == pytest.approx(umis.uniqueness(transcripts, genes, k), nan_ok=True)
