"""A method that hangs, crashes or kills its process costs that replicate alone."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import sklearn

from simstudy import run
from simstudy.study.engine.children import ChildProcesses
from simstudy.study.engine.task import Monitor, run_timed

pytestmark = pytest.mark.usefixtures("here", "no_report")
SEED = 136  # its 45 replicates meet each fate once


def uniform(rng):
    return rng.random()


def hostile(data):
    print("chatter")
    if data < 0.06:
        ctypes.PyDLL(None).sleep(100)  # compiled code that holds the interpreter's lock
    if data > 0.97:
        ctypes.string_at(0)
    if 0.5 < data < 0.53:
        os.kill(os.getpid(), signal.SIGKILL)
    if 0.3 < data < 0.33:
        sys.exit(3)
    return data


@pytest.mark.parametrize("backend", ["auto", "loky"])
def test_hangs_and_crashes_are_failures_of_their_replicate(backend):
    methods = {"hostile": hostile, "plain": lambda data: data}
    results = run(generate=uniform, methods=methods, replicates=45, seed=SEED, timeout=1.5, workers=2, backend=backend)
    found, plain = (rows.reset_index() for _, rows in results.estimates.groupby("method"))
    u = plain.estimate
    assert u.tolist() == [results.draw(replicate) for replicate in range(45)]
    causes = {
        "Timeout": u < 0.06,
        "SIGSEGV": u > 0.97,
        "SIGKILL": u.between(0.5, 0.53),
        "SystemExit": u.between(0.3, 0.33),
    }
    for cause, expected in causes.items():
        assert expected.any() and found.error.fillna("").str.contains(cause).tolist() == expected.tolist()
    stored = pd.concat(map(pd.read_parquet, (results.path / "data").glob("*.parquet"))).dropna(subset="error")
    statuses = {cause: set(stored.error_status[stored.error.str.contains(cause)]) for cause in causes}
    assert list(statuses.values()) == [{"timeout"}, {"crash"}, {"environment"}, {"environment"}]
    assert found.estimate.dropna().tolist() == u[~np.any(list(causes.values()), axis=0)].tolist()


def test_a_process_that_is_killed_once_loses_nothing(here):
    def unlucky(data):
        if data > 0.9 and not (here / "killed").exists():
            (here / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return data

    results = run(generate=uniform, methods={"unlucky": unlucky}, replicates=60, workers=1)
    assert (here / "killed").exists() and results.estimates.estimate.tolist() == list(map(results.draw, range(60)))


def test_an_estimator_of_a_curve_that_hangs():
    study = {"regression": "sine", "design": "uniform", "k": 1, "n": 9, "grid": 5, "baseline": None, "workers": 1}
    flat = {"estimators": {"flat": lambda x, y, at: 0 * at}, "estimator": "flat", "backend": "threading"}
    last = run(**study, **flat, replicates=2, out="flat").sample("sine", "uniform", 1, 9, 7)[1][0]

    def stuck(x, y, at):
        while y[0] == last:
            pass
        return np.full(at.size, y.mean())

    results = run(**study, estimators={"stuck": stuck}, estimator="stuck", replicates=8, timeout=0.5)
    assert results.failures.replicate.tolist() == [7] and results.summary.replicates[0] == 7


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the memory maps of Linux")
def test_the_shared_file_is_unmapped_before_it_is_deleted(monkeypatch):
    """Windows cannot delete a file that is still mapped."""
    unlink, still_mapped = Path.unlink, []

    def watched(path, missing_ok=False):
        if path.name.startswith("simstudy-"):
            still_mapped.append(str(path) in Path("/proc/self/maps").read_text())
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", watched)
    run(generate=lambda rng: rng.random(), methods={"m": float}, replicates=2, workers=1)
    assert still_mapped == [False]


def test_what_cannot_be_sent_to_another_process_runs_in_this_one():
    lock = threading.Lock()
    study = {"generate": uniform, "methods": {"locked": lambda data: float(lock.locked())}, "replicates": 3}
    assert run(**study).estimates.estimate.tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="which `timeout` needs"):
        run(**study, timeout=1, out="other")


@pytest.mark.parametrize("kind", ["estimands", "curves"])
def test_what_timed_out_is_computed_again_under_a_higher_limit(kind, caplog):
    def slow(x, y=None, at=0.0):
        time.sleep(0.02)
        return 0 * at

    keys = {"generate": uniform, "methods": {"slow": slow}}
    if kind == "curves":
        keys = {"regression": "sine", "design": "uniform", "k": 1, "n": 9, "grid": 5, "baseline": None}
        keys |= {"estimators": {"slow": slow}, "estimator": "slow"}
    keys |= {"replicates": 2, "workers": 1, "backend": "threading"}
    with mock.patch.object(ChildProcesses, "run", without_a_process):
        assert len(run(**keys, timeout=0.015).failures) == 2
        assert len(run(**keys, timeout=0.015).failures) == 2 and "computed again" not in caplog.text
        assert run(**keys, timeout=60).failures.empty and "'slow' timed out" in caplog.text
    caplog.clear()
    assert run(**keys).failures.empty and "computed again" not in caplog.text


def without_a_process(children, task, replicates):
    return run_timed(pickle.loads(task)[0], replicates, Monitor(timeout=children.timeout))


def test_only_the_replicates_that_timed_out_are_computed_again(monkeypatch):
    def uneven(data):
        time.sleep(0.15 * (data > 0.7))
        return {"a": data, "b": -data}

    monkeypatch.setattr(ChildProcesses, "run", without_a_process)
    monkeypatch.setattr("simstudy.study.estimands.storage._SMALL_FILE", 1)
    keys = {"generate": uniform, "methods": {"uneven": uneven}, "replicates": 12, "workers": 1, "backend": "threading"}
    before = run(**keys, timeout=0.1).estimates
    assert before.error.notna().any() and run(**keys, timeout=0.05).estimates.equals(before)
    after = run(**keys).estimates
    assert set(before.seconds.dropna()) < set(after.seconds)
    assert after.drop(columns="seconds").equals(run(**keys, out="fresh").estimates.drop(columns="seconds"))


def root_of_negative(data):
    return {
        "estimate": float(np.sqrt(data[0] - 100)) if data[1] > 0 else 0.0,
        "memory": sklearn.get_config()["working_memory"],
    }


@pytest.mark.parametrize("backend", ["auto", "threading"])
def test_the_users_settings_of_libraries_hold_in_the_workers(here, no_report, backend):
    with np.errstate(invalid="raise"), sklearn.config_context(working_memory=7):
        keys = {"truth": 0, "methods": {"root": root_of_negative}, "replicates": 8, "backend": backend}
        results = run(generate=lambda rng: rng.normal(size=2), **keys, workers=1 if backend == "auto" else 2)
    assert results.failures.message.str.startswith("FloatingPointError").all() and len(results.failures)
    assert set(results.estimates.memory.dropna()) == {7}
