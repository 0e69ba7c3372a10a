"""Each option of salmon 1.10's quant acts, asks for what is always done, or is refused by name."""

import json
import re
import shutil
import subprocess

import pytest

import rnaquant as rq
from rnaquant.simulate.bulk import simulate_bulk

ACTING = {
    "--libType ISR": ("library_type", "ISR"),
    "--seqBias": ("seq_bias", True),
    "--gcBias": ("gc_bias", True),
    "--posBias": ("pos_bias", True),
    "--numGibbsSamples 3": ("gibbs", 3),
    "--numBootstraps 3": ("bootstraps", 3),
    "--thinningFactor 5": ("thinning", 5),
    "--useEM": ("optimizer", "em"),
    "--useVBOpt": ("optimizer", "vbem"),
    "--vbPrior 1e-3": ("prior", 0.001),
    "--scoreExp 2": ("score_exponent", 2),
    "--fldMean 180": ("fragment_mean", 180),
    "--fldSD 20": ("fragment_sd", 20),
    "--fldMax 800": ("max_fragment_length", 800),
    "--noLengthCorrection": ("length_correction", False),
    "--minScoreFraction 0.8": ("min_score_fraction", 0.8),
    "--ma 3": ("match", 3),
    "--mp -5": ("mismatch", 5),
    "--go 7": ("gap_open", 7),
    "--ge 3": ("gap_extend", 3),
    "--bandwidth 9": ("band", 9),
    "--hardFilter": ("score_slack", 0),
    "--maxOccsPerHit 99": ("max_occurrences", 99),
    "--maxReadOcc 99": ("max_mappings", 99),
    "--discardOrphansQuasi": ("lone_mates", False),
    "--discardOrphans": ("lone_mates", False),
}
ALWAYS_DONE = """--validateMappings --allowDovetail --recoverOrphans --softclip --softclipOverhangs --dumpEq
    --dumpEqWeights --perTranscriptPrior --reduceGCMemory --noBiasLengthThreshold"""
REFUSED = """--incompatPrior --auxTargetFile --meta --consensusSlack --preMergeChainSubThresh --postMergeChainSubThresh
    --orphanChainSubThresh --mismatchSeedSkip --disableChainingHeuristic --decoyThreshold --mimicBT2 --mimicStrictBT2
    --fullLengthAlignment --minAlnProb --writeMappings --writeQualities --hitFilterPolicy --alternativeInitMode
    --auxDir --skipQuant --minAssignedFrags --biasSpeedSamp --forgettingFactor --initUniform --maxRecoverReadOcc
    --noEffectiveLengthCorrection --noSingleFragProb --noFragLengthDist --numBiasSamples --numAuxModelSamples
    --numPreAuxModelSamples --rangeFactorizationBins --noGammaDraw --bootstrapReproject --perNucleotidePrior
    --sigDigits --writeOrphanLinks --writeUnmappedNames --eqclasses --ont --noErrorModel --numErrorBins --sampleOut
    --sampleUnaligned --mappingCacheMemoryLimit --gencode"""
FILES_AND_BASICS = """--index --mates1 --mates2 --unmatedReads --output --geneMap --threads --quiet --help --version
    --alignments --targets"""


@pytest.fixture(scope="module")
def few_reads(reference, tmp_path_factory):
    return simulate_bulk(reference.transcripts, fragments=1200).write(tmp_path_factory.mktemp("few"))


@pytest.fixture
def quant(command, inputs, few_reads, tmp_path):
    files = "--index", inputs / "transcripts.fa", "--mates1", few_reads[0], "--mates2", few_reads[1]
    return lambda *words: command("quant", *files, "--output", tmp_path / "out", *words)


@pytest.mark.parametrize("words", ACTING)
def test_an_option_reaches_the_library(quant, tmp_path, words):
    assert quant(*words.split())[0] == 0
    name, value = ACTING[words]
    assert rq.Sample.read(tmp_path / "out").provenance["options"][name] == value


def test_options_for_what_is_always_done_change_nothing(quant, tmp_path):
    assert quant()[0] == 0
    plain = (tmp_path / "out/quant.sf").read_bytes()
    assert quant(*ALWAYS_DONE.split(), "--threads", 1, "--quiet") == (0, "")
    assert (tmp_path / "out/quant.sf").read_bytes() == plain


@pytest.mark.parametrize("flag", REFUSED.split())
def test_an_option_without_a_counterpart_is_refused_by_name(quant, tmp_path, flag):
    for words in ([flag], [flag, "1"], [f"{flag}=1"]):
        code, said = quant(*words)
        assert code == 2
        assert re.fullmatch(rf"rnaquant: error: {flag} is not supported\. \S.*\n", said)
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not shutil.which("salmon"), reason="salmon is not installed")
def test_no_option_of_salmon_is_missed():
    listed = set()
    for mode in ("--help-reads", "--help-alignment"):
        shown = subprocess.run(["salmon", "--no-version-check", "quant", mode], capture_output=True, text=True)
        listed |= set(re.findall(r"^  (?:-\w \[ )?(--\w+)", shown.stdout + shown.stderr, re.MULTILINE))
    assert listed == set(re.findall(r"--\w+", " ".join([*ACTING, ALWAYS_DONE, REFUSED, FILES_AND_BASICS])))


@pytest.mark.parametrize("flag", FILES_AND_BASICS.split())
def test_files_and_basics_have_salmons_names(command, flag):
    assert "unrecognized" not in command("quant", "-o", "unused", flag)[1]


def test_a_pipelines_whole_command(quant, inputs, tmp_path):
    code, said = quant("-l", "A", "--geneMap", inputs / "genes.tsv", "--gc-bias", "--pos-bias", "--gibbs", 5, "-p", 2)
    assert code == 0
    assert re.search(r"Bias corrected\W+GC, position\nReplicates\W+5 \(gibbs\)", said)
    assert json.loads((tmp_path / "out/aux_info/meta_info.json").read_text())["num_bootstraps"] == 5
    assert rq.Sample.read(tmp_path / "out/quant.genes.sf").replicates.shape == (5, 30)


@pytest.mark.parametrize("words", ["--gibbs 5 --bootstraps 5", "--tags --gc-bias", "--thinning 0", "-l SR"])
def test_options_that_conflict_are_bad_usage(quant, words):
    code, said = quant(*words.split())
    assert (code, said.count("\n")) == (2, 1)
