import pysam
import pytest


@pytest.fixture
def write_alignments(tmp_path):
    """Writes lines, or reads of the twin, as SAM; and converts that to the format of the suffix."""

    def write(lengths, records, name="in.sam", header="", fasta=None):
        sam, path = tmp_path / f"{name}.sam", tmp_path / name
        header = "".join(f"@SQ\tSN:{key}\tLN:{length}\n" for key, length in lengths.items()) + header
        lines = [record if isinstance(record, str) else record.line() for record in records]
        sam.write_text("@HD\tVN:1.6\tSO:queryname\n" + header + "".join(lines))
        if path.suffix == ".sam":
            return sam.replace(path)
        options = ["-C", "-T", str(fasta)] if fasta else ["-b"]
        pysam.view("--no-PG", *options, "-o", str(path), str(sam), catch_stdout=False)
        return path

    return write
