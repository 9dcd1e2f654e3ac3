"""What plot_fit draws."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import simstudy
from simstudy import LocalPolynomial, Smoother, VarianceReduced, plot_fit
from simstudy.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
RANDOM = np.random.default_rng(1)
X = np.linspace(0.5, 9.5, 90)
Y = np.sin(X) + RANDOM.normal(0, 0.2, X.size)


def drawn(model, **options):
    axes = plot_fit(model, Figure().subplots(), **options)
    return axes, dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))


def tick_labels(axes):
    low, high = axes.get_xlim()
    return [label.get_text() for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (Smoother(), Y),
        (simstudy.ChoiHall(LocalPolynomial(2)), Y),
        (LocalPolynomial(2, degree=2, derivative=1), Y),
        (simstudy.LocalLikelihood(bandwidth=4), Y > 0),
        (VarianceReduced(simstudy.KernelDensity(2)), None),
        (VarianceReduced(simstudy.HazardRate(4)), None),
    ],
    ids=range(6),
)
def test_every_estimator_gets_its_data_curve_and_band(model, y):
    _, parts = drawn(model.fit(X, y), level=0.9)
    at, curve = parts["estimate"].get_data()
    np.testing.assert_array_equal(curve, model.predict(at))
    heights = parts["90% pointwise band"].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (np.min(model.interval(at, 0.9)), np.max(model.interval(at, 0.9)))
    np.testing.assert_allclose(np.sort(parts["data"].get_offsets()[:, 0]), X)


def test_of_many_rows_every_stray_one_shows():
    x = RANDOM.random(200_000)
    y = RANDOM.normal(size=x.size)
    y[:20] = np.linspace(5.5, 7.5, 20)
    dots = drawn(LocalPolynomial(0.2).fit(x, y), level=None)[1]["data"]
    assert len(dots.get_offsets()) < x.size / 3
    assert np.isin(y[:20], dots.get_offsets()[:, 1].data).all()
    assert dots.get_facecolors()[:, 3].min() >= 0.4


def test_a_gross_outlier_is_marked_at_the_edge():
    axes, parts = drawn(Smoother(robust=True).fit(X, np.where(X[9] == X, 1000, Y)))
    assert axes.get_ylim()[1] < 3
    assert parts["1 off the scale"].get_offsets()[0, 0] == X[9]


START = pd.Timestamp("2021-03-15")


@pytest.mark.parametrize(
    ("x", "period", "labels"),
    [
        (START + pd.to_timedelta(400 * X, "D"), None, {"2024", "2028"}),
        (pd.to_timedelta(20 + X, "h"), None, {"22:00", "00:00", "04:00"}),
        (pd.to_timedelta(X, "min"), None, {"00:02:00", "00:08:00"}),
        (pd.to_timedelta(10 * X, "D"), None, {"30 d"}),
        (START + pd.to_timedelta(X, "D"), pd.Timedelta("1D"), {"00:00", "12:00"}),
        (START + pd.to_timedelta(400 * X, "D"), pd.Timedelta("365.25D"), {"Jan", "Jul"}),
    ],
    ids=range(6),
)
def test_times_are_labelled_as_such(x, period, labels):
    assert labels <= set(tick_labels(drawn(Smoother(period=period).fit(x, Y))[0]))


def test_data_over_several_periods_are_drawn_within_one():
    dots = drawn(Smoother(period=2 * np.pi).fit(X, Y))[1]["data"]
    np.testing.assert_allclose(dots.get_offsets()[:, 0], X % (2 * np.pi))


def test_groups_get_a_colour_and_a_name_each():
    _, parts = drawn({"_low": Smoother().fit(X, Y), "$high$": Smoother().fit(X, Y + 3)})
    low, high = parts.values()
    assert low.get_color() != high.get_color()
    np.testing.assert_allclose(high.get_ydata() - low.get_ydata(), 3, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [("a curve", {}), ({}, {}), (Smoother(), {"method": "paper"}), (LocalPolynomial(2), {"kind": "prediction"})],
    ids=range(4),
)
def test_what_cannot_be_drawn(model, options):
    with pytest.raises(InputError):
        drawn(model.fit(X, Y) if hasattr(model, "fit") else model, **options)
