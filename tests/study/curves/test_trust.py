"""No stale number, and none that is silently wrong."""

import errno
import fcntl
import json
import os
import shutil
import socket
import warnings
from statistics import NormalDist

import numpy as np
import pytest
from scipy import signal, stats

from simstudy import KernelDensity, LocalPolynomial, load, run
from simstudy.smoothing.versions import VERSIONS
from simstudy.study.engine import backends

from commands import ROOT, TINY, assert_same_numbers, call

pytestmark = pytest.mark.usefixtures("here", "no_report")
CELL = {"regression": "sine", "design": "uniform", "k": 1, "n": 30, "grid": 21, "h": 0.2, "backend": "threading"}


def study(**keys):
    return run(**CELL | {"estimator": "ht", "replicates": 6} | keys)


def edit_record(folder, change):
    record = json.loads((folder / "study.json").read_text())
    change(record)
    (folder / "study.json").write_text(json.dumps(record))


def level(x, y, at):
    return np.full(at.size, y.mean())


def test_a_changed_built_in_algorithm_is_computed_again(monkeypatch):
    call("run", *TINY, "replicates=4")
    monkeypatch.setitem(VERSIONS, "variance_reduced", VERSIONS["variance_reduced"] + 1)
    log = call("run", *TINY, "replicates=4").stderr
    assert "algorithm behind 'average' has changed" in log and "Simulating 1 estimator in" in log


class Autoregressive:
    def __init__(self, rho):
        self.rho = rho

    def rvs(self, size, random_state):
        return signal.lfilter([np.sqrt(1 - self.rho**2)], [1, -self.rho], random_state.normal(size=size))

    ppf, mean, std = (staticmethod(getattr(stats.norm(), name)) for name in ("ppf", "mean", "std"))


def test_a_law_with_the_same_quantiles_is_still_another_law():
    study(noises={"own": Autoregressive(0.0)}, noise="own")
    with pytest.raises(ValueError, match="rho"):
        study(noises={"own": Autoregressive(0.8)}, noise="own")
    again = study(noises={"own": Autoregressive(0.8)}, noise="own", rerun="sine")
    study(noises={"own": Autoregressive(0.8)}, noise="own", out="fresh")
    assert_same_numbers(again.path, "fresh")


def test_rounding_in_a_laws_quantiles_is_no_change(here):
    def as_older_scipy(record):
        quantiles = next(each for each in record["components"] if each["name"] == "sine")["definition"]["noise"][
            "probes"
        ]
        quantiles[:] = [value * (1 + 2e-11) or 7e-17 for value in quantiles]

    heavy = "run", *TINY, "replicates=3", "noises.heavy={distribution:t,df:5}", "noise=heavy"
    call(*heavy)
    edit_record(here / "results/study", as_older_scipy)
    assert "already stored" in call(*heavy).stderr


def test_another_random_stream_is_noticed_and_every_version_is_kept(here, monkeypatch):
    call("run", *TINY, "replicates=3")
    edit_record(here / "results/study", lambda record: record["contributors"][0].update(numpy="1.0"))
    call("run", *TINY, "replicates=5")
    assert load("results/study").versions["numpy"] == f"1.0, {np.__version__}"
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed)))
    assert "sample of 'average' differs" in call("run", *TINY, "replicates=7").stderr
    call("run", *TINY, "replicates=7", "out=fresh")
    assert_same_numbers("results/study", "fresh")


def test_a_worker_with_other_algorithms_is_turned_away(monkeypatch):
    def as_another_release(task, replicates):
        environment = backends.Environment.here()
        environment.algorithms["stencil"] += 1
        return original(task, replicates)._replace(environment=environment)

    original = backends.run_here
    monkeypatch.setattr(backends, "run_here", as_another_release)
    assert "has other algorithms" in call("run", *TINY, status=1).stderr
    assert load("results/study").summary.empty


def test_a_released_folder_whose_numbers_do_not_replay_is_computed_again(here, monkeypatch):
    shutil.copytree(ROOT / "tests/data/release1", here, dirs_exist_ok=True)
    job = "run", "sweep.yaml", "seed=1", "replicates=8"
    assert (
        "75% of the study is already stored"
        in call("run", "sweep.yaml", "seed=2", "replicates=8", "out=sweep/seed=2").stderr
    )
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed)))
    assert "differs from what is stored" in call(*job, "out=sweep/seed=1").stderr
    call(*job, "out=fresh")
    assert_same_numbers("sweep/seed=1", "fresh")


def test_a_disk_without_locks(here, monkeypatch):
    def unsupported(file, operation):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    call("run", *TINY, "replicates=2")
    owner = here / "results/study/.owner"
    owner.write_text(f"{socket.gethostname()} {os.getpid()}")
    assert "delete" in call("run", *TINY, "replicates=3", status=2).stderr
    owner.write_text(f"{socket.gethostname()} {2**22 + 1}")  # no process has this number
    call("run", *TINY, "replicates=3")
    assert not owner.exists()


@pytest.mark.parametrize("declared", ["study", "entry", "nowhere"])
def test_an_edited_file_that_an_estimator_reads(here, declared):
    entry = {"function": lambda x, y, at: np.full(at.size, np.loadtxt("data/level.txt"))}
    keys = {
        "study": {"depends_on": "data"},
        "entry": {"estimators": {"own": entry | {"depends_on": ["data/level.txt"]}}},
        "nowhere": {"rerun": ["own"]},
    }[declared]
    (here / "data").mkdir()
    for value in (2, 3):
        (here / "data/level.txt").write_text(str(value))
        zero = {"regressions": {"zero": "0"}, "regression": "zero", "estimator": "own", "baseline": None}
        results = study(**zero | {"estimators": {"own": entry}} | keys)
        assert results.summary.mise[0] == pytest.approx(value**2)


@pytest.mark.parametrize(("estimator", "baseline"), [("picky", "level"), ("level", "picky")])
def test_failing_on_hard_samples_gains_nothing(estimator, baseline):
    def picky(x, y, at):
        assert abs(y.mean()) < 0.1
        return level(x, y, at)

    zero = {"regressions": {"zero": "0"}, "regression": "zero", "estimators": {"level": level, "picky": picky}}
    results = study(**zero, estimator=estimator, baseline=baseline, replicates=100)
    easy = sum(abs(results.sample("zero", "uniform", 1, 30, r)[1].mean()) < 0.1 for r in range(100))
    call("report", results.path)
    row = load(results.path).summary.query("estimator == @estimator").iloc[0]
    assert (row.efficiency, row.efficiency_se, row.paired) == pytest.approx((1, 0, easy), abs=1e-12) and easy < 60


def test_a_densitys_error_is_the_usual_mise():
    n, h = 100, 0.445
    # Marron and Wand (1992), Theorem 2.1, for the standard normal.
    exact = (1 / (n * h) + (1 - 1 / n) / np.sqrt(1 + h**2) - 2**1.5 / np.sqrt(2 + h**2) + 1) / (2 * np.sqrt(np.pi))
    estimator = KernelDensity(h, "normal", (None, None))
    keys = {"regressions": {"f": {"response": "density"}}, "estimators": {"kde": estimator}, "baseline": None}
    cell = {"regression": "f", "design": "normal_standard", "support": [-7, 7], "grid": 71, "n": n}
    row = study(**keys, **cell, estimator="kde", replicates=300).summary.iloc[0]
    assert exact == pytest.approx(0.005410, abs=1e-6) and abs(row.mise - exact) < 3 * row.mise_se
    assert row.weighting == "none"


def test_a_released_densitys_error_says_what_it_means(here):
    shutil.copytree(ROOT / "tests/data/release1/responses", here / "old")
    assert "weighted by that density" in call("report", "old").stderr
    assert set(load("old").summary.weighting) == {"design"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regressions": {"sine": {"response": "density"}}}, "would be ignored"),
        ({"regressions": {"own": lambda x: np.random.default_rng().normal() * x}, "regression": "own"}, "random"),
        ({"regressions": {"own": lambda x: x / x.sum()}, "regression": "own"}, "whole sample"),
        ({"estimators": {"e": {"function": level, "interval": {}}}, "estimator": "e"}, r"\(lower, upper\)"),
        ({"estimators": {"e": {"_target_": "sklearn.svm.SVR", "interval": {}}}, "estimator": "e"}, "has none"),
        ({"estimators": {"e": lambda x, y, at: y}, "estimator": "e"}, "shape"),
        ({"estimators": {"e": lambda x, y: y}, "estimator": "e"}, r"f\(x, y, at\)"),
        (
            {"estimators": {"ht": {"interval": {}}}, "designs": {"uniform": {"columns": 2}}},
            "one column",
        ),
        ({"factors": {"unused": [1, 2]}}, "nothing uses it"),
        ({"losses": ["supp"]}, "Did you mean 'sup'"),
        ({"losses": [lambda fit, truth, at: fit - truth]}, "not one number"),
        ({"truth": 1}, "generate"),
    ],
)
def test_what_would_be_ignored_or_always_fail_is_refused(here, keys, message):
    with pytest.raises(ValueError, match=message):
        study(**keys)
    assert not any(here.iterdir())


def test_warnings_are_counted():
    def nervous(x, y, at):
        if y[0] > 0:
            warnings.warn(f"y starts at {y[0]}", stacklevel=1)
        return level(x, y, at)

    results = study(estimators={"nervous": nervous}, estimator="nervous", baseline=None, replicates=20)
    expected = sum(results.sample("sine", "uniform", 1, 30, r)[1][0] > 0 for r in range(20))
    assert results.warnings["count"].tolist() == [expected] and results.summary.warnings.tolist() == [expected] * 2


def test_a_nan_voids_only_the_regions_that_hold_it():
    def ragged(x, y, at):
        return np.where((at == 0) & (y[0] > 0), np.nan, LocalPolynomial(0.2, support=(0, 1)).fit(x, y).predict(at))

    results = study(estimators={"ragged": ragged}, estimator="ragged", replicates=20)
    summary = results.summary.set_index(["estimator", "region"])
    measures = ["mise", "mise_se", "isb", "iv", "replicates"]
    np.testing.assert_allclose(*(summary.loc[(name, "interior"), measures].astype(float) for name in ("ragged", "ht")))
    full = summary.loc["ragged", "full"]
    assert full.failures == len(results.failures) > 0 and full.efficiency == pytest.approx(1)


def test_an_empty_file_and_numbers_in_quotes(here):
    (here / "empty.yaml").write_text("# nothing yet\n")
    assert "is empty" in call("run", "empty.yaml", status=2).stderr
    study(seed="1234", replicates="6", n=["30"], k="1", grid="21", workers="1", out="quoted")
    study(seed=1234, out="plain")
    assert_same_numbers("quoted", "plain")


def test_a_generator_that_an_estimator_keeps_is_seeded_from_the_replicate():
    kept = np.random.default_rng(1)
    keys = {"estimators": {"own": lambda x, y, at: kept.normal(size=at.size)}, "estimator": "own"}
    study(**keys, out="first")
    kept.normal()
    study(**keys, out="second")
    assert_same_numbers("first", "second")


def test_an_edited_object_among_an_estimators_parameters():
    zero = {"regressions": {"zero": "0"}, "regression": "zero", "estimator": "own", "baseline": None}
    for value in (2, 3):
        entry = {"function": lambda x, y, at, law: np.full(at.size, law.mean), "law": NormalDist(value)}
        assert study(**zero, estimators={"own": entry}).summary.mise[0] == pytest.approx(value**2)


def test_a_discrete_design_is_scored_at_its_values():
    doses = np.array([0, 0.003, 0.1, 1])
    keys = {"regressions": {"q": "x / (x + 0.003)"}, "regression": "q", "design": "doses", "baseline": None}
    keys |= {"estimators": {"zero": lambda x, y, at: 0 * at}, "estimator": "zero", "regions": {"interior": [0.1, 0.9]}}
    with pytest.raises(ValueError, match=r"designs.doses: .*\b3\b.*`support`"):
        study(**keys, designs={"doses": {"values": [0, 1, 3]}})
    keys["designs"] = {"doses": {"values": doses.tolist()}}
    with pytest.raises(ValueError, match=r"designs.doses: .*0\.003") as refusal:
        study(**keys)
    grid = json.loads(str(refusal.value).partition("grid=")[2].rstrip("."))
    squares = (doses / (doses + 0.003)) ** 2
    for out, points in (("advised", grid), ("least", doses)):
        assert study(**keys, grid=points, out=out).summary.mise.tolist() == pytest.approx(
            [squares.mean(), squares[2] / 4]
        )


@pytest.mark.parametrize(
    ("design", "left"),
    [
        ({"distribution": "binom", "n": 3, "p": 0.5}, 6 / 7),
        (stats.Binomial(n=3, p=0.5), 6 / 7),
        ({"mixture": [{"values": [2]}, {"distribution": "uniform", "loc": 1, "scale": 2}]}, 3 / 4),
    ],
)
def test_a_value_at_the_end_of_a_region_counts_in_full(design, left):
    keys = {"regressions": {"one": "1"}, "regression": "one", "designs": {"own": design}, "design": "own"}
    keys |= {"estimators": {"zero": lambda x, y, at: 0 * at}, "estimator": "zero", "baseline": None}
    results = study(**keys, support=[1, 3], regions={"interior": [1, 2]})
    assert results.summary.mise.tolist() == pytest.approx([1, left])


def test_a_discrete_design_that_cannot_be_scored_exactly(caplog):
    keys = {"design": "own", "estimators": {"zero": lambda x, y, at: np.zeros(len(at))}, "estimator": "zero"}
    with pytest.raises(ValueError, match="several columns"):
        study(**keys, baseline=None, designs={"own": {"values": [0, 0.5], "columns": 2}})
    study(**keys, baseline=None, designs={"own": stats.binom(3, 0.5)}, support=[0, 3])
    assert "grid=[0.0, 1.0, 2.0, 3.0]" in caplog.text
