"""Today's format stays readable, and its fingerprints stay the same under every release and version of Python."""

import shutil

import pandas as pd
import pytest

from simstudy import load

from commands import ROOT, assert_same_estimates, assert_same_numbers, call

WRITTEN = ROOT / "tests/data/format3"
TABLES = {"estimands": ["estimates", "performance", "comparisons"], "curves": ["summary", "curves", "pointwise"]}
pytestmark = pytest.mark.usefixtures("here", "no_report")


def fingerprints(folder):
    return {path.name.partition("-")[0] for path in folder.glob("data/*-*") if path.suffix != ".json"}


def data_files(folder):
    return {path.name for path in folder.glob("**/data/*-*") if path.suffix != ".json"}


@pytest.mark.parametrize("name", TABLES)
def test_it_opens_whole_and_grows_to_one_long_run(here, name):
    shutil.copytree(WRITTEN, here, dirs_exist_ok=True)
    (here / name / "data/tables.json").unlink()  # so that the tables are made from the data files
    for table in TABLES[name]:
        file = next((here / name).glob(f"{table}.*"))
        written = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
        numbers = written.select_dtypes("number")
        found = getattr(load(name), table)[numbers.columns]
        pd.testing.assert_frame_equal(found, numbers, rtol=1e-10, atol=1e-14, check_dtype=False)

    def run(out):
        return call("run", f"{name}.yaml", "backend=threading", "replicates=9", f"out={out}")

    assert "67% of the study is already stored" in run(name).stderr
    run("long")
    (assert_same_estimates if name == "estimands" else assert_same_numbers)(name, "long")
    assert fingerprints(here / "long") == fingerprints(WRITTEN / name) != set()


SWEEPS = {
    "curves_sweep": ("summary", ["delta=0.5,1", "kernel=epanechnikov,uniform"]),
    "estimands_sweep": ("performance", ["factors.n=10,20", "level=0.8,0.95"]),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_opens_whole_and_resumes_with_its_own_results(here, name):
    """Under other versions of the libraries a sample is computed again as a check, but nothing new is stored."""
    table, swept = SWEEPS[name]
    shutil.copytree(WRITTEN, here, dirs_exist_ok=True)
    written = pd.read_csv(here / name / f"{table}.csv")
    kept = written[["job", *written.select_dtypes("number")]]
    jobs = list(dict.fromkeys(written.job))

    def assert_as_written():
        assert [job.path.name for job in load(name).jobs] == jobs
        found = getattr(load(name), table)[kept.columns]
        pd.testing.assert_frame_equal(found, kept, rtol=1e-10, atol=1e-14, check_dtype=False)

    assert_as_written()
    call("run", f"{name}.yaml", "-m", *swept, "backend=threading", f"out={name}")
    assert_as_written()
    # A command that names only some of the values keeps the other jobs in the tables.
    call("run", f"{name}.yaml", "-m", swept[0].partition(",")[0], swept[1], "backend=threading", f"out={name}")
    assert_as_written()
    assert data_files(here / name) == data_files(WRITTEN / name) != set()


def test_the_missing_shard_completes_a_sharded_folder(here):
    """Shards 0 and 2 of 3 wrote this folder. The folder `estimands` holds the same study from one run."""
    shutil.copytree(WRITTEN, here, dirs_exist_ok=True)
    before = load("sharded").estimates
    assert set(before.replicate) == {0, 1, 4, 5}
    assert "--array=1" in call("status", "sharded").stdout
    call("run", "estimands.yaml", "shard=1/3", "backend=threading", "out=sharded")
    kept = load("sharded").estimates.query("replicate not in (2, 3)")
    assert kept.seconds.tolist() == before.seconds.tolist()  # a replicate that ran again would have another time
    found, written = (load(name).estimates.drop(columns="seconds") for name in ("sharded", "estimands"))
    pd.testing.assert_frame_equal(found, written, rtol=1e-10)
