"""The priors of the automatic smoother: how rough the curve may be, where, and how far it may stray.

Each prior is a sum of two penalties on a spline's coefficients, whose terms are squares over variances.

*Steps.* Under the prior of order m, these are the steps of derivative m - 1 from knot to knot, as in a smoothing spline
that penalises derivative m. Relative to the noise, step i has the log variance

    log(length_i) + 2m · level + bend · warp_i + power · log(noise_i) + Σ_j a_j · wave_j(i).

The level is scaled to be about the log of the fit's degrees of freedom. A bend of 0 makes the curve equally rough
all along x, and a bend of 1 equally rough from knot to knot, as suits doses or incomes. A positive power makes
it rougher where the noise's variance is larger. The waves, whose amplitudes fall as 1/j, make up a random walk along
the knots.

*Heights.* These are the coefficients' own distances from the mean of y. Their penalty is slight, but it keeps the curve
from swinging wide across a gap, and makes the prior proper, so that different orders can be compared.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np

from simstudy.smoothing.spline.banded import BandedMatrix
from simstudy.smoothing.spline.basis import SplineBasis

# The warp follows the knots' spacing over about this share of them, and so ignores its chance variation.
_WARP_WINDOW = 0.06
# Floats cannot hold a polynomial's steps nearer to 0 than about 1e-16, so no step's variance may come near 1e-32.
_STIFFEST = 1e-20


@dataclass(frozen=True)
class SplinePriors:
    """The priors of several orders on one basis. Arrays have a row for each order, and a column for each term.

    Higher orders have fewer steps, and the columns left over are neither steps nor heights.
    """

    orders: np.ndarray
    terms: BandedMatrix
    is_step: np.ndarray
    is_height: np.ndarray
    per_level: np.ndarray  # what a unit of level adds to the log variances
    even: np.ndarray  # the log variances at level 0, with no bend; the heights' precisions add up to 1
    warp: np.ndarray  # what a unit of bend adds to the log variances
    log_noise: np.ndarray  # what a unit of power adds to the log variances
    waves: np.ndarray
    least_variance: np.ndarray

    @classmethod
    def on(
        cls,
        basis: SplineBasis,
        orders: tuple[int, ...],
        waves: int,
        total_weight: float,
        log_noise: np.ndarray | None = None,
    ) -> "SplinePriors":
        order = np.array(orders)[:, None]
        differences = basis.differences(max(orders))
        steps = np.zeros((len(orders), basis.size, 4))
        lengths = np.ones((len(orders), basis.size))
        for k, m in enumerate(orders):
            step, length = differences[m - 1]
            steps[k, : len(step)] = step
            lengths[k, : len(step)] = length
        is_step = np.count_nonzero(steps, axis=2) > 0
        count = is_step.sum(axis=1, keepdims=True)

        # How much more the data say than the prior, at unit variance, about the quickest wiggle at each step.
        information = total_weight / basis.size / np.where(is_step, np.sum(steps**2, axis=2), 1.0)
        central = np.array([comb(2 * m, m) for m in orders])[:, None]
        each = np.arange(len(orders))[:, None]

        def at_level_zero(log_variance: np.ndarray) -> np.ndarray:
            # The median is that of the knots among the data, however far a tail or a gap may stretch the others.
            balance = np.where(is_step, log_variance + np.log(central * information), np.inf)
            balance.sort()
            middle = (balance[each, (count - 1) // 2] + balance[each, count // 2]) / 2
            return log_variance - middle - 2 * order * np.log(count / np.pi)

        shapes, frequency = _waves_at_steps(basis.size, basis.intervals, orders, waves, basis.periodic)
        even = at_level_zero(np.log(lengths))
        bent = at_level_zero(np.log(lengths) - (2 * order - 1) * _log_spacing(basis, shapes))

        noise_at_steps = np.zeros(is_step.shape)
        if log_noise is not None:
            position = _step_positions(basis.size, basis.intervals, orders)
            noise_at_steps = np.interp(position, np.linspace(0, 1, len(log_noise)), log_noise)

        heights = np.zeros_like(steps)
        heights[:, :, 0] = 1
        values = np.concatenate([steps, heights], axis=1)
        terms = basis.rows(np.arange(2 * len(orders) * basis.size) % basis.size, values.reshape(-1, 4))
        stored = np.argsort(terms.first[: 2 * basis.size], kind="stable")

        def joined(of_steps: np.ndarray, of_heights: np.ndarray | float) -> np.ndarray:
            both = np.empty((len(orders), len(stored), *of_steps.shape[2:]))
            both[:, : basis.size] = of_steps
            both[:, basis.size :] = of_heights
            return both.take(stored, axis=1)

        return cls(
            orders=order[:, 0],
            terms=BandedMatrix(
                terms.first.reshape(len(orders), -1).take(stored, axis=1),
                terms.values.reshape(len(orders), len(stored), -1).take(stored, axis=1),
            ),
            is_step=joined(is_step, 0.0),
            is_height=joined(np.zeros(is_step.shape), 1.0),
            per_level=joined(2 * order * is_step, 0.0),
            even=joined(even, -np.log(basis.areas)),
            warp=joined((bent - even) * is_step, np.log(basis.areas * basis.size)),
            log_noise=joined(noise_at_steps * is_step, 0.0),
            waves=joined(shapes / frequency * is_step[:, :, None], 0.0),
            least_variance=joined(_STIFFEST / information, 0.0),
        )


def _waves(position: np.ndarray, count: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal waves at each position, along a new last axis, and the half-cycles that each makes."""
    j = np.arange(1, count + 1)
    frequency = j + j % 2 if periodic else j
    phase = np.pi / 2 * (j % 2) * periodic
    return np.sqrt(2) * np.cos(np.pi * frequency * position[..., None] - phase), frequency


@lru_cache(maxsize=4)
def _waves_at_steps(
    size: int, intervals: int, orders: tuple[int, ...], count: int, periodic: bool
) -> tuple[np.ndarray, np.ndarray]:
    return _waves(_step_positions(size, intervals, orders), count, periodic)


def _step_positions(size: int, intervals: int, orders: tuple[int, ...]) -> np.ndarray:
    """Where the steps of each order lie, on a scale that runs evenly from 0 at the first knot to 1 at the last."""
    return (np.arange(size) + np.array(orders)[:, None] / 2 - 1) / intervals


def _log_spacing(basis: SplineBasis, shapes: np.ndarray) -> np.ndarray:
    """The log distance between knots, smoothed and centred, where the waves take the values `shapes`."""
    middles = (np.arange(basis.intervals) + 0.5) / basis.intervals
    waves, frequency = _waves(middles, shapes.shape[-1], basis.periodic)
    log_spacing = np.log(np.diff(basis.knots))
    amplitude = (log_spacing - log_spacing.mean()) @ waves / basis.intervals
    damping = np.exp(-0.5 * (np.pi * frequency * _WARP_WINDOW) ** 2) * (frequency < basis.intervals)
    return shapes @ (damping * amplitude)
