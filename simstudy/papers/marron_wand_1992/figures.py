"""The figures. All but one are exact, and need no simulation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy import Results, theory
from simstudy.papers.marron_wand_1992 import exact
from simstudy.papers.marron_wand_1992.exact import DENSITIES
from simstudy.papers.marron_wand_1992.tables import DELTAS, simulated_and_exact
from simstudy.reporting import COLOURS, add_legend, dot_plot, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZES = 10 ** np.linspace(1, 6, 21)
_GREY = "#777777"


def densities(results: Results) -> "Figure":
    """Figure 1. The fifteen densities

    Each is a mixture of at most nine normals. The panels have their own vertical scales.
    """
    figure, grid = panels(3, 5, left=0.2, width=1.8, height=1.5, gap=0.15, sharex=True)
    x = np.linspace(-3.2, 3.2, 2561)
    for density, axes in _each_density(grid):
        axes.plot(x, DENSITIES[density](x), color=COLOURS[0], linewidth=1)
        axes.set(yticks=[], xticks=[-3, 0, 3], ylim=(0, None))
        axes.spines["left"].set_visible(False)
    return figure


def simulated_figure(results: Results) -> "Figure":
    """Figure 2. Simulation against the exact formula

    Each is at its best bandwidth, and bars are two Monte Carlo standard errors: about one bar in twenty should miss.
    The efficiency is the more precise, since both estimators see the same samples.
    """
    table = simulated_and_exact(results)
    rows = list(table.density.unique())
    figure, grid = panels(1, 2, legend=table.n.nunique() + 1, left=1.85, height=4.2, sharey=True)
    ratios = pd.DataFrame({"density": table.density, "value": table.plain, "se": table.plain_se})
    ratios[["value", "se"]] = ratios[["value", "se"]].div(table["plain exact"], axis=0)
    sizes = {f"simulated, n = {n}": table.n == n for n in table.n.unique()}
    for axes in grid[0]:
        axes.axvline(1, color=_GREY, linewidth=0.8)
    dot_plot(grid[0, 0], rows, {name: ratios[cells] for name, cells in sizes.items()}, "value", by="density")
    dot_plot(grid[0, 1], rows, {name: table[cells] for name, cells in sizes.items()}, "efficiency", by="density")
    places = [rows.index(density) for density in table.density]
    grid[0, 1].plot(table["efficiency exact"], places, "|", color=COLOURS[1], ms=11, mew=1.5, label="exact")
    grid[0, 0].set_xlabel("plain estimator's MISE, simulated / exact")
    grid[0, 1].set_xlabel("efficiency of the variance-reduced one")
    add_legend(figure)
    return figure


def bandwidth_figure(results: Results) -> "Figure":
    """Figure 3. The asymptotic bandwidth against the best

    Both axes are logarithmic. The best bandwidth smooths over fine structure until n is large enough to show it, and
    then drops. The asymptotic one aims at the finest structure from the start.
    """
    figure, grid = panels(3, 5, legend=2, width=1.7, height=1.7, sharex=True, sharey=True)
    for density, axes in _each_density(grid):
        best = [exact.optimum(density, n).h for n in _SIZES]
        asymptotic = [exact.asymptotic_bandwidth(density, n) for n in _SIZES]
        axes.plot(np.log10(_SIZES), np.log10(best), color=COLOURS[0], label="least exact MISE")
        axes.plot(np.log10(_SIZES), np.log10(asymptotic), "--", color=COLOURS[1], label="least AMISE")
    grid[0, 0].set_yticks([-2, -1, 0], ["0.01", "0.1", "1"])
    _label_axes(figure, grid, "bandwidth")
    return figure


def gain_figure(results: Results) -> "Figure":
    """Figure 4. The exact efficiency of the variance-reduced estimator

    Above 1 it gains on the plain estimator, each at its best bandwidth. Dotted lines are the limits for large n.
    """
    figure, grid = panels(3, 5, legend=len(DELTAS), width=1.7, height=1.7, sharex=True, sharey=True)
    for density, axes in _each_density(grid):
        axes.axhline(1, color=_GREY, linewidth=0.8)
        for delta, colour, dashes in zip(DELTAS, (COLOURS[4], COLOURS[1]), ("-", "--"), strict=True):
            efficiency = [exact.efficiency(density, n, delta) for n in _SIZES]
            axes.plot(np.log10(_SIZES), efficiency, dashes, color=colour, label=f"δ = {delta}")
            axes.axhline(theory.efficiency("normal", delta), color=colour, linestyle=":", linewidth=0.8)
    _label_axes(figure, grid, "efficiency")
    return figure


def _each_density(grid: np.ndarray) -> "Iterator[tuple[str, Axes]]":
    for number, (density, axes) in enumerate(zip(DENSITIES, grid.flat, strict=True), start=1):
        axes.set_title(f"{number}. {density}")
        yield density, axes


def _label_axes(figure: "Figure", grid: np.ndarray, quantity: str) -> None:
    """For panels drawn against log₁₀ n. Plain axes of logarithms draw much faster than logarithmic ones."""
    grid[0, 0].set_xticks([2, 4, 6], ["10²", "10⁴", "10⁶"])
    grid[-1, 2].set_xlabel("n")
    grid[1, 0].set_ylabel(quantity)
    add_legend(figure)
