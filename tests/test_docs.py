"""The manual's snippets and the notebooks run as written.

Blocks marked `sh` or `python` are run, page by page. One whose first line is a comment with a file's name is saved
as that file. Blocks marked `console` install things, need a cluster or take minutes; .ci/run or other tests cover them.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from simstudy import load

from commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_snippets(page, here):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    steps = []
    for language, code in blocks(page):
        if named := re.match(r"# (\w+\.(?:py|yaml))\n", code):
            (here / named[1]).write_text(code, encoding="utf-8")
        else:
            assert language != "yaml", "a YAML block must name its file, and a command must use it"
            steps.append(code if language == "python" else f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
    script = "\n".join(["import subprocess", *steps])
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, here, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    shutil.copytree(ROOT / "results/reference", here / "results/reference")
    (here / "notebooks").mkdir()
    executed = NotebookClient(nbformat.read(path, 4), kernel_name="python3").execute(cwd=here / "notebooks")
    assert any("image/png" in output.get("data", {}) for cell in executed.cells for output in cell.get("outputs", []))


def test_the_scorecard_in_the_manual_is_the_committed_one():
    text = (ROOT / "docs/findings.md").read_text(encoding="utf-8")
    written = re.findall(r"^\| (\d+) \|[^|]+\| (\w+) \| (\w+) \|", text, re.M)
    verdicts = load(ROOT / "results/reference").claims.groupby("claim").verdict
    assert written == [(str(claim), *both) for claim, both in verdicts]
