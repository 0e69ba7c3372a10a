"""The report: one HTML file, with no scripts and nothing to fetch."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from rnaquant.batch import cell_experiment
from rnaquant.bulk.experiment import Experiment
from rnaquant.bulk.experiment_folder import is_sample_folder, sample_folders
from rnaquant.bulk.sample import Sample
from rnaquant.cells.counts import CellCounts
from rnaquant.cells.folder_writer import COUNTS_FILE
from rnaquant.errors import InputError, OptionError, printable
from rnaquant.io.atomic import adopt_file, atomic_file, check_replaceable, folder_lock
from rnaquant.io.experiment_layout import LIST_FILE, REPORT_FILE, SAMPLE_KEYS, Listing
from rnaquant.io.sample_set import readable
from rnaquant.io.streams import PathLike
from rnaquant.report.contents import Panel, Reportable, contents_of
from rnaquant.report.style import SIZE, NothingToPlotError
from rnaquant.runtime import import_extra
from rnaquant.version import __version__

_KIND = "a report of rnaquant"
_MARK = b'<meta name="generator" content="rnaquant'
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "rnaquant",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.edgecolor": "#56606a",
}


def read_result(location: PathLike) -> Reportable:
    """Whatever an output folder holds."""
    folder = Path(location)
    if not folder.is_dir():
        raise InputError("there is no such folder", path=folder, remedy="Give the folder that a command wrote.")
    if (folder / LIST_FILE).exists():
        droplets = Listing.read(folder).kind == cell_experiment.KIND
        return cell_experiment.CellExperiment.read(folder) if droplets else Experiment.read(folder)
    if (folder / COUNTS_FILE).exists() or any(any((folder / inner).glob("matrix.mtx*")) for inner in ("", "raw")):
        return CellCounts.read(folder)
    found = [folder] if is_sample_folder(folder) else sample_folders(folder)
    if not found:
        remedy = "Give the output of quant, cells, batch, group or demo, or salmon's."
        raise InputError("the folder holds no result that has a report", path=folder, remedy=remedy)
    return Sample.read(found[0]) if len(found) == 1 else Experiment.read(found)


def _picture(panel: Panel) -> str | None:
    """As a data address. In an img element, nothing in the picture can act on the page."""
    from matplotlib.figure import Figure

    figure, svg = Figure((SIZE[0], panel.height), layout="constrained"), io.BytesIO()
    try:
        panel.draw(ax=figure.add_subplot())
    except NothingToPlotError:
        return None
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _settings(provenance: dict[str, Any]) -> dict[str, str]:
    listed = {"created": provenance.get("created")}
    for part in ("inputs", "options"):
        listed |= found if isinstance(found := provenance.get(part), dict) else {}
    return {
        name.replace("_", " "): ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in listed.items()
        if value is not None
    }


def render(result: Reportable, title: str, extra_panels: Sequence[Panel] = ()) -> str:
    jinja2, style = import_extra("jinja2", "plot"), import_extra("matplotlib.style", "plot")
    contents = contents_of(result)
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        pictures = [(panel, _picture(panel)) for panel in [*extra_panels, *contents.panels]]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"readable": readable, "printable": printable}
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        title=title,
        contents=contents,
        own_headings=getattr(result, "metadata", {}),
        rows=list(zip(*contents.table.values(), strict=True)),
        pictures=[(panel, address) for panel, address in pictures if address],
        settings=_settings(contents.provenance),
        version=__version__,
    )


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK in file.read(400)


def save_page(page: str, path: Path) -> None:
    check_replaceable(path, _KIND, _is_report)
    with atomic_file(path) as aside:
        aside.write_bytes(page.encode(errors="replace"))
        # Listed among the folder's files, it goes when a new result comes, and never describes an old one.
        if path.name == REPORT_FILE:
            with folder_lock(path.parent):
                adopt_file(path.parent, REPORT_FILE, (LIST_FILE, *SAMPLE_KEYS))


def write_report(source: Reportable | PathLike, output: PathLike | None = None, *, title: str | None = None) -> Path:
    """Write the HTML report of a result or of an output folder, and give its path. It needs the `plot` extra.

    A result is a `Sample`, `CellCounts`, `Experiment` or `CellExperiment`. For a folder, `output` defaults to
    its report.html.

    >>> rq.write_report("quantified").name
    'report.html'
    >>> path = rq.write_report(rq.Sample.read("quantified"), "liver.html", title="Liver 1")
    """
    if output:
        check_replaceable(output, _KIND, _is_report)
    if isinstance(source, str | os.PathLike):
        output, name = output or Path(source, REPORT_FILE), Path(source).resolve().name
        source = read_result(source)
    elif not isinstance(source, Reportable):
        raise OptionError(f"a report is of a sample, an experiment or a folder, not of {type(source).__name__}")
    elif output is None:
        raise OptionError("give the path of the report")
    else:
        name = Path(output).resolve().parent.name if Path(output).name == REPORT_FILE else Path(output).stem
    save_page(render(source, name if title is None else title), Path(output))
    return Path(output)
