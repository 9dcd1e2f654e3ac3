"""Real coverage of the intervals, and a trial of Theorem 3 as printed and as corrected."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy import Results, theory
from simstudy.papers.cheng_peng_wu_2007 import words
from simstudy.papers.cheng_peng_wu_2007.experiments import ABOUT_BARS, cell_of, require_rows, value_and_se
from simstudy.papers.cheng_peng_wu_2007.limits import theory_arguments
from simstudy.reporting import COLOURS, Claim, Comparison, Evidence, Exhibit, add_legend, dot_plot, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSIONS = {"printed": False, "corrected": True}
_INTERVALS = {("default", 1): "default interval", ("paper", 0): "lower bound (2.3)", ("paper", 1): "lower bound (2.4)"}
_CASES = {"flat": "control", "flat_skewed": "skewness term", "arches": "bias term"}
_TEST_CAPTION = (
    "Theorem 3 on trial\nAt nh = {count:g}, the curve “arches” has only the theorem's bias term, “flat_skewed” only "
    "its skewness term, and the control, “flat”, has neither. The theorem omits terms of order 1/(nh), and the direct "
    "comparison of a lower bound's coverage with it includes them. They are the same for an upper bound, for which "
    "the theorem's terms change sign. So half the difference between the two bounds is free of them, and half the sum "
    "measures them. The half difference was adopted after the direct comparison had missed."
)


def coverage(results: Results, theorem: Mapping[str, Mapping[str, Any]]) -> dict[str, object]:
    """Coverage

    Parameters
    ----------
    results : Results
    theorem : mapping
        For each regression of the trial: its `curvature` m″/σ, its `skewness`, and the `region` where they hold.
    """
    table = require_rows(results.coverage)
    curves = table[~table.estimator.str.startswith("theorem") & (table.region == "interior")]
    trial = require_rows(pd.DataFrame(_theorem_rows(results, theorem)))
    question = "Do the intervals cover as often as they say? And is the paper's Theorem 3, on their coverage, right?"
    direct = {version: trial.rejected_directly.str.contains(version).sum() for version in _VERSIONS}
    halved = {version: trial.rejected.str.contains(version).sum() for version in _VERSIONS}
    finding = (
        f"Of {len(trial)} cases, the direct comparison rejects the theorem as printed in {direct['printed']} and as "
        f"corrected in {direct['corrected']}. Free of the terms that the theorem omits, the counts are "
        f"{halved['printed']} and {halved['corrected']}."
    )
    if len(default := curves.coverage[curves.estimator == "default"]):
        finding = f"The default interval covers {default.min():.1%} to {default.max():.1%} of the time. {finding}"
    points_in_window = (table.n * table.h)[table.estimator == "theorem_lower"].iloc[0]
    caption = f"Coverage, and Theorem 3\nA version is rejected where it lies outside the bar. {ABOUT_BARS}"
    table_caption = (
        "The trial's numbers\nlower_bound_error is the direct comparison, error is the half difference, and "
        "omitted_terms is the half sum, which is the gap between the two."
    )
    return {
        "about": words.about("Coverage of the intervals", question, finding),
        "claims": Exhibit(
            [_claim(trial, version) for version in _VERSIONS], _TEST_CAPTION.format(count=points_in_window)
        ),
        "coverage": lambda _: Exhibit(_figure(curves, trial), caption),
        "theorem3": Exhibit(trial, table_caption),
    }


def _theorem_rows(results: Results, cases: Mapping[str, Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """For each curve and δ, the simulated error in coverage beside the errors that the two versions predict."""
    evidence = Evidence(results)
    for row in results.coverage[results.coverage.estimator == "theorem_lower"].to_dict("records"):
        case = cases.get(row["regression"])
        arguments = theory_arguments(results, "theorem_lower", row["design"])
        if not (case and arguments and case["region"] == row["region"]):
            continue
        bounds = evidence.where(**cell_of(row), region=row["region"], delta=row["delta"])
        lower = bounds.where(estimator="theorem_lower").at("coverage", row["h"]) - row["level"]
        upper = bounds.where(estimator="theorem_upper").at("coverage", row["h"]) - row["level"]
        entry = {"regression": row["regression"], "delta": row["delta"]}
        entry |= value_and_se("lower_bound_error", lower) | value_and_se("error", (lower - upper) * 0.5)
        setting = {"n": row["n"], "h": row["h"], "curvature": case["curvature"], "skewness": case["skewness"]}
        for version, corrected in _VERSIONS.items():
            error = theory.coverage_error(
                arguments["kernel"], row["delta"], row["level"], corrected=corrected, **setting
            )
            entry[version] = error + 0.0  # no −0 for the control
        entry["rejected"] = _rejected(entry, "error")
        entry["rejected_directly"] = _rejected(entry, "lower_bound_error")
        yield entry | value_and_se("omitted_terms", (lower + upper) * 0.5)


def _label(row: Mapping[Any, Any]) -> str:
    return f"{_CASES.get(row['regression'], row['regression'])}, δ = {row['delta']:g}"


def _comparison(row: Mapping[Any, Any], statistic: str, version: str) -> Comparison:
    gap = row[statistic] - row[version]
    return Comparison(_label(row), gap, row[f"{statistic}_se"], measure="simulated less predicted", agrees_with=0)


def _rejected(row: Mapping[str, Any], statistic: str) -> str:
    """Which versions of the theorem this statistic rejects, in words."""
    against = [version for version in _VERSIONS if _comparison(row, statistic, version).outcome == "against"]
    return " and ".join(against) or "neither"


def _claim(trial: pd.DataFrame, version: str) -> Claim:
    """The claim that one version is right, judged directly and also by the half difference."""
    rows = trial.to_dict("records")
    halved = Claim(
        "Free of the omitted terms, by the half difference.", [_comparison(r, "error", version) for r in rows]
    )
    direct = [_comparison(row, "lower_bound_error", version) for row in rows]
    return Claim(f"Theorem 3 as {version} gives a lower bound's coverage in these samples.", direct, alternative=halved)


def _figure(curves: pd.DataFrame, trial: pd.DataFrame) -> "Figure":
    """On the left, the coverage on the paper's curves. On the right, the test of Theorem 3."""
    figure, grid = panels(1, 2, legend=7, left=1.75, height=4.2, width=4.7, gap=1.6)
    left, right = grid[0]
    curves = curves.assign(label=curves.regression.str.replace("_skewed", ", skewed errors"))
    series = {_INTERVALS.get(key, str(key)): rows for key, rows in curves.groupby(["estimator", "delta"])}
    dot_plot(left, sorted(set(curves.label)), series, "coverage")
    for level in set(curves.level):
        left.axvline(level, color="black", linewidth=0.8)
    left.set(xlabel="mean coverage over the interior", title="The paper's curves, at the plug-in bandwidth")

    trial = trial.assign(label=[_label(row) for row in trial.to_dict("records")])
    direct = trial.assign(error=trial.lower_bound_error, error_se=trial.lower_bound_error_se)
    right.axvline(0, color="#999999", linewidth=0.8)
    dot_plot(
        right, list(trial.label), {"simulated, direct": direct, "simulated, half difference": trial}, "error", first=3
    )
    for version, marker, colour, size in (("printed", "x", COLOURS[7], 7), ("corrected", "|", "black", 11)):
        right.plot(trial[version], range(len(trial)), marker, color=colour, ms=size, label=f"Theorem 3 as {version}")
    right.set(xlabel="coverage less its nominal level", title="One term of Theorem 3 at a time")
    add_legend(figure)
    return figure
