"""Figures 1 and 2, which come from the theory alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simstudy import theory
from simstudy.report import gamma
from simstudy.report.style import COLOURS, DASHES, add_legend, panels


def efficiency_figure(kernels: Sequence[str]) -> Figure:
    figure, (row,) = panels(1, 2, legend=len(kernels), height=3.2)
    deltas = np.linspace(0, 8, 65)
    for axes, variant, name in zip(row, ("plus", "average"), "qa", strict=True):
        for kernel, dashes, colour in zip(kernels, ("solid", "dotted", "dashed"), (0, 1, 4), strict=False):
            gains = [theory.efficiency(kernel, delta, variant) for delta in deltas]
            axes.plot(deltas, gains, linestyle=DASHES[dashes], color=COLOURS[colour], label=kernel.capitalize())
        title = r"$\tilde m_\pm$" if name == "q" else r"$\tilde m_a$"
        axes.set(
            xlabel="δ", ylabel=rf"AMSE efficiency $\gamma_{name}(\delta)$", title=title, xlim=(0, 8), ylim=(1, None)
        )
    add_legend(figure)
    return figure


def coverage_figure(kernels: Sequence[str], corrected: bool) -> Figure:
    """The corrected Γ has a pole, so it gets no perspective plots."""
    title = "Γ as corrected; the lines stop at its pole" if corrected else ""
    figure, grid = panels(1 if corrected else 2, len(kernels), title, legend=4, height=3.2)
    for column, kernel in enumerate(kernels):
        axes: Any
        values, axes = gamma.surface(kernel, corrected), grid[-1, column]
        best_shift, best = np.array([gamma.summit(row) for row in values]).T
        for curve, dashes, colour, name in (
            (best_shift, "dotted", 3, r"$\arg\max_r\ \Gamma_{0.95}(\delta, r)$"),
            (np.full(best.size, np.sqrt(0.5)), "solid", 0, r"$1/\sqrt{2}$"),
            (best, "dotted-dashed", 1, r"$\max_r\ \Gamma_{0.95}(\delta, r)$"),
            (values[:, gamma.PAPER_SHIFT], "dashed", 4, r"$\Gamma_{0.95}(\delta, \pm 1/\sqrt{2})$"),
        ):
            axes.plot(gamma.DELTAS, curve, linestyle=DASHES[dashes], color=COLOURS[colour], label=name)
        axes.set(xlabel="δ", ylabel="r and Γ", title=kernel.capitalize(), ylim=(0, 3) if corrected else (0.5, 1.2))
        if not corrected:
            box = grid[0, column].get_position()
            grid[0, column].remove()
            axes = figure.add_axes((box.x0 - 0.04, box.y0 - 0.05, box.width + 0.02, box.height + 0.06), projection="3d")
            shifts, deltas = np.meshgrid(np.append(-gamma.SHIFTS[:0:-1], gamma.SHIFTS), gamma.DELTAS)
            axes.plot_surface(
                shifts, deltas, np.hstack([values[:, :0:-1], values]), cmap="viridis", edgecolor="w", lw=0.15
            )
            axes.set(xlabel="r", ylabel="δ", xticks=[-1, 0, 1], yticks=[0, 2, 4, 6], zticks=[1, 1.05, 1.1, 1.15])
            axes.set_title(rf"{kernel.capitalize()}: $\Gamma_{{0.95}}(\delta, r)$", y=0.98)
            axes.view_init(24, -62)
    add_legend(figure)
    return figure
