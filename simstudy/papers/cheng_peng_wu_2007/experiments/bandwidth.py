"""Whether the gain survives a bandwidth chosen from the data, and why it may not."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy import Results, theory
from simstudy.papers.cheng_peng_wu_2007 import words
from simstudy.papers.cheng_peng_wu_2007.experiments import ABOUT_BARS, cell_of, require_rows, series_by_n, value_and_se
from simstudy.reporting import Evidence, Exhibit, NotRun, add_legend, as_label, dot_plot, panels, true_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SELECTORS = {
    "average": "δ = 1, best fixed h",
    "average_plugin": "δ = 1, plug-in",
    "average_cv": "δ = 1, cross-validation",
    "average_auto": "δ and h from the data",
}
_COLUMNS = ["regression", "n", "region", "estimator", "baseline", "mise", "efficiency", "efficiency_se"]


def bandwidth(results: Results) -> dict[str, object]:
    """A bandwidth from the data"""
    summary = results.summary
    table = require_rows(summary[summary.estimator.isin(list(_SELECTORS))])[[*_COLUMNS, "chosen_h", "chosen_delta"]]
    question = "The paper gives each estimator its best bandwidth. Does the gain survive one chosen from the data?"
    caption = f"Efficiency by selector\nEach is compared with local linear under the same selector. {ABOUT_BARS}"
    first_region = table[table.region == table.region.iloc[0]]
    by_selector = first_region.groupby("estimator", sort=False).efficiency
    ranges = [f"{rows.min():.2f} to {rows.max():.2f} with {_SELECTORS[str(name)]}" for name, rows in by_selector]
    return {
        "about": words.about("A bandwidth chosen from the data", question, f"The efficiency is {'; '.join(ranges)}."),
        "bandwidth": lambda _: (Exhibit(_figure(table), caption), Exhibit(table, "The numbers, and the mean choices")),
        "bandwidth_bias": _bias_table,
    }


def _figure(table: pd.DataFrame) -> "Figure":
    """The efficiency under each selector, with a row of panels for each region and a column for each curve."""
    regressions, regions = table.regression.unique(), table.region.unique()
    figure, grid = panels(len(regions), len(regressions), legend=2, left=1.7, height=2.1, sharex=True, sharey=True)
    labelled = table.assign(label=table.estimator.map(_SELECTORS))
    for region, row in zip(regions, grid, strict=True):
        for regression, axes in zip(regressions, row, strict=True):
            rows = labelled[(labelled.region == region) & (labelled.regression == regression)]
            axes.axvline(1, color="black", linewidth=0.8)
            dot_plot(axes, list(_SELECTORS.values()), series_by_n(rows), "efficiency")
            axes.set_title(as_label(f"{regression}, {region} region"))
    for axes in grid[-1]:
        axes.set_xlabel("efficiency against local linear")
    add_legend(figure)
    return figure


def _bias_table(results: Results) -> pd.DataFrame:
    """Why the plug-in can lose

    h is held at the plug-in's mean choice for the reduced estimator. By the h² term alone, it would have local
    linear's ISB there; the last column adds the h⁴ term.
    """
    return require_rows(pd.DataFrame(_bias_rows(results)))


def _bias_rows(results: Results) -> Iterator[dict[str, Any]]:
    """For each cell, the efficiency and the ratio of ISBs with h held at the plug-in's mean choice."""
    evidence = Evidence(results).where(region="interior")
    summary = results.summary[results.summary.region == "interior"]
    for _, rows in summary.groupby(["regression", "design", "k", "n"], sort=False):
        cell = cell_of(rows.iloc[0])
        mean_h = rows.set_index("estimator").chosen_h
        if not {"average_plugin", "ht_plugin"} <= set(mean_h.index):
            continue
        plain = evidence.where(**cell, estimator="ht")
        reduced = evidence.where(**cell, estimator="average", delta=1)
        h = reduced.nearest_h("isb", mean_h["average_plugin"])
        yield {
            "regression": cell["regression"],
            "n": cell["n"],
            "plugin_h": mean_h["average_plugin"],
            "best_h": reduced.best_h(),
            **value_and_se("efficiency_at_fixed_h", plain.at("mise", mean_h["ht_plugin"]) / reduced.at("mise", h)),
            **value_and_se("isb_ratio", reduced.at("isb", h) / plain.at("isb", h)),
            "isb_ratio_with_h4": _ratio_with_h4(results, cell["regression"], h),
        }


def _ratio_with_h4(results: Results, regression: str, h: float) -> float:
    """The ISB ratio that the bias m″·∫t²K̃·h²/2 + m⁗·∫t⁴K̃·h⁴/24 predicts."""
    low, high = next(region[1:3] for region in results.definitions["regions"] if region[0] == "interior")
    x, step = np.linspace(low, high, 801, retstep=True)
    try:
        curve = true_curve(results, regression, x)
    except NotRun:
        return np.nan
    # The second and fourth derivatives, by finite differences at the same points.
    second = np.diff(curve, 2)[1:-1] / step**2
    fourth = np.diff(curve, 4) / step**4

    def squared_bias(delta: float) -> float:
        leading = second * theory.kernel_moment("epanechnikov", delta, 2) * h**2 / 2
        following = fourth * theory.kernel_moment("epanechnikov", delta, 4) * h**4 / 24
        return float(np.sum((leading + following) ** 2))

    return squared_bias(1) / squared_bias(0) if squared_bias(0) else np.nan
