"""`performance` on tables and files of estimates as other people write them."""

import numpy as np
import pandas as pd
import pytest

from simstudy import performance


@pytest.fixture
def table():
    """Two models with biases near -1 and +1, and intervals that are wider than their errors imply."""
    estimate = np.repeat([-1, 1], 40) + np.random.default_rng(0).normal(size=80).round(3)
    columns = {"model": np.repeat(["low", "high"], 40), "estimate": estimate, "std.error": 0.5}
    return pd.DataFrame(columns | {"conf.low": estimate - 2, "conf.high": estimate + 2})


def values(found, measure):
    return found[found.measure == measure].value.tolist()


def test_the_names_that_r_gives(table):
    found = performance(table, 0, columns={"method": "model"})
    by_model = table.groupby("model", sort=False).estimate
    assert values(found, "bias") == pytest.approx(by_model.mean().tolist())
    assert values(found, "coverage") == by_model.agg(lambda each: (each.abs() <= 2).mean()).tolist()
    assert values(found, "model_se") == [0.5, 0.5]


@pytest.mark.parametrize("order", [np.arange(80), np.arange(80).reshape(2, 40).T.ravel()])
def test_methods_in_another_column_are_not_pooled(table, order):
    with pytest.raises(ValueError, match=r"column model .* factors=\['model'\] or columns=\{'method': 'model'\}"):
        performance(table.iloc[order], 0)


def test_a_column_that_may_be_a_factor_or_an_output_gives_a_warning(table, caplog):
    outputs = table.drop(columns="model")
    performance(outputs.assign(iterations=np.random.default_rng(1).integers(3, 6, 80)), 0)
    assert "tell rows apart" not in caplog.text
    performance(outputs.assign(n=np.repeat([10, 50], 40)), 0)
    performance(table.sample(frac=1, random_state=0), 0)
    assert "factors=['n']" in caplog.text and "factors=['model']" in caplog.text


def test_a_column_error_that_says_no(table):
    with pytest.raises(ValueError, match="column error holds text in every row, such as 'No'"):
        performance(table.assign(error="No"), 0, factors="model")
    found = performance(table.assign(error="No"), 0, factors="model", columns={"error": None})
    assert set(found.failures) == {0}


WRITERS = {
    "plain.csv": lambda table, path: table.to_csv(path),
    "german.csv": lambda table, path: table.to_csv(path, sep=";", decimal=",", na_rep="NA", encoding="utf-8-sig"),
    "table.parquet": lambda table, path: table.to_parquet(path),
    "table.xlsx": lambda table, path: table.to_excel(path, index=False),
    "table.dta": lambda table, path: table.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_gives_the_same_as_its_table(table, here, name):
    table = table.rename(columns={"estimate": "b", "std.error": "se_b"})[["model", "b", "se_b"]]
    table.loc[3, "b"] = np.nan
    columns = {"method": "model", "estimate": "b", "se": "se_b"}
    WRITERS[name](table, here / name)
    expected = performance(table, 0, columns=columns)
    assert expected.failures.max() == 1
    pd.testing.assert_frame_equal(performance(here / name, 0, columns=columns), expected)


def test_a_missing_file_and_a_misspelled_column(table):
    with pytest.raises(ValueError, match=r"none\.csv: No such file"):
        performance("none.csv", 0)
    with pytest.raises(ValueError, match="Did you mean 'model'"):
        performance(table, 0, columns={"method": "modle"})
