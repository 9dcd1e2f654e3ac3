"""A folder gives the same numbers however it was filled, and never mixes two studies."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from simstudy import load
from simstudy.study.engine import backends

from commands import ROOT, TINY, assert_same_numbers, call, contents

pytestmark = pytest.mark.usefixtures("here", "no_report")


@pytest.fixture
def computed(monkeypatch):
    """The (key, replicate) pairs that are simulated from now on."""
    pairs = []

    def perform(task, replicates):
        pairs.extend((key, replicate) for key in task.keys for replicate in replicates)
        return original(task, replicates)

    original = backends.run_here
    monkeypatch.setattr(backends, "run_here", perform)
    return pairs


def test_numbers_do_not_depend_on_the_rest_of_the_run():
    call("run", *TINY, "replicates=90", "out=alone", "workers=1")
    call("run", "h=[0.1,0.2]", "grid=21", "n=[50,30]", "replicates=90", "out=crowd", "workers=2")
    mine = "regression == 'sine' and design == 'uniform' and k == 1 and n == 30"
    assert_same_numbers("alone", "crowd", f"{mine} and (estimator == 'ht' or estimator == 'average' and delta == 1)")


def test_more_replicates_computes_only_the_new_and_equals_one_long_run(computed):
    call("run", *TINY, "replicates=130", "out=long")
    call("run", *TINY, "replicates=47", "out=extended")
    computed.clear()
    call("run", *TINY, "replicates=1.3e2", "out=extended")
    assert sorted(replicate for _, replicate in computed) == sorted(2 * list(range(47, 130)))
    assert_same_numbers("long", "extended")


def test_only_new_cells_and_estimators_are_computed(computed):
    call("run", *TINY, "replicates=5", "estimator=[average,ch]")
    computed.clear()
    assert "already stored" in call("run", *TINY, "replicates=5", "estimator=[ch,ht,average]", "k=1.0").stderr
    assert not computed
    call("run", *TINY, "replicates=5", "k=[2,1]", "delta=[1,2]")
    assert {(key.cell.k, key.delta) for key, _ in computed} == {(2, None), (2, 1), (2, 2), (1, 2)}
    assert set(load("results/study").summary.estimator) == {"ht", "ch", "average"}


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ("seed=1", "seed: stored 2007, now 1"),
        ("h=[0.1,0.3]", "stored [0.1, 0.2], now [0.1, 0.3]"),
        ("grid=31", "stored 21 values from 0 to 1, now 31 values"),
        ("regions.interior=[0.2,0.8]", "0.2, 0.8"),
        ("kernel=uniform", 'stored "epanechnikov", now "uniform"'),
        ("noise=exponential", "expon"),
        ("regressions.sine.sigma=0.6", "0.6"),
        ("regressions.sine.formula=sin(4*pi*x)", "sin(4*pi*x)"),
        ("designs.uniform.distribution=norm", "norm"),
    ],
)
def test_a_different_study_is_refused_and_the_folder_untouched(change, shown):
    call("run", *TINY, "replicates=2")
    before = contents("results")
    assert shown in call("run", *TINY, "replicates=4", change, status=2).stderr
    assert contents("results") == before


def test_two_runs_cannot_share_a_folder(here):
    call("run", *TINY, "replicates=2")
    before = contents("results")
    with FileLock(here / "results/study/.lock"):
        assert "Another run" in call("run", *TINY, "replicates=4", status=2).stderr
    assert contents("results") == before


def test_a_damaged_file_is_recomputed(here):
    for out in ("clean", "damaged"):
        call("run", *TINY, "replicates=5", f"out={out}")
    file = next(here.glob("damaged/data/*.tally"))
    file.write_bytes(file.read_bytes()[:-9])
    assert "damaged" in call("run", *TINY, "replicates=5", "out=damaged").stderr
    assert_same_numbers("clean", "damaged")


def test_other_peoples_files_are_not_overwritten(here):
    (here / "summary.csv").write_text("mine")
    assert "not ours" in call("run", *TINY, "out=.", status=2).stderr
    assert contents(here) == {here / "summary.csv": b"mine"}


def test_the_record_and_the_size(here):
    sizes = []
    for replicates in (50, 500):
        call("run", *TINY, f"replicates={replicates}")
        sizes.append(sum(path.stat().st_size for path in here.glob("results/study/data/*.tally")))
    record = json.loads((here / "results/study/study.json").read_text())
    assert (record["format"], record["config"]["seed"], record["versions"]["numpy"]) == (3, 2007, np.__version__)
    assert sizes[1] < sizes[0] + 20
    (here / "results/study/study.json").write_text(json.dumps(record | {"format": 99}))
    with pytest.raises(ValueError, match="upgrade simstudy"):
        load("results/study")


def test_a_format_1_folder_opens_whole_and_grows(here):
    folder = shutil.copytree(ROOT / "tests/data/format1", here / "old")
    written, names = load(folder), ("summary", "curves", "pointwise", "coverage", "failures")
    tables = [getattr(written, name) for name in names]
    assert all(map(len, tables))
    assert written.sample("sine", "uniform", 1, 20, 0)[0].shape == (20, 1)
    call("report", folder)
    for name, table in zip(names, tables, strict=True):
        pd.testing.assert_frame_equal(getattr(load(folder), name)[table.columns], table, rtol=1e-12, check_dtype=False)
    for out in (folder, "new"):
        call("run", ROOT / "tests/data/format1.yaml", "replicates=6", "estimator=average", f"out={out}")
    assert_same_numbers(folder, "new", "estimator == 'average'")


def test_a_grid_that_differs_at_one_n_is_refused():
    call("run", *TINY, "replicates=2", "h=where(n < 60, 0.1, 0.3)")
    assert "at n = 30" in call("run", *TINY, "replicates=2", "h=where(n < 60, 0.2, 0.3)", status=2).stderr


def test_unequal_counts_are_warned_of():
    call("run", *TINY, "replicates=9")
    assert "partly paired" in call("run", *TINY, "replicates=3", "estimator=ch").stderr
    assert "partly paired" not in call("run", *TINY, "replicates=9", "estimator=ch").stderr


def test_a_finished_folder_computes_only_what_it_has_lost(here):
    call("run", *TINY, "replicates=3")
    assert "already stored" in call("run", *TINY, "replicates=3").stderr
    next(here.glob("results/study/data/*.tally")).unlink()
    assert "Simulating 1 estimator" in call("run", *TINY, "replicates=3").stderr
    for _ in range(2):
        assert "more than the 2 asked" in call("run", *TINY, "replicates=2").stderr
