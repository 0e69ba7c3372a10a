import pickle
import shutil
import subprocess

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.stats import chi2_contingency
from twins import groups as twin

import rnaquant as rq
from rnaquant.errors import InputError, OptionError
from rnaquant.groups import markov
from rnaquant.groups.contigs import ContigClusters, ratio_statistic
from rnaquant.groups.markov import markov_clusters


def random_graph(seed, size=60):
    rng = np.random.default_rng(seed)
    family = rng.integers(size // 6, size=size)
    chance = np.where(family[:, None] == family, 0.7, 1 / size)
    upper = np.triu(rng.uniform(0.05, 1, (size, size)) * (rng.random((size, size)) < chance), 1)
    return upper + upper.T + 1.1 * np.eye(size)


@pytest.mark.parametrize("inflation", [1.5, 2.0, 4.0])
@pytest.mark.parametrize("seed", range(4))
def test_sparse_clustering_equals_dense(seed, inflation, parts):
    graph = random_graph(seed)
    assert parts(markov_clusters(csr_matrix(graph), inflation=inflation)) == twin.markov_clusters(graph, inflation)


@pytest.mark.skipif(not shutil.which("mcl"), reason="mcl is not installed")
@pytest.mark.parametrize("seed", range(3))
def test_the_partition_is_that_of_mcl(seed, parts, tmp_path):
    graph = csr_matrix(random_graph(seed, 300))
    clusters = ContigClusters(list(map(str, range(300))), markov_clusters(graph), np.ones(300), graph, {})
    clusters.save_graph(tmp_path / "graph")
    words = ["mcl", tmp_path / "graph", "--abc", "-o", "-"]
    lines = subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()
    assert sorted(sorted(map(int, line.split())) for line in lines) == parts(clusters.labels)


def test_threads_batches_and_pieces_change_nothing(monkeypatch):
    from scipy.sparse import block_diag

    graph = block_diag([csr_matrix(random_graph(seed)) for seed in range(4)], format="csr")
    whole = markov_clusters(graph, threads=1)
    monkeypatch.setattr(markov, "_EDGES_PER_BATCH", 100)
    monkeypatch.setattr(markov, "_PRODUCTS_PER_PIECE", 5000)
    assert np.array_equal(markov_clusters(graph, threads=3), whole)


def test_odd_graphs():
    assert markov_clusters(csr_matrix((0, 0))).tolist() == []
    assert markov_clusters(csr_matrix((3, 3))).tolist() == [0, 1, 2]
    path = np.diag(np.ones(6), 1)  # both halves draw the middle node alike
    assert markov_clusters(csr_matrix(path)).tolist() == [0, 0, 0, 0, 1, 1, 1]
    for bad in (np.ones((2, 3)), -np.ones((2, 2)), np.full((2, 2), np.nan)):
        with pytest.raises(OptionError, match="square matrix"):
            markov_clusters(csr_matrix(bad))


def test_a_chain_of_fragments_that_barely_overlap_is_one_cluster(make_sample):
    own = [(100, {row: 1}) for row in range(3)]
    sample = make_sample(np.zeros(3), classes=[*own, (5, {0: 0.5, 1: 0.5}), (5, {1: 0.5, 2: 0.5})])
    assert rq.cluster_contigs(sample).labels.tolist() == [0, 0, 0]


def test_the_graph_of_a_case_solved_by_hand(make_sample):
    one = make_sample(np.zeros(5), classes=[(10, {0: 1}), (20, {0: 0.9, 1: 0.1}), (3, {1: 0.5, 2: 0.5})])
    two = make_sample(np.zeros(5), classes=[(10, {0: 0.5, 1: 0.5}), (7, {1: 1}), (50, {3: 1})])
    clusters = rq.cluster_contigs([one, two])
    assert clusters.reads.tolist() == [40, 40, 3, 50, 0]
    expected = np.diag([1.1, 1.1, 0, 1.1, 0])
    expected[0, 1] = expected[1, 0] = 30 / 40
    assert clusters.graph.toarray() == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(clusters)).labels.tolist() == [0, 0, 1, 2, 3]
    assert rq.cluster_contigs([one, two], min_reads=3).labels.tolist() == [0, 0, 0, 1, 2]


def test_conditions_cut_the_link_of_contigs_whose_ratio_changes(make_sample):
    def sample(own):
        return make_sample(np.zeros(4), classes=[(300, {0: 0.5, 1: 0.5}), (own, {1: 1}), (own, {2: 0.5, 3: 0.5})])

    samples = [sample(20), sample(400)]
    assert rq.cluster_contigs(samples).labels.tolist() == [0, 0, 1, 1]
    clusters = rq.cluster_contigs(samples, condition=["a", "b"])
    assert clusters.labels.tolist() == [0, 1, 2, 2] and clusters.summary["links_cut_by_conditions"] == 1
    table = np.array([[300, 280, 5], [320, 700, 0]])
    expected = chi2_contingency(table + 1, correction=False, lambda_="log-likelihood")[0]
    assert ratio_statistic(*table[:, :, None]) == pytest.approx([expected])
    with pytest.raises(InputError, match="no column tissue"):
        rq.cluster_contigs(samples, condition="tissue")
    with pytest.raises(InputError, match="sample1 has no equivalence classes"):
        rq.cluster_contigs(make_sample([1.0]))
    with pytest.raises(InputError, match="different references"):
        rq.cluster_contigs([samples[0], make_sample([1.0])])


@pytest.mark.parametrize("style", ["TRINITY_DN{0}_c0_g1_i{1}", "TR{0}|c0_g1_i{1}"])
def test_trinity_contigs_become_a_gene_map(style, command, reference, mates, tmp_path):
    names = [style.format(*name.removeprefix("gene").split("-")) for name in reference.transcripts]
    records = zip(names, reference.transcripts.values(), strict=True)
    fasta = tmp_path / "Trinity.fasta"
    fasta.write_text(
        "".join(f">{name} len={len(bases)} path=[0:0-148 1:149-246]\n{bases}\n" for name, bases in records)
    )
    rq.quantify(fasta, *mates).write(tmp_path / "s")
    (tmp_path / "c.csv").write_text("s,control\n")
    words = "cluster", tmp_path / "s", "-o", tmp_path / "map.tsv", "--metadata", tmp_path / "c.csv"
    for _ in range(2):
        assert command(*words, "--graph", tmp_path / "graph")[0] == 0
    by_cluster = rq.quantify(fasta, *mates, genes=tmp_path / "map.tsv")
    assert by_cluster.names == names and by_cluster.genes.ids[0] == "cluster1"
    labels, genes = by_cluster.genes.of_transcript, np.array(list(reference.genes.values()))
    together, related = (np.triu(x[:, None] == x, 1) for x in (labels, genes))
    assert not (together & ~related).any() and (together & related).sum() > 0.8 * related.sum()
    code, said = command("cluster", tmp_path / "s", "-o", fasta)
    assert code == 1 and "is not a table of clusters" in said and fasta.read_text().startswith(">")


def test_a_name_that_promises_another_format_is_refused(sample, tmp_path):
    clusters = rq.cluster_contigs(sample)
    for name in ("clusters.csv", "clusters.tsv.gz"):
        with pytest.raises(rq.OptionError, match="plain text with tabs"):
            clusters.save(tmp_path / name)
