"""Folders as release 1.1.0 wrote them open whole, keep their stored replicates, and grow to one long run."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from simstudy import load

from commands import ROOT, assert_same_estimates, assert_same_numbers, call, contents

CURVE_TABLES = ["summary", "curves", "pointwise"]
TABLES = {
    "format2/estimands": ["estimates", "performance", "comparisons", "failures"],
    "format2/sums": [*CURVE_TABLES, "coverage", "pointwise_coverage", "losses", "failures"],
    "format2/summaries": CURVE_TABLES,
    "release2/estimands": ["estimates", "performance", "comparisons", "failures"],
    "release2/in_r": ["estimates", "performance"],
    "release2/curves": [*CURVE_TABLES, "failures"],
    "release2/sweep": CURVE_TABLES,
}
STUDIES = [name for name in TABLES if name != "release2/sweep"]
WROTE_THEM = sys.version_info[:2] == (3, 11)
pytestmark = pytest.mark.usefixtures("here", "no_report")


@pytest.fixture(autouse=True)
def short_bootstrap(monkeypatch):
    """The studies have a measure of their own, but no test here looks at its standard error."""
    monkeypatch.setattr("simstudy.study.estimands.own_measures._RESAMPLES", 3)


def copy_of(fixture):
    """Copy the fixture's folder with its code to the current one, and return the study's name."""
    source, name = fixture.split("/")
    if name == "in_r" and not shutil.which("Rscript"):
        pytest.skip("it needs R")
    shutil.copytree(ROOT / "tests/data" / source, ".", dirs_exist_ok=True)
    return name


def run(name, *overrides):
    return call("run", f"{name}.yaml", "backend=threading", f"out={name}", *overrides)


def assert_same_results(first, second):
    (assert_same_estimates if load(first).kind == "estimands" else assert_same_numbers)(first, second)


def pretend_written_under(name, **versions):
    """Other versions of Python or of a library give other hashes for the same code."""
    path = Path(name, "study.json")
    record = json.loads(path.read_bytes())
    record["versions"] |= versions
    for entry in [record["meaning"]["generate"], *record["meaning"]["methods"].values()]:
        entry["makings"]["reach"][0] = "0" * 16
    path.write_text(json.dumps(record))


@pytest.mark.parametrize("fixture", TABLES)
def test_its_tables_are_made_again_from_what_is_stored(here, fixture):
    name = copy_of(fixture)
    for table in [*(here / name).rglob("*.parquet"), *(here / name).rglob("*.csv")]:
        if table.parent.name != "replicates":
            table.unlink()
    call("report", name)
    for table in TABLES[fixture]:
        written = getattr(load(ROOT / "tests/data" / fixture), table)
        if "measure" in written:
            written = written[written.measure != "largest_error"].reset_index(drop=True)  # it needs the user's code
        assert len(written)
        found = getattr(load(name), table)[written.columns]
        pd.testing.assert_frame_equal(found, written, rtol=1e-10, atol=1e-14, check_dtype=False)


@pytest.mark.parametrize("fixture", STUDIES)
def test_it_keeps_its_replicates_and_grows_to_the_numbers_of_one_long_run(fixture, simulated):
    name = copy_of(fixture)
    assert "already stored" in run(name).stderr
    if WROTE_THEM:
        assert simulated == []
    simulated.clear()
    assert "67% of the study is already stored" in run(name, "replicates=9").stderr
    # Summaries cannot be extended, and an estimator that fails is paired with its baseline in a pass of its own.
    extended = {replicate for method, replicate in simulated if method not in ("ht", "line")}
    assert extended == set(range(9) if name == "summaries" else range(6, 9))
    run(name, "replicates=9", "out=long")
    assert_same_results(name, "long")


def test_a_sweep_grows_without_computing_again(simulated):
    copy_of("release2/sweep")
    run("sweep", "--multirun", "kernel=epanechnikov,uniform", "delta=1", "replicates=7")
    assert sorted(simulated) == [("average", 6), ("average", 6), ("ht", 6), ("ht", 6)]


@pytest.mark.parametrize("versions", [{"python": "3.10.1"}, {"scipy": "1.0"}])
def test_under_other_software_a_sample_is_checked(versions, simulated):
    name = copy_of("release2/estimands")
    pretend_written_under(name, **versions)
    assert "a sample is checked" in run(name).stderr
    assert 0 < len(simulated) <= 2 * 4 * 5
    simulated.clear()
    run(name)
    assert simulated == [] and load(name).draw(0, law="normal", share=0.1).shape == (10,)


def test_an_edit_shows_in_the_sample_and_can_be_undone(here, forget, simulated):
    name = copy_of("release2/estimands")
    pretend_written_under(name, python="3.10.1")
    released = load(name).estimates
    code = (here / "own_code.py").read_text()
    (here / "own_code.py").write_text(code.replace("trim_mean(data, share)", "trim_mean(data, share) + 1"))
    assert "sample of 'trimmed' differs" in run(name).stderr
    edited = load(name).estimates
    assert (edited.estimate - released.estimate)[edited.method == "trimmed"].tolist() == pytest.approx([1] * 24)
    (here / "own_code.py").write_text(code)
    forget("own_code")
    run(name)
    pd.testing.assert_frame_equal(load(name).estimates, released, check_dtype=False)  # even the seconds


@pytest.mark.skipif(not WROTE_THEM, reason="the old hashes can be compared only under the Python that wrote them")
def test_an_edit_that_a_sample_would_miss_is_still_noticed(here):
    name = copy_of("release2/estimands")
    code = (here / "own_code.py").read_text()
    (here / "own_code.py").write_text(code.replace("data[0] > 1:", "data[0] > 1 or data[1] > 100:"))
    assert "The code of 'mean' has changed" in run(name).stderr


@pytest.mark.parametrize("fixture", ["release2/estimands", "release2/curves"])
@pytest.mark.parametrize("renames", [0, 1, 2, 3])
def test_an_interrupted_migration_loses_nothing(fixture, renames, monkeypatch):
    name = copy_of(fixture)
    replace, left = Path.replace, [renames]

    def replace_or_stop(source, target):
        if not left[0]:
            raise KeyboardInterrupt
        left[0] -= 1
        return replace(source, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", replace_or_stop)
        call("run", f"{name}.yaml", "backend=threading", f"out={name}", status=130)
    if not WROTE_THEM:  # under another Python the results await the check of a sample, which the next run completes
        run(name)
    assert_same_results(name, ROOT / "tests/data" / fixture)


def test_reading_it_writes_nothing(here):
    name = copy_of("release2/estimands")
    before = contents(here)
    assert "Every replicate" in call("status", name).stdout and len(load(name).estimates) == 48
    assert contents(here) == before


@pytest.mark.parametrize("message", ["FileNotFoundError: no data.csv", "ValueError: se is nan"])
def test_a_failure_that_was_not_the_methods_is_tried_again(here, message):
    name = copy_of("release2/estimands")
    for path in here.glob(f"{name}/replicates/*.parquet"):
        rows = pd.read_parquet(path)
        rows.loc[2, ["estimate", "error"]] = float("nan"), message
        rows.astype({"error": object}).to_parquet(path)
    assert "tried again" in run(name).stderr
    run(name, "out=fresh")
    assert_same_estimates(name, "fresh")
