"""The one table of results: joining folders, and the deviations that make a comparison paired."""

import numpy as np
import pandas as pd
import pytest

from simstudy import load, run
from simstudy.results.long_table import DEVIATIONS, long_table
from simstudy.results.stored import SAMPLES

from commands import TINY, call

pytestmark = pytest.mark.usefixtures("here", "no_report")


def sweep(*overrides):
    call("run", "-m", *TINY, "replicates=4", "workers=1", "out=sweep", *overrides)
    return load("sweep")


@pytest.mark.parametrize("swept", ["h=0.1,0.2", "replicates=3,4", "support=[0,1],[0,2]"])
def test_a_sweeps_file_has_the_columns_that_load_gives(swept):
    assert list(sweep(swept).summary) == list(pd.read_csv("sweep/summary.csv"))


def test_a_sweep_gives_the_table_that_a_list_gives():
    call("run", *TINY, "replicates=4", "workers=1", "delta=[0.5,1]", "n=[30,40,50]", "out=listed")
    results = sweep("delta=0.5,1", "n=[30,40],[40,50]")
    tables = [each.table("mise", rows=["n", "estimator"], columns="delta") for each in (results, load("listed"))]
    pd.testing.assert_frame_equal(*(table.to_frame() for table in tables), rtol=1e-10)


def test_results_that_differ_stay_apart_however_close_their_values():
    """Both jobs have the baseline at the same levels, but with different numbers of replicates."""
    sweep("delta=0.5,1", "regressions.sine.formula=0", "k=0")
    results = sweep("delta=1", "regressions.sine.formula=0", "k=0", "replicates=5")
    table = results.table("mise", estimator="ht").to_frame()
    assert list(table.index.get_level_values("job")) == ["delta=0.5", "delta=1"]


def test_the_deviations_of_a_bias_are_the_batch_means_of_the_errors():
    results = run(
        generate=lambda rng, n: rng.normal(size=n),
        factors={"n": [5, 9], "deviations": [0, 1]},
        truth=0,
        methods={"mean": lambda data, deviations: data.mean() + deviations},
        replicates=120,
        backend="threading",
    )
    rows = long_table(results, "bias", {"deviations": 0}).rows
    stored = load(results.path).batches.query("measure == 'bias' and `factors.deviations` == 0")
    for n, deviations in zip(rows.n, stored.deviations, strict=True):
        estimates = results.estimates.query(
            "deviations == 0 and n == @size", local_dict={"size": n}
        ).estimate.to_numpy()
        means = estimates.reshape(3, 40).mean(axis=0)
        np.testing.assert_allclose(deviations, (means - means.mean()) / np.sqrt(40 * 39), atol=1e-14)


def test_each_value_of_a_sweep_has_its_deviations_and_names_its_samples():
    results = sweep("delta=0.5,1", "seed=1,2", "n=[30,40]", "losses=[sup]")
    rows = long_table(results, ["efficiency", "mise", "sup"], deviations=True).rows
    np.testing.assert_allclose(rows[DEVIATIONS].map(np.linalg.norm), rows.se, atol=1e-14)
    assert rows.groupby(["seed", "n"])[SAMPLES].nunique().eq(1).all() and rows[SAMPLES].nunique() == 4
