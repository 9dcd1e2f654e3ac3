"""Three proportional-hazards models of a two-arm trial. Each gives the log hazard ratio and its standard error.

With one binary covariate, each likelihood has at most one parameter without a closed form.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from simstudy.papers.morris_white_crowther_2019.design import TrialData

_MAX_STEPS = 50


def exponential(data: TrialData) -> dict[str, float]:
    """Exponential model: a constant hazard in each arm."""
    deaths = _deaths_by_arm(data)
    hazard = deaths / _by_arm(data, data.time)
    return {"estimate": np.log(hazard[1] / hazard[0]), "se": np.sqrt(np.sum(1 / deaths))}


def weibull(data: TrialData) -> dict[str, float]:
    """Weibull model: hazards proportional to a power of time, which is estimated."""
    deaths = _deaths_by_arm(data)
    log_time = np.log(data.time)
    log_time_of_deaths = log_time[data.event].sum()

    def log_time_moments(shape: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of log t in each arm, with the weights t^γ."""
        weight = np.exp(shape * log_time)
        total = _by_arm(data, weight)
        mean = _by_arm(data, weight * log_time) / total
        return mean, _by_arm(data, weight * log_time**2) / total - mean**2

    def profile(shape: float) -> tuple[float, float]:
        """The score and information for γ, with each arm's rate at its best: its deaths over Σt^γ."""
        mean, variance = log_time_moments(shape)
        score = deaths.sum() / shape + log_time_of_deaths - deaths @ mean
        return score, deaths.sum() / shape**2 + deaths @ variance

    shape, information = _maximum(profile, start=1.0, longest_step=lambda shape: shape / 2)
    rate = deaths / _by_arm(data, data.time**shape)
    mean, _ = log_time_moments(shape)
    # The variance if γ were known, and what its estimate adds.
    variance = np.sum(1 / deaths) + (mean[1] - mean[0]) ** 2 / information
    return {"estimate": np.log(rate[1] / rate[0]), "se": np.sqrt(variance)}


def cox(data: TrialData) -> dict[str, float]:
    """Cox model: any hazard, proportional between the arms."""
    _deaths_by_arm(data)
    death_times = data.time[data.event]
    treated_deaths = np.sum(data.event & data.treated)
    # Tied deaths share a risk set, which is Breslow's rule. Continuous times have none.
    treated = _at_risk(data.time[data.treated], death_times)
    controls = _at_risk(data.time[~data.treated], death_times)
    with np.errstate(divide="ignore"):
        log_odds = np.log(treated) - np.log(controls)

    def partial_likelihood(theta: float) -> tuple[float, float]:
        """The score and information, from the chance that each death is a treated patient's."""
        chance = expit(log_odds + theta)
        return treated_deaths - chance.sum(), chance @ (1 - chance)

    estimate, information = _maximum(partial_likelihood, start=0.0, longest_step=lambda theta: 0.5)
    return {"estimate": estimate, "se": information**-0.5}


def _by_arm(data: TrialData, values: np.ndarray) -> np.ndarray:
    """The sums over the controls and over the treated."""
    return np.bincount(data.treated, weights=values, minlength=2)


def _deaths_by_arm(data: TrialData) -> np.ndarray:
    deaths = _by_arm(data, data.event)
    if not deaths.all():
        raise ArithmeticError("an arm has no deaths, so the hazard ratio has no finite estimate")
    return deaths


def _at_risk(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    return times.size - np.searchsorted(np.sort(times), at)


def _maximum(
    derivatives: Callable[[float], tuple[float, float]], start: float, longest_step: Callable[[float], float]
) -> tuple[float, float]:
    """Where a concave log likelihood is greatest, and the information there, by Newton's method."""
    value = start
    for _ in range(_MAX_STEPS):
        score, information = derivatives(value)
        if not information > 0:
            break
        step = score / information
        if abs(step) < 1e-9:
            return value, information
        limit = longest_step(value)
        value += min(max(step, -limit), limit)
    raise ArithmeticError("the likelihood has no maximum")
