"""The plots of a study of curves that compute one cell again: the fits to one sample, and the efficiency along x."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, whole_number
from simstudy.figures.axes import add_legend, panels
from simstudy.figures.general import GeneralPlot
from simstudy.figures.registry import Plot, PlotRequest, register
from simstudy.figures.roles import Roles, only_first_level, title_of
from simstudy.figures.style import typeset
from simstudy.results.claims import NotRun
from simstudy.results.labels import describe
from simstudy.results.long_table import BAR_LENGTH, IS_BASELINE, LongTable, long_table, with_places
from simstudy.results.stored import PLACE
from simstudy.study.curves import samples
from simstudy.study.curves.cells import Key
from simstudy.study.estimate import GROUPS, group_means

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_END_SHARE = 0.05  # of the range of x, at each end, in which a spike does not decide the scale


@register
class FitsPlot(Plot):
    """One sample, the true curve, and each estimator's fit at its best h."""

    name = "fits"
    study_kinds = ("curves",)

    def draw(self, request: PlotRequest) -> "Figure":
        where = dict(request.where)
        chosen = where.pop("replicate", 0)
        table, omitted = _one_cell(request, where)
        rows = table.rows.to_dict("records")
        judged = next((row for row in rows if not row[IS_BASELINE]), rows[0])
        note = ""
        if chosen in ("median", "worst"):
            note = f", the {chosen} for {describe({name: judged[name] for name in table.method_columns}, table.labels)}"
            chosen = _ranked_replicate(judged, chosen)
        elif isinstance(chosen, str):
            raise InputError(f'replicate must be a number, "median" or "worst"; got {chosen!r}.')
        replicate = whole_number("replicate", chosen, 0)

        with judged[PLACE].results.study_behind(judged[PLACE].key) as study:
            key = Key.from_stored(judged[PLACE].key)
            population = study.populations[key.scenario]
            x, y = samples.draw(population, key.cell, replicate)
            truth = samples.truth(population, key.cell)
        if x.shape[1] > 1:
            raise NotRun("The fits can be drawn only for one column of x.")
        plot = GeneralPlot(table, Roles(x=["n"], hue=table.method_columns))
        title = f"{title_of(table, plot.roles)}, n = {key.cell.n}, replicate {replicate}{note}{omitted}"
        labels = ["sample", "true curve", *plot.series_labels]
        figure, [[axes]] = panels(1, 1, typeset(title), legend=labels, height=3.4)
        if population.regressions[key.cell.regression].response in ("density", "hazard"):
            axes.plot(x[:, 0], np.zeros(len(x)), "|", color="#999999", label=labels[0])
        else:
            axes.plot(x[:, 0], y, ".", color="#999999", markersize=3, label=labels[0])
        axes.plot(population.grid, truth, color="#bbbbbb", linewidth=3.5, zorder=1, label=labels[1])
        for row, label, look in zip(rows, plot.series_labels, plot.looks, strict=True):
            fit = _fit_or_nothing(row, replicate, len(truth))
            label = label if np.isfinite(fit).any() else f"{label} (failed)"
            axes.plot(population.grid, fit, label=label, **look | {"marker": ""})
        axes.set(xlabel="x", ylabel="y")
        add_legend(figure)
        return figure


def efficiency_along_x(request: PlotRequest) -> "Figure":
    """Draw the baseline's MSE over each estimator's, at each x and at their best h.

    The folder has no errors for the values along x, so the cell is simulated again at those h.
    """
    where = {name: level for name, level in request.where.items() if name != "measure"}
    table, omitted = _one_cell(request, where)
    compared = table.rows[~table.rows[IS_BASELINE] & (table.rows["baseline"] != "")]
    if compared.empty or (table.rows["failures"] > 0).any():
        raise NotRun("The efficiency along x needs an estimator and its baseline, neither of which has failed.")
    every_method = with_places(long_table(request.results, "mise", labels=request.labels), request.results).rows
    every_method = every_method[every_method["region"] == compared["region"].iloc[0]]

    parts = []
    for row in compared.to_dict("records"):
        place = row[PLACE]
        with place.results.study_behind(place.key) as study:
            of_baseline = replace(place, key=study.store.baseline_of(place.key))
            grid = study.store.measurement(place.key).grid
        [baseline] = every_method[every_method[PLACE] == of_baseline].to_dict("records")
        replicates = range(int(min(row["replicates"], baseline["replicates"])))
        (ours, our_deviations), (theirs, their_deviations) = (
            _squared_errors(each, replicates) for each in (row, baseline)
        )
        if len(ours) != len(grid):
            raise NotRun("The efficiency along x can be drawn only for one column of x.")
        with np.errstate(all="ignore"):
            value = theirs / ours
            margin = BAR_LENGTH * np.linalg.norm((their_deviations - value * our_deviations) / ours, axis=0)
        numbers = {"x": grid, "value": value, "ci_lower": value - margin, "ci_upper": value + margin}
        parts.append(
            pd.DataFrame(numbers).assign(
                **{name: row[name] for name in (*table.factors, *table.method_columns, "baseline")}
            )
        )
    rows = pd.concat(parts, ignore_index=True).assign(measure="efficiency", reference=1.0)
    table = replace(table, rows=rows, factors=[*table.factors, "x"])
    plot = GeneralPlot(table, Roles(x=["x"], hue=table.method_columns))
    title = title_of(table, plot.roles) + omitted
    if request.ax is not None:
        plot.draw_in(request.ax, title)
        return request.ax.figure.figure
    figure = plot.figure(title)
    cut_spikes(figure, [rows])
    return figure


def cut_spikes(figure: "Figure", rows_by_panel: Sequence[pd.DataFrame]) -> None:
    """Scale each panel by the values away from the ends of x, if those at the ends would flatten them. Say if so."""
    for axes, rows in zip(figure.axes, rows_by_panel, strict=False):
        margin = _END_SHARE * np.ptp(rows["x"].to_numpy())
        inside = rows["value"][rows["x"].between(rows["x"].min() + margin, rows["x"].max() - margin)]
        low, high, extent = inside.min(), inside.max(), inside.max() - inside.min()
        if axes.get_yscale() == "linear" and rows["value"].max() - rows["value"].min() > 2.5 * extent > 0:
            axes.set_ylim(max(low - extent / 2, axes.get_ylim()[0]), min(high + extent / 2, axes.get_ylim()[1]))
            note = f"cut off; from {rows['value'].min():.2g} to {rows['value'].max():.2g}"
            axes.text(0.5, 0.98, note, transform=axes.transAxes, ha="center", va="top", fontsize="x-small")


def _one_cell(request: PlotRequest, where: Mapping[str, Any]) -> tuple[LongTable, str]:
    """Return the rows of the first cell that the filters leave, and a line for the title if there are others."""
    table = long_table(request.results, ["efficiency"], where, labels=request.labels).first_region()
    phrases = []
    while cells := table.varying(table.factors):
        table, phrase = only_first_level(table, cells[0])
        phrases.append(phrase)
    table = with_places(table, request.results)
    if table.rows[PLACE].isna().any():
        raise NotRun("This folder has only the tables of an older release, so its samples cannot be drawn again.")
    return table, f"\nNot shown: {'; '.join(phrases)}." if phrases else ""


def _ranked_replicate(row: Mapping[Any, Any], rank: str) -> int:
    """Return the replicate with the median or the largest integrated squared error, in the row's region."""
    total = int(row["replicates"] + row["failures"])
    errors = np.full(total, np.nan)
    with row[PLACE].results.study_behind(row[PLACE].key) as study:
        region = [name for name, *_ in study.store.record.shared["regions"]].index(row["region"])
        for start in range(0, total, GROUPS):  # Each group then holds a single replicate.
            replicates = range(start, min(start + GROUPS, total))
            tally = study.sums_again(row[PLACE].key, row["h"], replicates)
            has_fit = np.broadcast_to(tally.counts, tally.integrated.shape)[:, region, 0] > 0
            errors[replicates] = np.where(has_fit, tally.integrated[:, region, 0], np.nan)[: len(replicates)]
    ranked = np.argsort(errors)[: np.count_nonzero(~np.isnan(errors))]
    if not ranked.size:
        raise NotRun("No replicate succeeded; see results.failures.")
    return int(ranked[-1] if rank == "worst" else ranked[(ranked.size - 1) // 2])


def _fit_or_nothing(row: Mapping[Any, Any], replicate: int, points: int) -> np.ndarray:
    with row[PLACE].results.study_behind(row[PLACE].key) as study:
        try:
            return np.asarray(study.replay(row[PLACE].key, replicate, row["h"]))
        except Exception:  # the legend says that it failed, and `replay` shows why
            return np.full(points, np.nan)


def _squared_errors(row: Mapping[Any, Any], replicates: range) -> tuple[np.ndarray, np.ndarray]:
    """Return the MSE at each x, and its deviations."""
    with row[PLACE].results.study_behind(row[PLACE].key) as study:
        tally = study.sums_again(row[PLACE].key, row["h"], replicates)
    return group_means(tally.pointwise[:, 1, 0], tally.counts[:, 0])
