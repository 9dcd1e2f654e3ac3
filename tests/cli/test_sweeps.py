"""Sweeps: their folders, their combined tables, and what happens when they are run again."""

import os
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from simstudy import load, run
from simstudy.study.curves.bandwidth_grid import coarse_grid_warning
from simstudy.workflow import running

from commands import TINY, assert_same_estimates, assert_same_numbers, call, contents

pytestmark = pytest.mark.usefixtures("here", "no_report")
CODE = """
import os

def sample(rng, n, **others):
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


def test_a_method_that_lacks_the_swept_parameter_gets_no_best_level(edit_method):
    printed = call("run", "mine.yaml", "-m", "methods.other=numpy.median", "methods.mean.by=0,9", "seed=1,2").stdout
    lines = [line for line in printed.splitlines() if re.search(r"\b(mean|other) .*\)", line)]
    assert sorted(line.endswith(")") for line in lines) == [False, False, True, True]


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


# One study


def test_jobs_share_their_results_and_equal_a_list(simulated):
    sweep("-m", "delta=0.5,1", "estimator=[ch,average]")
    assert Counter(method for method, _ in simulated) == {"ht": 3, "ch": 3, "average": 6}
    simulated.clear()
    sweep("-m", "delta=2", "estimator=[ch,average]")
    assert {method for method, _ in simulated} == {"average"}
    sweep("delta=[0.5,1,2]", "estimator=[ch,average]", "out=list")
    for delta in (0.5, 2):
        assert_same_numbers(f"sweep/delta={delta}", "list", where=f"delta == {delta} or estimator != 'average'")


def test_python_and_the_command_resume_each_other(here, edit_method, simulated):
    call("run", "mine.yaml", "-m", "seed=1,2", "factors.n=5,6")
    folders = job_folders(here)
    simulated.clear()
    results = run("mine.yaml", sweep={"seed": [1, 2], "factors.n": [5, 6]})
    assert simulated == [] and job_folders(here) == folders and len(results.jobs) == 4
    chosen = run("mine.yaml", sweep=[{"seed": 1, "factors.n": 5}, {"seed": 2, "factors.n": 7}], out="some")
    assert chosen.performance[["seed", "n"]].drop_duplicates().to_numpy().tolist() == [[1, 5], [2, 7]]
    (here / "mine.yaml").write_text(STUDY + "sweep: {seed: [1, 2], factors.n: [5, 6]}")
    simulated.clear()
    call("run", "mine.yaml")
    assert simulated == []


def test_the_keys_for_r_and_lambda_reach_every_estimator(tiny):
    base = {"_target_": "simstudy.LocalPolynomial", "sparse": {"_target_": "simstudy.HallTurlach", "r": 5}}
    by_hand = {"ht": base | {"sweep": "bandwidth"}, "ch": {"base": base, "lam": 0.1}}
    run(**tiny | {"out": "by_hand"}, estimators=by_hand)
    usual = run(**tiny | {"out": "usual"}).summary
    assert not np.isclose(run(**tiny, ht_r=5, ch_lambda=0.1).summary.mise, usual.mise).any()
    assert_same_numbers("out", "by_hand")


def test_the_terminal_leaves_out_what_the_sweep_does_not_affect():
    printed = sweep("-m", "ch_lambda=0.02,0.1", "estimator=[ch,average]", "n=[30,40]").stdout
    assert "does not affect them: average." in printed and len(re.findall(r"^(ch +)?[34]0 ", printed, re.M)) == 2


def test_a_list_and_a_sweep_name_the_same_best_level():
    keys = ["regression=sine", "design=uniform", "k=1", "n=100", "estimator=average", "grid=51", "replicates=200"]
    keys += ["h=geomspace(0.03,0.12,9)", "workers=1"]
    assert re.search(r"best delta\n.* 1\.2\n", call("run", "-m", "delta=0.6,1.2", *keys, "out=swept").stdout)
    assert "the best delta is 1.2." in call("run", "delta=[0.6,1.2]", *keys, "out=listed").stdout


def test_unfinished_jobs_are_named(here, edit_method, monkeypatch, caplog):
    finish = running.finish

    def stop_in_the_second_job(run, **options):
        if run.swept["seed"] == 2:
            raise KeyboardInterrupt
        return finish(run, **options)

    monkeypatch.setattr(running, "finish", stop_in_the_second_job)
    call("run", "mine.yaml", "-m", "seed=1,2,3", status=130)
    assert "seed=2; seed=3" in call("status", "sweep").stdout and "seed=2; seed=3" in call("table", "sweep").stderr


def test_a_computed_level_is_the_one_that_is_typed(simulated):
    sweep("delta=linspace(0.2,3,15)")
    assert 1.6 in set(load("sweep").summary.delta)
    simulated.clear()
    sweep("delta=[1.6,2]")
    assert simulated == []


def test_a_sorted_range_has_the_values_of_the_range():
    sweep("-m", "k=sort(range(2.2,1,-0.5))")
    assert load("sweep").summary.k.unique().tolist() == [1.2, 1.7, 2.2]


def test_hydras_idioms_for_folders(here, edit_method):
    call("run", "mine.yaml", "-m", "seed=1,2,3", "out=runs/${now:%H-%M-%S-%f}")
    assert len(list(here.glob("runs/*"))) == 1
    call("run", "mine.yaml", "-m", "seed=1,2", "out=null", "hydra.sweep.dir=chosen")
    call("run", "--config-name", "mine.yaml", "out=null", "hydra.run.dir=single")
    assert len(load("chosen").jobs) == 2 and not load("single").jobs
    assert "seed: 1" in call("run", "mine.yaml", "-m", "seed=1,2", "--cfg", "job").stdout


def test_levels_that_differ_only_in_case_get_two_folders(here, edit_method):
    call("run", "mine.yaml", "-m", "+factors.law=t,T")
    assert len({name.lower() for name in job_folders(here)}) == 2


def test_the_combined_table_has_the_columns_of_load():
    sweep("-m", "replicates=2,3")
    assert list(pd.read_csv("sweep/summary.csv")) == list(load("sweep").summary)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["kernel=uniform,normal"], "-m"),
        (["-m", "k=1,2", "seed=${hydra:job.num}"], "-m seed=1,2,3"),
        (["-m", "regression=glob(*)"], "regression="),
        (["-m", "k=1,2", "hydra/sweeper=optuna"], "sweeper"),
        (["-m", "out=a,b"], "out"),
        (["-m", "seed=range(0,1000)", "k=range(1,1001)"], "10,000"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(here, words, advice):
    assert advice in call("run", *TINY, *words, status=2).stderr
    assert not any(here.iterdir())


def test_a_dry_run_of_many_jobs_is_short(here, edit_method):
    done = call("run", "mine.yaml", "-m", "seed=range(0,12)", "--dry-run")
    assert len((done.stdout + done.stderr).splitlines()) < 8 and not (here / "sweep").exists()


def test_a_dry_run_forecasts_a_precision_from_the_stored_replicates(edit_method):
    words = ["run", "mine.yaml", "+precision.bias=0.01", "replicates=100000", "--dry-run"]
    assert "the most that the run could need" in call(*words).stderr
    call("run", "mine.yaml", "replicates=200")
    # The mean of five has the variance 0.2, so 2,000 replicates are needed, and their estimate has an error of 10%.
    needed = re.search(r"need about ([\d,]+)", call(*words).stderr)[1]
    assert 1400 < int(needed.replace(",", "")) < 3200


def test_multirun_with_single_values_starts_a_sweep_that_can_grow(here):
    sweep("-m", "seed=1")
    assert job_folders(here) == {"job"}
    sweep("-m", "seed=2,3")
    assert set(load("sweep").summary.seed) == {1, 2, 3}
    sweep("-m", "shard=0/2", "out=shard")
    assert (here / "shard/study.json").exists()
