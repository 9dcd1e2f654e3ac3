"""Methods written in R. All but the first test need a real R, and are skipped without one."""

import shutil
import signal

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from simstudy import run
from simstudy.study.engine.task import Failure, Status
from simstudy.study.usercode.languages import close_interpreters
from simstudy.study.usercode.r import RError, RFunction

from commands import assert_same_estimates

pytestmark = pytest.mark.usefixtures("no_report")
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
CODE = """\
slope <- function(data) {
  cat("chatter")
  fit <- lm(y ~ x, data)
  c(estimate = coef(fit)[2], se = sqrt(vcov(fit)[2, 2]), groups = nlevels(data$group), r = Sys.getpid())
}
moody <- function(data, limit, n) {
  if (data$x[1] > limit) stop("zu groß")
  if (data$x[1] < -limit) warning("small")
  if (data$x[2] > 1.5) quit(status = 1)
  coef(lm(y ~ 1, data)) + runif(1) * n
}
both <- function(data) data.frame(estimand = c("a", "b"), estimate = c(sum(data$m[1, ]), nchar(data$s)))
polynomial <- function(x, y, at, degree) predict(lm(y ~ poly(x, degree)), data.frame(x = at))
two <- function(data) c(estimate = c(a = 1, b = 2), se = c(a = 3, b = 4))
tidy <- function(data) data.frame(term = c("a", "b"), estimate = 1:2, std.error = 3:4, conf.low = 0, conf.high = 5)
other_kind <- function(data) { RNGkind("Wichmann-Hill"); 0 }
uniform <- function(data) runif(1)
trial <- function(n) {
  structure(data.frame(day = as.Date("2020-01-01") + 1:n, arm = gl(2, n / 2), y = rnorm(n)), truth = 0.5)
}
dated <- function(data) c(estimate = mean(data$y), is_date = inherits(data$day, "Date"))
Generate <- function(condition, fixed_objects) rnorm(condition$n, fixed_objects$mean)
Analyse <- function(condition, dat, fixed_objects) c(estimate = mean(dat), size = condition$n)
unlucky <- function(what) {
  switch(what, file = readRDS("none.rds"), package = library(none), memory = numeric(1e15), stop("x"))
}
same <- function(data) data
missing_places <- function(data) unname(is.na(data))
with_gap <- function() c(5, NA, 1, 2)
first_group <- function(n) rnorm(n[1])
trend <- function(data) c(estimate = unname(coef(lm(y ~ dose, data))["dose.L"]), gaps = sum(is.na(data$note)))
by_group <- function(data) list(estimate = tapply(data$y, data$dose, mean))
signalled <- function(signal) { kept <<- 1; tools::pskill(Sys.getpid(), signal); Sys.sleep(5) }
"""


@pytest.fixture(autouse=True)
def code(here):
    (here / "methods.R").write_text(CODE, encoding="utf-8-sig")


def regression(rng, n):
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": x + rng.normal(size=n), "group": pd.Categorical(["a", "b", "c"] * (n // 3))})


def in_r(name, **parameters):
    return {"r": "methods.R", "function": name, **parameters}


def test_a_missing_r_says_how_to_install_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(ValueError, match="apt install r-base-core"):
        run(generate=regression, factors={"n": 9}, methods={"slope": in_r("slope")})


@needs_r
def test_one_r_serves_every_replicate_and_agrees_with_numpy():
    results = run(generate=regression, factors={"n": 9}, methods={"slope": in_r("slope")}, replicates=20, workers=1)
    slopes = [np.polyfit(data.x, data.y, 1)[0] for data in map(results.draw, range(20))]
    np.testing.assert_allclose(results.estimates.estimate, slopes, rtol=1e-10)
    assert results.estimates.r.nunique() == 1 and set(results.estimates.groups) == {3}


@needs_r
def test_r_is_seeded_and_its_warnings_errors_and_crashes_are_recorded():
    study = {"generate": regression, "factors": {"n": 9}, "methods": {"moody": in_r("moody", limit=1)}}
    results = run(**study, replicates=30, workers=2, out="whole")
    for replicates in (11, 30):
        run(**study, replicates=replicates, backend="threading", out="pieces")
    assert_same_estimates("whole", "pieces")
    x = np.array([results.draw(replicate).x for replicate in range(30)])
    crashes = (x[:, 0] <= 1) & (x[:, 1] > 1.5)
    expected = np.select([x[:, 0] > 1, crashes], ["RError: zu groß", "RError: R crashed or quit"], "")
    assert crashes.any() and results.estimates.error.fillna("").tolist() == expected.tolist()
    assert (results.estimates.warning == "RWarning: small").tolist() == ((x[:, 0] < -1) & ~crashes).tolist()


@needs_r
def test_lists_matrices_and_several_estimands():
    data = {"m": np.array([[1, 2], [30, 40]]), "s": "four"}
    results = run(generate=lambda rng: data, methods={"both": in_r("both")}, replicates=2, backend="threading")
    assert results.estimates.estimate.tolist() == [3, 4, 3, 4]
    with pytest.raises(ValueError, match="defines no function 'neither'"):
        run(generate=lambda rng: data, methods={"both": in_r("neither")})


@needs_r
def test_an_estimator_of_a_curve():
    def polynomial(x, y, at, degree):
        return np.polyval(np.polyfit(x, y, degree), at)

    swept = {"sweep": "degree", "values": [1, 3]}
    entries = {"r": in_r("polynomial", **swept), "numpy": {"function": polynomial, **swept}}
    study = {"regression": "sine", "design": "uniform", "k": 1, "n": 30, "replicates": 4, "backend": "threading"}
    curves = run(**study, estimators=entries, estimator="r", baseline="numpy").curves
    np.testing.assert_allclose(*(rows.mise for _, rows in curves.groupby("estimator")), rtol=1e-9)


@needs_r
def test_an_edited_file_that_r_sources(here):
    (here / "outer.R").write_text('source("inner.R")\nconstant <- function(data) K\n')
    methods = {"constant": {"r": "outer.R", "function": "constant", "depends_on": "inner.R"}}
    for value in (1, 2):
        (here / "inner.R").write_text(f"K <- {value}\n")
        results = run(generate=lambda rng: 0.0, methods=methods, replicates=2, backend="threading")
        assert set(results.estimates.estimate) == {value}


def in_this_process(**keys):
    return run(**{"generate": lambda rng: rng.random(), "replicates": 3, "backend": "threading", "workers": 1} | keys)


@needs_r
def test_named_vectors_and_brooms_columns():
    estimates = in_this_process(methods={"two": in_r("two"), "tidy": in_r("tidy")}).estimates.query("replicate == 0")
    assert estimates[["estimand", "estimate", "se"]].to_numpy().tolist() == [["a", 1, 3], ["b", 2, 4]] * 2
    assert estimates.upper.tolist()[2:] == [5, 5]


@needs_r
def test_a_generator_in_r_for_methods_in_both_languages():
    methods = {"r": in_r("dated"), "python": lambda data: {"estimate": data.y.mean(), "arms": data.arm.nunique()}}
    results = in_this_process(generate=in_r("trial"), factors={"n": 6}, methods=methods, replicates=5)
    in_python, in_r_rows = (rows for _, rows in results.estimates.groupby("method"))
    expected = [results.draw(replicate).y.mean() for replicate in range(5)]
    assert in_python.estimate.tolist() == expected == pytest.approx(in_r_rows.estimate.tolist())
    assert len(set(expected)) == 5 and set(results.estimates.truth) == {0.5}
    assert set(in_r_rows.is_date) == {1} and set(in_python.arms) == {2}


@needs_r
def test_the_functions_of_a_simdesign_study():
    generate = in_r("Generate", fixed_objects={"mean": 100})
    estimates = in_this_process(generate=generate, factors={"n": [4, 9]}, methods={"m": in_r("Analyse")}).estimates
    assert (estimates["size"] == estimates.n).all() and estimates.estimate.between(97, 103).all()


@needs_r
def test_a_missing_value_from_r_and_a_tuple_level_for_r():
    assert set(in_this_process(generate=in_r("with_gap"), methods={"m": np.nanmax}).estimates.estimate) == {5}
    results = in_this_process(generate=in_r("first_group"), factors={"n": [(10, 30)]}, methods={"m": len}, out="n")
    assert set(results.estimates.estimate) == {10}


def doses(rng):
    dose = pd.Categorical(["low", "medium", "high"] * 2, ["low", "medium", "high"], ordered=True)
    return pd.DataFrame({"dose": dose, "y": [1, 2, 5] * 2, "note": pd.array(["a", pd.NA] * 3, "string")})


@needs_r
def test_an_ordered_factor_missing_strings_and_the_names_of_tapply():
    first = in_this_process(generate=doses, methods={"trend": in_r("trend")}).estimates.iloc[0]
    assert first.estimate == pytest.approx((5 - 1) / np.sqrt(2)) and first.gaps == 3  # the linear contrast
    means = in_this_process(generate=doses, methods={"means": in_r("by_group")}, out="means").estimates.head(3)
    assert means[["estimand", "estimate"]].to_numpy().tolist() == [["low", 1], ["medium", 2], ["high", 5]]


@pytest.fixture
def function(here):
    yield lambda name: RFunction.from_file(here / "methods.R", name)
    close_interpreters()


@needs_r
def test_one_function_cannot_change_the_random_numbers_of_another(function):
    function("other_kind")(0)
    (answer,) = function("uniform").call_with([(0,)], {}, [1])
    assert answer.value == pytest.approx(0.2655087, abs=1e-7)  # set.seed(1); runif(1)


WORDS = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4) | st.just("NA")
NAMES = st.lists(WORDS.filter(bool), min_size=3, max_size=3, unique=True)


def three(values):
    return st.lists(values, min_size=3, max_size=3)


@st.composite
def factors(draw):
    return pd.Categorical.from_codes(draw(three(st.integers(-1, 2))), draw(NAMES), draw(st.booleans()))


COLUMNS = st.one_of(
    three(st.floats()).map(np.array),
    three(st.none() | st.integers(-(2**53), 2**53)).map(lambda values: pd.array(values, "Int64")),
    three(st.none() | st.booleans()).map(lambda values: pd.array(values, "boolean")),
    three(st.none() | WORDS).map(lambda values: pd.array(values, "string")),
    factors(),
)
VALUES = st.one_of(
    COLUMNS,
    three(st.floats()).map(tuple),
    three(WORDS).map(tuple),
    st.tuples(st.floats(), WORDS, st.booleans()),
    st.builds(pd.Series, three(st.floats()), NAMES),
    st.builds(lambda names, columns: pd.DataFrame(dict(zip(names, columns, strict=True))), NAMES, three(COLUMNS)),
)


def meaning(value):
    """The names, the levels, their order and the values, with None for each that is missing."""
    if isinstance(value, dict | pd.DataFrame):
        return [(name, meaning(item)) for name, item in value.items()]
    column = value if isinstance(value, pd.Series) else pd.Series(value, dtype=getattr(value, "dtype", object))
    levels = (list(column.cat.categories), column.cat.ordered) if column.dtype == "category" else None
    return list(column.index), levels, [None if pd.isna(each) else each for each in column.tolist()]


@needs_r
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.dictionaries(WORDS.filter(bool), VALUES, min_size=1, max_size=3))
def test_values_come_back_from_r_with_their_meaning(function, data):
    (answer,) = function("same").generate_many({"data": data}, [1], convert=True)
    assert meaning(answer.value.value) == meaning(data)


@needs_r
@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(COLUMNS)
def test_r_itself_sees_which_values_are_missing(function, column):
    """A round trip cannot show this, since a fault on the way back can undo one on the way there."""
    (answer,) = function("missing_places").generate_many({"data": column}, [1], convert=True)
    assert answer.value.value.tolist() == pd.isna(column).tolist()


@needs_r
def test_failures_of_the_environment(function):
    answers = function("unlucky").call_with([("file",), ("package",), ("memory",), ("other",)], {}, [1] * 4)
    assert [Failure.of(answer.error).status for answer in answers] == [Status.ENVIRONMENT] * 3 + [Status.ERROR]


@needs_r
@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGUSR1", "SIGUSR2"])
def test_a_schedulers_signal_leaves_the_workspace_alone(here, function, name):
    with pytest.raises(RError):
        function("signalled")(int(getattr(signal, name)))
    assert [path.name for path in here.iterdir()] == ["methods.R"]


@needs_r
def test_the_fingerprint_follows_only_the_code_that_a_function_uses(here, function):
    def code(source):
        (here / "methods.R").write_text(source, encoding="utf-8")
        return function("f").describe().code

    source = "K <- 1\nhelper <- function(x) x + K\nf <- function(data) helper(data)\ng <- function(data) 7\n"
    original = code(source)
    assert code(source.replace("7", "8").replace("x + K", "# A remark.\n  x+K")) == original
    assert code(source.replace("x + K", "x - K")) != original != code(source.replace("1", "1.0000000000000002"))
