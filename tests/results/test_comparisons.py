"""Ratios, differences, the best level, effects and replays. The expected values come from the replicates themselves."""

import shutil

import numpy as np
import pytest

from simstudy import load, run

from commands import ROOT, call

pytestmark = pytest.mark.usefixtures("here")
# An error from 40 groups is itself uncertain by 11%, so three times that is allowed.
ERROR_OF_ERROR = 0.35


def normal(rng, n, **others):
    return rng.normal(size=n)


def shrunk(data, by):
    return by * data.mean()


def picky(data):
    if data[0] > 0.5:
        raise ValueError("too large")
    return data.mean() + 0.1


def study(**keys):
    usual = {"generate": normal, "factors": {"n": [4, 16]}, "truth": 0, "replicates": 400, "backend": "threading"}
    return run(**usual | {"report": False, "workers": 1} | keys)


def squared_errors(results, **where):
    rows = results.estimates
    for name, level in where.items():
        rows = rows[rows[name] == level]
    return rows.set_index("replicate").estimate.dropna() ** 2


def only_row(table):
    [[value, se]] = table.to_frame().to_numpy()
    return value, se


def test_a_difference_is_paired_within_a_cell_and_independent_across_samples():
    results = study(methods={"mean": np.mean, "median": np.median})
    mean, median, larger = (
        squared_errors(results, method=m, n=n) for m, n in [("mean", 4), ("median", 4), ("mean", 16)]
    )
    value, se = only_row(results.table("mse", method="median", n=4, difference_from={"method": "mean"}))
    assert value == pytest.approx((median - mean).mean()) and se == pytest.approx((median - mean).sem(), ERROR_OF_ERROR)
    assert se < 0.5 * np.hypot(mean.sem(), median.sem())
    value, se = only_row(results.table("mse", method="mean", n=16, ratio_to={"n": 4}))
    assert value == pytest.approx(larger.mean() / mean.mean())
    assert se == pytest.approx(value * np.hypot(larger.sem() / larger.mean(), mean.sem() / mean.mean()), 1e-6)


def test_jobs_are_paired_only_if_they_share_their_random_numbers():
    methods = {"own": {"function": shrunk, "by": 1.0}}
    results = study(methods=methods, factors={"n": 4}, sweep={"methods.own.by": [1.0, 0.5], "seed": [1, 2]})
    value, se = only_row(results.table("mse", seed=1, ratio_to={"by": 1}, by=0.5))
    assert value == pytest.approx(0.25) and se < 1e-9  # the same samples, and half of each estimate
    _, se = only_row(results.table("mse", by=1, seed=2, difference_from={"seed": 1}))
    assert se == pytest.approx(np.hypot(*results.performance.query("measure == 'mse' and `methods.own.by` == 1").se))


def test_after_failures_the_shared_replicates_are_compared(caplog):
    results = study(methods={"mean": np.mean, "picky": picky}, factors={"n": 4})
    assert only_row(results.table("bias", method="picky", difference_from={"method": "mean"}))[0] == pytest.approx(0.1)
    assert "The two sides of 1 comparison have different replicates" in caplog.text


def above_zero(data, shift):
    if data.mean() < 0:
        raise ValueError("no convergence")
    return data.mean() + shift


def within_a_half(data):
    if abs(data.mean()) > 0.5:
        raise ValueError("no convergence")
    return data.mean()


@pytest.mark.parametrize(
    ("fragile", "measure", "plausible"),
    [
        # Where it succeeds, the mean has a bias of 0.4 and this one of 0.35. But over all samples the mean has none.
        ({"function": above_zero, "shift": -0.05}, "bias", ("fragile", "mean")),
        ({"function": above_zero, "shift": 0.05}, "bias", ("mean",)),  # worse in both ways
        ({"function": within_a_half}, "mse", ("fragile", "mean")),  # it is the mean, without the hard samples
    ],
)
def test_failures_do_not_make_a_method_the_best(fragile, measure, plausible):
    results = study(methods={"fragile": fragile, "mean": np.mean}, factors={"n": 4})
    [found] = results.best("method", measure).to_dict("records")
    assert (found["method"], found["plausible"]) == ("mean", plausible)


def test_a_factor_may_be_called_ratio_to():
    results = study(methods={"mean": np.mean}, factors={"n": 4, "ratio_to": [1, 2]}, replicates=5)
    assert len(results.table("mse", ratio_to=2)) == 1


def test_the_best_level_its_rivals_and_the_edge():
    # The MSE of b times the mean of four about the truth 0.5 is b²/4 + (b − 1)²/4, which is least at b = 0.5.
    keys = {"generate": lambda rng: rng.normal(0.5, size=4), "truth": 0.5, "methods": {"own": shrunk}}
    results = study(**keys, factors={"by": [0, 0.495, 0.505, 1, 2]})
    [found] = results.best("by").to_dict("records")
    assert found["by"] in (0.495, 0.505) and found["plausible"] == (0.495, 0.505) and not found["at_edge"]
    assert results.best("by", by=[1, 2])[["by", "plausible", "at_edge"]].to_numpy().tolist() == [[1, (1,), True]]
    assert results.best("by", "bias").by.item() == 1  # nearest to zero, and not lowest
    printed = call("table", results.path, "--best", "by").stdout
    assert "0.495; 0.505" in printed and "The best by, by mse." in printed
    [point] = results.plot("best", y="by").axes[0].lines[0].get_xydata()
    assert found["by"] in point


def test_effects_share_out_the_variation():
    # The biases are a + b·c with codes of ±1 and a of ±2, so a has 4/5 of the variation and b × c has 1/5.
    def method(data, a, b, c):
        return data + a + b * c

    factors = {"a": [-2, 2], "b": [-1, 1], "c": [-1, 1]}
    shares = study(generate=lambda rng, a, b, c: 0.0, methods={"own": method}, factors=factors, replicates=3).effects(
        "bias"
    )
    expected = dict.fromkeys(shares.term, 0.0) | {"a": 0.8, "b × c": 0.2}
    assert dict(zip(shares.term, shares.share, strict=True)) == pytest.approx(expected)


def test_noise_is_called_monte_carlo_error_and_a_gap_is_refused():
    def generate(rng, a, b):
        return rng.normal()

    keys = {"generate": generate, "methods": {"own": float}, "replicates": 80}
    shares = study(**keys, factors={"a": range(6), "b": range(6)}).effects("bias").set_index("term").share
    assert shares["Monte Carlo error"] > 0.6 and shares.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="only 3 of the 4 combinations"):
        study(**keys, factors=[{"a": 0, "b": [0, 1]}, {"a": 1, "b": 0}], out="gap").effects("bias")


def test_a_failure_is_replayed_with_its_own_exception():
    results = study(methods={"picky": picky, "noisy": lambda data, rng: rng.normal()}, replicates=10)
    failure = results.failures.iloc[-1]
    assert results.draw(failure)[0] > 0.5 and len(results.draw(failure)) == failure.n
    with pytest.raises(ValueError, match="too large"):
        results.replay(failure)
    stored = results.estimates.query("method == 'noisy' and n == 16 and replicate == 7").estimate.item()
    assert results.replay(replicate=7, method="noisy", n=16) == stored


def test_curves_are_replayed_and_compared_along_x(tiny):
    results = run(**tiny | {"estimator": "average", "delta": [0.5, 1], "replicates": 9, "report": False})
    grid = np.linspace(0, 1, 21)
    errors = {}
    for estimator, delta in (("ht", {}), ("average", {"delta": 1})):
        fits = np.array([results.replay(replicate, estimator=estimator, **delta) for replicate in range(9)])
        errors[estimator] = (fits - np.sin(5 * np.pi * grid)) ** 2
    stored = results.pointwise.query("estimator == 'average' and delta == 1").mse
    np.testing.assert_allclose(errors["average"].mean(axis=0), stored)

    axes = results.plot(x="x", y="efficiency", delta=1).axes[0]
    np.testing.assert_allclose(axes.lines[1].get_ydata(), errors["ht"].mean(axis=0) / errors["average"].mean(axis=0))
    worst = np.trapezoid(errors["average"], grid).argmax()
    figure = results.plot("fits", replicate="worst", delta=1)
    assert f"replicate {worst}, the worst" in figure.get_suptitle()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), results.sample("sine", "uniform", 1, 40, worst)[1])

    ratios = results.table("mise", estimator="average", ratio_to={"estimator": "ht"}).to_frame()
    efficiency = results.summary.query("estimator == 'average' and region == 'full'")
    np.testing.assert_allclose(1 / ratios.mise, efficiency.efficiency)
    np.testing.assert_allclose(ratios.mise_se / ratios.mise**2, efficiency.efficiency_se)


def test_a_folder_of_an_older_release_has_paired_errors():
    results = load(shutil.copytree(ROOT / "tests/data/format3/estimands", "old"))
    cell = results.estimates.iloc[0][results.factors].to_dict()
    gaps = squared_errors(results, method="trimmed", **cell) - squared_errors(results, method="mean", **cell)
    found = only_row(results.table("mse", method="trimmed", difference_from={"method": "mean"}, **cell))
    assert found == pytest.approx((gaps.mean(), gaps.sem()))


def test_the_reference_results_allow_comparisons_and_figure_3(simulated):
    shutil.copytree(ROOT / "results/reference", "reference")
    best = load("reference").best("delta", estimator="average", region="full", design="uniform")
    assert len(best) == 45 and (best.plausible.map(len) == 1).mean() > 0.5
    call("figure", "figure3", "out=reference", "regression=sine", "-o", "f.png")
    assert simulated == []
