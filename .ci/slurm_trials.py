"""What a user would do on a SLURM cluster, and what must come of it. `.ci/slurm` starts a cluster and runs this."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from simstudy import load

from commands import TINY, assert_same_estimates, assert_same_numbers, call, simstudy, wait_until

MODULE = """\
import os, pathlib, time

def sample(rng, n):
    return rng.normal(size=n)

def mean(data):
    if "SLURM_JOB_ID" not in os.environ:
        pathlib.Path("ran_on_the_login_node").touch()
    if "SLURM_RESTART_COUNT" not in os.environ:
        time.sleep(float(os.environ.get("PAUSE", 0)))
    return data.mean()

def threads(data):
    import numba, psutil
    return {"numba": numba.get_num_threads(), "workers": len(psutil.Process().parent().children())}
"""
STUDY = "{generate: mine.sample, factors: {n: [5, 10]}, truth: 0, methods: {mean: mine.mean}, replicates: 60}"
ESTIMANDS = ["run", "study.yaml"]
CURVES = ["run", *TINY, "n=[30,40]", "replicates=120"]
SUBMITIT = ["--multirun", "hydra/launcher=submitit_slurm"]
SIMSTUDY = f"{sys.executable} -m simstudy"
LOGIN_NODE = Path("ran_on_the_login_node")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MODULE)
    Path("study.yaml").write_text(STUDY)
    yield
    sys.modules.pop("mine", None)
    subprocess.run(["scancel", "--me"], check=True)


def sbatch(arguments, *options):
    """Submit a script that runs simstudy with these arguments, and return the job's number."""
    script = f"#!/bin/bash\nset -f\n{SIMSTUDY} {' '.join(arguments)}\n"
    done = subprocess.run(["sbatch", "--parsable", *options], input=script, text=True, capture_output=True, check=True)
    return done.stdout.strip()


def states(job):
    """Wait for a job or an array to end, and return the states in which its tasks did."""

    def listed(*options):
        command = ["squeue", "--noheader", "--format=%T", f"--jobs={job}", *options]
        return set(subprocess.check_output(command, text=True).split())

    wait_until(lambda: not listed("--states=PENDING,RUNNING,COMPLETING"), seconds=400)
    return listed("--states=all")


def log_of(job):
    text = "".join(path.read_text() for path in Path().glob(f"slurm-{job}*.out"))
    print(text)
    assert "Traceback" not in text
    return text


def run_directly(arguments, out):
    call(*arguments, f"out={out}", "workers=1", "backend=threading")


@pytest.mark.parametrize(
    ("arguments", "assert_same"),
    [(ESTIMANDS, assert_same_estimates), (CURVES, assert_same_numbers)],
    ids=["rows", "sums"],
)
def test_a_job_array(arguments, assert_same):
    shard = [*arguments, "out=array", "shard=$SLURM_ARRAY_TASK_ID/4"]
    job = sbatch(shard, "--array=0,2")
    assert states(job) == {"COMPLETED"}, log_of(job)
    log_of(job)
    status = call("status", "array").stdout
    print(status)
    assert status.split()[-1] == "--array=1,3"

    job = sbatch(shard, status.split()[-1])
    assert states(job) == {"COMPLETED"}, log_of(job)
    log_of(job)
    assert "Every replicate" in call("status", "array").stdout
    assert Path("array/report.html").exists()
    run_directly(arguments, "whole")
    assert_same("whole", "array")


def test_shards_on_separate_disks_are_merged():
    job = sbatch([*ESTIMANDS, "out=disk$SLURM_ARRAY_TASK_ID", "shard=$SLURM_ARRAY_TASK_ID/2"], "--array=0-1")
    assert states(job) == {"COMPLETED"}, log_of(job)
    call("merge", "disk0", "--into", "merged")
    assert call("status", "merged").stdout.split()[-1] == "--array=1"
    call("merge", "disk0", "disk1", "--into", "merged")
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "merged")


def test_a_job_keeps_to_its_allocation():
    job = sbatch([*ESTIMANDS, "methods.mean=mine.threads", "truth=null", "out=job"], "--cpus-per-task=1")
    assert states(job) == {"COMPLETED"}, log_of(job)
    assert set(load("job").estimates.estimate) == {1}


def test_a_cancelled_job():
    job = sbatch([*ESTIMANDS, "out=job"], "--export=ALL,PAUSE=0.3", "--cpus-per-task=2")
    wait_until(lambda: list(Path("job").glob("data/*.parquet")))
    subprocess.run(["scancel", job], check=True)
    assert states(job) == {"CANCELLED"}
    assert "the same command resumes it" in log_of(job)
    assert 0 < len(load("job").estimates) < 120
    run_directly(ESTIMANDS, "job")
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "job")


def test_a_time_limit():
    job = sbatch(
        [*ESTIMANDS, "out=job", "shard=$SLURM_ARRAY_TASK_ID/2"], "--array=1", "--export=ALL,PAUSE=2", "--time=1"
    )
    assert states(job) == {"TIMEOUT"}
    assert "the same command resumes it" in log_of(job)
    assert 0 < len(load("job").estimates) < 60
    assert call("status", "job").stdout.split()[-1] == "--array=0-1"
    run_directly(ESTIMANDS, "job")
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "job")


def test_a_submitit_sweep():
    print(simstudy(*ESTIMANDS, *SUBMITIT, "seed=1,2", "out=sweep"))
    assert not LOGIN_NODE.exists()
    assert Path("sweep/report.html").exists()
    run_directly([*ESTIMANDS, "seed=2"], "whole")
    assert_same_estimates("whole", "sweep/seed=2")


def test_shards_through_submitit():
    print(simstudy(*ESTIMANDS, *SUBMITIT, "shard=0/2,1/2", "out=shards"))
    assert not LOGIN_NODE.exists()
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "shards")


def test_submitit_with_a_wrong_partition():
    done = simstudy(*ESTIMANDS, *SUBMITIT, "seed=1,2", "hydra.launcher.partition=nowhere", status=2)
    print(done.stderr)
    assert "invalid partition" in done.stderr.lower()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_submitit_at_its_time_limit_with_a_method_in_r():
    """Before the limit, submitit has SLURM send SIGUSR2, at which R would save its workspace."""
    Path("slow.R").write_text('slow <- function(data) { Sys.sleep(as.numeric(Sys.getenv("PAUSE", 0))); mean(data) }')
    Path("study.yaml").write_text(STUDY.replace("mine.mean", "{r: slow.R, function: slow}"))
    Path(".RData").write_text("the user's workspace")
    limit = ["hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=50"]
    done = simstudy(*ESTIMANDS, *SUBMITIT, "out=sweep", *limit, status=1, env=os.environ | {"PAUSE": "1"})
    print(done.stderr)
    assert "time limit" in done.stderr and "the same command resumes it" in done.stderr
    assert Path(".RData").read_text() == "the user's workspace"
    assert 0 < len(load("sweep/job").estimates) < 120
    simstudy(*ESTIMANDS, *SUBMITIT, "out=sweep")
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "sweep/job")


def test_submitit_queues_a_job_again_at_its_time_limit():
    limit = ["hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=50", "hydra.launcher.max_num_timeout=1"]
    simstudy(*ESTIMANDS, *SUBMITIT, "out=sweep", *limit, env=os.environ | {"PAUSE": "1"})
    assert "Requeued job" in "".join(path.read_text() for path in Path("sweep/.submitit").rglob("*.out"))
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "sweep/job")


def test_dask_jobqueue_with_one_worker():
    from dask_jobqueue import SLURMCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with SLURMCluster(cores=1, memory="2GB", scheduler_options=loopback) as cluster:
        cluster.scale(jobs=1)
        simstudy(*ESTIMANDS, "out=dask", "backend=dask", f"address={cluster.scheduler_address}")
    assert not LOGIN_NODE.exists()
    run_directly(ESTIMANDS, "whole")
    assert_same_estimates("whole", "dask")
