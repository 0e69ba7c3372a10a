"""Genomic evidence, fragment by fragment."""


def split_hits(fragments, exons, decoy_starts, bin_shift):
    """`fragments` are (is decoy, hits of (target, start, length, penalty, orientation)); `exons` are by target."""
    plain, genomic = [], []
    for is_decoy, hits in fragments:
        plain.append([] if is_decoy else hits)
        if is_decoy:
            target, start, length, penalty, orientation = hits[0]
            position = decoy_starts[target] + start
            genomic.append(
                [
                    (
                        2 * len(exons) + (position >> bin_shift),
                        start,
                        length,
                        penalty,
                        orientation % 2 ^ (orientation >= 8),
                    )
                ]
            )
            continue
        inside = [
            (len(exons) + target, start, length, penalty, orientation)
            for target, start, length, penalty, orientation in hits
            if penalty == 0 and any(first <= start and start + length <= end for first, end in exons[target])
        ]
        genomic.append([*hits, inside[0]] if inside else [])
    return plain, genomic


def exons_on_genome(transcript, chromosome, isoform):
    """An isoform's exons as (start, end, left), each grown for as long as the bases agree."""
    if isoform.strand == "-":
        transcript = transcript.translate(str.maketrans("ACGT", "TGCA"))[::-1]
    exons, start = [], 0
    for left, right in isoform.exons:
        first, end, shift = start, start + right - left, left - start
        start = end
        while first > 0 and transcript[first - 1] == chromosome[first - 1 + shift]:
            first -= 1
        while end < len(transcript) and transcript[end] == chromosome[end + shift]:
            end += 1
        place = (first, end) if isoform.strand == "+" else (len(transcript) - end, len(transcript) - first)
        exons.append((*place, first + shift))
    return sorted(exons)
