"""How the efficiencies move with each choice that the paper leaves open."""

from typing import TYPE_CHECKING

import pandas as pd

from simstudy import Results
from simstudy.papers.cheng_peng_wu_2007 import words
from simstudy.papers.cheng_peng_wu_2007.experiments import ABOUT_BARS, require_rows, series_by_n
from simstudy.reporting import Exhibit, add_legend, as_label, dot_plot, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The suffix that each choice adds to an estimator's name, or to a row's label, and the choice in words.
_CHOICES = {
    "": "as in the study",
    "_lam_0_01": "λ = 0.01",
    "_lam_0_1": "λ = 0.1",
    "_lam_0_5": "λ = 0.5",
    "_r2": "gaps filled with r = 2",
    "_r5": "gaps filled with r = 5",
    "_ridge": "a ridge for gaps",
    ", wide": "x in [0.05, 0.95]",
    ", interior": "x in [0.1, 0.9]",
    ", middle": "x in [0.25, 0.75]",
    ", unweighted": "errors not weighted",
}
_ROW_LABELS = {
    name + suffix: f"{words.LABELS[name]}: {choice}"
    for name in ("average", "ch")
    for suffix, choice in _CHOICES.items()
}


def sensitivity(results: Results) -> dict[str, object]:
    """One choice at a time"""
    summary = results.summary
    compared = require_rows(summary[summary.estimator.str.match("average|ch") & summary.efficiency.notna()])
    # One choice at a time: another estimator on the usual region, or the usual estimator on another region.
    is_usual_region = compared.region == compared.region.iloc[0]
    labelled = compared.assign(
        label=compared.estimator.where(is_usual_region, compared.estimator + ", " + compared.region)
    )
    table = labelled[is_usual_region | compared.estimator.isin(["average", "ch"])]
    table = table[["regression", "design", "n", "label", "efficiency", "efficiency_se"]]
    question = "The paper leaves parts of its study undefined. How much do the choices matter?"
    caption = (
        "One choice at a time\nEach row changes Choi and Hall's λ, Hall and Turlach's r, the remedy for gaps in the "
        f"data, the region, or the weighting by the design's density. The reduced estimator has δ = 1. {ABOUT_BARS}"
    )
    return {
        "about": words.about("What the open choices do", question, _finding(table)),
        "sensitivity": lambda _: (Exhibit(_figure(table), caption), Exhibit(table, "The numbers")),
    }


def _finding(table: pd.DataFrame) -> str:
    """The most that any one choice moves each estimator's efficiency."""
    cells = table.groupby(["regression", "design", "n", "label"]).efficiency.first().unstack()
    moves = []
    for name in ("average", "ch"):
        if name in cells:
            changes = cells.filter(regex=f"^{name}").sub(cells[name], axis="index")
            moves.append(f"the {words.LABELS[name]} estimator by at most {changes.abs().max().max():.2f}")
    return f"One choice moves the efficiency of {', and of '.join(moves)}." if moves else ""


def _figure(table: pd.DataFrame) -> "Figure":
    """A line for each choice, with a row of panels for each design and a column for each curve."""
    present = table.label.unique().tolist()
    rows = [_ROW_LABELS[name] for name in _ROW_LABELS if name in present] + [
        name for name in present if name not in _ROW_LABELS
    ]
    table = table.assign(label=[_ROW_LABELS.get(name, name) for name in table.label])
    regressions, designs = table.regression.unique(), table.design.unique()
    height = 0.21 * len(rows) + 0.7
    figure, grid = panels(len(designs), len(regressions), legend=2, left=2.6, height=height, sharex=True, sharey=True)
    for design, row_of_axes in zip(designs, grid, strict=True):
        for regression, axes in zip(regressions, row_of_axes, strict=True):
            in_panel = table[(table.design == design) & (table.regression == regression)]
            axes.axvline(1, color="black", linewidth=0.8)
            dot_plot(axes, rows, series_by_n(in_panel), "efficiency")
            axes.set_title(as_label(f"{regression}, {words.LABELS.get(design, design)} design"))
    for axes in grid[-1]:
        axes.set_xlabel("efficiency against the same base fit")
    add_legend(figure)
    return figure
