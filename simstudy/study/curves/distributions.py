"""The random parts of a study of curves: the design, which draws x, and the noise, which draws the errors.

A user can give a distribution in many ways. `Mixture` reads them all, and `Design` and `Noise` each hold one.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from simstudy.errors import InputError, number, unknown, whole_number
from simstudy.study.config.factors import Scenario
from simstudy.study.config.formulas import Formula
from simstudy.study.config.values import Json, as_list, mapping, to_plain_data

Distribution = Any  # a frozen scipy.stats distribution, or the user's own object with the same methods
Support = tuple[float, float]
EQUALLY_SPACED = "equally_spaced"
_QUANTILES = [0.02, 0.2, 0.5, 0.7, 0.99]
# Multiples of these numbers, modulo 1, spread the grid's points evenly over a design's second and third columns.
_LATTICE = (np.array([(np.sqrt(5) - 1) / 2, np.sqrt(2) - 1]))[:, None]
_MIN_MASS = 1e-12
_MAX_ATOMS = 10_000


@dataclass(frozen=True)
class Mixture:
    """Distributions with their probabilities. A single distribution is a mixture with one component."""

    laws: tuple[Distribution, ...]
    weights: tuple[float, ...]
    given: Json

    @classmethod
    def of(cls, spec: object, levels: Scenario) -> "Mixture":
        """Read a distribution, its name, or a mapping with `distribution` and its parameters, `values` or `mixture`."""
        entry = dict(spec) if isinstance(spec, Mapping) else {"distribution": spec}
        law: Distribution = entry.get("distribution")
        if "mixture" in entry:
            parts = [mapping("Each part of a mixture", part) for part in mapping("", entry, ["mixture"])["mixture"]]
            weights = _probabilities("weight", [_parameter("weight", part.pop("weight", 1), levels) for part in parts])
            laws = tuple(_read_distribution(part, levels) for part in parts)
            return cls(laws, weights, to_plain_data(entry))
        if hasattr(law, "components"):  # scipy's own Mixture
            laws = tuple(_read_distribution({"distribution": part}, levels) for part in law.components)
            return cls(laws, tuple(law.weights), str(law))
        law = _read_distribution(entry, levels)
        if isinstance(law, _NewStyle):
            return cls((law,), (1.0,), law.given)
        given = entry if "values" in entry or levels else law
        return cls((law,), (1.0,), to_plain_data(given))

    @property
    def definition(self) -> dict[str, Json]:
        """What the results folder records: how the mixture was given, and some quantiles that reveal a change."""
        probes = [float(value) for law in self.laws for value in law.ppf(_QUANTILES)]
        if len(self.laws) > 1:
            probes += self.weights
        definition = {"given": self.given, "probes": probes}
        if settings := [_plain_attributes(law) for law in self.own_objects if not hasattr(law, "dist")]:
            definition["settings"] = settings
        return definition

    @property
    def own_objects(self) -> list[Distribution]:
        """The components that are the user's own objects, and not scipy's."""
        kinds = [type(law.law if isinstance(law, _NewStyle) else getattr(law, "dist", law)) for law in self.laws]
        return [law for law, kind in zip(self.laws, kinds, strict=True) if not kind.__module__.startswith("scipy.")]

    @property
    def listed_values(self) -> list[float]:
        """The numbers that were given under `values`."""
        parts = self.given.get("mixture", [self.given]) if isinstance(self.given, dict) else []
        laws = [law for law, part in zip(self.laws, parts, strict=False) if "values" in part]
        return [float(value) for law in laws for value in law.xk]

    def draw(self, random: np.random.Generator, n: int) -> np.ndarray:
        if self._is_standard_normal:
            return random.standard_normal(n)  # the same draws as scipy's, without its slow argument checks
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
    """Gives one of scipy's newer objects, such as stats.Normal(), the methods of a frozen distribution."""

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
        """The distribution function. For a discrete distribution, scipy would interpolate it between the integers."""
        return np.asarray(self.law.cdf(np.floor(x) if _is_discrete(self) else x))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return np.asarray(self.law.sample(size, rng=random_state))


def _is_discrete(law: Distribution) -> bool:
    if not isinstance(law, _NewStyle):
        return not hasattr(law, "pdf") and hasattr(law, "pmf")
    with np.errstate(all="ignore"):
        return hasattr(law.law, "pmf") and bool(law.law.pmf(law.ppf(0.5)) > 0)


def _read_distribution(entry: dict[str, Any], levels: Scenario) -> Distribution:
    stats = import_module("scipy.stats")  # it takes a moment to import, and the tables do not need it
    if "values" in entry:
        return _on_values(stats, mapping("", entry, ("values", "probabilities")))
    parameters = dict(entry)
    law = parameters.pop("distribution", None)
    if isinstance(law, str) or law is None:
        law = _scipy_distribution(stats, str(levels.get(str(law), law)), parameters, levels)
    elif hasattr(law, "icdf") and not hasattr(law, "ppf"):
        law = _NewStyle(law)
    if not (hasattr(law, "rvs") and hasattr(law, "ppf")) or np.isnan(law.ppf(0.5)):
        raise InputError("this is not a valid scipy.stats distribution; check its parameters.")
    return law


def _scipy_distribution(stats: Any, name: str, parameters: dict[str, Any], levels: Scenario) -> Distribution:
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
        return number(name, Formula(given, name, (), numeric_levels(levels))()[()])
    number(name, given)
    return given


def numeric_levels(levels: Scenario) -> tuple[tuple[str, float], ...]:
    """The levels that a formula can use."""
    return tuple((name, float(level)) for name, level in levels.items() if not isinstance(level, str | tuple | list))


def _on_values(stats: Any, entry: dict[str, Any]) -> Distribution:
    values = [number("values", value) for value in as_list("values", entry["values"])]
    given = entry.get("probabilities", [1] * len(values))
    if np.ndim(given) != 1 or len(given) != len(values):
        raise InputError(f"probabilities needs one number for each of the {len(values)} distinct values.")
    return stats.rv_discrete(values=(values, _probabilities("probabilities", given)))


def _probabilities(name: str, given: Sequence[object]) -> tuple[float, ...]:
    weights = [number(name, weight, 0, strict=True) for weight in given]
    if not weights:
        raise InputError("a mixture needs at least one part.")
    return tuple(weight / sum(weights) for weight in weights)


def _plain_attributes(law: Distribution) -> Json:
    """The plain attributes of a user's distribution. Its quantiles alone would not show a changed correlation."""
    plain = (str, int, float, tuple, np.ndarray, np.generic)
    attributes = getattr(law, "__dict__", {}).items()
    return to_plain_data({name: value for name, value in attributes if isinstance(value, plain) and name[0] != "_"})


@dataclass(frozen=True)
class Design:
    """The distribution of x, truncated to the support; or, if `fixed`, equal steps. The columns are independent."""

    mixture: Mixture
    support: Support
    columns: int = 1
    fixed: bool = False

    @classmethod
    def of(cls, spec: object, support: Support, levels: Scenario | None = None) -> "Design":
        entry = dict(spec) if isinstance(spec, Mapping) else {"distribution": spec}
        columns = whole_number("columns", entry.pop("columns", 1), 1, 3)
        name = entry.get("distribution") if len(entry) == 1 else None
        fixed = isinstance(name, str) and name == EQUALLY_SPACED
        if fixed and columns > 1:
            raise InputError("an equally spaced design has one column; use uniform for more.")
        if fixed or (isinstance(name, str) and name == "uniform"):
            entry = {"distribution": "uniform", "args": [support[0], support[1] - support[0]]}
        design = cls(Mixture.of(entry, levels or {}), support, columns, fixed)
        if outside := [value for value in design.mixture.listed_values if not support[0] <= value <= support[1]]:
            raise InputError(
                f"its value {outside[0]:g} is outside {list(support)}; widen `support`, or drop the value."
            )
        if not design._masses.sum() > 1e-9:
            raise InputError(f"it puts next to no probability on the support {list(support)}; change loc or scale.")
        return design

    def points(self, uniforms: np.ndarray) -> np.ndarray:
        """Turn uniform random numbers into values of x. The last axis runs over the rows of a sample."""
        if self.fixed:
            return np.broadcast_to(np.linspace(*self.support, uniforms.shape[-1]), uniforms.shape)
        if len(self.mixture.laws) == 1:
            return self._quantiles(0, uniforms)
        # A uniform number picks the component, and its place within that component's share is uniform again.
        shares = self._masses / self._masses.sum()
        ends = np.cumsum(shares)
        component = np.minimum(np.searchsorted(ends, uniforms, "right"), np.flatnonzero(shares)[-1])
        points = np.empty(uniforms.shape)
        for j in np.unique(component):
            chosen = component == j
            points[chosen] = self._quantiles(j, np.clip(1 - (ends[j] - uniforms[chosen]) / shares[j], 0, 1))
        return points

    def density(self, at: np.ndarray, *, of_atoms: bool = True) -> np.ndarray:
        """The density at sorted points. Where no density exists, it is the probability near a point per unit of x."""
        parts = zip(self.mixture.laws, self.mixture.weights, strict=True)
        heights = [weight * _density_or_mass(law, at) for law, weight in parts if of_atoms or not _is_discrete(law)]
        return np.asarray(sum(heights, np.zeros(at.shape)) / self._masses.sum())

    @cached_property
    def atoms(self) -> dict[float, float]:
        """The values of x that have a probability of their own, with that probability."""
        found: dict[float, float] = defaultdict(float)
        for law, weight, limits in zip(self.mixture.laws, self.mixture.weights, self._limits, strict=True):
            if not _is_discrete(law):
                continue
            for value, mass in _atoms(law, *limits):
                found[value] += weight * mass / self._masses.sum()
        return dict(found)

    def atoms_on(self, grid: np.ndarray) -> np.ndarray | None:
        """The probability of each point of the grid, or None if some atom is not on the grid."""
        masses = np.zeros(grid.size)
        for value, mass in self.atoms.items():
            nearest = np.abs(grid - value).argmin()
            if self.columns > 1 or abs(grid[nearest] - value) > rounding_tolerance(self.support):
                return None
            masses[nearest] += mass
        return masses

    def lattice(self, grid: np.ndarray) -> np.ndarray:
        """The points where errors are measured, a row for each column. The first row is the grid."""
        if self.columns == 1:
            return grid[None]
        shares = (_LATTICE[: self.columns - 1] * np.arange(grid.size) + 0.5) % 1
        return np.vstack([grid, self.points(shares)])

    def _quantiles(self, component: int, shares: np.ndarray) -> np.ndarray:
        below, above = self._limits[component]
        return np.clip(self.mixture.laws[component].ppf(below + (above - below) * shares), *self.support)

    @cached_property
    def _limits(self) -> np.ndarray:
        """Each component's distribution function just before the support, and at its end."""
        ends = np.array([np.nextafter(self.support[0], -np.inf), self.support[1]])
        return np.array([law.cdf(ends) for law in self.mixture.laws])

    @property
    def _masses(self) -> np.ndarray:
        return np.asarray(np.diff(self._limits)[:, 0] * self.mixture.weights)


def rounding_tolerance(support: Support) -> float:
    """The distance within which two values of x differ by rounding alone."""
    return 1e-12 * (support[1] - support[0])


def _atoms(law: Distribution, below: float, above: float) -> Iterator[tuple[float, float]]:
    """A discrete law's values and their probabilities, between two values of its distribution function."""
    for _ in range(_MAX_ATOMS):
        if below + _MIN_MASS >= above:
            return
        value = float(law.ppf(below + _MIN_MASS))
        reached = float(law.cdf(value))
        yield value, reached - below
        below = reached
    yield np.inf, above - below  # the remaining probability, at a point that no grid contains


def _density_or_mass(law: Distribution, at: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        height = law.pdf(at) if hasattr(law, "pdf") and not _is_discrete(law) else np.full(at.shape, np.nan)
    if np.isfinite(height).all():
        return np.asarray(height)
    edges = np.concatenate([at[:1], (at[1:] + at[:-1]) / 2, at[-1:]])
    mass = np.diff(law.cdf(np.append(np.nextafter(edges[0], -np.inf), edges[1:])))
    return np.where(np.isfinite(height), height, mass / np.diff(edges))


@dataclass(frozen=True)
class Noise:
    """The distribution of the errors, standardised to mean 0 and variance 1."""

    mixture: Mixture
    mean: float
    deviation: float

    @classmethod
    def of(cls, spec: object, levels: Scenario) -> "Noise":
        mixture = Mixture.of(spec, levels)
        mean, deviation = mixture.moments()
        if not 0 < deviation < np.inf:
            raise InputError("errors are standardised, so they need a finite variance; for t, use df above 2.")
        first, second = (mixture.draw(np.random.default_rng(0), 20) for _ in range(2))
        if not np.array_equal(first, second):
            raise InputError("its rvs gives other draws for the same random_state; draw from that generator alone.")
        return cls(mixture, mean, deviation)

    def draw(self, random: np.random.Generator, n: int) -> np.ndarray:
        return np.asarray((self.mixture.draw(random, n) - self.mean) / self.deviation)
