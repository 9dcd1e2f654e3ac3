"""The general plot: any measures against any factor, with a line for each level of `hue` and a grid of panels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.figures.axes import add_legend, log_axis, panels, room_for, ticks_at
from simstudy.figures.roles import Roles, count_levels
from simstudy.figures.style import axis_names, level_look, series_look, setting, shortened, text_width, typeset, wrapped
from simstudy.results.labels import column_label, describe, describe_rows, level_label, measure_label
from simstudy.results.long_table import LongTable, groups, is_quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 60
MAX_LINES = 40
MAX_CATEGORIES = 200
_MAX_MARKERS = 12  # a line with more points has no markers, and a band instead of bars
_LONGEST_TICK_LABEL = 1.3  # inches; longer names of categories go down the side instead
_FAILED_LABEL = "some fits failed"
_FAILED_LOOK: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 9, "mew": 1}
_REFERENCE_LOOK: dict[str, Any] = {"linewidth": 0.7, "zorder": 1}


@dataclass(frozen=True)
class _Panel:
    levels: dict[str, Any]  # of the columns in the roles `row` and `col`
    rows: pd.DataFrame


class GeneralPlot:
    """Draws the rows of a long table, once every factor that varies has a role."""

    def __init__(self, table: LongTable, roles: Roles, *, intervals: bool = True) -> None:
        self.table = table
        self.roles = roles
        self.intervals = intervals
        self.has_lines = not roles.horizontal and is_quantity(table.rows, roles.x)
        self._check_size()
        rows = table.rows.assign(_series=self._numbered(roles.hue))
        if not self.has_lines:
            rows = rows.assign(_category=self._numbered(roles.x))
            self.categories = self._names(rows.drop_duplicates("_category"), roles.x)
            if max(map(text_width, self.categories)) > _LONGEST_TICK_LABEL:
                self.roles = replace(roles, horizontal=True)
                self.categories = self._names(rows.drop_duplicates("_category"), roles.x)
        self.rows = rows
        first_rows = rows.drop_duplicates("_series")
        self.series_labels = axis_names(self._names(first_rows, roles.hue))
        self.looks = self._looks(first_rows)

    def figure(self, title: str) -> "Figure":
        """Draw a new figure, with this title above the panels."""
        grid_of_panels = self._panels()
        row_count, column_count = len(grid_of_panels), len(grid_of_panels[0])
        legend = [label for label in (self._baseline_label, *self.series_labels) if label]
        if self._failed(self.rows).any():
            legend.append(_FAILED_LABEL)
        layout = self._layout(grid_of_panels)
        figure, grid = panels(row_count, column_count, self._title(title), legend=legend, **layout)
        for i, j in np.ndindex(row_count, column_count):
            axes: Any = grid[i, j]
            if j >= len(grid_of_panels[i]):
                axes.remove()
                continue
            panel = grid_of_panels[i][j]
            self._draw_panel(axes, panel.rows)
            is_lowest = i == row_count - 1 or j >= len(grid_of_panels[i + 1])
            self._label_panel(axes, panel, is_lowest, is_leftmost=j == 0)
        self._set_scales(figure.axes)
        add_legend(figure)
        figure.numbers = numbers_of(self.table)
        return figure

    def draw_in(self, axes: "Axes", title: str) -> None:
        """Draw in the user's own axes, with the legend inside them."""
        self._draw_panel(axes, self.rows)
        self._label_panel(axes, _Panel({}, self.rows), is_lowest=True, is_leftmost=True)
        self._set_scales([axes])
        axes.set_title(wrapped(self._title(title), _width(axes), float(axes.title.get_fontsize())))
        if axes.get_legend_handles_labels()[0]:
            axes.legend()

    def _title(self, title: str) -> str:
        """Return the title as matplotlib takes it, with a note on any values that cannot be drawn."""
        values = self.rows["value"].to_numpy(float)
        if missing := int(np.isnan(values).sum()):
            title += f"\nGaps: {missing:,} of {len(values):,} values are missing, as where every replicate failed."
        if infinite := int(np.isinf(values).sum()):
            title += f"\nGaps: {infinite:,} of {len(values):,} values are infinite."
        return typeset(title.strip())

    # What is drawn where.

    def _check_size(self) -> None:
        rows, roles = self.table.rows, self.roles
        limits = [("panels", [*roles.row, *roles.col], MAX_PANELS), ("series", roles.hue, MAX_LINES)]
        if not self.has_lines:
            limits.append(("categories", roles.x, MAX_CATEGORIES))
        for what, columns, limit in limits:
            if (count := count_levels(rows, columns)) > limit:
                raise InputError(
                    f"The plot would have {count:,} {what}, for {', '.join(columns)}, and the limit is {limit}. "
                    "Choose some levels with a filter, or put a numeric factor on the x axis."
                )

    def _numbered(self, columns: list[str]) -> Any:
        """For each row, the number of its combination of these columns' levels, in order of appearance."""
        if not columns:
            return 0
        return self.table.rows.groupby(columns, sort=False, dropna=False, observed=True).ngroup()

    def _names(self, rows: pd.DataFrame, columns: list[str]) -> list[str]:
        if columns == self.roles.x and len(columns) == 1 and not self.roles.horizontal:
            return [level_label(level, self.table.labels) for level in rows[columns[0]].fillna("none").tolist()]
        return describe_rows(rows, columns, self.table.labels)

    def _looks(self, first_rows: pd.DataFrame) -> list[dict[str, Any]]:
        """Each series' colour, dashes and marker. They follow a level's place in the whole study, not in this plot."""
        methods = [name for name in self.table.method_columns if name in self.roles.hue]
        others = [name for name in self.roles.hue if name not in methods]
        if not self.roles.hue and not self.table.varying(["method", "estimator"]):
            methods = [name for name in self.table.method_columns if not self.table.varying([name])]
        by_method = self._places(first_rows, methods, self.table.method_columns)
        by_other = self._places(first_rows, others, others)
        if not others:
            return [series_look(place) for place in by_method]
        if len(set(by_method)) == 1:
            return [level_look(place) for place in by_other]
        pairs = zip(by_method, by_other, strict=True)
        return [series_look(method) | {"linestyle": series_look(other)["linestyle"]} for method, other in pairs]

    def _places(self, rows: pd.DataFrame, columns: list[str], among: list[str]) -> list[int]:
        """The first place of each row's levels of `columns`, in the study's list of the combinations of `among`."""
        if not columns:
            return [0] * len(rows)
        study = self.table.unfiltered if set(among) <= set(self.table.unfiltered) else self.table.rows
        study = study[among].dropna(how="all").drop_duplicates()
        order = describe_rows(study, columns, {})
        return [order.index(name) if name in order else len(order) for name in describe_rows(rows, columns, {})]

    def _panels(self) -> list[list[_Panel]]:
        """The panels, row by row. Columns of panels alone wrap onto further rows."""
        row_levels, column_levels = self._levels(self.roles.row), self._levels(self.roles.col)
        grid = [[self._panel(row | column) for column in column_levels] for row in row_levels]
        count = len(column_levels)
        is_tall = self.roles.horizontal and len(self.categories) > 8
        if self.roles.row or count <= (6 if is_tall else 3):
            return grid
        across = 2 if count == 4 else 3 if count <= 9 else 4
        return [grid[0][start : start + across] for start in range(0, count, across)]

    def _levels(self, columns: list[str]) -> list[dict[str, Any]]:
        found = [levels for levels, _ in groups(self.rows, columns)]
        return [levels for levels in found if not all(map(pd.isna, levels.values()))] or found[:1]

    def _panel(self, levels: dict[str, Any]) -> _Panel:
        """A row whose level is empty, such as an estimator without delta, is in every panel."""
        rows = self.rows
        for name, level in levels.items():
            rows = rows[(rows[name] == level) | rows[name].isna()]
        return _Panel(levels, rows)

    def _layout(self, grid: list[list[_Panel]]) -> dict[str, Any]:
        """The sizes of the panels in inches, and which axes they share. Three columns fill a journal's page."""
        column_count = len(grid[0])
        shares_values = self._shared_values(grid)
        if self.roles.horizontal:
            lines = max(len(name.splitlines()) for name in axis_names(self.categories))
            spacing = max(min(0.17 + 0.04 * len(self.looks), 0.5), 0.16 * lines + 0.05)
            layout = {"width": max(5.4 / column_count, 1.7), "height": 1.0 + spacing * len(self.categories)}
            return layout | {"left": room_for(self.categories), "min_width": 4, "sharey": True, "sharex": shares_values}
        width = max(6.3 / column_count, 2.0 if shares_values else 2.3) if column_count > 1 else 4.4
        if not self.has_lines:
            width = max(width, 0.25 * len(self.categories))
        height = 2.15 if len(grid) > 1 else 3.1 if column_count == 1 else 2.7
        return {"width": width, "height": height, "left": 0.8, "min_width": 4, "sharex": True, "sharey": shares_values}

    def _shared_values(self, grid: list[list[_Panel]]) -> bool | str:
        """Which panels share the axis of values: those of one measure, unless their sizes differ greatly."""
        if "measure" in self.roles.col:
            return "col" if self.roles.row else False
        by_row = bool(self.roles.row) and (not self.roles.horizontal or "measure" in self.roles.row)
        for sharing in grid if by_row else [[panel for row in grid for panel in row]]:
            largest = pd.Series([panel.rows["value"].abs().max() for panel in sharing], dtype=float)
            if sharing[0].rows["reference"].isna().all() and largest.max() > 5 * largest.min():
                return False
        return "row" if by_row else True

    # Drawing one panel.

    def _draw_panel(self, axes: "Axes", rows: pd.DataFrame) -> None:
        ink = setting("text.color")
        draw_reference = axes.axvline if self.roles.horizontal else axes.axhline
        for reference in rows["reference"].dropna().unique():
            is_efficiency = (rows["measure"] == "efficiency").all()
            draw_reference(
                reference, label=self._baseline_label if is_efficiency else None, color=ink, **_REFERENCE_LOOK
            )

        limits = rows[["ci_lower", "ci_upper"]] if self.intervals else np.full((len(rows), 2), np.nan)
        # Each row of `points` has the place, the value and the interval's two limits.
        points = np.column_stack([self._place(rows), rows["value"], limits]).astype(float)
        points[np.isinf(points)] = np.nan
        series_of_point = rows["_series"].to_numpy()
        for number in np.unique(series_of_point):
            series = points[series_of_point == number]
            look = dict(self.looks[number], label=self.series_labels[number] or None)
            if self.has_lines:
                self._draw_line(axes, series[np.argsort(series[:, 0], kind="stable")], look)
            else:
                self._draw_points(axes, series, dict(look, linestyle="", markersize=4))
        if len(failed := points[self._failed(rows).to_numpy()]):
            axes.plot(*self._oriented(failed[:, 0], failed[:, 1]), label=_FAILED_LABEL, color=ink, **_FAILED_LOOK)

    def _place(self, rows: pd.DataFrame) -> pd.Series:
        """Where each row stands along the factor's axis. The series of one category stand side by side."""
        if self.has_lines:
            return rows[self.roles.x[0]].astype(float)
        step = min(0.22, 0.7 / len(self.looks))
        return rows["_category"] + step * (rows["_series"] - (len(self.looks) - 1) / 2)

    def _oriented(self, places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (values, places) if self.roles.horizontal else (places, values)

    def _draw_line(self, axes: "Axes", points: np.ndarray, look: dict[str, Any]) -> None:
        without_markers: dict[str, Any] = look | {"marker": ""}
        band: dict[str, Any] = {"color": look["color"], "alpha": 0.15, "linewidth": 0}
        # A method that lacks the factor, such as an estimator without delta, has one value all along the axis.
        has_place = ~np.isnan(points[:, 0])
        for _, value, lower, upper in points[~has_place & ~np.isnan(points[:, 1])]:
            axes.axhline(value, **without_markers)
            if lower < upper:
                axes.axhspan(lower, upper, **band)
        places, values, lower, upper = points[has_place].T
        if len(places) > _MAX_MARKERS:
            # Where the dashes repeat, a few markers must tell the lines apart.
            dashes = {str(each["linestyle"]) for each in self.looks}
            line_look = without_markers if len(dashes) == len(self.looks) else look | {"markevery": 0.15}
            axes.plot(places, values, **line_look)
            if np.isfinite(lower).any():
                axes.fill_between(places, lower, upper, **band)
        elif len(places):
            self._draw_points(axes, points[has_place], look)

    def _draw_points(self, axes: "Axes", points: np.ndarray, look: dict[str, Any]) -> None:
        """Draw the values, and then their intervals as one broken line, which is much faster than a line for each."""
        places, values, lower, upper = points.T
        axes.plot(*self._oriented(places, values), **look)
        if np.isfinite(lower).any():
            ends = np.column_stack([lower, upper, np.full(len(places), np.nan)]).ravel()
            # On lines, the series share their places, and a cap shows where a bar ends that another one covers.
            cap = "_" if self.has_lines else ""
            bars = self._oriented(np.repeat(places, 3), ends)
            axes.plot(*bars, color=look["color"], linewidth=0.9, marker=cap, markersize=4, markeredgewidth=0.7)

    def _failed(self, rows: pd.DataFrame) -> pd.Series:
        """The best values of estimators of curves that rest on only some of the replicates."""
        if "failures" not in rows or "h" in self.table.factors:
            return pd.Series(False, rows.index)
        return (rows["failures"] > 0) & rows["measure"].isin(["efficiency", "mise"])

    @cached_property
    def _baseline_label(self) -> str | None:
        """The label of the line at an efficiency of 1, if all the rows have one baseline and it is not among them."""
        rows = self.rows[self.rows["measure"] == "efficiency"]
        baselines = rows["baseline"].dropna().unique() if "baseline" in rows else []
        if len(baselines) != 1 or (rows["estimator"] == baselines[0]).any():
            return None
        return typeset(shortened(level_label(baselines[0], self.table.labels)))

    # Labels and scales.

    def _label_panel(self, axes: "Axes", panel: _Panel, is_lowest: bool, is_leftmost: bool) -> None:
        roles = self.roles
        name = panel.levels.get("measure", self.table.measures[0])
        measure = typeset(shortened(measure_label(name, self.table.labels)))
        measure_is_title = "measure" in roles.col or (roles.horizontal and "measure" in roles.row)
        phrases = [measure] if measure_is_title else []
        phrases += [typeset(self._describe(panel.levels, columns)) for columns in (roles.row, roles.col)]
        room = _width(axes) + 0.25
        separator = ", " if self._longest_title <= room else ",\n"
        axes.set_title(wrapped(separator.join(filter(None, phrases)), room))
        if is_lowest:
            axes.tick_params(labelbottom=True)
        if roles.horizontal:
            if is_lowest and not measure_is_title:
                axes.set_xlabel(measure)
            return
        if is_leftmost and not measure_is_title:
            axes.set_ylabel(measure)
        if is_lowest:
            axes.set_xlabel(typeset(", ".join(self._x_label(name) for name in roles.x)))

    def _describe(self, levels: dict[str, Any], columns: list[str]) -> str:
        return describe({name: levels[name] for name in columns if name != "measure"}, self.table.labels)

    @cached_property
    def _longest_title(self) -> float:
        """In inches. If any panel's title needs two lines, all get two: one for its row and one for its column."""
        columns = [name for name in dict.fromkeys([*self.roles.row, *self.roles.col]) if name != "measure"]
        titles = describe_rows(self.rows.drop_duplicates(columns or "_series"), columns, self.table.labels)
        return max(map(text_width, titles))

    def _x_label(self, name: str) -> str:
        if name in self.table.factors or name in self.table.method_columns:
            return column_label(name, self.table.kind.axis_labels | dict(self.table.labels))
        return measure_label(name, self.table.labels)

    def _set_scales(self, all_axes: Sequence["Axes"]) -> None:
        """Set the factor's axis, which all the panels share, and then each panel's axis of values."""
        first = all_axes[0]
        if self.has_lines:
            _set_numeric_axis(first, np.unique(self.rows[self.roles.x[0]].dropna().to_numpy(float)))
        elif self.roles.horizontal:
            first.set_yticks(range(len(self.categories)), axis_names(self.categories))
            first.set_ylim(len(self.categories) - 0.4, -0.6)
        else:
            first.set_xticks(range(len(self.categories)), axis_names(self.categories))
            first.set_xlim(-0.6, len(self.categories) - 0.4)
        for axes in all_axes:
            if self.roles.horizontal:
                self._separate_categories(axes)
            elif not self.has_lines:
                _slant_crowded_labels(axes, self.categories)
            if self.has_lines and self._spans_magnitudes():
                axes.set_yscale("log")
            else:
                value_axis: Any = "x" if self.roles.horizontal else "y"
                axes.locator_params(axis=value_axis, nbins=3 if self.roles.horizontal and len(all_axes) > 2 else 5)

    def _separate_categories(self, axes: "Axes") -> None:
        """Rule a faint line between the categories. Only the leftmost panel keeps its ticks, which are slow to draw."""
        between = np.arange(len(self.categories) - 1) + 0.5
        axes.hlines(between, 0, 1, transform=axes.get_yaxis_transform(), color="#e4e4e4", linewidth=0.6, zorder=0)
        place = axes.get_subplotspec()
        if self.roles.col and place and not place.is_first_col():
            axes.yaxis.set_visible(False)

    def _spans_magnitudes(self) -> bool:
        """Whether one positive measure, such as the MISE at every h, is so spread out that it needs a log scale."""
        values = self.rows["value"].dropna()
        if len(self.table.measures) > 1 or self.rows["reference"].notna().any() or values.empty:
            return False
        is_rate = values.max() <= 1 and self.table.measures[0] not in ("mse", "mise", "isb", "iv", "variance")
        return bool(not is_rate and values.min() > 0 and values.max() > 50 * values.min())


def numbers_of(table: LongTable) -> pd.DataFrame:
    """Return the drawn values with their levels and errors, as `--data` writes them."""
    columns = [*table.factors, *table.method_columns, "measure", "value", "se", "ci_lower", "ci_upper", "replicates"]
    return table.rows[[name for name in dict.fromkeys(columns) if name in table.rows]].reset_index(drop=True)


def _set_numeric_axis(axes: "Axes", levels: np.ndarray) -> None:
    """Use a log scale if the levels are spaced more evenly on it, and put the ticks at the levels if there is room."""
    is_wide = len(levels) > 2 and levels[0] > 0 and levels[-1] >= 8 * levels[0]
    is_logarithmic = is_wide and _smallest_gap(np.log(levels)) > _smallest_gap(levels)
    if is_logarithmic:
        log_axis(axes, [])
        margin = (levels[-1] / levels[0]) ** 0.05
        axes.set_xlim(levels[0] / margin, levels[-1] * margin)
    else:
        axes.locator_params(axis="x", nbins=5)
    if len(levels) <= 7 and _smallest_gap(np.log(levels) if is_logarithmic else levels) >= 0.11:
        is_distinct = len({f"{level:.4g}" for level in levels}) == len(levels)
        ticks_at(axes, levels.tolist(), digits=4 if is_distinct else 12)


def _smallest_gap(levels: np.ndarray) -> float:
    """The least distance between neighbouring levels, as a share of their range."""
    return float(np.diff(levels).min() / np.ptp(levels)) if len(levels) > 1 else math.inf


def _slant_crowded_labels(axes: "Axes", categories: Sequence[str]) -> None:
    if max(text_width(shortened(name)) for name in categories) > _width(axes) / len(categories):
        for label in axes.get_xticklabels():
            label.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")


def _width(axes: "Axes") -> float:
    """Return about how many inches wide a panel is, before or after the figure is laid out."""
    return float(axes.bbox.width / axes.figure.dpi)
