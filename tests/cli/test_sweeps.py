"""Sweeps: their folders, their combined tables, and what happens when they are run again."""

import os
import re

import numpy as np
import pandas as pd
import pytest

from simstudy import load
from simstudy.study.curves.bandwidth_grid import coarse_grid_warning

from commands import TINY, assert_same_estimates, assert_same_numbers, call, contents

pytestmark = pytest.mark.usefixtures("here", "no_report")
CODE = """
import os

def sample(rng, n):
    with open("callers.txt", "a") as file:
        print(os.getpid(), file=file)
    return rng.normal(size=int(n))

def shifted(data, by):
    return data.mean() + by + {edit}
"""
STUDY = """
generate: swept_code.sample
factors: {n: 5}
truth: 0
methods: {mean: {function: swept_code.shifted, by: 0}}
replicates: 4
workers: 1
backend: threading
out: sweep
"""


@pytest.fixture
def edit_method(here, forget):
    """Writes mine.yaml, and returns a function that makes its method add a number to each estimate."""

    def edit(number):
        (here / "swept_code.py").write_text(CODE.format(edit=number))
        forget("swept_code")

    (here / "mine.yaml").write_text(STUDY)
    edit(0)
    return edit


def sweep(*overrides):
    return call("run", *TINY, "replicates=3", "workers=1", "out=sweep", *overrides)


def job_folders(here):
    return {path.parent.name for path in here.glob("sweep/*/study.json")}


def test_each_job_of_a_sweep_has_its_folder(here):
    call("run", "--multirun", *TINY, "replicates=3", "seed=1,2", "kernel=uniform,epanechnikov", "out=sweep")
    assert {path.name for path in here.iterdir()} == {"sweep"}
    summary = load("sweep").summary
    assert summary.groupby(["seed", "kernel"]).mise.first().nunique() == 4
    call("run", *TINY, "replicates=3", "seed=2", "kernel=uniform", "out=single")
    assert_same_numbers("single", "sweep/seed=2,kernel=uniform")


def test_a_bad_job_stops_the_sweep_before_any_work(here):
    assert "n must be" in call("run", "-m", *TINY[:3], "n=30,1", status=2).stderr
    assert not contents(here)


def test_with_a_clusters_launcher_only_the_jobs_call_the_users_code(here, edit_method):
    before = {path.name for path in here.iterdir()}
    call("run", "mine.yaml", "-m", "seed=1,2", "hydra/launcher=submitit_local")
    assert {path.name for path in here.iterdir()} == before | {"sweep", "callers.txt"}
    assert str(os.getpid()) not in (here / "callers.txt").read_text().split()
    call("run", "mine.yaml", "seed=2", "out=single")
    assert_same_estimates("single", "sweep/seed=2")


def test_the_terminal_and_the_combined_table_compare_the_jobs(here):
    printed = sweep("-m", "delta=2,0.5", "seed=1,2").stdout
    combined = pd.read_csv("sweep/summary.csv")
    assert list(combined)[:2] == ["job", "seed"] and len(combined) == 4 * 2 * 2  # jobs, estimators and regions
    assert printed.count("Efficiency") == 1
    for seed in (1, 2):
        values = [
            load(f"sweep/delta={delta},seed={seed}").summary.query("estimator == 'average'") for delta in (0.5, 2)
        ]
        values = [rows.efficiency.iloc[0] for rows in values]
        row = re.search(rf"^ *{seed} +(\S+) \(.*?\) +(\S+) \(.*?\) +(\S+)$", printed, re.MULTILINE).groups()
        np.testing.assert_allclose(np.array(row, float), [*values, (0.5, 2)[np.argmax(values)]], atol=0.006)
        stored = combined.query("seed == @seed and estimator == 'average' and region == 'full'")
        np.testing.assert_allclose(stored.sort_values("delta").efficiency, values)


def test_a_sweep_over_grids_of_h(here):
    sweep("-m", "h=geomspace(0.1,0.4,3),geomspace(0.1, 0.4, 5)")
    assert [job.curves.h.nunique() for job in load("sweep").jobs] == [3, 5]
    assert set(pd.read_csv("sweep/summary.csv").swept_h) == {"geomspace(0.1,0.4,3)", "geomspace(0.1, 0.4, 5)"}


def test_a_job_that_runs_again_keeps_its_folder(here, edit_method):
    call("run", "mine.yaml", "-m", "factors.n=5,6", "seed=1,2")
    folders = job_folders(here)
    for again in (
        "-m factors.n=5 seed=1",
        "-m seed=2,1 factors.n=6.0",
        "factors.n=6 seed=2",
        "factors.n=5 seed=2 out=sweep/factors.n=5,seed=2 replicates=6",
    ):
        call("run", "mine.yaml", *again.split())
        assert job_folders(here) == folders and not (here / "sweep/study.json").exists()
        assert [tuple(job.swept.values()) for job in load("sweep").jobs] == [(5, 1), (5, 2), (6, 1), (6, 2)]
    assert list(pd.read_csv("sweep/performance.csv").query("measure == 'bias'").replicates) == [4, 6, 4, 4]


def test_a_sweep_gains_values_and_keys(here, edit_method):
    call("run", "mine.yaml", "-m", "seed=1,2")
    call("run", "mine.yaml", "-m", "seed=3")
    call("run", "mine.yaml", "-m", "seed=1", "methods.mean.by=0,1")
    assert job_folders(here) == {"seed=1", "seed=2", "seed=3", "seed=1,methods.mean.by=1"}
    assert [tuple(job.swept.values()) for job in load("sweep").jobs] == [(1, 0), (2, 0), (3, 0), (1, 1)]


def test_jobs_from_before_an_edit_are_left_out_but_kept(here, edit_method):
    call("run", "mine.yaml", "-m", "seed=1,2,3")
    third = contents("sweep/seed=3")
    edit_method(100)
    assert "seed=3" in call("run", "mine.yaml", "-m", "seed=1,2").stderr
    for table in (load("sweep").performance, pd.read_csv("sweep/performance.csv")):
        assert set(table.seed) == {1, 2} and (table.query("measure == 'bias'").value > 90).all()
    assert contents("sweep/seed=3") == third
    edit_method(0)
    call("run", "mine.yaml", "-m", "seed=1,2")
    estimates = load("sweep").estimates
    assert set(estimates.seed) == {1, 2, 3} and (estimates.estimate < 10).all()


def test_another_sweep_in_the_same_folder_is_not_mixed_in(here, edit_method):
    call("run", "mine.yaml", "-m", "seed=1,2")
    assert "seed=1; seed=2" in call("run", "mine.yaml", "-m", "factors.n=6,7").stderr
    assert set(load("sweep").performance.n) == {6, 7}
    call("run", "mine.yaml", "-m", "seed=1,2")
    assert set(load("sweep").performance.n) == {5} and len(job_folders(here)) == 4


def test_a_study_file_may_hold_the_sweep(here, edit_method):
    (here / "mine.yaml").write_text(STUDY + "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '1,2'}}}")
    call("run", "mine.yaml")
    assert job_folders(here) == {"seed=1", "seed=2"}


def test_a_range_has_round_values_and_the_best_one_is_named(here, edit_method):
    printed = call("run", "mine.yaml", "-m", "methods.mean.by=range(0.2,1.5,0.2)", "truth=50").stdout
    assert [job.swept["methods.mean.by"] for job in load("sweep").jobs] == [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4]
    assert (
        "the best methods.mean.by is 1.4. That is at an end" in printed
    )  # the estimates are near `by`, and the truth is above them all


def test_a_changed_truth_makes_earlier_jobs_outdated(here, edit_method):
    call("run", "mine.yaml", "-m", "seed=1,2")
    assert "seed=2" in call("run", "mine.yaml", "-m", "seed=1", "truth=50").stderr
    assert set(load("sweep").performance.seed) == {1}


SOLVE = "solve={factor:n,range:[5,7],mse:0.2}"
SCORING_CODE = """
def truth(n):
    return {truth}

def error(estimates):
    return loss(estimates.estimate - estimates.truth).mean()

def loss(errors):
    return errors ** {power}
"""


@pytest.mark.parametrize(
    ("edit", "keys"),
    [
        ({"truth": 5}, []),
        ({"power": 4}, []),
        ({}, ["solve.mse=0.5"]),
    ],
)
def test_an_edit_to_the_scoring_makes_earlier_jobs_outdated(here, edit_method, forget, edit, keys):
    def sweep_with(seeds, *overrides, truth=0, power=2):
        code = SCORING_CODE.format(truth=truth, power=power)
        (here / "scoring_code.py").write_text(code)
        forget("scoring_code")
        scoring = ["truth=scoring_code.truth", "measures={error:scoring_code.error}"] if edit else [SOLVE]
        return call("run", "mine.yaml", "-m", f"seed={seeds}", *scoring, *overrides)

    sweep_with("1,2")
    assert "seed=1; seed=2" in sweep_with("3", *keys, **edit).stderr
    assert set(load("sweep").performance.seed) == {3}


def test_shards_share_a_folder(here, edit_method):
    call("run", "mine.yaml", "seed=2", "out=whole")
    call("run", "mine.yaml", "-m", "seed=2", "shard=0/2,1/2", "out=parts")
    assert_same_estimates("whole", "parts")
    call("run", "mine.yaml", "-m", "seed=1,2", "shard=0/2,1/2")
    assert job_folders(here) == {"seed=1", "seed=2"}
    assert_same_estimates("whole", "sweep/seed=2")


def curves_with_grid(h):
    """The usual MISE curve, h⁴ + 4/h, whose minimum is 5 at h = 1."""
    curves = pd.DataFrame({"n": 100, "estimator": "ht", "delta": np.nan, "region": "full", "h": h})
    curves["mise"] = curves.h**4 + 4 / curves.h
    return curves, ["n"]


def test_a_coarse_grid_of_h_is_noticed():
    # At h = 0.7 the MISE is 5.95, which is 19% too large.
    assert "0.35 and 1.4" in coarse_grid_warning(*curves_with_grid([0.35, 0.7, 1.4, 2.8]))
    assert coarse_grid_warning(*curves_with_grid(1.05 * 1.1 ** np.arange(-9, 9))) is None


def test_a_run_warns_of_a_coarse_grid():
    assert "too coarse" in sweep("n=200", "h=[0.02,0.06,0.18,0.54]", "replicates=20").stderr


def test_out_may_depend_on_a_swept_key(here):
    call("run", "-m", *TINY, "replicates=2", "seed=1,2", "out=run${seed}")
    assert [set(load(out).summary.seed) for out in ("run1", "run2")] == [{1}, {2}]
    assert (here / "run2/seed=2/summary.csv").exists()
