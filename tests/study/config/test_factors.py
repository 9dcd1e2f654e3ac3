"""Levels reach the user's functions, the tables and `draw` exactly as they were given."""

import numpy as np
import pandas as pd
import pytest

from simstudy import load, run

pytestmark = pytest.mark.usefixtures("here", "no_report")
CODE = """
def groups(rng, sizes, share):
    assert type(sizes) is tuple
    return [rng.normal(size=size) for size in sizes]

def first_size(data, sizes, share):
    assert type(sizes) is tuple and share == 0.1 * 3
    return len(data[0])

def line(x, coefficients):
    assert type(coefficients) is tuple
    return coefficients[0] + coefficients[1] * x
"""
SMALL = {"replicates": 2, "workers": 1, "backend": "threading", "out": "out"}


@pytest.fixture(autouse=True)
def level_code(here):
    (here / "level_code.py").write_text(CODE)


@pytest.mark.parametrize(
    "factors",
    [
        {"sizes": [(10, 30), [20, 20]], "share": 0.1 * 3},
        pd.DataFrame({"sizes": [(10, 30), (20, 20)], "share": 0.1 * 3}),
    ],
)
def test_tuples_and_inexact_floats_as_levels(factors):
    run(generate="level_code.groups", factors=factors, truth=0, methods={"size": "level_code.first_size"}, **SMALL)
    results = load("out")
    bias = results.performance.query("measure == 'bias'")
    assert dict(zip(bias.sizes, bias.value, strict=True)) == {"(10, 30)": 10, "(20, 20)": 20}
    assert set(bias.share) == set(results.estimates.share) == {0.1 * 3}
    assert results.table("bias", sizes=(20, 20), share=0.1 * 3).to_frame()["bias"].tolist() == [20]
    assert [len(group) for group in results.draw(1, sizes=(10, 30), share=0.1 * 3)] == [10, 30]


def test_tuples_in_a_study_of_curves():
    cell = {"regression": "line", "design": "uniform", "k": 0, "n": 20}
    own = {"regressions": {"line": {"function": "level_code.line"}}, "factors": {"coefficients": [(1, 2), (3, 4)]}}
    run(**cell, **own, **SMALL, estimator="ht", h=0.3, grid=5)
    results = load("out")
    assert set(results.summary.coefficients) == {"(1, 2)", "(3, 4)"}
    x, y = results.draw(0, **cell, coefficients=(3, 4))
    np.testing.assert_allclose(y, 3 + 4 * x[:, 0])
