"""One weighted fit: an average of penalised splines, each weighted by its marginal likelihood.

`average_fit` is the entry point. It finds the likeliest prior of each kind (`MarginalLikelihood.likeliest`), fits a
spline under each of those priors, and returns the mean and covariance of their mixture.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.spline.banded import BandedMatrix, Solutions, solve_penalised
from simstudy.smoothing.spline.basis import SplineBasis
from simstudy.smoothing.spline.posterior import Posterior, banded_products
from simstudy.smoothing.spline.priors import SplinePriors

# Data without noise are given this much, relative to their own variance, so that rounding decides nothing.
_MIN_NOISE = 1e-20
# The number of cosine waves that describe how the roughness changes along x.
_MIN_WAVES = 12
_MAX_WAVES = 40

# Bands allow for bias by supposing that the curve's level of roughness is higher than was found. The margin is always
# a little. It is more when the log Bayes factor against a constant is below about _CLEAR_SIGNAL, since detail may then
# hide in the noise. It is more again for a simultaneous band, which must hold even at the curve's sharpest feature.
_LEVEL_MARGIN = 0.05
_LEVEL_MARGIN_IF_FAINT = 1.0
_CLEAR_SIGNAL = 8.0
_LEVEL_MARGIN_IF_SIMULTANEOUS = 0.3

# The normal priors of the level, and of the log variance of the heights relative to that of y.
_LEVEL_MEAN = 1.2
_LEVEL_SPREAD = 1.5
_HEIGHT_SPREAD = 1.5
# A curve tends to be rougher where its noise is larger. This is the normal prior of the power of the noise's variance
# in the variance of the curve's steps.
_NOISE_POWER_MEAN = 0.3
_NOISE_POWER_SPREAD = 0.3
# Bands take the power lower in the quietest stretch, and higher in the noisiest: see `_margin_for_unequal_noise`.
_NOISE_POWER_MARGIN = 0.5
_NOISE_POWER_MARGIN_IF_TIED = 5.0
# At this level, a spline of order m is a polynomial of degree m - 1.
_POLYNOMIAL_LEVEL = -5.0
# Real curves are smoother than draws from the priors that suit them, so the likeliest prior undersmooths. The search
# therefore subtracts this much for each degree of freedom, where the likelihood subtracts 1.
_FREEDOM_PENALTY = 1.6
# The Fisher information about a log variance, for each degree of freedom that it governs.
_INFORMATION = 0.25
# The curvature that a scoring step assumes. It is less than the information, since the terms' curvatures overlap.
_CURVATURE = 0.2
# No scoring step multiplies a variance by more than e to this power.
_MAX_STEP = 3.0


class HeightPrior(NamedTuple):
    """Roughly where the curve lies, and the variance of its height about that mean."""

    mean: float
    variance: float

    @classmethod
    def of(cls, values: np.ndarray, weight: np.ndarray, least_variance: float = 1e-100) -> "HeightPrior":
        total = weight.sum()
        mean = weight @ values / total
        return cls(float(mean), float(weight @ (values - mean) ** 2 / total) + least_variance)


@dataclass(frozen=True)
class WorkingResponse:
    """The values to fit. Row i stands for `count[i]` observations of mean `y[i]` and variance σ²/precision[i]."""

    y: np.ndarray
    precision: np.ndarray
    count: np.ndarray
    heights: HeightPrior
    noise_limits: tuple[float, float] = (0.0, np.inf)  # the least and the most that σ² may be
    scatter: float = 0.0  # the weighted sum of squares within pooled rows
    log_noise: np.ndarray | None = None  # see `NoiseCurve.log_profile`; None if the noise is not a function of x
    tied_share: float = 0.0  # the share of the observations that repeat a value of x


@dataclass(frozen=True)
class CompressedData:
    """All that a fit on one basis needs to know of a response. Its size does not grow with the number of rows."""

    basis: SplineBasis
    triangle: np.ndarray  # the QR factor of the weighted design and of y less the heights' mean
    sum_of_squares: float  # about the unpenalised fit
    rows: float
    total_weight: float
    heights: HeightPrior
    noise_limits: tuple[float, float]
    log_noise: np.ndarray | None
    tied_share: float

    @classmethod
    def of(cls, basis: SplineBasis, design: BandedMatrix, response: WorkingResponse) -> "CompressedData":
        heights = response.heights
        weight = response.count * response.precision
        triangle, sum_of_squares = design.triangle(response.y - heights.mean, weight, basis.size)
        rows = float(response.count.sum())
        total = float(weight.sum())
        least, most = response.noise_limits
        least = min(max(least, _MIN_NOISE * heights.variance * total / rows), most)
        sum_of_squares += response.scatter
        limits = (least, most)
        return cls(
            basis, triangle, sum_of_squares, rows, total, heights, limits, response.log_noise, response.tied_share
        )


class RoughnessVariation(NamedTuple):
    """How the roughness may vary along x: the mean and spread of the bend's prior, and the scale of the walk.

    The module `priors` defines the bend and the walk.
    """

    bend: float
    bend_spread: float
    walk: float


@dataclass(frozen=True)
class Candidates:
    """The fits to average. Each order contributes its polynomial, and one spline for each variation."""

    orders: tuple[int, ...]
    variations: tuple[RoughnessVariation, ...]
    scoring_steps: int
    polynomial_odds: float = 0.25  # the prior odds of a polynomial against the splines of its order
    for_bands: bool = False  # whether the covariance should allow for bias


class PriorSettings(NamedTuple):
    """Several fully specified priors. Each array has a row for each prior."""

    order_index: np.ndarray  # the position of the prior's order in `SplinePriors.orders`
    log_variance: np.ndarray  # of each term: a step's is relative to the noise, a height's to the variance of y
    noise: np.ndarray  # a guess at σ², which puts steps and heights on one scale


@dataclass(frozen=True)
class PenalisedFits:
    """The fits under several priors. Each array has a row for each prior."""

    solutions: Solutions
    log_evidence: np.ndarray  # the log of the marginal likelihood
    noise: np.ndarray  # the estimate of σ²
    freedom: np.ndarray  # how far the data, and not the prior, decide each term: from 0 to 1


def average_fit(data: CompressedData, candidates: Candidates) -> Posterior:
    """Fit every candidate, and return the mixture in which each has its posterior probability."""
    waves = min(max(data.basis.intervals // 8 * 2, _MIN_WAVES), _MAX_WAVES)
    priors = SplinePriors.on(data.basis, candidates.orders, waves, data.total_weight, data.log_noise)
    likelihood = MarginalLikelihood(data, priors)
    splines, log_laplace = likelihood.likeliest(candidates.variations, candidates.scoring_steps)

    # The splines come first, and then the polynomials, starting with the constant.
    spline_count = len(log_laplace)
    settings = PriorSettings(*map(np.concatenate, zip(splines, likelihood.polynomials(), strict=True)))
    log_prior = np.full(len(settings.order_index), np.log(candidates.polynomial_odds))
    log_prior[:spline_count] = log_laplace - np.log(len(candidates.variations))

    fits = likelihood.fits(settings)
    log_posterior = fits.log_evidence + log_prior
    probability = _softmax(log_posterior)
    coefficients = probability @ fits.solutions.coefficients
    leverage = fits.solutions.leverage
    log_evidence = float(np.logaddexp.reduce(log_posterior))

    def covariance(solutions: Solutions, weight: np.ndarray) -> np.ndarray:
        """The covariance of the average's error, if the truth comes from a mixture of these posteriors."""
        within = np.tensordot(weight * fits.noise, solutions.covariance, axes=1)
        return within + banded_products(solutions.coefficients - coefficients, weight, within.shape[1])

    if candidates.for_bands:
        signal = max(log_evidence - fits.log_evidence[spline_count], 0)
        faintness = 1 / (1 + signal / _CLEAR_SIGNAL)
        level_margin = _LEVEL_MARGIN + _LEVEL_MARGIN_IF_FAINT * faintness
        # A polynomial's band allows for no bias. So its weight goes to the splines if the signal is faint, or if the
        # polynomial has been confirmed only where the noise is small.
        kept = (1 - faintness) * np.exp(-max(priors.log_noise.max(), 0))
        weight = kept * probability
        weight[:spline_count] += (1 - kept) * _softmax(log_posterior[:spline_count])
        per_level = priors.per_level[settings.order_index]
        margin = level_margin * per_level + _margin_for_unequal_noise(likelihood, settings, weight)
        pointwise = covariance(likelihood.rougher(settings, margin), weight)
        margin += _LEVEL_MARGIN_IF_SIMULTANEOUS * per_level
        simultaneous = covariance(likelihood.rougher(settings, margin), weight)
    else:
        pointwise = simultaneous = covariance(fits.solutions, probability)
    return Posterior(
        basis=data.basis,
        coefficients=coefficients + data.heights.mean,
        covariance=pointwise,
        simultaneous_covariance=simultaneous,
        noise=float(probability @ fits.noise),
        freedom=float(probability @ (data.basis.size - leverage.sum(axis=1))),
        max_knot_freedom=float(np.max(probability @ (priors.is_step[settings.order_index] * (1 - leverage)))),
        log_evidence=log_evidence,
    )


def _margin_for_unequal_noise(
    likelihood: "MarginalLikelihood", settings: PriorSettings, weight: np.ndarray
) -> np.ndarray:
    """What bands add to the steps' log variances, so that they allow for bias where the noise is largest or smallest.

    The quiet rows decide how smooth the curve is taken to be, and say nothing of detail among the noisiest rows.
    The margin there may be larger if x is tied, because a large share of the rows may then lie at the very worst point.

    A margin that just frees a stiff curve would let a flexible one follow every row, and swing freely between rows.
    So one allowance limits both the added power and the degrees of freedom that it adds. These are counted as if the
    rows were spread evenly over the knots, so that uncertainty between the values of x counts too.
    """
    data = likelihood.data
    log_noise = likelihood.priors.log_noise[settings.order_index]
    if data.log_noise is None or log_noise.max() <= 0:
        return np.zeros(log_noise.shape)
    excess = np.maximum(log_noise, 0)
    noisy = excess * np.exp(excess - excess.max())
    quiet = np.maximum(-log_noise, 0)

    at_knots = data.basis.at(data.basis.knots)
    knot_count = len(data.basis.knots)
    noise_at_knots = np.interp(np.linspace(0, 1, knot_count), np.linspace(0, 1, len(data.log_noise)), data.log_noise)
    weight_at_knots = data.total_weight / knot_count * np.exp(-noise_at_knots)

    def freedom(power: float) -> float:
        covariances = likelihood.rougher(settings, power * noisy).covariance
        return float(weight_at_knots @ at_knots.variances(np.tensordot(weight, covariances, axes=1)))

    allowance = _NOISE_POWER_MARGIN + _NOISE_POWER_MARGIN_IF_TIED * data.tied_share
    powers = allowance * np.linspace(0, 1, 7) ** 2
    freedoms = [freedom(0)]
    allowed = freedoms[0] + allowance
    if freedom(powers[-1]) <= allowed:
        power = powers[-1]
    else:
        freedoms += [freedom(power) for power in powers[1:]]
        power = np.interp(np.log(allowed), np.log(freedoms), powers)
    return power * noisy + _NOISE_POWER_MARGIN * quiet


def needed_freedom(data: CompressedData, least: float) -> float:
    """Roughly the degrees of freedom of the likeliest cubic smoothing spline, among those with at least `least`."""
    priors = SplinePriors.on(data.basis, (2,), _MIN_WAVES, data.total_weight)
    level = MarginalLikelihood(data, priors).level(bend=0.5, lowest=np.log(least), step=0.7)
    return float(np.exp(level[0]))


@dataclass(frozen=True)
class MarginalLikelihood:
    """The marginal likelihood of one set of data as a function of the prior, and the search for its maximum."""

    data: CompressedData
    priors: SplinePriors

    def fits(self, settings: PriorSettings, *, in_full: bool = True) -> PenalisedFits:
        """Fit under each prior. Unless `in_full`, only the marginal likelihood and the noise are computed."""
        data, priors, order = self.data, self.priors, settings.order_index
        to_noise_scale = priors.is_height[order] * np.log(data.heights.variance / settings.noise)[:, None]
        variance = np.exp(_clip(settings.log_variance + to_noise_scale, -300, 300)) + priors.least_variance[order]
        weight = (priors.is_step + priors.is_height)[order] / variance
        posterior = solve_penalised(data.triangle, priors.terms, order, weight, in_full=in_full)
        prior = solve_penalised(np.zeros(data.triangle.shape), priors.terms, order, weight, in_full=in_full)

        sum_of_squares = data.sum_of_squares + posterior.sum_of_squares
        contrasts = max(data.rows - 1, 1)
        noise = _clip(sum_of_squares / contrasts, *data.noise_limits)
        misfit = contrasts * np.log(noise) + sum_of_squares / noise
        deviance = misfit + posterior.log_determinant - prior.log_determinant
        return PenalisedFits(posterior, -deviance / 2, noise, np.maximum(prior.leverage - posterior.leverage, 0))

    def rougher(self, settings: PriorSettings, margin: np.ndarray) -> Solutions:
        """The fits when `margin` is added to the priors' log variances."""
        return self.fits(settings._replace(log_variance=settings.log_variance + margin)).solutions

    def level(self, bend: float, lowest: float = -1.0, step: float = 0.5) -> np.ndarray:
        """For each order, the posterior mean of the level when there is no walk, from a grid of levels."""
        priors = self.priors
        levels = np.arange(lowest, np.log(2 * self.data.basis.size), step)
        order = np.repeat(np.arange(len(priors.orders)), len(levels))
        shift = priors.per_level[order] * np.tile(levels, len(priors.orders))[:, None]
        at_level_zero = priors.even + bend * priors.warp + _NOISE_POWER_MEAN * priors.log_noise
        settings = PriorSettings(order, at_level_zero[order] + shift, self._initial_noise)
        log_evidence = self.fits(settings, in_full=False).log_evidence.reshape(-1, len(levels))
        log_prior = -0.5 * ((levels - _LEVEL_MEAN) / _LEVEL_SPREAD) ** 2
        return _softmax(log_evidence + log_prior) @ levels

    def likeliest(self, variations: tuple[RoughnessVariation, ...], steps: int) -> tuple[PriorSettings, np.ndarray]:
        """The likeliest prior for each variation and order, and the log of Laplace's factor for having chosen it.

        The parameters are the level, the heights' variance, the bend, the power of the noise and the waves' amplitudes,
        each scaled so that its own prior is standard normal. The log variances are linear in them:
        `centre + effects @ parameters`. A fixed number of Fisher scoring steps keeps the result a smooth function of
        the data, whereas a test of convergence would let rounding change it.
        """
        priors = self.priors
        order = np.tile(np.arange(len(priors.orders)), len(variations))
        bend, bend_spread, walk = np.repeat(variations, len(priors.orders), axis=0).T[:, :, None]
        centre = priors.even[order] + _LEVEL_MEAN * priors.per_level[order] + bend * priors.warp[order]
        centre += _NOISE_POWER_MEAN * priors.log_noise[order]
        effects = np.dstack(
            [
                _LEVEL_SPREAD * priors.per_level[order],
                _HEIGHT_SPREAD * priors.is_height[order],
                bend_spread * priors.warp[order],
                _NOISE_POWER_SPREAD * priors.log_noise[order],
                walk[:, :, None] * priors.waves[order],
            ]
        )
        transposed = np.ascontiguousarray(effects.transpose(0, 2, 1))
        identity = np.eye(effects.shape[2])

        level_by_bend = {bend: self.level(bend) for bend in {variation.bend for variation in variations}}
        start = np.concatenate([level_by_bend[variation.bend] for variation in variations])
        parameters = np.zeros((len(order), len(identity), 1))
        parameters[:, 0, 0] = (start - _LEVEL_MEAN) / _LEVEL_SPREAD
        settings = PriorSettings(order, centre + (effects @ parameters)[:, :, 0], self._initial_noise)
        for _ in range(steps):
            fits = self.fits(settings)
            squares = fits.solutions.squares / fits.noise[:, None]
            gradient = transposed @ (squares - _FREEDOM_PENALTY * fits.freedom)[:, :, None] / 2 - parameters
            curvature = (transposed * (_CURVATURE * (squares + fits.freedom))[:, None, :]) @ effects + identity
            step = np.linalg.solve(curvature, gradient)
            length = np.abs(effects @ step).max(axis=1, keepdims=True)
            parameters += step / np.maximum(length / _MAX_STEP, 1)
            settings = PriorSettings(order, centre + (effects @ parameters)[:, :, 0], fits.noise)

        information = (transposed * (_INFORMATION * fits.freedom)[:, None, :]) @ effects + identity
        return settings, -0.5 * (np.sum(parameters**2, axis=(1, 2)) + np.linalg.slogdet(information).logabsdet)

    def polynomials(self) -> PriorSettings:
        """The priors under which orders 1, 2 and 3 give the constant, the line and the parabola."""
        priors = self.priors
        count = len(priors.orders)
        log_variance = priors.even + _POLYNOMIAL_LEVEL * priors.per_level + priors.is_height * priors.warp / 2
        return PriorSettings(np.arange(count), log_variance, self._initial_noise.repeat(count))

    @cached_property
    def _initial_noise(self) -> np.ndarray:
        """A first guess at σ², from a rough fit that leaves about half the rows to estimate it."""
        priors = self.priors
        order = np.array([len(priors.orders) // 2])
        level = np.log(min(self.data.rows / 2, 2 * self.data.basis.size))
        log_variance = priors.even[order] + priors.warp[order] / 2 + priors.per_level[order] * level
        least_noise = np.array(self.data.noise_limits[:1])
        return self.fits(PriorSettings(order, log_variance, least_noise), in_full=False).noise


def _clip(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """np.clip without its checks, which take longer than the work on arrays this small."""
    return np.minimum(np.maximum(values, low), high)


def _softmax(log_weight: np.ndarray) -> np.ndarray:
    """Weights that add up to 1 along the last axis."""
    weight = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight / weight.sum(axis=-1, keepdims=True)
