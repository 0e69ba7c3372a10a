"""rnaquant impute"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from rnaquant.cells.imputation.folder import check_output, write_folder
from rnaquant.cells.imputation.model import ImputationModel, check_draws, require_extra, train_model
from rnaquant.cells.imputation.options import ImputationOptions
from rnaquant.cells.imputation.source import Source, as_source
from rnaquant.cli.arguments import add_option, given_options
from rnaquant.cli.terminal import report
from rnaquant.errors import OptionError
from rnaquant.runtime import resolve_threads


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("counts", metavar="COUNTS", help="the output of `cells`, a 10x matrix folder, or an .h5ad file")
    add("-o", "--output", required=True, metavar="FOLDER", help="where the results go; it may be COUNTS")
    add("--counts-layer", metavar="NAME", help="the layer that holds the raw counts (default: counts, or else X)")
    add("--model", metavar="FILE", help="use this model.rqn, and do not train")
    add("--draws", type=int, default=0, metavar="N", help="random draws to write beside the estimate (default: 0)")
    add("--h5ad", action="store_true", help="also write AnnData with the layers, as is done for .h5ad input")
    add_option(parser, ImputationOptions, "seed", help="for training and draws")
    training = parser.add_argument_group("training")
    for name, purpose in {
        "min_mean": "only genes whose non-zero counts have a higher mean are filled",
        "min_cells": "and only those that are seen in this many cells",
        "dropout_curve": "take every zero of those genes for a dropout, as scGAIN does",
        "steps": "most minibatches to train on",
        "batch_size": "cells in a minibatch",
        "learning_rate": "at the first step",
        "strata": "groups of genes that join the training in turn, highest first",
        "hint_share": "of the mask, which the hint keeps from the discriminator",
        "reconstruction_weight": "of the generator's error on observed values, against the adversarial loss",
    }.items():
        add_option(training, ImputationOptions, name, help=purpose)


def _train(arguments: argparse.Namespace, source: Source, options: ImputationOptions, threads: int) -> ImputationModel:
    from tqdm import tqdm

    hidden = arguments.quiet or not sys.stderr.isatty()
    with tqdm(total=options.steps, unit=" steps", leave=False, dynamic_ncols=True, disable=hidden) as bar:
        return train_model(source, options, threads, lambda done: bar.update(done - bar.n))


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments, ImputationOptions)
    options, threads = ImputationOptions(**given), resolve_threads(arguments.threads)
    check_draws(arguments.draws, options.seed)
    if arguments.model is None:
        require_extra()
    elif unused := sorted(given.keys() - {"seed"}):
        raise OptionError(f"{unused[0].replace('_', '-')} is an option of training, and --model is trained already")
    h5ad = arguments.h5ad or Path(arguments.counts).is_file()
    check_output(arguments.output, draws=arguments.draws, h5ad=h5ad)
    model = None if arguments.model is None else ImputationModel.load(arguments.model)
    source = as_source(arguments.counts, arguments.counts_layer)
    model = model or _train(arguments, source, options, threads)
    summary = write_folder(
        arguments.output, model, source, draws=arguments.draws, seed=options.seed, h5ad=h5ad, threads=threads
    )
    lines = {
        "Cells": f"{summary['cells']:,}",
        "Genes": f"{len(model.genes):,} of {summary['genes']:,} may be filled",
        "Zeros filled": f"{summary['zeros_filled']:,} ({summary['zeros_filled'] / max(1, summary['zeros']):.1%})",
        "Output": arguments.output,
    }
    report(arguments, lines)
