"""The scan of well-formed GTF and GFF3 lines, and the search for stretches that resemble transcripts."""

import re

from rnaquant.simulate.transcriptome import reverse_complement

SLOTS = [["ID"], ["Parent"], ["transcript_id"], ["gene_id", "geneID"]]
SLOTS += [["gene_name", "gene_symbol", "gene", "ref_gene_name"], ["Name"]]
KINDS = ["exon$", "(cds|utr|_codon)$", "(rna|transcript)$", ""]


def scan(text):
    """For each feature its line, kind, start, end and label."""
    found = []
    for number, line in enumerate(text.split("\n")):
        if not line.strip() or line.startswith("#"):
            continue
        chromosome, _, kind, start, end, _, strand, _, attributes = line.split("\t")
        kind = next(i for i, pattern in enumerate(KINDS) if re.search(pattern, kind.lower()))
        values = {}
        for key, quoted, bare in re.findall(r'(\w+)[ =](?:"([^"]*)"|([^;]*))', attributes):
            if value := (quoted or bare).strip():
                values.setdefault(key, value)
        slots = [next((values[key] for key in keys if key in values), "") for keys in SLOTS]
        if kind <= 1 and slots[1]:
            slots[0] = slots[5] = ""
        found.append((number, kind, int(start) - 1, int(end), [chromosome, *slots, "-" if strand == "-" else "+"]))
    return found


def resembles(genome, at, m, transcripts):
    """Whether a transcript has the seed at `at`, and 52 of the 64 bases that begin, centre or end on it."""
    padded = "N" * 64 + genome + "N" * 64
    for transcript in [*transcripts, *map(reverse_complement, transcripts)]:
        other = "N" * 64 + transcript + "N" * 64
        for match in re.finditer(f"(?={genome[at : at + m]})", other):
            for before in (0, (64 - m) // 2, 64 - m):
                pairs = zip(padded[64 + at - before :][:64], other[match.start() - before :][:64], strict=True)
                if sum(one == two != "N" for one, two in pairs) >= 52:
                    return True
    return False
