"""A base fit and a stencil of one's own, from public names alone."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone

from simstudy import (
    Choice,
    KernelDensity,
    LocalFit,
    LocalPolynomial,
    SmoothingWarning,
    Stencil,
    StencilEstimator,
    VarianceReduced,
)

import naive

X, Y = np.linspace(0, 1, 200), naive.sine_sample()[1]
AT = np.array([0, 0.03, 0.4, 0.9, 1])


class OwnLine(LocalFit):
    selectors = ("tenth",)

    def select_bandwidth(self, selector):
        return Choice(np.ptp(self.data_.x) / 10, selector)

    def fit_at(self, nodes, targets, h):
        x, y = self.data_.x, self.data_.y
        weight = 1.0 if self.data_.weight is None else self.data_.weight
        lines = np.array([naive.coefficients(x, y, z, each, weight=weight) for z, each in zip(nodes, h, strict=True)])
        return lines[:, 0] + lines[:, 1] * (targets - nodes)


class Twin(StencilEstimator):
    def __init__(self, base=None, arm=1.0):
        self.base = base
        self.arm = arm

    def stencil(self, kernel):
        return Stencil([-self.arm, self.arm], [0.5, 0.5])


def test_an_own_base_fit_works_under_the_papers_stencil():
    model = VarianceReduced(OwnLine(0.1)).fit(X, Y)
    np.testing.assert_allclose(model.predict(AT), naive.estimate("average", X, Y, AT, 0.1, 1), atol=1e-10)
    assert not hasattr(model, "interval")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(AT), model.predict(AT))


def test_it_gets_weights_frequencies_checks_and_warnings():
    data = {"x": X, "y": Y, "sample_weight": 1 + X, "frequency": 1 + np.arange(200) % 3}
    at = [0.4, 1.1]
    np.testing.assert_allclose(OwnLine(0.1).fit(**data).predict(at), LocalPolynomial(0.1).fit(**data).predict(at))
    with pytest.raises(ValueError, match="1 missing"):
        OwnLine(0.1).fit(X, np.append(Y[1:], np.nan))
    with pytest.warns(SmoothingWarning, match="no data between 1 and 3"):
        OwnLine(0.1).fit(np.append(X, 3), np.append(Y, 0))


def test_its_selector_is_scaled_to_the_stencil():
    model = VarianceReduced(OwnLine("tenth")).fit(X, Y)
    assert (model.selector_, model.bandwidth_) == ("tenth", pytest.approx(0.1 * 1.218685**-0.25))
    # Two windows that do not overlap halve the variance.
    assert Twin(OwnLine("tenth")).fit(X, Y).bandwidth_ == pytest.approx(0.1 * 0.5**0.2)


@pytest.mark.parametrize("base", [LocalPolynomial(0.1), OwnLine(0.1), KernelDensity(0.1, clip=False)])
def test_an_own_stencil_works_over_any_base(base):
    plain = clone(base).fit(X, Y).predict([0.25, 0.35])
    assert Twin(base, arm=0.5).fit(X, Y).predict([0.3]) == pytest.approx(plain.mean())


def test_an_own_stencil_gets_standard_errors():
    plain = LocalPolynomial(0.1).fit(X, Y).standard_error([0.3, 0.5])
    assert Twin(LocalPolynomial(0.1)).fit(X, Y).standard_error([0.4]) == pytest.approx(np.hypot(*plain) / 2)


def test_mistakes_are_named():
    class OneValue(LocalFit):
        def fit_at(self, nodes, targets, h):
            return 0.0

    class Tuples(StencilEstimator):
        def stencil(self, kernel):
            return (0,), (1,)

    with pytest.raises(ValueError, match="one value for each of the 5 nodes"):
        OneValue(0.1).fit(X, Y).predict(AT)
    with pytest.raises(ValueError, match="has no selector 'cv'"):
        OneValue("cv").fit(X, Y)
    with pytest.raises(ValueError, match=r"must return a simstudy\.Stencil"):
        Tuples().fit(X, Y)
    with pytest.raises(ValueError, match="add up to 1, not 2"):
        Stencil([-1, 1], [1, 1])
    with pytest.raises(ValueError, match="as many weights"):
        Stencil([-1, 1], [1])
