"""Find the transcripts, genes and symbols among the columns of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rnaquant.errors import InputError
from rnaquant.io.names import match_names
from rnaquant.io.streams import Stream
from rnaquant.io.tables import Row, read_rows

_GENE_HEADER = re.compile(r"(ensembl.?)?gene(.?stable)?(.?id(.?version)?)?", re.IGNORECASE)
_SYMBOL_HEADER = re.compile(r"(external.?)?gene.?name|(\w+.?)?symbol", re.IGNORECASE)
_ACCESSION = re.compile(r"[A-Za-z]{2,}\d{7,}(\.\d+)?")
_TRANSCRIPT_HEADER = re.compile(
    r"(ensembl.?)?(transcript|tx|target|isoform)(.?stable)?(.?(id|name)(.?version)?)?", re.IGNORECASE
)
# Not "nan", which is a gene of the fly.
_MISSING = {"", "-", ".", "NA", "N/A", "#N/A", "NaN", "None", "NULL"}
_MOST_COLUMNS = 16
_REMEDY = "Give a transcript and its gene on each line, or a GTF or GFF3 file."


def _is_header(row: Row) -> bool:
    return any(
        name.fullmatch(cell) for cell in row.cells for name in (_TRANSCRIPT_HEADER, _GENE_HEADER, _SYMBOL_HEADER)
    )


def _columns(rows: list[Row]) -> tuple[list[Row], list[tuple[str, list[str]]]]:
    """The rows below the header, and each column's header and cells. Titles and row numbers are dropped."""
    at = max((number for number, row in enumerate(rows[:10]) if _is_header(row)), default=-1)
    header, rows = rows[at].cells if at >= 0 else [], rows[at + 1 :]
    width = min(_MOST_COLUMNS, max((len(row.cells) for row in rows), default=0))
    cells = [[row.cells[column] if column < len(row.cells) else "" for row in rows] for column in range(width)]
    numbered = width > 2 and all(cell.isdigit() for cell in cells[0][1:]) and len(set(cells[0])) == len(rows)
    if (
        width > 2
        and len(header) == width - 1
        and len(set(cells[0])) == len(rows)
        and (numbered or cells[0] in cells[1:])
    ):
        header = ["", *header]  # R writes no header over its row names
    columns = list(zip([*header, *[""] * width], cells, strict=False))
    return rows, columns[1:] if numbered and not _GENE_HEADER.fullmatch(columns[0][0]) else columns


def _unlike_ids(header: str, cells: list[str]) -> tuple[bool, ...]:
    """Least for the column of gene ids: by its header if it has one, and else by what it holds."""
    few_values = len(cells) > 15 and 15 * len(set(cells)) < len(cells)  # as a biotype or a chromosome has
    return (
        not _GENE_HEADER.fullmatch(header),
        not _are_accessions(cells),
        not _SYMBOL_HEADER.fullmatch(header),
        few_values,
    )


def _are_accessions(cells: list[str]) -> bool:
    sample = cells[:: max(1, len(cells) // 200)]
    return 2 * sum(bool(_ACCESSION.fullmatch(cell)) for cell in sample) > len(sample)


def _names_genes(genes: list[str], cells: list[str]) -> bool:
    """Whether a column holds symbols: one for each gene, and mostly distinct, unlike a biotype."""
    count = len(set(genes))
    pairs = {(gene, cell or gene) for gene, cell in zip(genes, cells, strict=True)}
    distinct = len({cell for _, cell in pairs})
    return len(pairs) == count and distinct > 0.8 * count and not _are_accessions(cells)


def table_genes(stream: Stream, names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The id and symbol of each listed transcript's gene. `names` tell which column lists transcripts."""
    listed = read_rows(stream, columns=2, commented_header=True)
    if listed and listed[0].cells[1:3] in (["Length", "EffectiveLength"], ["length", "eff_length"]):
        raise InputError("this is a table of abundances, not of genes", path=stream.path, remedy=_REMEDY)
    rows, columns = _columns(listed)
    if len(columns) < 2:
        raise InputError("the file is empty, or no table of two columns", path=stream.path, remedy=_REMEDY)
    sample = names[:: max(1, len(names) // 500)]
    exact = [len(set(sample).intersection(cells)) for _, cells in columns]
    matches = (
        exact
        if max(exact) == len(sample) and len(columns) == 2
        else [int((match_names(sample, list(dict.fromkeys(cells))) >= 0).sum()) for _, cells in columns]
    )
    best = max(range(len(columns)), key=lambda column: (matches[column], exact[column]))
    # A second column may name the transcripts too, with their versions.
    others = sorted(
        (column for column in range(len(columns)) if column != best),
        key=lambda column: (2 * matches[column] > matches[best], *_unlike_ids(*columns[column])),
    )
    (_, genes), *rest = (columns[column] for column in others)
    named = [cells for header, cells in rest if _SYMBOL_HEADER.fullmatch(header)]
    symbols = next(iter(named or [cells for _, cells in rest if _names_genes(genes, cells)]), genes)
    known: dict[str, tuple[str, str]] = {}
    for row, transcript, gene, symbol in zip(rows, columns[best][1], genes, symbols, strict=True):
        if not transcript or gene in _MISSING:
            continue
        if known.setdefault(transcript, (gene, "" if symbol in _MISSING else symbol))[0] != gene:
            raise InputError(
                f"{transcript} belongs to both {known[transcript][0]} and {gene}",
                path=stream.path,
                record=f"line {row.line}",
                remedy="Give each transcript one gene.",
            )
    return known
