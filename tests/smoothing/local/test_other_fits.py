"""The base fits of section 6, each against another program."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats
from statsmodels.nonparametric.kernel_regression import KernelReg

from simstudy import (
    HazardRate,
    KernelDensity,
    LocalLikelihood,
    LocalPolynomial,
    SmoothingWarning,
    VarianceReduced,
    VaryingCoefficient,
)

import naive

RANDOM = np.random.default_rng(3)
X, Z, NOISE = RANDOM.random((400, 3)), RANDOM.normal(size=(400, 2)), RANDOM.normal(size=400)
U, AT = X[:, 0], np.array([0.05, 0.4, 0.5, 0.9])
Y = np.sin(4 * U) * X[:, 1] + X[:, 2] ** 2 + 0.2 * NOISE
TRIALS = RANDOM.integers(1, 6, 400)
COUNTS = {
    "binomial": RANDOM.binomial(TRIALS, special.expit(np.sin(6 * U))),
    "poisson": RANDOM.poisson(TRIALS * np.exp(np.sin(6 * U))),
}
K = naive.KERNELS["epanechnikov"]


def average(fit, at, h, support=(0, 1)):
    return np.mean(
        [naive.quadratic(fit, at, h, 1, r, support=support) for r in (naive.ROOT_HALF, -naive.ROOT_HALF)], axis=0
    )


@pytest.mark.parametrize(("columns", "degree"), list(itertools.product([2, 3], [0, 1])))
def test_surfaces_match_kernelreg(columns, degree):
    h, at = [0.15, 0.2, 0.25][:columns], 0.2 + 0.6 * X[:8, :columns]
    peer = KernelReg(Y, X[:, :columns], "c" * columns, ["lc", "ll"][degree], bw=h).fit(at)[0]
    np.testing.assert_allclose(LocalPolynomial(h, degree, "normal").fit(X[:, :columns], Y).predict(at), peer, atol=1e-9)


def test_a_surface_gets_the_product_stencil():
    base = LocalPolynomial([0.2, 0.25], support=(0, 1)).fit(X[:, :2], Y)
    expected = average(lambda a: average(lambda b: base.predict([[a, b]])[0], 0.9, 0.25), 0.5, 0.2)
    assert VarianceReduced(base).fit(X[:, :2], Y).predict([[0.5, 0.9]]) == pytest.approx([expected])


def test_empty_windows_of_a_surface_are_widened():
    plane = LocalPolynomial(0.01).fit(X[:, :2], X[:, 0] - 2 * X[:, 1])
    assert plane.predict([[0.5, 0.5], [0.0, 1.0]]) == pytest.approx([-0.5, -2])


def test_four_columns_are_refused():
    with pytest.raises(ValueError, match="limit is 3"):
        LocalPolynomial().fit(np.column_stack([X, Z[:, 0]]), Y)


@pytest.mark.parametrize("n", [400, 50_000])
def test_density_matches_gaussian_kde(n):
    x = np.random.default_rng(0).normal(size=n)
    peer = stats.gaussian_kde(x, 0.2 / x.std(ddof=1))
    np.testing.assert_allclose(KernelDensity(0.2, "normal").fit(x).predict(AT), peer(AT), rtol=1e-9)
    raw = VarianceReduced(KernelDensity(0.2, "normal", clip=False)).fit(x).predict(AT)
    np.testing.assert_allclose(raw, [average(peer, at, 0.2, (-np.inf, np.inf))[0] for at in AT], rtol=1e-9)


@pytest.mark.parametrize("support", [None, (0, None), (0, 9)])
def test_a_reduced_density_is_clipped_and_has_unit_mass(support):
    x, grid = np.random.default_rng(0).exponential(size=60), np.linspace(-3, 12, 30_001)
    clipped, raw = (
        VarianceReduced(KernelDensity(0.4, support=support, clip=c)).fit(x).predict(grid) for c in (True, False)
    )
    assert raw.min() < 0 == clipped.min()
    assert integrate.trapezoid(clipped, grid) == pytest.approx(1, abs=1e-3)


def test_a_density_has_no_bias_at_a_bounded_end():
    triangle = np.sqrt((np.arange(20_000) + 0.5) / 20_000)
    assert KernelDensity(0.2, support=(0, 1)).fit(triangle).predict([0.5, 1, 1.1]) == pytest.approx([1, 2, 0], abs=1e-3)


def test_the_density_bandwidth_is_near_the_optimum_for_normal_data():
    x = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    assert KernelDensity(kernel="normal").fit(x).bandwidth_ == pytest.approx((4 / 3 / x.size) ** 0.2, rel=0.05)


def glm(family, z, h):
    inside, y = np.abs(U - z) < h, COUNTS[family]
    design, weights, trials = sm.add_constant(U[inside] - z), K((U[inside] - z) / h), TRIALS[inside]
    if family == "binomial":
        model = sm.GLM(y[inside] / trials, design, sm.families.Binomial(), var_weights=weights * trials)
    else:
        model = sm.GLM(y[inside], design, sm.families.Poisson(), exposure=trials, var_weights=weights)
    return model.fit(tol=1e-13).params[0]


@pytest.mark.parametrize(("family", "inverse"), [("binomial", special.expit), ("poisson", np.exp)])
def test_local_likelihood_matches_glm_and_combines_on_the_link_scale(family, inverse):
    base = LocalLikelihood(family, 0.15, support=(0, 1))
    plain, reduced = (
        model.fit(U, COUNTS[family], exposure=TRIALS).predict(AT) for model in (base, VarianceReduced(base))
    )
    np.testing.assert_allclose(plain, inverse([glm(family, z, 0.15) for z in AT]), rtol=1e-7)
    np.testing.assert_allclose(
        reduced, inverse([average(lambda z: glm(family, z, 0.15), at, 0.15) for at in AT]), rtol=1e-7
    )


def test_separation_gives_a_warning_and_probabilities():
    model = VarianceReduced(LocalLikelihood("binomial", 0.1)).fit(U, U > 0.5)
    with pytest.warns(SmoothingWarning, match="separated"):
        low, high = model.predict([0.2, 0.8])
    assert 0 < low < 0.05 and 0.95 < high < 1


def test_a_local_constant_hazard_is_events_over_time_at_risk():
    random = np.random.default_rng(0)
    time, event = random.exponential(size=300), random.random(300) < 0.7
    u = np.clip((time - 0.6) / 0.4, -1, 1)
    at_risk = 0.4 * np.sum(0.5 + 0.75 * u - 0.25 * u**3)
    assert HazardRate(0.4, degree=0).fit(time, event).predict([0.6]) == pytest.approx(
        [K(u) @ event / at_risk], rel=1e-4
    )


def test_varying_coefficients_match_weighted_least_squares():
    y, z = np.sin(4 * U) * Z[:, 0] + U * Z[:, 1] + NOISE, sm.add_constant(Z)

    def wls(u):
        return sm.WLS(y, np.hstack([z, z * (U - u)[:, None]]), K((U - u) / 0.2)).fit().params[:3]

    base, x = VaryingCoefficient(0.2, support=(0, 1)), np.column_stack([U, Z])
    np.testing.assert_allclose(base.fit(x, y).coefficients(AT), [wls(u) for u in AT], atol=1e-9)
    np.testing.assert_allclose(
        VarianceReduced(base).fit(x, y).coefficients(AT), [average(wls, u, 0.2) for u in AT], atol=1e-9
    )


CASES = {
    "surface": (LocalPolynomial(), X[:, :2], Y, 1.218685 ** -(2 * 1.25 / 6)),
    "density": (KernelDensity(), U, None, 1.218685**-0.25),
    "poisson": (LocalLikelihood("poisson"), U, COUNTS["poisson"], 1.218685**-0.25),
    "hazard": (HazardRate(), U, None, 1.218685**-0.25),
    "varying": (VaryingCoefficient(), np.column_stack([U, Z]), Y, 1.218685**-0.25),
}


@pytest.mark.parametrize("case", CASES)
def test_automatic_bandwidths_get_their_factor(case):
    base, x, y, factor = CASES[case]
    np.testing.assert_allclose(
        VarianceReduced(base).fit(x, y).bandwidth_, factor * base.fit(x, y).bandwidth_, rtol=1e-6
    )


@pytest.mark.parametrize("case", CASES)
def test_the_same_input_checks(case):
    base, x, y, _ = CASES[case]
    spoiled = x.copy()
    spoiled[5] = np.nan
    with pytest.raises(ValueError, match="1 missing or infinite"):
        VarianceReduced(base).fit(spoiled, y)
    with pytest.raises(ValueError, match="distinct"):
        VarianceReduced(base).fit(np.ones_like(x), y)


@pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
@pytest.mark.parametrize("case", CASES)
def test_units_and_row_order_do_not_matter(case):
    base, x, y, _ = CASES[case]
    expected = VarianceReduced(base).fit(x, y).predict(x[:5])
    found = VarianceReduced(base).fit(1e6 * x[::-1], None if y is None else y[::-1]).predict(1e6 * x[:5])
    np.testing.assert_allclose(found * (1e6 if y is None else 1), expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
@pytest.mark.parametrize("case", ["surface", "poisson", "varying"])
def test_one_far_out_x_leaves_the_bandwidth_alone(case):
    base, x, y, _ = CASES[case]
    far = x[:1].copy()
    far.flat[0] = 9999
    expected = VarianceReduced(base).fit(x, y).bandwidth_
    assert VarianceReduced(base).fit(np.concatenate([x, far]), np.append(y, 0)).bandwidth_ == pytest.approx(
        expected, rel=0.01
    )
