"""Random histories of one folder: run, extend, edit visibly or not, undo, rerun, kill, copy in part and drop.

After each step, the tables must equal those of a fresh run of the current code on the replicates that they hold, and no
replicate may have vanished except through `drop`. Set SIMSTUDY_HISTORIES to try more histories than the usual few.
"""

import contextlib
import os
import shutil
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from simstudy import load, performance, run
from simstudy.files import PARTIAL
from simstudy.study.kinds import KINDS
from simstudy.study.store.folder import Folder

from commands import call

SIZES = (5, 8)
MAX_REPLICATES = 12
SOME_SIZES = st.sampled_from([SIZES[:1], SIZES[1:], SIZES])
STEPS = st.one_of(
    st.tuples(st.sampled_from(["run", "extend", "edit", "undo", "shard"]), SOME_SIZES, st.none()),
    # The last item is the number of files that the run renames or removes before it is killed.
    st.tuples(st.sampled_from(["run", "extend", "edit", "undo"]), SOME_SIZES, st.integers(1, 12)),
    st.tuples(st.sampled_from(["hidden edit", "rerun"]), st.just(SIZES), st.none() | st.integers(1, 12)),
    st.tuples(st.just("cut copy"), SOME_SIZES, st.integers(0, 12)),
    st.tuples(st.sampled_from(["drop", "drop outdated"]), st.sampled_from([SIZES[:1], SIZES[1:]]), st.none()),
)
EVERY_STEP = [
    *(("edit", SIZES[:1], None), ("extend", SIZES, 4), ("undo", SIZES[1:], None), ("shard", SIZES, None)),
    *(("drop", SIZES[:1], None), ("edit", SIZES, 3), ("drop outdated", SIZES[1:], None), ("undo", SIZES, None)),
    *(("hidden edit", SIZES, 3), ("rerun", SIZES, 3), ("cut copy", SIZES, 1), ("rerun", SIZES, None)),
]


def normal(rng, n):
    return rng.normal(size=n)


def hidden():
    return float(os.environ.get("HIDDEN_SHIFT", 0))


def run_study(kind, version, sizes, **keys):
    """The method `own` adds its version number to a mean, which stands for its code, and a number that is hidden."""
    keys |= {"backend": "threading", "workers": 1, "baseline": None}
    if kind == "estimands":
        methods = {"own": lambda data: data.mean() + (version + hidden()), "median": np.median}
        return run(generate=normal, factors={"n": list(sizes)}, truth=0, methods=methods, **keys)
    estimators = {"own": lambda x, y, at: np.full(at.size, y.mean() + (version + hidden()))}
    cell = {"regressions": {"zero": "0"}, "regression": "zero", "design": "uniform", "k": 1, "grid": 11}
    return run(**cell, n=list(sizes), estimators=estimators, estimator="own", **keys)


@cache
def fresh_estimates(kind):
    """Each replicate's estimate under version 0, from a run in a new folder."""
    with tempfile.TemporaryDirectory() as out, mock.patch.dict(os.environ, HIDDEN_SHIFT="0"):
        results = run_study(kind, 0, SIZES, replicates=MAX_REPLICATES, out=out)
        if kind == "estimands":
            return results.estimates.set_index(["n", "method", "replicate"]).estimate
        keys = [(n, "own", replicate) for n in SIZES for replicate in range(MAX_REPLICATES)]
        return pd.Series({key: results.sample("zero", "uniform", 1, key[0], key[2])[1].mean() for key in keys})


@contextlib.contextmanager
def killed_after(changes):
    """From then on, every change to the disk fails, as it would for a process that is gone."""
    left = [float("inf") if changes is None else changes]

    def limited(operation):
        def change(path, *arguments, **options):
            # Removing what an earlier kill left half-written is not counted, so the record is always saved first.
            if operation.__name__ == "replace" or not path.name.endswith(PARTIAL):
                left[0] -= 1
            if left[0] < 0:
                raise KeyboardInterrupt
            return operation(path, *arguments, **options)

        return change

    with (
        mock.patch.object(Path, "replace", limited(Path.replace)),
        mock.patch.object(Path, "unlink", limited(Path.unlink)),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def cut_copy(out, choice):
    """Return a copy of the folder in which one of the data files or tables was cut short."""
    copy = shutil.copytree(out, out.with_name(f"{out.name}+"))
    files = sorted(
        [*Folder(copy).data_files(), *copy.glob("*.csv"), *copy.glob("*.parquet")],
        key=lambda path: (path.stat().st_size, path.suffix),
    )
    for file in files[choice::7]:
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    return copy


def store_of(out):
    record = Folder(out).record
    return KINDS[record.kind].store_class(out, record)


def on_disk(out):
    """The (fingerprint, n, replicate) of all that the data files hold, whatever the record says."""
    store = store_of(out)
    files = [store.read_header(path) for path in Folder(out).data_files()]
    return {(file.fingerprint, file.key.levels["n"], each) for file in files for each in file.replicates.numbers()}


def in_tables(out):
    """The replicates that the tables hold, by n and method."""
    store = store_of(out)
    held = {(key.levels["n"], key.method): set(store.stored(key).numbers()) for key in store.record.requests}
    return {key: replicates for key, replicates in held.items() if replicates}


def assert_tables_are_fresh(kind, out, version):
    keys = [(n, method, each) for (n, method), replicates in in_tables(out).items() for each in sorted(replicates)]
    expected = pd.DataFrame(keys, columns=["n", "method", "replicate"])
    expected["estimate"] = [fresh_estimates(kind)[key] + (version + hidden() if key[1] == "own" else 0) for key in keys]
    results = load(out)
    if kind == "curves":
        found = results.summary.query("region == 'full'").set_index("n")
        squares = (expected.estimate**2).groupby(expected.n)
        assert found.mise.to_dict() == pytest.approx(squares.mean().to_dict(), rel=1e-12)
        assert found.replicates.to_dict() == squares.size().to_dict()
        return
    found = results.estimates.set_index(["n", "method", "replicate"]).estimate if keys else results.estimates.index
    assert sorted(zip(keys, expected.estimate, strict=True)) == sorted(found.items() if keys else found)
    if keys:
        index = ["n", "method", "measure"]
        measures = performance(expected, 0, factors="n").set_index(index).value.sort_index()
        in_table = results.performance.query("measure != 'seconds'").set_index(index).value.sort_index()
        pd.testing.assert_series_equal(in_table, measures, rtol=1e-12)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("kind", ["estimands", "curves"])
@settings(
    max_examples=int(os.environ.get("SIMSTUDY_HISTORIES", 3)),
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(steps=st.lists(STEPS, min_size=6, max_size=8))
@example(steps=EVERY_STEP)
def test_any_history_gives_fresh_tables_and_loses_nothing(kind, steps, tmp_path_factory, simulated, monkeypatch):
    monkeypatch.setenv("HIDDEN_SHIFT", "0")
    out = tmp_path_factory.mktemp("history") / "out"
    versions, edits, replicates = [0], 0, 3
    seen = defaultdict(set)  # by version and n, the replicates of `own` that a table has held
    for action, sizes, killed in [("run", SIZES, None), *steps]:
        before = on_disk(out) if out.exists() else set()
        simulated.clear()
        if action == "cut copy":
            copy = cut_copy(out, killed)
            run_study(kind, versions[-1], SIZES, replicates=replicates, out=copy)
            assert all(set(range(replicates)) <= in_tables(copy)[n, "own"] for n in SIZES)
            assert_tables_are_fresh(kind, copy, versions[-1])
            shutil.rmtree(copy)
        elif action.startswith("drop"):
            flags = ["--outdated"] if action == "drop outdated" else []
            if flags or any(n in sizes for n, _ in in_tables(out)):
                call("drop", out, f"n={sizes[0]}", *flags, "--yes")
                for version in range(edits + 1):
                    if not (flags and version == versions[-1]):
                        seen[version, sizes[0]].clear()
                assert flags or all(n not in sizes for _, n, _ in on_disk(out))
            assert {each for each in before if each[1] not in sizes} <= on_disk(out)
        else:
            if action == "edit":
                edits += 1
                versions.append(edits)
            elif action == "undo" and len(versions) > 1:
                versions.pop()
            elif action in ("extend", "shard"):
                replicates = min(replicates + 3, MAX_REPLICATES)
            elif action == "hidden edit":
                monkeypatch.setenv("HIDDEN_SHIFT", str(hidden() + 100))
            if action in ("hidden edit", "rerun"):
                seen.clear()
            shard = "2/3" if action == "shard" else None
            keys = {"replicates": replicates, "shard": shard, "rerun": ["own"] if action == "rerun" else []}
            with killed_after(killed):
                run_study(kind, versions[-1], sizes, **keys, out=out)
            assert before <= on_disk(out)
            if killed is None and shard is None:
                assert all(set(range(replicates)) <= in_tables(out)[n, "own"] for n in sizes)
                lacking = sum(len(set(range(replicates)) - seen[versions[-1], n]) for n in sizes)
                assert sum(method == "own" for method, _ in simulated) <= lacking

        assert_tables_are_fresh(kind, out, versions[-1])
        for n in SIZES:
            held = in_tables(out).get((n, "own"), set())
            assert seen[versions[-1], n] <= held
            seen[versions[-1], n] = held
