"""The curve that a study estimates, and how y is drawn around it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simstudy.errors import InputError, choice, number
from simstudy.study.config.factors import Scenario
from simstudy.study.config.formulas import Formula
from simstudy.study.config.values import mapping
from simstudy.study.curves.distributions import Design, Noise, Support, numeric_levels
from simstudy.study.usercode.functions import Function

RESPONSES = ("additive", "binomial", "poisson", "hazard", "density")
_KEYS = ("formula", "function", "sigma", "noise", "response", "target")
_VARIABLES = ("x", "x2", "x3")
_FINE_GRID_POINTS = 4097


@dataclass(frozen=True)
class Regression:
    """By default y = mean(x) + k·sigma(x)·ε. Every x here has a row for each of the design's columns."""

    function: Callable[..., Any]
    sigma: Callable[..., Any]
    noise: Noise
    noise_name: str
    response: str
    target: Callable[..., Any] | None
    spec: dict[str, Any]

    @classmethod
    def of(cls, key: str, given: object, noises: dict[str, Noise], usual_noise: str, levels: Scenario) -> "Regression":
        if not isinstance(given, dict):
            given = {"function": given} if callable(given) else {"formula": given}
        spec = mapping(key, given, _KEYS)
        response = choice("response", spec.get("response", "additive"), RESPONSES)
        formula, function = spec.get("formula"), spec.get("function")
        if response == "density" and (formula is not None or function is not None):
            raise InputError(
                "with `response: density` the curve is the design's density, so a formula or function would be "
                "ignored. Drop it, and put the law under `designs`."
            )
        if response != "density" and (formula is None) == (function is None):
            raise InputError(
                "give either `formula`, in x, or `function`, the dotted name of a Python function. "
                "An entry with a built-in's name is merged into that one, so choose a new name."
            )

        def curve(name: str, given: object) -> Callable[..., Any]:
            if callable(given):
                return _at_levels(given, levels)
            return Formula(str(given), f"{key}.{name}", _VARIABLES, numeric_levels(levels))

        noise = spec.get("noise", usual_noise)
        noise = choice("noise", levels.get(noise, noise), noises)
        mean = curve("formula", formula or 0) if function is None else _at_levels(function, levels)
        sigma = spec.get("sigma", 1)
        if not (isinstance(sigma, str) or callable(sigma)):
            sigma = number("sigma", sigma, 0)
        target = curve("target", spec["target"]) if "target" in spec else None
        return cls(mean, curve("sigma", sigma), noises[noise], noise, response, target, spec)

    @property
    def user_code(self) -> list[object]:
        curves = (self.function, self.sigma, self.target)
        return [*(curve for curve in curves if not isinstance(curve, Formula | None)), *self.noise.mixture.own_objects]

    @property
    def constant_sigma(self) -> float | None:
        """The value of sigma if it does not depend on x, and otherwise None."""
        if isinstance(self.sigma, Formula) and not (value := self.sigma(*np.ones((3, 2)))).shape:
            return float(value)
        return None

    def mean(self, x: np.ndarray) -> np.ndarray:
        return _evaluate(self.function, x)

    def level(self, x: np.ndarray) -> np.ndarray:
        """The noise level sigma(x)."""
        return _evaluate(self.sigma, x)

    def truth(self, x: np.ndarray, design: Design) -> np.ndarray:
        """The true values with which an estimate at x is compared."""
        if self.target:
            return _evaluate(self.target, x)
        return design.density(x[0]) if self.response == "density" else self.mean(x)

    def respond(
        self, x: np.ndarray, k: float, random: np.random.Generator, design: Design
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Draw the responses at x, and return the (x, y) that an estimator is given."""
        if self.response == "density":
            return x, None
        if self.response == "additive":
            return x, self.mean(x) + k * self.level(x) * self.noise.draw(random, x.shape[1])
        if self.response == "hazard":
            return self._survival(x, random, design.support)
        counts = random.binomial(1, self.mean(x)) if self.response == "binomial" else random.poisson(self.mean(x))
        return x, counts.astype(float)

    def _survival(self, x: np.ndarray, random: np.random.Generator, support: Support) -> tuple[np.ndarray, np.ndarray]:
        """Draw times and event indicators. Censoring is at twice x's distance from the start, or at the end."""
        low, high = support
        times = np.linspace(low, high, _FINE_GRID_POINTS)
        hazard = self.mean(times[None])
        cumulative = np.append(0, np.cumsum(np.diff(times) * (hazard[1:] + hazard[:-1]) / 2))
        event = np.interp(random.exponential(size=x.shape), cumulative, times, right=np.inf)
        censoring = np.minimum(2 * x - low, high)
        return np.minimum(event, censoring), (event < censoring)[0].astype(float)

    def signature(self, support: Support, grid: np.ndarray, columns: int) -> list[float]:
        """Check the curves over the support, and sum them up in a few numbers that change whenever they do."""
        formulas = all(isinstance(curve, Formula | None) for curve in (self.function, self.sigma, self.target))
        design = Design.of({"distribution": "uniform", "columns": len(_VARIABLES) if formulas else columns}, support)
        x = design.lattice(np.union1d(np.linspace(*design.support, _FINE_GRID_POINTS), grid))
        mean, level = self.mean(x), self.level(x)
        for name, curve in (("function", self.function), ("sigma", self.sigma), ("target", self.target)):
            if not isinstance(curve, Formula | None):
                _check_deterministic(name, curve, x)
        highest = 1 if self.response == "binomial" else np.inf
        if self.response != "additive" and not 0 <= mean.min() <= mean.max() <= highest:
            raise InputError(f"a {self.response} curve must lie between 0 and {highest:g}; rescale it.")
        if level.min() < 0:
            raise InputError(f"sigma is negative at x = {x[0, level.argmin()]:.6g}; make it at least 0.")
        probes = 1 + np.sin(np.outer([1, 2], np.arange(x.shape[1]) ** 2))
        curves = [mean, level]
        if self.target:
            curves.append(self.truth(x, design))
        return [float(value) for curve in curves for value in probes @ (curve + 2 * np.abs(curve))]


def _at_levels(target: object, levels: Scenario) -> Callable[..., Any]:
    """The user's function, with the level of each factor for which it has an argument already filled in."""
    function = Function.in_python(target)
    names = function.named(levels, after=1)
    return partial(function.call, **{name: levels[name] for name in names}) if names else function.call


def _check_deterministic(name: str, curve: Callable[..., Any], x: np.ndarray) -> None:
    """Refuse a curve whose value at an x can vary, since errors are measured from one set of values on the grid."""
    among_all = _evaluate(curve, x)[::-3]
    alone = _evaluate(curve, x[:, ::-3])
    if not np.allclose(alone, among_all, rtol=1e-6, atol=1e-6 * np.abs(among_all).max()):
        raise InputError(
            f"its {name} gives other values for the same x, so it is random or depends on the whole sample. "
            "Make it a fixed function of x; for a random truth, write the study with `generate`."
        )


def _evaluate(function: Callable[..., Any], x: np.ndarray) -> np.ndarray:
    flat = np.array(x, dtype=float).reshape(len(x), -1)
    try:
        values = np.asarray(function(*flat), dtype=float)
    except (TypeError, ValueError):
        if isinstance(function, Formula):
            raise
        values = np.vectorize(function, otypes=[float])(*flat)  # the function takes one x at a time
    name = f"{function.key}: {function.text!r}" if isinstance(function, Formula) else "The function"
    if values.shape not in ((), flat.shape[1:]):
        raise InputError(f"{name} must give one number for each x, but gave the shape {values.shape}.")
    values = np.broadcast_to(values, flat.shape[1:])
    if not (finite := np.abs(values) < 1e100).all():
        raise InputError(f"{name} is not finite at x = {flat[0, finite.argmin()]:.6g}; change it or the support.")
    return values.reshape(x.shape[1:])
