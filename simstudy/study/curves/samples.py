"""The random samples. A replicate's numbers depend only on the seed, the design's name, n and its index."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.study.curves.cells import Cell
from simstudy.study.curves.population import Population

_DESIGN, _RESPONSE, _FIT = range(3)  # each replicate has three independent streams of random numbers
_PROBE_SIZE = 200


def _entropy(population: Population, cell: Cell, replicate: int, stream: int) -> list[int]:
    return [stream, zlib.crc32(cell.design.encode()), cell.n, replicate, population.seed]


def _random(population: Population, cell: Cell, replicate: int, stream: int) -> np.random.Generator:
    entropy = _entropy(population, cell, replicate, stream)
    # An array gives the same generator as a list, in half the time.
    return np.random.default_rng(np.array(entropy, np.uint32) if max(entropy) < 2**32 else entropy)


def fit_seed(population: Population, cell: Cell, replicate: int) -> int:
    """The seed of the global generators, for estimators that draw from them."""
    return zlib.crc32(str(_entropy(population, cell, replicate, _FIT)).encode())


def draw_x(population: Population, cell: Cell, replicates: Sequence[int]) -> np.ndarray:
    """The x of these replicates, as an array with the axes (column, replicate, row)."""
    design = population.designs[cell.design]
    uniforms = [_random(population, cell, r, _DESIGN).random((design.columns, cell.n)) for r in replicates]
    return design.points(np.stack(uniforms, axis=1))


def draw(population: Population, cell: Cell, replicate: int) -> tuple[np.ndarray, np.ndarray | None]:
    """One sample as scikit-learn takes it: X with a row for each observation, and y."""
    x = draw_x(population, cell, [replicate])[:, 0]
    random = _random(population, cell, replicate, _RESPONSE)
    x, y = population.regressions[cell.regression].respond(x, cell.k, random, population.designs[cell.design])
    return np.ascontiguousarray(x.T), y


@dataclass(frozen=True)
class SharedSamples:
    """The samples of the cells that share a design and n.

    A cell's responses are y = means[regression] + scale · noises[source]. A linear estimator can therefore be fitted
    once to each mean and each noise, whatever the number of cells.
    """

    x: np.ndarray  # [column, replicate, row]
    means: dict[str, np.ndarray]
    noises: dict[tuple[str, str], np.ndarray]
    recipes: dict[Cell, tuple[tuple[str, str], float]]  # each cell's source of noise, and its scale


def draw_shared(population: Population, cells: Iterable[Cell], replicates: Sequence[int]) -> SharedSamples:
    cells = list(cells)
    samples = SharedSamples(draw_x(population, cells[0], replicates), {}, {}, {})
    for cell in cells:
        regression = population.regressions[cell.regression]
        sigma = regression.constant_sigma
        source = regression.noise_name, cell.regression if sigma is None else ""
        if cell.regression not in samples.means:
            samples.means[cell.regression] = regression.mean(samples.x)
        if source not in samples.noises:
            errors = np.array(
                [regression.noise.draw(_random(population, cell, r, _RESPONSE), cell.n) for r in replicates]
            )
            samples.noises[source] = errors * regression.level(samples.x) if sigma is None else errors
        samples.recipes[cell] = source, cell.k * (1.0 if sigma is None else sigma)
    return samples


def truth(population: Population, cell: Cell) -> np.ndarray:
    """The true values on the grid, with which the cell's estimates are compared."""
    design = population.designs[cell.design]
    return population.regressions[cell.regression].truth(design.lattice(population.grid), design)


def design_probe(population: Population, name: str) -> list[float]:
    """Two numbers computed from the design's draws. They change if a new numpy or scipy draws other samples."""
    low, high = population.support
    x = draw_x(population, Cell("", name, 0, _PROBE_SIZE), [0])
    return _two_sums((x - low) / (high - low))


def regression_probe(population: Population, name: str) -> list[float]:
    """Two numbers computed from the draws of a regression's responses, for the same purpose as `design_probe`."""
    regression = population.regressions[name]
    random = _random(population, Cell(name, "", 1, _PROBE_SIZE), 0, _RESPONSE)
    if regression.response == "additive":
        return _two_sums(regression.noise.draw(random, _PROBE_SIZE))
    draws = [random.binomial(1, 0.4, 50), random.poisson(3, 50), random.poisson(30, 50), random.exponential(size=50)]
    return _two_sums(np.array(draws))


def _two_sums(draws: np.ndarray) -> list[float]:
    values = draws.ravel()
    return [float(np.abs(values).sum()), float(np.cos(np.arange(values.size) ** 2) @ values)]
