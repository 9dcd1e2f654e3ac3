"""The manual's examples print what the manual shows, and the notebooks run as written.

docs/refresh.py says which blocks are run. If a page is out of date, `python docs/refresh.py PAGE` rewrites it.
"""

import re
import runpy
import shutil
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import simstudy
from simstudy import load, reporting, theory
from simstudy.cli.main import COMMANDS
from simstudy.study.config.study_files import CONF

from commands import ROOT

refresh = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/refresh.py")))
PAGES = refresh.PAGES
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
COLLECT_SELDOM = "--IPKernelApp.exec_lines=import gc; gc.set_threshold(200_000)"  # as conftest.py does here


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    """The examples are small, so further workers would cost more to start than they save."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if refresh.EXAMPLE.search(read(page))], ids=lambda p: p.name)
def test_examples_print_what_the_page_shows(page, here, monkeypatch):
    text = read(page)
    if "```r\n" in text and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    # No example shows the figures that every report has, and they take most of the time.
    monkeypatch.setattr("simstudy.figures.plots.standard_figures", lambda *arguments, **options: [])
    fresh = refresh.run_examples(text)
    plt.close("all")
    assert refresh.comparable(fresh) == refresh.comparable(text), "run docs/refresh.py on this page"
    assert all((refresh.PICTURES / name).exists() for name in refresh.find_pictures(text))


def test_pictures_are_small_and_in_use():
    manual = "".join(map(read, PAGES))
    for picture in refresh.PICTURES.iterdir():
        assert f"pictures/{picture.name})" in manual
        assert picture.stat().st_size < 80_000, picture.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_holds_no_path_of_the_machine_that_ran_it(page):
    assert not re.search(r"/(home|Users|tmp|work)/", read(page))


def test_the_reference_names_the_whole_interface():
    code = " ".join(re.findall(r"`[^`\n]+`", read(ROOT / "docs/reference.md")))
    keys = set(re.findall(r"^(\w+):", read(CONF / "config.yaml"), re.M)) - {"defaults", "hydra"}
    names = {*simstudy.__all__, *reporting.__all__, *theory.__all__, *keys}
    assert names - set(re.findall(r"\w+", code)) == set()
    assert [command for command in COMMANDS if f"simstudy {command}" not in code] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks(path, here, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    shutil.copytree(ROOT / "results/reference", here / "results/reference")
    (here / "notebooks").mkdir()
    client = NotebookClient(nbformat.read(path, 4), kernel_name="python3", extra_arguments=[COLLECT_SELDOM])
    executed = client.execute(cwd=here / "notebooks")
    assert pictures(executed) == pictures(nbformat.read(path, 4)) > 0


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_can_be_read_as_it_is_stored(path):
    notebook = nbformat.read(path, 4)
    assert notebook.cells[-1].cell_type == "markdown" and "## Conclusion\n" in notebook.cells[-1].source
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert path.stat().st_size < 250_000
    for output in outputs(notebook):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = [output.get("text"), *(value for kind, value in output.get("data", {}).items() if "text" in kind)]
        assert not re.search(r"/(home|Users|tmp|work)/", str(text)), "an output holds a path of the machine that ran it"


def test_the_scorecard_in_the_manual_is_the_committed_one():
    text = (ROOT / "docs/findings.md").read_text(encoding="utf-8")
    written = re.findall(r"^\| (\d+) \|[^|]+\| (\w+) \| (\w+) \|", text, re.M)
    verdicts = load(ROOT / "results/reference").claims.groupby("claim").verdict
    assert written == [(str(claim), *both) for claim, both in verdicts]
