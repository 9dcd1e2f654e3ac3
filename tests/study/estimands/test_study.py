"""Studies with their own generator and methods: what is stored, and that nothing else changes it."""

import copy
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import load, run
from simstudy.report.overview import overview_of

from commands import assert_same_estimates, call

pytestmark = pytest.mark.usefixtures("here", "no_report")


def normal(rng, n, mu=0.0):
    return rng.normal(mu, size=n)


def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / np.sqrt(data.size)}


def study(**keys):
    usual = {"generate": normal, "factors": {"n": [5, 10]}, "truth": 0, "methods": {"mean": mean}, "replicates": 20}
    return run(**usual | {"backend": "threading"} | keys)


def test_estimates_are_the_methods_outputs_on_the_data_that_draw_gives():
    methods = {"mean": mean, "quantile": {"function": lambda data, q: np.quantile(data, q), "q": 0.25}}
    results = study(factors={"n": [5, 10], "mu": [0, 1.5]}, truth=lambda mu: mu, methods=methods)
    columns = ["n", "mu", "method", "replicate", "estimate", "se", "truth", "seconds", "warning", "error"]
    assert list(results.estimates) == columns and len(results.estimates) == 4 * 2 * 20
    for row in load(results.path).estimates.iloc[::7].itertuples():
        data = results.draw(row.replicate, n=row.n, mu=row.mu)
        expected = data.mean() if row.method == "mean" else np.quantile(data, 0.25)
        assert (row.estimate, row.truth, data.size) == (expected, row.mu, row.n)


def test_the_measures_of_a_normal_mean_are_those_of_theory():
    found = study(factors={"n": 10}, replicates=4000).performance.set_index("measure")
    coverage = 2 * stats.t(9).cdf(stats.norm.ppf(0.975)) - 1
    theory = {"bias": 0, "empirical_se": 0.1**0.5, "mse": 0.1, "model_se": 0.1**0.5, "coverage": coverage}
    for measure, value in (theory | {"power": 1 - coverage, "relative_error_se": 0}).items():
        assert abs(found.value[measure] - value) < 3.5 * found.se[measure], measure


def test_numbers_do_not_depend_on_how_the_folder_was_filled():
    def noisy(data):
        return data.mean() + np.random.normal() + random.random()  # noqa: NPY002

    def rarely_noisy(data, rng):
        return rng.random() + (np.random.normal() if data[0] > 2.5 else 0)  # noqa: NPY002

    methods = {"mean": mean, "noisy": noisy, "rarely": rarely_noisy}
    study(methods=methods, replicates=700, out="long", backend="auto", workers=2)
    study(methods={"mean": mean}, factors={"n": 5}, replicates=3, out="pieces")
    study(methods={"noisy": noisy}, factors=[{"n": 10}, {"n": [5, 10]}], replicates=150, out="pieces")
    study(methods={"rarely": rarely_noisy}, replicates=700, out="pieces")
    study(methods=methods, factors=pd.DataFrame({"n": [10, 5]}), replicates=700, out="pieces")
    assert_same_estimates("long", "pieces")


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: {"x": x}, lambda x: pd.DataFrame({"x": x}), lambda x: [x]])
def test_a_method_cannot_alter_the_data_for_the_next(wrap):
    def values(data):
        return data["x"] if isinstance(data, dict | pd.DataFrame) else data[0] if isinstance(data, list) else data

    def spoiler(data):
        (data.loc if isinstance(data, pd.DataFrame) else values(data))[:] = 9
        return 0

    methods = {"before": lambda data: values(data).sum(), "spoiler": spoiler, "after": lambda data: values(data).sum()}
    estimates = study(generate=lambda rng, n: wrap(rng.normal(size=n)), methods=methods).estimates.groupby("method")
    assert estimates.get_group("before").estimate.tolist() == estimates.get_group("after").estimate.tolist()


def test_failures_and_warnings_leave_rows_and_comparisons_are_paired(caplog):
    def fragile(data):
        if data[0] > 1:
            raise ArithmeticError("too large")
        if data[0] < -1:
            warnings.warn(f"small: {data[0]}", stacklevel=1)
        return mean(data) if data[1] < 1 else np.nan

    results = study(factors={"n": 5}, methods={"mean": mean, "fragile": fragile}, baseline="mean", replicates=60)
    data = np.array([results.draw(replicate) for replicate in range(60)])
    failed = (data[:, 0] > 1) | (data[:, 1] >= 1)
    assert results.failures.replicate.tolist() == np.flatnonzero(failed).tolist()
    assert set(results.failures.message) == {"ArithmeticError: too large", "ValueError: estimate is nan"}
    assert results.warnings["count"].tolist() == [(data[:, 0] < -1).sum()]
    bias = results.performance.query("method == 'fragile' and measure == 'bias'").iloc[0]
    assert (bias.value, bias.failures) == (pytest.approx(data[~failed].mean()), failed.sum())
    compared = results.comparisons.query("measure != 'seconds'")
    assert len(compared) == 9 and (compared.value == 0).all() and (compared.replicates == (~failed).sum()).all()


def test_several_estimands_and_a_truth_that_the_generator_supplies():
    def generate(rng):
        slope = rng.normal()
        return {"x": slope + rng.normal(size=4), "truth": {"centre": slope, "spread": 1}}

    def exact(data):
        return {"centre": data["truth"]["centre"] + 0.25, "spread": {"lower": 0.5, "upper": 2, "note": "wide"}}

    results = study(generate=generate, factors=None, truth=None, methods={"exact": exact})
    found = results.performance.set_index(["estimand", "measure"]).value
    assert [found["centre", "bias"], found["centre", "empirical_se"]] == pytest.approx([0.25, 0])
    assert (found["spread", "coverage"], found["spread", "length"]) == (1, 1.5)
    assert set(results.estimates.note.dropna()) == {"wide"}


@pytest.mark.parametrize("truth", ["2 * n", lambda n: 2 * n, lambda data: 2 * data.size])
def test_a_truth_from_the_factors_or_the_data(truth):
    estimates = study(truth=truth).estimates
    assert (estimates.truth == 2 * estimates.n).all()


MODULE = """\
import numpy as np
SHIFT = {shift}

def shifted(value):
    return value + SHIFT

def trial(rng, n):
    return rng.normal(size=n)

def mean(data):
    '''{remark}'''
    return data.mean()

def median(data):
    return shifted(np.median(data))
{more}
"""
FILE = "generate: mine.trial\nfactors: {n: [5, 9]}\ntruth: 0\nmethods: {mean: mine.mean, median: mine.median}\n"


def from_file(here, forget, *overrides, shift=0, remark="", more="", status=0):
    (here / "mine.py").write_text(MODULE.format(shift=shift, remark=remark, more=more))
    (here / "mine.yaml").write_text(FILE + "replicates: 400\nbackend: threading\n")
    forget("mine")
    return call("run", "mine.yaml", *overrides, status=status)


def test_a_new_measure_or_truth_needs_no_new_simulation(here, forget):
    from_file(here, forget)
    stored = sorted(here.glob("results/mine/data/*.parquet"))
    more = "def absolute(estimates):\n    return (estimates.estimate - estimates.truth).abs().mean()"
    done = from_file(here, forget, "measures.mae=mine.absolute", "truth=1", "baseline=mean", remark="Mean.", more=more)
    assert "already stored" in done.stderr
    assert stored and sorted(here.glob("results/mine/data/*.parquet")) == stored
    call("report", "results/mine")
    results = load("results/mine")
    errors = (results.estimates.query("n == 5").pivot(index="replicate", columns="method").estimate - 1).abs()
    for table, values in (
        (results.performance, errors["median"]),
        (results.comparisons, errors["median"] - errors["mean"]),
    ):
        row = table.query("n == 5 and method == 'median' and measure == 'mae'").iloc[0]
        assert row.value == pytest.approx(values.mean())
        # The standard deviation of 200 resamples is itself uncertain by 5%.
        assert row.se == pytest.approx(stats.sem(values), rel=0.2)
    assert load("results/mine").draw(3, n=5).mean() == results.estimates.estimate[3]


def test_only_the_method_whose_code_changed_is_computed_again(here, forget):
    from_file(here, forget)
    log = from_file(here, forget, shift=2).stderr
    assert "The code of 'median' has changed" in log and "Simulating 1 method in 2 cells" in log
    from_file(here, forget, "out=fresh", shift=2)
    assert_same_estimates("results/mine", "fresh")
    assert "Simulating 1 method" in from_file(here, forget, "rerun=mean", shift=2).stderr
    assert "more than the 10 asked" in from_file(here, forget, "replicates=10", shift=2).stderr
    assert "seed: stored 2007, now 1" in from_file(here, forget, "seed=1", status=2).stderr
    assert "holds a study with `generate`" in call("run", "out=fresh", status=2).stderr


def test_data_that_a_function_uses_belong_to_its_identity():
    for level in (1.0, 2.0):
        table = pd.DataFrame({"level": [level]})
        results = study(methods={"lookup": lambda data, table=table: table.level[0]})
        assert set(results.estimates.estimate) == {level}


def test_a_damaged_part_is_computed_again(here):
    for out in ("clean", "damaged"):
        study(out=out)
    part = next(here.glob("damaged/data/*.parquet"))
    data = bytearray(part.read_bytes())
    data[100] ^= 1
    part.write_bytes(data)
    study(out="damaged")
    assert_same_estimates("clean", "damaged")


def test_each_cell_stops_when_it_is_precise_enough_wherever_it_was_interrupted():
    keys = {"factors": {"n": [4, 100]}, "precision": {"bias": 0.02}}
    bias = study(**keys, replicates=5000, out="whole").performance.query("measure == 'bias'")
    assert (bias.se <= 0.02).all()
    # 1/(n · 0.02²) replicates are needed: 625, and fewer than the first hundred.
    assert 500 < bias.replicates.iloc[0] < 850 and bias.replicates.iloc[1] == 100
    for replicates in (130, 333, 5000):
        study(**keys, replicates=replicates, out="stepwise")
    assert_same_estimates("whole", "stepwise")


def test_few_replicates_under_a_precision_target_are_blamed_on_it():
    (advice,) = overview_of(study(precision={"bias": 10}, replicates=1000)).precision_warnings()
    assert "with 100," in advice and "a tighter precision" in advice


def test_a_multiple_of_the_baseline_has_an_exact_relative_precision():
    methods = {"mean": mean, "shrunk": lambda data: 0.9 * data.mean()}
    table = study(methods=methods, baseline="mean", factors={"n": list(range(2, 12))}).performance
    shrunk = table.query("method == 'shrunk' and measure == 'relative_precision'")
    assert shrunk.value.tolist() == pytest.approx([100 * (1 / 0.81 - 1)] * 10) and (shrunk.se == 0).all()


def test_a_cached_function_travels_to_the_workers():
    script = {"__name__": "__main__"}
    exec("import functools\n@functools.cache\ndef total(n): return n and n + total(n - 1)", script)
    exec("def method(data): return total(4)", script)
    assert (study(methods={"m": script["method"]}, backend="loky", replicates=2).estimates.estimate == 10).all()


def test_a_dry_run_reports_each_method_and_writes_nothing(here):
    forecast = study(methods={"mean": mean, "broken": lambda data: 1 / 0}, replicates=10**6, dry_run=True)
    assert forecast.method.tolist() == ["mean", "broken"] and forecast.error[1].startswith("ZeroDivisionError")
    assert (forecast.seconds > 0).all() and (forecast.megabytes > 50).all() and not any(here.iterdir())


def test_levels_of_every_kind_come_back_from_the_folder():
    factors = {"code": ["007", "NA", "=1+1"], "paired": [True, False], "p": [0.1], "size": [3, "all"]}
    results = study(generate=lambda rng, **levels: rng.normal(size=3), factors=factors, replicates=3)
    pd.testing.assert_frame_equal(load(results.path).performance, results.performance, check_dtype=False)
    assert results.performance.code.unique().tolist() == factors["code"]
    assert results.draw(0, code="NA", paired=True, size="3").mean() in set(results.estimates.estimate)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"methods": {"m": lambda data: data}}, "methods.m: its estimate is a ndarray of 5 values"),
        ({"methods": {"m": lambda data: (1, 2)}}, "tuple of 2 values"),
        ({"methods": {"m": lambda data: None}}, "is None"),
        ({"methods": {"m": lambda data: {"est": 1, "stderr": 2}}}, "Use the names estimate, se"),
        ({"methods": {"m": lambda data: {"estimate": 1, "n": 5}}}, "name of a factor"),
        ({"methods": {"m": lambda data, trim: 1}}, "missing a required argument: 'trim'"),
        ({"methods": {"m": {"function": lambda data, trim=0: 1, "trm": 1}}}, "Did you mean 'methods.m.trim'"),
        ({"methods": {"m": "nowhere.fit"}}, "cannot import"),
        ({"methods": {}}, "methods is empty"),
        ({"generate": None}, "generate: it is missing"),
        ({"factors": {"n": 5, "sigma": [1, 2]}}, "not the factor 'sigma'"),
        ({"factors": {"mu": 1}}, "missing a required argument: 'n'"),
        ({"factors": {"n": [5, -1]}}, "at n = -1"),
        ({"factors": {"n": [{"a": 1}]}}, "a level must be"),
        ({"factors": [{"n": 1}, {"mu": 1}]}, "give every row the same"),
        ({"factors": {"method": 1}}, "rename it"),
        ({"truth": {"a": 1}}, "one unnamed estimand"),
        ({"truth": float("nan")}, "finite"),
        ({"baseline": "meen"}, "Did you mean 'mean'"),
        ({"rerun": ["meen"]}, "Did you mean 'mean'"),
        ({"precision": {"coverge": 0.1}}, "Did you mean 'precision.coverage'"),
        ({"precision": {"coverage": 0.1}, "methods": {"m": np.mean}}, "no method gives"),
        ({"measures": {"m": lambda estimates: estimates.estimate}}, "return one number"),
        ({"measures": {"m": lambda estimates: estimates.theta.mean()}}, "has the columns"),
        ({"n": 100}, "factors.n"),
        ({"timeout": 0}, "timeout"),
        ({"depends_on": "missing.csv"}, "no file missing.csv"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(here, keys, message):
    with pytest.raises(ValueError, match=message):
        study(**keys)
    assert not any(here.iterdir())


@pytest.mark.parametrize("kept", [np.random.default_rng(1), np.random.RandomState(1), random.Random(1)])
def test_a_generator_that_the_code_keeps_is_seeded_from_the_replicate(kept):
    methods = {
        "data": float,
        "noise": lambda data: kept.random(),
        "given": {"function": lambda data, source: source.random(), "source": kept},
    }
    keys = {"generate": lambda rng: kept.random(), "factors": None, "methods": methods}
    upcoming = copy.deepcopy(kept).random()
    study(**keys, replicates=5, out="pieces")
    results = study(**keys, replicates=210, out="pieces")
    study(**keys, replicates=210, out="whole")
    assert_same_estimates("whole", "pieces")
    estimates = results.estimates.pivot(index="replicate", columns="method").estimate
    assert (estimates.nunique() == 210).all() and (estimates.data != estimates.noise).all()
    assert results.draw(3) == estimates.data[3] and kept.random() == upcoming


def test_kept_and_global_generators_give_the_same_in_another_process():
    kept, law = np.random.default_rng(1), stats.norm()
    methods = {"sum": lambda data: data + law.rvs(), "given": {"function": lambda data, law: law.rvs(), "law": law}}
    keys = {"generate": lambda rng: kept.random(), "factors": None, "methods": methods, "workers": 1}
    study(**keys, out="here")
    assert study(**keys, out="there", backend="auto").estimates.estimate.nunique() == 40
    assert_same_estimates("here", "there")


def test_a_generator_cannot_alter_its_parameters_for_the_next_replicate():
    def doubling(rng, beta):
        beta *= 2
        return beta[0]

    results = study(generate={"function": doubling, "beta": np.ones(2)}, factors=None, methods={"value": float})
    assert set(results.estimates.estimate) == {2}


@pytest.mark.parametrize("edited", ["late", "inner"])
def test_an_edited_module_that_a_method_imports_itself(here, edited):
    def method(data):
        import late

        return late.value()

    (here / "late.py").write_text("from inner import value")
    for value in (1, 2):
        (here / f"{edited}.py").write_text(f"def value(): return {value}")
        assert set(study(methods={"late": method}).estimates.estimate) == {value}


@pytest.mark.parametrize(
    "data", [{"truth": pd.Series({"a": 3.0})}, {"truth": np.array([3.0])}, pd.DataFrame({"x": [1, 2], "truth": 3})]
)
def test_a_truth_in_a_series_an_array_or_a_column(data):
    results = study(generate=lambda rng: data, factors=None, truth=None, methods={"m": lambda data: {"a": 5}})
    assert results.performance.set_index("measure").value["bias"] == 2


def test_a_truth_that_is_no_number_is_refused_unless_the_study_has_its_own():
    keys = {"generate": lambda rng: pd.DataFrame({"truth": [1, 2]}), "factors": None, "methods": {"m": len}}
    with pytest.raises(ValueError, match="rename it"):
        study(**keys, truth=None)
    assert set(study(**keys, truth=7).estimates.truth) == {7}


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda data: {"estimate": None if data[0] > 0 else 1, "se": 1}, "no estimate"),
        (lambda data: {"a": 1} if data[0] > 0 else {"a": 1, "b": 2}, "no estimand 'b'"),
    ],
)
def test_an_output_that_is_sometimes_missing_leaves_a_message(method, message, caplog):
    results = study(factors={"n": 5}, truth=None, methods={"m": method})
    missing = [replicate for replicate in range(20) if results.draw(replicate)[0] > 0]
    assert results.failures.replicate.tolist() == missing and results.performance.failures.max() == len(missing)
    assert results.estimates.dropna(subset="error").replicate.tolist() == missing
    assert results.failures.message.str.contains(message).all() and message in caplog.text


def test_a_truth_that_is_sometimes_missing_leaves_a_message():
    def generate(rng):
        return {"truth": 1} if rng.random() < 0.7 else {}

    results = study(generate=generate, factors=None, truth=None, methods={"m": lambda data: 3})
    assert results.performance.set_index("measure").value["bias"] == 2
    assert results.failures.replicate.tolist() == [r for r in range(20) if not results.draw(r)] != []


def test_levels_that_the_tables_could_not_tell_apart():
    keys = {"generate": lambda rng, c: float(c is True), "methods": {"m": float}}
    with pytest.raises(ValueError, match="1 and '1'"):
        study(**keys, factors={"c": [1, "1", True]})
    results = study(**keys, factors={"c": [1, True]})
    assert (results.draw(0, c=1), results.draw(0, c=True)) == (0, 1)
    with pytest.raises(ValueError, match="1 and '1'"):
        study(**keys, factors={"c": "1"})
