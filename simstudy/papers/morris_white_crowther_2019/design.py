"""The data: a two-arm trial whose survival times are Weibull, with the hazard λγt^(γ−1) exp(θ · treated)."""

from typing import NamedTuple

import numpy as np
from scipy.special import gamma as gamma_function
from scipy.special import gammainc

RATE = 0.1  # λ
LOG_HAZARD_RATIO = -0.5  # θ
FOLLOW_UP = 5.0


class TrialData(NamedTuple):
    """For each patient: the time of death or censoring, whether it was a death, and the arm."""

    time: np.ndarray
    event: np.ndarray
    treated: np.ndarray


def trial(rng: np.random.Generator, n: int, shape: float) -> TrialData:
    """A trial of n patients, each treated with probability ½, with Weibull survival times censored at 5 years."""
    treated = rng.random(n) < 0.5
    rate = RATE * np.exp(LOG_HAZARD_RATIO * treated)
    death = (rng.exponential(size=n) / rate) ** (1 / shape)
    return TrialData(time=np.minimum(death, FOLLOW_UP), event=death <= FOLLOW_UP, treated=treated)


def arm_rate(treated: bool) -> float:
    """λ exp(θ · treated)."""
    return float(RATE * np.exp(LOG_HAZARD_RATIO * treated))


def constant_hazard(shape: float, treated: bool) -> float:
    """The hazard that an exponential model finds in one arm of an endless trial: deaths over time at risk."""
    rate = arm_rate(treated)
    cumulative_hazard = rate * FOLLOW_UP**shape
    deaths = 1 - np.exp(-cumulative_hazard)
    mean_survival = gamma_function(1 + 1 / shape) / rate ** (1 / shape)
    time_at_risk = mean_survival * gammainc(1 / shape, cumulative_hazard)
    return float(deaths / time_at_risk)


def exponential_bias(shape: float) -> float:
    """The exponential model's bias in an endless trial."""
    return float(np.log(constant_hazard(shape, True) / constant_hazard(shape, False)) - LOG_HAZARD_RATIO)
