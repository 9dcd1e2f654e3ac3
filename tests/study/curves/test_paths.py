"""The compiled, linear and general paths against plain definitions and against each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn.neighbors import KNeighborsRegressor

from simstudy import ChoiHall, HallTurlach, LocalPolynomial, Stencil, StencilEstimator, VarianceReduced, load, run
from simstudy.study.curves.cells import Key
from simstudy.study.curves.general import GeneralTask
from simstudy.study.curves.storage import SumStore
from simstudy.study.store.folder import Folder

import naive
from commands import ROOT, assert_same_numbers

pytestmark = pytest.mark.usefixtures("here", "no_report")
SMALL = {
    "design": "normal_centred",
    "n": 40,
    "k": [0.5, 2],
    "replicates": 3,
    "grid": 21,
    "h": [0.02, 0.1, 3],
    "workers": 1,
    "backend": "threading",
}


def stored_estimates(results):
    """With detail and no more replicates than groups, the sums are single replicates' errors."""
    store = SumStore(results.path, Folder(results.path).record)
    for key in store.record.requests:
        _, tally = store.contents(key)
        yield Key.from_stored(key), tally.values, tally.pointwise[0, 0]


@pytest.mark.parametrize(
    ("kernel", "n"), [("epanechnikov", 25), ("epanechnikov", 500), ("uniform", 25), ("normal", 25)]
)
def test_the_compiled_path_equals_weighted_least_squares(kernel, n):
    grid = np.array([0, 0.005, 0.13, 0.5, 0.9, 1])
    deltas = [0.6, 0.8, 1, 1.2, 1.6] if (kernel, n) == ("epanechnikov", 25) else 1.6
    study = {
        "regression": "sine",
        "design": "uniform",
        "k": 2,
        "n": n,
        "delta": deltas,
        "kernel": kernel,
        "replicates": 2,
    }
    results = run(**study, grid=grid.tolist(), detail=[{}], keep_sums=True, estimators={"ch": {"lam": 0.04}})
    x, y = results.sample("sine", "uniform", 2, n, 0)
    for key, bandwidths, errors in stored_estimates(results):
        assert len(bandwidths) == 41
        expected = [naive.estimate(key.estimator, x[:, 0], y, grid, h, key.delta, kernel, 0.04) for h in bandwidths]
        np.testing.assert_allclose(errors + np.sin(5 * np.pi * grid), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({}, "norm"),
        ({"sparse": "ridge"}, "norm"),
        ({"sparse": HallTurlach(1)}, "norm"),
        ({"kernel": "1 - abs(u)"}, "equally_spaced"),
        ({"kernel": "uniform"}, "equally_spaced"),
        ({}, stats.randint(0, 6)),
        ({"degree": 2}, "norm"),
    ],
)
def test_the_three_paths_agree(options, design):
    base = LocalPolynomial(**options)
    models = {"ht": base, "average": VarianceReduced(base)} | ({} if "degree" in options else {"ch": ChoiHall(base)})
    regressions = {"own": {"formula": "x^3", "sigma": "0.1 + x", "noise": "exponential"}, "fourth": "cos(x)"}
    study = SMALL | {"design": "own", "designs": {"own": design}, "regressions": regressions, "baseline": None}
    study["support"] = [0, 1] if isinstance(design, str) else [0, 5]  # the discrete design has ties
    for out, extra in (("fast", {}), ("general", {"linear": False})):
        entries = {
            f"my_{name}": {"model": model, "sweep": "bandwidth" if name == "ht" else "base__bandwidth", **extra}
            for name, model in models.items()
        }
        run(**study, estimators=entries, estimator=list(entries), out=out)
    pd.testing.assert_frame_equal(load("fast").curves, load("general").curves, rtol=1e-7, atol=1e-12)


def test_a_users_linear_smoother_agrees_with_the_general_path():
    for out, linear in (("linear", True), ("general", False)):
        entry = {"model": KNeighborsRegressor(), "sweep": "n_neighbors", "values": [2, 5], "linear": linear}
        run(**SMALL, estimators={"knn": entry}, estimator="knn", out=out)
    assert_same_numbers("linear", "general")


@pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
def test_tables_follow_their_definitions():
    grid, replicates, bandwidths = np.linspace(0, 1, 21), 30, [0.05, 0.1, 0.2]
    study = SMALL | {"k": 1, "replicates": replicates, "h": bandwidths}
    results = run(**study, regression="sine", estimator="average", delta=1)
    samples = [results.sample("sine", "normal_centred", 1, 40, r) for r in range(replicates)]
    density, least = stats.truncnorm(-1, 1, 0.5, 0.5).pdf(grid), {}
    for name, model in (("ht", lambda base: base), ("average", VarianceReduced)):
        fits = [
            [model(LocalPolynomial(h, support=(0, 1))).fit(*sample).predict(grid) for h in bandwidths]
            for sample in samples
        ]
        errors = np.array(fits) - np.sin(5 * np.pi * grid)
        for region, inside in (("full", slice(None)), ("interior", slice(2, -2))):
            ise, isb, iv = (
                integrate.trapezoid((values * density)[..., inside], grid[inside])
                for values in (errors**2, errors.mean(axis=0) ** 2, errors.var(axis=0))
            )
            rows = results.curves[(results.curves.estimator == name) & (results.curves.region == region)]
            np.testing.assert_allclose(
                rows[["mise", "mise_se", "isb", "iv"]].T, [ise.mean(axis=0), stats.sem(ise), isb, iv]
            )
            least[name, region] = ise[:, ise.mean(axis=0).argmin()]
        best = errors[:, bandwidths.index(results.summary.query("estimator == @name").h.iloc[0])]
        rows = results.pointwise[results.pointwise.estimator == name]
        np.testing.assert_allclose(rows[["bias", "variance", "mse"]].T, [best.mean(0), best.var(0), (best**2).mean(0)])
    for row in results.summary.query("estimator == 'average'").itertuples():
        plain, reduced = least["ht", row.region], least["average", row.region]
        ratio = plain.mean() / reduced.mean()
        assert [row.efficiency, row.efficiency_se] == pytest.approx(
            [ratio, stats.sem(plain - ratio * reduced) / reduced.mean()]
        )
        assert row.at_edge == (row.h != 0.1)


def test_samples_follow_their_laws():
    regression = {"formula": "2 * x", "sigma": "1 + x", "noise": "own"}
    study = SMALL | {
        "design": "normal_standard",
        "estimator": "ht",
        "regression": "own",
        "regressions": {"own": regression},
    }
    run(**study, noises={"own": {"distribution": "t", "df": 5, "loc": 9}})
    x, y = load("results/study").sample("own", "normal_standard", 2, 5000, 7)
    assert stats.kstest(x[:, 0], stats.truncnorm(0, 1).cdf).pvalue > 0.001
    assert stats.kstest((y - 2 * x[:, 0]) / (2 * (1 + x[:, 0])), stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 0.001


def test_the_committed_reference_results_are_todays():
    found = run(design="uniform", n=[25, 100], k=1).summary
    reference = load(ROOT / "results/reference").summary
    assert len(reference) == 135 * 17 * 2 and (reference.replicates == 1000).all()
    assert np.isfinite(reference[["mise", "mise_se", "isb", "iv", "efficiency", "efficiency_se"]]).all(axis=None)
    same_cells = reference.query("design == 'uniform' and k == 1 and n in (25, 100)").reset_index(drop=True)
    pd.testing.assert_frame_equal(found[same_cells.columns], same_cells, rtol=1e-10, check_dtype=False)


class Triangle(StencilEstimator):
    def __init__(self, base=None, arm=0.5):
        self.base = base
        self.arm = arm

    def stencil(self, kernel):
        return Stencil((-self.arm, -0.1, 0.2, 2 * self.arm), (0.3, 0.3, 0.3, 0.1))


def test_a_users_stencil_takes_the_compiled_path(monkeypatch):
    study = SMALL | {"estimator": "own", "baseline": None}
    entry = {"model": Triangle(), "sweep": "base__bandwidth"}
    run(**study, estimators={"own": entry | {"linear": False}}, out="general")
    monkeypatch.delattr(GeneralTask, "add_up")
    run(**study, estimators={"own": entry}, out="fast")
    pd.testing.assert_frame_equal(load("fast").curves, load("general").curves, rtol=1e-7, atol=1e-12)


def test_the_check_cell_agrees_with_a_plain_simulation():
    """Its own random numbers, and least squares by the definitions, at each estimator's best h."""
    found = run(regression="bimodal", design="uniform", n=100, k=1, estimator=["ch", "average"], delta=1).summary
    found = found.query("region == 'full'").set_index("estimator")
    random, grid = np.random.default_rng(1), np.linspace(0, 1, 21)

    def bimodal(x):
        return 0.3 * np.exp(-16 * (x - 0.25) ** 2) + 0.7 * np.exp(-64 * (x - 0.75) ** 2)

    errors = {name: [] for name in found.index}
    for _ in range(150):
        x = random.random(100)
        y = bimodal(x) + 0.1 * random.normal(size=100)
        at = grid[:-1] + random.random() / 20  # a random shift makes this mean unbiased for the integral
        for name, squares in errors.items():
            fit = naive.estimate(name, x, y, at, found.h[name], 1.0, "epanechnikov", 0.0352)
            squares.append(np.mean((fit - bimodal(at)) ** 2))
    plain = np.array(errors["ht"])
    assert abs(found.mise["ht"] - plain.mean()) < 3 * np.hypot(found.mise_se["ht"], stats.sem(plain))
    for name in ("average", "ch"):
        other = np.array(errors[name])
        efficiency = plain.mean() / other.mean()
        se = stats.sem(plain - efficiency * other) / other.mean()
        assert abs(found.efficiency[name] - efficiency) < 3 * np.hypot(found.efficiency_se[name], se) < efficiency - 1


def largest_square(fit, truth, at):
    return np.max((fit - truth) ** 2 * at)


def moody(fit, truth, at):
    if fit[3] > truth[3] + 0.3:
        raise ValueError("too high")
    return 1.0


def noisy(fit, truth, at):
    return np.random.uniform()  # noqa: NPY002


@pytest.mark.parametrize(
    "losses", [["sup", "absolute"], [largest_square], [moody], [noisy]], ids=lambda each: str(each)[:16]
)
def test_losses_are_the_same_on_the_compiled_path(losses, caplog):
    study = SMALL | {"regression": ["sine", "peak"], "losses": losses, "delta": 1, "estimator": ["ch", "average"]}
    with caplog.at_level("INFO", "simstudy"):
        fast = run(**study, out="fast")
        assert "compiled path" not in caplog.text
        general = run(**study, estimators={name: {"linear": False} for name in ("ht", "ch", "average")}, out="general")
    assert caplog.text.count("cannot take the compiled path, since it is not known to be linear in y") == 3
    assert caplog.text.count("The run needs about") == 1
    pd.testing.assert_frame_equal(fast.losses, general.losses, rtol=1e-8)
    assert len(fast.failures) == len(general.failures) and bool(len(fast.failures)) == (losses == [moody])


def test_an_estimator_that_draws_from_the_global_generator_only_sometimes_is_seeded():
    def sometimes(x, y, at, h):
        return np.full(at.size, np.random.normal() if y[0] > 0 else 0.0)  # noqa: NPY002

    study = SMALL | {"estimators": {"own": {"function": sometimes, "sweep": "h"}}, "estimator": "own", "baseline": None}
    for out, counts in (("whole", [9]), ("pieces", [2, 5, 9])):
        for replicates in counts:
            results = run(**study | {"regression": "sine", "replicates": replicates}, out=out)
    assert_same_numbers("whole", "pieces")
    assert (results.curves.groupby(["k", "region"]).mise.nunique() == 1).all()  # every h has the replicate's seed
