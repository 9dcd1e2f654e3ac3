"""`simstudy verify` and `simstudy archive`."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import yaml

from simstudy import load, run

from commands import TINY, call, contents

pytestmark = pytest.mark.usefixtures("no_standard_figures")
FILES = {
    "mine.py": """
import numpy as np, pandas as pd
from tools.centre import centre
def normal(rng, n):
    return rng.normal(size=n)
def method(data):
    return centre(data) + float(np.loadtxt("inputs/shift.txt")) + pd.DataFrame().eval("@EXTRA")
EXTRA = 0
""",
    "tools/__init__.py": "",
    "tools/centre.py": "def centre(data):\n    return data.mean()\n",
    "unused.py": "",
    "inputs/shift.txt": "1",
    "mine.yaml": yaml.safe_dump(
        {"generate": "mine.normal", "factors": {"n": [5, 10]}, "truth": 0, "methods": {"a": "mine.method"}}
        | {"depends_on": "inputs/shift.txt", "replicates": 6, "backend": "threading"}
    ),
}


def forget_modules():
    for name in ("mine", "tools", "tools.centre"):
        sys.modules.pop(name, None)
    for cache in list(Path().rglob("__pycache__")):
        shutil.rmtree(cache)


def replace_in(path, old, new):
    assert old in Path(path).read_text()
    Path(path).write_text(Path(path).read_text().replace(old, new, 1))
    forget_modules()


@pytest.fixture
def author(here, monkeypatch):
    for name, text in FILES.items():
        (here / "author" / name).parent.mkdir(parents=True, exist_ok=True)
        (here / "author" / name).write_text(text)
    monkeypatch.chdir(here / "author")
    return here / "author"


def as_a_reader(folder, author, monkeypatch):
    """Pack the folder, remove all that the author has, and go into the unpacked archive. Returns what was printed."""
    done = call("archive", folder, "--output", author.parent / "packed.zip")
    with zipfile.ZipFile(author.parent / "packed.zip") as packed:
        assert not any(str(author).encode() in packed.read(name) for name in packed.namelist())
        packed.extractall(author.parent / "reader")
    monkeypatch.chdir(author.parent / "reader" / Path(folder).name)
    shutil.rmtree(author)
    forget_modules()
    return done


def test_an_archive_verifies_and_repeats_without_the_authors_files(author, monkeypatch):
    call("run", "mine.yaml")
    before = load("results/mine").estimates.estimate
    listed = as_a_reader("results/mine", author, monkeypatch).stdout.split()
    assert set(FILES) - set(listed) == {"unused.py"} and {"report.html", "README.md"} <= set(listed)
    assert (
        f"pandas=={pd.__version__}" in Path("requirements.txt").read_text()
        and "numba" not in Path("requirements.txt").read_text()
    )
    stored = contents(".")
    printed = call("verify", ".").stdout
    assert "Computed 12 replicates again" in printed and "Nothing differs." in printed
    forget_modules()
    assert contents(".") == stored
    [command] = [line.split()[1:] for line in Path("README.md").read_text().splitlines() if "simstudy run" in line]
    call(*command)
    assert load("../mine_again").estimates.estimate.equals(before)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("tools/centre.py", "mean", "max", "The code or the input files of 'a' have changed"),
        ("inputs/shift.txt", "1", "2", "The code or the input files of 'a' have changed"),
        ("mine.py", "EXTRA = 0", "EXTRA = 1", "'a' does not give its stored results"),
        ("results/mine/performance.csv", "bias,", "bias,1", "performance.csv does not follow from the stored"),
    ],
)
def test_a_changed_function_or_number_does_not_verify(author, file, old, new, message):
    call("run", "mine.yaml", "report=false")
    replace_in(file, old, new)
    stored = contents("results")
    assert message in call("verify", "results/mine", status=1).stdout
    assert contents("results") == stored


def test_edited_code_is_not_packed_with_the_old_results(author):
    call("run", "mine.yaml", "report=false")
    replace_in("tools/centre.py", "mean", "max")
    assert "The code or the input files of 'a' have changed" in call("archive", "results/mine", status=2).stderr
    assert not Path("mine.zip").exists()
    call("run", "mine.yaml", "report=false")
    call("archive", "results/mine")


def test_a_cell_that_an_edit_left_without_results_is_named(author):
    call("run", "mine.yaml", "factors.n=40", "report=false")
    replace_in("tools/centre.py", "mean", "max")
    call("run", "mine.yaml", "report=false")
    assert "missing for a (n = 40)" in call("status", "results/mine").stdout
    assert "missing for a (n = 40)" in call("archive", "results/mine", status=2).stderr
    call("drop", "results/mine", "n=40", "--yes")
    call("archive", "results/mine")


def test_an_edited_truth_function_is_noticed_in_the_cells_that_a_run_leaves_out(author):
    replace_in("mine.py", "EXTRA = 0", "EXTRA = 0\ndef truth(n):\n    return 1 / n")
    study = ["run", "mine.yaml", "truth=mine.truth", "report=false"]
    call(*study)
    assert "truth has changed" not in call(*study, "factors.n=20").stderr
    replace_in("mine.py", "1 / n", "(1 + 1e-14) / n")  # as on another processor
    call("verify", "results/mine")
    replace_in("mine.py", "(1 + 1e-14) / n", "2 / n")
    assert "truth has changed" in call(*study, "factors.n=40").stderr
    printed = call("verify", "results/mine", status=1).stdout
    assert "another truth" in printed and "a (n = 5)" in printed and "n = 40" not in printed
    call("archive", "results/mine", status=2)
    call(*study, "factors.n=[5,10,20]")
    call("verify", "results/mine")


def test_a_damaged_file_and_other_software_are_named(author):
    call("run", "mine.yaml", "report=false")
    for record in (Path("results/mine/study.json"), *Path("results/mine/data").glob("*.record.json")):
        stored = json.loads(record.read_text())
        stored["contributors"][0]["pandas"] = "1.0"
        record.write_text(json.dumps(stored))
    assert f"and this machine has {pd.__version__}" in call("verify", "results/mine").stdout
    file = next(Path("results/mine/data").glob("*.parquet"))
    file.write_bytes(file.read_bytes()[:-1])
    assert f"damaged: {file.name}" in call("verify", "results/mine", status=1).stdout


def test_a_sweep_of_curves_is_packed_and_verified(author, monkeypatch):
    call("run", "-m", *TINY, "seed=1,2", "replicates=3", "workers=1", "out=sweep")
    as_a_reader("sweep", author, monkeypatch)
    assert "from 4 results" in call("verify", ".").stdout
    summary = pd.read_csv("summary.csv")
    summary.assign(mise=1.01 * summary.mise).to_csv("summary.csv", index=False)
    assert "summary.csv does not follow from the stored replicates, in mise." in call("verify", ".", status=1).stdout


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_study_in_r_is_packed_with_its_version_and_checked(author, monkeypatch):
    Path("fit.R").write_text(
        'tr <- function(x) 0 * x + 111\nfit <- function(data) coef(lm(as.formula(paste0("t", "r(data) ~ 1"))))[[1]]\n'
    )
    study = ["run", "mine.yaml", "methods.a=null", "methods.b={r:fit.R,function:fit}"]
    call(*study)
    replace_in("fit.R", "111", "222")
    call(*study)
    assert load("results/mine").estimates.estimate.tolist() == pytest.approx([222] * 12)
    assert "R" in load("results/mine").versions
    as_a_reader("results/mine", author, monkeypatch)
    assert Path("r-packages.txt").read_text().startswith("R 4.")
    call("verify", ".")


def test_a_function_from_a_prompt_is_named(author):
    run("mine.yaml", methods={"typed": lambda data: data.max()})
    assert "The function <lambda> was typed at a prompt" in call("archive", "results/mine").stderr


def test_a_copy_of_the_repeat_file_does_not_reach_the_authors_code(author, monkeypatch):
    call("run", "mine.yaml")
    shutil.copytree("results/mine", "../elsewhere/deep/mine")
    monkeypatch.chdir("../elsewhere/deep/mine")
    forget_modules()
    assert "mine" in call("run", "repeat.yaml", "depends_on=[]", "out=again", status=2).stderr
