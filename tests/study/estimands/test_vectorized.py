"""Generators and methods that take a block of replicates at once."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

from simstudy import load, run
from simstudy.study.engine.task import Monitor
from simstudy.study.estimands.generator import CellSampler
from simstudy.study.estimands.task import EstimandTask, Method
from simstudy.study.usercode.isolation import NO_GENERATORS

from commands import assert_same_estimates

pytestmark = pytest.mark.usefixtures("here", "no_report")


def one(rng, n):
    return {"x": rng.normal(size=n), "truth": rng.random()}


def block(rng, replicates, n):
    return {"x": rng.normal(size=(replicates, n)), "truth": rng.random(replicates)}


def mean(data):
    x = data["x"]
    return {"estimate": x.mean(axis=-1), "se": x.std(axis=-1), "df": 4}


def noisy(data, rng):
    return data["x"][:, 0] + rng.random(len(data["x"]))


def study(generate=block, **keys):
    vectorized = [*keys.pop("vectorized", ["mean"]), *(["generate"] if generate is not one else [])]
    usual = {"factors": {"n": 5}, "methods": {"mean": mean}, "replicates": 30, "backend": "threading", "workers": 1}
    return run(generate=generate, vectorized=vectorized, **usual | keys)


def rows_by_method(results):
    columns = results.estimates.drop(columns="seconds")
    return [rows.drop(columns="method").reset_index(drop=True) for _, rows in columns.groupby("method")]


@pytest.mark.parametrize("generate", [one, block])
def test_a_vectorized_method_gives_what_it_gives_on_the_data_of_draw(generate):
    results = study(generate, methods={"mean": mean, "singly": mean}, replicates=1010)
    pd.testing.assert_frame_equal(*rows_by_method(results))
    assert results.estimates.estimate.nunique() == 1010
    for replicate in (0, 199, 200, 999, 1009):
        data, row = results.draw(replicate), results.estimates.iloc[replicate]
        assert (row.estimate, row.truth) == (data["x"].mean(), data["truth"])


def test_draw_from_the_folder_alone(here, forget):
    (here / "blocks.py").write_text("def sample(rng, replicates, n):\n    return rng.random((replicates, n))\n")
    forget("blocks")
    results = study("blocks.sample", methods={"first": lambda data: data[0]}, vectorized=[])
    assert load(results.path).draw(7)[0] == results.estimates.estimate[7]


def test_numbers_do_not_depend_on_workers_or_resuming():
    keys = {"methods": {"mean": mean, "noisy": noisy}, "vectorized": ["mean", "noisy"]}
    study(**keys, replicates=2100, out="whole", backend="auto", workers=2)
    for replicates in (7, 1001, 2100):
        study(**keys, replicates=replicates, out="pieces")
    assert_same_estimates("whole", "pieces")


@pytest.mark.parametrize("generate", [one, block])
def test_any_subset_of_replicates_has_the_same_numbers(generate):
    generator = CellSampler(generate, {"n": 3}, (1,), None, NO_GENERATORS, NO_GENERATORS, generate is block)
    task = EstimandTask(generator, (Method("m", noisy, {}, True, NO_GENERATORS, vectorized=True),), ())

    def estimates(replicates):
        return np.concatenate([rows["estimate"] for rows in task.run(replicates, Monitor()).blocks["m"]])

    subset = [3, 5, 999, 1000, 1100]
    assert estimates(subset).tolist() == estimates(range(1101))[subset].tolist()


def test_an_ordinary_generator_may_fill_the_same_array_each_time():
    buffer = np.zeros(5)
    methods = {"mean": lambda data: data.mean(axis=-1)}
    keys = {"generate": lambda rng: rng.random(out=buffer), "replicates": 9, "backend": "threading"}
    assert run(**keys, methods=methods, vectorized=["mean"]).estimates.estimate.nunique() == 9


def test_large_data_come_in_smaller_blocks():
    def sizes(rng, replicates, n):
        return np.full((replicates, n), replicates, np.int16)

    results = study(sizes, factors={"n": [10, 10_000]}, methods={"mean": lambda data: data[:, 0]}, replicates=2)
    assert results.estimates.estimate.tolist() == [1000, 1000, 100, 100]


@pytest.mark.parametrize("generate", [one, block])
def test_only_the_guilty_replicates_fail_or_warn(generate):
    def fragile(data):
        first = data["x"][..., 0]
        if np.any(first > 1):
            raise ArithmeticError("too large")
        return first

    def moody(data):
        first = data["x"][..., 0]
        if np.any(first < -1):
            warnings.warn("small", stacklevel=1)
        return np.where(first > 1, np.nan, first)

    results = study(generate, methods={"fragile": fragile, "moody": moody}, vectorized=["fragile", "moody"])
    first = np.array([results.draw(replicate)["x"][0] for replicate in range(30)])
    of_fragile, of_moody = rows_by_method(results)
    assert (first > 1).any() and (first < -1).any()
    assert of_fragile.error.eq("ArithmeticError: too large").tolist() == (first > 1).tolist()
    assert of_moody.error.eq("ValueError: estimate is nan").tolist() == (first > 1).tolist()
    assert of_moody.warning.eq("UserWarning: small").tolist() == (first < -1).tolist()
    assert of_fragile.estimate.dropna().tolist() == of_moody.estimate.dropna().tolist() == first[first <= 1].tolist()


def test_a_crash_in_a_block_costs_one_replicate():
    worst = study(out="plain").draw(4)["x"][0]

    def deadly(data):
        if worst in data["x"][:, 0]:
            os._exit(1)
        return data["x"][:, 0]

    results = study(methods={"mean": deadly}, replicates=6, backend="auto")
    assert results.failures.replicate.tolist() == [4]


def test_a_generator_that_fails_is_called_for_single_replicates():
    def picky(rng, replicates, n):
        x = rng.normal(size=(replicates, n))
        if (x[:, 0] > 1).any():
            raise ValueError("unlucky")
        return {"x": x}

    results = study(picky)
    sound = results.estimates.dropna(subset="estimate")
    assert 0 < len(results.failures) == 30 - len(sound) < 15
    assert sound.estimate.tolist() == [results.draw(replicate)["x"].mean() for replicate in sound.replicate]


def test_a_block_that_lacked_memory_is_drawn_again_on_the_next_run(monkeypatch):
    def hungry(rng, replicates, n):
        if rng.bit_generator.seed_seq.entropy[-1] >= 1000 and replicates > int(os.environ["MOST"]):
            raise MemoryError
        return block(rng, replicates, n)

    monkeypatch.setenv("MOST", "1")
    assert study(hungry, replicates=1003, out="resumed").failures.replicate.tolist() == [1000, 1001, 1002]
    monkeypatch.setenv("MOST", "1000")
    for out in ("resumed", "whole"):
        study(hungry, replicates=1003, out=out)
    assert_same_estimates("whole", "resumed")


def test_a_vector_for_each_replicate():
    def with_vector(rng, replicates, n):
        beta = rng.normal(size=(replicates, n))
        return {"x": beta + np.arange(n), "truth": beta}

    bias = study(with_vector, methods={"mean": lambda data: data["x"]}).performance.query("measure == 'bias'")
    assert bias.value.tolist() == pytest.approx(range(5))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"methods": {"mean": lambda data: data["x"].mean()}}, "lacks `axis=-1`"),
        ({"methods": {"mean": lambda data: data["x"].mean(axis=-1) / data["x"].std()}}, "another inside a block"),
        ({"generate": lambda rng, n: rng.normal(size=n)}, "needs an argument `replicates`"),
        ({"generate": lambda rng, replicates, n: {"x": rng.normal(size=(n, replicates))}}, "first axis"),
        ({"vectorized": ["meen"]}, "Did you mean 'mean'"),
    ],
)
def test_mistakes_are_refused(here, keys, message):
    with pytest.raises(ValueError, match=message):
        study(**keys)
    assert not any(here.iterdir())


def test_vectorizing_is_suggested_once(monkeypatch, caplog):
    monkeypatch.setattr("simstudy.study.engine.backends._WORTH_VECTORIZING", 0)
    study(out="vectorized")
    assert "very short calls" not in caplog.text
    study(one, vectorized=[], factors={"n": [5, 6]}, replicates=300)
    assert caplog.text.count("very short calls") == 1
