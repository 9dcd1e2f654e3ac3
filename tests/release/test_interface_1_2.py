"""Every name, argument, command, flag, key, column and file that release 1.2.0 added, used as its guides gave them.

This file also passes when it is run against that release. Each run draws a report, which takes most of the time, so
the tests share a few small folders. A test that changes one works on a copy.
"""

import contextlib
import inspect
import re
import shutil
import sys
from functools import partial, reduce
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy import stats

import simstudy
from simstudy import reporting, theory

from commands import assert_same_estimates, call, contents

# The arguments after a star could only be given by name, so their order is free.
SIGNATURES = {
    "performance": "estimates truth=None * alpha=0.05 level=0.95 null_value=0.0 monte_carlo_errors='robust' "
    "on_failure='omit'",
    "Results.compare": "self table",
    "Results.plot": "self kind=None * x=None y=None hue=None col=None row=None ax=None",
    "Results.table": "self measures=None rows=None columns=None digits=None caption=None label=None",
    "reporting.Comparison": "label value se=None * replicates=None published_replicates=None published_se=None "
    "decimals=None",
    "reporting.as_label": "label",
    "reporting.panels": "rows columns title='' * min_width=6.0",
    "reporting.curves_figure": "curves labels title='' * order=None",
    "reporting.efficiency_figure": "summary labels title='' * order=None",
}
ONE_CORE = {"workers": 1, "backend": "threading"}
ON_ONE_CORE = ["workers=1", "backend=threading"]
SINE = ["regression=sine", "design=uniform", "k=1", "grid=21", "replicates=4", *ON_ONE_CORE]
Z = stats.norm.ppf(0.975)
FILES = {
    "released_study.py": """
import numpy as np

def sample(rng, n, shift):
    return shift + rng.normal(size=n)

def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / data.size**0.5}

def median(data, times):
    if data[0] == data.max():
        raise ValueError("the first is the largest")
    return times * np.median(data)

def sign(data):
    return {"reject": data[0] > 0}
""",
    "released_keys.py": """
import numpy as np
import pandas as pd

def sample(rng, sizes):
    assert sizes == (2, 3)
    return {"x": rng.normal(size=sum(sizes)), "truth": rng.normal()}

def order(data, sign):
    return np.sort(sign * data["x"])

def pick(ordered, place, plus):
    return ordered[place] + plus

def mean(data, effort):
    return {"estimate": data["x"].mean(), "se": 0.5, "df": 4, "steps": effort}

def picky(data):
    return np.ma.masked if data["x"][0] > 0 else 10.0

def test(data):
    return {"pvalue": abs(data["x"][0]) % 1}

def pair(rng):
    return rng.normal(size=2)

def by_name(data):
    return {"a": {"estimate": data[0]}, "b": {"estimate": data[1]}}

def as_frame(data):
    return pd.DataFrame({"estimand": ["a", "b"], "estimate": data})

def total(rows, times):
    return times * rows.estimate.sum()
""",
    "released_sections.py": '''
import pandas as pd
from matplotlib.figure import Figure
from simstudy.reporting import Claim, Comparison, NotRun

def picture(results):
    """Figure 1. A heading from the docstring

    A caption from the docstring.
    """
    return results.plot(x="n", y="power")

def axes(results):
    return Figure(figsize=(1, 1)).add_axes((0, 0, 1, 1), xticks=[], yticks=[])

def rates(results, digits):
    return results.table("power", rows="n", columns="method", digits=digits)

def frame(results):
    return pd.DataFrame({"name": ["=1+1"], "gain": [1.25], "gain_se": [0.25]})

def both(results):
    return axes(results).figure, frame(results)

def early(results):
    good, bad, unclear = (Comparison("n = 5", value, 0.1, above=0) for value in (1, -1, 0.1))
    return [Claim("A.", [good, unclear]), Claim("B.", [good, bad]), Claim("C.", [bad]), Claim("D.", [unclear])]

def late(results):
    def comparisons():
        raise NotRun
        yield
    return [Claim("E.", comparisons())]

def broken(results):
    return 1 / 0

def skipped(results):
    raise NotRun

def several(results):
    return {"words": "A paragraph of mine.", "again": frame}

def sizes(results):
    return results.performance[["n"]].drop_duplicates()
''',
    "location.yaml": """
generate: released_study.sample
factors: {n: [5, 10], shift: [0, 1]}
truth: shift
methods:
  mean: released_study.mean
  median: {function: released_study.median, times: 1}
replicates: 20
workers: 1
backend: threading
published: {table: coverages.csv, columns: n, measure: coverage, replicates: 100}
report: {about: {labels: {median: Middle value}}}
""",
    "coverages.csv": "method,shift,5,10\nmean,0,.95,.10\n,1,.90,\n",
    "rates.csv": "method,n,value\nsign,2,.50\nsign,3,1.00\n",
    "my_paper.yaml": """
defaults: [signs]
factors: {n: [2, 3]}
replicates: 40
published: {table: rates.csv, measure: power, replicates: 1000}
report:
  about: {title: The sign of a draw, labels: {sign: First draw}}
  picture: {function: released_sections.picture}
  axes: {function: released_sections.axes}
  rates: {function: released_sections.rates, digits: 3}
  frame: {function: released_sections.frame}
  both: {function: released_sections.both}
  early: {function: released_sections.early}
  late: {function: released_sections.late}
  broken: {function: released_sections.broken}
  skipped: {function: released_sections.skipped}
  several: {function: released_sections.several}
""",
    # This study has only one measure, so its report is quick to draw.
    "signs.yaml": """
generate: {function: released_study.sample, shift: 0}
factors: {n: [2]}
methods: {sign: released_study.sign}
replicates: 10
workers: 1
backend: threading
""",
}


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """Some commands have no key `workers`, but they keep to the cores that a scheduler has given them."""
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with the study files and their modules, in which the shared studies are run."""
    folder = tmp_path_factory.mktemp("home")
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    yield folder
    for name in ("released_study", "released_keys", "released_sections"):
        sys.modules.pop(name, None)
    ConfigStore.instance().repo.pop("experiment", None)


def run_in(home, out, *words, command="run"):
    with contextlib.chdir(home):
        call(command, *words, f"out={out}")
    return simstudy.load(home / out)


def simulate(home, text, out):
    """Run the study with these keys through `simstudy figure`, which draws no report and so is quick."""
    keys = yaml.safe_load(text) | ONE_CORE | {"pythonpath": str(home)}
    keys.setdefault("report", {})["frame"] = {"function": "released_sections.frame"}
    Path("quick_run.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
    call("figure", "frame", "quick_run.yaml", f"out={out}")
    return simstudy.load(out)


@pytest.fixture(scope="module")
def study(home):
    with contextlib.chdir(home):
        return simulate(home, FILES["location.yaml"], "first")


@pytest.fixture(scope="module")
def my_paper(home):
    return run_in(home, "my_paper", "my_paper.yaml")


@pytest.fixture(scope="module")
def sweep(home):
    swept = ["factors.n=range(5,15,5)", "methods.median.times=1,2"]
    return run_in(home, "sweep", "location.yaml", "-m", *swept, "factors.shift=0", "baseline=mean")


@pytest.fixture(scope="module")
def sweep_of_levels(home):
    swept = ["level=0.5,0.9", "replicates=10,20", "published=null"]
    return run_in(home, "levels", "location.yaml", "-m", *swept, "factors.n=5", "factors.shift=0", "~methods.median")


@pytest.fixture(scope="module")
def sweep_of_seeds(home):
    return run_in(home, "seeds", "signs.yaml", "-m", "seed=1,2")


@pytest.fixture(scope="module")
def sweep_of_curves(home):
    swept = ["delta=0.5,1", "h=geomspace(0.1,0.2,2),geomspace(0.3,0.4,2)"]
    return run_in(home, "deltas", "-m", *swept, "n=[30,40]", "estimator=average", *SINE)


@pytest.fixture(scope="module")
def paper(home):
    """A corner of the study of Cheng, Peng and Wu, with other choices for each of their figures and their table."""
    choices = ["cell.regression=sine", "cell.n=40", "regressions=[sine]", "kernels=[uniform]", "levels=[0.9]"]
    choices = [f"report.paper.{choice}" for choice in (*choices, "deltas=[1,2]")]
    cells = ["n=[30,40]", "estimator=[ch,average]", "delta=[0.5,1]", "h=[0.1,0.15,0.2]"]
    return run_in(home, "paper", *SINE, *cells, *choices, command="reproduce")


def assert_columns(table, names):
    assert set(names.split()) <= set(table.columns)


def assert_close(found, expected):
    np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol=1e-9, atol=1e-12)


def files(folder):
    return {path.name for path in Path(folder).iterdir()}


def read(path):
    return Path(path).read_text(encoding="utf-8")


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text.replace("−", "-"))]


def errors(results, where="replicate >= 0"):
    """Each replicate's estimate minus the truth, which is the factor `shift`. Failed replicates are left out."""
    rows = results.estimates.query(where).dropna(subset="estimate")
    return rows.assign(miss=rows.estimate - rows["shift"])


def biases(results, by, where="replicate >= 0"):
    return errors(results, where).groupby(by).miss.mean()


def efficiencies(results, where):
    """The smallest MISE of local linear regression over that of the chosen estimator, for each n."""
    rows = results.curves.query(where)
    baseline = results.curves.query("estimator == 'ht'").merge(rows[["region"]].drop_duplicates())
    return baseline.groupby("n").mise.min() / rows.groupby("n").mise.min()


def coordinates(axes):
    """The points of all that is drawn in the axes, as rows (x, y)."""
    points = [line.get_xydata() for line in axes.lines]
    for collection in axes.collections:
        points += [collection.get_offsets(), *(path.vertices for path in collection.get_paths())]
    return np.vstack([np.empty((0, 2)), *points])


def shows(drawing, values, axis=(0, 1)):
    """Whether each value is a coordinate of something that is drawn in the figure, or in the one panel."""
    panels = drawing.axes if isinstance(drawing, Figure) else [drawing]
    drawn = np.concatenate([coordinates(panel)[:, axis].ravel() for panel in panels])
    assert len(values)
    return all(np.isclose(drawn, value, rtol=1e-7, atol=1e-12).any() for value in values)


def grid_of(figure):
    """The panels of a figure, as a list of rows from the top."""
    panels = sorted(figure.axes, key=lambda panel: panel.get_position().x0)
    heights = sorted({round(panel.get_position().y0, 3) for panel in panels}, reverse=True)
    return [[panel for panel in panels if round(panel.get_position().y0, 3) == height] for height in heights]


def grid_in(svg):
    """The numbers of rows and of columns of panels in an SVG file. A panel starts with the outline of its area."""
    groups = ElementTree.parse(svg).iterfind(".//{*}g")
    panels = [group for group in groups if group.get("id", "").startswith("axes_")]
    corners = [numbers(panel.find(".//{*}path").get("d"))[:2] for panel in panels]
    return len({round(y) for _, y in corners}), len({round(x) for x, _ in corners})


def has_colour(picture):
    pixels = imread(picture)[..., :3]
    return np.ptp(pixels, axis=-1).max() > 0.02 * pixels.max()


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_order_and_defaults(name):
    parameters = inspect.signature(reduce(getattr, name.split("."), simstudy)).parameters.values()
    written = [p.name if p.default is p.empty else f"{p.name}={p.default!r}" for p in parameters]
    in_order, _, by_name = SIGNATURES[name].partition(" * ")
    assert written[: len(in_order.split())] == in_order.split()
    assert set(by_name.split()) <= set(written)
    required = {p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    assert required <= set(in_order.split())


# Sweeps


def test_a_sweep_has_a_job_for_each_combination(sweep):
    swept = sorted((job.swept["factors.n"], job.swept["methods.median.times"]) for job in sweep.jobs)
    assert swept == [(5, 1), (5, 2), (10, 1), (10, 2)]
    assert (sweep.kind, sweep.has("comparisons"), sweep.has("summary")) == ("estimands", True, False)
    assert {"report.html", "performance.csv", "comparisons.csv", "sweep.json", "multirun.yaml"} <= files(sweep.path)
    for job in sweep.jobs:
        n, times = job.swept["factors.n"], job.swept["methods.median.times"]
        assert isinstance(job, simstudy.Results) and job.jobs == [] and len(job.swept) == 2
        assert job.path == sweep.path / f"factors.n={n},methods.median.times={times}"
        assert job.path.name in read(sweep.path / "sweep.json") and simstudy.load(job.path).swept == job.swept
        assert job.config["methods"]["median"]["times"] == times and job.baselines["median"] == "mean"
        row = errors(job, "method == 'median'").iloc[0]
        assert row.estimate == pytest.approx(times * np.median(job.draw(int(row.replicate), n=n, shift=0)))


@pytest.mark.parametrize("name", ["estimates", "performance", "comparisons", "failures"])
def test_a_sweeps_tables_join_those_of_its_jobs(sweep, name):
    tables = [getattr(sweep, name)]
    if name != "estimates":
        tables.append(pd.read_csv(sweep.path / f"{name}.csv"))
    for table in tables:
        assert set(table.job) == {job.path.name for job in sweep.jobs}
        assert (table["factors.n"] == table.n).all()
        for job in sweep.jobs:
            rows, own = table[table.job == job.path.name], getattr(job, name)
            assert all(set(rows[key]) == {value} for key, value in job.swept.items())
            pd.testing.assert_frame_equal(rows[own.columns].reset_index(drop=True), own, check_dtype=False)


def test_a_swept_key_is_plotted_and_tabulated_like_a_factor(sweep, here):
    key = "methods.median.times"
    once = biases(sweep, "n", f"method == 'median' and `{key}` == 1").to_numpy()
    # The truth is 0, so doubling the estimate doubles the bias.
    for size in ("n", "factors.n"):
        frame = sweep.table("bias", rows=[size, key], method="median").to_frame()
        assert_close(frame.bias.sort_index(), np.outer(once, [1, 2]).ravel())
    assert_close(sweep.table("bias", rows="n", method="median", **{key: 2}).to_frame().bias, 2 * once)
    figure = sweep.plot(x=key, y="bias", hue="n", method="median")
    assert len(figure.axes) == 1 and shows(figure, [*once, *(2 * once)], axis=1)
    printed = call("table", sweep.path, "--measures", "bias", "--digits", 5, f"{key}=2", "method=median").stdout
    assert set((2 * once).round(5)) <= set(numbers(printed)) and round(once[0], 5) not in numbers(printed)


def test_a_sweeps_own_plot_shows_the_main_measure_of_every_job(sweep):
    assert shows(sweep.plot(), errors(sweep).groupby(["job", "method"]).miss.agg(lambda miss: np.mean(miss**2)))


def test_a_sweep_of_the_level_and_the_replicates(sweep_of_levels):
    results = sweep_of_levels
    written = pd.read_csv(results.path / "performance.csv").query("measure == 'length'")
    assert sorted(zip(written.level, written.swept_replicates, written.replicates, strict=True)) == [
        (level, count, count) for level in (0.5, 0.9) for count in (10, 20)
    ]
    loaded = results.performance.query("measure == 'length'")
    lengths = {}
    for job in results.jobs:
        level, count = job.swept["level"], job.swept["replicates"]
        lengths[level, count] = 2 * stats.norm.ppf(0.5 + level / 2) * job.estimates.se.mean()
        for table in (written, loaded):
            row = table.set_index("job").loc[job.path.name]
            assert_close([row.level, row.replicates, row.value], [level, count, lengths[level, count]])
    frame = results.table("length", rows=["level", "replicates"]).to_frame()
    assert frame.length.to_dict() == pytest.approx(lengths)
    assert_close(results.table("length", level=0.9, swept_replicates=10).to_frame().length, [lengths[0.9, 10]])
    assert shows(results.plot(x="level", y="length", hue="swept_replicates"), lengths.values(), axis=1)


def test_a_sweep_of_curves(sweep_of_curves):
    results = sweep_of_curves
    written = pd.read_csv(results.path / "summary.csv")
    assert len(results.jobs) == 4 and written.swept_h.nunique() == 2
    for job in results.jobs:
        delta, grid = job.swept["delta"], job.swept["h"]
        assert job.path.name.startswith(f"delta={delta},h=") and set(job.swept) == {"delta", "h"}
        assert set(written.swept_h[written.job == job.path.name]) == {grid}
        expected = efficiencies(job, "estimator == 'average' and region == 'full'")
        for table in (written, results.summary):
            rows = table[table.job == job.path.name].query("estimator == 'average' and region == 'full'")
            # A list in brackets is not swept, and `h` stays the best bandwidth.
            assert sorted(rows.n) == [30, 40] and set(rows.delta) == {delta}
            assert set(rows.h.round(9)) <= set(numbers(grid)[:2])
            assert_close(rows.sort_values("n").efficiency, expected)
        frame = results.table("efficiency", rows="n", delta=delta, swept_h=grid, estimator="average").to_frame()
        assert_close(frame.efficiency, expected)
    for name in ("curves", "pointwise", "batches"):
        counts = getattr(results, name).job.value_counts().to_dict()
        assert counts == {job.path.name: len(getattr(job, name)) for job in results.jobs}
    ours = written.query("estimator == 'average' and region == 'full' and n == 30").efficiency
    assert shows(results.plot(x="delta", y="efficiency", hue="swept_h", n=30, region="full"), ours, axis=1)
    assert shows(results.plot("sweep", n=30), ours)


def test_the_report_of_a_sweep_and_of_one_job_are_drawn_again(sweep_of_seeds, here):
    folder = shutil.copytree(sweep_of_seeds.path, here / "copy")
    call("report", folder / "seed=1")
    assert list((folder / "seed=1").rglob("*.pdf"))
    before = pd.read_csv(folder / "performance.csv")
    for name in ("report.html", "performance.csv"):
        (folder / name).unlink()
    call("report", folder)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "performance.csv"), before)
    assert (folder / "report.html").exists() and {"1", "2"} <= set(
        re.findall(r"seed=(\d)", call("status", folder).stdout)
    )


def test_a_sweep_is_extended_and_leaves_out_the_jobs_from_before_an_edit(home, sweep_of_seeds, here):
    shutil.copytree(sweep_of_seeds.path, "seeds")

    def sweep_over(*words):
        call("run", home / "signs.yaml", "-m", *words, "out=seeds")
        return simstudy.load("seeds")

    (here / "edited.py").write_text("def sign(data):\n    return {'reject': True}\n")
    edited = sweep_over("seed=2,3", "methods.sign=edited.sign")
    assert set(edited.performance.seed) == set(pd.read_csv("seeds/performance.csv").seed) == {2, 3}
    assert edited.estimates.reject.all() and not simstudy.load("seeds/seed=1").estimates.reject.all()

    # Once the edit is undone the earlier jobs return, also one that the command does not name. They are never pooled.
    extended = sweep_over("seed=3,2")
    for table in (extended.performance, pd.read_csv("seeds/performance.csv")):
        assert table.query("measure == 'power'").set_index("seed").replicates.to_dict() == {1: 10, 2: 10, 3: 10}
    # A replicate that was computed again would have another time.
    assert sorted(extended.estimates.query("seed < 3").seconds) == sorted(sweep_of_seeds.estimates.seconds)

    other = sweep_over("factors.n=3,4")
    assert set(other.performance.n) == {3, 4} and {"seed=1", "seed=2", "seed=3"} <= files("seeds")


def test_a_sweep_is_checked_first_and_a_dry_run_writes_nothing(home, study, here):
    call("run", home / "signs.yaml", "-m", "replicates=5,-1", "out=new", status=2)
    assert not list(here.rglob("study.json"))
    done = call("run", home / "signs.yaml", "-m", "seed=1,2", "--dry-run", "out=dry")
    assert numbers(done.stdout + done.stderr) and not (here / "dry").exists()
    # A sweep needs a folder of its own.
    before = contents(shutil.copytree(study.path, here / "single"))
    call("run", home / "signs.yaml", "-m", "seed=1,2", "out=single", status=2)
    assert contents(here / "single") == before


# Several folders


def test_several_folders_are_joined_with_a_factor_called_study(home, study, here):
    doubled = simulate(home, FILES["location.yaml"].replace("times: 1", "times: 2"), "second")
    both = simstudy.load([study.path, "second"])
    for name in ("estimates", "performance", "failures"):
        counts = getattr(both, name).study.value_counts().to_dict()
        assert counts == {"first": len(getattr(study, name)), "second": len(getattr(doubled, name))}
    cell = {"n": 5, "shift": 0, "method": "median"}
    expected = [biases(each, ["n", "shift", "method"])[5, 0, "median"] for each in (study, doubled)]
    assert_close(both.table("bias", rows="study", **cell).to_frame().bias.loc[["first", "second"]], expected)
    assert_close(both.table("bias", study="second", **cell).to_frame().bias, expected[1:])
    assert shows(both.plot(x="study", y="bias", **cell), expected, axis=1)

    filters = [f"{key}={level}" for key, level in cell.items()]
    printed = call("table", study.path, "second", "--columns", "study", "--measure", "bias", "--digits", 5, *filters)
    assert any(set(np.round(expected, 5)) <= set(numbers(line)) for line in printed.stdout.splitlines())
    call("plot", study.path, "second", "--x", "method", "--y", "bias", "--col", "study", *filters[:2], "-o", "two.svg")
    assert grid_in("two.svg") == (1, 2)


def test_a_sweep_is_joined_with_a_single_study(paper, sweep_of_curves):
    both = simstudy.load([paper.path, sweep_of_curves.path])
    assert both.kind == "curves"
    assert_close(sorted(both.summary.query("study == 'paper'").mise), sorted(paper.summary.mise))
    rows = both.summary.query("study == 'deltas'")
    assert_close(rows.groupby("job").mise.sum(), sweep_of_curves.summary.groupby("job").mise.sum())


# Plots


def test_a_plot_has_the_values_their_intervals_and_the_ideal(study):
    figure = study.plot(x="n", y="bias", hue="method", shift=1)
    misses = errors(study, "shift == 1").groupby(["n", "method"]).miss
    assert len(figure.axes) == 1 and shows(figure, misses.mean(), axis=1)
    assert any(set(line.get_ydata()) == {0} for line in figure.axes[0].lines)
    assert not shows(figure, biases(study, ["n", "method"], "shift == 0")[:1])
    # The guides call the bars both 95% intervals and two standard errors.
    ends = coordinates(figure.axes[0])[:, 1]
    for bias, se in zip(misses.mean(), misses.sem(), strict=True):
        assert all((abs(ends - bias - side * Z * se) < 0.05 * se).any() for side in (-1, 1))
    assert shows(study.plot(x="bias", y="n", hue="method", shift=1), misses.mean(), axis=0)


def test_each_role_of_a_plot(study):
    bias = biases(study, ["method", "shift", "n"])
    grid = grid_of(study.plot(x="n", y="bias", row="method", col="shift"))
    assert [len(row) for row in grid] == [2, 2]
    for method, row in zip(["mean", "median"], grid, strict=True):
        for shift, panel in enumerate(row):
            assert shows(panel, bias[method, shift], axis=1) and not shows(panel, bias[method, 1 - shift], axis=1)
    together = study.plot(x="method", y="bias", hue=["n", "shift"])
    assert len(together.axes) == 1 and shows(together, bias, axis=1)
    # A factor without a role gets one, and is never averaged over.
    assert shows(study.plot(x="n", y="bias"), bias, axis=1)

    left, right = study.plot(x="n", y=["bias", "empirical_se"], shift=0, method="Middle value").axes
    spread = errors(study, "method == 'median' and shift == 0").groupby("n").estimate.std()
    assert shows(left, bias["median", 0]) and shows(right, spread) and not shows(left, bias["mean", 0])
    axes = Figure().subplots()
    assert study.plot(x="n", y="bias", shift=[1], ax=axes) is axes.figure and shows(axes, bias[:, 1])
    for mistake in ({"x": "size"}, {"y": "beauty"}, {"n": 7}):
        with pytest.raises(ValueError):
            study.plot(**{"x": "n", "y": "bias"} | mistake)


@pytest.mark.parametrize("kind", [None, "nested_loop"])
def test_the_plots_of_the_main_measures_show_every_cell(study, kind):
    assert shows(study.plot(kind), biases(study, ["n", "shift", "method"]))


def test_the_other_plots_of_a_study_with_a_generator(study):
    rows = errors(study, "n == 5 and shift == 1 and method == 'mean'")
    assert shows(study.plot("performance", y="bias", n=5), [rows.miss.mean()])
    assert shows(study.plot("estimates", n=5, shift=1), rows.estimate)
    # The intervals are drawn around the truth.
    assert shows(study.plot("zip", n=5, shift=1), [*(rows.miss - Z * rows.se), *(rows.miss + Z * rows.se)], axis=0)
    failed = study.estimates.query("method == 'median'").groupby(["n", "shift"]).estimate.agg(lambda x: x.isna().mean())
    assert failed.any() and shows(study.plot("failures"), 100 * failed)
    assert shows(study.plot("published"), [0.95, 0.1, 0.9, *study.published.value])


def test_the_plots_of_a_study_of_curves(paper):
    ours = "estimator == 'average' and delta == 1 and region == 'full'"
    assert shows(paper.plot("efficiency"), efficiencies(paper, ours), axis=1)
    curves = paper.curves.query(f"{ours} and n == 40")
    best = curves.loc[curves.mise.idxmin()]
    assert shows(paper.plot("curves", n=40), [best.mise, best.isb, best.iv], axis=1)
    cell = {"n": 40, "estimator": "average", "delta": 1}
    figure = paper.plot(x="h", y="mise", region="full", **cell)
    assert shows(figure, [best.h], axis=0) and shows(figure, [best.mise], axis=1)
    along = paper.pointwise.query("estimator == 'average' and delta == 1 and n == 40")
    assert shows(paper.plot("pointwise", n=40), along.variance, axis=1)
    figure = paper.plot(x="x", y="bias", **cell)
    assert shows(figure, np.linspace(0, 1, 21), axis=0) and shows(figure, along.bias, axis=1)

    # An estimator without a δ is a horizontal line in a plot against δ.
    rival = efficiencies(paper, "estimator == 'ch' and region == 'full'")[40]
    lines = paper.plot(x="delta", y="efficiency", n=40, region="full").axes[0].lines
    assert any(len(line.get_ydata()) > 1 and np.allclose(line.get_ydata(), rival) for line in lines)
    # The region gets a role if one is free, and is otherwise `full`.
    interior = efficiencies(paper, ours.replace("full", "interior"))
    assert shows(paper.plot(x="n", y="efficiency", hue="delta", estimator="average"), interior)
    crowded = paper.plot(x="n", y="efficiency", hue="method", col="regression", row="design", delta=1)
    assert shows(crowded, efficiencies(paper, ours)) and not shows(crowded, interior)


def test_the_plot_commands_roles_and_kinds(study, here):
    roles = ["--x", "n", "--y", "bias", "--hue", "method"]
    call("plot", study.path, *roles, "--col", "shift", "--output", "across.svg")
    call("plot", study.path, *roles, "--row", "shift", "shift=0,1", "-o", "down.svg")
    assert (grid_in("across.svg"), grid_in("down.svg")) == ((1, 2), (2, 1))
    assert "Middle value" in read("across.svg")
    # Only the mean has intervals, so there is a panel for each of its two cells.
    call("plot", study.path, "--kind", "zip", "n=5", "-o", "zip.svg")
    assert np.prod(grid_in("zip.svg")) == 2 and "Middle value" not in read("zip.svg")
    call("plot", study.path, "--kind", "unheard_of", status=2)
    call("plot", study.path, "--x", "size", status=2)


def test_the_options_for_a_journal(study, here):
    plot = ["plot", study.path, "--x", "n", "--y", "bias", "shift=0"]
    call(*plot)
    assert b"/FontFile2" in (here / "plot.pdf").read_bytes()  # which marks an embedded TrueType font
    call(*plot, "--size", "3x2", "-o", "colour.tif")
    assert imread("colour.tif").shape[:2] == (2 * 600, 3 * 600) and has_colour("colour.tif")
    call(*plot, "--size", "127x76.2mm", "--dpi", 100, "--black-and-white", "-o", "grey.png")
    assert imread("grey.png").shape[:2] == pytest.approx((300, 500), abs=1) and not has_colour("grey.png")
    # The panels of a narrow figure are stacked.
    call(*plot[:4], "--y", "bias,mse,coverage", "shift=0", "--size", "85mm", "-o", "narrow.svg")
    points = numbers(ElementTree.parse("narrow.svg").getroot().get("width"))[0]
    assert points == pytest.approx(85 / 25.4 * 72, abs=0.1) and grid_in("narrow.svg") == (3, 1)
    call(*plot, "--no-title", "-o", "bare.svg")
    assert "shift" in read("narrow.svg") and "shift" not in read("bare.svg")


# Tables


def test_a_table_holds_the_measures_and_their_errors(study):
    misses = errors(study).groupby(["n", "shift", "method"]).miss
    frame = study.table(["bias", "empirical_se"], ["n", "shift", "method"]).to_frame().sort_index()
    assert_columns(frame, "bias bias_se empirical_se empirical_se_se")
    assert_close(frame.bias, misses.mean())
    assert_close(frame.empirical_se, misses.std())
    np.testing.assert_allclose(frame.bias_se, misses.sem(), rtol=1e-6)
    # A factor without a place gets rows, and is never averaged over.
    assert_close(sorted(study.table("bias", rows="n").to_frame().bias), sorted(misses.mean()))
    assert_columns(study.table().to_frame(), "bias mse coverage")

    wide = study.table("bias", rows="n", columns="method", shift=1).to_frame()
    for n in (5, 10):
        assert len(wide) == 2 and set(misses.mean()[n, 1].round(9)) <= set(wide.loc[n].round(9))
    chosen = study.table("bias", rows="n", n=[10], shift=0, method="Middle value").to_frame()
    assert_close(chosen.bias, [misses.mean()[10, 0, "median"]])
    tall = study.table(["bias", "empirical_se"], rows="measure", n=5, shift=0, method="mean").to_frame()
    assert_close(tall.loc[["bias", "empirical_se"]].iloc[:, 0], misses.agg(["mean", "std"]).loc[5, 0, "mean"])
    for mistake in ({"measures": "beauty"}, {"rows": "size"}, {"n": 7}):
        with pytest.raises(ValueError):
            study.table(**mistake)


def test_the_formats_of_a_table(study, here):
    estimates = errors(study, "n == 5 and shift == 0 and method == 'mean'").estimate
    printed = f"{estimates.std():.4f}"
    table = study.table("empirical_se", "n", "method", 4, "Spread of the estimates", "tab:spread", shift=0)
    texts = {"tex": table.to_latex(), "md": table.to_markdown(), "html": table.to_html(), "txt": table.to_text()}
    assert all(printed in text for text in (*texts.values(), table.to_tabular(), str(table), table._repr_html_()))
    assert "\\caption{Spread of the estimates" in texts["tex"] and "\\label{tab:spread}" in texts["tex"]
    assert "|" in texts["md"] and "<table" in texts["html"] and re.search(rf"{printed} \(0\.\d{{4}}\)", texts["txt"])
    assert "\\begin{tabular}" in table.to_tabular()
    assert not any(word in table.to_tabular() for word in ("\\caption", "\\begin{table}"))

    options = ["--measures", "empirical_se", "--rows", "n", "--columns", "method", "--digits", 4, "shift=0"]
    options += ["--caption", "Spread of the estimates", "--label", "tab:spread"]
    assert printed in call("table", study.path, *options).stdout
    for ending in (*texts, "csv"):
        table.save(f"saved.{ending}")
        call("table", study.path, *options, "--output", f"command.{ending}")
        for text in (read(f"saved.{ending}"), read(f"command.{ending}")):
            assert np.isclose(numbers(text), estimates.std(), rtol=0, atol=1e-9 if ending == "csv" else 5e-5).any()
    assert read("command.tex") == read("saved.tex") == texts["tex"]

    call("table", study.path, "--measures", "bias,mse", "--rows", "n,shift", "n=5,10", "method=mean", "-o", "long.csv")
    written = pd.read_csv("long.csv").sort_values(["n", "shift"])
    assert_columns(written, "bias bias_se mse mse_se")
    assert_close(written.bias, biases(study, ["n", "shift"], "method == 'mean'"))
    call("table", study.path, "--rows", "size", status=2)


def test_a_table_of_curves(paper):
    for region, chosen in (("full", {}), ("interior", {"region": "interior"})):
        frame = paper.table("efficiency", rows="n", estimator="average", delta=1, **chosen).to_frame()
        expected = efficiencies(paper, f"estimator == 'average' and delta == 1 and region == '{region}'")
        assert_close(frame.efficiency, expected)
    # A filter on δ keeps an estimator that has no δ.
    kept = set(paper.table("efficiency", rows="method", n=40, delta=1).to_frame().efficiency.round(9))
    summary = paper.summary.query("n == 40 and region == 'full' and estimator != 'ht'")
    assert kept - {1} == set(summary.query("delta != 0.5").efficiency.round(9)) and "ch" in set(summary.estimator)


# The figures of a paper


def test_the_keys_under_report_paper(paper):
    made = "figure1.pdf figure2.pdf figure3.pdf figure4.pdf figure4.png figure2_corrected.pdf table1.tex table1.md "
    made += "table1_corrected.csv claims.csv gamma_claims.csv summary.csv curves.parquet pointwise.parquet repeat.yaml"
    assert set(made.split()) <= files(paper.path)
    for name, corrected in (("table1", False), ("table1_corrected", True)):
        table = pd.read_csv(paper.path / f"{name}.csv").sort_values("delta")
        assert (set(table.kernel), set(table.beta), list(table.delta)) == ({"uniform"}, {0.9}, [1, 2])
        assert_close(table.ratio, [theory.coverage_ratio("uniform", d, 0.9, corrected=corrected) for d in (1, 2)])
    assert_columns(pd.read_csv(paper.path / "gamma_claims.csv"), "claim verdict statement")
    assert_columns(paper.claims, "claim region verdict")


def test_the_figure_command_prints_or_writes_the_table_of_the_theory(here):
    # The paper's Table 1 has 1.067 for this kernel, level and δ.
    printed = numbers(call("figure", "table1", "kernel=epanechnikov", "level=0.95", "delta=1").stdout)
    assert 1.067 in printed and 1.072 not in printed
    choices = ["report.paper.kernels=[epanechnikov]", "report.paper.levels=[0.95]", "report.paper.deltas=[1]"]
    call("figure", "table1", *choices, "--output", "table.tex")
    assert "\\begin{tabular}" in read("table.tex") and "1.067" in read("table.tex") and "1.072" not in read("table.tex")
    call("figure", "table1_corrected", "kernel=[uniform,normal]", "level=0.8", "delta=0.6", "-o", "table.csv")
    ratios = {kernel: theory.coverage_ratio(kernel, 0.6, 0.8, corrected=True) for kernel in ("uniform", "normal")}
    assert pd.read_csv("table.csv").set_index("kernel").ratio.to_dict() == pytest.approx(ratios)
    call("figure", "figure9", status=2)
    assert not (here / "results").exists()


def test_the_figure_command_draws_the_figures_of_the_theory(here):
    call("figure", "figure1", "kernel=[uniform,normal]", "-o", "figure1.svg")
    words = read("figure1.svg").lower()
    assert "uniform" in words and "epanechnikov" not in words
    call("figure", "figure2", "kernel=uniform", "--size", "6x5", "--dpi", 40, "--bw", "-o", "figure2.png")
    assert imread("figure2.png").shape[:2] == (200, 240) and not has_colour("figure2.png")
    call("figure", "figure2_corrected", "kernel=uniform", "--dpi", 40, "-o", "corrected.jpg")
    assert (here / "corrected.jpg").read_bytes().startswith(b"\xff\xd8") and not (here / "results").exists()


def test_the_figure_command_simulates_only_what_the_folder_lacks(paper, here):
    folder = shutil.copytree(paper.path, here / "results/paper")
    before = contents(folder)
    figure3 = ["figure", "figure3", "regression=sine", "delta=1", *ON_ONE_CORE]
    call(*figure3, "n=40", "replicates=2", "region=interior", "-o", "stored.svg")
    assert "interior" in read("stored.svg") and np.prod(grid_in("stored.svg")) == 3 and contents(folder) == before

    cells = ["report.paper.regressions=[sine]", "k=[1,2]", "n=30", "delta=1", "estimator=average", "replicates=6"]
    call("figure", "figure4", *cells, *ON_ONE_CORE, "-o", "figure4.svg")
    summary = simstudy.load(folder).summary.query("estimator == 'average' and delta == 1")
    assert summary.groupby(["regression", "k", "n"]).replicates.max().to_dict() == {
        ("sine", 1, 30): 6,
        ("sine", 1, 40): 4,
        ("sine", 2, 30): 6,
    }
    assert np.prod(grid_in("figure4.svg")) == 2
    assert all((folder / name).read_bytes() == before[folder / name] for name in ("report.html", "figure4.pdf"))

    assert "sine" in read("figure4.svg") and "bimodal" not in read("figure4.svg")

    # Another seed is another study, so it goes in a folder beside the one that `out` names.
    before = contents(folder.rename(here / "results/mine"))
    cell = ["report.paper.cell.regression=peak", "report.paper.cell.n=35", "delta=1", "replicates=2", *ON_ONE_CORE]
    call("figure", "figure3", *cell, "seed=1", "out=results/mine", "--no-title", "-o", "bare.svg")
    assert "sine" in read("stored.svg") and "peak" not in read("bare.svg")
    (beside,) = files("results") - {"mine"}
    other = simstudy.load(f"results/{beside}")
    assert (other.config["seed"], set(other.summary.regression), set(other.summary.n)) == (1, {"peak"}, {35})
    assert contents(here / "results/mine") == before


def test_the_figure_command_makes_a_section_of_ones_own(home, my_paper, here):
    shutil.copytree(my_paper.path, here / "copy")
    call("figure", "axes", home / "my_paper.yaml", "out=copy")
    call("figure", "both", home / "my_paper.yaml", "out=copy", "-o", "both.eps")
    assert (here / "axes.pdf").read_bytes().startswith(b"%PDF") and (here / "both.eps").read_bytes().startswith(b"%!PS")
    call("figure", "both", f"experiment={home / 'my_paper.yaml'}", "out=copy", "-o", "both.csv")
    assert list(pd.read_csv("both.csv").gain) == [1.25]


# The report


def test_each_kind_of_value_that_a_section_returns(my_paper):
    figures = {f"{name}.{ending}" for name in ("picture", "axes", "both") for ending in ("pdf", "png")}
    names = ("rates", "frame", "both", "again")
    tables = {f"{name}.{ending}" for name in names for ending in ("csv", "md", "tex")}
    assert figures | tables | {"early.csv", "late.csv", "published.csv"} <= files(my_paper.path)
    assert not [name for name in files(my_paper.path) if name.startswith(("broken", "skipped"))]
    page = read(my_paper.path / "report.html")
    expected = ["The sign of a draw", "A heading from the docstring", "A caption from the docstring."]
    assert all(words in page for words in (*expected, "A paragraph of mine.", "First draw"))
    assert "picture.pdf" in read(my_paper.path / "report.json")

    assert set(my_paper.estimates.groupby("n").reject.mean().round(3)) <= set(numbers(read(my_paper.path / "rates.md")))
    assert "\\begin{tabular}" in read(my_paper.path / "rates.tex") and "\\caption" not in read(
        my_paper.path / "rates.tex"
    )
    # A value and its standard error are typeset as one, and a spreadsheet must not take the text for a formula.
    assert re.search(r"1\.250* \(0\.250*\)", read(my_paper.path / "frame.md"))
    assert pd.read_csv(my_paper.path / "frame.csv").to_dict("list") == {
        "name": ["'=1+1"],
        "gain": [1.25],
        "gain_se": [0.25],
    }
    # No section is called `claims`, so the table has the claims of all sections.
    verdicts = dict(zip(my_paper.claims.statement, my_paper.claims.verdict, strict=True))
    assert verdicts == {"A.": "holds", "B.": "partly", "C.": "fails", "D.": "undecided", "E.": "not run"}


def test_report_rows_further_runs_and_repeat(home, here):
    report = {"rows": {"n": [2, 3], "method": ["sign"]}, "sizes": {"function": "released_sections.sizes"}}
    run = partial(simstudy.run, home / "signs.yaml", report=report, out="mine")
    # Until the folder holds all of the paper's rows, the report uses every row.
    run(factors={"n": [4]})
    assert list(pd.read_csv("mine/sizes.csv").n) == [4]
    results = run(further_runs=[{"factors": {"n": [3]}, "replicates": 6}])
    assert sorted(pd.read_csv("mine/sizes.csv").n) == [2, 3]
    assert results.estimates.groupby("n").size().to_dict() == {2: 10, 3: 6, 4: 10}

    assert yaml.safe_load(read("mine/repeat.yaml"))["further_runs"]
    call("figure", "sizes", "mine/repeat.yaml", f"pythonpath={home}", "out=again", *ON_ONE_CORE)
    assert_same_estimates("mine", "again")


def test_a_report_calls_ones_own_sections_only_if_it_is_given_the_study_file(home, here):
    simulate(home, FILES["signs.yaml"], "mine")
    (here / "counting.py").write_text(
        "def words(results):\n    open('called', 'w').close()\n    return 'Words that I added.'\n"
    )
    (here / "added.yaml").write_text("report: {words: {function: counting.words}}\n")
    call("report", "mine", "added.yaml")
    (here / "called").unlink()
    (here / "mine/report.html").unlink()
    call("report", "mine")
    assert "Words that I added." in read("mine/report.html") and not (here / "called").exists()


def test_a_comparison_with_a_published_number():
    # Wilson's interval for 10 successes in 10 starts near 0.72, although the usual standard error is 0.
    assert reporting.Comparison("all", 1, 0, above=0.8, replicates=10).outcome == "undecided"
    assert reporting.Comparison("all", 1, 0, above=0.6, replicates=10).outcome == "for"
    # The difference is 4 of our standard errors, and 0.4 of those of authors who ran a hundredth of our replicates.
    compare = partial(reporting.Comparison, "bias", 2.04, 0.01, agrees_with=2.0)
    assert compare().outcome == compare(published_se=0).outcome == "against"
    assert compare(published_se=0.1).outcome == compare(replicates=10_000, published_replicates=100).outcome == "for"
    assert compare(published_se=0, decimals=1).outcome == "for"
    exact = [reporting.Comparison("x", value, above=0) for value in (1, -1, np.nan)]
    assert [reporting.Claim("A.", each).verdict for each in (exact, exact[::2])] == ["fails", "undecided"]


def test_what_the_style_of_figures_gained(paper):
    assert re.fullmatch(r"gain \$γ_.*a.*\$", reporting.as_label("gain γ_a"))
    narrow, wide = (reporting.panels(1, 1, min_width=width)[0].get_figwidth() for width in (5, 8))
    assert wide - narrow == pytest.approx(3)
    # With `order`, an estimator keeps its colour when the others are left out.
    figures = (
        (reporting.efficiency_figure, paper.summary, "efficiency"),
        (reporting.curves_figure, paper.curves, "mise"),
    )
    for draw, table, measure in figures:
        rows = table.query("region == 'full'" if measure == "efficiency" else "region == 'full' and n == 40")
        ours = rows.query("estimator == 'average' and delta == 1")
        colours = []
        for chosen in (rows, ours):
            lines = draw(chosen, {}, order=paper.summary).axes[0].lines
            colours.append({line.get_color() for line in lines if ours[measure].min() in line.get_ydata()})
        assert colours[0] == colours[1] != set()


# Published tables


def test_the_published_table_of_a_study(study, my_paper):
    columns = "n method measure published value se p agrees published_se p_adjusted detectable"
    assert_columns(study.published, columns)
    rows = errors(study, "method == 'mean'")
    covered = (rows.miss.abs() <= Z * rows.se).groupby([rows.n, rows["shift"]]).mean()
    table = study.published.set_index(["n", "shift"]).sort_index()
    assert table.published.to_dict() == {(5, 0): 0.95, (5, 1): 0.9, (10, 0): 0.1}
    assert list(table.agrees) == [True, True, False] and (table.detectable > 0).all()
    assert_close(table.value, covered[table.index])
    # Holm's method multiplies the smallest of three p-values by three.
    assert table.p_adjusted[10, 0] / table.p[10, 0] == pytest.approx(3)

    # The true rate is a half, and the file has the disagreement first.
    written = pd.read_csv(my_paper.path / "published.csv")
    assert_columns(written, columns)
    assert (list(written.published), list(written.agrees)) == ([1, 0.5], [False, True])


def test_the_keys_of_a_published_table(study, here):
    bias = biases(study, ["n", "shift", "method"])
    cell = {"n": 5, "shift": 0, "method": "mean"}
    long = pd.DataFrame([cell | {"measure": "bias", "value": bias[5, 0, "mean"], "se": 0.01}])
    long.to_excel("long.xlsx", index=False)
    long.to_parquet("long.parquet")
    for table in (long, long.to_dict("records"), here / "long.xlsx", here / "long.parquet"):
        row = study.compare(table).iloc[0]
        assert_close([row.published, row.value, row.published_se, row.p], [*[bias[5, 0, "mean"]] * 2, 0.01, 1])

    by_method = pd.DataFrame({"n": [5], "mean": ["120 (30)"], "median": ["9000 (30)"]})
    found = study.compare(by_method, columns="method", measure="bias", where={"shift": 1}, scale=1000)
    found = found.set_index("method").loc[["mean", "median"]]
    assert_close(found[["published", "published_se"]], [[0.12, 0.03], [9, 0.03]])
    assert_close(found.value, bias[5, 1])
    assert not found.agrees["median"]
    by_measure = pd.DataFrame([cell | {"bias": "12", "coverage": "95%"}])
    found = study.compare(by_measure, columns="measure", scale={"bias": 100}, replicates=100)
    assert found.set_index("measure").published.to_dict() == pytest.approx({"bias": 0.12, "coverage": 0.95})
    # A printed 1 may stand for 0.5, unless the table has three decimals.
    rounded = partial(study.compare, long.assign(value=1, se=0))
    assert rounded(decimals=0).p[0] > rounded(decimals={"bias": 3}).p[0]

    found = study.compare(long.drop(columns="shift"), alternatives=["shift"]).sort_values("shift")
    assert_close(found.value, bias[5, :, "mean"])
    longer = pd.concat([long, long.assign(n=7)])
    assert list(study.compare(longer, partial=True).n) == [5]
    with pytest.raises(ValueError):
        study.compare(longer)


def test_a_sweep_and_a_study_of_curves_are_compared_with_a_table(sweep, paper):
    table = pd.DataFrame({"n": [5, 7], "method": "median", "measure": "bias", "value": 0.1, "se": 0.1})
    found = sweep.compare(table).set_index("methods.median.times").sort_index()
    assert_close(found.value, biases(sweep, "methods.median.times", "n == 5 and method == 'median'"))
    assert found.job.nunique() == 2
    table = pd.DataFrame({"estimator": ["ch"], "30": ["1.10"], "40": ["1.20"]})
    found = paper.compare(table, columns="n", measure="efficiency", where={"region": "interior"}, replicates=500)
    assert_close(found.sort_values("n").value, efficiencies(paper, "estimator == 'ch' and region == 'interior'"))


# The keys of a study with a generator


def test_each_shared_steps_and_the_keys_that_score_the_estimates(home, here):
    keys = """
    generate: released_keys.sample
    factors: {sizes: [[2, 3]], effort: [1, 3]}
    methods:
      pick: {function: released_keys.pick, place: {each: {low: 0, high: -1}}, plus: {each: [1]}}
      mean: released_keys.mean
      picky: released_keys.picky
      test: released_keys.test
    shared_steps: {order: {function: released_keys.order, methods: [pick], sign: -1}}
    measures: [rmse, median_bias, median_absolute_error]
    alpha: 0.4
    level: 0.6
    null_value: 0.5
    monte_carlo_errors: morris
    on_failure: {use: mean}
    replicates: 12
    """
    results = simulate(home, keys, "mine")
    assert set(results.performance.sizes) == {"(2, 3)"}
    assert set(results.baselines.values()) <= {None}
    drawn = [results.draw(replicate, sizes=(2, 3), effort=1) for replicate in range(12)]
    x, truth = np.array([data["x"] for data in drawn]), np.array([data["truth"] for data in drawn])
    # The generator does not take the second factor, so both of its cells have these data.
    estimates = results.estimates.query("effort == 3").pivot(index="replicate", columns="method", values="estimate")
    assert_close(estimates["pick_place_low_plus_1"], 1 - x.max(axis=1))
    assert_close(estimates["pick_place_high_plus_1"], 1 - x.min(axis=1))

    found = results.performance.query("effort == 3").set_index(["method", "measure"])
    means, half = x.mean(axis=1), 0.5 * stats.t.ppf(0.8, 4)
    expected = {
        ("mean", "rmse"): np.mean((means - truth) ** 2) ** 0.5,
        ("mean", "median_bias"): np.median(means - truth),
        ("mean", "median_absolute_error"): np.median(abs(means - truth)),
        ("mean", "length"): 2 * half,
        ("mean", "coverage"): np.mean(abs(means - truth) <= half),
        ("mean", "power"): np.mean(abs(means - 0.5) > half),
        ("mean", "mean_steps"): 3,
        ("test", "power"): np.mean(abs(x[:, 0]) % 1 <= 0.4),
        ("picky", "bias"): np.mean(np.where(x[:, 0] > 0, means, 10) - truth),
    }
    assert found.value[list(expected)].to_dict() == pytest.approx(expected)
    assert (found.replicates["picky", "bias"], found.failures["picky", "bias"]) == (12, np.sum(x[:, 0] > 0))
    spread = found.loc["mean", "empirical_se"]
    assert spread.se == pytest.approx(spread.value / np.sqrt(2 * 11))


def test_several_estimands_and_a_measure_of_them_all(home, here):
    keys = """
    generate: released_keys.pair
    truth: {a: 1, b: 2}
    methods: {by_name: released_keys.by_name, as_frame: released_keys.as_frame}
    measures: [relative_bias, {total: {function: released_keys.total, times: 2, all_estimands: true}}]
    replicates: 3
    """
    results = simulate(home, keys, "mine")
    data = np.array([results.draw(replicate) for replicate in range(3)])
    for method in ("by_name", "as_frame"):
        found = results.performance[results.performance.method == method].set_index(["measure", "estimand"]).value
        assert_close(found["relative_bias"][["a", "b"]], 100 * (data.mean(axis=0) / [1, 2] - 1))
        assert found["total"].to_dict() == pytest.approx({"all": 2 * data.sum()})
    frame = results.table("bias", rows="estimand", method="by_name").to_frame()
    assert_close(frame.bias[["a", "b"]], data.mean(axis=0) - [1, 2])


def test_a_vectorized_study_is_solved_for_its_sample_size(here):
    def means(rng, replicates, n, effect):
        return rng.normal(effect, n**-0.5, size=replicates)

    def z_test(data, n):
        assert np.ndim(data) == 1
        return {"reject": data * n**0.5 > Z}

    results = simstudy.run(
        generate=means,
        factors={"effect": [0.5, 0.01]},
        methods={"z": z_test},
        vectorized=["generate", "z"],
        solve={"factor": "n", "range": [20, 44], "power": 0.8},
        replicates=1000,
        **ONE_CORE,
    )
    assert results.path == here / "results/study"
    exact = ((Z + stats.norm.ppf(0.8)) / 0.5) ** 2
    for table in (results.solutions, pd.read_csv(results.path / "solutions.csv")):
        assert_columns(table, "effect method n lower upper message")
        reached, missed = (table.set_index("effect").loc[effect] for effect in (0.5, 0.01))
        assert reached.lower <= exact <= reached.upper and reached.n in range(28, 36)
        assert pd.isna(missed.n) and len(missed.message) > 0
    assert results.has("solutions") and {"solved.md", "solved.tex"} <= files(results.path)


def test_the_scoring_of_a_table_made_elsewhere():
    table = pd.DataFrame({"method": ["a"] * 4 + ["b"] * 4, "replicate": [0, 1, 2, 3] * 2, "se": 1.0})
    table["estimate"] = [1, 2, 6, np.nan, 0, 1, 2, 11]

    def measures(table, **keys):
        return simstudy.performance(table, 0, **keys).set_index(["method", "measure"])

    for rule, expected in (("omit", [3, 3.5]), ("omit_all", [3, 1]), ({"use": "b"}, [5, 3.5])):
        assert_close(measures(table, on_failure=rule).value[:, "bias"], expected)
    found = measures(table, level=0.8, null_value=1.5, monte_carlo_errors="morris", measures=["rmse"]).loc["a"]
    # The intervals reach 1.28 to each side, so one covers 0 and one excludes 1.5. The variance is 7.
    assert_close(found.value[["coverage", "power", "rmse"]], [1 / 3, 1 / 3, (41 / 3) ** 0.5])
    assert found.se["empirical_se"] == pytest.approx(7**0.5 / 2)
    tests = pd.DataFrame({"method": "a", "pvalue": [0.01, 0.07, 0.2, 0.9]})
    assert measures(tests, alpha=0.1).value["a", "power"] == 0.5


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_generator_in_r(home, here):
    (here / "draw.R").write_text("Generate <- function(condition, fixed_objects) rep(condition$p - fixed_objects, 2)\n")
    keys = """
    generate: {r: draw.R, function: Generate, fixed_objects: 1.5}
    factors: {p: [1, 2]}
    methods: {sign: released_study.sign}
    published: {table: [{p: 2, method: sign, value: 1.0}], measure: power, replicates: 10}
    replicates: 2
    """
    results = simulate(home, keys, "mine")
    assert results.estimates.groupby("p").reject.mean().to_dict() == {1: 0, 2: 1}
    # The table has a column `p` of its own.
    assert list(results.published["factors.p"]) == [2]


def test_how_a_study_file_is_read(here):
    (here / "words.yaml").write_text("factors: {a: [1:2, 1_2], b: [010, -.5], c: [yes, off], d: [no, se, 010]}\n")
    shown = yaml.safe_load(call("run", "words.yaml", "--cfg", "job").stdout)
    assert shown["factors"] == {"a": ["1:2", "1_2"], "b": [10, -0.5], "c": [True, False], "d": ["no", "se", "010"]}
    defaults = {"alpha": 0.05, "level": 0.95, "null_value": 0, "monte_carlo_errors": "robust", "on_failure": "omit"}
    assert {key: shown[key] for key in defaults} == defaults


# The other commands


def counts_of(folder, method):
    """A method's row in what `simstudy status` prints: its cells, and the replicates that are in each state."""
    lines = [
        line.replace(",", "").replace("to retry", "retry").split()
        for line in call("status", folder).stdout.splitlines()
    ]
    header = next(words for words in lines if "done" in words and "missing" in words)
    row = next(words for words in lines if words[:1] == [method])
    return dict(zip(header[1:], map(int, row[1:]), strict=True))


def test_shards_are_merged_into_the_whole_study(home, here):
    run = ["run", home / "signs.yaml", "factors.n=[2,3]"]
    simulate(home, FILES["signs.yaml"].replace("n: [2]", "n: [2, 3]"), "whole")
    call(*run, "shard=0/2", "out=laptop")
    counts = counts_of("laptop", "sign")
    assert 0 < counts["done"] == len(simstudy.load("laptop").estimates) == 20 - counts["missing"] < 20
    assert "--array=1" in call("status", "laptop").stdout
    call(*run, "shard=1/2", "out=cluster")
    before = contents("laptop") | contents("cluster")
    # No replicate is counted twice.
    call("merge", "laptop", "cluster", shutil.copytree("laptop", "copy"), "--into", "joined")
    assert_same_estimates("whole", "joined")
    assert counts_of("joined", "sign")["missing"] == 0 and contents("laptop") | contents("cluster") == before
    call(*run, "shard=2/2", "out=beyond", status=2)


def test_status_counts_the_failures(study):
    counts = counts_of(study.path, "median")
    assert (counts["done"], counts["missing"], counts["outdated"]) == (4 * 20, 0, 0)
    assert counts["failed"] == study.estimates.estimate.isna().sum() > 0


def test_drop_deletes_only_when_it_is_told_to(home, here):
    keys = FILES["signs.yaml"].replace("n: [2]", "n: [2, 3, 4]").replace("replicates: 10", "replicates: 5")
    simulate(home, keys, "mine")
    (here / "edited.py").write_text("def sign(data):\n    return {'reject': True}\n")
    simulate(home, keys.replace("released_study.sign", "edited.sign"), "mine")
    before = contents("mine")
    assert "sign" in call("drop", "mine", "--outdated").stdout and "sign" in call("drop", "mine", "n=2").stdout
    assert contents("mine") == before and counts_of("mine", "sign")["outdated"] == 15
    call("drop", "mine", "method=sign", "n=2,3", "--yes")
    assert set(simstudy.load("mine").estimates.n) == set(pd.read_csv("mine/performance.csv").n) == {4}
    assert counts_of("mine", "sign")["outdated"] > 0
    call("drop", "mine", "--outdated", "--yes")
    counts = counts_of("mine", "sign")
    assert (counts["done"], counts["outdated"]) == (5, 0)


def test_init_writes_a_study_that_is_ready_to_run(here):
    call("init", "started")
    assert files(here) == {"started.yaml", "started.py"}
    forecast = simstudy.run("started.yaml", dry_run=True, **ONE_CORE)
    assert set(forecast.method) == set(yaml.safe_load(read("started.yaml"))["methods"]) and (forecast.seconds > 0).all()
    (here / "started.py").write_text("# mine\n")
    call("init", "started", status=2)
    assert read("started.py") == "# mine\n"


def test_list_names_the_experiments_and_their_figures():
    names = "paper quick sensitivity asymptotics coverage bandwidth extensions smoothers smoother_options "
    names += "mackinnon_2002 marron_wand_1992 morris_white_crowther_2019 figure3 table1_corrected"
    assert set(names.split()) <= set(re.findall(r"\w+", call("list").stdout))
