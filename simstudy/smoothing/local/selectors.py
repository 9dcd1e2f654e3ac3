"""The named bandwidth selectors for a regression on one column (section 4.1).

`RegressionSelectors` runs a selector, falls back on another if the first is undefined, and checks the result against
other bandwidths by leave-one-out error. The selector "risk", and delta="auto", use the error on a pilot curve.

A selector never chooses a half-width under 0.6(p + 1) times the mean gap between distinct x, where p is the degree.
That limit would be too wide for repeated measurements at very uneven x, such as doses. So the smallest gap replaces the
mean gap if there are at least 3 rows for each x, and the mean gap is at least 4 times the lower quartile of the gaps.

A bandwidth is reported as too wide if a narrower one has a leave-one-out error 1.3 times smaller, by 3 standard errors.
It is reported as too narrow if half of the rows lie in a tenth of x's range, and a bandwidth at least 3 times as wide
has an error 3% smaller.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from simstudy.errors import InputError, warn
from simstudy.smoothing.inputs import Support
from simstudy.smoothing.local.bandwidths import Bandwidth, Choice, bandwidth_at, interpolated_bandwidth, minimise_score
from simstudy.smoothing.local.curve import PolynomialCurve
from simstudy.smoothing.local.curve_intervals import exact_variance
from simstudy.smoothing.local.noise import from_neighbours, leave_one_out
from simstudy.smoothing.local.plugin import (
    NOISELESS,
    UndefinedBandwidth,
    direct_plugin,
    local_bandwidths,
    regression_spline,
    rule_of_thumb,
    standardised,
)
from simstudy.smoothing.local.sparse import MAX_ADDED_POINTS, HallTurlach
from simstudy.smoothing.local.stencils import PLAIN, EquivalentKernel, Stencil
from simstudy.smoothing.numerics.kernels import KERNELS, half_width
from simstudy.smoothing.numerics.sample import Pooled, Sample

SELECTORS = ("plugin", "rule_of_thumb", "cv", "local", "risk")
_FALLBACK = {"local": "plugin", "risk": "plugin", "plugin": "cv", "rule_of_thumb": "range", "cv": "range"}
_BINS = 1000
_MAX_SCORED_ROWS = 20_000
# Replicated x count as unevenly spaced, as doses are, if their mean gap is this many times the lower quartile.
_UNEVEN = 4

# The pilot curve is evaluated on this grid, and the search for the least risk multiplies h by _STEP.
_SUPPORT = (0.0, 1.0)
_GRID = np.linspace(0, 1, 401)
_SHRINKAGE = np.linspace(0, 1, 9)
_STEP = 1.12

# These settings are for the check of a selected bandwidth against others.
_KERNEL = KERNELS["epanechnikov"]
_MIN_ROWS_TO_CHECK = 20
# A narrower bandwidth is better if the chosen one's error is this many times its own, by so many standard errors.
_TOO_WIDE = 1.3
_STANDARD_ERRORS = 3.0
# x is skewed if its densest half covers less than this share of its range. For normal x it is about a quarter.
_SKEWED = 0.1
# Where x is skewed, a wider bandwidth is better if the chosen one's error is this many times its own.
_TOO_NARROW = 1.03


class RegressionSelectors:
    """Runs the selectors on one sample. They work with x scaled to [0, 1], and return bandwidths in the units of x."""

    def __init__(self, pooled: Pooled, equivalent: EquivalentKernel, support: Support) -> None:
        self.pooled, self.origin, self.unit = standardised(pooled)
        self.binned = self.pooled.binned(_BINS)
        self.equivalent = equivalent
        self.widest = 1 / half_width(equivalent.kernel)
        # A window must hold enough distinct x, and far-out x must not call for too many added points.
        enough = min(1.0, 0.6 * (equivalent.degree + 1) * _spacing(self.pooled)) * self.widest
        self.min_for_added_points = 8 * (support[1] - support[0]) / self.unit / MAX_ADDED_POINTS
        self.narrowest = max(enough, self.min_for_added_points)

    def choose(self, wanted: str) -> Choice:
        """Return the selector's bandwidth for the plain fit. If that is undefined, warn and use a fallback."""
        selector = wanted
        first_reason = None
        while True:
            try:
                h = self._run_selector(selector)
                break
            except UndefinedBandwidth as reason:
                first_reason = first_reason or reason
                selector = _FALLBACK[selector]
                if selector == "cv" and self.equivalent.derivative:
                    selector = "rule_of_thumb"
        if first_reason:
            used = "a fixed share of x's range" if selector == "range" else f"the {selector!r} bandwidth"
            warn(f"The {wanted!r} bandwidth is undefined for these data ({first_reason}); using {used} instead.")
        self._warn_if_poor(h, selector)
        if wanted == "local" and not callable(h):
            h = partial(interpolated_bandwidth, np.zeros(1), np.array([h]))
        return Choice(h, selector)

    def choose_with_stencil(self, stencils: list[Stencil]) -> tuple[int, Choice]:
        """Return the index of the stencil, and the bandwidth, of least estimated risk. The fallback is the first."""
        try:
            best, h = self._least_risk(stencils)
        except UndefinedBandwidth as reason:
            _warn_of_no_delta(reason)
            return 0, self.choose("plugin")
        self._warn_if_poor(h, "risk")
        return best, Choice(h, "risk")

    def best_stencil(self, stencils: list[Stencil], bandwidths: list) -> int:
        """Return the index of the stencil of least estimated risk, when each is used with its own bandwidth."""
        try:
            return PilotRisk(self.binned, self.equivalent).best_of(stencils, [h / self.unit for h in bandwidths])
        except UndefinedBandwidth as reason:
            _warn_of_no_delta(reason)
            return 0

    def _run_selector(self, selector: str) -> Bandwidth:
        if selector == "local":
            overall = self._limited(direct_plugin(self.binned, self.equivalent))
            grid, local = local_bandwidths(self.binned, self.equivalent, overall)
            local = np.maximum(local, self.narrowest)
            return partial(interpolated_bandwidth, self.origin + self.unit * grid, self.unit * local)
        if selector == "risk":
            return self._least_risk([PLAIN])[1]
        if selector == "cv":
            h = self._cross_validated()
        elif selector == "range":
            h = self.widest * 0.5 * self.pooled.count.sum() ** -0.2
        elif selector == "plugin":
            h = direct_plugin(self.binned, self.equivalent)
        else:
            h = rule_of_thumb(self.binned, self.equivalent)
        return self.unit * self._limited(h)

    def _limited(self, h: float) -> float:
        return max(min(h, self.widest), self.narrowest)

    def _least_risk(self, stencils: list[Stencil]) -> tuple[int, float]:
        widest = max(self.narrowest, self.widest)
        best, h = PilotRisk(self.binned, self.equivalent).least(stencils, self.narrowest, widest)
        return best, self.unit * h

    def _cross_validated(self) -> float:
        kernel, degree = self.equivalent.kernel, self.equivalent.degree
        if self.equivalent.derivative:
            raise InputError("Cross-validation scores the curve, not a derivative; use bandwidth='plugin'.")
        # With very many distinct x, leaving out one row is approximated within narrow bins.
        scored = self.pooled.binned(_MAX_SCORED_ROWS // 2 if half_width(kernel) == 1 else _BINS)
        rows = scored.count.sum()
        if rows < degree + 3:
            raise UndefinedBandwidth(f"it needs {degree + 3} rows")

        def error(h: float) -> float:
            squares, _ = leave_one_out(scored, np.full(scored.x.size, h), kernel, degree)
            return max(float(squares.sum() / rows), NOISELESS)

        five_bins = 0 if scored is self.pooled else 5 * self.widest / scored.x.size
        return minimise_score(error, min(max(self.narrowest, five_bins), self.widest), self.widest)

    def _warn_if_poor(self, h: Bandwidth, selector: str) -> None:
        """Warn if the limit on added points forced the bandwidth up, or if another bandwidth predicts much better."""
        if not callable(h) and h <= 1.001 * self.min_for_added_points * self.unit:
            warn(
                f"Far-out x stretch the range so much that the bandwidth cannot be below {h:.3g}, which may "
                "smooth the rest of the data flat. Drop those rows, or transform x."
            )
            return
        if self.equivalent.derivative:
            return
        # A copy of a row would predict that row perfectly, and so favour a curve through every point.
        rows = self.pooled.without_copies().binned(_BINS) if self.pooled.is_copied.any() else self.binned
        chosen = bandwidth_at(h, self.origin + self.unit * rows.x) / self.unit
        # The check works in half-widths, whatever the kernel.
        better = find_better_bandwidth(rows, chosen / self.widest, self.equivalent.degree, self.min_for_added_points)
        if better is not None:
            advice = float(f"{better.half_width * self.widest * self.unit:.2g}")
            warn(
                f"The {selector!r} bandwidth is far off: {better.reason}. Its leave-one-out error is "
                f"{better.ratio:.3g} times that of LocalPolynomial(bandwidth={advice:g}). Use that, or Smoother."
            )


def _spacing(pooled: Pooled) -> float:
    """Return the mean gap between distinct x.

    For replicates at unevenly spaced x, such as doses, return the least gap, because each x can be fitted alone.
    """
    mean_gap = 1 / (pooled.x.size - 1)
    if pooled.count.sum() < 3 * pooled.x.size:
        return mean_gap
    gaps = np.diff(pooled.x)
    return float(gaps.min()) if mean_gap > _UNEVEN * np.quantile(gaps, 0.25) else mean_gap


def _warn_of_no_delta(reason: UndefinedBandwidth) -> None:
    warn(f"delta='auto' is undefined for these data ({reason}); using delta=0.")


@dataclass(frozen=True)
class _SmoothedPilot:
    """The plain fit to the pilot at one h: its values on the grid, and its variance at the scored points."""

    curve: PolynomialCurve
    values: np.ndarray
    variance: np.ndarray


class PilotRisk:
    """Estimates the mean squared error of a bandwidth and a stencil, by applying them to a pilot curve.

    The error is averaged over 100 quantiles of x, and the data are in standard units. The bias is the change that
    smoothing makes to the pilot, so it includes the terms of every order. During the search, the variance is that of
    the plain fit times the stencil's ν̃_02/ν_02, at the δ(x) that the boundary rule leaves. That ratio is too kind to
    wide stencils in a small sample, so the final comparison of stencils uses their exact variances.
    """

    def __init__(self, pooled: Pooled, equivalent: EquivalentKernel) -> None:
        pilot, variance = regression_spline(pooled, equivalent.order + 1)
        self.equivalent = equivalent
        self.sample = Sample(pooled.x, pilot(pooled.x), pooled.weight)
        self.noise = np.full(pooled.x.size, variance)
        self.at = pooled.quantile((np.arange(100) + 0.5) / 100)
        self.truth = pilot(self.at, equivalent.derivative)
        roughness = np.mean(pilot(self.at, equivalent.order) ** 2) + 1e-30
        self.asymptotic_optimum = float(equivalent.optimal_bandwidth(variance / pooled.count.sum(), roughness))
        self._smoothed: dict[float, _SmoothedPilot] = {}

    def least(self, stencils: list[Stencil], low: float, high: float) -> tuple[int, float]:
        """Return the index of the best stencil, and its best bandwidth between `low` and `high`."""

        def risks(h: float) -> np.ndarray:
            return np.array([self._approximate(stencil, h) for stencil in stencils])

        # From the asymptotic optimum, walk each way for as long as some stencil still gains.
        start = float(np.clip(self.asymptotic_optimum, low, high))
        tried = {start: risks(start)}
        for ratio in (1 / _STEP, _STEP):
            h = start
            while low <= h * ratio <= high:
                previous = tried[h]
                h *= ratio
                tried[h] = risks(h)
                if (tried[h] >= previous).all():
                    break
        finalists = [min(tried, key=lambda h: tried[h][j]) for j in range(len(stencils))]
        best = self.best_of(stencils, finalists)
        return best, finalists[best]

    def best_of(self, stencils: list[Stencil], bandwidths: list[float]) -> int:
        """Return the index of the best stencil, when each is used with its own bandwidth."""
        return int(np.argmin([self._exact(stencil, h) for stencil, h in zip(stencils, bandwidths, strict=True)]))

    def _exact(self, stencil: Stencil, h: float) -> float:
        variance = exact_variance(self._plain(h).curve, stencil, self.at, self.noise)
        return float(np.mean(self._bias(stencil, h) ** 2 + variance))

    def _approximate(self, stencil: Stencil, h: float) -> float:
        room = np.minimum(self.at, 1 - self.at) / (stencil.reach * h or 1.0)
        ratio = np.interp(room, _SHRINKAGE, _variance_ratios(self.equivalent, stencil))
        return float(np.mean(self._bias(stencil, h) ** 2 + self._plain(h).variance * ratio))

    def _bias(self, stencil: Stencil, h: float) -> np.ndarray:
        nodes, _ = stencil.place(self.at, h, _SUPPORT)
        return stencil.weights @ np.interp(nodes, _GRID, self._plain(h).values) - self.truth

    def _plain(self, h: float) -> _SmoothedPilot:
        if h not in self._smoothed:
            curve = PolynomialCurve(self.sample, _SUPPORT, self.equivalent, HallTurlach(), h)
            curve.check_size()
            variance = exact_variance(curve, PLAIN, self.at, self.noise)
            self._smoothed[h] = _SmoothedPilot(curve, curve.estimate(PLAIN, _GRID), variance)
        return self._smoothed[h]


@lru_cache(maxsize=256)
def _variance_ratios(equivalent: EquivalentKernel, stencil: Stencil) -> list[float]:
    """Return the stencil's variance ratio when its offsets are multiplied by each factor in `_SHRINKAGE`."""
    shrunk = (replace(stencil, offsets=tuple(share * offset for offset in stencil.offsets)) for share in _SHRINKAGE)
    return [equivalent.under(smaller).variance_ratio for smaller in shrunk]


@dataclass(frozen=True)
class BetterBandwidth:
    """A bandwidth that predicts left-out rows clearly better than the chosen one, and the likely reason."""

    half_width: float
    ratio: float  # the chosen bandwidth's error over this one's
    reason: str


def find_better_bandwidth(pooled: Pooled, chosen: np.ndarray, degree: int, least: float) -> BetterBandwidth | None:
    """Return a bandwidth above `least` that is clearly better than those `chosen` for each x, or None.

    Other bandwidths are tried only if the error is well above the noise or if x is skewed, so ordinary data cost one
    leave-one-out pass. Bandwidths here are half-widths of the Epanechnikov kernel, and x lies in [0, 1].
    """
    rows = pooled.count.sum()
    if rows < _MIN_ROWS_TO_CHECK:
        return None
    squares = _leave_one_out_squares(pooled, chosen, degree)
    if squares.sum() < 1e4 * NOISELESS * rows:
        return None
    typical = float(np.median(chosen))

    if squares.sum() / rows > _TOO_WIDE * _noise_variance(pooled):
        narrowest = max(2 * least, 0.5 * float(np.quantile(np.diff(pooled.x), 0.25)))
        h, other_squares = _best_of(pooled, degree, _halvings(typical / 1.5, narrowest))
        ratio = squares.sum() / max(other_squares.sum(), NOISELESS * rows)
        if ratio > _TOO_WIDE and _is_significant(pooled, squares, other_squares):
            return BetterBandwidth(h, ratio, "it smooths away real detail, unless the errors are correlated")

    if typical < 0.25 and _densest_half(pooled) < _SKEWED:
        h, other_squares = _best_of(pooled, degree, _halvings(1.0, 3 * typical))
        ratio = squares.sum() / max(other_squares.sum(), NOISELESS * rows)
        if ratio > _TOO_NARROW:
            return BetterBandwidth(h, ratio, "x is skewed, and the curve follows the noise where x is sparse")
    return None


def _leave_one_out_squares(pooled: Pooled, h: np.ndarray | float, degree: int) -> np.ndarray:
    return leave_one_out(pooled, np.full(pooled.x.size, h), _KERNEL, degree)[0]


def _halvings(widest: float, narrowest: float) -> np.ndarray:
    return widest * 0.5 ** np.arange(max(np.log2(widest / narrowest), 0) + 1e-9)


def _best_of(pooled: Pooled, degree: int, bandwidths: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the bandwidth of least error (the widest, if several tie) and its squared residuals at each x."""
    squares = [_leave_one_out_squares(pooled, h, degree) for h in bandwidths]
    errors = np.sum(squares, axis=1)
    best = int(np.argmax(errors <= 1.001 * errors.min()))
    return float(bandwidths[best]), squares[best]


def _noise_variance(pooled: Pooled) -> float:
    """Estimate the noise without a bandwidth: from replicates if most rows have them, or else from neighbours."""
    among_replicates = (pooled.count - 1).sum()
    if among_replicates >= pooled.x.size:
        return float(pooled.scatter.sum() / among_replicates)
    squares, inflation = from_neighbours(pooled, np.arange(pooled.x.size))
    return float((pooled.scatter.sum() + (squares / inflation).sum()) / pooled.count.sum())


def _is_significant(pooled: Pooled, chosen_squares: np.ndarray, other_squares: np.ndarray) -> bool:
    """True if the gain is well beyond what noise could give, and does not come from just a few rows."""
    gain = chosen_squares - other_squares
    # With replicates, the rows at one x share its gain.
    standard_error = np.sqrt(np.sum(gain**2 / pooled.count))
    return bool(gain.sum() > _STANDARD_ERRORS * standard_error)


def _densest_half(pooled: Pooled) -> float:
    """Return the length of the shortest stretch that holds half of the rows."""
    starts = np.linspace(0, 0.5, 11)
    return float(np.min(pooled.quantile(starts + 0.5) - pooled.quantile(starts)))
