"""Compare rnaquant with salmon and kallisto, where they are installed, on simulated or given reads."""

import argparse
import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rnaquant.simulate.accuracy import accuracy

SIMULATE = """
import sys
from rnaquant.simulate.bulk import simulate_bulk
from rnaquant.simulate.transcriptome import simulate_transcriptome
reference = simulate_transcriptome(genes=int(sys.argv[2]))
reference.write(sys.argv[1])
simulate_bulk(reference.transcripts, fragments=int(sys.argv[3])).write(sys.argv[1])
"""


def commands(tool, transcripts, mates, threads, index, output):
    """How a tool builds its index and quantifies."""
    reads = ["-1", mates[0], "-2", mates[1]]
    if tool == "kallisto":
        return [tool, "index", "-i", index, transcripts], [
            tool,
            "quant",
            "-t",
            threads,
            "-i",
            index,
            "-o",
            output,
            *mates,
        ]
    program = [sys.executable, "-m", "rnaquant"] if tool == "rnaquant" else [tool, "--no-version-check"]
    return (
        [*program, "index", "-p", threads, "--keepDuplicates", "-t", transcripts, "-i", index],
        [*program, "quant", "-p", threads, "-l", "A", "-i", index, "-o", output, *reads],
    )


def timed(command, log):
    """Wall seconds, CPU seconds and peak megabytes."""
    with log.open("w") as file:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=file, stderr=file)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed: {log.read_text()[-500:]}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def counts(path):
    with path.open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    name, count = ("target_id", "est_counts") if "est_counts" in rows[0] else ("Name", "NumReads")
    return {row[name]: float(row[count]) for row in rows}


def compare(arguments, folder):
    transcripts, mates, truth = arguments.transcripts, arguments.reads, arguments.truth
    if not transcripts:
        # In a process of its own, or its memory would count towards every peak.
        subprocess.run(
            [sys.executable, "-c", SIMULATE, folder, str(arguments.genes), str(arguments.fragments)], check=True
        )
        transcripts, mates, truth = (
            folder / "transcripts.fa",
            [folder / "r1.fq.gz", folder / "r2.fq.gz"],
            folder / "truth.tsv",
        )
    print(f"{'':16}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}" + "  Spearman   MARD  misplaced %" * bool(truth))
    results = {}
    for tool in ["rnaquant", *filter(shutil.which, ["kallisto", "salmon"])]:
        steps = commands(tool, transcripts, mates, arguments.threads, folder / f"{tool}.index", folder / tool)
        results[tool] = [timed(step, folder / "log") for step in steps]
    for tool, figures in results.items():
        lines = [
            f"{tool:9}{step:7}{wall:9.1f}{cpu:9.1f}{peak:9.0f}"
            for step, (wall, cpu, peak) in zip(("index", "quant"), figures, strict=True)
        ]
        if truth:
            true, found = counts(truth), counts(folder / tool / ("abundance.tsv" if tool == "kallisto" else "quant.sf"))
            lines[1] += "{:10.3f}{:7.3f}{:13.2f}".format(
                *accuracy(list(true.values()), [found.get(name, 0) for name in true])
            )
        print(*lines, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transcripts", type=Path, help="your own FASTA; needs --reads")
    parser.add_argument("--reads", type=Path, nargs=2, metavar=("R1", "R2"))
    parser.add_argument("--truth", type=Path, help="a table with the columns Name and NumReads")
    parser.add_argument("--genes", type=int, default=3000, help="to simulate")
    parser.add_argument("--fragments", type=int, default=2_000_000, help="to simulate")
    parser.add_argument("--threads", type=int, default=2)
    given = parser.parse_args()
    if bool(given.transcripts) != bool(given.reads):
        parser.error("--transcripts and --reads go together")
    with tempfile.TemporaryDirectory() as scratch:
        compare(given, Path(scratch))
