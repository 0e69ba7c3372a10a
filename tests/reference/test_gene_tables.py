import pytest

import rnaquant as rq
from rnaquant.reference.genes import read_genes

NAMES = [f"t{i}.1" for i in range(20)]
GENES = [f"G{i // 2}" for i in range(20)]


def genes_of(tmp_path, head, row, genes=GENES):
    lines = [
        row.format(number=3 * i + 5, name=name, gene=gene)
        for i, (name, gene) in enumerate(zip(NAMES, genes, strict=True))
    ]
    (tmp_path / "map").write_text("\n".join([head, *lines]))
    found = read_genes(tmp_path / "map", NAMES)
    return [found.ids[gene] for gene in found.of_transcript]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("#transcript_id\tbiotype\tgene_id", "{name}\tcoding\t{gene}"),
        ("# made, by hand", "{name},{gene}"),
        ("Gene map, v5\ntranscript_id,biotype,gene_id", "{name},coding,{gene}"),
        ("", "{name},coding,{gene}"),
        ("TXNAME\tGENEID", "{number}\t{name}\t{gene}"),
        ('"","a","b"', '"{number}","{name}","{gene}"'),
        ("transcript_id\tgene_name\tgene_id", "{number}\t{name}\tS{gene}\t{gene}"),
    ],
)
def test_the_column_of_genes_is_found(tmp_path, head, row):
    assert genes_of(tmp_path, head, row) == GENES


def test_genes_that_are_their_transcripts_names_without_versions_are_not_taken_for_them(tmp_path):
    genes = [name[:-2] for name in NAMES]
    assert genes_of(tmp_path, "", "{gene}\t{name}", genes) == genes


@pytest.mark.parametrize("missing", ["-", "#N/A", "NULL"])
def test_a_missing_gene_is_no_gene(tmp_path, missing):
    assert genes_of(tmp_path, "", "{name}\t{gene}", GENES[:10] + [missing] * 10) == GENES[:10] + NAMES[10:]


def test_a_table_of_abundances_is_refused(tmp_path):
    with pytest.raises(rq.InputError, match="abundances"):
        genes_of(tmp_path, "Name\tLength\tEffectiveLength\tTPM\tNumReads", "{name}\t{number}\t1\t1\t1")
