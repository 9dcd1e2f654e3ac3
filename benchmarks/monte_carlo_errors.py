"""Whether the reported Monte Carlo errors are honest, and how often the comparison with a published table is wrong.

python benchmarks/monte_carlo_errors.py [STUDIES]
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.results.agreement import SIZE, Agreement, holm
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.measures import MEASURES, describe

OPTIONAL = tuple(name for name, measure in MEASURES.items() if measure.is_optional)
Methods = dict[str, pd.DataFrame]


def mean_and_shorter_mean(samples: np.ndarray, truth: float) -> Methods:
    """The mean of each row, and as the baseline the mean of all but its last three values."""
    parts = {"method": samples, "baseline": samples[:, :-3]}
    return {
        name: rows(part.mean(axis=1), part.std(axis=1, ddof=1) / np.sqrt(part.shape[1]), truth)
        for name, part in parts.items()
    }


def rate_of_exponential(rng: np.random.Generator, replicates: int) -> Methods:
    samples = rng.exponential(size=(replicates, 10))
    estimates = {"method": (1 / samples[:, :8].mean(axis=1), 8), "baseline": (1 / samples.mean(axis=1), 10)}
    return {name: rows(estimate, estimate / np.sqrt(n), 1) for name, (estimate, n) in estimates.items()}


def rows(estimate: np.ndarray, se: np.ndarray, truth: float) -> pd.DataFrame:
    columns = {"replicate": np.arange(estimate.size), "estimate": estimate, "se": se, "truth": truth}
    return pd.DataFrame(columns | {"variance": se**2})


# Each estimator, and a null value at which its test rejects neither always nor never.
ESTIMATORS: dict[str, tuple[Callable[[np.random.Generator, int], Methods], float]] = {
    "normal": (lambda rng, count: mean_and_shorter_mean(rng.normal(1, 1, (count, 10)), 1), 0.5),
    "lognormal": (lambda rng, count: mean_and_shorter_mean(rng.lognormal(size=(count, 10)), np.exp(0.5)), 1),
    "1/exponential": (rate_of_exponential, 0.4),
    "t5": (lambda rng, count: mean_and_shorter_mean(1 + rng.standard_t(5, (count, 10)), 1), 0.5),
}


def scored(estimator: str, rng: np.random.Generator, replicates: int, errors: str = "robust") -> dict[str, list[dict]]:
    draw, null_value = ESTIMATORS[estimator]
    scoring = Scoring("baseline", null_value=null_value, monte_carlo_errors=errors, optional_measures=OPTIONAL)
    tables = scoring.score(draw(rng, replicates), {})
    return {name: [row for row in table if row["method"] == "method"] for name, table in tables.items()}


def calibration(estimator: str, studies: int, errors: str = "robust") -> pd.DataFrame:
    """The root mean square of the reported error over the real standard deviation, in studies of 1000 replicates."""
    rng = np.random.default_rng(1)
    results = [scored(estimator, rng, 1000, errors) for _ in range(studies)]
    ratios = {}
    for name in ("performance", "comparisons"):
        table = pd.DataFrame([row for result in results for row in result[name]])
        by_measure = table.assign(variance=table["se"] ** 2).groupby("measure", sort=False)
        ratios[name] = np.sqrt(by_measure["variance"].mean()) / by_measure["value"].std()
    return pd.DataFrame(ratios)


def agreements(estimator: str, rng: np.random.Generator, replicates: int, their_replicates: int) -> list[Agreement]:
    """Every measure of one study, against those of another run of it that are printed with three decimals."""
    ours = scored(estimator, rng, replicates)["performance"]
    theirs = scored(estimator, rng, their_replicates)["performance"]
    return [
        Agreement(
            row["value"],
            row["se"],
            replicates,
            round(their_row["value"], 3),
            published_replicates=their_replicates,
            rounding=0.0005,
            is_rate=describe(row["measure"]).is_rate,
            is_positive=describe(row["measure"]).is_positive,
            is_light_tailed=describe(row["measure"]).is_light_tailed,
        )
        for row, their_row in zip(ours, theirs, strict=True)
    ]


def false_alarm_rate(estimator: str, runs: int, replicates: int, their_replicates: int = 500) -> float:
    """The share of correct replications of a table of 15 measures in which any entry is flagged."""
    rng = np.random.default_rng(2)
    tables = (agreements(estimator, rng, replicates, their_replicates) for _ in range(runs))
    return float(np.mean([(holm([entry.p_value() for entry in table]) < SIZE).any() for table in tables]))


def rates_flagged(runs: int, replicates: int, planted: float = 0) -> tuple[float, float]:
    """For 20 rates from 0.002 to 0.998, published from 500 replicates: how often any is flagged, and the tenth.

    The authors' tenth rate is wrong by `planted` times the difference that is reported as detectable.
    """
    rng = np.random.default_rng(3)
    rates = np.linspace(0.002, 0.998, 20)

    def entry(rate: float, published: float) -> Agreement:
        return Agreement(rate, np.nan, replicates, published, published_replicates=500, rounding=0.0005, is_rate=True)

    their_rates = rates.copy()
    their_rates[9] += planted * entry(rates[9], rates[9]).detectable_difference(rates.size)
    flagged = []
    for _ in range(runs):
        pairs = zip(rng.binomial(replicates, rates) / replicates, rng.binomial(500, their_rates) / 500, strict=True)
        flagged.append(holm([entry(ours, theirs).p_value() for ours, theirs in pairs]) < SIZE)
    return float(np.any(flagged, axis=1).mean()), float(np.mean(flagged, axis=0)[9])


def main(studies: int) -> None:
    for errors in ("robust", "morris"):
        ratios = pd.concat({name: calibration(name, studies, errors) for name in ESTIMATORS}, axis="columns")
        print(f"Reported over real error, monte_carlo_errors: {errors}\n{ratios.round(2).to_string()}\n", flush=True)
    runs = studies // 2
    print("The share of correct replications that are flagged. The authors ran 500 replicates.")
    for replicates in (100, 500, 4000, 20_000):
        shares = {name: false_alarm_rate(name, runs, replicates) for name in ESTIMATORS}
        shares["rates"] = rates_flagged(runs, replicates)[0]
        found = rates_flagged(runs, replicates, planted=1)[1]
        listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        print(f"{replicates:>6} replicates: {listed}. An error of the detectable size is found in {found:.0%}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
