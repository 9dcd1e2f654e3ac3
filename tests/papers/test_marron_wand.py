"""The normal mixtures against R's nor1mix, and the exact MISE against quadrature and the normal's own formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from simstudy import load, theory
from simstudy.papers.marron_wand_1992 import claims, exact, sample, squared_error
from simstudy.papers.marron_wand_1992.exact import DENSITIES
from simstudy.papers.marron_wand_1992.simulation import DensitySample

from commands import call

# print(MW.nm1) to print(MW.nm15), in tests/MW.Rout.save of R's nor1mix: the means, variances and weights.
NOR1MIX = [
    ([0], [1], [1]),
    ([0, 0.5, 1.083333], [1, 0.4444444, 0.3086420], [0.2, 0.2, 0.6]),
    (
        [0, -1, -1.666667, -2.111111, -2.407407, -2.604938, -2.736626, -2.824417],
        [1, 0.444444444, 0.197530864, 0.087791495, 0.039018442, 0.017341530, 0.007707347, 0.003425487],
        [0.125] * 8,
    ),
    ([0, 0], [1, 0.01], [0.6666667, 0.3333333]),
    ([0, 0], [1, 0.01], [0.1, 0.9]),
    ([-1, 1], [0.4444444] * 2, [0.5] * 2),
    ([-1.5, 1.5], [0.25] * 2, [0.5] * 2),
    ([0, 1.5], [1, 0.1111111], [0.75, 0.25]),
    ([-1.2, 1.2, 0], [0.36, 0.36, 0.0625], [0.45, 0.45, 0.1]),
    ([0, -1, -0.5, 0, 0.5, 1], [1] + [0.01] * 5, [0.5] + [0.1] * 5),
    ([-1, 1, -1.5, -1, -0.5, 0, 0.5, 1, 1.5], [0.4444444] * 2 + [0.0001] * 7, [0.49] * 2 + [0.002857143] * 7),
    (
        [0, -1.5, -0.5, 0.5, 1.5, 2.5],
        [1, 0.16, 0.04, 0.01, 0.0025, 0.000625],
        [0.5, 0.25806452, 0.12903226, 0.06451613, 0.03225806, 0.01612903],
    ),
    (
        [-1, 1, -1.5, -1, -0.5, 0.5, 1, 1.5],
        [0.4444444] * 2 + [0.0001] * 3 + [0.0049] * 3,
        [0.46] * 2 + [0.003333333] * 3 + [0.023333333] * 3,
    ),
    (
        [-1.4761905, 0.8095238, 1.9523810, 2.5238095, 2.8095238, 2.9523810],
        [0.2579994961, 0.0644998740, 0.0161249685, 0.0040312421, 0.0010078105, 0.0002519526],
        [0.50793651, 0.25396825, 0.12698413, 0.06349206, 0.03174603, 0.01587302],
    ),
    (
        [-2.1428571, -0.4285714, 1.2857143, 2.2857143, 2.5714286, 2.8571429],
        [0.081632653] * 3 + [0.002267574] * 3,
        [0.28571429] * 3 + [0.04761905] * 3,
    ),
]


def test_the_mixtures_are_those_of_nor1mix():
    for (name, mixture), printed in zip(DENSITIES.items(), NOR1MIX, strict=True):
        np.testing.assert_allclose([mixture.mean, mixture.sd**2, mixture.weight], printed, rtol=1e-6, err_msg=name)


def test_samples_follow_their_density():
    mixture = DENSITIES["asymmetric claw"]
    x = sample(np.random.default_rng(1), "asymmetric claw", 20_000).x
    assert (
        stats.kstest(x, lambda x: stats.norm.cdf(x[:, None], mixture.mean, mixture.sd) @ mixture.weight).pvalue > 1e-3
    )


def test_the_normal_density_has_its_known_mise_and_bandwidth():
    n, h = 50, 0.4
    # From ∫N(0, a)N(0, b) = 1/√(2π(a + b)).
    expected = 1 / (n * h) + (1 - 1 / n) / np.sqrt(1 + h**2) - 2**1.5 / np.sqrt(2 + h**2) + 1
    assert exact.mise("Gaussian", n, h) == pytest.approx(expected / (2 * np.sqrt(np.pi)))
    assert exact.asymptotic_bandwidth("Gaussian", n) == pytest.approx((4 / (3 * n)) ** 0.2)


@pytest.mark.parametrize("delta", [0, 1, 2])
def test_the_exact_mise_is_the_integral_that_defines_it(delta):
    n, h, step = 30, 0.15, 0.01
    x = step * np.arange(-900, 901)
    truth = DENSITIES["strongly skewed"](x)
    kernel = theory.equivalent_kernel("normal", delta)(-x / h) / h
    mean = step * np.convolve(truth, kernel, "same")
    variance = (step * np.convolve(truth, kernel**2, "same") - mean**2) / n
    assert exact.mise("strongly skewed", n, h, delta) == pytest.approx(step * np.sum((mean - truth) ** 2 + variance))


def test_roughness_is_the_integral_of_the_squared_curvature():
    step = 1e-4
    curvature = np.diff(DENSITIES["asymmetric claw"](np.arange(-8, 8, step)), 2) / step**2
    assert DENSITIES["asymmetric claw"].roughness() == pytest.approx(step * np.sum(curvature**2), rel=1e-4)


def test_the_best_bandwidth_is_the_lower_of_two_local_minima():
    bandwidths = np.geomspace(0.05, 1, 400)
    squared_bias, variance = np.transpose([exact.error_parts("claw", h, 0) for h in bandwidths])
    for n in range(48, 60):
        assert exact.optimum("claw", n).h == pytest.approx(bandwidths[np.argmin(squared_bias + variance / n)], rel=0.01)
    assert exact.optimum("claw", 48).h > 2 * exact.optimum("claw", 59).h


def test_the_efficiency_tends_to_that_of_the_asymptotic_theory():
    # The remainder is of the order of h², which is 2e-5 here.
    assert exact.efficiency("Gaussian", 1e12, 1) == pytest.approx(theory.efficiency("normal", 1), abs=1e-4)


@pytest.mark.parametrize("density", ["outlier", "double claw"])
def test_the_grid_gives_the_integrated_squared_error(density):
    x = DENSITIES[density].sample(np.random.default_rng(2), 20)
    found = squared_error(DensitySample(x, density), delta=1)
    at = np.linspace(-9, 9, 6001)
    estimate = theory.equivalent_kernel("normal", 1)((x[:, None] - at) / found["h"]).mean(axis=0) / found["h"]
    assert found["ise"] == pytest.approx(integrate.simpson((estimate - DENSITIES[density](at)) ** 2, x=at), rel=1e-4)


class Scaled:
    """Two replicates of each of two cells, whose squared errors are `factor` times too large."""

    def __init__(self, factor):
        cell = {"method": ["plain", "plain", "reduced", "reduced"], "replicate": [0, 1, 0, 1], "exact": 1.0}
        cell["ise"] = factor * np.array([0.9, 1.1, 0.8, 1.2])
        self.estimates = pd.concat([pd.DataFrame(cell).assign(density=name, n=100) for name in ("claw", "outlier")])


@pytest.mark.parametrize(("gap", "verdict"), [(2.2, "holds"), (2.3, "fails"), (-2.3, "fails")])
def test_a_wrong_formula_would_fail(gap, verdict):
    # The relative standard error is 0.1, and the limit for two comparisons is the normal's 98.75% point, 2.24.
    assert claims(Scaled(np.exp(0.1 * gap)))[0].verdict == verdict


def test_the_experiment_runs_and_draws_every_section(here):
    cells = ["factors.density=[Gaussian,claw]", "replicates=100"]
    call("reproduce", "experiment=marron_wand_1992", *cells, "backend=threading", "out=out")
    results = load("out")
    assert results.failures.empty and set(results.claims.query("claim in (1, 4)").verdict) == {"holds"}
    expected = {f"figure{number}.pdf" for number in range(1, 5)} | {f"table{number}.tex" for number in range(1, 4)}
    assert expected <= {path.name for path in results.path.iterdir()}
    assert "Simulation agrees" in (results.path / "report.html").read_text(encoding="utf-8")
