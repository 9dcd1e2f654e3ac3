"""The files that a run writes, and the page in a real browser."""

import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from simstudy import load, run

from commands import ROOT, call, contents, simstudy

NASTY = '=</script><img src=x onerror="document.title=1">$\\bad{$_'


@contextmanager
def opened(page_file, width=1280):
    if not (browser_path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page, problems = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
        page.goto(page_file.as_uri())
        yield page
        assert not problems


def test_reproduce_writes_the_papers_figures_and_table(here):
    simstudy("reproduce", "experiment=quick")
    folder = here / "results/quick"
    table, printed = pd.read_csv(folder / "table1.csv"), pd.read_csv(ROOT / "tests/data/table1_printed.csv")
    pd.testing.assert_frame_equal(table, printed, rtol=0, atol=0.001)
    assert "| Uniform | 0.95 | 1.035 | 1.047 | 1.060 |" in (folder / "table1.md").read_text()
    assert "Uniform & 0.95 & 1.035 & 1.047 & 1.060 &" in (folder / "table1.tex").read_text()
    assert len(load(folder).claims) == 32

    drawn = {path: data for path, data in contents(folder).items() if path.name.startswith("figure")}
    assert {f"figure{i}.{kind}" for i in range(1, 5) for kind in ("png", "pdf")} <= {path.name for path in drawn}
    stored = contents(folder / "tallies")
    for path in drawn:
        path.unlink()
    call("report", folder)
    assert all(path.exists() for path in drawn) and contents(folder / "tallies") == stored

    with opened(folder / "report.html", width=375) as page:
        assert page.locator("h2").first.inner_text() == "Verdicts"
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_page_sorts_selects_and_keeps_names_as_text(here):
    study = {
        "design": "uniform",
        "k": 1,
        "n": [20, 200],
        "delta": 1,
        "h": [0.05, 0.1, 0.2],
        "grid": 21,
        "replicates": 5,
    }
    estimators = {NASTY: {"_target_": "simstudy.LocalPolynomial", "bandwidth": 0.1}, "NA": "simstudy.LocalPolynomial"}
    results = run(**study, regressions={NASTY: "x"}, regression=[NASTY, "sine"], estimators=estimators, workers=1)
    assert {NASTY, "NA"} <= set(load(results.path).summary.estimator)
    assert pd.read_csv(results.path / "summary.csv").regression[0] == "'" + NASTY

    with opened(results.path / "report.html") as page:
        assert page.title() == "study · simstudy"
        table = page.locator("table").first
        assert table.locator("td").first.inner_text() == NASTY
        table.get_by_role("button", name="mise", exact=True).click()
        column = table.locator("th").all_inner_texts().index("mise") + 1
        shown = list(map(float, table.locator(f"td:nth-child({column})").all_inner_texts()))
        np.testing.assert_allclose(shown, np.sort(results.summary.mise), rtol=1e-3)

        for name, value in (("regression", "sine"), ("n", "200"), ("region", "interior")):
            page.select_option(f"select[name={name}]", value)
        curve = results.curves.query("regression == 'sine' and n == 200 and region == 'interior' and estimator == 'ht'")
        for index, measure in enumerate(("mise", "isb", "iv")):
            points = page.locator(".plots > svg").nth(index).locator("polyline").first.get_attribute("points")
            heights = [float(point.split(",")[1]) for point in points.split()]
            assert np.corrcoef(heights, np.log(curve[measure]))[0, 1] == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "smaller", "table", "rows"),
    [
        ("sensitivity", ["n=50", "design=uniform", "regression=sine"], "sensitivity", 19),
        ("asymptotics", ["n=[100,300]", "regression=sine"], "asymptotics", 24),
        ("coverage", [], "theorem3", 6),
        ("bandwidth", ["n=100", "regression=peak"], "bandwidth_bias", 1),
        ("extensions", [], "extensions", 12),
    ],
)
def test_each_experiment_gives_its_table_and_figure(here, monkeypatch, name, smaller, table, rows):
    monkeypatch.setattr("simstudy.report.generic._MOST_FIGURES", 1)
    call("run", f"experiment={name}", "replicates=2", "workers=1", "out=out", *smaller)
    found = pd.read_csv(f"out/{table}.csv")
    assert len(found) == rows and load("out").failures.empty
    assert np.isfinite(found.filter(like="_se")).all(axis=None)
    assert (here / f"out/{name}.png").exists()
