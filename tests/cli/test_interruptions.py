"""Real processes that are interrupted, killed or starved of disk, and a real dask cluster."""

import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import pytest

from simstudy import load

from commands import COMMAND, TINY, assert_same_numbers, call, simstudy, wait_until

pytestmark = pytest.mark.usefixtures("no_report")
# It works freely until the file `trap` appears. Then, at a late sample, it says so and waits for its fate.
MODULE = """\
import os, pathlib, time
import numpy as np
from sklearn.base import BaseEstimator

class Slow(BaseEstimator):
    def fit(self, X, y):
        trap = pathlib.Path({trap!r})
        if trap.exists():
            time.sleep(0.02)
            if X[0, 0] == float(trap.with_name("bait").read_text()):
                trap.with_name("pid").write_text(str(os.getpid()))
                trap.rename(trap.with_name("caught"))
                time.sleep(300)
        self.level_ = y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.level_)
"""
STUDY = ["run", *TINY, "estimator=[average,slow]", "estimators.slow._target_=slow.Slow", "replicates=200"]


@pytest.fixture
def trapped(here):
    """The unbroken run in `unbroken`, and a trap at replicate 190 for the next run."""
    (here / "slow.py").write_text(MODULE.format(trap=str(here / "trap")))
    call(*STUDY, "out=unbroken", "workers=1")
    (here / "trap").touch()
    (here / "bait").write_text(repr(float(load("unbroken").sample("sine", "uniform", 1, 30, 190)[0][0, 0])))
    return here


@contextmanager
def started(command, **options):
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c, **options
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def slow_replicates(folder):
    return load(folder).summary.query("estimator == 'slow'").replicates.max()


@pytest.mark.parametrize(("fate", "status"), [("ctrl-c", 130), ("kill -9", -9), ("dead worker", 1)])
def test_the_same_command_resumes(trapped, fate, status):
    with started([*COMMAND, *STUDY, "out=broken", "workers=2"]) as process:
        wait_until(lambda: (trapped / "caught").exists() and slow_replicates("broken") > 100)
        if fate == "dead worker":
            os.kill(int((trapped / "pid").read_text()), signal.SIGKILL)
        else:
            os.killpg(process.pid, signal.SIGINT if fate == "ctrl-c" else signal.SIGKILL)
        log = process.communicate(timeout=60)[1]
    assert process.returncode == status
    assert "Traceback" not in log and "\r" not in log and log.count("\n") < 12
    assert 100 < slow_replicates("broken") <= 190
    assert "already stored" in call(*STUDY, "out=broken", "workers=1").stderr
    assert_same_numbers("unbroken", "broken")


def test_a_full_disk(here):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    study = "run", *TINY, "replicates=50", "detail=[{estimator:ht}]"
    call(*study, "out=unbroken")
    assert "Free some disk space" in simstudy(*study, "out=broken", status=1, preexec_fn=small_disk).stderr
    assert not list(here.rglob("*.partial"))
    call(*study, "out=broken")
    assert_same_numbers("unbroken", "broken")


def test_a_dask_cluster_without_our_files_that_loses_a_worker(trapped, tmp_path_factory):
    remote = tmp_path_factory.mktemp("remote")
    contact, module = remote / "scheduler.json", [sys.executable, "-m"]
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    ]
    with ExitStack() as cluster:
        cluster.enter_context(started([*module, "distributed.cli.dask_scheduler", "--port", "0", *common], cwd=remote))
        wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        for _ in range(2):
            worker = [
                *module,
                "distributed.cli.dask_worker",
                "--nthreads",
                "1",
                "--no-nanny",
                "--local-directory",
                remote,
            ]
            cluster.enter_context(started([*worker, *common], cwd=remote))
        address = json.loads(contact.read_text())["address"]
        process = cluster.enter_context(
            started([*COMMAND, *STUDY, "out=cluster", "backend=dask", f"address={address}"])
        )
        wait_until(lambda: (trapped / "caught").exists() or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        os.kill(int((trapped / "pid").read_text()), signal.SIGKILL)
        log = process.communicate(timeout=200)[1]
    assert process.returncode == 0, log
    assert_same_numbers("unbroken", "cluster")


@pytest.mark.parametrize("backend", ["dask", "loky"])
def test_local_back_ends_give_the_same_numbers(here, backend):
    call("run", *TINY, "n=[30,40]", "replicates=60", "out=threads", "backend=threading")
    simstudy("run", *TINY, "n=[30,40]", "replicates=60", "out=other", f"backend={backend}", "workers=2")
    assert_same_numbers("threads", "other")
    assert {path.name for path in here.iterdir()} == {"threads", "other"}
