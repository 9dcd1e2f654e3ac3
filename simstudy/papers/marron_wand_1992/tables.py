"""The paper's tables, claims and headline. The claims are in our words, and their bounds are ours."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd

from simstudy import Results, theory
from simstudy.papers.marron_wand_1992 import exact
from simstudy.papers.marron_wand_1992.exact import DENSITIES
from simstudy.reporting import About, Claim, Comparison, Exhibit, NotRun

SIZES = (100, 1000)
DELTAS = (1, 2)


def simulated(results: Results) -> Exhibit:
    """Table 1. Simulated MISE against the exact formula

    MISE is in thousandths, at each estimator's best bandwidth. The efficiency is the plain estimator's MISE over the
    variance-reduced one's, on the same samples. Brackets are Monte Carlo standard errors.
    """
    table = simulated_and_exact(results)
    return _with_decimals(table, {"plain exact": 2, "reduced exact": 2, "efficiency exact": 5})


def simulated_and_exact(results: Results) -> pd.DataFrame:
    """A row for each cell, with each simulated figure, its standard error and its exact value."""
    rows = []
    for (density, n), cell in results.estimates.groupby(["density", "n"], sort=False, observed=True):
        ise = 1000 * cell.pivot(index="replicate", columns="method", values="ise").dropna()
        if not {"plain", "reduced"} <= set(ise):
            raise NotRun
        formula = 1000 * cell.groupby("method", observed=True).exact.first()
        efficiency = ise.plain.mean() / ise.reduced.mean()
        # The delta method, for a ratio of two means of the same samples.
        influence = (ise.plain - efficiency * ise.reduced) / ise.reduced.mean()
        rows.append(
            {
                "density": density,
                "n": n,
                "plain": ise.plain.mean(),
                "plain_se": ise.plain.sem(),
                "plain exact": formula.plain,
                "reduced": ise.reduced.mean(),
                "reduced_se": ise.reduced.sem(),
                "reduced exact": formula.reduced,
                "efficiency": efficiency,
                "efficiency_se": influence.sem(),
                "efficiency exact": formula.plain / formula.reduced,
            }
        )
    return pd.DataFrame(rows)


def _z_scores(table: pd.DataFrame, column: str) -> pd.Series:
    """The simulated value minus the exact one, in standard errors. The log scale allows for skewed squared errors."""
    relative_se = table[f"{column}_se"] / table[column]
    return np.log(table[column] / table[f"{column} exact"]) / relative_se


def bandwidths(results: Results) -> Exhibit:
    """Table 2. The asymptotic bandwidth against the best

    The cost is the exact MISE at the asymptotic bandwidth, over the least exact MISE.
    """
    rows = [
        {
            "density": density,
            "n": n,
            "best h": exact.optimum(density, n).h,
            "asymptotic h": exact.asymptotic_bandwidth(density, n),
            "cost": exact.asymptotic_cost(density, n),
        }
        for n in SIZES
        for density in DENSITIES
    ]
    return _with_decimals(pd.DataFrame(rows), {"best h": 4, "asymptotic h": 4, "cost": 3})


def gains(results: Results) -> Exhibit:
    """Table 3. The exact efficiency of the variance-reduced estimator

    The plain estimator's MISE over the variance-reduced one's, each at its best bandwidth. Above 1 is a gain.
    """
    columns = {
        f"δ = {delta}, n = {n}": [exact.efficiency(density, n, delta) for density in DENSITIES]
        for delta in DELTAS
        for n in SIZES
    }
    return _with_decimals(pd.DataFrame({"density": list(DENSITIES)} | columns), dict.fromkeys(columns, 4))


def _with_decimals(table: pd.DataFrame, decimals: dict[str, int]) -> Exhibit:
    """Show these columns with fixed decimals, since an exact number has no standard error to be rounded by."""
    written = {name: [f"{value:.{places}f}" for value in table[name]] for name, places in decimals.items()}
    return Exhibit(table, shown=table.assign(**written))


def claims(results: Results) -> list[Claim]:
    """The claims

    The first three are about the paper's subject, in our words and with our bounds. The others are not the paper's:
    they carry its method over to an estimator that came fifteen years later.
    """
    ours = "our question, not the paper's"
    return [
        Claim("The exact formula gives the MISE of a kernel estimate.", _agreement(results, "plain")),
        Claim("The asymptotic bandwidth is smaller than the best one.", _bandwidth_ratios()),
        Claim("The asymptotic bandwidth can raise the MISE by over 10%.", _worst_costs()),
        Claim(
            "The formula also gives the efficiency of the variance-reduced estimator.",
            _agreement(results, "efficiency"),
            source=ours,
        ),
        *(
            Claim(
                f"With δ = {delta}, that estimator gains on all fifteen densities.", _efficiencies(delta), source=ours
            )
            for delta in DELTAS
        ),
    ]


def _bonferroni_limit(comparisons: int) -> float:
    """The number of standard errors that any of so many comparisons exceeds by chance in at most 5% of runs."""
    return round(NormalDist().inv_cdf(1 - 0.025 / comparisons), 2)


def finding(results: Results) -> About:
    """The headline, in this run's numbers."""
    agrees = Claim("", _agreement(results, "plain")).verdict == "holds"
    n = SIZES[0]
    costs = [exact.asymptotic_cost(density, n) - 1 for density in DENSITIES]
    gains = [exact.efficiency(density, n, 1) - 1 for density in DENSITIES]
    return About(
        finding=f"Simulation {'agrees' if agrees else 'does not agree'} with the exact formula. At n = {n}, the "
        f"asymptotic bandwidth raises the MISE by {min(costs):.1%} on the easiest density and by {max(costs):.0%} on "
        f"the hardest. The variance-reduced estimator with δ = 1 gains on {sum(gain > 0 for gain in gains)} of the "
        f"{len(gains)} densities: its gain runs from {min(gains):+.1%} to {max(gains):+.1%}, where theory for "
        f"large n gives {theory.efficiency('normal', 1) - 1:+.1%}."
    )


def _agreement(results: Results, column: str) -> Iterator[Comparison]:
    table = simulated_and_exact(results)
    bound = _bonferroni_limit(len(table))
    for density, n, gap in zip(table.density, table.n, _z_scores(table, column), strict=True):
        label = f"{density}, n = {n}"
        yield Comparison(label, round(gap, 2), measure="the gap in standard errors", above=-bound, below=bound)


def _bandwidth_ratios() -> Iterator[Comparison]:
    for n in SIZES:
        for density in DENSITIES:
            ratio = exact.asymptotic_bandwidth(density, n) / exact.optimum(density, n).h
            yield Comparison(f"{density}, n = {n}", ratio, measure="their ratio", below=1)


def _worst_costs() -> Iterator[Comparison]:
    for n in SIZES:
        costs = {density: exact.asymptotic_cost(density, n) for density in DENSITIES}
        worst = max(costs, key=costs.__getitem__)
        yield Comparison(f"{worst}, n = {n}", costs[worst], measure="the largest ratio to the least MISE", above=1.1)


def _efficiencies(delta: float) -> Iterator[Comparison]:
    for n in SIZES:
        for density in DENSITIES:
            efficiency = exact.efficiency(density, n, delta)
            yield Comparison(f"{density}, n = {n}", efficiency, measure="the efficiency", above=1)
