"""Study files however they were saved, overrides, and refusals."""

import os
import re
import shlex
from unittest import mock

import pytest
import yaml

from simstudy import load, run
from simstudy.cli.main import COMMANDS
from simstudy.cli.overrides import prepared
from simstudy.study.config import composition
from simstudy.study.config.study_files import read_study_file

from commands import ROOT, TINY, assert_same_numbers, call, contents, simstudy

pytestmark = pytest.mark.usefixtures("here", "no_report")
STUDY = """\
# Größe
regressions:
  café: {formula: 2 * x^2, sigma: 0.1 + x}
designs:
  skewed: {distribution: beta, a: 2, b: 0.5}
regression: café
design: [skewed, equally_spaced]
support: [0, 1]
kernel: 1 - abs(u)
baseline: ch
estimator: plus
delta: 1
k: 1
n: 20
h: geomspace(0.1, 0.4, 3)
grid: [0, 0.1, 0.45, 0.9, 1]
regions:
  left: [0, 0.3]
  interior: null
replicates: 1e1
"""


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The results of the study when its keys are given in Python."""
    with mock.patch("simstudy.report.build.update_report"):
        return run(**yaml.safe_load(STUDY) | {"replicates": 10}, out=tmp_path_factory.mktemp("clean")).path


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("mine.yml", STUDY.encode()),
        ("mine.yaml", b"# @package _global_\n" + STUDY.encode()),
        ("mine.yaml", ("# @package _global_\n" + STUDY).encode("utf-8-sig")),
        ("mine.yaml", STUDY.encode("utf-16")),
        ("mine.yaml", STUDY.encode("utf-16-be")),
        ("my stüdy (2).yaml", STUDY.replace("\n", "\r\n").encode("cp1252")),
        ("config.yaml", STUDY.encode()),
    ],
)
def test_a_study_file_however_it_was_saved(here, clean, name, data):
    (here / name).write_bytes(data)
    call("run", name, "out=saved")
    assert_same_numbers(clean, "saved")
    summary = load("saved").summary
    assert (set(summary.regression), set(summary.region), set(summary.baseline)) == ({"café"}, {"full", "left"}, {"ch"})


def test_config_dir_and_building_on_other_studies(here):
    (here / "studies/experiment").mkdir(parents=True)
    (here / "studies/experiment/base.yaml").write_text("defaults: [quick]\nseed: 5\n")
    (here / "studies/experiment/mine.yaml").write_text("\ufeffdefaults: [base]\nn: 33\n")
    config = yaml.safe_load(call("run", "--config-dir", "studies", "experiment=mine", "k=2", "--cfg", "job").stdout)
    assert [config[key] for key in ("experiment", "seed", "n", "k", "replicates")] == ["mine", 5, 33, 2, 100]
    assert not (here / "results").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "experiments").glob("*.yaml")), ids=lambda path: path.stem)
def test_reproduce_and_run_find_each_experiment(path):
    assert (
        yaml.safe_load(call("reproduce", f"experiment={path.stem}", "--cfg", "job").stdout)["experiment"] == path.stem
    )


@pytest.mark.parametrize("out", ["~/my results/é,(1)=x", "007"])
def test_a_run_writes_nowhere_but_out(here, monkeypatch, out):
    monkeypatch.setenv("HOME", str(here))
    call("run", *TINY, "replicates=2", f"out={out}")
    folder = here / out.removeprefix("~/")
    assert contents(here) == contents(folder) != {}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("[1:2, 1:3, 1:30:00]", ["1:2", "1:3", "1:30:00"]),
        ("[008, 010, 12]", [8, 10, 12]),
        ("[007, 010, A12]", ["007", "010", "A12"]),
        ("[01, 001]", ["01", "001"]),
        ("[-.5, +.5, .5e1, 1e3, 1_000]", [-0.5, 0.5, 5.0, 1000.0, 1000]),
        ("[1_2, 10_30]", ["1_2", "10_30"]),
        ("[NO, SE, on]", ["NO", "SE", "on"]),
        ("[no, yes]", [False, True]),
        ("[&first 010, *first, '1:2']", ["010", "010", "1:2"]),
        ("[[010, 20], [-.5, 1:2]]", [[10, 20], [-0.5, "1:2"]]),
    ],
)
def test_levels_in_a_file_mean_what_a_person_means(here, written, meant):
    (here / "mine.yaml").write_text(f"# é😀\nfactors:\n  no: {written}\ntimeout: 1:30\n", encoding="utf-8")
    study = read_study_file(here / "mine.yaml")
    assert repr(study) == repr({"factors": {"no": meant}, "timeout": 90})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("factors.day=[010,-.5,1e3,1_000]", [10, -0.5, 1000.0, 1000]),
        ("factors.ratio=[1:2,1_2]", ["1:2", "1_2"]),
        ("factors.treated=no", False),
        ("factors.country=[no,010]", ["no", "010"]),
        ("factors.sizes=[(10,30),(20,20)]", [[10, 30], [20, 20]]),
        ("factors.sizes=(10,30)", [[10, 30]]),
    ],
)
def test_typed_levels_have_the_type_of_those_in_the_file(here, typed, meant):
    (here / "mine.yaml").write_text("factors: {day: [1, 2], treated: [no, yes], country: [no, se]}")
    lines = [override.input_line for override in prepared(["mine.yaml", typed], None, [], sweep=False)]
    factors = composition.resolve(composition.compose(lines))["factors"]
    assert repr(factors[typed.partition("=")[0].removeprefix("factors.")]) == repr(meant)


def test_a_tuple_in_round_brackets_is_not_split_silently(here):
    (here / "mine.yaml").write_text("factors: {sizes: [(10, 30), (20, 20)]}")
    assert "[[10, 30], [20, 20]]" in call("run", "mine.yaml", status=2).stderr


@pytest.mark.parametrize(
    ("typed", "hint"),
    [("--replicates 10", "replicates=10"), ("--replicate=10", "replicates=10"), ("--factors.n 5", "factors.n=5")],
)
def test_a_key_typed_as_a_flag_gets_a_hint(typed, hint):
    assert hint in call("run", *typed.split(), status=2).stderr


@pytest.mark.parametrize("name", ["mine", "new folder/my-study.yaml", "random"])
def test_init_writes_a_study_that_runs(here, name):
    _, single, sweep = call("init", name).stdout.splitlines()
    command = sweep if name == "mine" else single
    assert "coverage" in call(*shlex.split(command)[1:], "replicates=5", "backend=threading").stdout.lower()
    written = contents(here)
    assert "already exists" in call("init", name, status=2).stderr
    assert contents(here) == written


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("replicate=5", "Did you mean 'replicates'"),
        ("+replicate=5", "Did you mean 'replicates'"),
        ("regression=sin", "Did you mean 'sine'"),
        ("experiment=quik", "Did you mean 'quick'"),
        ("estimator=averge", "Did you mean 'average'"),
        ("backend=dsk", "Did you mean 'dask'"),
        ("kernel=unifrom", "Did you mean 'uniform'"),
        ("regressions.sine.sigmma=1", "Did you mean 'regressions.sine.sigma'"),
        ("estimators.average.varient=plus", "Did you mean 'estimators.average.variant'"),
        ("estimators.ht.sweep=bandwith", "Did you mean 'bandwidth'"),
        ("estimators.ht._target_=nowhere.Thing", "cannot import 'nowhere.Thing'"),
        ("designs.uniform.distribution=gama", "Did you mean 'gamma'"),
        ("noises.normal.distribution=cauchy", "finite variance"),
        ("estimators.average.only.regression=sin", "Did you mean 'sine'"),
        ("estimators.average={_target_:sklearn.linear_model.Ridge}", "Unknown key"),
        ("noise=[normal,exponential]", "--multirun"),
        ("n=1", "n must be a whole number, from 2"),
        ("n=20,30", "n=[20,30]"),
        ("n=[]", "n is empty"),
        ("regions=[]", "a list cannot replace a mapping"),
        ("replicates=1", "replicates must be a whole number, from 2"),
        ("replicates=2.5", "replicates must be a whole number"),
        ("k=-1", "k must be a finite number, at least 0"),
        ("delta=-1", "delta must be a finite number, at least 0"),
        ("h=[-0.1]", "h must be a finite number, above 0"),
        ("h=1e-12", "limit"),
        ("regressions.sine.formula=2x", "regressions.sine.formula: cannot use"),
        ("regressions.sine.formula=log(x)", "not finite at x = 0"),
        ("regressions.sine.formula=sine(x)", "Did you mean 'sin'"),
        ("regressions.sine.formula=x.real", "not arithmetic"),
        ("regressions.sine.formula=x2", "regressions.sine"),
        ("regions.full=[0,2]", "within the grid"),
        ("n=1e11", "GB of memory"),
        ("missing.yaml", "no study file"),
    ],
)
def test_bad_configs_stop_before_any_work(here, override, message):
    error = call("run", *TINY, override, status=2).stderr
    assert message in error and error.count("\n") <= 2
    assert not any(here.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicats: 5", "Did you mean 'replicates'"),
        ("n: [1\nk: 2", "line 2"),
        ("n: 5\nn: 6", "duplicate"),
        ("- a", "mapping"),
        ("factors: &loop {a: *loop}", "refers to itself"),
        ("factors: {size: [100000000000000000000000]}", "write 100000000000000000000000 as 1e+23"),
    ],
)
def test_bad_study_files(here, text, message):
    (here / "bad.yaml").write_text(text)
    assert message in call("run", "bad.yaml", status=2).stderr


def test_the_help_shows_an_example_of_each_command_without_loading_libraries():
    done = simstudy("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert re.findall(r"\$ simstudy (\w+)", done.stdout) == list(COMMANDS) and "reproduce" in COMMANDS
    assert "argparse" in done.stderr and not re.search(r"\b(numpy|pandas|hydra|matplotlib)\b", done.stderr)


def test_list_gives_every_experiment_with_its_cost_and_figures():
    printed = call("list").stdout
    costs = dict(re.findall(r"^(\w+)  \((.*)\)$", printed, re.MULTILINE))
    assert set(costs) == {path.stem for path in (ROOT / "experiments").glob("*.yaml")}
    assert all(re.search("second|minute", cost) for cost in costs.values())
    assert "figure3" in printed.partition("\nquick")[0]


def test_version_and_an_unknown_command():
    assert call("--version").stdout.startswith("simstudy 1.")
    assert "replicates" in simstudy("run", "--help").stdout
    assert "Did you mean 'smooth'" in call("smoth", status=2).stderr
