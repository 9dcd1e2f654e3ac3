"""Real processes that are interrupted, killed or starved of disk, and a real dask cluster."""

import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import psutil
import pytest

from simstudy import load

from commands import (
    COMMAND,
    TINY,
    assert_same_estimates,
    assert_same_numbers,
    call,
    simstudy,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("no_report")
# It works freely until the file `trap` appears. Then, at a late sample, it says so and waits for its fate.
MODULE = """\
import os, pathlib, time
import numpy as np

def generate(rng):
    return rng.random(3)

def method(x):
    trap = pathlib.Path({trap!r})
    if trap.exists():
        time.sleep(0.02)
        if x[0] == float(trap.with_name("bait").read_text()):
            trap.with_name("pid").write_text(str(os.getpid()))
            trap.rename(trap.with_name("caught"))
            time.sleep(300)
    return x.mean()

def curve(x, y, at):
    return np.full(at.size, method(x) + y.mean())
"""
STUDIES = {
    "curves": ["run", *TINY, "estimator=[average,slow]", "estimators.slow.function=slow.curve", "replicates=200"],
    "estimands": ["run", "generate=slow.generate", "methods.slow=slow.method", "truth=0.5", "replicates=200"],
}
SAME = {"curves": assert_same_numbers, "estimands": assert_same_estimates}


@pytest.fixture
def trapped(here, kind):
    """The unbroken run in `unbroken`, and a trap at replicate 190 for the next run."""
    (here / "slow.py").write_text(MODULE.format(trap=str(here / "trap")))
    call(*STUDIES[kind], "out=unbroken", "backend=threading")
    (here / "trap").touch()
    cell = {"regression": "sine", "design": "uniform", "k": 1, "n": 30} if kind == "curves" else {}
    (here / "bait").write_text(repr(float(np.ravel(load("unbroken").draw(190, **cell)[0])[0])))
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
    results = load(folder)
    return (
        len(results.estimates)
        if results.kind == "estimands"
        else results.summary.query("estimator == 'slow'").replicates.max()
    )


@pytest.mark.parametrize(
    ("kind", "fate", "status"),
    [
        ("curves", signal.SIGINT, 130),
        ("estimands", signal.SIGTERM, 143),  # this becomes a KeyboardInterrupt, as SIGINT does
        *((kind, signal.SIGKILL, -9) for kind in STUDIES),
    ],
)
def test_the_same_command_resumes(trapped, kind, fate, status):
    with started([*COMMAND, *STUDIES[kind], "out=broken", "workers=2"]) as process:
        wait_until(lambda: (trapped / "caught").exists() and slow_replicates("broken") > 100)
        process.send_signal(fate)
        log = process.communicate(timeout=60)[1]  # this also waits for the children, which share the pipe
    assert process.returncode == status
    assert "Traceback" not in log and "\r" not in log and log.count("\n") < 12
    assert ("the same command resumes it" in log) == (fate != signal.SIGKILL)
    if kind == "curves":
        assert 100 < slow_replicates("broken") <= 190
    else:  # rows are stored in any order, so later replicates may be there too
        assert slow_replicates("broken") > 100 and 190 not in set(load("broken").estimates.replicate)
    assert "already stored" in call(*STUDIES[kind], "out=broken", "backend=threading").stderr
    SAME[kind]("unbroken", "broken")


@pytest.mark.parametrize(
    ("kind", "study"),
    [
        ("curves", [*TINY, "replicates=50", "detail=[{estimator:ht}]"]),
        ("estimands", ["generate=slow.generate", "methods.mean=numpy.mean", "replicates=5000", "workers=1"]),
    ],
)
def test_a_full_disk(here, kind, study):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    (here / "slow.py").write_text(MODULE.format(trap="none"))
    call("run", *study, "out=unbroken", "backend=threading")
    assert "Free some disk space" in simstudy("run", *study, "out=broken", status=1, preexec_fn=small_disk).stderr
    assert not list(here.rglob("*.partial"))
    call("run", *study, "out=broken", "backend=threading")
    SAME[kind]("unbroken", "broken")


@pytest.mark.parametrize("kind", STUDIES)
def test_a_dask_cluster_without_our_files_that_loses_a_worker(trapped, kind, tmp_path_factory):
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
            started([*COMMAND, *STUDIES[kind], "out=cluster", "backend=dask", f"address={address}", "report=false"])
        )
        wait_until(lambda: (trapped / "caught").exists() or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        psutil.Process(int((trapped / "pid").read_text())).parent().kill()
        log = process.communicate(timeout=200)[1]
    assert process.returncode == 0, log
    SAME[kind]("unbroken", "cluster")


@pytest.mark.parametrize("backend", ["dask", "loky"])
def test_local_back_ends_give_the_same_numbers(here, backend):
    study = ["run", *TINY, "n=[30,40]", "replicates=60"]
    call(*study, "out=threads", "backend=threading")
    simstudy(*study, "out=other", f"backend={backend}", "workers=2", "report=false")
    assert_same_numbers("threads", "other")
    assert {path.name for path in here.iterdir()} == {"threads", "other"}
