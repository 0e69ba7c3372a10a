"""FASTQ and FASTA reads, line by line."""


def parse(text):
    """Header, bases and qualities of each record of a well-formed file."""
    lines = [line.rstrip() for line in text.split(b"\n")]
    records, at = [], 0
    while at < len(lines):
        header, at = lines[at], at + 1
        if not header:
            continue
        fasta, bases, qualities = header.startswith(b">"), b"", b""
        while at < len(lines) and not lines[at].startswith(b">" if fasta else b"+"):
            bases, at = bases + lines[at], at + 1
        at += not fasta
        while not fasta and len(qualities) < len(bases):
            qualities, at = qualities + lines[at], at + 1
        records.append((header[1:].decode(), bases, None if fasta else qualities))
    return records


def same_fragment(one, two):
    one, two = (name.replace("\t", " ").split(" ")[0] for name in (one, two))
    bare = [
        name[:-2] if len(name) >= 2 and name[-1] in "1234" and name[-2] in "/._:-R" else name for name in (one, two)
    ]
    return one == two or bare[0] == bare[1]
