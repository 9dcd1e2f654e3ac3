"""A stored result is reused only if it repeats, and a table only if it is as it was written."""

import errno
import itertools
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

from simstudy import load, run
from simstudy.study import checks

from commands import call, contents

pytestmark = pytest.mark.usefixtures("here", "no_report")
FOLDER = "results/study"
STUDY = {"generate": "mine.normal", "factors": {"n": [5, 10]}, "truth": 0, "replicates": 6, "backend": "threading"}
NORMAL = "import functools, numpy as np, pandas as pd\ndef normal(rng, n):\n    return rng.normal(size=n)\n"
# In each of these, the method returns VALUE by a way that no fingerprint follows.
INDIRECT = {
    "formula": """
import statsmodels.formula.api as smf
def tr(x):
    return 0 * x + VALUE
def method(data):
    return smf.ols("tr(x) ~ 1", pd.DataFrame({"x": data})).fit().params.iloc[0]
""",
    "query": """
CUT = VALUE
def method(data):
    return len(pd.DataFrame({"x": range(300)}).query("x < @CUT"))
""",
    "decorator": """
def constant(function):
    @functools.wraps(function)
    def wrapped(data):
        return 0 * function(data) + VALUE
    return wrapped
method = constant(np.median)
""",
    "module as an argument": """
import sys
LEVEL = VALUE
def of(module):
    return module.LEVEL
def method(data):
    return of(sys.modules[__name__])
""",
}


def write_module(code, value=None):
    Path("mine.py").write_text(NORMAL + code.replace("VALUE", str(value)))
    shutil.rmtree("__pycache__", ignore_errors=True)
    sys.modules.pop("mine", None)


def write_study(name="study.yaml", **keys):
    Path(name).write_text(yaml.safe_dump(STUDY | {"methods": {"a": "mine.method"}} | keys))


def normal(rng, n):
    return rng.normal(size=n)


def hidden_shift():
    return float(Path("shift.txt").read_text())


def shifted(data):
    return data.mean() + hidden_shift()


def level(x, y, at):
    return np.full(at.size, hidden_shift())


def hide(shift):
    Path("shift.txt").write_text(str(shift))


def estimands(**keys):
    return run(**STUDY | {"generate": normal, "methods": {"a": shifted, "b": np.median}} | keys)


def biases(results, method="a"):
    return results.performance.query("measure == 'bias' and method == @method").value.to_numpy()


@pytest.mark.parametrize("way", INDIRECT)
def test_an_edit_that_a_method_reaches_indirectly_is_found(way):
    write_study(backend="auto" if way == "query" else "threading", workers=1)
    for value in (111, 222):
        write_module(INDIRECT[way], value)
        call("run", "study.yaml")
        assert load(FOLDER).estimates.estimate.tolist() == pytest.approx([value] * 12)


def test_only_the_method_that_differs_is_computed_again_and_nothing_is_deleted(simulated, caplog):
    hide(0)
    before = biases(estimands())
    files = set(Path(FOLDER).glob("data/*.parquet"))
    simulated.clear()
    estimands()
    assert simulated == [] and "no longer gives" not in caplog.text
    hide(5)
    np.testing.assert_allclose(biases(estimands()), before + 5)
    assert {method for method, _ in simulated} == {"a"}
    assert "'a' no longer gives its stored results" in caplog.text and "probably something that 'a'" in caplog.text
    assert files < set(Path(FOLDER).glob("data/*.parquet"))


def test_curves_sweeps_and_figures_are_checked_too():
    keys = {"estimators": {"own": level}, "estimator": "own", "baseline": None, "backend": "threading"}
    keys |= {"regressions": {"zero": "0"}, "regression": "zero", "design": "uniform", "k": 1, "n": 9, "grid": 5}
    for shift in (1, 3):
        hide(shift)
        for results in (run(**keys, replicates=3, out="one"), run(**keys, replicates=3, sweep={"seed": [1, 2]})):
            np.testing.assert_allclose(results.summary.query("region == 'full'").mise, shift**2)


def test_a_figure_is_redrawn_after_an_edit_whatever_the_study_file_is_called():
    section = "def table(results):\n    return results.summary[['mise']][:1]\n"
    estimator = "def flat(x, y, at):\n    return 0 * at + pd.DataFrame().eval('@LEVEL')\nLEVEL = VALUE\n"
    keys = {
        "estimators": {"own": {"function": "mine.flat"}},
        "estimator": "own",
        "regressions": {"zero": "0"},
        "baseline": None,
    }
    Path("paper.yaml").write_text(yaml.safe_dump(keys | {"report": {"errors": "mine.table"}}))
    for value in (2, 3):
        write_module(section + estimator, value)
        cell = ["regression=zero", "design=uniform", "k=1", "n=9", "grid=5", "replicates=2", "backend=threading"]
        call("figure", "errors", "experiment=paper.yaml", *cell, "-o", "t.csv")
        assert float(Path("t.csv").read_text().split()[1]) == pytest.approx(value**2)


def test_the_check_can_be_turned_off():
    hide(0)
    before = biases(estimands())
    hide(5)
    np.testing.assert_array_equal(biases(estimands(spot_check=False)), before)


def test_the_last_digits_are_no_difference(simulated):
    hide(1)
    estimands()
    hide(1 + 1e-10)
    simulated.clear()
    estimands()
    assert simulated == []


def test_a_method_that_does_not_repeat_itself_is_not_computed_again(simulated, caplog):
    methods = {"clock": lambda data: {"estimate": data.mean(), "when": time.perf_counter_ns() % 99991}}
    estimands(methods=methods)
    simulated.clear()
    estimands(methods=methods)
    assert simulated == [] and "'clock' cannot be checked" in caplog.text


def test_a_slow_method_is_not_checked_and_the_run_says_how_to_ask(monkeypatch, caplog):
    hide(0)
    before = biases(estimands())
    monkeypatch.setattr(checks, "_MAX_SECONDS", 0)
    hide(5)
    np.testing.assert_array_equal(biases(estimands()), before)
    assert "were not checked" in caplog.text and "simstudy verify" in caplog.text


def test_the_sample_is_small_spread_and_varied():
    def noting(data):
        with Path("calls.txt").open("a") as calls:
            print(data.size, data[0], file=calls)
        return data.mean()

    samples = []
    for _ in range(3):
        Path("calls.txt").write_text("")
        estimands(methods={"a": noting}, factors={"n": [2, 3, 4]}, replicates=200)
        samples.append(set(Path("calls.txt").read_text().splitlines()))
    _, first, second = samples
    assert len(first) <= 30 and {line[0] for line in first} == {"2", "3", "4"} and first != second


def test_a_shard_that_finds_a_difference_stops():
    write_module("def method(data):\n    return float(np.loadtxt('shift.txt'))\n")
    write_study()
    hide(0)
    call("run", "study.yaml", "shard=0/2")
    hide(5)
    stored = contents(FOLDER)
    assert "A shard must not outdate" in call("run", "study.yaml", "shard=1/2", status=1).stderr
    assert contents(FOLDER) == stored


# Tables


@pytest.mark.parametrize("edited", ["truth", "measure"])
def test_jobs_from_before_an_edit_of_the_scoring_do_not_share_a_table(edited):
    code = "def method(data): return 0.0\ndef truth(n): return {truth}\ndef own(estimates): return {measure}\n"
    write_study(truth="mine.truth", measures={"bias": True, "own": "mine.own"})
    write_module(code.format(truth=1, measure=1))
    call("run", "study.yaml", "-m", "seed=1,2")
    write_module(code.format(**{"truth": 1, "measure": 1, edited: 7}))
    printed = call("run", "study.yaml", "-m", "seed=3").stderr
    values = load(FOLDER).performance.query("measure in ['bias', 'own']").groupby("measure").value.unique()
    assert values.map(list).to_dict() == {
        "bias": [-7 if edited == "truth" else -1],
        "own": [1 if edited == "truth" else 7],
    }
    assert "leave them out: seed=1; seed=2" in printed


def test_a_function_that_an_own_measure_is_given_or_reads_is_followed():
    def own(estimates, of):
        return of(estimates.estimate) + hidden_shift()

    for of, shift in ((np.min, 0), (np.max, 0), (np.max, 4)):
        hide(shift)
        results = estimands(methods={"b": np.median}, measures={"own": {"function": own, "of": of}})
        expected = results.estimates.groupby("n").estimate.agg(of.__name__) + shift
        np.testing.assert_allclose(results.performance.query("measure == 'own'").value, expected)


def test_tables_are_rebuilt_after_an_interrupted_copy():
    before = biases(estimands(methods={"a": np.mean}, out="copy"))
    shutil.copytree("copy", "original")
    edited = {"a": lambda data: data.mean() + 5}
    estimands(methods=edited, out="original")
    shutil.copytree("original/data", "copy/data", dirs_exist_ok=True)
    np.testing.assert_allclose(biases(load("copy")), before + 5)
    estimands(methods=edited, out="copy")
    assert Path("copy/performance.csv").read_text().count("\n") == Path("original/performance.csv").read_text().count(
        "\n"
    )
    np.testing.assert_allclose(biases(load("copy")), before + 5)


def test_a_table_that_was_cut_short_is_rebuilt():
    hide(0)
    estimands()
    table = Path(FOLDER, "performance.csv")
    whole = table.read_text()
    table.write_text("".join(whole.splitlines(keepends=True)[:5]))
    assert set(load(FOLDER).performance.method) == {"a", "b"}
    estimands()
    assert table.read_text() == whole


def test_a_count_and_a_share_are_different_levels():
    methods = {"a": lambda data, size: 10.0 if isinstance(size, int) else 20.0}
    assert biases(estimands(methods=methods, factors={"n": 5, "size": 1})) == [10]
    assert biases(estimands(methods=methods, factors={"n": 5, "size": 1.0})) == [20]
    with pytest.raises(ValueError, match=r"1 and 1\.0"):
        estimands(methods=methods, factors={"n": 5, "size": [1, 1.0]}, out="both")


def test_an_edited_regression_is_computed_again():
    keys = {"estimators": {"own": level}, "estimator": "own", "baseline": None, "backend": "threading"}
    keys |= {"regression": "own", "design": "uniform", "k": 1, "n": 9, "grid": 5, "replicates": 3}
    hide(0)
    for regression, mise in ((lambda x: 0 * x + 2, 4), (lambda x: 0 * x + 3, 9)):
        assert run(**keys, regressions={"own": regression}).summary.mise[0] == pytest.approx(mise)


def test_a_random_truth_is_the_same_in_every_cell_and_run(caplog):
    def truth(rng):
        return rng.normal()

    truths = [estimands(methods={"b": np.median}, truth=truth, out=out).estimates.truth for out in ("one", "two")]
    assert len({*truths[0], *truths[1]}) == 1 and not caplog.records
    estimands(methods={"b": np.median}, truth=lambda: np.random.default_rng().normal())
    assert "rng" in caplog.text and "truth" in caplog.text


# Stored work


def test_an_interrupted_rerun_resumes(simulated, monkeypatch):
    hide(0)
    estimands()
    calls, rename = itertools.count(), Path.replace

    def stopping_after_one_cell(path, target):
        if Path(target).parent.name == "data" and Path(target).suffix == ".parquet" and next(calls):
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stopping_after_one_cell)
        estimands(rerun="a")
    simulated.clear()
    estimands(rerun="a")
    assert 0 < len(simulated) < 12 and len(load(FOLDER).estimates) == 24


def test_rerun_computes_even_after_an_older_copy_is_merged_in(simulated):
    hide(0)
    estimands()
    shutil.copytree(FOLDER, "older")
    estimands(rerun="a")
    call("merge", "older", "--into", FOLDER)
    simulated.clear()
    estimands(rerun="a")
    assert len(simulated) == 12


def test_a_good_file_takes_the_place_of_a_half_copied_one():
    hide(0)
    whole = estimands(out="whole").estimates
    shutil.copytree("whole", "half")
    cut = next(Path("half/data").glob("*.parquet"))
    cut.write_bytes(cut.read_bytes()[:100])
    for source in ("half", "whole"):
        call("merge", source, "--into", "merged")
    assert load("merged").estimates.equals(whole)


def test_a_flipped_bit_in_a_footer_is_damage(caplog):
    hide(0)
    before = estimands().estimates.drop(columns="seconds")
    file = next(Path(FOLDER, "data").glob("*.parquet"))
    stored = bytearray(file.read_bytes())
    stored[stored.rindex(b"estimate")] ^= 1
    file.write_bytes(stored)
    assert estimands().estimates.drop(columns="seconds").equals(before) and "is damaged" in caplog.text


def test_the_method_that_stands_in_for_failures_cannot_be_dropped():
    hide(0)
    estimands(on_failure={"use": "b"})
    stored = contents(FOLDER)
    assert "on_failure" in call("drop", FOLDER, "method=b", "--yes", status=2).stderr
    assert contents(FOLDER) == stored


def test_a_stale_handle_is_read_again(monkeypatch):
    hide(0)
    before = estimands().estimates
    read, seen = Path.read_bytes, set()

    def stale_at_first(path):
        if path.parent.name == "data" and path.suffix == ".parquet" and path not in seen:
            seen.add(path)
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", stale_at_first)
    assert estimands().estimates.equals(before) and seen
