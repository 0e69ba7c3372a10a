"""Public reads, against the shares that salmon 1.10.1 maps."""

import pytest

import rnaquant as rq

FLY, HUMAN = "fly-smn-bulk/dm6.small.transcriptome.fa", "human-airway-bulk/gencode.v28.transcripts.1.1.10M.fa.gz"


@pytest.mark.parametrize(
    ("transcripts", "reads", "salmon_percent"),
    [
        (FLY, "fly-smn-bulk/sample1.tiny", 98.3),
        (FLY, "fly-smn-bulk/sample3.tiny", 92.4),
        (HUMAN, "human-airway-bulk/SRR1039508", 87.7),
    ],
)
def test_real_reads_map_about_as_well_as_with_salmon(public_data, transcripts, reads, salmon_percent):
    sample = rq.quantify(public_data / transcripts, *(public_data / f"{reads}_R{mate}.fastq.gz" for mate in (1, 2)))
    assert sample.summary["percent_mapped"] > salmon_percent - 0.5
    assert sample.summary["library_type"] == "IU"
