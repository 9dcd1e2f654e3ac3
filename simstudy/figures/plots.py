"""The plots that are made with the general plot, and the two ways to ask for any plot: by a user, and by a report."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, choice
from simstudy.figures import against_published, comparing, fits, special  # noqa: F401  (importing them registers their plots)
from simstudy.figures.axes import log_axis
from simstudy.figures.general import MAX_LINES, GeneralPlot
from simstudy.figures.registry import PLOTS, Plot, PlotRequest, register
from simstudy.figures.roles import (
    READABLE_LINES,
    Roles,
    assign_roles,
    count_levels,
    levels_phrase,
    only_first_level,
    title_of,
)
from simstudy.plot_style import house_style
from simstudy.results.claims import NotRun
from simstudy.results.comparisons import compared_table
from simstudy.results.labels import Labels, describe, level_label, measure_label
from simstudy.results.long_table import (
    LongTable,
    curve_rows,
    groups,
    is_quantity,
    long_table,
    main_measure,
    main_rows,
    main_table_name,
    measure_names,
    stored_rows,
    with_gaps,
    with_places,
)
from simstudy.results.stored import PLACE, StoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

log = logging.getLogger("simstudy")

_BARS = "Bars are 95% Monte Carlo intervals."
_MAX_REPORT_FIGURES = 23  # of one kind
_MAX_LISTED_CELLS = 100  # down the side of one figure
_MAX_REPORT_PANELS = 3  # along either side of a figure of efficiency


def split_arguments(
    results: StoredResults, arguments: Mapping[str, Any]
) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """Tell the roles from the filters among the arguments x, y, hue, col and row.

    Before those were roles, `x=3` chose the rows of a column named x, and it still does.
    """
    stored = main_rows(results)
    roles, where = {}, {}
    for name, value in arguments.items():
        if value is None:
            continue
        values = list(value) if isinstance(value, list | tuple) else [value]
        is_level = name in stored and stored[name].isin(values).any()
        if is_level or not all(isinstance(each, str) for each in values):
            where[name] = value
        else:
            roles[name] = values
    return roles, where


def plot(
    results: StoredResults,
    kind: str | None,
    roles: Mapping[str, list[str]],
    where: Mapping[str, Any],
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the plot that a user asks for, as `Results.plot` describes."""
    offered = [name for name, each in PLOTS.items() if results.kind in each.study_kinds]
    if kind is None and roles.get("x") == ["x"] and "x" in results.study_kind.axes:
        kind = "pointwise"
    chosen = PLOTS[choice("plot", kind or _usual_plot(results), offered)]
    if (roles or ax) and not chosen.takes_roles:
        raise InputError(
            f"The plot {chosen.name!r} has its own layout, so it takes filters but no {[*roles, 'ax'][0]}."
        )
    try:
        if ax is not None:
            return chosen.draw(PlotRequest(results, where, roles, ax))
        with house_style():
            return chosen.draw(PlotRequest(results, where, roles))
    except NotRun as reason:
        raise InputError(str(reason)) from None


def standard_figures(
    results: StoredResults, labels: Labels, few: bool
) -> Iterator[tuple[str, str, Callable[[], "Figure"]]]:
    """The name and caption of each figure in a folder's figures/, and a function that draws it.

    With `few`, the study is a paper that has figures of its own, so it gets only one of each kind.
    """
    request = PlotRequest(results, labels=labels, for_report=True)
    usual = _usual_plot(results)
    for kind in [usual, *PLOTS[usual].followed_by]:
        for name, caption, each in islice(PLOTS[kind].in_report(request), 1 if few else _MAX_REPORT_FIGURES):
            yield name, caption, partial(PLOTS[kind].draw, each)


def _usual_plot(results: StoredResults) -> str:
    return "sweep" if results.join.sources else results.study_kind.usual_plot


class MeasurePlot(Plot):
    """Measures against a factor, by the general plot. A subclass says what is drawn when the user names no role."""

    takes_roles = True
    x: str | None = None  # the column along the axis, if it is always the same
    intervals = True

    def measures(self, results: StoredResults) -> list[str] | None:
        """The measures to draw; None for the usual few."""
        return None

    def layout(self, table: LongTable) -> tuple[LongTable, Roles, list[str]]:
        """The rows and roles of the usual figure, and phrases for what it leaves out. Other roles are then filled."""
        return table, Roles(), []

    def draw(self, request: PlotRequest) -> "Figure":
        if request.roles.keys() - {"y"} or request.ax is not None:
            table, given = _users_layout(request, self.measures(request.results), self.x)
            table, roles, omitted = assign_roles(table, given, may_omit=False, has_panels=request.ax is None)
            omitted = []  # only further regions can be left out, and the title names the one that is drawn
        else:
            wanted = request.roles.get("y") or request.where.get("measure") or self.measures(request.results)
            table, given, omitted = self.layout(_measures_table(request, wanted, [self.x] if self.x else []))
            table, roles, further = assign_roles(table, given, may_omit=True)
            table, excess = _within_limits(table, roles)
            omitted += further + excess
        title = title_of(table, roles)
        if any(not phrase.startswith("region =") for phrase in omitted):
            title += f"\nNot shown: {'; '.join(omitted)}."
            if not request.for_report:
                log.warning("The plot does not show %s. Choose levels with filters.", "; ".join(omitted))
        general = GeneralPlot(table, roles, intervals=self.intervals)
        if request.ax is None:
            return self.finish(general.figure(title.strip()), table, roles)
        general.draw_in(request.ax, title)
        return request.ax.figure.figure

    def finish(self, figure: "Figure", table: LongTable, roles: Roles) -> "Figure":
        return figure


@register
class SweepPlot(MeasurePlot):
    """The main measure against the swept keys, or against the folders that were loaded together."""

    name = "sweep"
    followed_by = ("failures",)

    def measures(self, results: StoredResults) -> list[str]:
        return [main_measure(results)]

    def layout(self, table: LongTable) -> tuple[LongTable, Roles, list[str]]:
        table, omitted = _first_region(table)
        swept = table.varying(table.swept)
        quantities = [name for name in swept if is_quantity(table.rows, [name]) and table.rows[name].nunique() > 1]
        x = [max(quantities, key=lambda name: table.rows[name].nunique())] if quantities else swept[:1]
        methods = [name for name in table.method_columns if name not in x]
        if count_levels(table.rows, methods) > READABLE_LINES + 2:
            table, estimators = _readable_estimators(table)
            omitted += estimators
        hue = methods if table.varying(methods) else []
        has_curve = any(is_quantity(table.rows, [name]) for name in table.varying(table.factors))
        if x == ["study"] and has_curve and count_levels(table.rows, [*hue, *x]) <= READABLE_LINES:
            return table, Roles(hue=[*hue, *x]), omitted  # each folder's lines get their own dashes
        return table, Roles(x=x, hue=hue), omitted

    def in_report(self, request: PlotRequest) -> Iterator[tuple[str, str, PlotRequest]]:
        measure = measure_label(main_measure(request.results), request.labels)
        yield self.name, f"{measure} across the sweep\n{_BARS}", request


@register
class EfficiencyPlot(MeasurePlot):
    """Efficiency against n, or the MISE if there is no baseline, with a panel for each regression and k."""

    name = "efficiency"
    followed_by = ("published", "failures")
    study_kinds = ("curves",)

    def layout(self, table: LongTable) -> tuple[LongTable, Roles, list[str]]:
        table, regions = _first_region(table)
        table, estimators = _readable_estimators(table)
        return table, _efficiency_roles(table), regions + estimators

    def in_report(self, request: PlotRequest) -> Iterator[tuple[str, str, PlotRequest]]:
        """A figure for each design, region and level of the user's own factors, split until it is readable."""
        if request.results.summary.empty:
            return
        table = long_table(request.results, labels=request.labels).without_baseline()
        measure = table.measures[0]
        own_factors = [name for name in table.varying(table.factors) if name not in ("regression", "k", "n")]
        names: set[str] = set()
        finite = table.rows[np.isfinite(table.rows["value"])]
        for levels, rows in groups(finite, list(dict.fromkeys(["design", "region", *own_factors]))):
            caption = f"{measure_label(measure, table.labels)}: {describe(levels, table.labels)}\n{_BARS}"
            stem = "_".join([measure, *(level_label(level, {}) for level in levels.values())])
            stem = re.sub("[^a-z0-9]+", "_", stem.lower())[:80]
            for where in _readable_parts(rows):
                name = f"{stem}_{len(names) + 1}" if stem in names else stem
                names.add(name)
                yield name, caption, replace(request, where=levels | where)


@register
class PerformancePlot(MeasurePlot):
    """A panel for each measure. The cells run along the axis if one number tells them apart, or else down the side."""

    name = "performance"
    followed_by = ("published", "estimates", "nested_loop", "zip", "failures")
    study_kinds = ("estimands",)
    caption = f"The measures\n{_BARS} A line marks the ideal value."

    def layout(self, table: LongTable) -> tuple[LongTable, Roles, list[str]]:
        omitted = []
        while count_levels(table.rows, table.factors) > _MAX_LISTED_CELLS and len(table.varying(table.factors)) > 1:
            table, phrase = only_first_level(table, table.varying(table.factors)[0])
            omitted.append(phrase)
        cells = table.varying(table.factors)
        col = ["measure"] if len(table.measures) > 1 else []
        if not cells:
            return table, Roles(x=["method"], col=col, horizontal=True), omitted
        has_lines = is_quantity(table.rows, cells) and count_levels(table.rows, cells) > 2
        return table, Roles(x=cells, hue=["method"], col=col, horizontal=not has_lines), omitted


class OneCellPlot(MeasurePlot):
    """A panel for each measure, and a line for each estimator, in the first cell that the filters leave."""

    study_kinds = ("curves",)
    intervals = False

    def layout(self, table: LongTable) -> tuple[LongTable, Roles, list[str]]:
        omitted = []
        while cells := [name for name in table.varying(table.factors) if name != self.x]:
            table, phrase = only_first_level(table, cells[0])
            omitted.append(phrase)
        table, estimators = _readable_estimators(table)
        return table, Roles(x=[str(self.x)], hue=table.method_columns, col=["measure"]), omitted + estimators


@register
class CurvesPlot(OneCellPlot):
    """MISE, ISB and IV against h, over the stretch around the best h unless `whole_grid` is true."""

    name = "curves"
    x = "h"

    def __init__(self, whole_grid: bool = False) -> None:
        self.whole_grid = whole_grid

    def draw(self, request: PlotRequest) -> "Figure":
        if "whole_grid" not in request.where:
            return super().draw(request)
        where = dict(request.where)
        return CurvesPlot(bool(where.pop("whole_grid"))).draw(replace(request, where=where))

    def measures(self, results: StoredResults) -> list[str]:
        return ["mise", "isb", "iv"]

    def finish(self, figure: "Figure", table: LongTable, roles: Roles) -> "Figure":
        if (
            (roles.x, roles.col, roles.row) != (["h"], ["measure"], [])
            or "mise" not in table.measures
            or table.comparison
        ):
            return figure
        figure.axes[0].set_ylabel("integrated error")
        mise = table.rows[table.rows["measure"] == "mise"]
        least = mise.groupby(table.method_columns, dropna=False)["value"].min()
        top = max(1.6 * least.min(), 1.15 * least.max())
        if self.whole_grid or not (top > 0 and is_quantity(mise, ["h"])):
            return figure
        near = mise["h"][mise["value"] <= 1.25 * top].dropna().astype(float)
        if near.nunique() > 1 and near.min() > 0:
            log_axis(figure.axes[0], [])
            figure.axes[0].set_xlim(near.min(), near.max())
        for axes, measure in zip(figure.axes, table.measures, strict=True):
            axes.set_yscale("linear")
            axes.set_ylim(0.93 * least.min() if measure == "mise" else 0, top)
        if (table.rows["value"] > top).any():
            figure.suptitle(f"{figure.get_suptitle()}\nLarger errors are cut off.".strip(), wrap=True)
        return figure


@register
class PointwisePlot(OneCellPlot):
    """Bias, variance and MSE along x, at each estimator's best h."""

    name = "pointwise"
    x = "x"

    def draw(self, request: PlotRequest) -> "Figure":
        if request.roles.get("y") == ["efficiency"] or request.where.get("measure") == "efficiency":
            return fits.efficiency_along_x(request)
        return super().draw(request)

    def finish(self, figure: "Figure", table: LongTable, roles: Roles) -> "Figure":
        if (roles.x, roles.col, roles.row) == (["x"], ["measure"], []) or len(figure.axes) == 1:
            fits.cut_spikes(figure, [table.rows[table.rows["measure"] == name] for name in table.measures])
        return figure


@register
class FailuresPlot(Plot):
    """The share of replicates that failed, in the cells where most did."""

    name = "failures"
    caption = "Failures\nThe share of replicates on which each method failed."
    max_cells = 20

    def draw(self, request: PlotRequest) -> "Figure":
        results = request.results
        table = stored_rows(results, main_table_name(results), request.where, request.labels)
        if not table.rows["failures"].any():
            raise NotRun("No replicate failed.")
        cells = [name for name in table.varying(table.factors) if name != table.kind.part_column]
        keys = [*cells, *table.method_columns]
        table = with_places(table, results)
        rows = table.rows.assign(attempted=table.rows["replicates"] + table.rows["failures"])
        counts = {"failures": ("failures", "max"), "attempted": ("attempted", "max"), PLACE: (PLACE, "first")}
        rows = rows.groupby(keys, sort=False, dropna=False).agg(**counts).reset_index()
        stored = [place.results.attempted(place.key) if hasattr(place, "key") else 0 for place in rows[PLACE]]
        rows = rows.assign(value=100 * rows["failures"] / np.where(stored, stored, rows["attempted"]))

        cell_number = rows.groupby(cells, sort=False, dropna=False).ngroup() if cells else pd.Series(0, rows.index)
        worst = rows["value"].groupby(cell_number).max()
        worst = worst[worst > 0]
        rows = rows[cell_number.isin(worst.nlargest(self.max_cells).index)]
        title = f"The {self.max_cells} worst of {len(worst)} cells with failures" if len(worst) > self.max_cells else ""
        if count_levels(rows, table.method_columns) > READABLE_LINES:
            rows = rows[rows.groupby(table.method_columns, dropna=False)["value"].transform("max") > 0]

        rows = rows.assign(measure="replicates that failed, %", reference=np.nan)
        roles = Roles(x=cells, hue=table.method_columns, horizontal=True)
        return GeneralPlot(table.with_rows(rows), roles, intervals=False).figure(title)


def efficiency_figure(
    summary: pd.DataFrame, labels: Labels, title: str = "", *, order: pd.DataFrame | None = None
) -> "Figure":
    """Efficiency against n, or MISE if there is no baseline, with a panel for each regression and k.

    Parameters
    ----------
    summary : DataFrame
        Rows of `Results.summary` for one design and region. Their order gives the lines their looks.
    labels : mapping
        How to show names.
    title : str
    order : DataFrame, optional
        The whole summary, so that each estimator has the same look whichever rows are drawn.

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
    measure = "efficiency" if summary["efficiency"].notna().any() else "mise"
    table = curve_rows(summary, [measure], ["regression", "design", "k", "n"], labels, order).without_baseline()
    roles = _efficiency_roles(table)
    roles.row = [*roles.row, *table.varying(["design"])]
    roles.col = [name for name in ("regression", "k") if name not in roles.row]  # named even if they do not vary
    if roles.horizontal:
        roles.col.append("n")
    return GeneralPlot(table, roles).figure(title)


def curves_figure(
    curves: pd.DataFrame,
    labels: Labels,
    title: str = "",
    *,
    order: pd.DataFrame | None = None,
    whole_grid: bool = False,
) -> "Figure":
    """MISE, ISB and IV against h, over the stretch around the optima.

    Parameters
    ----------
    curves : DataFrame
        Rows of `Results.curves` for one cell and region.
    labels : mapping
    title : str
    order : DataFrame, optional
        The whole summary, so that each estimator has the same look whichever rows are drawn.
    whole_grid : bool
        Whether to show every h.

    Returns
    -------
    Figure

    Examples
    --------
    >>> errors = dict(h=[0.1, 0.2, 0.4], mise=[3, 2, 3], isb=[0, 1, 2.5], iv=[3, 1, 0.5])
    >>> len(curves_figure(pd.DataFrame(errors).assign(estimator="mine", delta=np.nan), {}).axes)
    3
    """
    table = curve_rows(curves[curves["mise"].notna()], ["mise", "isb", "iv"], ["h"], labels, order)
    roles = Roles(x=["h"], hue=table.method_columns, col=["measure"])
    return CurvesPlot(whole_grid).finish(GeneralPlot(table, roles, intervals=False).figure(title), table, roles)


def _measures_table(request: PlotRequest, measures: str | Sequence[str] | None, by: Sequence[str]) -> LongTable:
    table = compared_table(request.results, measures, request.where, by=by, labels=request.labels).without_baseline()
    if table.rows["value"].isna().all():
        raise NotRun("These rows have no values, as when no replicate succeeded; see results.failures.")
    return with_gaps(table, request.results, request.where)


def _users_layout(request: PlotRequest, usual: list[str] | None, usual_x: str | None) -> tuple[LongTable, Roles]:
    """The table and the roles that the user asked for. As in seaborn, x may be the measure and y the factor."""
    names = {role: list(given) for role, given in request.roles.items()}
    if usual_x:
        names.setdefault("x", [usual_x])
    if request.ax is not None and names.keys() & {"col", "row"}:
        raise InputError("One Axes cannot hold several panels; leave out ax, or col and row.")
    if names.get("y") == ["value"]:
        del names["y"]
    keys = long_table(request.results, main_measure(request.results))
    measures = [name for name in measure_names(request.results) if name != "h" and not keys.has_key(name)]
    is_x_measure = bool(names.get("x")) and names["x"][0] in measures
    horizontal = is_x_measure and all(map(keys.has_key, names.get("y", [])))
    if horizontal:
        names["x"], names["y"] = names.get("y", []), names["x"]

    wanted = names.pop("y", None) or request.where.get("measure") or usual or [main_measure(request.results)]
    table = _measures_table(request, wanted, [name for given in names.values() for name in given])
    if is_x_measure and not horizontal:
        table = table.with_measure_as_column(_measures_table(request, names["x"][0], []))
    roles = Roles(horizontal=horizontal)
    for role, given in names.items():
        getattr(roles, role).extend(column for name in given for column in table.columns_named(name))
    return table, roles


def _efficiency_roles(table: LongTable) -> Roles:
    """The layout of a study of curves: n along the axis, a row for each regression and a column for each k."""
    panels = table.varying(["regression", "k"])
    row, col = (panels[:1], panels[1:]) if len(panels) == 2 else ([], panels)
    if len(table.measures) > 1:
        row, col = ["measure"], panels[:1]
    if table.varying(["n"]):
        return Roles(x=["n"], hue=list(table.method_columns), col=col, row=row)
    return Roles(x=list(table.method_columns), col=col, row=row, horizontal=True)


def _estimator_sets(rows: pd.DataFrame) -> list[list[str]]:
    """Sets of estimators with few enough lines to read. Single lines come first, and no estimator is split."""
    sizes = rows.groupby("estimator", sort=False)["delta"].nunique().clip(lower=1)
    sets: list[list[str]] = [[]]
    for name in [*sizes.index[sizes == 1], *sizes.index[sizes > 1]]:
        if sets[-1] and sizes[sets[-1]].sum() + sizes[name] > READABLE_LINES + 2:
            sets.append([])
        sets[-1].append(name)
    return sets


def _within_limits(table: LongTable, roles: Roles) -> tuple[LongTable, list[str]]:
    """Keep the first levels of any role that has too many to draw, so that a usual plot is never refused."""
    limits = [(roles.hue, MAX_LINES), (roles.col, 12 if roles.row else 24), (roles.row, 5)]
    if roles.horizontal or not is_quantity(table.rows, roles.x):
        limits.append((roles.x, _MAX_LISTED_CELLS))
    omitted = []
    for columns, limit in limits:
        if (count := count_levels(table.rows, columns)) > limit:
            level_number = table.rows.groupby(columns, sort=False, dropna=False).ngroup()
            table = table.with_rows(table.rows[level_number < limit])
            omitted.append(f"the last {count - limit} of {count} levels of {', '.join(columns)}")
    return table, omitted


def _first_region(table: LongTable) -> tuple[LongTable, list[str]]:
    name = table.kind.alternatives
    if name is None or not table.varying([name]):
        return table, []
    table, phrase = only_first_level(table, name)
    return table, [phrase]


def _readable_estimators(table: LongTable) -> tuple[LongTable, list[str]]:
    """The first readable set of estimators, and a phrase for the others."""
    if "delta" not in table.method_columns:
        return table, []
    first, *others = _estimator_sets(table.rows)
    if not others:
        return table, []
    phrase = levels_phrase(table, "estimator", [name for names in others for name in names])
    return table.with_rows(table.rows[table.rows["estimator"].isin(first)]), [phrase]


def _readable_parts(rows: pd.DataFrame) -> Iterator[dict[str, list[Any]]]:
    """Filters that split the rows into figures with few enough lines and panels."""
    for estimators in _estimator_sets(rows):
        chosen = rows[rows["estimator"].isin(estimators)]
        blocks = [pd.factorize(chosen[column])[0] // _MAX_REPORT_PANELS for column in ("regression", "k")]
        for _, part in chosen.groupby(blocks):
            yield {name: part[name].unique().tolist() for name in ("estimator", "regression", "k")}
