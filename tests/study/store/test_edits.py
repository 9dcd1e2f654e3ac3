"""No run removes stored results: not an edit, a rename, a new factor, another library, or a fault of the machine."""

import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import load, run
from simstudy.study.usercode import fingerprints

from commands import TINY, assert_same_estimates, assert_same_numbers, call, contents

pytestmark = pytest.mark.usefixtures("here", "no_report")
FOLDER = "results/study"
CURVES = {"regression": "sine", "design": "uniform", "k": 1, "n": [20, 30], "grid": 11, "h": 0.2, "baseline": None}


def normal(rng, n):
    return rng.normal(size=n)


def shifted_mean(shift):
    return lambda data: data.mean() + shift


def level(shift):
    return lambda x, y, at: np.full(at.size, y.mean() + shift)


def estimands(**keys):
    usual = {"generate": normal, "factors": {"n": [5, 10]}, "truth": 0, "methods": {"mean": shifted_mean(0)}}
    return run(**usual | {"replicates": 6, "backend": "threading"} | keys)


def curves(estimators, **keys):
    usual = {"estimators": estimators, "estimator": list(estimators), "replicates": 6, "backend": "threading"}
    return run(**CURVES | usual | keys)


def status_row(method, folder=FOLDER):
    """The counts of cells, done, missing, failed, to retry and outdated."""
    line = next(line for line in call("status", folder).stdout.splitlines() if line.split()[:1] == [method])
    return [int(word) for word in line.split()[1:]]


def test_an_edit_run_in_one_cell_deletes_nothing_and_undoing_it_is_free(simulated, caplog):
    before = estimands().estimates
    edited = estimands(methods={"mean": shifted_mean(1)}, factors={"n": 5})
    assert edited.estimates.estimate.tolist() == (before.estimate[:6] + 1).tolist()
    assert "keeps 12 outdated replicates of 'mean'" in caplog.text
    assert status_row("mean") == [2, 6, 6, 0, 0, 12]
    simulated.clear()
    pd.testing.assert_frame_equal(estimands().estimates, before)
    assert simulated == []


def test_the_same_for_curves(simulated):
    before = curves({"own": level(0)}).summary
    assert set(curves({"own": level(1)}, n=20).summary.n) == {20}
    simulated.clear()
    pd.testing.assert_frame_equal(curves({"own": level(0)}).summary, before)
    assert simulated == []


def test_a_dry_run_says_what_would_be_computed_again_and_why(here, caplog):
    estimands()
    stored = contents(here)
    forecast = estimands(methods={"mean": shifted_mean(1)}, dry_run=True)
    assert forecast.method.tolist() == ["mean"] and "Dry run: The code of 'mean' has changed" in caplog.text
    assert contents(here) == stored


def test_two_studies_in_one_script_both_survive(simulated):
    def script():
        return estimands(), estimands(generate=lambda rng, n: rng.normal(size=n) + 100)

    script()
    simulated.clear()
    first, second = script()
    assert simulated == []
    assert first.estimates.estimate.max() < 5 and second.estimates.estimate.min() > 95
    assert first.performance.value[0] < 5 and second.performance.value[0] > 95


def test_they_survive_if_only_one_has_a_factor(simulated):
    for _ in range(2):
        simulated.clear()
        first, second = estimands(factors={"n": 5}), estimands(generate=lambda rng: np.array([100.0]), factors=None)
    assert simulated == [] and first.estimates.estimate.max() < 5 and set(second.estimates.estimate) == {100}


def test_they_survive_if_one_folder_cannot_hold_both(simulated):
    for _ in range(2):
        simulated.clear()
        first = estimands()
        second = estimands(generate=lambda rng, mu: np.array([mu]), factors={"mu": [100, 200]})
        third = curves({"own": level(0)})
    assert simulated == [] and [each.path.name for each in (first, second, third)] == ["study", "study_2", "study_3"]
    assert set(load("results/study_2").estimates.estimate) == {100, 200}


def test_rerun_leaves_the_replaced_results_as_outdated(simulated):
    estimands()
    estimands(rerun="mean")
    assert len(simulated) == 24 and status_row("mean") == [2, 12, 0, 0, 0, 12]
    estimands()
    assert len(simulated) == 24


def test_a_renamed_method_keeps_its_results(simulated):
    median = {"median": np.median}
    before = estimands(methods={"mean": shifted_mean(0)} | median, baseline="mean").estimates
    simulated.clear()
    after = estimands(methods={"average": shifted_mean(0)} | median, baseline="average")
    assert simulated == [] and set(after.comparisons.baseline) == {"average"}
    pd.testing.assert_frame_equal(after.estimates, before.replace({"method": {"mean": "average"}}))


def test_a_renamed_estimator_keeps_its_results(simulated):
    before = curves({"old": level(0)}).summary
    simulated.clear()
    pd.testing.assert_frame_equal(curves({"new": level(0)}).summary, before.assign(estimator="new"))
    assert simulated == []


def test_a_method_called_ht_is_no_baseline_unless_it_is_named():
    methods = {"ht": np.mean, "median": np.median}
    assert estimands(methods=methods).comparisons.empty
    assert set(estimands(methods=methods, baseline="ht").comparisons.baseline) == {"ht"}


def trimmed(data, share=0.2):
    return stats.trim_mean(data, share)


def test_a_new_factor_with_one_level_is_accepted_if_no_input_changes(simulated):
    methods = {"mean": np.mean, "trimmed": trimmed}
    estimands(methods=methods)
    simulated.clear()
    with pytest.raises(ValueError, match="share: it is new, and 'trimmed' takes it, which changes its input"):
        estimands(methods=methods, factors={"n": [5, 10], "share": 0.1})
    with pytest.raises(ValueError, match="several levels"):
        estimands(methods=methods, factors={"n": [5, 10], "share": [0.2, 0.1]})
    assert set(estimands(methods=methods, factors={"n": [5, 10], "share": 0.2}).performance.share) == {0.2}
    assert simulated == []
    for out in (FOLDER, "fresh"):
        estimands(methods=methods, factors={"n": [5, 10], "share": [0.2, 0.1]}, out=out)
    assert_same_estimates(FOLDER, "fresh")


def test_a_new_factor_that_the_generator_takes_is_refused_with_the_reason():
    def scaled(rng, n, sd=1):
        return rng.normal(0, sd, n)

    estimands(generate=scaled)
    with pytest.raises(ValueError, match="'generate' takes it, which changes its random numbers"):
        estimands(generate=scaled, factors={"n": [5, 10], "sd": 1})
    estimands(generate=scaled, factors={"n": [5, 10], "sd": 1}, out="with_sd")
    with pytest.raises(ValueError, match="it is missing, and 'generate' took it"):
        estimands(generate=scaled, out="with_sd")


def test_a_new_factor_in_a_study_of_curves(simulated):
    before = curves({"own": level(0)}).summary
    simulated.clear()
    after = curves({"own": level(0), "moved": lambda x, y, at, by: 0 * at + by}, factors={"by": 2}).summary
    assert {method for method, _ in simulated} == {"moved"}
    assert after.query("estimator == 'own'").mise.tolist() == before.mise.tolist()


def test_each_cell_keeps_its_own_truth(caplog):
    def moved(rng, mu):
        return rng.normal(mu, size=5)

    estimands(generate=moved, factors={"mu": 0}, truth=0)
    results = estimands(generate=moved, factors={"mu": 1}, truth=1)
    assert (results.estimates.truth == results.estimates.mu).all() and "truth has changed" not in caplog.text
    estimands(generate=moved, factors={"mu": 1}, truth=2)
    assert "other results keep the truth" in caplog.text


@pytest.mark.parametrize("merged", [False, True])
def test_a_method_that_a_run_leaves_out_keeps_its_truth(merged):
    estimands(methods={"mean": np.mean}, truth=0, out="first" if merged else FOLDER)
    estimands(methods={"variance": np.var}, truth=1)
    if merged:
        call("merge", "first", "--into", FOLDER)
    assert load(FOLDER).estimates.groupby("method").truth.agg(set).to_dict() == {"mean": {0}, "variance": {1}}
    assert set(estimands(methods={"mean": np.mean, "variance": np.var}, truth=2).estimates.truth) == {2}


def test_an_undone_edit_of_the_generator_brings_its_truth_back():
    estimands()
    estimands(generate=lambda rng, n: rng.normal(5, size=n), truth=5)
    restored = estimands(factors={"n": 5}).estimates
    assert set(restored.n) == {5, 10} and set(restored.truth) == {0}


def test_a_new_factor_is_refused_if_a_method_left_out_would_take_it():
    estimands(methods={"trimmed": trimmed})
    other = {"quantile": lambda data, share: np.quantile(data, share)}
    with pytest.raises(ValueError, match="'trimmed', which this run leaves out, may take it"):
        estimands(methods=other, factors={"n": [5, 10], "share": 0.4})
    assert len(estimands(methods=other, factors={"n": [5, 10], "share": 0.2}).estimates) == 24


class Constant:
    def __init__(self, value=None):
        if value is not None:
            self.value = value

    def fit(self, x, y):
        return self

    def predict(self, at):
        return np.full(len(at), getattr(self, "value", 0))


def test_estimators_that_differ_by_an_attribute_do_not_share_results():
    zero = {"regressions": {"zero": "0"}, "regression": "zero", "n": 20}
    summary = curves({"plain": Constant(), "moved": Constant(3)}, **zero).summary.query("region == 'full'")
    assert summary.mise.tolist() == pytest.approx([0, 9])
    assert curves({"plain": Constant(2)}, **zero).summary.mise[0] == pytest.approx(4)


def test_methods_that_differ_by_a_name_that_they_read_do_not_share_results():
    class ByName:
        def __call__(self, data):
            return getattr(np, type(self).__name__)(data)

    methods = {name: type(name, (ByName,), {"__module__": __name__})() for name in ("min", "max")}
    for shift in (1, 2):
        methods[f"plus{shift}"] = partial(lambda data, f: f(0), f=np.frompyfunc(shifted_by(shift), 1, 1))
    means = estimands(methods=methods).estimates.groupby("method").estimate.mean()
    assert means["min"] < 0 < means["max"] and (means["plus1"], means["plus2"]) == (1, 2)


def shifted_by(shift):
    return lambda x: x + shift


def test_rerun_and_several_renamings_at_once(simulated):
    estimands(methods={"a": np.mean, "b": np.median})
    simulated.clear()
    assert list(estimands(methods={"b": np.mean, "c": np.median}).estimates.method.unique()) == ["b", "c"]
    assert simulated == []
    assert list(estimands(methods={"b": np.mean, "d": np.median}, rerun="d").estimates.method.unique()) == ["b", "d"]
    assert [method for method, _ in simulated] == ["d"] * 12


def test_a_level_is_read_back_exactly():
    estimands(generate=lambda rng, mu: rng.normal(mu, size=3), factors={"mu": [0.1 * 3, 0.3]})
    assert set(load(FOLDER).performance.mu) == {0.1 * 3, 0.3}


@pytest.fixture
def scipy_version(monkeypatch):
    """Set the version of scipy that fingerprints see."""
    real = fingerprints.package_version
    return lambda version: monkeypatch.setattr(
        fingerprints, "package_version", lambda name: version if name == "scipy" else real(name)
    )


def test_another_version_of_a_library_costs_only_a_sample(scipy_version, simulated):
    keys = {"methods": {"mean": np.mean, "trimmed": trimmed}, "replicates": 50}
    before = estimands(**keys).estimates
    for version, checked in (("1.99.1", 10), ("1.99.1", 0), (sys.modules["scipy"].__version__, 0)):
        scipy_version(version)
        simulated.clear()
        pd.testing.assert_frame_equal(estimands(**keys).estimates, before)
        assert [method for method, _ in simulated] == ["trimmed"] * checked


def test_a_library_that_gives_other_numbers_makes_them_outdated(scipy_version, simulated, monkeypatch, caplog):
    keys = {"methods": {"trimmed": trimmed}}
    before = estimands(**keys).estimates
    with monkeypatch.context() as patched:
        patched.setattr(stats, "trim_mean", lambda data, share: 7.0)
        scipy_version("2.0")
        assert set(estimands(**keys, factors={"n": 5}).estimates.estimate) == {7.0}
    assert "sample of 'trimmed' differs" in caplog.text
    scipy_version(sys.modules["scipy"].__version__)
    simulated.clear()
    pd.testing.assert_frame_equal(estimands(**keys).estimates, before)
    assert simulated == []


def test_a_cell_that_agrees_does_not_vouch_for_the_others(scipy_version, monkeypatch, caplog):
    keys = {"methods": {"trimmed": trimmed}}
    estimands(**keys)
    trim_mean = stats.trim_mean
    monkeypatch.setattr(stats, "trim_mean", lambda data, share: 7.0 if data.size == 10 else trim_mean(data, share))
    scipy_version("2.0")
    estimands(**keys, factors={"n": 5})
    assert "made by other software" in caplog.text and "made by other software" in call("status", FOLDER).stdout
    assert set(estimands(**keys, replicates=8).estimates.query("n == 10").estimate) == {7.0}


@pytest.mark.parametrize("summaries", [False, True])
def test_curves_are_checked_on_whole_groups_of_replicates(summaries, scipy_version, simulated, monkeypatch):
    if summaries:
        monkeypatch.setattr("simstudy.study.curves.study._MAX_BYTES_OF_SUMS", 0)
    keys = {"regressions": {"own": lambda x: stats.norm.cdf(x)}, "regression": "own", "estimator": "ht", "n": 20}
    before = curves({}, **keys, replicates=90).summary
    assert bool(list(Path(FOLDER).glob("data/*.summary"))) == summaries
    scipy_version("1.99.1")
    simulated.clear()
    pd.testing.assert_frame_equal(curves({}, **keys, replicates=90).summary, before, check_dtype=False)
    groups = {replicate % 40 for _, replicate in simulated}
    assert len(groups) == 2  # each has two or three replicates, and five are wanted
    assert sorted(simulated) == [("ht", replicate) for replicate in range(90) if replicate % 40 in groups]


@pytest.mark.parametrize("loss", ["deleted", "empty", "every copy"])
def test_a_lost_record_is_rebuilt(here, loss, simulated):
    before = estimands().estimates
    record = here / FOLDER / "study.json"
    record.write_text("") if loss == "empty" else record.unlink()
    if loss == "every copy":
        next(here.glob(f"{FOLDER}/data/*.record.json")).unlink()
        assert "has lost its record" in call("status", FOLDER, status=2).stderr
    else:
        pd.testing.assert_frame_equal(load(FOLDER).estimates, before)
    simulated.clear()
    pd.testing.assert_frame_equal(estimands().estimates, before)
    assert simulated == [] and record.read_text()


def test_a_file_is_synced_before_it_gets_its_name(monkeypatch):
    events, replace = [], Path.replace
    monkeypatch.setattr("os.fsync", lambda descriptor: events.append("sync"))
    monkeypatch.setattr(Path, "replace", lambda source, target: events.append("rename") or replace(source, target))
    estimands()
    assert events.count("rename") > 4
    assert all(events[place - 1] == "sync" for place, event in enumerate(events) if event == "rename")


def needs_a_file(data):
    if data[0] < -1:
        raise ValueError("a hard sample")
    return data.mean() + (float(Path("offset.txt").read_text()) if data[0] > 0 else 0)


def test_a_fault_of_the_environment_is_tried_again_and_a_methods_own_is_not(here, simulated, caplog):
    keys = {"methods": {"own": needs_a_file}, "factors": {"n": 5}, "replicates": 30}
    results = estimands(**keys)
    first = np.array([results.draw(replicate)[0] for replicate in range(30)])
    lacking, hard = np.flatnonzero(first > 0).tolist(), int((first < -1).sum())
    assert status_row("own") == [1, 30, 0, len(lacking) + hard, len(lacking), 0] and hard
    assert "The next run tries them again" in caplog.text
    (here / "offset.txt").write_text("2")
    simulated.clear()
    estimands(**keys)
    assert sorted(replicate for _, replicate in simulated) == lacking and "so they are tried again" in caplog.text
    assert status_row("own") == [1, 30, 0, hard, 0, 0]
    estimands(**keys, out="fresh")
    assert_same_estimates(FOLDER, "fresh")


def test_the_same_for_curves_keeps_the_sums_without_a_fault(here, simulated):
    estimators = {"own": lambda x, y, at: np.full(at.size, y.mean() + float(Path("offset.txt").read_text()))}
    (here / "offset.txt").write_text("2")
    curves(estimators, replicates=4)
    (here / "offset.txt").unlink()
    assert set(curves(estimators, replicates=9).summary.failures) == {5}
    (here / "offset.txt").write_text("2")
    simulated.clear()
    curves(estimators, replicates=9)
    assert {replicate for _, replicate in simulated} == set(range(4, 9))
    assert len(list(here.glob(f"{FOLDER}/data/*.tally"))) == 2
    curves(estimators, replicates=9, out="fresh")
    assert_same_numbers(FOLDER, "fresh")


def test_drop_shows_first_and_deletes_only_what_it_is_told(here):
    call("run", *TINY, "replicates=3")
    shutil.copytree(FOLDER, "before")
    call("run", *TINY, "replicates=2", "delta=2")
    stored = contents(FOLDER)
    shown = call("drop", FOLDER, "delta=2").stdout
    assert "average: 2 replicates in 1 cell" in shown and contents(FOLDER) == stored
    assert "Did you mean 'delta'" in call("drop", FOLDER, "detla=2", "--yes", status=2).stderr
    assert "nothing was deleted" in call("drop", FOLDER, "delta=3", "--yes", status=2).stderr
    assert "Say what to delete" in call("drop", FOLDER, "--yes", status=2).stderr
    call("drop", FOLDER, "delta=2", "--yes")
    assert_same_numbers(FOLDER, "before")
    assert len(list(here.glob(f"{FOLDER}/data/*.tally"))) == 2


def test_drop_outdated_leaves_the_tables_and_frees_the_disk(here):
    estimands()
    current = estimands(methods={"mean": shifted_mean(1)}).estimates
    assert "mean: 12 outdated replicates" in call("drop", FOLDER, "--outdated", "--yes").stdout
    pd.testing.assert_frame_equal(load(FOLDER).estimates, current)
    assert status_row("mean") == [2, 12, 0, 0, 0, 0] and len(list(here.glob(f"{FOLDER}/data/*.parquet"))) == 2


def test_drop_spares_a_file_that_another_cell_shares():
    estimands(methods={"mean": np.mean, "trimmed": trimmed}, factors={"n": 5, "share": [0.1, 0.2]})
    call("drop", FOLDER, "share=0.1", "--yes")
    assert load(FOLDER).estimates.groupby(["share", "method"]).size().to_dict() == {
        (0.2, "mean"): 6,
        (0.2, "trimmed"): 6,
    }


def test_everything_can_be_dropped_and_run_again():
    before = estimands().estimates.estimate
    call("drop", FOLDER, "method=mean", "--yes")
    assert load(FOLDER).performance.empty and "no results" in call("status", FOLDER).stdout
    assert estimands().estimates.estimate.tolist() == before.tolist()


def test_nothing_is_dropped_from_a_folder_that_has_only_tables():
    estimands()
    shutil.rmtree(f"{FOLDER}/data")
    assert "nothing can be dropped" in call("drop", FOLDER, "n=5", "--yes", status=2).stderr
    assert len(load(FOLDER).estimates) == 12
