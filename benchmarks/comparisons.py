"""Whether the errors of ratios and differences are honest, and how often the set from `best` holds the truly best.

python benchmarks/comparisons.py [STUDIES]

Each case is repeated in independent studies, whose true values are known exactly.
"""

import logging
import sys
import tempfile
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from simstudy import LocalPolynomial, Results, VarianceReduced, run

FACTORS = [0.7, 0.8, 0.85, 0.88, 0.9, 0.92, 0.95, 1.0]  # that shrink a mean; 10/11 is the best for n = 10
DELTAS = [0.6, 0.8, 1.0, 1.1, 1.2, 1.3, 1.4, 1.6]
CURVE = {"regression": "sine", "design": "equally_spaced", "k": 1, "n": 100, "h": 0.06, "grid": 41}


def sample(rng: np.random.Generator, replicates: int, n: int, repeat: int) -> np.ndarray:
    return rng.normal(1, 1, (replicates, n))


def shrunk(data: np.ndarray, by: float) -> np.ndarray:
    return by * data.mean(axis=-1)


def failing(data: np.ndarray) -> np.ndarray:
    """A shrunk mean that fails in about a fifth of the samples. For normal data, that is independent of the mean."""
    return np.where(data[:, 0] - data[:, 1] > 1.2, np.nan, 0.8 * data.mean(axis=-1))


def one_value(data: np.ndarray, place: int) -> np.ndarray:
    """These estimators are nearly tied, and pairing does not help them. The first is the best by a hair."""
    return data[:, place] + 0.01 * place


def mse_of_shrunk(by: float, n: int) -> float:
    return by**2 / n + (1 - by) ** 2


def mise_of_reduced(delta: float) -> float:
    """The estimator is linear in y, so its weights give its bias and its variance exactly."""
    x, grid = (np.arange(CURVE["n"]) + 0.5) / CURVE["n"], np.linspace(0, 1, CURVE["grid"])
    model = VarianceReduced(LocalPolynomial(bandwidth=CURVE["h"], support=(0, 1)), delta=delta)
    weights = np.column_stack([model.fit(x, unit).predict(grid) for unit in np.eye(x.size)])
    bias = weights @ np.sin(5 * np.pi * x) - np.sin(5 * np.pi * grid)
    return float(np.trapezoid(bias**2 + 0.5**2 * (weights**2).sum(axis=1), grid))


def check_errors(case: str, results: Results, measure: str, truths: tuple[float, float], other: dict, **where) -> None:
    """Print the root mean square of the reported error over that of the real error."""
    ratios = []
    for how, truth in {"ratio_to": truths[0] / truths[1], "difference_from": truths[0] - truths[1]}.items():
        value, se = results.table(measure, **where, **{how: other}).to_frame().to_numpy().T
        ratios.append(np.sqrt(np.mean(se**2) / np.mean((value - truth) ** 2)))
    print(f"  {case:<46} ratio {ratios[0]:.2f}, difference {ratios[1]:.2f}", flush=True)


def check_sets(
    case: str, results: Results, over: str, measure: str, levels: Sequence, badness: Callable, **where
) -> None:
    """Print how often the set holds the best level, and its mean size beside that of the same rule without pairing."""
    sets = results.best(over, measure, **where | {over: list(levels)})["plausible"]
    truly_best = min(levels, key=badness)
    frame = results.table(measure, columns=over, **where | {over: list(levels)}).to_frame().to_numpy()
    value, se = np.abs(frame[:, 0::2]), frame[:, 1::2]
    critical = stats.t.isf(0.05 / (len(levels) - 1) / (2 if measure == "bias" else 1), 39)
    is_beaten = value[:, :, None] - value[:, None, :] > critical * np.hypot(se[:, :, None], se[:, None, :])
    held = np.mean([truly_best in each for each in sets])
    sizes = sets.map(len).mean(), (~is_beaten.any(axis=2)).sum(axis=1).mean()
    print(f"  {case:<46} holds it in {held:.1%}; size {sizes[0]:.1f} of {len(levels)}, unpaired {sizes[1]:.1f}")


def main(studies: int, folder: str) -> None:
    logging.getLogger("simstudy").setLevel(logging.ERROR)
    usual = {"replicates": 400, "report": False, "backend": "threading"}
    means = usual | {"generate": sample, "truth": 1, "factors": {"repeat": list(range(studies)), "n": [10, 20]}}
    methods = {f"by{by}": {"function": shrunk, "by": by} for by in FACTORS} | {"failing": failing}
    tied = {f"value{place}": {"function": one_value, "place": place} for place in range(8)}
    methods |= tied
    listed = run(**means, methods=methods, vectorized=["generate", *methods], out=f"{folder}/listed")
    swept = run(
        **means,
        methods={"shrunk": {"function": shrunk, "by": 1}},
        vectorized=["generate", "shrunk"],
        sweep={"methods.shrunk.by": [0.8, 1.0]},
        out=f"{folder}/swept",
    )
    seeds = {"seed": list(range(studies))}
    curves = run(**usual, **CURVE, estimator="average", delta=DELTAS, sweep=seeds, out=f"{folder}/curves")
    mise = {delta: mise_of_reduced(delta) for delta in DELTAS}
    full = {"estimator": "average", "region": "full"}

    print(f"Reported over real error, in {studies} studies of 400 replicates")
    truths = mse_of_shrunk(0.8, 10), mse_of_shrunk(1, 10)
    check_errors("two methods", listed, "mse", truths, {"method": "by1.0"}, method="by0.8", n=10)
    check_errors("two methods, one of which fails", listed, "mse", truths, {"method": "by1.0"}, method="failing", n=10)
    key = "methods.shrunk.by"
    check_errors("two jobs of a sweep", swept, "mse", truths, {key: 1.0}, n=10, **{key: 0.8})
    truths = mse_of_shrunk(0.8, 20), mse_of_shrunk(0.8, 10)
    check_errors("two sample sizes, which are independent", listed, "mse", truths, {"n": 10}, method="by0.8", n=20)
    check_errors("two values of δ", curves, "mise", (mise[1.2], mise[1.0]), {"delta": 1.0}, delta=1.2, **full)

    print("The set from best")
    factor = {f"by{by}": by for by in FACTORS}
    for n in (10, 20):
        mse = {name: mse_of_shrunk(by, n) for name, by in factor.items()}
        check_sets(f"the MSE of shrunk means, n = {n}", listed, "method", "mse", list(factor), mse.get, n=n)
    check_sets("their bias", listed, "method", "bias", list(factor), lambda name: 1 - factor[name], n=10)
    check_sets("the MSE of eight single values", listed, "method", "mse", list(tied), list(tied).index, n=10)
    check_sets("the MISE over δ", curves, "delta", "mise", DELTAS, mise.get, **full)
    print("The true MISE over its minimum:", (pd.Series(mise) / min(mise.values())).round(4).to_dict())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 400, scratch)
