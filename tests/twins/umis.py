"""UMI resolution by the book: all pairs, and every root and transcript in every round."""

from collections import Counter, defaultdict


def arcs_of(vertices):
    """Vertices are (UMI, transcripts, reads)."""
    arcs = []
    for i, (umi, transcripts, reads) in enumerate(vertices):
        for j, (other, other_transcripts, other_reads) in enumerate(vertices):
            distance = sum(a != b for a, b in zip(umi, other, strict=True))
            dominated = distance == 1 and other_reads > 2 * reads - 1
            if i != j and distance <= 1 and set(transcripts) & set(other_transcripts) and not dominated:
                arcs.append((i, j))
    return arcs


def cover(vertices, by_reads=False):
    """`by_reads` is the rule for a very large component."""
    arcs, left, molecules = arcs_of(vertices), set(range(len(vertices))), []

    def arborescence(root, transcript):
        reached = {root}
        while more := {j for i, j in arcs if i in reached and j in left - reached and transcript in vertices[j][1]}:
            reached |= more
        return reached

    while left:
        roots = [max(sorted(left), key=lambda root: vertices[root][2])] if by_reads else sorted(left)
        best = max((arborescence(root, t) for root in roots for t in sorted(vertices[root][1])), key=len)
        molecules.append(sorted(best))
        left -= best
    return sorted(molecules)


def gene_sets(vertices, genes, strategy):
    """The genes that each molecule may come from."""
    if strategy.startswith("parsimony"):
        shared = [set.intersection(*(set(vertices[v][1]) for v in members)) for members in cover(vertices)]
        return [{genes[t] for t in transcripts} for transcripts in shared]
    labelled = [(umi, {genes[t] for t in transcripts}, reads) for umi, transcripts, reads in vertices]
    if strategy == "naive":
        return [{gene} for _, gene in {(umi, *found) for umi, found, _ in labelled if len(found) == 1}]
    votes = defaultdict(Counter)
    for umi, found, reads in labelled:
        votes[umi].update(dict.fromkeys(found, reads))
    return [{gene for gene in tally if tally[gene] == max(tally.values())} for tally in votes.values()]


def em_step(molecules, counts, rate=lambda gene, count: count):
    """Each molecule maps its genes to weights."""
    new = Counter()
    for weights in molecules:
        shares = {gene: weight * rate(gene, counts.get(gene, 0)) for gene, weight in weights.items()}
        for gene, share in shares.items():
            new[gene] += share / sum(shares.values())
    return new


def tiers(molecules):
    unique = {gene for found in molecules if len(found) == 1 for gene in found}
    result = dict.fromkeys(unique, 1)
    for start in (found for found in molecules if len(found) > 1):
        group = set(start)
        for _ in molecules:
            group.update(*(found for found in molecules if found & group))
        result |= dict.fromkeys(group, 2 if group & unique else 3)
    return result


def uniqueness(transcripts, genes, k):
    kmers = defaultdict(set)
    for name, bases in transcripts.items():
        kmers[genes[name]] |= {kmer for at in range(len(bases) - k + 1) if "N" not in (kmer := bases[at : at + k])}
    owners = Counter(kmer for found in kmers.values() for kmer in found)
    return [
        sum(owners[kmer] == 1 for kmer in found) / len(found) if found else float("nan") for found in kmers.values()
    ]
