"""Study files however they were saved, overrides, sweeps, and refusals."""

import pytest
import yaml

from simstudy import load, run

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
def test_a_study_file_however_it_was_saved(here, name, data):
    run(**yaml.safe_load(STUDY) | {"replicates": 10}, out="clean")
    (here / name).write_bytes(data)
    call("run", name, "out=saved")
    assert_same_numbers("clean", "saved")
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


def test_each_job_of_a_sweep_has_its_folder(here):
    call("run", "--multirun", *TINY, "replicates=3", "seed=1,2", "kernel=uniform,epanechnikov", "out=sweep")
    assert {path.name for path in here.iterdir()} == {"sweep"}
    summary = load("sweep").summary
    assert summary.groupby(["seed", "kernel"]).mise.first().nunique() == 4
    call("run", *TINY, "replicates=3", "seed=2", "kernel=uniform", "out=single")
    assert_same_numbers("single", "sweep/seed=2,kernel=uniform")


def test_a_bad_job_stops_the_sweep_before_any_work(here):
    assert "n must be" in call("run", "-m", *TINY[:3], "n=30,1", status=2).stderr
    assert not contents(here)


def test_the_submitit_launcher(here):
    simstudy("run", "-m", *TINY, "replicates=3", "seed=1,2", "workers=1", "out=sweep", "hydra/launcher=submitit_local")
    assert {path.name for path in here.iterdir()} == {"sweep"}
    call("run", *TINY, "replicates=3", "seed=2", "out=single")
    assert_same_numbers("single", "sweep/seed=2")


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
    ],
)
def test_bad_study_files(here, text, message):
    (here / "bad.yaml").write_text(text)
    assert message in call("run", "bad.yaml", status=2).stderr


def test_help_version_and_an_unknown_command():
    assert "reproduce" in simstudy("--help").stdout
    assert simstudy("--version").stdout.startswith("simstudy 1.")
    assert "replicates" in simstudy("run", "--help").stdout
    assert "Did you mean 'smooth'" in simstudy("smoth", status=2).stderr
