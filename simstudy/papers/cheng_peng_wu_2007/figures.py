"""The paper's Figures 1 to 4, in its notation and with its line types.

Figures 1 and 2 come from the theory alone. Figures 3 and 4 come from a study, and name the cell that they show.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy import Results, theory
from simstudy.papers.cheng_peng_wu_2007 import gamma, words
from simstudy.papers.cheng_peng_wu_2007.limits import limit
from simstudy.papers.cheng_peng_wu_2007.words import LABELS
from simstudy.reporting import (
    COLOURS,
    Exhibit,
    NotRun,
    add_legend,
    as_label,
    curves_figure,
    efficiency_figure,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ESTIMATORS = ("ht", "ch", "average")  # those that the paper draws, in the order of its line types
Cells = Mapping[str, Sequence[Any]]  # the wanted levels of some columns
CELL = ("regression", "design", "k", "n")
_KERNEL_LOOKS = (("-", COLOURS[0]), (":", COLOURS[1]), ("--", COLOURS[4]), ("-.", COLOURS[3]))
_HIGHEST_RATIO = 1.15  # the top of the perspective plots


def figure1(kernels: Sequence[str], labels: Mapping[str, Any] = LABELS) -> "Figure":
    """The asymptotic efficiencies γ_q and γ_a against δ."""
    figure, grid = panels(1, 2, legend=len(kernels), height=3, width=3.1, sharex=True)
    deltas = np.append(np.arange(0, 3, 0.125), np.arange(3, 8.1, 0.25))
    versions = [("plus", "m̃_q", "γ_q(δ)"), ("average", "m̃_a", "γ_a(δ)")]
    for axes, (variant, estimator, efficiency) in zip(grid[0], versions, strict=True):
        for index, kernel in enumerate(kernels):
            dashes, colour = _KERNEL_LOOKS[index % len(_KERNEL_LOOKS)]
            gains = theory.efficiency(kernel, deltas, variant)
            axes.plot(deltas, gains, linestyle=dashes, color=colour, label=_kernel_label(kernel, labels))
        axes.set(title=as_label(f"AMSE efficiency of {estimator}"), xlabel="δ", ylabel=as_label(efficiency))
        axes.set(xlim=(0, 8), xticks=[0, 2, 4, 6, 8], ylim=(1, None))
        axes.locator_params(axis="y", nbins=5)
    add_legend(figure)
    return figure


def figure2(kernels: Sequence[str], corrected: bool, names: Mapping[str, Any] = LABELS) -> "Figure":
    """Γ_0.95(δ, r) for each kernel. The corrected Γ has a pole, so it gets no perspective plots."""
    labels = ["Γ_0.95(δ, r) at the best r", "Γ_0.95(δ, ±1/√2)", "the best r", "1/√2"]
    at_best_r, at_papers_r, best_r, papers_r = map(as_label, labels)
    figure, grid = panels(1 if corrected else 2, len(kernels), legend=labels, height=2.4, width=2.2, gap=0.45)
    for column, kernel in enumerate(kernels):
        surface = gamma.ratios(kernel, 0.95, corrected)
        best_shift, best_ratio = np.array([gamma.summit(row) for row in surface]).T
        axes = grid[-1, column]
        axes.plot(gamma.DELTAS, best_ratio, "-.", color=COLOURS[1], label=at_best_r)
        axes.plot(gamma.DELTAS, surface[:, gamma.PAPER_SHIFT], "--", color=COLOURS[4], label=at_papers_r)
        axes.plot(gamma.DELTAS, best_shift, ":", color=COLOURS[3], label=best_r)
        axes.plot([0, 6], [np.sqrt(0.5)] * 2, color="black", linewidth=1, label=papers_r)
        ticks = [0, 1, 2, 3] if corrected else [0.6, 0.8, 1, 1.2]
        axes.set(xlabel="δ", xticks=[0, 2, 4, 6], ylim=(ticks[0], ticks[-1]), yticks=ticks)
        grid[0, column].set_title(_kernel_label(kernel, names))
        if not corrected:
            _draw_perspective(grid[0, column], surface)
    grid[-1, 0].set_ylabel(as_label("r and Γ_0.95"))
    add_legend(figure)
    return figure


def _kernel_label(kernel: str, labels: Mapping[str, Any]) -> str:
    return as_label(labels.get(kernel, f"{kernel.capitalize()} kernel"))


def figure3(results: Results, cells: Cells, *, whole_grid: bool = False) -> Exhibit:
    """MISE, ISB and IV against h, in the wanted cell or the nearest one that the study has."""
    where = _held_levels(results, cells, single=[*results.factors, "region"])
    title = _title(results, where)
    caption = (
        f"Figure 3. Error against the bandwidth\nMISE and its two parts: {title}. The reduced "
        "estimator m̃_a trades variance for bias as δ grows."
    )
    labels, order = words.labels(results.config["report"]), _rows(results.summary, {})
    figure = curves_figure(_rows(results.curves, where), labels, title, order=order, whole_grid=whole_grid)
    return Exhibit(figure, caption)


def figure4(results: Results, cells: Cells) -> Exhibit:
    """Efficiency against n, with a row for each design and regression, and a column for each k."""
    own_factors = [name for name in results.factors if name not in CELL]
    where = _held_levels(results, cells, single=[*own_factors, "region"])
    title = _title(results, {name: levels for name, levels in where.items() if name not in ("regression", "k", "n")})
    caption = (
        "Figure 4. Efficiency against the sample size\nAbove 1, an estimator beats local linear. Bars are two standard "
        f"errors on each side. {_limits_sentence(results, where)}"
    )
    labels = words.labels(results.config["report"])
    figure = efficiency_figure(_rows(results.summary, where), labels, title, order=_rows(results.summary, {}))
    return Exhibit(figure, caption.strip())


def _held_levels(results: Results, cells: Cells, single: Sequence[str]) -> dict[str, list[Any]]:
    """The wanted levels that the study has. Where it has none, the level of its nearest cell is used instead.

    The columns in `single` get one level. A study that has none of the paper's estimators shows its own.
    """
    summary = results.summary
    compared = summary[summary["efficiency"].notna()]
    if summary.empty:
        raise NotRun("The study compares no estimators.")
    candidates = summary if compared.empty else compared
    columns = [name for name in (*results.factors, "region") if name in (*cells, *single)]
    matches = np.sum([candidates[name].isin(cells.get(name, [])) for name in columns], axis=0)
    nearest = candidates.iloc[int(matches.argmax())]

    where: dict[str, list[Any]] = {}
    for name in columns:
        held = [level for level in cells.get(name, []) if (summary[name] == level).any()]
        where[name] = held if held and name not in single else [nearest[name]]
    for name in ("estimator", "delta"):
        if summary[name].isin(cells.get(name, [])).any():
            where[name] = list(cells[name])
    return where


def _rows(table: pd.DataFrame, where: Mapping[str, Sequence[object]]) -> pd.DataFrame:
    """The rows with these levels, in the order given, whichever were simulated first.

    The baseline comes first. An estimator without δ matches any δ.
    """
    for name, levels in where.items():
        table = table[table[name].isin(levels) | table[name].isna()]
    orders = {name: where[name] for name in ("design", "regression", "k") if name in where}
    orders = {"estimator": list(dict.fromkeys(["ht", *where.get("estimator", ESTIMATORS)]))} | orders

    def places(column: pd.Series) -> pd.Series:
        return column.map({level: place for place, level in enumerate(orders[str(column.name)])})

    return table.sort_values(list(orders), key=places, kind="stable")


def _title(results: Results, where: Mapping[str, Sequence[Any]]) -> str:
    """The levels that a whole figure shares, such as "sine regression, U(0, 1) design, k = 1, n = 250, full region"."""
    phrases = []
    for name, (level, *others) in where.items():
        if others or name in ("estimator", "delta"):
            continue
        if name in ("regression", "design", "region"):
            label = "U(0, 1)" if (name, level) == ("design", "uniform") else LABELS.get(level, level)
            phrases.append(f"{label} {name}")
        else:
            phrases.append(f"{name} = {level}" if isinstance(level, str) else f"{name} = {level:.10g}")
    for key, papers_value in (("kernel", "epanechnikov"), ("noise", "normal")):
        if results.config[key] != papers_value and key not in where:
            phrases.append(f"{results.config[key]} {key}")
    for key, papers_number in (("ht_r", 3), ("ch_lambda", None)):
        if results.config.get(key, papers_number) != papers_number:
            phrases.append(f"{LABELS[key]} = {results.config[key]}")
    return ", ".join(phrases)


def _limits_sentence(results: Results, where: Mapping[str, Sequence[Any]]) -> str:
    rows = _rows(results.summary, where)
    deltas = rows["delta"][rows["estimator"] == "average"].unique()
    limits = {delta: limit(results, "average", delta, where["design"][0]) for delta in deltas}
    listed = [f"{gain:.2f} at δ = {delta:g}" for delta, gain in limits.items() if gain]
    return f"For large n, the efficiency of m̃_a tends to γ_a: {', '.join(listed)}." if listed else ""


def _draw_perspective(axes: "Axes", surface: np.ndarray) -> None:
    """Draw Γ over r and δ. The surface is projected here, since matplotlib's three-dimensional axes are slow."""
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection

    axes.set(xlim=(-0.08, 1.08), ylim=(0, 1))
    axes.set_axis_off()
    corners = [(-1, 0, _HIGHEST_RATIO), (-1, 0, 1), (1, 0, 1), (1, 6, 1), (-1, 6, 1), (-1, 0, 1)]
    axes.plot(*_projected(*np.transpose(corners)).T, color="black", linewidth=0.7)

    # Γ is even in r, and was computed for r ≥ 0.
    heights = np.hstack([surface[:, :0:-1], surface])
    shifts = np.append(-gamma.SHIFTS[:0:-1], gamma.SHIFTS)
    mesh = _projected(shifts, np.array(gamma.DELTAS)[:, None], heights)
    facets = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)
    mean_height = (heights[:-1, :-1] + heights[:-1, 1:] + heights[1:, 1:] + heights[1:, :-1]) / 4
    # The farthest facets are drawn first, so that the nearer ones hide them.
    colours = colormaps["viridis"]((mean_height[::-1].ravel() - 1) / (_HIGHEST_RATIO - 1))
    polygons = list(facets[::-1].reshape(-1, 4, 2))
    axes.add_collection(PolyCollection(polygons, fc=colours, ec="white", lw=0.15, zorder=3), autolim=False)

    labels: list[tuple[str, tuple[float, float, float]]] = []
    labels += [(f"{r}".replace("-", "−"), (r, -1, 1)) for r in (-1, 0, 1)] + [("r", (0.1, -2.4, 1))]
    labels += [(f"{delta}", (1.25, delta, 1)) for delta in (2, 4, 6)] + [("δ", (1.65, 3, 1))]
    labels += [(f"{ratio:.2f}", (-1.32, 0, ratio)) for ratio in (1.05, 1.1, 1.15)] + [("Γ_0.95", (-1.1, 0, 1.18))]
    for label, place in labels:
        x, y = _projected(*place)
        axes.text(x, y, as_label(label), ha="center", va="center", fontsize="small")


def _projected(r: Any, delta: Any, ratio: Any) -> np.ndarray:
    """Where a point of the surface lies in its panel, whose sides run from 0 to 1."""
    across, back, up = np.broadcast_arrays((r + 1) / 2, delta / 6, (ratio - 1) / (_HIGHEST_RATIO - 1))
    return np.stack([0.08 + 0.58 * across + 0.28 * back, 0.17 - 0.12 * across + 0.3 * back + 0.5 * up], axis=-1)
