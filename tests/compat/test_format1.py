"""A folder of each kind, as release 1.0.0 wrote it, opens whole and grows to the numbers of one long run."""

import shutil

import pandas as pd
import pytest

from simstudy import load

from commands import ROOT, assert_same_numbers, call

RELEASE = ROOT / "tests/data/release1"
KINDS = ["compiled", "own_code", "responses", "sweep"]
TABLES = ["summary", "curves", "pointwise", "coverage", "failures"]


@pytest.fixture(autouse=True)
def copied(here):
    shutil.copytree(RELEASE, here, dirs_exist_ok=True)


def run(kind, *overrides):
    sweep = ["--multirun", "seed=1,2"] if kind == "sweep" else []
    return call("run", f"{kind}.yaml", *sweep, "backend=threading", *overrides)


def assert_holds_the_released_numbers(folder, kind, where="n > 0", without=()):
    for name in TABLES:
        released = getattr(load(RELEASE / kind), name).drop(columns=list(without), errors="ignore").query(where)
        found = getattr(load(folder), name)[released.columns].query(where)
        pd.testing.assert_frame_equal(found, released, rtol=1e-10, atol=1e-14, check_dtype=False)


@pytest.mark.parametrize("kind", KINDS)
def test_it_opens_whole_and_is_redrawn_from_its_sums(here, kind):
    for table in (here / kind).rglob("*.parquet"):
        table.unlink()
    call("report", kind)
    assert_holds_the_released_numbers(kind, kind)
    assert list((here / kind).rglob("report.html"))
    if kind == "compiled":
        assert len(load(kind).claims) == 32 and (here / "compiled/figure4.pdf").exists()


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("kind", KINDS)
def test_a_new_run_gives_the_released_numbers(kind):
    run(kind, "out=new")
    # Three numbers were wrong: a density's error, efficiency after failures, and the band's noise level.
    where = "regression != 'density' and estimator != 'band'"
    assert_holds_the_released_numbers("new", kind, where, ["efficiency", "efficiency_se"] * (kind == "own_code"))


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("kind", KINDS)
def test_it_grows_to_the_numbers_of_one_long_run(kind):
    run(kind, "replicates=9", f"out={kind}")
    run(kind, "replicates=9", "out=long")
    assert_same_numbers(kind, "long")
