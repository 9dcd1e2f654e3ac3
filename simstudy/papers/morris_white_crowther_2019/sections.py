"""The example's headline, claims and figures. The claims are in our words, and their bounds are ours."""

from collections.abc import Iterator
from math import hypot
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy import Results
from simstudy.papers.morris_white_crowther_2019.design import FOLLOW_UP, arm_rate, constant_hazard, exponential_bias
from simstudy.reporting import COLOURS, About, Claim, Comparison, NotRun, add_legend, dot_plot, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODELS = {"exponential": "Exponential", "weibull": "Weibull", "cox": "Cox"}
_MEASURES = {
    "bias": "the bias",
    "coverage": "the coverage",
    "relative_error_se": "the % error in the model SE",
    "relative_precision": "the % gain in precision",
}


def finding(results: Results) -> About:
    """The headline, in this run's numbers."""
    table = _against_authors(results)
    ours = table.set_index(["measure", "method"])["value"]
    verdict = "agrees" if table["agrees"].all() else "does not agree"
    return About(
        finding=f"Our run {verdict} with the authors': {table['agrees'].sum()} of their nine figures pass the test. "
        f"When the hazard rises, the bias in a log hazard ratio of −0.5 is {ours['bias', 'exponential']:.3f} for the "
        f"exponential model (in theory, for large n, {exponential_bias(1.5):.3f}), {ours['bias', 'weibull']:.3f} for "
        f"the Weibull and {ours['bias', 'cox']:.3f} for Cox. The exponential model's 95% interval covers "
        f"{ours['coverage', 'exponential']:.1%} of the time."
    )


def agreement(results: Results) -> "tuple[Figure, pd.DataFrame]":
    """Our run beside the authors'

    n = 300 and γ = 1.5. Bars are two Monte Carlo standard errors, and brackets one. z is the gap between the runs in
    standard errors of that gap.
    """
    names = {"method": "model", "value": "ours", "se": "ours_se", "published": "theirs", "published_se": "theirs_se"}
    table = _against_authors(results).rename(columns=names)[["measure", *names.values()]]
    table["model"] = table["model"].map(_MODELS)
    table["z"] = ((table["ours"] - table["theirs"]) / np.hypot(table["ours_se"], table["theirs_se"])).round(2)
    figure, grid = panels(1, 3, legend=2, left=1.0, width=2.4, height=2.0, sharey=True)
    for axes, (measure, rows) in zip(grid[0], table.groupby("measure", sort=False), strict=True):
        runs = {
            name: pd.DataFrame({"label": rows["model"], "value": rows[run], "se": rows[f"{run}_se"]})
            for run, name in (("ours", "this run"), ("theirs", "the authors' run in R"))
        }
        dot_plot(axes, list(_MODELS.values()), runs, "value")
        axes.set_xlabel(str(measure).replace("_se", " SE"))
    add_legend(figure)
    return figure, table


def claims(results: Results) -> list[Claim]:
    """The claims

    The first compares our run with the authors'. The others are what we find in the example, in our words and with our
    bounds.
    """
    table = results.performance
    is_wrong = (table["method"] == "exponential") & (table["shape"] != 1)
    right = table[~is_wrong]
    rising = table[is_wrong & (table["shape"] > 1)]
    cox = table[(table["method"] == "cox") & (results.baselines.get("cox") == "weibull")]
    return [
        Claim(
            "Our bias, empirical SE and coverage are those of the authors' run, up to Monte Carlo error.",
            _jointly(results),
            source="the authors' R run, at γ = 1.5",
            alternative=Claim("Each of the nine, taken alone, is within two standard errors.", _singly(results)),
        ),
        Claim(
            "A model that is right has a bias under 5% of the effect.",
            _bounded(right, "bias", above=-0.025, below=0.025),
        ),
        Claim(
            "A model that is right has intervals that cover 93% to 97% of the time.",
            _bounded(right, "coverage", above=0.93, below=0.97),
        ),
        Claim(
            "When the hazard rises, the exponential model understates the effect.",
            _bounded(rising, "bias", above=0),
        ),
        Claim(
            "When the hazard rises, the exponential model's standard error is too large.",
            _bounded(rising, "relative_error_se", above=0),
        ),
        Claim(
            "The Cox model, which assumes less, is within 5% of the Weibull model's precision.",
            _bounded(cox, "relative_precision", above=-5, below=5),
        ),
    ]


def survival_curves(results: Results) -> "Figure":
    """The trials that are simulated

    Each arm's true survival, and the curve that an exponential model would fit to a very large trial. At γ = 1 they
    are the same.
    """
    shapes = results.performance["shape"].unique()
    time = np.linspace(0, FOLLOW_UP, 101)
    figure, grid = panels(1, len(shapes), legend=4, sharey=True)
    for axes, shape in zip(grid[0], shapes, strict=True):
        for treated, arm, colour in ((False, "control", COLOURS[1]), (True, "treated", COLOURS[4])):
            fitted = np.exp(-constant_hazard(shape, treated) * time)
            axes.plot(time, np.exp(-arm_rate(treated) * time**shape), color=colour, label=arm)
            axes.plot(time, fitted, color=colour, linestyle=":", label=f"{arm}, exponential fit")
        axes.set(title=f"γ = {shape:g}", xlabel="years", ylim=(0, 1.02))
    grid[0, 0].set_ylabel("share alive")
    add_legend(figure)
    return figure


def _against_authors(results: Results) -> pd.DataFrame:
    """The authors' nine figures beside ours. A folder of an earlier release has no key `published` to give them."""
    table = results.compare(f"{__package__}:authors_run.csv", columns="measure", replicates=1600, partial=True)
    if len(table) < 9:
        raise NotRun
    return table


def _jointly(results: Results) -> Iterator[Comparison]:
    for row in _against_authors(results).itertuples():
        label = f"{_MODELS[str(row.method)]}, {row.measure}"
        yield Comparison(label, row.p_adjusted, measure="the adjusted p-value", above=0.05)


def _singly(results: Results) -> Iterator[Comparison]:
    for row in _against_authors(results).itertuples():
        label = f"{_MODELS[str(row.method)]}, {row.measure}"
        se = hypot(row.se, row.published_se)
        yield Comparison(label, row.value - row.published, se, measure="the gap", agrees_with=0)


def _bounded(
    table: pd.DataFrame, measure: str, above: float | None = None, below: float | None = None
) -> Iterator[Comparison]:
    for row in table[table["measure"] == measure].itertuples():
        size = f", n = {row.n}" if table["n"].nunique() > 1 else ""
        label = f"{_MODELS.get(row.method, row.method)}, γ = {row.shape:g}{size}"
        yield Comparison(
            label, row.value, row.se, measure=_MEASURES[measure], replicates=row.replicates, above=above, below=below
        )
