"""Outliers, cycles, counts, and the coverage of the bands."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.api import GLM, families

from simstudy import Smoother, SmoothingWarning
from simstudy.errors import InputError
from simstudy.smoothing.spline.families import Binomial, limits

pytestmark = pytest.mark.filterwarnings("error::simstudy.SmoothingWarning")
AT = np.linspace(0.02, 0.98, 49)


def covers(band, values):
    return (band[0] <= values) & (values <= band[1])


def assert_mean_between(low, values, high):
    """To within two standard errors."""
    margin = 2 * np.std(values, ddof=1) / np.sqrt(len(values))
    assert low - margin <= np.mean(values) <= high + margin


@pytest.mark.parametrize("size", [30, -1e12])
@pytest.mark.parametrize("rows", [[0], [100], [199], [60, 61, 62], [7, 8, 50, 90, 120, 121, 140, 160, 170, 185]])
def test_outliers_are_pointed_to_and_set_aside(rows, size):
    x = np.linspace(0, 1, 200)
    y = np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.3, 200)
    clean = Smoother().fit(np.delete(x, rows), np.delete(y, rows))
    y[rows] += size
    with pytest.warns(SmoothingWarning, match="robust=True"):
        assert set(Smoother().fit(x, y).outliers_) <= set(rows)
    robust = Smoother(robust=True).fit(x, y)
    assert list(robust.outliers_) == rows
    assert np.all(np.abs(robust.predict(AT) - clean.predict(AT)) < clean.standard_error(AT))


def test_a_jump_or_a_peak_is_no_outlier():
    x = np.linspace(0, 1, 300)
    curve = (x > 0.3) + 2 * np.exp(-(((x - 0.7) / 0.02) ** 2))
    y = curve + np.random.default_rng(0).normal(0, 0.05, 300)
    assert Smoother().fit(x, y).outliers_.size == 0
    np.testing.assert_allclose(Smoother(robust=True).fit(x, y).predict([0.27, 0.33, 0.7]), [0, 1, 3], atol=0.15)


def test_tied_rows_sorted_by_y_are_no_outliers():
    y = np.sort(np.random.default_rng(0).normal(size=(5, 100))).ravel()
    assert Smoother().fit(np.repeat(np.arange(5), 100), y).outliers_.size == 0


def test_robust_counts():
    y = np.random.default_rng(0).poisson(4, 200)
    y[[20, 90]] = 500
    with pytest.warns(SmoothingWarning, match="y = 500 .* robust=True"):
        Smoother("poisson").fit(np.linspace(0, 1, 200), y)
    model = Smoother("poisson", robust=True).fit(np.linspace(0, 1, 200), y)
    assert list(model.outliers_) == [20, 90]
    assert covers(model.interval(AT, kind="simultaneous"), 4).all()


def test_a_periodic_curve_and_its_band_meet_smoothly():
    rng = np.random.default_rng(0)
    hour = rng.uniform(0, 24, 200)
    y = np.sin(hour * np.pi / 12 + 1) + rng.normal(0, 0.3, 200)
    model = Smoother(period=24).fit(hour, y)
    day = np.linspace(0, 24, 2401)
    curves = np.vstack([model.predict(day), *model.interval(day)])
    np.testing.assert_allclose(curves[:, 0], curves[:, -1], atol=1e-10)
    assert np.abs(np.diff(curves[0], 2)).max() < 2 * (0.01 * np.pi / 12) ** 2  # twice the true curvature: no kink
    other_days = Smoother(period=24).fit(hour + 24 * rng.integers(-9, 9, 200), y)
    np.testing.assert_allclose(other_days.predict(day), curves[0], atol=1e-8)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_linear_link_gives_the_generalised_linear_model(family):
    rng = np.random.default_rng(0)
    x, exposure = rng.random(300), rng.integers(1, 40, 300)
    if family == "binomial":
        y = rng.binomial(exposure, expit(3 * x - 2))
        glm = GLM(np.column_stack([y, exposure - y]), np.vander(x, 2), families.Binomial())
    else:
        y = rng.poisson(exposure * np.exp(3 * x - 2))
        glm = GLM(y, np.vander(x, 2), families.Poisson(), exposure=exposure)
    model = Smoother(family).fit(x, y, exposure=exposure)
    assert np.all(np.abs(model.predict(AT) - glm.fit().predict(np.vander(AT, 2))) < model.standard_error(AT))
    np.testing.assert_allclose(model.observations()[1], y / exposure)


def test_separated_outcomes_stay_in_range():
    x = np.linspace(0, 1, 200)
    lower, upper = Smoother("binomial").fit(x, x > 0.5).interval([0.2, 0.8])
    assert 0 <= lower[0] < upper[0] < 0.2
    assert 0.8 < lower[1] < upper[1] <= 1


def test_the_bands_cover_with_tied_x_and_unequal_noise():
    rng = np.random.default_rng(0)
    levels = np.arange(1, 11)
    x = np.repeat(levels, 50)
    pointwise, whole, new = [], [], []
    for _ in range(150):
        model = Smoother().fit(x, 5 * np.sin(x / 2) + x**2 / 10 * rng.normal(size=500))
        truth = 5 * np.sin(levels / 2)
        pointwise.append(covers(model.interval(levels), truth))
        whole.append(covers(model.interval(levels, kind="simultaneous"), truth).all())
        draws = truth + levels**2 / 10 * rng.normal(size=(20, 10))
        new.append(covers(model.interval(levels, kind="prediction"), draws).mean(axis=0))
    assert_mean_between(0.93, np.mean(pointwise, axis=1), 0.97)
    assert_mean_between(0.95, whole, 1)
    for level in range(10):
        assert_mean_between(0.88, np.array(pointwise)[:, level], 1)
        assert_mean_between(0.92, np.array(new)[:, level], 0.98)


@pytest.mark.parametrize("law", ["binomial", "poisson", "overdispersed"])
def test_the_bands_for_counts_cover(law):
    rng = np.random.default_rng(0)
    mean = expit if law == "binomial" else np.exp
    covered = []
    for _ in range(40):
        x = rng.random(300)
        rate = mean(1 + 1.5 * np.sin(7 * x)) * (rng.gamma(3, 1 / 3, 300) if law == "overdispersed" else 1)
        y = rng.binomial(1, rate) if law == "binomial" else rng.poisson(rate)
        model = Smoother("binomial" if law == "binomial" else "poisson").fit(x, y)
        covered.append(covers(model.interval(AT), mean(1 + 1.5 * np.sin(7 * AT))).mean())
    assert_mean_between(0.92, covered, 0.98)


@pytest.mark.parametrize("peak", [1e4, 1e7])
def test_an_epidemic_among_days_without_cases(peak):
    day = np.arange(101)
    mean = peak * np.exp(-(((day - 50) / 7) ** 2))
    fit = Smoother("poisson").fit(day, np.random.default_rng(0).poisson(mean)).predict(day)
    assert np.all(np.abs(fit - mean) < 2 * np.sqrt(mean) + 0.1)  # no worse than a day's own count


def test_deaths_with_times_at_risk_have_the_poisson_standard_error():
    rng = np.random.default_rng(0)
    x, death, censoring = rng.random(500), rng.exponential(1, 500), rng.exponential(3, 500)
    model = Smoother("poisson").fit(x, death < censoring, exposure=np.minimum(death, censoring))
    of_a_constant = 1 / np.sqrt(np.sum(death < censoring))
    assert of_a_constant < (model.standard_error([0.5]) / model.predict([0.5]))[0] < 2 * of_a_constant


def test_a_band_is_tight_where_the_outcomes_are_all_alike():
    """No wider than the exact limits from the nearest of the data alone: 0 of 20, and no event in ten rows."""
    assay = Smoother("binomial").fit(np.arange(8), [0, 0, 0, 2, 17, 20, 20, 20], exposure=np.full(8, 20))
    lower, upper = assay.interval([0, 7])
    assert upper[0] < 1 - 0.025 ** (1 / 20) and lower[1] > 0.025 ** (1 / 20)
    assert Smoother("poisson").fit(np.arange(60), np.zeros(60)).interval([0])[1] < -np.log(0.025) / 10


def test_the_limit_towards_one_half_is_wilsons():
    p, n = np.array([1e-3]), 3000
    upper = limits(Binomial(), np.log(p / (1 - p)), stats.norm.ppf(0.975) / np.sqrt(n * p * (1 - p)))[1]
    assert upper == pytest.approx(stats.binomtest(3, n).proportion_ci(method="wilson").high, rel=1e-3)


def test_deaths_have_no_dispersion_to_estimate_so_their_band_is_normal():
    rng = np.random.default_rng(0)
    x, death = rng.random(400), rng.exponential(1, 400)
    model = Smoother("poisson").fit(x, death < 1, exposure=np.minimum(death, 1))
    rate = model.predict(AT)
    margin = np.log(rate / model.interval(AT)[0])
    np.testing.assert_allclose(margin * rate / model.standard_error(AT), stats.norm.ppf(0.975), rtol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_prediction_limits_are_the_quantiles_of_overdispersed_counts(family):
    rng = np.random.default_rng(0)
    x, at = rng.random(5000), np.array([0.1, 0.9])

    def law(x):
        if family == "poisson":
            return stats.nbinom(8, 8 / (8 + 50 * np.exp(4 * x)))
        return stats.betabinom(50, 20 * expit(2 * x - 2), 20 * expit(2 - 2 * x))

    model = Smoother(family).fit(x, law(x).rvs(random_state=rng), exposure=np.full(5000, 50))
    limits = 50 * np.array(model.interval(at, 0.9, kind="prediction"))
    np.testing.assert_allclose(limits, law(at).ppf([[0.05], [0.95]]), rtol=0.06, atol=1)


def test_a_prediction_far_beyond_the_counts_is_no_surer_than_the_curve():
    model = Smoother("poisson").fit(np.arange(50), np.random.default_rng(0).poisson(3, 50))
    with pytest.warns(SmoothingWarning, match="far beyond"):
        assert model.interval([2000], kind="prediction")[1] > model.predict([2000]) + 1


def test_proportions_and_rates_are_not_taken_for_counts():
    y = np.random.default_rng(0).random(49)
    with pytest.raises(InputError, match="multiply y by the trials"):
        Smoother("binomial").fit(AT, y, exposure=np.full(49, 30))
    for family in ("binomial", "poisson"):
        with pytest.warns(SmoothingWarning, match="not whole"):
            Smoother(family).fit(AT, y)


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_a_robust_fit_that_discards_all_but_the_zeros_says_so(share):
    rng = np.random.default_rng(0)
    with pytest.warns(SmoothingWarning, match="may not be errors"):
        Smoother(robust=True).fit(rng.random(300), rng.exponential(5, 300) * (rng.random(300) < share))


def test_the_suspect_rows_do_not_depend_on_their_order():
    rng = np.random.default_rng(0)
    x, y = np.repeat(np.arange(10), 30), rng.standard_cauchy(300)
    found = set()
    for order in (rng.permutation(300) for _ in range(4)):
        with pytest.warns(SmoothingWarning, match="robust=True"):
            found.add(frozenset(order[Smoother().fit(x[order], y[order]).outliers_]))
    assert len(found) == 1


@pytest.mark.parametrize("period", ["1year", "12 months", np.timedelta64(1, "Y")])
def test_a_year_has_its_average_length(period):
    days = pd.date_range("2001-01-01", periods=200, freq="11D")
    y = np.sin(days.day_of_year / 58)
    expected = Smoother(period=pd.Timedelta(days=365.2425)).fit(days, y).predict(days)
    np.testing.assert_allclose(Smoother(period=period).fit(days, y).predict(days), expected, atol=1e-6)


def test_a_daily_cycle_across_a_change_of_the_clocks():
    times = pd.date_range("2021-03-20", periods=400, freq="h", tz="Europe/Paris")
    y = np.random.default_rng(0).normal(size=400)
    Smoother(period="24h").fit(times[:100], y[:100])
    with pytest.warns(SmoothingWarning, match="tz_localize"):
        Smoother(period="24h").fit(times, y)
