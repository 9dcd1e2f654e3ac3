"""What a study of curves takes beyond the paper's: functions, losses, own factors, and other designs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import load, run

from commands import TINY, assert_same_numbers, call, contents

pytestmark = pytest.mark.usefixtures("here", "no_report")
GRID = np.linspace(0, 1, 11)
CELL = {"regression": "sine", "design": "uniform", "k": 1, "n": 30, "grid": 11, "h": 0.2, "backend": "threading"}


def study(**keys):
    return run(**CELL | {"estimator": "ht", "replicates": 8} | keys)


def centre(x, y, at, kind="mean"):
    return np.full(at.size, getattr(np, kind)(y))


def test_a_function_swept_over_strings_with_its_losses():
    def at_left_end(fit, truth, at):
        return fit[0] - truth[0] + at[0]

    entry = {"function": centre, "sweep": "kind", "values": ["median", "mean"]}
    results = study(estimators={"centre": entry}, estimator="centre", losses=["sup", "absolute", at_left_end])
    medians = np.array([[np.median(results.sample("sine", "uniform", 1, 30, r)[1])] for r in range(8)])
    errors = (medians - np.sin(5 * np.pi * GRID))[:, 1:-1]
    expected = [abs(errors).max(axis=1), np.trapezoid(abs(errors), dx=0.1), errors[:, 0] + 0.1]
    for found in (results, load(results.path)):
        losses = found.losses.query("h == 'median' and region == 'interior'")
        assert losses.loss.tolist() == ["sup", "absolute", "at_left_end"]
        np.testing.assert_allclose(losses[["value", "se"]], [(loss.mean(), stats.sem(loss)) for loss in expected])
        assert set(found.curves.h) == {"median", "mean", 0.2}


def test_own_factors_reach_formulas_laws_and_functions():
    definitions = {
        "regressions": {"wave": {"formula": "sin(waves * x)", "noise": "heavy"}},
        "noises": {"heavy": {"distribution": "t", "df": "nu"}},
        "estimators": {"centre": centre},
    }
    keys = definitions | {"regression": "wave", "estimator": "centre"}
    study(**keys, factors={"waves": 2, "nu": 4, "kind": "mean"}, out="crossed")
    study(**keys, factors={"waves": [1, 2], "nu": [4, 30], "kind": ["mean", "median"]}, out="crossed")
    fixed = {
        "regressions": {"wave": {"formula": "sin(2 * x)", "noise": "heavy"}},
        "noises": {"heavy": {"distribution": "t", "df": 30}},
        "estimators": {"centre": {"function": centre, "kind": "median"}},
    }
    alone, crossed = study(**keys | fixed), load("crossed")
    part = crossed.summary.query("waves == 2 and nu == 30 and kind == 'median'").reset_index()
    assert len(crossed.summary) == 8 * len(part)
    pd.testing.assert_frame_equal(part[alone.summary.columns], alone.summary, check_dtype=False)
    cell = "wave", "uniform", 1, 30, 3
    np.testing.assert_array_equal(crossed.sample(*cell, waves=2, nu=30, kind="mean")[1], alone.sample(*cell)[1])


def test_coverage_along_x():
    def band(x, y, at, level):
        return np.full(at.size, y.mean() - level), np.full(at.size, y.mean() + level)

    results = study(estimators={"band": {"function": band, "interval": {"level": 0.9}}}, estimator="band")
    means = np.array([[results.sample("sine", "uniform", 1, 30, r)[1].mean()] for r in range(8)])
    covered = abs(means - np.sin(5 * np.pi * GRID)) <= 0.9
    np.testing.assert_allclose(load(results.path).pointwise_coverage.coverage, covered.mean(axis=0))
    assert results.coverage.coverage[0] == pytest.approx(np.trapezoid(covered.mean(axis=0), GRID))


def two_humps(x):
    return 0.25 * stats.norm(0, 0.1).cdf(x) + 0.75 * stats.norm(0.7, 0.05).cdf(x)


HUMPS = [
    {"distribution": "norm", "loc": 0, "scale": 0.1, "weight": 1},
    {"distribution": "norm", "loc": 0.7, "scale": 0.05, "weight": 3},
]


@pytest.mark.parametrize("style", ["mapping", "scipy"])
def test_mixtures_as_designs_and_errors(style):
    if style == "scipy" and not hasattr(stats, "Mixture"):
        pytest.skip("needs scipy 1.15")
    law = {"mixture": HUMPS}
    if style == "scipy":
        law = stats.Mixture([stats.Normal(mu=0, sigma=0.1), stats.Normal(mu=0.7, sigma=0.05)], weights=[0.25, 0.75])
    keys = {"designs": {"own": law}, "noises": {"own": law}, "design": "own", "noise": "own"}
    x, y = study(**keys, regressions={"zero": "0"}, regression="zero").sample("zero", "own", 1, 4000, 0)
    assert stats.kstest(x[:, 0], lambda x: (two_humps(x) - two_humps(0)) / (two_humps(1) - two_humps(0))).pvalue > 0.001
    deviation = np.sqrt(0.25 * 0.01 + 0.75 * (0.0025 + 0.49) - 0.525**2)
    assert stats.kstest(0.525 + deviation * y, two_humps).pvalue > 0.001


def test_a_discrete_design_is_scored_at_its_values():
    design = {"values": [0, 0.5, 1], "probabilities": [0.2, 0.3, 0.5]}
    keys = {"designs": {"doses": design}, "design": "doses", "regressions": {"line": "x"}, "regression": "line"}
    results = study(**keys, estimators={"zero": lambda x, y, at: 0 * at}, estimator="zero", baseline=None)
    assert results.summary.mise[0] == pytest.approx(0.3 * 0.25 + 0.5)
    x, _ = load(results.path).sample("line", "doses", 1, 4000, 0)
    assert stats.chisquare(np.unique(x, return_counts=True)[1], [800, 1200, 2000]).pvalue > 0.001


def test_summaries_give_the_same_tables_as_sums_and_still_grow(monkeypatch):
    monkeypatch.setattr("simstudy.study.curves.study._MAX_BYTES_OF_SUMS", 0)
    arguments = "run", *TINY, "grid=201", "h=geomspace(0.05,0.3,20)", "detail=[{estimator:ht}]"
    call(*arguments, "replicates=45", "out=light")
    assert "drawn again" in call(*arguments, "replicates=60", "out=light").stderr
    assert "already stored" in call(*arguments, "replicates=60", "out=light").stderr
    call(*arguments, "replicates=60", "out=whole", "keep_sums=true")
    call("report", "light")
    assert_same_numbers("light", "whole")
    np.testing.assert_allclose(*(np.stack(load(out).batches.deviations) for out in ("light", "whole")), atol=1e-15)
    light, whole = (
        sum(len(data) for path, data in contents(out).items() if path.suffix in (".tally", ".summary"))
        for out in ("light", "whole")
    )
    assert light < whole / 10
