"""Whether the reported Monte Carlo errors are honest, and how often the comparison with a published table is wrong.

python benchmarks/monte_carlo_errors.py [STUDIES]
"""

import math
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.results.agreement import JUMP_WITH_TIES, SIZE, Agreement, has_many_ties, holm
from simstudy.study.estimands.scoring import Scoring, dominated_measures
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


def variance_of_exponential(rng: np.random.Generator, replicates: int) -> Methods:
    samples = rng.exponential(size=(replicates, 10))
    estimates = {"method": (samples.var(axis=1, ddof=1), 10), "baseline": (samples[:, :8].var(axis=1, ddof=1), 8)}
    return {name: rows(estimate, estimate * np.sqrt(2 / (n - 1)), 1) for name, (estimate, n) in estimates.items()}


def log_odds(rng: np.random.Generator, replicates: int) -> Methods:
    events = rng.random((replicates, 20)) < 0.3
    found = {}
    for name, part in {"method": events, "baseline": events[:, :15]}.items():
        yes, no = part.sum(axis=1) + 0.5, (~part).sum(axis=1) + 0.5
        found[name] = rows(np.log(yes / no), np.sqrt(1 / yes + 1 / no), np.log(0.3 / 0.7))
    return found


def rows(estimate: np.ndarray, se: np.ndarray, truth: float) -> pd.DataFrame:
    columns = {"replicate": np.arange(estimate.size), "estimate": estimate, "se": se, "truth": truth}
    return pd.DataFrame(columns | {"variance": se**2})


# Each estimator, and a null value at which its test rejects neither always nor never.
ESTIMATORS: dict[str, tuple[Callable[[np.random.Generator, int], Methods], float]] = {
    "normal": (lambda rng, count: mean_and_shorter_mean(rng.normal(1, 1, (count, 10)), 1), 0.5),
    "lognormal": (lambda rng, count: mean_and_shorter_mean(rng.lognormal(size=(count, 10)), np.exp(0.5)), 1),
    "1/exponential": (rate_of_exponential, 0.4),
    "t5": (lambda rng, count: mean_and_shorter_mean(1 + rng.standard_t(5, (count, 10)), 1), 0.5),
    # The test's degrees of freedom were chosen with only the four above in view, and its rule for ties with log odds.
    "variance": (variance_of_exponential, 0.3),
    "log odds": (log_odds, 0),
    "Poisson": (lambda rng, count: mean_and_shorter_mean(rng.poisson(2, (count, 10)), 2), 1.2),
}
PRINTED_ERRORS = ("none", "one digit", "zero")


def scored(estimator: str, rng: np.random.Generator, replicates: int, errors: str = "robust") -> dict[str, list]:
    draw, null_value = ESTIMATORS[estimator]
    scoring = Scoring("baseline", null_value=null_value, monte_carlo_errors=errors, optional_measures=OPTIONAL)
    methods = draw(rng, replicates)
    tables = scoring.score(methods, {})
    found = {name: [row for row in table if row["method"] == "method"] for name, table in tables.items()}
    unjudged = [name for warning in found["warnings"] for name in dominated_measures(warning["message"])]
    if has_many_ties(methods["method"]["estimate"].to_numpy()):
        unjudged += JUMP_WITH_TIES
    return found | {"unjudged": unjudged}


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


def printed_error(se: float, style: str) -> dict[str, float]:
    """The error with one significant digit, or with as many decimals as still show it as zero."""
    if style == "none" or not se > 0:
        return {}
    unit = 10.0 ** (math.floor(math.log10(se)) if style == "one digit" else math.ceil(math.log10(2 * se)))
    return {"published_se": round(se / unit) * unit, "se_rounding": unit / 2}


def is_flagged(ours: dict[str, list], theirs: dict[str, list], style: str) -> bool:
    """Whether any measure of one study disagrees with that of another run of it, printed with three decimals."""
    p_values = [
        Agreement(
            row["value"],
            row["se"],
            row["replicates"],
            round(their_row["value"], 3),
            published_replicates=their_row["replicates"],
            rounding=0.0005,
            is_rate=describe(row["measure"]).is_rate,
            is_positive=describe(row["measure"]).is_positive,
            is_light_tailed=describe(row["measure"]).is_light_tailed,
            **printed_error(their_row["se"], style),
        ).p_value()
        for row, their_row in zip(ours["performance"], theirs["performance"], strict=True)
        if row["measure"] not in ours["unjudged"]
    ]
    return bool((holm(p_values) < SIZE).any())


def false_alarm_rates(estimator: str, runs: int, replicates: int) -> pd.Series:
    """The share of correct replications of a table of 15 measures that are flagged, by how its errors are printed."""
    rng = np.random.default_rng(2)
    flagged = []
    for _ in range(runs):
        ours, theirs = scored(estimator, rng, replicates), scored(estimator, rng, 500)
        flagged.append({style: is_flagged(ours, theirs, style) for style in PRINTED_ERRORS})
    return pd.DataFrame(flagged).mean()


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
    runs = studies
    print("The share of correct replications that are flagged. The authors ran 500 replicates.")
    for replicates in (100, 500, 4000):
        shares = pd.DataFrame({name: false_alarm_rates(name, runs, replicates) for name in ESTIMATORS})
        print(f"\n{replicates} replicates, by the printed errors\n{shares.to_string(float_format='{:.1%}'.format)}")
        rates, found = rates_flagged(runs, replicates)[0], rates_flagged(runs, replicates, planted=1)[1]
        print(f"A table of rates: {rates:.1%}. An error of the detectable size is found in {found:.0%}.", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
