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
