"""The tables, figure and claims of the two studies of `Smoother`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy.papers.smoothers.ratios import CELL, cell_ratios, geometric_mean, mean_over_cells
from simstudy.papers.smoothers.samples import DESIGNS, OTHER_NOISE
from simstudy.reporting import Claim, Comparison, NotRun, add_legend, dot_plot, log_axis, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from simstudy import Results

_FIFTHS = [f"fifth{k}" for k in range(1, 6)]
_BASELINE = "plain_spline"


def accuracy(results: "Results") -> pd.DataFrame:
    """Mean squared error over the plain spline's

    `ratio` is the geometric mean over a design's cells, and `worst` the largest cell, which few replicates inflate.
    For real data the error is that of held-out rows. A method is compared only on the samples where it did not fail.
    """
    rows = []
    for method in results.estimates.method.unique():
        if method == _BASELINE:
            continue
        ours = _of(results, method)
        for design, cells in cell_ratios(ours, _of(results, _BASELINE)).groupby("design", sort=False):
            ratio, se = geometric_mean(cells)
            worst = np.exp(cells.log_ratio.max())
            failures = int(ours.estimate[ours.design == design].isna().sum())
            rows.append((design, method, ratio, se, worst, failures))
    return pd.DataFrame(rows, columns=["design", "method", "ratio", "ratio_se", "worst", "failures"])


def accuracy_figure(results: "Results") -> "Figure":
    """Each smoother against the plain spline

    Geometric means of the ratio of mean squared errors, with two standard errors. Left of the line is better.
    The designs whose noise is not normal are in the table alone.
    """
    table = accuracy(results)
    table = table[~table.design.isin(OTHER_NOISE)]
    methods = list(np.log(table.ratio).groupby(table.method).mean().sort_values().index)
    designs = {str(design): rows for design, rows in table.groupby("design", sort=False)}
    figure, grid = panels(1, 1, legend=len(designs), left=1.5, height=4.5, width=6)
    axes = grid[0, 0]
    dot_plot(axes, methods, designs, "ratio", by="method")
    axes.axvline(1, color="black", linewidth=0.8)
    log_axis(axes, [0.5, 1, 2, 5, 10])
    axes.set_xlabel("Mean squared error over the plain spline's")
    add_legend(figure)
    return figure


def real_data(results: "Results") -> pd.DataFrame:
    """Smoother's held-out error on each pair of columns, over the plain spline's"""
    cells = cell_ratios(_of(results, "smoother"), _of(results, _BASELINE)).query("design == 'real'")
    ratio = np.exp(cells.log_ratio)
    return pd.DataFrame({"data": cells.curve, "ratio": ratio, "ratio_se": ratio * np.sqrt(cells.variance)})


def bands(results: "Results") -> pd.DataFrame:
    """Coverage of Smoother's 95% bands

    A fifth is a fifth of the design's probability. `width` is the pointwise band's, over the plain spline's.
    """
    widths = cell_ratios(_of(results, "smoother"), _of(results, _BASELINE), "width")
    plain = _of(results, _BASELINE)
    rows = [
        {"design": design, **_coverages(ours)}
        | {"width": geometric_mean(widths[widths.design == design])[0]}
        | {"plain_spline": plain.covered[plain.design == design].mean()}
        for design, ours in _of(results, "smoother").groupby("design", sort=False)
        if design != "real"
    ]
    return pd.DataFrame(rows)


def claims(results: "Results") -> list[Claim]:
    """What the comparison is meant to show, for normal noise, other noise and real data."""
    real = ["real"]
    normal = [design for design in DESIGNS if design not in OTHER_NOISE]

    def cells_against(rival: str, designs: Sequence[str]) -> pd.DataFrame:
        ratios = cell_ratios(_of(results, "smoother"), _of(results, rival))
        return ratios[ratios.design.isin(designs)]

    def every_design(rival: str, designs: Sequence[str], limit: float) -> Iterator[Comparison]:
        for design, cells in cells_against(rival, designs).groupby("design", sort=False):
            yield Comparison(str(design), *geometric_mean(cells), measure="the ratio of errors", below=limit)

    def every_cell(designs: Sequence[str], limit: float) -> Iterator[Comparison]:
        for cell in cells_against(_BASELINE, designs).to_dict("records"):
            ratio = np.exp(cell["log_ratio"])
            label = ", ".join(str(cell[key]) for key in CELL)
            yield Comparison(label, ratio, ratio * np.sqrt(cell["variance"]), measure="the ratio", below=limit)

    def coverage() -> Iterator[Comparison]:
        for row in bands(results).to_dict("records"):
            if row["design"] in normal:
                value, se = row["pointwise"], row["pointwise_se"]
                yield Comparison(row["design"], value, se, measure="the coverage", above=0.93, below=0.97)

    return [
        Claim(
            "With normal noise, Smoother's MISE is below the adaptive spline's.",
            every_design("adaptive_spline", normal, 1),
        ),
        Claim("In no cell with normal noise is it above 1.5 times the plain spline's.", every_cell(normal, 1.5)),
        Claim("With other noise, it is below 1.3 times the plain spline's.", every_design(_BASELINE, OTHER_NOISE, 1.3)),
        Claim("On real data its held-out error is below the plain spline's.", every_design(_BASELINE, real, 1)),
        Claim("On no pair of columns is it 25% above.", every_cell(real, 1.25)),
        Claim("With normal noise, its 95% band covers 93–97% of the curve.", coverage()),
    ]


def option_bands(results: "Results") -> pd.DataFrame:
    """Coverage of the 95% bands under each option

    Counts are whole numbers, so their prediction limits cover more than asked. `flagged` is the share of fits that
    named an outlier.
    """
    rows = [
        {"response": response, "option": option, "outliers": outliers, **_coverages(ours)}
        | {"flagged": ours.flagged.mean()}
        for (response, option, outliers), ours in results.estimates.groupby(
            ["response", "option", "outliers"], sort=False
        )
    ]
    return pd.DataFrame(rows)


def option_errors(results: "Results") -> pd.DataFrame:
    """MISE over that of the default fit to the same samples without outliers"""
    normal = results.estimates.query("response == 'normal'")
    default = normal.query("option == 'none' and outliers == 'none'")
    rows = []
    for (option, outliers), ours in normal.groupby(["option", "outliers"], sort=False):
        cells = cell_ratios(ours, default)
        if (option, outliers) != ("none", "none") and len(cells):
            rows.append((option, outliers, *geometric_mean(cells), np.exp(cells.log_ratio.max())))
    return pd.DataFrame(rows, columns=["option", "outliers", "ratio", "ratio_se", "worst"])


def _coverages(rows: pd.DataFrame) -> dict[str, float]:
    found = {}
    for name, column in {"pointwise": "covered", "simultaneous": "simultaneous", "prediction": "prediction"}.items():
        found[name], found[f"{name}_se"] = mean_over_cells(rows, column)
    return found | {"worst_fifth": float(rows[_FIFTHS].mean().min())}


def _of(results: "Results", method: str) -> pd.DataFrame:
    rows = results.estimates[results.estimates.method == method]
    if rows.empty:
        raise NotRun(f"the study has no method {method!r}")
    return rows
