"""The plots of a study of estimands that have their own layout, after Morris, White and Crowther (2019, section 5)."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.figures.axes import add_legend, dot_plot, panels, room_for
from simstudy.figures.general import numbers_of
from simstudy.figures.registry import Plot, PlotRequest, register
from simstudy.figures.style import COLOURS, series_look, shortened, typeset, wrapped
from simstudy.results.claims import NotRun
from simstudy.results.labels import column_label, describe, level_label, measure_label
from simstudy.results.long_table import LongTable, groups, long_table, stored_rows, with_gaps
from simstudy.results.stored import NOMINAL_LEVEL
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.store.table_files import table_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_REPORT_REPLICATES = 10_000  # of each cell and method, in the figures that every report gets


@register
class EstimatesPlot(Plot):
    """Each method's estimates, with a panel for each cell."""

    name = "estimates"
    study_kinds = ("estimands",)
    caption = "The estimates\nEach method's estimates, thinned evenly to 250 with the extremes kept."
    max_points = 250

    def draw(self, request: PlotRequest) -> "Figure":
        limit = 3 if request.for_report else 24
        table, unread = _successes(request, limit, "empirical_se")
        if "estimate" not in table.rows or table.rows["estimate"].isna().all():
            raise NotRun("The methods return no estimates.")
        table = table.with_rows(table.rows[table.rows["estimate"].notna()])
        cells, title = _some_cells(table, limit, unread)
        methods = table.rows["method"].unique().tolist()
        names = [level_label(method, table.labels) for method in methods]
        columns = 2 if len(cells) == 4 else min(len(cells), 3)
        layout = {"left": room_for(names), "height": 1.1 + 0.35 * len(methods), "width": 2.2}
        figure, grid = panels(math.ceil(len(cells) / columns), columns, title, legend=3, sharey=True, **layout)
        for axes in grid.flat[len(cells) :]:
            axes.remove()
        for axes, (levels, rows) in zip(figure.axes, cells, strict=True):
            self._draw_cell(axes, rows, methods)
            dot_plot(axes, names, {}, "estimate")
            axes.set_title(wrapped(typeset(describe(levels, table.labels)), 6.4 / columns))
        for axes in figure.axes[-columns:]:
            axes.set_xlabel("estimate")
        add_legend(figure)
        return figure

    def _draw_cell(self, axes: "Axes", rows: pd.DataFrame, methods: list[str]) -> None:
        jitter = np.random.default_rng(0).uniform(-0.28, 0.28, self.max_points)
        for method, estimates in rows["estimate"].groupby(rows["method"], observed=True):
            place = methods.index(str(method))
            ordered = np.sort(estimates[np.isfinite(estimates)].to_numpy())
            if ordered.size:
                points = ordered[_evenly_spaced(ordered.size, self.max_points)]
                axes.plot(points, place + jitter[: len(points)], ".", color=COLOURS[2], ms=3, label="estimates")
                axes.plot([ordered.mean()] * 2, [place - 0.38, place + 0.38], color=COLOURS[1], label="their mean")
        if "truth" in rows and rows["truth"].notna().any():
            label = "truth" if rows["truth"].nunique() == 1 else "mean truth"
            axes.axvline(rows["truth"].mean(), color="black", linewidth=0.8, linestyle="--", label=label)


@register
class NestedLoopPlot(Plot):
    """Every cell along one axis, in the order of loops within loops (Rücker and Schwarzer, 2014)."""

    name = "nested_loop"
    study_kinds = ("estimands",)
    caption = "Across the factors\nA nested-loop plot: each step is one cell, whose levels the bottom lines give."

    def draw(self, request: PlotRequest) -> "Figure":
        table = long_table(request.results, where=request.where, labels=request.labels)
        table = with_gaps(table, request.results, request.where)
        rows, factors = table.rows, table.varying(table.factors)
        if not factors:
            raise NotRun("A nested-loop plot needs more than one cell.")
        measures = table.measures
        if "measure" not in request.where and len(measures) > 3:  # the MSE follows from the bias and the empirical SE
            measures = [name for name in measures if name != "mse"][: 3 if request.for_report else None]
        codes = np.column_stack([pd.factorize(rows[name], use_na_sentinel=False)[0] for name in factors])
        loops, cell_of_row = np.unique(codes, axis=0, return_inverse=True)
        rows = rows.assign(_cell=cell_of_row.ravel())
        steps = np.repeat(np.arange(len(loops) + 1), 2)[1:-1]

        every_method = table.unfiltered["method"].unique().tolist()
        labels = {name: typeset(shortened(level_label(name, table.labels))) for name in rows["method"].unique()}
        layout: dict[str, Any] = {"left": 0.9, "height": 1.7, "width": 6.3, "sharex": True}
        is_complete = rows["value"].count() == len(loops) * len(labels) * len(table.measures)
        title = "" if is_complete else "A gap means that the method has no value there."
        figure, grid = panels(len(measures) + 1, 1, title, legend=list(labels.values()), **layout)
        for axes, measure in zip(grid[:-1, 0], measures, strict=True):
            of_measure = rows[rows["measure"] == measure]
            for reference in of_measure["reference"].dropna().unique():
                axes.axhline(reference, color="#999999", linewidth=0.8)
            for method, series in of_measure.groupby("method", sort=False, observed=True):
                values = np.full(len(loops), np.nan)
                values[series["_cell"]] = series["value"]
                look = series_look(every_method.index(method)) | {"marker": ""}
                axes.plot(steps, np.repeat(values, 2), label=labels[method], **look)
            axes.set_ylabel(typeset(shortened(measure_label(measure, table.labels))))
            axes.locator_params(axis="y", nbins=4)
        self._draw_levels(grid[-1, 0], table, factors, loops, steps)
        add_legend(figure)
        figure.numbers = numbers_of(table.with_rows(rows[rows["measure"].isin(measures)]))
        return figure

    def _draw_levels(
        self, axes: "Axes", table: LongTable, factors: list[str], loops: np.ndarray, steps: np.ndarray
    ) -> None:
        """A staircase for each factor, whose height is the rank of the level in each cell."""
        for depth, name in enumerate(factors):
            in_order = table.rows[name].drop_duplicates()
            ranks = in_order.rank().to_numpy() - 1 if in_order.dtype.kind in "fiu" else np.arange(len(in_order))
            levels = [level_label(level, table.labels) for level in in_order.tolist()]
            heights = 0.4 * ranks[loops[:, depth]] / (len(levels) - 1) - depth
            axes.plot(steps, np.repeat(heights, 2), color="#555555", linewidth=1)
            listed = ", ".join(levels if len(levels) <= 10 else [*levels[:5], "…", levels[-1]])
            words = typeset(f"{column_label(name, table.labels)}: {listed}")
            axes.text(0, 0.47 - depth, words, va="bottom", fontsize="medium" if len(factors) < 5 else "small")
        axes.set(xlim=(0, len(loops)), ylim=(0.9 - len(factors), 1), xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel(f"the {len(loops)} cells")


@register
class ZipPlot(Plot):
    """The intervals about the truth, ranked by how far they are from it."""

    name = "zip"
    study_kinds = ("estimands",)
    caption = (
        "The intervals\nA zip plot: intervals ranked by their distance from the truth. If the coverage is nominal, "
        "the colour changes at the dashed line."
    )
    max_intervals = 1000  # in one panel

    def draw(self, request: PlotRequest) -> "Figure":
        limit = 1 if request.for_report else 8
        table, unread = _successes(request, limit, "coverage")
        if "truth" in table.rows:
            table = table.with_rows(table.rows[table.rows["truth"].notna()])
        if "truth" not in table.rows or table.rows.reindex(columns=["se", "lower", "upper"]).isna().all(axis=None):
            raise NotRun("A zip plot needs a truth, and methods that return `se`, or `lower` and `upper`.")
        has_interval = table.rows.reindex(columns=["se", "lower", "upper"]).notna().any(axis="columns")
        methods = table.rows["method"][has_interval].unique().tolist()
        cells, title = _some_cells(table, limit, unread)
        if len(methods) > 6:
            title = f"{title}\nNot shown: {len(methods) - 6} of the {len(methods)} methods.".strip()
            methods = methods[:6]

        width = max(6.3 / len(methods), 1.7) if len(methods) > 1 else 3.5
        layout: dict[str, Any] = {"height": 2.7, "width": width, "min_width": 4, "sharex": "row", "sharey": True}
        figure, grid = panels(len(cells), len(methods), title, legend=2, **layout)
        for row_of_axes, (levels, rows) in zip(grid, cells, strict=True):
            level = float(rows[NOMINAL_LEVEL].iloc[0])
            for axes, method in zip(row_of_axes, methods, strict=True):
                self._draw_intervals(axes, self._limits(rows[rows["method"] == method], table, level), level)
                words = describe({"method": method} | levels, table.labels)
                axes.set_title(wrapped(typeset(words), width))
            row_of_axes[0].set_ylabel("centile of distance")
        for axes in grid[-1]:
            axes.set_xlabel("interval minus the truth")
        add_legend(figure)
        return figure

    def _limits(self, rows: pd.DataFrame, table: LongTable, level: float) -> np.ndarray:
        """The intervals from which the table's coverage is computed, minus the truth: a row for each replicate."""
        outputs = rows.drop(columns=[*table.factors, NOMINAL_LEVEL])
        limits = Scoring(level=level).limits(outputs) if len(rows) else None
        if limits is None:
            return np.empty((0, 2))
        about_truth = np.column_stack(limits) - rows["truth"].to_numpy(float)[:, None]
        return about_truth[~np.isnan(about_truth).any(axis=1)]  # type: ignore[no-any-return]

    def _draw_intervals(self, axes: "Axes", limits: np.ndarray, level: float) -> None:
        covers = (limits[:, 0] <= 0) & (limits[:, 1] >= 0)
        edge = np.abs(limits[np.isfinite(limits)]).max(initial=1e-300)
        limits = np.clip(limits, -edge, edge)  # a one-sided interval runs to the edge of the panel
        with np.errstate(all="ignore"):
            distance = np.abs(limits.sum(axis=1)) / (limits[:, 1] - limits[:, 0])  # |z|, over its critical value
        ranked = np.lexsort([distance, ~covers])[_evenly_spaced(covers.size, self.max_intervals)]
        centile = 100 * (np.arange(ranked.size) + 0.5) / max(ranked.size, 1)
        thickness = min(max(170 / max(ranked.size, 1), 0.3), 1.5)  # in points, so that the lines just touch
        for covering, colour, label in ((True, COLOURS[2], "covers the truth"), (False, COLOURS[1], "misses it")):
            drawn = covers[ranked] == covering
            ends = np.column_stack([limits[ranked[drawn]], np.full(drawn.sum(), np.nan)])
            axes.plot(ends.ravel(), np.repeat(centile[drawn], 3), color=colour, lw=thickness, snap=False, label=label)
            # An interval without length would be invisible as a line.
            is_short = ends[:, 1] - ends[:, 0] < edge / 100
            if is_short.any():
                axes.plot(ends[is_short, 0], centile[drawn][is_short], "s", color=colour, markersize=2, mew=0, zorder=3)
        if not ranked.size:
            axes.text(0.5, 0.5, "no intervals", ha="center", transform=axes.transAxes, backgroundcolor="white")
        axes.axvline(0, color="black", linewidth=0.8)
        axes.axhline(100 * level, color="black", linewidth=0.8, linestyle="--")
        axes.set(ylim=(0, 100), yticks=[0, 50, round(100 * level, 3)])
        axes.locator_params(axis="x", nbins=4)


class _Unread(NamedTuple):
    """What was left out when only a part of the estimates was read."""

    cells: int = 0
    later_replicates: bool = False


def _successes(request: PlotRequest, max_cells: int, measure: str) -> tuple[LongTable, _Unread]:
    """The replicates that succeeded. The report reads only those of the cells that it draws, which have the measure."""
    if request.for_report:
        table, unread = _read_some_cells(request, max_cells, measure)
    else:
        table, unread = stored_rows(request.results, "estimates", request.where, request.labels), _Unread()
    if "error" in table.rows:
        table = table.with_rows(table.rows[table.rows["error"].isna()])
    if table.rows.empty:
        raise NotRun("No replicate succeeded; see results.failures.")
    return table, unread


def _read_some_cells(request: PlotRequest, max_cells: int, measure: str) -> tuple[LongTable, _Unread]:
    """The estimates of a few evenly spaced cells. The time and memory do not grow with the size of the study."""
    table = stored_rows(request.results, "performance", request.where, request.labels)
    measured = table.rows[(table.rows["measure"] == measure) & (table.rows["replicates"] > 0)]
    if measured.empty:
        raise NotRun(f"No method has the measure {measure}.")
    cells = measured[table.factors].drop_duplicates().to_dict("records") or [{}]
    chosen = [cells[place] for place in _evenly_spaced(len(cells), max_cells)]
    try:
        rows = _read_estimates(table_file(request.results.path, "estimates"), chosen)
    except (OSError, pa.ArrowException):  # the whole table says what is wrong with its file
        return stored_rows(request.results, "estimates", request.where, request.labels), _Unread()
    has_more = (measured["replicates"] + measured["failures"]).max() > _MAX_REPORT_REPLICATES
    rows[NOMINAL_LEVEL] = request.results.scoring.level
    return table.with_rows(rows), _Unread(len(cells) - len(chosen), bool(has_more))


def _read_estimates(file: Path, cells: list[dict[Any, Any]]) -> pd.DataFrame:
    """The first replicates of these cells. The file's other row groups are skipped."""
    schema = pq.read_schema(file)
    filters = []
    for cell in cells:
        levels = [(name, "==", pa.scalar(level).cast(schema.field(name).type)) for name, level in cell.items()]
        filters.append([*levels, ("replicate", "<", _MAX_REPORT_REPLICATES)])
    return pq.read_table(file, filters=filters, use_threads=False).to_pandas()  # type: ignore[no-any-return]


def _some_cells(table: LongTable, limit: int, unread: _Unread) -> tuple[list[tuple[dict[str, Any], pd.DataFrame]], str]:
    """The levels and rows of at most this many cells, and a title that names the rest of the cell or says so."""
    cells = list(groups(table.rows, table.varying(table.factors)))
    title = typeset(describe(table.constant(), table.labels))
    total = len(cells) + unread.cells
    omitted = [f"{total - min(limit, len(cells))} of the {total} cells"] if total > limit else []
    if unread.later_replicates:
        omitted.append(f"the replicates after the first {_MAX_REPORT_REPLICATES:,}")
    if omitted:
        title = f"{title}\nNot shown: {', and '.join(omitted)}.".strip()
    return [cells[place] for place in _evenly_spaced(len(cells), limit)], title


def _evenly_spaced(count: int, limit: int) -> np.ndarray:
    """At most `limit` of `count` places, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(limit, count)).round().astype(int)
