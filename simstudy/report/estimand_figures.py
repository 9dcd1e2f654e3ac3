"""The figures of a study of estimands, after Morris, White and Crowther (2019, section 5)."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.report import keys
from simstudy.report.claims import NotRun
from simstudy.report.figures.axes import add_legend, dot_plot, panels, room_for
from simstudy.report.figures.style import COLOURS, look, shortened, text
from simstudy.report.formatting import shown
from simstudy.report.measures import main_measures, measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 250  # of one method in one panel
_MOST_INTERVALS = 1000
_Z_975 = 1.959963984540054


def estimates_figure(estimates: pd.DataFrame, cells: Sequence[str], labels: keys.Labels) -> "Figure":
    """Each method's estimates, with a panel for each cell."""
    estimates = _successes(estimates)
    if "estimate" not in estimates or estimates.estimate.isna().all():
        raise NotRun("The methods return no estimates.")
    estimates = estimates[estimates.estimate.notna()]
    chosen, title = _some_cells(estimates, cells, 9)
    methods = estimates.method.unique().tolist()
    names = [str(labels.get(method, method)) for method in methods]
    figure, grid = _wrapped(len(chosen), title, legend=3, left=room_for(names), height=1.1 + 0.35 * len(methods))
    jitter = np.random.default_rng(0).uniform(-0.28, 0.28, _MOST_POINTS)
    for axes, (key, rows) in zip(grid, chosen, strict=True):
        for method, values in rows.estimate.groupby(rows.method, observed=True):
            place, ordered = methods.index(method), np.sort(values[np.isfinite(values)].to_numpy())
            if ordered.size:
                points = ordered[keys.spread(ordered.size, _MOST_POINTS)]
                axes.plot(points, place + jitter[: len(points)], ".", color=COLOURS[2], ms=3, label="estimates")
                axes.plot([ordered.mean()] * 2, [place - 0.38, place + 0.38], color=COLOURS[1], label="their mean")
        if "truth" in rows and rows.truth.notna().any():
            name = "truth" if rows.truth.nunique() == 1 else "mean truth"
            axes.axvline(rows.truth.mean(), color="black", linewidth=0.8, linestyle="--", label=name)
        dot_plot(axes, names, {}, "estimate")
        axes.set_title(text(shortened(keys.described(key, labels))))
    for axes in grid[-3:]:
        axes.set_xlabel("estimate")
    add_legend(figure)
    return figure


def performance_figure(performance: pd.DataFrame, cells: Sequence[str], labels: keys.Labels) -> "Figure":
    """A panel for each measure, with two Monte Carlo standard errors on each side."""
    chosen, title = _some_cells(performance, cells, 16)
    table = pd.concat([rows.assign(label=keys.described(key, labels)) for key, rows in chosen])
    table = table.assign(method=keys.descriptions(table, ["method"], labels))
    methods = table.method.unique().tolist() if len(chosen) > 1 else []
    table = table if methods else table.assign(label=table.method)
    names, measures = table.label.unique().tolist(), _measures(table)[:9]
    height = 1.2 + len(names) * min(0.25 + 0.06 * len(methods), 0.6)
    figure, grid = _wrapped(len(measures), title, legend=len(methods), left=room_for(names), height=height)
    for axes, name in zip(grid, measures, strict=True):
        rows = table[table.measure == name]
        if (ideal := measure(name).ideal) is not None:
            axes.axvline(ideal, color="black", linewidth=0.8)
        dot_plot(axes, names, {method: rows[rows.method == method] for method in methods} or {"": rows}, "value")
        axes.set_title(text(labels.get(name, measure(name).title)))
    add_legend(figure)
    return figure


def nested_loop_figure(performance: pd.DataFrame, cells: Sequence[str], labels: keys.Labels) -> "Figure":
    """Every cell along one axis, in the order of loops within loops (Rücker and Schwarzer, 2014)."""
    factors = keys.varying(performance, cells)
    if not factors:
        raise NotRun("A nested-loop plot needs more than one cell.")
    levels = {name: pd.factorize(performance[name], use_na_sentinel=False) for name in factors}
    loops, place = np.unique(np.column_stack([codes for codes, _ in levels.values()]), axis=0, return_inverse=True)
    place, edges = place.ravel(), np.arange(len(loops) + 1)
    held = _measures(performance)
    measures = [name for name in held if name != "mse" or len(held) <= 4][:4]
    methods = performance.method.unique().tolist()
    figure, grid = panels(len(measures) + 1, 1, legend=len(methods), left=0.9, height=2, width=8.5, sharex=True)
    for axes, name in zip(grid[:-1, 0], measures, strict=True):
        if (ideal := measure(name).ideal) is not None:
            axes.axhline(ideal, color="#999999", linewidth=0.8)
        for index, method in enumerate(methods):
            rows = ((performance.measure == name) & (performance.method == method)).to_numpy()
            values = np.full(len(loops), np.nan)
            values[place[rows]] = performance.value.to_numpy()[rows]
            style = look(index) | {"marker": "", "label": text(shortened(str(labels.get(method, method))))}
            axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)
        axes.set_ylabel(text(labels.get(name, measure(name).title)))
    axes = grid[-1, 0]
    for depth, (name, (_, values)) in enumerate(levels.items()):
        steps = 0.4 * loops[:, depth] / (len(values) - 1) - depth
        axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(steps, 2), color="#555555", linewidth=1)
        words = [str(labels.get(value, shown(value))) for value in values.tolist()]
        caption = f"{labels.get(name, name)}: {', '.join(words if len(words) <= 10 else [*words[:5], '…', words[-1]])}"
        axes.text(0, 0.47 - depth, text(caption), va="bottom", fontsize=8.5 if len(levels) < 5 else 7)
    axes.set(xlim=(0, len(loops)), ylim=(0.9 - len(levels), 1), xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel(f"the {len(loops)} cells")
    add_legend(figure)
    return figure


def zip_figure(estimates: pd.DataFrame, cells: Sequence[str], labels: keys.Labels) -> "Figure":
    """Intervals about the truth, ranked by how far they are from it."""
    estimates = _successes(estimates).reset_index(drop=True)
    estimates = estimates.loc[_intervals(estimates).index]
    if estimates.empty:
        raise NotRun("A zip plot needs a truth, and methods that return `se`, or `lower` and `upper`.")
    chosen, title = _some_cells(estimates, cells, 4)
    intervals = [(key, _intervals(rows)) for key, rows in chosen]
    methods = list(dict.fromkeys(method for _, rows in intervals for method in rows.method.unique()))
    if len(methods) > 6:
        title = ", ".join(filter(None, [title, f"the first 6 of {len(methods)} methods"]))
    methods = methods[:6]
    figure, grid = panels(len(chosen), len(methods), title, legend=2, height=2.7, width=2.5, sharex="row", sharey=True)
    for row, (key, table) in zip(grid, intervals, strict=True):
        for axes, method in zip(row, methods, strict=True):
            _zip(axes, table[table.method == method])
            axes.set_title(text(shortened(keys.described({"method": method} | key, labels))), fontsize=8.5)
        row[0].set_ylabel("centile of distance")
    for axes in grid[-1]:
        axes.set_xlabel("interval less the truth")
    add_legend(figure)
    for sample in figure.legends[0].get_lines():
        sample.set_linewidth(3)
    return figure


def failures_figure(table: pd.DataFrame, cells: Sequence[str], methods: Sequence[str], labels: keys.Labels) -> "Figure":
    """The share of replicates that failed, in the cells where most did."""
    if not table.failures.any():
        raise NotRun("No replicate failed.")
    table = table.assign(
        label=[name or "all" for name in keys.descriptions(table, keys.varying(table, cells), labels)],
        series=keys.descriptions(table, methods, labels),
        share=100 * table.failures / (table.replicates + table.failures),
    )
    shares = table.groupby(["series", "label"], sort=False).share.max().reset_index()
    worst = shares[shares.share > 0].groupby("label", sort=False).share.max()
    rows = worst.nlargest(20).index.tolist()
    title = f"The {len(rows)} worst of {len(worst)} cells with failures" * (len(worst) > len(rows))
    series = dict(list(shares[shares.label.isin(rows)].groupby("series", sort=False)))
    if len(series) > len(COLOURS):
        series = {name: each for name, each in series.items() if each.share.any()}
    figure, grid = panels(1, 1, title, legend=len(series), left=room_for(rows), height=1.2 + 0.3 * len(rows))
    dot_plot(grid[0, 0], rows, series, "share")
    grid[0, 0].set_xlabel("replicates that failed, %")
    add_legend(figure)
    return figure


def _measures(performance: pd.DataFrame) -> list[str]:
    """The main measures; or all that the table holds, if it was narrowed to a few."""
    held = performance.measure.unique().tolist()
    return main_measures(held) if "seconds" in held else held


def _successes(estimates: pd.DataFrame) -> pd.DataFrame:
    return estimates[estimates.error.isna()] if "error" in estimates else estimates


def _some_cells(table: pd.DataFrame, cells: Sequence[str], most: int) -> tuple[list[tuple[keys.Key, Any]], str]:
    """Few enough cells to draw, and a title that says so."""
    found = list(keys.groups(table, keys.varying(table, cells)))
    chosen = [found[place] for place in keys.spread(len(found), most)]
    return chosen, f"{most} of {len(found)} cells" * (len(found) > most)


def _wrapped(count: int, title: str, **layout: Any) -> "tuple[Figure, list[Axes]]":
    columns = 2 if count == 4 else min(count, 3)
    figure, grid = panels(math.ceil(count / columns), columns, title, sharey=True, **layout)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


def _intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """The limits less the truth. With `se` and no limits, they are the normal 95% ones."""
    given = rows.reindex(columns=["estimate", "se", "lower", "upper", "truth"]).astype(float)
    lower = given.lower.fillna(given.estimate - _Z_975 * given.se) - given.truth
    upper = given.upper.fillna(given.estimate + _Z_975 * given.se) - given.truth
    return pd.DataFrame({"method": rows.method, "lower": lower, "upper": upper}).dropna()


def _zip(axes: "Axes", table: pd.DataFrame) -> None:
    limits = table[["lower", "upper"]].to_numpy()
    covers = (limits[:, 0] <= 0) & (limits[:, 1] >= 0)
    finite = np.abs(limits[np.isfinite(limits)])
    limits = np.clip(limits, -finite.max(initial=1e-300), finite.max(initial=1e-300))
    with np.errstate(all="ignore"):
        distance = np.abs(limits.sum(axis=1)) / (limits[:, 1] - limits[:, 0])  # |z|, over its critical value
    ranked = np.lexsort([distance, ~covers])[keys.spread(covers.size, _MOST_INTERVALS)]
    centile = 100 * (np.arange(ranked.size) + 0.5) / max(ranked.size, 1)
    for wanted, colour, name in ((True, COLOURS[2], "covers the truth"), (False, COLOURS[1], "misses it")):
        drawn = covers[ranked] == wanted
        ends = np.column_stack([limits[ranked[drawn]], np.full(drawn.sum(), np.nan)])
        thickness = min(max(170 / max(ranked.size, 1), 0.3), 1.5)  # in points, so that the lines just touch
        axes.plot(ends.ravel(), np.repeat(centile[drawn], 3), color=colour, lw=thickness, snap=False, label=name)
    if table.empty:
        axes.text(0.5, 0.5, "no intervals", ha="center", transform=axes.transAxes, backgroundcolor="white")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axhline(95, color="black", linewidth=0.8, linestyle="--")
    axes.set(ylim=(0, 100), yticks=[5, 50, 95])
    axes.locator_params(axis="x", nbins=4)
