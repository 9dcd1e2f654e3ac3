"""The scorecard's rules, on made-up results in which the paper is right until one thing is changed."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from simstudy.report import claims, gamma

DELTAS = [0.6, 0.8, 1.0, 1.2, 1.6]
ESTIMATORS = [("ht", np.nan), ("ch", np.nan), *product(["average", "plus", "minus"], DELTAS)]


def made_up():
    rows = []
    cells = product(
        claims.ALL, ["uniform", "normal_centred", "normal_standard"], [0.5, 1.0, 2.0], [25, 50, 100, 250, 500]
    )
    for cell, (name, delta) in product(cells, ESTIMATORS):
        gain = {"ht": 0, "ch": 0 if cell[0] == "peak" else 0.3, "average": 0.2 * delta}.get(name, 0.1 * delta)
        mise = 1 / (1 + gain * (1 if cell[2] < 2 else 0.5))
        rows.append((*cell, name, delta, "least", 0.1, mise))
        if cell[1:3] == ("uniform", 1.0):
            rows += [(*cell, name, delta, f"fifth{j}", 0.1, mise) for j in range(1, 6)]
            for h in (0.1, 0.2):
                isb = {"ht": h, "ch": h / 4}.get(name, h * (1 + delta))
                rows += [(*cell, name, delta, "isb", h, isb), (*cell, name, delta, "iv", h, mise)]
    table = pd.DataFrame(
        rows, columns=["regression", "design", "k", "n", "estimator", "delta", "measure", "h", "value"]
    )
    return table.assign(region="full", deviations=list(np.random.default_rng(0).normal(0, 1e-5, (len(table), 40))))


RIGHT = made_up()


def verdict(table, claim):
    return claims.judge(table, ["full"]).set_index("claim").verdict[claim]


def scaled(where, factor):
    return RIGHT.assign(value=RIGHT.value.mask(RIGHT.eval(where), RIGHT.value * factor))


def test_every_claim_can_hold():
    assert claims.judge(RIGHT, ["full"]).verdict.tolist() == ["holds"] * 16


@pytest.mark.parametrize(
    ("claim", "where", "factor"),
    [
        (1, "measure == 'iv' and estimator == 'ht'", 0.5),
        (2, "measure == 'isb' and delta == 1.6 and h == 0.2", 0.1),
        (3, "measure == 'isb' and estimator == 'ch'", 2.1),
        (4, "estimator == 'average' and delta == 0.8 and n > 50", 2),
        (5, "estimator == 'ch'", 2),
        (6, "estimator == 'ch'", 0.9),
        (7, "estimator == 'ch'", 1.06),
        (8, "estimator == 'average' and delta == 1", 1.3),
        (9, "estimator == 'average' and delta == 1", 1.1),
        (10, "estimator == 'average' and n == 500", 1.04),
        (11, "delta > 1", 1.2),
        (12, "estimator == 'ch' and k == 2", 0.8),
        (13, "estimator == 'plus'", 0.6),
        (14, "estimator == 'minus' and delta == 1.2 and n > 50", 2),
        (15, "measure.str.startswith('fifth') and estimator == 'ht'", 1.1),
        (16, "design != 'uniform' and estimator == 'ht'", 1.06),
    ],
)
def test_every_claim_can_fail(claim, where, factor):
    assert verdict(scaled(where, factor), claim) == "fails"


def test_the_other_verdicts():
    assert verdict(scaled("estimator == 'average' and n == 25", 1.3), 8) == "partly"
    assert verdict(RIGHT.assign(deviations=RIGHT.deviations * 1e5), 8) == "undecided"
    assert verdict(RIGHT[RIGHT.n != 25], 8) == "not run"


def test_shared_samples_are_paired_and_others_are_not():
    # A large error that all estimators share cancels in an efficiency.
    assert verdict(RIGHT.assign(deviations=RIGHT.deviations + RIGHT.value), 8) == "holds"
    # One that m̃_a has alone must not cancel between sample sizes.
    alone = [
        value * np.ones(40) * (name == "average") for value, name in zip(RIGHT.value, RIGHT.estimator, strict=True)
    ]
    assert verdict(RIGHT.assign(deviations=alone), 10) == "undecided"


def test_gamma_is_at_least_one_as_printed_but_not_as_corrected():
    # The corrected Γ_0.95(1.6, 1/√2) is 0.980 for the normal kernel.
    first = gamma.judge(["normal"]).groupby("version").verdict.first()
    assert first.to_dict() == {"as printed": "holds", "as corrected": "fails"}
