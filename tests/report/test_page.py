"""The files that a run writes, and the page in a real browser."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from simstudy import load, run
from simstudy.results.formatting import with_se

from commands import ROOT, TINY, call

NASTY = '=</script><img src=x onerror="document.title=1">$\\bad{$_'


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def opened(browser, folder, width=1280, link=""):
    page, problems = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or problems.append(request))
    page.goto((folder / "report.html").as_uri() + link)
    page.wait_for_selector(".plot svg")
    page.wait_for_selector("#numbers tbody tr")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert not problems
    page.close()


def follow_every_link(page):
    """Assert that each link leads somewhere, and that each file that the page names is one. Returns the files."""
    files = set()
    for link in page.evaluate("[...document.links].map(link => link.href)"):
        address = urlsplit(link)
        path = Path(url2pathname(address.path))
        assert path.is_file(), link
        files.add(path.name)
        if address.fragment:
            assert page.evaluate("name => !!document.getElementById(name)", address.fragment.partition("?")[0]), link
    prose = page.evaluate("[...document.querySelectorAll('p')].map(each => each.textContent).join(' ')")
    assert set(re.findall(r"\w+\.(?:csv|parquet|pdf|png|tex|md|yaml)\b", prose)) <= files
    return files


def read_out(page, *keys):
    page.locator(".plot > svg").focus()
    for key in keys:
        page.keyboard.press(key)
    return page.locator(".plot output").inner_text()


def test_the_papers_folder_and_page(here, browser, no_standard_figures):
    printed = call("reproduce", "experiment=quick", "workers=2").stdout
    folder = here / "results/quick"
    assert "Claims, full region: holds #1, #2; fails #3; not run #4," in printed and "Few replicates" in printed
    table, papers = pd.read_csv(folder / "table1.csv"), pd.read_csv(ROOT / "tests/data/table1_printed.csv")
    pd.testing.assert_frame_equal(table, papers, rtol=0, atol=0.001)
    assert "| Uniform | 0.95 | 1.035 | 1.047 | 1.060 |" in (folder / "table1.md").read_text()
    assert "Uniform & 0.95 & 1.035 & 1.047 & 1.060 &" in (folder / "table1.tex").read_text()
    assert all((folder / f"figure{i}.{kind}").stat().st_size > 5000 for i in range(1, 5) for kind in ("png", "pdf"))
    results = load(folder)

    with opened(browser, folder) as page:
        first_screen = "#overview .answers, .caution, #figures"
        assert max(part.bounding_box()["y"] for part in page.locator(first_screen).all()) < 700
        expect(page.locator(".answers")).to_contain_text("an error in Theorem 3")
        assert {"figure1.pdf", "summary.csv", "claims.csv", "repeat.yaml"} <= follow_every_link(page)
        expect(page.locator(".answers")).to_contain_text("3 of the 16 claims. Of these, 2 hold and 1 fails.")
        headings = page.locator("#figures details[open] > summary").all_inner_texts()
        assert [text.split(".")[0] for text in headings] == ["Figure 1", "Figure 2", "Figure 3", "Figure 4", "Table 1"]
        assert page.locator("#figures").bounding_box()["y"] < page.locator(".scorecard").bounding_box()["y"]
        expect(page.locator("#claims-2")).to_contain_text("as printed, and as corrected by us")
        card = page.locator("#claim-1-3")
        expect(card).to_contain_text(
            re.compile(r"much smaller.*our threshold: under half.*fails.*should be below 0.5, and is 0\.\d", re.S)
        )
        expect(card.locator("svg")).to_have_count(2)

        # The explorer, by keyboard alone.
        page.locator("select[name='at.regression']").focus()
        page.keyboard.press("ArrowDown")
        page.wait_for_url(re.compile("regression=peak"))
        assert page.evaluate("document.activeElement.name") == "at.regression"
        row = results.summary.query("regression == 'peak' and n == 100 and estimator == 'ch'").iloc[0]
        expected = f"Choi–Hall; n = 100: Efficiency {with_se(row.efficiency, row.efficiency_se, '{} ± {}')}"
        assert read_out(page, "ArrowDown", "ArrowRight") == expected
        link = "#" + page.url.partition("#")[2]

        for words, rows in (
            ("n = 100", "n == 100"),
            ("local linear", "estimator == 'ht'"),
            ("estimator = Local linear, peak", "estimator == 'ht' & regression == 'peak'"),
            ("Choi-Hall and Efficiency > 1", "estimator == 'ch' & efficiency > 1"),
            (f"MISE > {results.summary.mise[0] * (1 - 1e-12)}", "mise >= mise[0]"),
            ("Sine n>50 δ=1.2", "regression == 'sine' & n > 50 & delta == 1.2"),
        ):
            page.get_by_label("Filter").fill(words)
            expect(page.locator(".pager output")).to_contain_text(f"of {len(results.summary.query(rows))}")
        page.get_by_label("Filter").fill("")
        page.get_by_role("button", name="isb", exact=True).click()
        page.get_by_role("button", name="Next").click()
        shown = list(map(float, page.locator("td[data-head=isb]").all_inner_texts()))
        np.testing.assert_allclose(shown, np.sort(results.summary.isb)[20:40], rtol=1e-3)
        assert page.locator("#numbers .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")

        page.select_option("select[name=view]", "curves")
        best = results.summary.query("regression == 'peak' and n == 50 and estimator == 'ch'").iloc[0]
        expect(page.locator(".best")).to_contain_text(
            f"Choi–Hall: best h {best.h:.4g}, efficiency {best.efficiency:.2f}"[:-1]
        )
        page.emulate_media(media="print")
        expect(page.locator(".cell")).to_contain_text("regression = peak")
        assert page.locator(".cell").is_visible() and page.locator(".legend label").first.is_visible()

    with opened(browser, folder, 390, link) as page:
        table1 = page.locator(".exhibit", has_text="Table 1").first
        expect(table1.locator(".cue")).to_be_visible()
        page.wait_for_function("() => scrollY > innerHeight")  # the link moves the page down to the explorer
        assert page.locator("nav").bounding_box()["y"] == 0
        page.get_by_role("button", name="Enlarge").first.click()
        assert page.locator(".exhibit img").first.bounding_box()["width"] > 800
        assert read_out(page, "ArrowDown", "ArrowRight") == expected
        assert page.locator("#numbers .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
        page.select_option("select[name=view]", "pointwise")
        page.select_option("select[name=column]", "bias")
        page.wait_for_url(re.compile("column=bias"))
        bias = results.pointwise.query("regression == 'peak' and n == 50 and estimator == 'ht'").bias.iloc[1]
        assert float(read_out(page, "ArrowRight", "ArrowRight").split()[-1]) == pytest.approx(bias, rel=6e-3)


class Picky:
    """The sample mean, which gives up when the first y is positive."""

    def fit(self, x, y):
        if y[0] > 0:
            raise ValueError(NASTY)
        self.mean = np.mean(y)
        return self

    def predict(self, x):
        return np.full(len(x), self.mean)


def test_names_stay_text_and_failures_are_marked(here, browser, tiny):
    keys = {"regressions": {NASTY: "x - 0.5"}, "regression": NASTY, "estimator": [NASTY, "NA"], "replicates": 12}
    keys["estimators"] = {NASTY: Picky(), "NA": "simstudy.LocalPolynomial"}
    about = {"title": NASTY, "glossary": {NASTY: NASTY}}
    results = run(**tiny | keys | {"n": [20, 40], "backend": "threading"}, report={"about": about})
    assert {NASTY, "NA"} <= set(load("out").summary.estimator)
    assert (here / "out/figures/efficiency_uniform_full.png").exists()
    assert "<img" not in results._repr_html_() and "&lt;img" in results._repr_html_()
    assert r"\$\textbackslash{}bad\{\$\_" in results.to_latex()

    failed = results.summary.query("failures > 0 and region == 'full'")
    (crosses,) = (line for line in results.plot().axes[0].lines if line.get_label() == "some fits failed")
    np.testing.assert_allclose(crosses.get_xydata(), failed[["n", "efficiency"]])

    with opened(browser, results.path, 375) as page:
        assert page.title() == NASTY == page.locator("h1").inner_text()
        expect(page.locator(".plot .failed")).to_have_count(len(failed))
        page.select_option("select[name=table]", "failures")
        expect(page.locator("#numbers")).to_contain_text(NASTY)


def test_the_recorded_config_repeats_the_study(here, tiny, no_standard_figures):
    first = run(**tiny, seed=7, regions={"interior": None, "left": [0, 0.5]})
    call("run", "out/repeat.yaml", "out=again", "workers=1")
    pd.testing.assert_frame_equal(load("again").summary, load(first.path).summary)


def test_a_folder_without_its_large_tables_keeps_its_claims_and_figures(here, no_standard_figures):
    shutil.copytree(ROOT / "results/reference", "reference")
    before = pd.read_csv("reference/claims.csv").verdict
    call("report", "reference")
    assert pd.read_csv("reference/claims.csv").verdict.equals(before)
    page = (here / "reference/report.html").read_text(encoding="utf-8")
    assert "Of 16 claims, 11 hold, 3 partly hold and 2 fail." in page and "failed, and is missing" not in page


def test_a_sweep_and_its_jobs_link_to_each_other(here, browser, tiny, no_standard_figures):
    results = run(**tiny, sweep={"kernel": ["epanechnikov", "uniform"]})
    with opened(browser, results.path, 390) as page:
        expect(page.locator("#design")).to_contain_text("kernel: epanechnikov or uniform")
        follow_every_link(page)
        page.get_by_role("link", name="kernel=uniform").click()
        expect(page.locator("h1")).to_contain_text("kernel = uniform")
        assert "summary.csv" in follow_every_link(page) and not list(here.glob("out/*/figures"))
        page.get_by_role("link", name="a sweep").click()
        assert page.url == (results.path / "report.html").as_uri()
    call("report", "out/kernel=uniform")
    with opened(browser, here / "out/kernel=uniform") as page:
        expect(page.locator("header")).to_contain_text("This is the job kernel=uniform of a sweep")


def test_a_replication_shows_the_evidence_that_it_used(here, browser, no_standard_figures):
    results = run(
        "mackinnon_2002", factors={"effect": ["zero", "large"], "n": 50}, replicates=1000, backend="threading"
    )
    with opened(browser, results.path) as page:
        expect(page.locator(".answers")).to_contain_text("reproduced if the effects are correlations")
        expect(page.locator("#claim-1-3")).to_contain_text(re.compile(r"should be 0\.\d+\s±\s0\.\d+, and is .*p\s="))
        page.select_option("select[name=table]", "failures")
        failures = results.performance.query("measure == 'power'").failures.sum()
        expect(page.locator("#numbers")).to_contain_text(f"{len(results.failures)} of the {failures:,} failures")
        expect(page.locator("#figures")).to_contain_text("32 rows; scroll the table")
        page.select_option("select[name=table]", "performance")
        page.get_by_label("Filter").fill("power > 0.5")
        count = len(results.performance.query("measure == 'power' and value > 0.5"))
        expect(page.locator(".pager output")).to_contain_text(f"of {count}")


def test_without_a_report_no_page_of_earlier_numbers_is_left(here, tiny, no_standard_figures):
    assert "Report:" not in call("run", *TINY, "replicates=2", "report=false").stdout
    assert not list(here.glob("results/study/report.*"))
    run(**tiny)
    run(**tiny, report=False)
    assert (here / "out/report.html").exists()
    run(**tiny | {"replicates": 6}, report=False)
    assert not (here / "out/report.html").exists()
