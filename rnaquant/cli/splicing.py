"""rnaquant splicing"""

from __future__ import annotations

import argparse

import numpy as np

from rnaquant.bulk.quantifier import Quantifier
from rnaquant.cli.arguments import add_reads, reads_from
from rnaquant.cli.terminal import fate_lines, progress_bar, report
from rnaquant.io.atomic import check_result_folder
from rnaquant.segments.counting import MAPPER_DEFAULTS, count_segments
from rnaquant.segments.counts import FILE_NAME


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-i", "--segments", required=True, metavar="FOLDER", help="the output of `rnaquant segments`")
    add("-o", "--output", required=True, metavar="FOLDER")
    add("-l", "--library-type", default="A", metavar="TYPE", help="IU, ISF, ISR, U, SF or SR (default: detect)")
    add(
        "--min-novel",
        type=int,
        default=3,
        metavar="N",
        help="pairs, or twice the split reads, that a correction needs (default: 3)",
    )
    add(
        "--min-score-fraction", type=float, default=MAPPER_DEFAULTS["min_score_fraction"], metavar="N",
        help="share of a perfect score that each mate needs (default: %(default)s)",
    )  # fmt: skip
    add(
        "--fragment-mean",
        type=float,
        default=Quantifier.fragment_mean,
        metavar="N",
        help="for single reads (default: %(default)s)",
    )
    add(
        "--fragment-sd",
        type=float,
        default=Quantifier.fragment_sd,
        metavar="N",
        help="for single reads (default: %(default)s)",
    )
    add_reads(parser)


def run(arguments: argparse.Namespace) -> None:
    reads = reads_from(arguments)
    check_result_folder(arguments.output, keys=[FILE_NAME], names=[FILE_NAME, "psi.tsv"])
    options = {
        name: getattr(arguments, name)
        for name in ("library_type", "min_novel", "min_score_fraction", "fragment_mean", "fragment_sd", "threads")
    }
    with progress_bar(arguments) as progress:
        counts = count_segments(arguments.segments, reads, progress=progress, **options)
    counts.write(arguments.output)
    summary = counts.summary
    lines = {
        "Library type": summary["library_type"],
        "Events with PSI": f"{np.count_nonzero(~np.isnan(counts.psi)):,} of {len(counts.psi):,}",
        "Novel pairs": f"{summary['novel_fragments']:,}",
        "Split reads": f"{summary['split_reads']:,}",
        "Corrected genes": f"{summary['corrected_genes']:,}",
        "Output": arguments.output,
    }
    report(arguments, fate_lines(summary["fates"]) | lines)
