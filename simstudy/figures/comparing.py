"""Two plots that compare the cells of any study: the best level against a factor, and a measure over two factors."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.figures.axes import panels, room_for
from simstudy.figures.general import MAX_CATEGORIES, GeneralPlot, numbers_of
from simstudy.figures.registry import Plot, PlotRequest, register
from simstudy.figures.roles import Roles, assign_roles, count_levels, title_of
from simstudy.figures.style import shortened, typeset
from simstudy.results.comparisons import best_levels, compared_table
from simstudy.results.formatting import with_even_decimals
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import column_label, describe, describe_rows, level_label, measure_label
from simstudy.results.long_table import LongTable, groups, is_quantity, long_table, main_measure, with_gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@register
class BestPlot(Plot):
    """The best level of the factor `y`, with a bar over the levels that may truly be the best."""

    name = "best"
    takes_roles = True

    def draw(self, request: PlotRequest) -> "Figure":
        names = dict(request.roles)
        if len(names.get("y", ())) != 1:
            raise InputError('The plot "best" needs one factor as y, as in plot("best", y="delta", x="n").')
        [over] = names.pop("y")
        wanted: Any = request.where.get("measure") or main_measure(request.results)
        table = long_table(request.results, wanted, request.where, by=[over], labels=request.labels, deviations=True)
        if table.kind.alternatives not in (*request.where, *(name for given in names.values() for name in given)):
            table = table.first_region()
        [column, *_] = table.columns_named(over)
        if not is_quantity(table.rows, [column]):
            raise InputError(f'The plot "best" needs a numeric factor as y. For {over}, use results.best({over!r}).')

        found = best_levels(table, over)
        found = found.rename(
            columns={name.removeprefix(SWEPT_PREFIX): name for name in table.factors if name != column}
        )
        title = f"best {column_label(column, table.labels)}"
        rows = found.assign(measure=title, value=found[over], reference=np.nan)
        rows = rows.assign(ci_lower=found["plausible"].map(min), ci_upper=found["plausible"].map(max))
        rows = rows.assign(**{name: np.nan for name in table.method_columns if name not in rows or name == column})
        table = replace(table, rows=rows, factors=[name for name in table.factors if name in found and name != column])
        given = Roles()
        for role, listed in names.items():
            getattr(given, role).extend(each for name in listed for each in table.columns_named(name))
        table, roles, _ = assign_roles(table, given, may_omit=False, has_panels=request.ax is None)
        heading = f"{title_of(table, roles)}\nBars span the levels that may be the best, with 95% confidence.".strip()
        if found["at_edge"].any():
            heading += (
                f"\nIn {found['at_edge'].sum()} of {len(found)} cases, the best is at an end of the levels tried."
            )
        plot = GeneralPlot(table, roles)
        if request.ax is None:
            return plot.figure(heading)
        plot.draw_in(request.ax, heading)
        return request.ax.figure.figure


@register
class HeatPlot(Plot):
    """One measure over the factors `x` and `y`, with a panel for each combination of the other factors."""

    name = "heat"
    takes_roles = True
    max_panels = 12
    max_numbers = 100  # in a panel; with more cells, only the colours show the values

    def draw(self, request: PlotRequest) -> "Figure":
        if request.ax is not None or not {"x", "y"} <= request.roles.keys():
            raise InputError('The plot "heat" needs two factors and no ax, as in plot("heat", x="n", y="delta").')
        named = [name for given in request.roles.values() for name in given]
        wanted: Any = request.where.get("measure") or main_measure(request.results)
        table = compared_table(
            request.results, wanted, request.where, by=named, labels=request.labels
        ).without_baseline()
        if table.kind.alternatives not in (*request.where, *named):
            table = table.first_region()
        x, y = ([column for name in request.roles[role] for column in table.columns_named(name)] for role in "xy")
        if len(table.measures) > 1 or not {*x, *y} <= {*table.factors, *table.method_columns}:
            raise InputError('The plot "heat" takes factors as x and y, and one measure, as in measure="mse".')
        table = with_gaps(table, request.results, request.where)
        table = table.with_rows(table.rows.dropna(subset=[x[0], y[0]]))
        others = [name for name in table.varying() if name not in (*x, *y)]
        parts = list(groups(table.rows, others))
        if len(parts) > self.max_panels or max(count_levels(table.rows, each) for each in (x, y)) > MAX_CATEGORIES:
            raise InputError(
                f"The plot would have {len(parts)} panels, for {', '.join(others) or 'no factor'}. The limits are "
                f"{self.max_panels} panels and {MAX_CATEGORIES} levels on a side; choose some levels with a filter."
            )
        return self._figure(table, x, y, parts)

    def _figure(self, table: LongTable, x: list[str], y: list[str], parts: list[tuple[Any, pd.DataFrame]]) -> "Figure":
        across, up = _level_names(table, x), _level_names(table, y)
        columns = 2 if len(parts) == 4 else min(len(parts), 3)
        is_complete = np.isfinite(table.rows["value"]).sum() == len(across) * len(up) * len(parts)
        note = "" if is_complete else "\nA blank cell has no finite value."
        title = typeset(f"{title_of(table, Roles(x=x, hue=y))}{note}".strip())
        layout: dict[str, Any] = {"left": 0.3 + room_for(up), "width": max(0.6 * min(len(across), 10) + 1, 2.8)}
        figure, grid = panels(math.ceil(len(parts) / columns), columns, title, min_width=4.5, **layout)
        for axes in grid.flat[len(parts) :]:
            axes.remove()
        colours = _colours(table.rows)
        for axes, (levels, rows) in zip(list(figure.axes), parts, strict=True):
            part = table.with_rows(rows)
            places = (
                [up.index(name) for name in _row_names(part, y)],
                [across.index(name) for name in _row_names(part, x)],
            )
            values = np.full((len(up), len(across)), np.nan)
            values[places] = rows["value"]
            mesh = axes.pcolormesh(np.ma.masked_invalid(values), **colours)
            if values.size <= self.max_numbers:
                self._write_numbers(axes, mesh, rows, places)
            for axis, names, keys in ((axes.xaxis, across, x), (axes.yaxis, up, y)):
                step = math.ceil(len(names) / 10)
                axis.set_ticks(
                    np.arange(len(names))[::step] + 0.5, [typeset(shortened(name)) for name in names[::step]]
                )
                axis.set_label_text(typeset(", ".join(column_label(name, table.labels) for name in keys)))
            axes.set_title(typeset(describe(levels, table.labels)))
            figure.colorbar(mesh, ax=axes, label=typeset(measure_label(table.measures[0], table.labels)))
        figure.numbers = numbers_of(table)
        return figure

    def _write_numbers(self, axes: "Axes", mesh: Any, rows: pd.DataFrame, places: tuple[list[int], list[int]]) -> None:
        texts = with_even_decimals(rows["value"].tolist(), rows["se"].tolist())
        for row, column, value, text in zip(*places, rows["value"], texts, strict=True):
            is_dark = np.isfinite(value) and np.dot(mesh.to_rgba(value)[:3], [0.3, 0.59, 0.11]) < 0.5
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small"}
            axes.text(column + 0.5, row + 0.5, text.replace(" ", "\n"), color="white" if is_dark else "black", **style)


def _row_names(table: LongTable, columns: list[str]) -> list[str]:
    if len(columns) > 1:
        return describe_rows(table.rows, columns, table.labels)
    return [level_label(level, table.labels) for level in table.rows[columns[0]].tolist()]


def _level_names(table: LongTable, columns: list[str]) -> list[str]:
    """The names along one side. Numbers are in rising order."""
    rows = (
        table.rows.sort_values(columns)
        if is_quantity(table.rows, columns) and columns[0] not in table.listed
        else table.rows
    )
    return list(dict.fromkeys(_row_names(table.with_rows(rows), columns)))


def _colours(rows: pd.DataFrame) -> dict[str, Any]:
    """All panels share one scale. If the measure has an ideal value, that is the middle of the scale."""
    values = rows["value"][np.isfinite(rows["value"])]
    ideals = rows["reference"].dropna().unique()
    if len(ideals) != 1:
        return {"cmap": "viridis", "vmin": values.min(), "vmax": values.max()}
    reach = (values - ideals[0]).abs().max()
    return {"cmap": "RdBu", "vmin": ideals[0] - reach, "vmax": ideals[0] + reach}
