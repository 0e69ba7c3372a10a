"""Cut one fragment's reads, as text."""

from rnaquant.cells.geometry import Kind, Status


def _mismatches(read, at, anchor):
    return sum(a != b for a, b in zip(read[at:], anchor.bases, strict=False))


def cut(pieces, reads):
    """The status, the barcode's parts, the UMI's parts, and the cDNA."""
    found = {kind: [] for kind in Kind}
    for number, read in enumerate(read.upper() for read in reads):
        own, at = [piece for piece in pieces if piece.read == number], 0
        for place, piece in enumerate(own):
            length = piece.least
            if piece.variable and place == len(own) - 1:
                length = max(piece.least, min(piece.most, len(read) - at))
            elif piece.variable:
                anchor = next(i for i in range(place, len(own)) if own[i].bases)
                gap = at + sum(between.least for between in own[place + 1 : anchor])
                fitting = [n for n in range(piece.least, piece.most + 1) if gap + n + own[anchor].least <= len(read)]
                length = min(fitting, key=lambda n: _mismatches(read, gap + n, own[anchor]), default=piece.least)
            if at + length > len(read) and piece.kind not in (Kind.CDNA, Kind.SKIP):
                return Status.TOO_SHORT, None, None, None
            if piece.bases and _mismatches(read, at, piece) > piece.mismatches:
                return Status.NO_ANCHOR, None, None, None
            found[piece.kind].append(read[at : at + length])
            at = min(len(read), at + length)
    tags = found[Kind.BARCODE], found[Kind.UMI]
    if any("".join(parts).count("N") > 1 for parts in tags):
        return Status.UNREADABLE, None, None, None
    return Status.USABLE, *([part.replace("N", "A") for part in parts] for parts in tags), found[Kind.CDNA]
