"""What goes wrong on clusters, tried without SLURM. .ci/slurm tries the same on a real one."""

import os
import signal
import sys
from importlib import import_module
from pathlib import Path

import pytest

from simstudy import load, run
from simstudy.cli.scheduler import LaunchedTask, plain_launcher_errors
from simstudy.errors import Stopped
from simstudy.study.engine.allocation import available_cores
from simstudy.study.engine.plan import Piece, PlannedTask
from simstudy.study.engine.runner import _ready_to_store
from simstudy.study.usercode.loading import ModuleWalk

from commands import call, simstudy

pytestmark = pytest.mark.usefixtures("no_report")
posix_only = pytest.mark.skipif(os.name != "posix", reason="SLURM and its signals need POSIX")
MODULE = """\
import pathlib

def sample(rng):
    return rng.normal(size=3)

def mean(data):
    return data.mean()

def needs_file(data):
    return data.mean() + (float(pathlib.Path("shift.txt").read_text()) if data[0] > 0 else 0)

def note_parent(data):
    import psutil
    pathlib.Path(f"ran under {psutil.Process().ppid()}").touch()
    return 1.0
"""
STUDY = ["run", "generate=mine.sample", "truth=0", "replicates=20", "workers=1", "backend=threading", "out=out"]


@pytest.fixture(autouse=True)
def module(here):
    (here / "mine.py").write_text(MODULE)


def sample(rng):
    return rng.normal(size=3)


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 64),
        ({"SLURM_CPUS_PER_TASK": "2", "SLURM_CPUS_ON_NODE": "8"}, 2),
        ({"SLURM_CPUS_ON_NODE": "8"}, 8),
        ({"NSLOTS": "4"}, 4),
        ({"SLURM_CPUS_PER_TASK": "", "NCPUS": "128"}, 64),
    ],
)
def test_the_default_number_of_workers_is_the_allocation(monkeypatch, variables, cores):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setattr(os, "environ", variables)
    assert available_cores() == cores


@pytest.mark.parametrize("backend", ["auto", "threading"])
def test_a_method_with_threads_of_its_own_keeps_to_the_allocation(monkeypatch, backend):
    import numba

    def threads(data):
        import numba

        return numba.get_num_threads()

    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    usual = numba.get_num_threads()
    results = run(generate=sample, methods={"threads": threads}, replicates=20, backend=backend, out="out")
    assert set(results.estimates.estimate) == {1}
    assert numba.get_num_threads() == usual


def test_replicates_that_await_another_try_give_status_1():
    arguments = [*STUDY, "methods.m=mine.needs_file"]
    log = call(*arguments, status=1).stderr
    missing = load("out").estimates.error.notna().sum()
    assert f"Error: {missing} replicates could not be completed" in log and "resumes it" in log
    call(*STUDY, "methods.other=mine.mean")  # a run of another method is not to blame
    Path("shift.txt").write_text("0")
    call(*arguments)


def test_each_shard_answers_for_its_own_replicates():
    arguments = [*STUDY, "methods.m=mine.needs_file"]
    assert call(*arguments, "shard=0/2", status=1).stdout == ""  # it has no table, and no report to point to
    Path("shift.txt").write_text("0")
    call(*arguments, "shard=1/2")
    assert call("status", "out").stdout.split()[-1] == "--array=0"


def test_a_log_file_whose_encoding_has_no_greek():
    """That is how Windows writes to a file or a pipe, and how some clusters set up their jobs."""
    call(*STUDY, "methods.m=mine.mean")
    Path("out").rename("δ")
    done = simstudy("status", "δ", env=os.environ | {"PYTHONIOENCODING": "cp1252:surrogateescape"})
    assert r"\u03b4" in done.stdout


def test_a_library_from_module_load_is_not_taken_for_the_users_code(here, monkeypatch):
    folder = here / "software/solver/lib/site-packages"
    folder.mkdir(parents=True)
    (folder / "solver.py").write_text("def fit(data): return 1")
    monkeypatch.syspath_prepend(folder)
    found = ModuleWalk(import_module("solver").fit)
    assert (found.packages, found.modules) == ({"solver"}, set())


def test_rows_are_stored_at_once_and_sums_in_order():
    sums, rows = PlannedTask(None, [], print), PlannedTask(None, [], print, in_order=False)
    wave = [Piece(sums, [0]), Piece(sums, [1]), Piece(rows, [0]), Piece(rows, [1])]
    ended = iter([(3, "rows 1"), (1, "sums 1"), (2, "rows 0"), (0, "sums 0")])
    assert [done for _, done in _ready_to_store(wave, ended)] == ["rows 1", "rows 0", "sums 0", "sums 1"]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A dask cluster with one worker, in a process of its own."""
    from distributed import LocalCluster

    scratch = str(tmp_path_factory.mktemp("dask"))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": scratch}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address, cluster.workers[0].pid


def test_the_only_dask_worker_does_all_the_work_and_the_trial(here, address):
    address, worker = address
    call(*STUDY, "methods.m=mine.note_parent", "backend=dask", f"address={address}")
    (started_by,) = [int(path.name.split()[-1]) for path in here.glob("ran under *")]
    assert started_by != os.getpid()
    assert started_by == worker or sys.platform == "win32"  # where a virtual environment puts a process between


@pytest.mark.parametrize("key", ["depends_on", "methods.m.depends_on"])
@pytest.mark.parametrize(
    ("change", "words"), [(Path.unlink, "cannot read"), (lambda path: path.write_text("2"), "has other contents in")]
)
def test_a_dask_worker_must_have_the_files_that_the_study_depends_on(monkeypatch, address, key, change, words):
    """The worker shares this disk, so the file is changed once the command has read it."""
    from simstudy.study.engine.dask_cluster import DaskCluster

    def connect(settings):
        change(Path("shift.txt"))
        return DaskCluster(settings)

    Path("shift.txt").write_text("1")
    monkeypatch.setattr("simstudy.study.engine.backends.DaskCluster", connect)
    arguments = [*STUDY, "methods.m.function=mine.needs_file", f"{key}=shift.txt", "backend=dask"]
    log = call(*arguments, f"address={address[0]}", status=1).stderr
    assert f"{words} what `depends_on` lists (shift.txt)" in log
    assert not Path("out").exists()


@posix_only
def test_a_wrong_partition(here, monkeypatch):
    refusal = "sbatch: error: Batch job submission failed: Invalid partition name specified"
    for name in ("sbatch", "srun"):
        (here / name).write_text(f"#!/bin/sh\necho '{refusal}' >&2\nexit 1\n")
        (here / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(here))
    sweep = [*STUDY, "methods.m=mine.note_parent", "seed=1,2", "-m", "hydra/launcher=submitit_slurm"]
    log = call(*sweep, status=2).stderr
    assert "SLURM refused the jobs (Batch job submission failed: Invalid partition name specified)" in log
    assert not list(here.glob("ran under *"))  # no trial run on the login node
    (here / "srun").unlink()
    assert "SLURM's commands were not found" in call(*sweep, status=2).stderr


@posix_only
@pytest.mark.parametrize(
    ("ending", "raised"), [(RuntimeError("Job not requeued"), Stopped), (SystemExit(-1), SystemExit)]
)
def test_the_warning_before_a_time_limit_is_no_failure_of_the_method(monkeypatch, ending, raised):
    def as_submitit_does(number, frame):
        raise ending

    def method(data):
        if Path("out/study.json").exists() and list(Path("out/data").glob("*.parquet")):
            signal.raise_signal(signal.SIGUSR2)
        return data.mean()

    def job(config):
        run(generate=sample, methods={"m": method}, replicates=20, workers=1, backend="threading", out="out")

    monkeypatch.setenv("SUBMITIT_FOLDER", "logs")
    usual = signal.signal(signal.SIGUSR2, as_submitit_does)
    try:
        with pytest.raises(raised):
            LaunchedTask(job)(None)
    finally:
        signal.signal(signal.SIGUSR2, usual)
    assert len(load("out").estimates) == 1 and load("out").failures.empty


@pytest.mark.parametrize(
    ("state", "cause"), [("TIMEOUT", "time limit"), ("OUT_OF_MEMORY", "mem_gb"), ("CANCELLED by 7", "state CANCELLED")]
)
def test_a_job_that_left_no_result(state, cause):
    from submitit.core.utils import UncompletedJobError

    report = f"Job 1 (task: 0) with path x\nhas not produced any output (state: {state})\nTraceback"
    with pytest.raises(Stopped, match=cause) as caught, plain_launcher_errors(Path("sweep")):
        raise UncompletedJobError(report)
    assert "Traceback" not in str(caught.value) and ".submitit" in str(caught.value)
