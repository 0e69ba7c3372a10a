"""rnaquant report, and the report that other commands leave beside their results."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from rnaquant.cli.terminal import report
from rnaquant.errors import RnaquantError
from rnaquant.io.streams import PathLike
from rnaquant.runtime import import_extra

if TYPE_CHECKING:
    from rnaquant.report.contents import Panel, Reportable

log = logging.getLogger(__name__)

_PLOT_EXTRA = ("matplotlib", "jinja2")


def add_report_option(parser: argparse.ArgumentParser, *, by_default: bool = True) -> None:
    when = "if the plot extra is installed" if by_default else "no"
    parser.add_argument(
        "--report",
        action=argparse.BooleanOptionalAction,
        default=None if by_default else False,
        help=f"write report.html (default: {when})",
    )


def check_report(arguments: argparse.Namespace) -> None:
    """Refuse --report without the extra, before the work."""
    for module in _PLOT_EXTRA if arguments.report else ():
        import_extra(module, "plot")


def report_line(
    arguments: argparse.Namespace, result: Reportable | Path, folder: PathLike, extra_panels: Sequence[Panel] = ()
) -> dict[str, object]:
    """Write the report if it is wanted, and give its closing line. The results stand even if this fails."""
    if arguments.report is False or not all(map(find_spec, _PLOT_EXTRA)):
        return {}
    from rnaquant.report import page

    path = Path(folder, "report.html")
    try:
        shown = page.read_result(result) if isinstance(result, Path) else result
        page.save_page(page.render(shown, Path(folder).resolve().name, extra_panels), path)
    except RnaquantError as error:
        if arguments.report:
            raise
        log.warning("there is no report: %s", error)
        return {}
    return {"Report": path}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", help="the output of quant, cells, batch, group or demo, or salmon's"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="default: FOLDER/report.html")
    parser.add_argument("--title", metavar="TEXT", help="default: the folder's name")


def run(arguments: argparse.Namespace) -> None:
    from rnaquant.report.page import write_report

    report(arguments, {"Report": write_report(arguments.folder, arguments.output, title=arguments.title)})
