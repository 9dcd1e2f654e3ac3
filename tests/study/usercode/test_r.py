"""Methods written in R. All but the first test need a real R, and are skipped without one."""

import shutil

import numpy as np
import pandas as pd
import pytest

from simstudy import run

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
