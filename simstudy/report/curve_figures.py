"""The figures of a study of curves: efficiency against n, errors against h, and errors along x."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.report import keys
from simstudy.report.figures.axes import add_legend, dot_plot, error_bars, log_axis, panels, room_for, round_ticks
from simstudy.report.figures.style import look, shortened, text
from simstudy.report.measures import measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METHOD = ["estimator", "delta"]
_FAILED: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 9, "color": "black", "markeredgewidth": 1}


def efficiency_figure(summary: pd.DataFrame, labels: keys.Labels, title: str = "") -> "Figure":
    """Efficiency against n, or MISE if there is no baseline, with a panel for each regression and k.

    Parameters
    ----------
    summary : DataFrame
        Rows of `Results.summary` for one design and region. Their order gives the lines their looks.
    labels : mapping
        How to show names.
    title : str

    Returns
    -------
    Figure
        Bars are two standard errors on each side, and a cross marks a point at which some fits failed.

    Examples
    --------
    >>> row = dict(regression="sine", k=1, estimator="mine", delta=np.nan, efficiency_se=0.01, failures=0)
    >>> summary = pd.DataFrame([row | dict(n=50, efficiency=1.1), row | dict(n=500, efficiency=1.2)])
    >>> efficiency_figure(summary, {"mine": "my estimator"}).axes[0].get_title()
    'sine, k = 1'
    """
    value = "efficiency" if summary.efficiency.notna().any() else "mise"
    table = _named(summary[np.isfinite(summary[value])], labels)
    lines, sizes = table.label.unique().tolist(), sorted(set(table.n))
    regressions, levels = table.regression.unique().tolist(), sorted(set(table.k))
    shape = (len(regressions), len(levels)) if len(levels) > 1 else (1, len(regressions))
    if len(sizes) > 1:
        layout: dict[str, Any] = {"legend": len(lines) + 1, "height": 2.5 if shape[0] > 1 else 3.2, "sharex": True}
        figure, grid = panels(*shape, text(title), sharey="row" if value == "efficiency" else False, **layout)
    else:
        layout = {"legend": int(table.failures.any()), "left": room_for(lines), "height": 1.1 + 0.25 * len(lines)}
        figure, grid = panels(*shape, text(title), sharey=True, **layout)
    cells = [(regression, k) for regression in regressions for k in levels]
    for axes, (regression, k) in zip(grid.flat, cells, strict=True):
        rows = table[(table.regression == regression) & (table.k == k)]
        (_against_n if len(sizes) > 1 else _at_one_n)(axes, rows, lines, value)
        cell = {"regression": regression, "k": k} | ({} if len(sizes) > 1 else {"n": sizes[0]})
        axes.set(title=text(shortened(keys.described(cell, labels))), visible=not rows.empty)
    if len(sizes) > 1:
        for axes in grid[-1]:
            log_axis(axes, sizes if len(sizes) <= 5 else round_ticks(sizes[0], sizes[-1]))
            axes.set(xlabel="sample size n", xlim=(sizes[0] / 1.15, sizes[-1] * 1.15))
        for axes in grid[:, 0]:
            axes.set_ylabel(measure(value).title)
            axes.locator_params(axis="y", nbins=5)
    add_legend(figure)
    return figure


def curves_figure(curves: pd.DataFrame, labels: keys.Labels, title: str = "") -> "Figure":
    """MISE, ISB and IV against h, over the stretch around the optima.

    Parameters
    ----------
    curves : DataFrame
        Rows of `Results.curves` for one cell and region.
    labels : mapping
    title : str

    Returns
    -------
    Figure

    Examples
    --------
    >>> errors = dict(h=[0.1, 0.2, 0.4], mise=[3, 2, 3], isb=[0, 1, 2.5], iv=[3, 1, 0.5])
    >>> len(curves_figure(pd.DataFrame(errors).assign(estimator="mine", delta=np.nan), {}).axes)
    3
    """
    table = _named(curves[curves.mise.notna()], labels)
    least = table.groupby("label").mise.min()
    top = max(1.6 * least.min(), 1.15 * least.max())
    words = any(isinstance(h, str) for h in table.h)
    near = pd.Series([], dtype=float) if words else table.h[table.mise <= 1.25 * top].dropna().astype(float)
    figure, grid = panels(1, 3, text(title), legend=least.size, left=0.95, height=3.2, sharex=True)
    for axes, name in zip(grid[0], ("mise", "isb", "iv"), strict=True):
        for rows, style in _lines(table):
            if rows.h.isna().all():
                axes.axhline(rows[name].iloc[0], **style | {"marker": ""})
            else:
                h = [text(value) for value in rows.h] if words else rows.h.to_numpy(float)
                axes.plot(h, rows[name].to_numpy(), **style | ({"marker": ""} if len(rows) > 8 else {}))
        if near.nunique() > 1 and near.min() > 0:
            log_axis(axes, round_ticks(near.min(), near.max()))
            axes.set_xlim(near.min(), near.max())
        axes.set(xlabel=text(labels.get("h", "h")), title=measure(name).title)
        axes.locator_params(axis="y", nbins=5)
        if top > 0 and not words:
            axes.set_ylim(0.93 * least.min() if name == "mise" else 0, top)
    grid[0, 0].set_ylabel("integrated error")
    add_legend(figure)
    return figure


def pointwise_figure(pointwise: pd.DataFrame, labels: keys.Labels, title: str = "") -> "Figure":
    """Bias, variance and MSE along x in one cell, at each estimator's best h."""
    table = _named(pointwise, labels)
    figure, grid = panels(1, 3, text(title), legend=table.label.nunique(), left=0.6, height=3.2)
    for axes, name in zip(grid[0], ("bias", "variance", "mse"), strict=True):
        for rows, style in _lines(table):
            axes.plot(rows.x.to_numpy(), rows[name].to_numpy(), **style | {"marker": "", "linewidth": 1.2})
        axes.set(xlabel="x", title=measure(name).title)
    add_legend(figure)
    return figure


def _named(table: pd.DataFrame, labels: keys.Labels) -> pd.DataFrame:
    return table.assign(label=keys.descriptions(table, _METHOD, labels))


def _lines(table: pd.DataFrame, order: Sequence[str] = ()) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    for index, (name, rows) in enumerate(table.groupby("label", sort=False)):
        yield rows, look(order.index(name) if order else index) | {"label": text(shortened(str(name)))}


def _against_n(axes: "Axes", table: pd.DataFrame, lines: Sequence[str], value: str) -> None:
    for rows, style in _lines(table, lines):
        n, values, errors = (rows[name].to_numpy() for name in ("n", value, f"{value}_se"))
        if (values == 1).all() and not errors.any():
            axes.axhline(1, color=style["color"], linewidth=1, label=style["label"])
        else:
            axes.plot(n, values, **style)
            error_bars(axes, n, values, errors, style["color"])
    if len(failed := table[table.failures > 0]):
        axes.plot(failed.n.to_numpy(), failed[value].to_numpy(), label="some fits failed", **_FAILED)


def _at_one_n(axes: "Axes", table: pd.DataFrame, lines: Sequence[str], value: str) -> None:
    if value == "efficiency":
        axes.axvline(1, color="black", linewidth=0.8)
    dot_plot(axes, lines, {"": table}, value)
    axes.set_xlabel(measure(value).title)
    if len(failed := table[table.failures > 0]):
        axes.plot(failed[value].to_numpy(), list(map(lines.index, failed.label)), label="some fits failed", **_FAILED)
