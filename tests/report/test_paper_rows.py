"""A trial run in the folder of a finished paper leaves the paper as it was."""

import pandas as pd
import pytest

from simstudy import load, run
from simstudy.report.build import update_report
from simstudy.workflow.terminal import headline

pytestmark = pytest.mark.usefixtures("here", "no_standard_figures")
ROWS = {"n": [30, 40], "estimator": ["ht", "average"], "delta": [0.5, 1]}


def rows_seen(results):
    """What a section is given."""
    return results.summary[["n", "estimator", "delta", "efficiency"]]


@pytest.fixture
def paper(tiny):
    return tiny | ROWS | {"estimator": "average", "replicates": 8, "report": {"rows": ROWS, "seen": rows_seen}}


def page(results):
    return (results.path / "report.html").read_text(encoding="utf-8")


def test_a_trial_changes_nothing_in_a_finished_paper(here, paper):
    run(**paper)
    before = (here / "out/seen.csv").read_bytes()
    run(**paper | {"n": 40, "delta": 2, "replicates": 3})
    results = run(**paper | {"n": 50, "estimator": "ch", "replicates": 3})
    assert (here / "out/seen.csv").read_bytes() == before
    assert "Each cell has 8 replicates." in page(results) and "with 3, small" not in page(results)
    assert "Each cell has 8 replicates." in results._repr_html_()
    # The trials have three methods in two regions.
    assert "also holds 6 rows" in page(results)
    of_paper, of_trials = headline(results).split("also holds 6 rows")
    assert "\n50  ch" in of_trials and "\n50 " not in of_paper
    assert 2 in set(load("out").summary.delta) and 50 in set(results.summary.n)

    # A run that names no sections keeps the paper's.
    results = run(**paper | {"n": 60, "replicates": 3, "report": {}})
    assert (here / "out/seen.csv").read_bytes() == before and "Each cell has 8 replicates." in page(results)

    # The study file repeats all four runs, and not only the last.
    again = run("out/repeat.yaml", out="again", workers=1, report={"seen": rows_seen})
    pd.testing.assert_frame_equal(load("again").summary, load("out").summary)
    assert (here / "again/seen.csv").read_bytes() == before and len(again.runs) == 4


@pytest.mark.parametrize("other", [{"delta": [0.5, 2]}, {"n": [30, 50]}, {"estimator": "ch"}])
def test_a_folder_without_the_whole_paper_shows_what_it_has(paper, other):
    results = run(**paper | other)
    assert len(pd.read_csv("out/seen.csv")) == len(results.summary) and "also holds" not in page(results)


def test_a_misspelled_column_is_named(paper):
    with pytest.raises(ValueError, match="Did you mean 'delta'"):
        run(**paper | {"report": {"rows": {"detla": 1}}})


def test_a_section_may_be_called_rows_or_have_one_letter(here, tiny):
    run(**tiny, report={"rows": {"function": rows_seen}, "t": rows_seen})
    update_report(load("out"))
    assert page(load("out")).count('In the folder: <a href="./t.csv">') == 1 and (here / "out/rows.csv").exists()


@pytest.mark.parametrize(("runs", "message"), [({"n": 5}, "must be a list"), ([{"replicats": 5}], "Did you mean")])
def test_bad_further_runs_are_refused_before_any_run(here, tiny, runs, message):
    with pytest.raises(ValueError, match=message):
        run(**tiny, further_runs=runs)
    assert not (here / "out").exists()


def test_another_baseline_is_announced_and_can_be_undone(paper, caplog):
    before = run(**paper | {"report": {}}).summary
    assert "baseline" not in caplog.text
    run(**paper | {"report": {}, "n": 30, "baseline": "ch"})
    assert "The baseline of 'average' changes from 'ht' to 'ch' in all the folder's cells" in caplog.text
    after = run(**paper | {"report": {}}).summary
    pd.testing.assert_frame_equal(after[after.estimator != "ch"].reset_index(drop=True), before)
