"""Probability laws, however they are given, behind the methods of a frozen scipy.stats distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from simstudy.errors import InputError, number, unknown
from simstudy.study.config.factors import Scenario
from simstudy.study.config.formulas import Formula
from simstudy.study.config.values import Json, described, listed, mapping

Law = Any  # scipy's, or the user's own object with the same methods
_QUANTILES = [0.02, 0.2, 0.5, 0.7, 0.99]


@dataclass(frozen=True)
class Mixture:
    """Laws with their probabilities. A single law is a mixture of one."""

    laws: tuple[Law, ...]
    weights: tuple[float, ...]
    given: Json

    @classmethod
    def of(cls, spec: object, levels: Scenario) -> "Mixture":
        """From a law, its name, or a mapping: `distribution` and its parameters, `values`, or `mixture`."""
        entry = dict(spec) if isinstance(spec, Mapping) else {"distribution": spec}
        law: Law = entry.get("distribution")
        if "mixture" in entry:
            parts = [mapping("Each part of a mixture", part) for part in mapping("", entry, ["mixture"])["mixture"]]
            weights = _probabilities("weight", [_parameter("weight", part.pop("weight", 1), levels) for part in parts])
            laws = tuple(_law(part, levels) for part in parts)
            return cls(laws, weights, described(entry))
        if hasattr(law, "components"):  # scipy's own Mixture
            laws = tuple(_law({"distribution": part}, levels) for part in law.components)
            return cls(laws, tuple(law.weights), str(law))
        law = _law(entry, levels)
        is_plain = "values" not in entry and not levels
        return cls((law,), (1.0,), described(law.given if isinstance(law, _NewStyle) else law if is_plain else entry))

    @property
    def definition(self) -> dict[str, Json]:
        """How it was given, and some quantiles by which to know it again."""
        quantiles = [float(value) for law in self.laws for value in law.ppf(_QUANTILES)]
        definition = {"given": self.given, "probes": quantiles + list(self.weights) * (len(self.laws) > 1)}
        if settings := [_settings(law) for law in self.own_objects if not hasattr(law, "dist")]:
            definition["settings"] = settings
        return definition

    @property
    def own_objects(self) -> list[Law]:
        """The laws whose code is the user's."""
        kinds = [type(law.law if isinstance(law, _NewStyle) else getattr(law, "dist", law)) for law in self.laws]
        return [law for law, kind in zip(self.laws, kinds, strict=True) if not kind.__module__.startswith("scipy.")]

    @property
    def listed(self) -> list[float]:
        """The numbers that were given under `values`."""
        parts = self.given.get("mixture", [self.given]) if isinstance(self.given, dict) else []
        laws = [law for law, part in zip(self.laws, parts, strict=False) if "values" in part]
        return [float(value) for law in laws for value in law.xk]

    def draw(self, random: np.random.Generator, n: int) -> np.ndarray:
        if self._is_standard_normal:
            return random.standard_normal(n)  # scipy's own draws, without the checks that cost more than they do
        if len(self.laws) == 1:
            return np.asarray(self.laws[0].rvs(size=n, random_state=random))
        component = random.choice(len(self.laws), n, p=self.weights)
        draws = np.array([law.rvs(size=n, random_state=random) for law in self.laws], float)
        return draws[component, np.arange(n)]

    @cached_property
    def _is_standard_normal(self) -> bool:
        return not self.own_objects and self.given == {"distribution": "norm", "args": []}

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        means = np.array([float(law.mean()) for law in self.laws])
        deviations = np.array([float(law.std()) for law in self.laws])
        if len(self.laws) == 1:
            return means[0], deviations[0]
        mean = float(means @ self.weights)
        return mean, float(np.sqrt((deviations**2 + (means - mean) ** 2) @ self.weights))


@dataclass(frozen=True)
class _NewStyle:
    """One of scipy's newer distribution objects, such as stats.Normal()."""

    law: Any

    @property
    def given(self) -> str:
        return str(self.law)

    def __getattr__(self, name: str) -> Any:
        own = {"ppf": "icdf", "std": "standard_deviation", "mean": "mean", "pdf": "pdf"}
        if name not in own:
            raise AttributeError(name)
        return getattr(self.law, own[name])

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """scipy interpolates a discrete law's between the integers."""
        return np.asarray(self.law.cdf(np.floor(x) if is_discrete(self) else x))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return np.asarray(self.law.sample(size, rng=random_state))


def is_discrete(law: Law) -> bool:
    if not isinstance(law, _NewStyle):
        return not hasattr(law, "pdf") and hasattr(law, "pmf")
    with np.errstate(all="ignore"):
        return hasattr(law.law, "pmf") and bool(law.law.pmf(law.ppf(0.5)) > 0)


def _law(entry: dict[str, Any], levels: Scenario) -> Law:
    stats = import_module("scipy.stats")  # it takes a moment to import, and the tables do not need it
    if "values" in entry:
        return _discrete(stats, mapping("", entry, ("values", "probabilities")))
    parameters = dict(entry)
    law = parameters.pop("distribution", None)
    if isinstance(law, str) or law is None:
        law = _named(stats, str(levels.get(str(law), law)), parameters, levels)
    elif hasattr(law, "icdf") and not hasattr(law, "ppf"):
        law = _NewStyle(law)
    if not (hasattr(law, "rvs") and hasattr(law, "ppf")) or np.isnan(law.ppf(0.5)):
        raise InputError("this is not a valid scipy.stats distribution; check its parameters.")
    return law


def _named(stats: Any, name: str, parameters: dict[str, Any], levels: Scenario) -> Law:
    families = stats.rv_continuous | stats.rv_discrete
    family = getattr(stats, name, None)
    if not isinstance(family, families):
        names = [known for known, item in vars(stats).items() if isinstance(item, families)]
        problem = str(unknown("distribution", name, names)).partition(" Choose")[0]
        raise InputError(f"{problem} Give `distribution:` a name from scipy.stats, such as norm, t or beta.")
    shapes = (family.shapes or "").replace(",", " ").split()
    mapping("", parameters, [*shapes, "loc", "scale", "args"])
    if "args" not in parameters and (missing := [shape for shape in shapes if shape not in parameters]):
        raise InputError(f"{name} needs the parameter {missing[0]!r}; add it.")
    positional = parameters.pop("args", ())
    return family(*positional, **{key: _parameter(key, value, levels) for key, value in parameters.items()})


def _parameter(name: str, given: Any, levels: Scenario) -> Any:
    """A number, or a formula in the study's own factors."""
    if isinstance(given, str):
        return number(name, Formula(given, name, (), constants(levels))()[()])
    number(name, given)
    return given


def constants(levels: Scenario) -> tuple[tuple[str, float], ...]:
    """The levels that a formula can use."""
    return tuple((name, float(level)) for name, level in levels.items() if not isinstance(level, str | tuple | list))


def _discrete(stats: Any, entry: dict[str, Any]) -> Law:
    values = [number("values", value) for value in listed("values", entry["values"])]
    given = entry.get("probabilities", [1] * len(values))
    if np.ndim(given) != 1 or len(given) != len(values):
        raise InputError(f"probabilities needs one number for each of the {len(values)} distinct values.")
    return stats.rv_discrete(values=(values, _probabilities("probabilities", given)))


def _probabilities(name: str, given: Sequence[object]) -> tuple[float, ...]:
    weights = [number(name, weight, 0, strict=True) for weight in given]
    if not weights:
        raise InputError("a mixture needs at least one part.")
    return tuple(weight / sum(weights) for weight in weights)


def _settings(law: Law) -> Json:
    """The plain attributes of a user's law. Its quantiles alone would not show a changed correlation."""
    plain = (str, int, float, tuple, np.ndarray, np.generic)
    attributes = getattr(law, "__dict__", {}).items()
    return described({name: value for name, value in attributes if isinstance(value, plain) and name[0] != "_"})
