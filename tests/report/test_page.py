import base64
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import rnaquant as rq
from rnaquant.io.atomic import atomic_folder

ODD = ["<script>alert(1)</script>", '"><img src=x>', "$\\frac{a$", "{{ 7*7 }}", "样本 a&b", "bell\x07"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.plots = [], [], {}
        self.feed(text)

    @classmethod
    def of(cls, path):
        return cls(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        given = dict(attributes)
        assert "href" not in given
        if "src" in given:
            svg = base64.b64decode(given["src"].removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.plots[given["alt"].removeprefix("Plot: ")] = [text.strip() for text in ElementTree.XML(svg).itertext()]

    def handle_data(self, text):
        if text.strip() and self.tags[-1] != "style":
            self.texts.append(text.strip())

    def warnings(self):
        count = next(text for text in self.texts if re.fullmatch(r"(No|\d+) warnings?\.?", text))
        assert self.texts.index(count) == 3  # after the title, the kind and the heading
        return self.texts[4 : 4 + int(count.split()[0].replace("No", "0"))]


@pytest.fixture
def quant(command, inputs, mates, tmp_path):
    return lambda *more: command(
        "quant", "-i", inputs / "transcripts.fa", "-1", mates[0], "-2", mates[1], "-o", tmp_path, *more
    )


def test_quant_writes_a_report_on_request_and_never_leaves_an_old_one(quant, tmp_path):
    assert quant("--report", "-l", "ISF", "--gc-bias")[0] == 0
    page = Page.of(tmp_path / "report.html")
    assert list(page.plots) == ["Where the fragments went", "Strandedness", "Fragment lengths", "GC bias"]
    assert any("given as ISF but looks like IU" in warning for warning in page.warnings())
    assert quant()[0] == 0
    assert not (tmp_path / "report.html").exists()


def test_a_page_that_is_not_ours_stays(quant, command, tmp_path):
    (tmp_path / "report.html").write_text("<p>mine")
    assert quant("--report")[0] == command("report", tmp_path)[0] == 1
    assert command("report", tmp_path, "-o", tmp_path / "other.html", "--title", "Liver")[0] == 0
    assert Page.of(tmp_path / "other.html").texts[2] == "Liver"
    code, text = command("demo", tmp_path, "--fragments", 2000)
    assert (code, (tmp_path / "report.html").read_text()) == (0, "<p>mine")
    assert "warning: there is no report" in text


def test_cells_writes_its_report(command, inputs, droplet_reads, cells, tmp_path):
    reads = "-1", droplet_reads[0], "-2", droplet_reads[1]
    assert command("cells", "-i", inputs / "transcripts.fa", "-g", inputs / "genes.tsv", *reads, "-o", tmp_path)[0] == 0
    first = (tmp_path / "report.html").read_bytes()
    page = Page(first.decode())
    assert list(page.plots)[:4] == ["Cells and empty droplets", "Saturation", "Genes per cell", "Tiers"]
    assert f"cut at {cells.summary['cut']}" in page.plots["Cells and empty droplets"]
    assert command("report", tmp_path)[0] == 0
    assert (tmp_path / "report.html").read_bytes() == first


def test_the_demo_shows_its_accuracy(command, tmp_path):
    assert command("demo", tmp_path, "--fragments", 5000)[0] == 0
    assert next(iter(Page.of(tmp_path / "report.html").plots)) == "Accuracy"


def test_without_the_extra_only_a_report_that_is_asked_for_fails(quant, command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    code, text = quant("--report")
    assert (code, list(tmp_path.iterdir())) == (1, [])
    assert "[plot] extra" in text
    assert command("demo", tmp_path, "--fragments", 2000)[0] == 0
    assert not (tmp_path / "report.html").exists()


def test_names_stay_text(two_groups, tmp_path):
    experiment = replace(two_groups(ODD, **{ODD[0]: ODD[1:3] * 3}), failures={ODD[1]: ODD[0]})
    page = Page.of(rq.write_report(experiment, tmp_path / "x.html", title=ODD[0]))
    assert "script" not in page.tags
    assert page.tags.count("img") == len(page.plots) == 3
    assert {*ODD[:5], "bell\\x07"} <= set(page.texts)
    assert all(set(ODD[1:5]) <= set(texts) for texts in page.plots.values())
    assert page.warnings() == [f"{ODD[1]} failed, and is in no table: {ODD[0]}"]


def test_samples_that_stand_out_are_told(sample, tmp_path):
    shallow = replace(sample, counts=sample.counts / 1e4, summary=sample.summary | {"mapped": 2, "library_type": "ISR"})
    page = Page.of(rq.write_report(rq.Experiment({"a": sample, "b": sample, "c": shallow}), tmp_path / "x.html"))
    told = " ".join(page.warnings())
    for words in ("IU for a, b; ISR for c", "c: It has only 2 mapped fragments", "transcripts detected"):
        assert words in told


def test_a_large_experiment_gives_a_small_page(two_groups, tmp_path):
    path = rq.write_report(two_groups([f"s{n}" for n in range(400)]), tmp_path / "x.html")
    assert len(Page.of(path).plots) == 3
    assert path.stat().st_size < 1 << 20


@pytest.mark.filterwarnings("error")
def test_empty_results_have_pages_that_say_so(index, sample, cells, tmp_path):
    for name in "ab":
        (tmp_path / name).touch()
    nothing = rq.quantify(index, tmp_path / "a")
    no_cells = rq.count_cells(index, tmp_path / "a", tmp_path / "b", chemistry="10xv3")
    for result in (nothing, no_cells, rq.Experiment({"a": nothing, "b": sample})):
        assert "here are no reads" in Page.of(rq.write_report(result, tmp_path / "x.html")).warnings()[0]
    for result, plots in ((cells.take([]), 2), (cells.take([0]), 5), (rq.Experiment({"a": sample, "b": sample}), 4)):
        assert len(Page.of(rq.write_report(result, tmp_path / "x.html")).plots) == plots


def test_any_output_folder_has_a_report(command, cells, public_data, tmp_path):
    cells.write(tmp_path / "cells")
    salmon = public_data / "salmon-gibbs-terminus"
    for folder, plot in (
        (salmon, "Correlation"),
        (salmon / "quant_1", "Where the fragments went"),
        (tmp_path / "cells/filtered", "Genes per cell"),
    ):
        assert command("report", folder, "-o", tmp_path / "x.html")[0] == 0
        assert plot in Page.of(tmp_path / "x.html").plots
    code, text = command("report", tmp_path)
    assert code == 1
    assert "holds no result that has a report" in text


MEASURE = """<iframe src="x.html" style="width: %dpx; height: 900px; border: 0" onload="
const page = this.contentDocument;
const drawn = [...page.images].filter(image => image.naturalWidth).length;
const over = page.documentElement.scrollWidth - page.documentElement.clientWidth;
document.title += `(${drawn} drawn, ${over} over)`"></iframe>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_draws_every_plot_within_a_narrow_and_a_wide_window(two_groups, tmp_path):
    experiment = replace(two_groups([*ODD, "long_" * 40]), failures={"x": "/a/path" * 40})
    rq.write_report(experiment, tmp_path / "x.html", title="title_" * 30)
    (tmp_path / "frame.html").write_text(MEASURE % 340 + MEASURE % 1400)
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--allow-file-access-from-files"]
    words = [
        "chromium",
        *flags,
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        (tmp_path / "frame.html").as_uri(),
    ]
    shown = subprocess.run(words, capture_output=True, text=True, timeout=120).stdout
    assert f"<title>{'(3 drawn, 0 over)' * 2}</title>" in shown


def test_a_folder_of_raw_reads_beside_the_samples_is_no_matrix(two_groups, tmp_path):
    for name, sample in two_groups([*"abc"]).samples.items():
        sample.write(tmp_path / name)
    (tmp_path / "raw").mkdir()
    assert "Correlation" in Page.of(rq.write_report(tmp_path)).plots


def test_a_correction_that_could_not_be_made_is_told(classes, tmp_path):
    starved = rq.Quantifier(gc_bias=True, library_type="OSF").quantify(classes)
    assert "Bias correction was asked for" in rq.write_report(starved, tmp_path / "x.html").read_text()


# The command, but its page is drawn for ever, and a teardown beneath the drawing always shows, not now and then.
DRAWS_FOR_EVER = """
import os, signal, sys
from rnaquant.cli.main import main
from rnaquant.cells.counts import CellCounts
from rnaquant.report import page

class Teardown:
    def __del__(self, write=os.write):
        write(2, b"torn down beneath a thread")

def for_ever(*arguments, render=page.render):
    while True:
        render(*arguments)

def write_and_tell(*arguments, write=CellCounts.write, **options):
    write(*arguments, **options)
    print("written", flush=True)

page.render, CellCounts.write, sys.modules["teardown"] = for_ever, write_and_tell, Teardown()
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("stop", "code", "said"), [(signal.SIGINT, 130, "rnaquant: interrupted\n"), (signal.SIGTERM, 143, "")]
)
def test_a_stop_while_the_page_is_drawn_leaves_the_counts(index, droplet_reads, cells, tmp_path, stop, code, said):
    index.save(tmp_path / "index.rqi")
    words = ["cells", "-i", tmp_path / "index.rqi", "--reads", *droplet_reads, "-p", "2", "-o", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-c", DRAWS_FOR_EVER, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as run:
        try:
            assert run.stdout.readline() == "written\n"
            run.send_signal(stop)
            assert (run.wait(60), run.stderr.read()) == (code, said)
        finally:
            run.kill()
    assert (rq.CellCounts.read(tmp_path / "out").counts != cells.counts).nnz == 0
    assert not (tmp_path / "out/report.html").exists()


def test_a_report_goes_with_the_result_that_it_describes(two_groups, tmp_path):
    experiment = two_groups([*"abcd"])
    experiment.write(tmp_path)
    for step in (lambda: rq.write_report(tmp_path), lambda: None):
        with atomic_folder(tmp_path, keys=("other.tsv",)) as stage:
            (stage / "other.tsv").write_text("a result of another kind")
        step()
        assert (tmp_path / "report.html").exists()
    experiment.write(tmp_path)
    assert not (tmp_path / "report.html").exists()
