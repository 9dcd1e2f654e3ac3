"""A user's own sections: what they write, when they run, and what their failure costs."""

import json
import re
import subprocess
import sys

import pandas as pd
import pytest

from simstudy import load, run
from simstudy.report.build import update_report
from simstudy.reporting import Claim, Comparison
from simstudy.workflow.terminal import headline

from commands import call, contents

pytestmark = pytest.mark.usefixtures("here", "no_standard_figures")
MODULE = '''
from pathlib import Path
import pandas as pd
from simstudy.reporting import Claim, Comparison, panels

Path("imported").touch()

def table(results, scale=1):
    """My heading

    My caption.
    """
    return pd.DataFrame({"name": ["=a_b & 5%"], "gain": [1.23456 * scale], "gain_se": [0.0123]})

def both(results):
    return {"picture": lambda results: panels(1, 1)[0], "verdicts": [Claim("Mine.", [Comparison("", 3, 1, above=0)])]}

def broken(results):
    return results.summary["no such column"]

def wrong(results):
    return 3
'''


@pytest.fixture
def mine(here):
    (here / "mine.py").write_text(MODULE)


def page():
    return load("out").path.joinpath("report.html").read_text(encoding="utf-8")


def test_a_figure_a_table_and_claims_reach_the_folder_and_the_page(here, mine, tiny):
    report = {"about": {"title": "My title"}, "gains": {"function": "mine.table", "scale": 2}, "more": "mine.both"}
    results = run(**tiny, report=report)
    assert pd.read_csv("out/gains.csv").to_dict("list") == {
        "name": ["'=a_b & 5%"],
        "gain": [2.46912],
        "gain_se": [0.0123],
    }
    assert r"=a\_b \& 5\% & 2.469 (0.012) \\" in (here / "out/gains.tex").read_text()
    assert r"| =a_b \& 5% | 2.469 (0.012) |" in (here / "out/gains.md").read_text()
    assert (here / "out/picture.pdf").read_bytes().startswith(b"%PDF")
    assert results.claims[["statement", "verdict"]].to_numpy().tolist() == [["Mine.", "holds"]]
    assert all(words in page() for words in ("My title", "My heading", "My caption.", "Of 1 claim, 1 holds."))


def test_claims_with_cases_of_their_own_are_named_and_counted_once(tiny):
    def claims():
        cases = [{}, {"n": 100}, {"curve": "sine", "n": 500}]
        return [Claim("It gains.", [Comparison("", 3, 1, above=0)], case=case) for case in cases]

    assert "Claims: holds #1, #2, #3" in headline(run(**tiny, report={"claims": claims}))
    assert "All 3 claims hold." in page() and "sine, n = 500" in page()


def test_the_study_file_draws_a_section_again(here, mine, tiny):
    run(**tiny, report={"gains": "mine.table"})
    (here / "study.yaml").write_text("report: {gains: {function: mine.table, scale: 2}, more: mine.both}")
    call("report", "out", "study.yaml")
    call("report", "out")  # and what the file added stays
    assert "2.469 (0.012)" in page() and "Mine." in page()


def test_a_folder_runs_nothing_and_keeps_what_was_drawn(here, mine, tiny):
    run(**tiny, report={"gains": "mine.table"})
    del sys.modules["mine"]
    (here / "imported").unlink()
    call("report", "out")
    assert "2.469" not in page() and "1.235 (0.012)" in page() and "earlier numbers" not in page()

    # Nor does a name in its record run, though it can be reached through a built-in paper.
    record = json.loads((here / "out/study.json").read_text(encoding="utf-8"))
    record["config"]["report"] |= {"a": "mine.both", "b": "simstudy.papers.cheng_peng_wu_2007.words.about"}
    (here / "out/study.json").write_text(json.dumps(record))
    call("report", "out")
    assert not (here / "imported").exists() and page().count("a results folder never runs") == 2


def test_kept_output_is_marked_once_the_numbers_change(mine, tiny, monkeypatch):
    run(**tiny, report={"gains": "mine.table"})
    with monkeypatch.context() as patch:
        patch.setattr("simstudy.report.build.update_report", lambda *arguments, **options: None)
        run(**tiny | {"replicates": 6}, report={"gains": "mine.table"})
    call("report", "out")
    assert "earlier numbers" in page()


def test_a_section_that_raises_costs_itself_alone(here, mine, tiny):
    report = {"one": "mine.broken", "two": "mine.wrong", "summary": "mine.table", "gains": "mine.table"}
    results = run(**tiny, report=report)
    assert re.search(r"one failed.*KeyError: .*no such column.* \(mine.py, line \d+\)", page())
    assert "it returned int" in page() and "take the place of the study" in page()
    assert (here / "out/gains.csv").exists() and len(load("out").summary) == len(results.summary)


def test_dropping_a_section_removes_its_files(here, mine, tiny):
    run(**tiny, report={"more": "mine.both"})
    run(**tiny, report={"more": None})
    assert not [*here.glob("out/picture.*"), *here.glob("out/claims.*"), *here.glob("out/verdicts.*")]


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"papre": {}}, "Did you mean 'report.paper'"),
        ({"a": "mine.tabel"}, "report.a: cannot import"),
        ({"a": {"function": "mine.table", "scal": 2}}, "Did you mean 'report.a.scale'"),
        ({"a": "mine.Path.__doc__"}, "not a function"),
        ({"../a": "mine.table"}, "cannot name a file"),
        ({"about": {"titel": "x"}}, "Did you mean 'report.about.title'"),
        ({"paper": {}}, "'cell'"),
    ],
)
def test_a_bad_entry_is_refused_before_the_run(here, mine, tiny, report, message):
    with pytest.raises(ValueError, match=message):
        run(**tiny, report=report)
    assert not (here / "out").exists()


def test_an_unchanged_report_is_left_alone_and_a_changed_one_is_not(here, tiny):
    def section(results):
        return "before"

    results = run(**tiny, report={"words": section})

    def redrawn(report):
        (here / "out/report.html").write_text("x" * len(page().encode()))
        update_report(results, report)
        return page()[0] != "x"

    assert not redrawn({"words": section})
    assert redrawn({"words": lambda results: "after"})
    assert redrawn({"about": {"title": "New"}})
    (here / "out/repeat.yaml").unlink()
    assert redrawn({"about": {"title": "New"}})


def test_a_finished_report_needs_neither_matplotlib_nor_the_large_tables(here, tiny):
    run("sensitivity", **tiny | {"estimator": "average"})
    before = contents("out")
    script = """if True:
        import sys, pandas, simstudy
        from simstudy.report.build import update_report
        from simstudy.workflow.terminal import headline
        read = pandas.read_parquet
        pandas.read_parquet = lambda path: read(path) if path.name == "batches.parquet" else 1 / 0
        results = simstudy.load("out")
        update_report(results, results.config["report"])
        print(headline(results))
        assert "matplotlib" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "efficiency" in done.stdout and not done.returncode, done.stderr
    assert contents("out") == before
