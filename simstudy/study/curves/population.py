"""What a study of curves samples from, and where it measures errors: its designs, regressions and regions.

A region is an interval over which errors are integrated. It becomes a vector of weights on the evaluation grid.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.errors import InputError, choice, number, whole_number
from simstudy.study.config.factors import Scenario
from simstudy.study.config.formulas import Formula
from simstudy.study.config.values import Config, as_list, count, errors_under, mapping, numbers, parse_number
from simstudy.study.curves.cells import Cell
from simstudy.study.curves.distributions import EQUALLY_SPACED, Design, Noise, Support, rounding_tolerance
from simstudy.study.curves.regressions import Regression

_MAX_GRID_POINTS = 100_000
_MAX_POINTS_SHOWN = 30
log = logging.getLogger("simstudy")


@dataclass(frozen=True)
class Region:
    """An interval of x, with an optional formula by which its errors are weighted."""

    low: float
    high: float
    weight: Formula | None = None

    @classmethod
    def of(cls, key: str, given: object, support: Support, grid: np.ndarray) -> "Region":
        spec = mapping(key, given if isinstance(given, dict) else {"range": given}, ("range", "weight"))
        ends = spec.get("range", support)
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"a region is [low, high], in x or in percent of the support; got {ends!r}.")
        low, high = (_position(end, support) for end in ends)
        if not grid[0] - rounding_tolerance(support) <= low < high <= grid[-1] + rounding_tolerance(support):
            raise InputError(
                f"[{low:g}, {high:g}] must have low < high and lie within the grid, [{grid[0]:g}, {grid[-1]:g}]. "
                "Change it, or drop the region with null."
            )
        return cls(low, high, Formula(str(spec["weight"]), f"{key}.weight") if "weight" in spec else None)

    def weights(self, design: Design, grid: np.ndarray, by_design: bool) -> np.ndarray:
        """The weights that integrate over the region. Without a formula, `by_design` weights by the density of x."""
        masses = None
        if self.weight is not None:
            height = self.weight(grid)
        elif by_design:
            masses = design.atoms_on(grid)
            height = design.density(grid, of_atoms=masses is None)
        else:
            height = np.ones(grid.size)
        other_columns = design.lattice(grid)[1:]
        inside = ((self.low <= other_columns) & (other_columns <= self.high)).all(axis=0)
        weights = trapezoid(grid, self.low, self.high) * height * inside
        if masses is not None:
            tolerance = rounding_tolerance(design.support)
            weights += np.where((self.low - tolerance <= grid) & (grid <= self.high + tolerance), masses, 0)
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
            raise InputError("its weight on the grid must be finite, at least 0, and somewhere positive.")
        return np.asarray(weights)


def trapezoid(grid: np.ndarray, low: float, high: float) -> np.ndarray:
    """Weights that integrate the broken line through values on the grid, from low to high.

    >>> trapezoid(np.array([0.0, 1.0, 2.0, 3.0]), 1, 3)
    array([0. , 0.5, 1. , 0.5])
    """
    step = np.diff(grid)
    start, stop = (np.clip((end - grid[:-1]) / step, 0, 1).round(9) for end in (low, high))
    right = step * (stop**2 - start**2) / 2
    return np.append(step * (stop - start) - right, 0) + np.append(0, right)


def _position(end: object, support: Support) -> float:
    if isinstance(end, str) and end.endswith("%"):
        return support[0] + float(end[:-1]) / 100 * (support[1] - support[0])
    return number("each end", end)


@dataclass(frozen=True)
class Population:
    """All that a worker needs to draw samples and to measure errors, at one level of each of the study's factors."""

    seed: int
    support: Support
    grid: np.ndarray
    levels: Scenario
    regressions: dict[str, Regression]
    designs: dict[str, Design]
    regions: dict[str, Region]
    signatures: dict[str, list[float]]  # a few numbers that change whenever a regression's curves do
    region_weights: dict[tuple[str, str], np.ndarray]  # for a design and a weighting, a row for each region

    @classmethod
    def of(cls, config: Config, levels: Scenario) -> "Population":
        support = _support(config["support"])
        grid = _grid(parse_number(config["grid"]), support)
        designs = {}
        for name, spec in selected(config, "design", {EQUALLY_SPACED: EQUALLY_SPACED}).items():
            with errors_under(f"designs.{name}"):
                designs[name] = Design.of(spec, support, levels)
        columns = max(design.columns for design in designs.values())
        noises, usual_noise = _noises(config, levels)
        regressions, signatures = {}, {}
        for name, spec in selected(config, "regression").items():
            with errors_under(f"regressions.{name}"):
                regressions[name] = Regression.of(f"regressions.{name}", spec, noises, usual_noise, levels)
                signatures[name] = regressions[name].signature(support, grid, columns)
        regions = _regions(config["regions"], support, grid)
        weightings = {weighting(regression) for regression in regressions.values()}
        if "design" in weightings and any(region.weight is None for region in regions.values()):
            for name, design in designs.items():
                _check_atoms(name, design, grid)
        weights = {
            (name, kind): _weights(regions, design, grid, kind)
            for name, design in designs.items()
            for kind in weightings
        }
        seed = count("seed", config["seed"], 0)
        return cls(seed, support, grid, levels, regressions, designs, regions, signatures, weights)

    def weights(self, cell: Cell) -> np.ndarray:
        """The weights that integrate a squared error on the grid, with a row for each region."""
        return self.region_weights[cell.design, weighting(self.regressions[cell.regression])]

    @property
    def user_code(self) -> list[object]:
        of_regressions = [code for regression in self.regressions.values() for code in regression.user_code]
        return of_regressions + [law for design in self.designs.values() for law in design.mixture.own_objects]


def weighting(regression: Regression) -> str:
    """A density's errors are integrated as they are, and a regression's against the design's density."""
    return "none" if regression.response == "density" else "design"


def selected(config: Config, kind: str, also: dict[str, Any] | None = None) -> dict[str, Any]:
    """The definitions that a key such as `design` picks from its plural, `designs`. Null picks them all."""
    defined = {name: spec for name, spec in mapping(f"{kind}s", config[f"{kind}s"]).items() if spec is not None}
    known = (also or {}) | defined
    names = list(defined) if config[kind] is None else as_list(kind, config[kind])
    if not all(isinstance(name, str | int | float) for name in names):
        raise InputError(f"{kind} takes names. Put a definition under the plural key, as {kind}s: {{mine: …}}.")
    return {choice(kind, name, known): known[name] for name in map(str, names)}


def _support(given: object) -> Support:
    ends = [number("support", parse_number(end)) for end in as_list("support", given)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"support must be [low, high] with low < high; got {given!r}.")
    return ends[0], ends[1]


def _grid(given: object, support: Support) -> np.ndarray:
    if isinstance(given, int | float):
        return np.linspace(*support, whole_number("grid", given, 2, _MAX_GRID_POINTS))
    grid = np.array(numbers("grid", given))
    if grid.size < 2 or grid[0] < support[0] or grid[-1] > support[1]:
        raise InputError(f"grid must be a count, or at least two points within the support {list(support)}.")
    return grid


def _noises(config: Config, levels: Scenario) -> tuple[dict[str, Noise], str]:
    noises = {}
    for name, spec in mapping("noises", config["noises"]).items():
        with errors_under(f"noises.{name}"):
            noises[name] = Noise.of(spec, levels)
    if not isinstance(config["noise"], str):
        raise InputError("noise takes one name, defined under `noises`. For several, use --multirun noise=a,b.")
    return noises, choice("noise", levels.get(config["noise"], config["noise"]), noises)


def _regions(given: object, support: Support, grid: np.ndarray) -> dict[str, Region]:
    regions = {}
    for name, spec in mapping("regions", given).items():
        if spec is not None:
            with errors_under(f"regions.{name}"):
                regions[name] = Region.of(f"regions.{name}", spec, support, grid)
    if not regions:
        raise InputError("regions is empty; keep at least one.")
    return regions


def _check_atoms(name: str, design: Design, grid: np.ndarray) -> None:
    """Release 1.0.0 scored scipy's discrete laws on any grid, so those get a warning and not a refusal."""
    if design.atoms_on(grid) is not None:
        return
    points = sorted({*design.support, *design.atoms})
    if design.columns > 1:
        problem = "a discrete design with several columns cannot be scored exactly. Use one column."
    else:
        example = f", as in grid={points}" if len(points) <= _MAX_POINTS_SHOWN else ""
        problem = (
            "errors are measured on the grid, which lacks some of its values. "
            f"Put them in it, beside any points that other designs need{example}."
        )
    if design.mixture.listed_values:
        raise InputError(f"designs.{name}: {problem}")
    log.warning("designs.%s: %s Until then, the nearest points stand in for its values.", name, problem)


def _weights(regions: dict[str, Region], design: Design, grid: np.ndarray, kind: str) -> np.ndarray:
    rows = []
    for name, region in regions.items():
        with errors_under(f"regions.{name}"):
            rows.append(region.weights(design, grid, by_design=kind == "design"))
    return np.array(rows)
