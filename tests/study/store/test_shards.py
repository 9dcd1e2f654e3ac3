"""Shards, and folders that are merged, give the numbers of one run and count no replicate twice."""

import shutil
import subprocess

import pytest

from simstudy import load

from commands import COMMAND, TINY, assert_same_estimates, assert_same_numbers, call

CODE = """
def sample(rng, n):
    return rng.normal(size=n)

def picky(x, y, at):
    assert y[0] < 0.8
    return 0 * at + y.mean()
"""
STUDIES = {
    "estimands": ["generate=mine.sample", "factors.n=[5,10]", "truth=0", "methods.mean=numpy.mean"],
    "sums": [*TINY, "estimators.picky.function=mine.picky", "estimator=[average,picky]"],
    "summaries": [*TINY, "n=[20,30]", "grid=201", "h=geomspace(0.05,0.3,20)"],
}
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(autouse=True)
def code(here, monkeypatch, request):
    (here / "mine.py").write_text(CODE)
    if "summaries" in request.node.name:
        monkeypatch.setattr("simstudy.study.curves.study._MAX_BYTES_OF_SUMS", 0)


def run(kind, out, *overrides, status=0):
    return call("run", *STUDIES[kind], "replicates=10", "backend=threading", f"out={out}", *overrides, status=status)


def assert_same_results(kind, first, second):
    (assert_same_estimates if kind == "estimands" else assert_same_numbers)(first, second)


@pytest.mark.parametrize("kind", STUDIES)
def test_shards_give_the_numbers_of_one_run(here, kind, simulated):
    run(kind, "whole")
    once = len(simulated)
    run(kind, "shared", "shard=1/4")
    assert ("--array=0\n" if kind == "summaries" else "--array=0,2-3\n") in call("status", "shared").stdout
    arrived = load("shared")
    counts = arrived.performance if kind == "estimands" else arrived.summary
    assert set(counts.replicates + counts.failures) == ({10} if kind == "summaries" else {3})
    call("report", "shared")
    for shard in (3, 0, 2, 1):
        run(kind, "shared", f"shard={shard}/4")
    assert len(simulated) == 2 * once and "Every replicate" in call("status", "shared").stdout
    assert_same_results(kind, "shared", "whole")
    assert bool(list(here.glob("shared/data/*.summary"))) == (kind == "summaries")


def test_shards_write_to_one_folder_at_once():
    arguments = ["run", *STUDIES["estimands"], "replicates=400", "backend=threading", "out=shared"]
    shards = [subprocess.Popen([*COMMAND, *arguments, f"shard={shard}/2"], stderr=subprocess.PIPE) for shard in (0, 1)]
    for shard in shards:
        errors = shard.communicate()[1]
        assert shard.returncode == 0, errors
    run("estimands", "whole", "replicates=400")
    assert_same_estimates("shared", "whole")
    assert (load("shared").path / "report.html").exists()


@pytest.mark.parametrize("kind", ["estimands", "sums"])
@pytest.mark.parametrize("way", ["merge", "copy"])
def test_overlapping_folders_are_joined_without_counting_twice(kind, way, simulated):
    run(kind, "first", "shard=0/2")
    run(kind, "second", "shard=1/2")
    run(kind, "third", "shard=1/3")
    if way == "merge":
        call("merge", "first", "second", "third", "--into", "joined")
        call("merge", "second", "--into", "joined")
    else:
        for folder in ("first", "second", "third"):
            shutil.copytree(folder, "joined", dirs_exist_ok=True)
    joined = load("joined")
    counts = joined.performance if kind == "estimands" else joined.summary
    assert set(counts.replicates + counts.failures) == {10}
    assert "already stored" in run(kind, "joined").stderr
    run(kind, "whole")
    assert_same_results(kind, "joined", "whole")


def test_folders_of_different_studies_are_not_merged(here):
    run("estimands", "first")
    run("estimands", "second", "seed=1")
    assert "seed: stored 2007, now 1" in call("merge", "first", "second", "--into", "joined", status=2).stderr
    assert not (here / "joined").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["shard=2/2"], "I from 0 to N − 1"),
        (["shard=3"], "shard must be I/N"),
        (["shard=0/2", "precision.bias=0.1"], "precision cannot be combined with shard"),
        (["shard=0/2", "rerun=mean"], "rerun cannot be combined with shard"),
    ],
)
def test_what_cannot_be_sharded_is_refused_before_any_work(here, keys, message):
    assert message in run("estimands", "out", *keys, status=2).stderr
    assert not (here / "out").exists()
