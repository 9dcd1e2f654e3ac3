"""The paper's page: its claims, its four figures and its table."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from simstudy import Results
from simstudy.papers.cheng_peng_wu_2007 import words
from simstudy.papers.cheng_peng_wu_2007.claims import claims
from simstudy.papers.cheng_peng_wu_2007.figures import ESTIMATORS, figure1, figure2, figure3, figure4
from simstudy.papers.cheng_peng_wu_2007.gamma import gamma_claims, table1
from simstudy.papers.cheng_peng_wu_2007.limits import limit
from simstudy.reporting import About, Exhibit, needs

_CAPTIONS = {
    "figure1": "Figure 1. The gain that theory promises\nThe efficiency against local linear for large n: γ_q on the "
    "left, and γ_a on the right.",
    "figure2": "Figure 2. The gain in coverage accuracy, as printed\nAbove, Γ_0.95 over r and δ. Below, the best r, "
    "and Γ there and at the paper's r.",
    "figure2_corrected": "Figure 2, as corrected\nThe corrected Γ has a pole, at which the lines stop. "
    "Values above 3 are cut off.",
    "gamma_claims": "The claims about confidence bounds rest on a formula in which we found an error\n"
    "Section 3.2 describes Γ, a formula for the gain in the coverage accuracy of a confidence bound. It comes from "
    "Theorem 3, whose skewness term has the square of ∫K̃² where we derive ∫K̃² · ∫K̃K. So each claim is judged on Γ as "
    "printed, and as corrected by us. The command “simstudy run experiment=coverage” tests both versions by "
    "simulation, and the page Findings of the manual gives the results. "
    "The corrected Γ becomes infinite at some δ, and says nothing beyond it. These numbers are exact, so one "
    "comparison against a claim makes it fail. The claims about the study do not depend on Γ.",
}


def paper(
    *,
    cell: Mapping[str, object],
    regressions: Sequence[str],
    kernels: Sequence[str],
    levels: Sequence[float],
    deltas: Sequence[float],
) -> dict[str, object]:
    """The reproduction

    Each figure and table is declared here, for the report and for `simstudy figure` alike.

    Parameters
    ----------
    cell : mapping
        Figure 3's regression, design, k and n.
    regressions : list of str
        The rows of Figure 4.
    kernels, levels, deltas : list
        The kernels of Figures 1 and 2; and with the levels and δ, the entries of Table 1.
    """
    estimators = list(ESTIMATORS)
    of_table = {"kernel": kernels, "level": levels, "delta": deltas}
    return {
        "about": _about,
        "figure1": partial(_figure1, kernel=kernels),
        "figure2": partial(_figure2, "figure2", kernel=kernels),
        "figure3": needs(**cell, estimator=estimators)(figure3),
        "figure4": needs(regression=_listed(regressions), design=[cell["design"]], estimator=estimators)(figure4),
        "table1": partial(_table1, False, **of_table),
        "claims": claims,
        "gamma_claims": lambda: Exhibit(gamma_claims(_listed(kernels)), _CAPTIONS["gamma_claims"]),
        "figure2_corrected": partial(_figure2, "figure2_corrected", kernel=kernels),
        "table1_corrected": partial(_table1, True, **of_table),
    }


def _figure1(*, kernel: Any, report: Any = None) -> Exhibit:
    return Exhibit(figure1(_listed(kernel), words.labels(report)), _CAPTIONS["figure1"])


def _figure2(name: str, *, kernel: Any, report: Any = None) -> Exhibit:
    return Exhibit(figure2(_listed(kernel), name.endswith("corrected"), words.labels(report)), _CAPTIONS[name])


def _table1(corrected: bool, *, kernel: Any, level: Any, delta: Any) -> Exhibit:
    return table1(_listed(kernel), _listed(level), _listed(delta), corrected)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _about(results: Results) -> About:
    question = (
        "The paper smooths noisy data by combining nearby local linear fits, which in theory lowers the variance and "
        "keeps the leading bias. It says that this “reduced” estimator already gains in samples of ordinary size, and "
        "keeps up with Choi and Hall's rival, which lowers the bias instead. Does it?"
    )
    caveat = (
        "The paper leaves parts of its study undefined, and they are reconstructed here. A claim about the study that "
        "fails did not reproduce, by a threshold that is mostly ours; it is not shown to be wrong. We did find an "
        "error in Theorem 3, on coverage, which changes Table 1 and Figure 2 but not the study."
    )
    return words.about("Reducing variance in univariate smoothing: a reproduction", question, _finding(results), caveat)


def _finding(results: Results) -> str:
    summary = results.summary
    rows = summary[(summary.estimator == "average") & (summary.delta == 1) & (summary.baseline == "ht")]
    rows = rows[rows.efficiency.notna()]
    if rows.empty:
        return ""
    design, region = rows.design.iloc[0], rows.region.iloc[0]
    rows = rows[(rows.design == design) & (rows.region == region)]
    largest = rows.efficiency[rows.n == rows.n.max()]
    extent = " to ".join(dict.fromkeys(f"{value - 1:+.0%}" for value in (largest.min(), largest.max())))
    rival = rows.merge(summary[summary.estimator == "ch"], on=[*results.factors, "region"])
    ahead = (rival.efficiency_y > rival.efficiency_x).sum()
    promised = limit(results, "average", 1.0, design)
    return (
        f"With the fits δ = 1 bandwidth apart, as recommended, it beats local linear in "
        f"{(rows.efficiency > 1).sum()} of {len(rows)} cells (a curve, noise level and sample size). At "
        f"n = {rows.n.max()} its gain in efficiency is {extent}"
        + (f", where theory promises {promised - 1:+.0%} for large n." if promised else ".")
        + (f" It trails Choi–Hall in {ahead} cells." if len(rival) else "")
    )
