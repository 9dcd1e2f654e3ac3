"""One step away from the paper's settings, beside those settings or a peer. It needs R with KernSmooth.

    python benchmarks/cliffs.py [--release PYTHON]

PYTHON is the interpreter of an environment that has release 1.2.0, beside which `reproduce` is then timed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from simstudy import LocalPolynomial, run

from measure import COMMAND, in_r, least_seconds, process, show, sine_sample

CELL = ["run", "regression=sine", "design=uniform", "k=1", "n=100", "delta=1", "workers=1"]
GRID = np.linspace(0, 1, 201)
BANDWIDTHS = 0.008 * 1.1 ** np.arange(41)


def largest_error(fit: np.ndarray, truth: np.ndarray, at: np.ndarray) -> float:
    return float(np.abs(fit - truth).max())


def kernel_mean(x: np.ndarray, y: np.ndarray, at: np.ndarray, h: float) -> np.ndarray:
    weights = 1 / (1 + ((at[:, None] - x) / h) ** 2) ** 2
    return weights @ y / weights.sum(axis=1)


def in_turns(*commands: list[str], turns: int = 3) -> list[float]:
    """The least CPU time of each command. They take turns, so that a busy spell hits them all."""
    return list(np.min([[process(command).cpu for command in commands] for _ in range(turns)], axis=0))


def compare(what: str, ours: float, peer: float, unit: str = "CPU s") -> None:
    show(what, f"{ours:.3g} / {peer:.3g} {unit} = {ours / peer:.2f}")


def other_settings() -> None:
    own_loss = ["losses=[cliffs.largest_error]", f"pythonpath={Path(__file__).parent.absolute()}"]
    changes = {
        "": [],
        "kernel=normal": ["kernel=normal"],
        "losses=[sup]": ["losses=[sup]"],
        "a loss in numpy": own_loss,
    }
    usual, *others = in_turns(*([*COMMAND, *CELL, *words] for words in changes.values()))
    for name, seconds in zip(list(changes)[1:], others, strict=True):
        compare(f"{name}, over the usual cell", seconds, usual)


def small_fit() -> None:
    x, y = sine_sample(100)
    ours = least_seconds(lambda: [LocalPolynomial(0.1).fit(x, y).predict(GRID) for _ in range(1000)], repeats=6)
    compare("one small fit, over locpoly", ours, 1000 * in_r("locpoly_small.R")[0], "ms")


def own_estimator() -> None:
    def study(replicates: int) -> None:
        cell = {"regression": "sine", "design": "uniform", "k": 1, "n": 100, "replicates": replicates}
        own = {"estimators": {"own": {"function": kernel_mean, "sweep": "h"}}, "estimator": "own", "baseline": None}
        with tempfile.TemporaryDirectory() as out:
            run(**cell, **own, backend="threading", workers=1, report=False, out=out)

    def bare_loop() -> None:
        random = np.random.default_rng(0)
        for _ in range(200):
            x = random.random(100)
            y = np.sin(5 * np.pi * x) + 0.5 * random.normal(size=100)
            for h in BANDWIDTHS:
                kernel_mean(x, y, GRID, h)

    works = (lambda: study(210), lambda: study(10), bare_loop)
    more, fewer, bare = np.min([[least_seconds(work, repeats=1) for work in works] for _ in range(5)], axis=0)
    compare("a replicate of a user's estimator, over a bare loop", 5 * (more - fewer), 5 * bare, "ms")


def small_study() -> None:
    with tempfile.TemporaryDirectory() as folder:
        process([*COMMAND, "init", f"{folder}/mine"])
        study = [*COMMAND, "run", f"{folder}/mine.yaml", "replicates=10", "workers=1"]
        imports = [sys.executable, "-c", "import pandas, matplotlib.pyplot"]
        with_report, without, peer = in_turns(study, [*study, "report=false"], imports, turns=5)
    compare("the study from init, over importing pandas and pyplot", with_report, peer)
    compare("the same with report=false", without, peer)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--release", metavar="PYTHON")
    release = parser.parse_args().release
    other_settings()
    small_fit()
    own_estimator()
    small_study()
    if release:
        commands = ([python, "-m", "simstudy", "reproduce", "workers=1"] for python in (release, sys.executable))
        compare("reproduce: release 1.2.0 over this code", *in_turns(*commands))
