"""How often the interval of `solve` covers the exact answer for the two-sample t test at 80% power.

Run it as `python benchmarks/solve.py [SEARCHES]`. Each search has its own random numbers, and 1000 replicates a level.
"""

import math
import sys
import tempfile

import numpy as np
from scipy import optimize, stats

from simstudy.study.config import composition
from simstudy.workflow import running


def exact_power(n, effect):
    df, shift = 2 * n - 2, effect * math.sqrt(n / 2)
    critical = stats.t.isf(0.025, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift)


def t_statistic(rng, replicates, n, effect, search):
    """The difference of the means and the pooled variance are drawn from their exact distributions."""
    df = 2 * n - 2
    return rng.normal(effect * math.sqrt(n / 2), size=replicates) / np.sqrt(rng.chisquare(df, replicates) / df)


def t_test(data, n):
    return {"p": 2 * stats.t.sf(np.abs(data), 2 * n - 2)}


def report(factor, ends, fixed, exact, searches):
    with tempfile.TemporaryDirectory() as out:
        keys = {
            "generate": t_statistic,
            "factors": fixed | {"search": list(range(searches))},
            "methods": {"t": t_test},
            "vectorized": ["generate", "t"],
            "solve": {"factor": factor, "range": ends, "power": 0.8},
            "workers": 1,
            "out": out,
        }
        results = running.run_config(composition.resolve(composition.compose([]), keys), report=False)
        found = results.solutions
        levels = results.performance.groupby("search")[factor].nunique().mean()
    covered = ((found.lower <= exact) & (exact <= found.upper)).mean()
    print(
        f"{factor} = {exact:.4g}: covered in {covered:.1%} of {len(found)} searches; "
        f"mean {found[factor].mean():.4g}, standard deviation {found[factor].std():.2g}, "
        f"median length {(found.upper - found.lower).median():.2g}, {levels:.1f} levels tried"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    exact_n = math.ceil(optimize.brentq(lambda n: exact_power(n, 0.5) - 0.8, 10, 500))
    report("n", [10, 500], {"effect": 0.5}, exact_n, count)
    report("effect", [0.0, 2.0], {"n": 30}, optimize.brentq(lambda d: exact_power(30, d) - 0.8, 0.1, 1), count)
