"""The plot of a study's values against those of a published table."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.figures.axes import add_legend, error_bars, panels
from simstudy.figures.registry import Plot, PlotRequest, register
from simstudy.figures.style import COLOURS, typeset, wrapped
from simstudy.results.claims import NotRun
from simstudy.results.labels import Labels, describe, measure_label, study_labels
from simstudy.results.long_table import groups, stored_rows
from simstudy.results.replication import compare_with_published, has_published, reading_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@register
class PublishedPlot(Plot):
    """Our values against the published ones, and below them the differences, for each measure and reading."""

    name = "published"
    caption = (
        "Our values against the published ones\nAbove, the values. Below, their differences, with bars of two standard "
        "errors that allow for both studies. About one bar in twenty misses zero by chance."
    )
    max_columns = 4
    max_panels = 12

    def in_report(self, request: PlotRequest) -> Iterator[tuple[str, str, PlotRequest]]:
        if has_published(request.results):
            yield self.name, self.caption, request

    def draw(self, request: PlotRequest) -> "Figure":
        labels = {**study_labels(request.results), **request.labels}
        table = compare_with_published(request.results)
        if request.where:
            table = stored_rows(request.results, "published", request.where, labels).rows
        if table.empty:
            raise NotRun("No entry of the published table matches this study's cells.")
        parts = list(groups(table, ["measure", *reading_columns(request.results, table)]))
        title = ""
        if len(parts) > self.max_panels:
            title = f"The {self.max_panels} of {len(parts)} panels with the smallest p-values"
            parts = sorted(parts, key=lambda part: part[1]["p"].fillna(0).min())[: self.max_panels]
        columns = min(len(parts), self.max_columns)
        bands = math.ceil(len(parts) / columns)
        figure, grid = panels(2 * bands, columns, title, legend=2, width=2.6, height=2.6, gap=0.8)
        first_of_measure: dict[str, Any] = {}  # the readings of one measure show their differences on one scale
        for position in range(bands * columns):
            band, column = divmod(position, columns)
            pair = grid[2 * band : 2 * band + 2, column]
            if position < len(parts):
                levels, rows = parts[position]
                first = first_of_measure.setdefault(levels["measure"], pair[1])
                if first is not pair[1]:
                    pair[1].sharey(first)
                self._draw_pair(pair, levels, rows, labels)
            else:
                for axes in pair:
                    axes.remove()
        add_legend(figure)
        figure.numbers = table
        return figure

    def _draw_pair(self, pair: np.ndarray, levels: dict[str, Any], rows: pd.DataFrame, labels: Labels) -> None:
        values, differences = pair
        measure = measure_label(levels.pop("measure"), labels)
        ends = [rows[["published", "value"]].min().min(), rows[["published", "value"]].max().max()]
        values.plot(ends, ends, color="#999999", linewidth=0.8)
        differences.axhline(0, color="#999999", linewidth=0.8)
        verdicts = rows["agrees"].map({True: "agrees", False: "disagrees"}).fillna("cannot be judged")
        looks = (("agrees", COLOURS[4], "o"), ("disagrees", COLOURS[1], "D"), ("cannot be judged", COLOURS[7], "x"))
        for name, colour, marker in looks:
            chosen = rows[verdicts == name]
            if len(chosen):
                gap = chosen["value"] - chosen["published"]
                values.plot(chosen["published"], chosen["value"], marker, color=colour, ms=3.5, label=name)
                differences.plot(chosen["published"], gap, marker, color=colour, ms=3.5)
                error_bars(
                    differences, chosen["published"], gap, np.hypot(chosen["se"], chosen["published_se"]), colour
                )
        values.set_title(wrapped(typeset(describe(levels, labels) or measure), 2.4))
        values.set_ylabel("ours")
        differences.set_ylabel("ours − published")
        for axes in pair:
            axes.set_xlabel(typeset(f"published: {measure}"))
            axes.locator_params(nbins=4)
