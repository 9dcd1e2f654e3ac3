"""MacKinnon et al. (2002): the fits against least squares, the critical value, and the comparison with Table 6."""

import numpy as np
import pytest
from scipy import integrate, special

from simstudy import run
from simstudy.papers.mackinnon_2002 import product_of_z, sample


def last_coefficient(y, *columns):
    design = np.column_stack([np.ones_like(y), *columns])
    coefficients, squares, *_ = np.linalg.lstsq(design, y)
    variance = squares[0] / (y.size - design.shape[1]) * np.linalg.inv(design.T @ design)[-1, -1]
    return [coefficients[-1], np.sqrt(variance)]


def test_the_paths_are_those_of_ordinary_least_squares():
    paths = sample(np.random.default_rng(0), replicates=2, effect="medium", n=20, reading="coefficients")
    x, e1, e2 = np.random.default_rng(0).normal(size=(3, 2, 20))[:, 1]
    m = 0.36 * x + e1
    expected = last_coefficient(m, x) + last_coefficient(0.36 * m + e2, x, m)
    assert [paths[name][1] for name in ("a", "se_a", "b", "se_b")] == pytest.approx(expected)


def test_the_product_test_has_the_size_5_percent():
    product = np.linspace(2, 2.4, 4001)
    critical = product[product_of_z({"a": product, "se_a": 1, "b": 1, "se_b": 1})["reject"]].min()
    # The product of two standard normals has the density K₀(|z|)/π.
    assert 2 * integrate.quad(special.k0, critical, np.inf)[0] / np.pi == pytest.approx(0.05, abs=1e-5)


def test_only_effects_read_as_correlations_give_the_table(here):
    factors = {"effect": ["zero", "large"], "n": 50}
    results = run("mackinnon_2002", factors=factors, replicates=2000, backend="threading", workers=1, out="out")
    assert len(results.published) == 4 * 8
    assert results.claims.verdict.tolist()[:3] == ["fails", "fails", "holds"]
