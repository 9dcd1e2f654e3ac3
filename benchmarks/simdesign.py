"""Welch's and Student's t tests, here and in R's SimDesign: wall time on one core, with start-up and the report.

Usage: python benchmarks/simdesign.py [--rscript PATH] [--cases NAME ...] [--scale FRACTION]

`--rscript` is an Rscript that has SimDesign, such as the one from conda-forge's r-simdesign. The methods in R run under
it too. The whole benchmark takes about six minutes, most of it SimDesign's 50,000 replicates.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

PYTHON_CODE = """
from scipy import stats

def sample(rng, n, ratio, difference):
    return {"a": rng.normal(size=n), "b": rng.normal(difference, ratio, size=n)}

def samples(rng, replicates, n, ratio, difference):
    return {"a": rng.normal(size=(replicates, n)), "b": rng.normal(difference, ratio, size=(replicates, n))}

def welch(data):
    return {"p": stats.ttest_ind(data["a"], data["b"], axis=-1, equal_var=False).pvalue}

def student(data):
    return {"p": stats.ttest_ind(data["a"], data["b"], axis=-1).pvalue}
"""
R_CODE = """
draw <- function(n, ratio, difference) list(a = rnorm(n), b = rnorm(n, difference, ratio))
welch <- function(data) c(p = t.test(data$a, data$b)$p.value)
student <- function(data) c(p = t.test(data$a, data$b, var.equal = TRUE)$p.value)
"""
FACTORS = "factors: {n: [10, 30, 100], ratio: [1, 3], difference: [0, 0.5]}"
IN_PYTHON = "methods: {welch: groups.welch, student: groups.student}"
IN_R = "methods: {welch: {r: groups.R, function: welch}, student: {r: groups.R, function: student}}"


class Case(NamedTuple):
    replicates: int
    target: float | None  # times SimDesign's speed
    keys: list[str]


CASES = {
    "vectorized_methods": Case(2000, 2, ["generate: groups.sample", IN_PYTHON, "vectorized: [welch, student]"]),
    "all_vectorized": Case(
        50_000, 25, ["generate: groups.samples", IN_PYTHON, "vectorized: [generate, welch, student]"]
    ),
    "methods_in_r": Case(5000, 0.8, ["generate: groups.sample", IN_R]),
    "all_in_r": Case(5000, None, ["generate: {r: groups.R, function: draw}", IN_R]),
}


def timed(command: list[str], folder: Path) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def time_simstudy(case: Case, replicates: int, folder: Path) -> tuple[float, float]:
    """The seconds, and the mean rejection rate, which shows that both programs did the same study."""
    (folder / "groups.py").write_text(PYTHON_CODE, encoding="utf-8")
    (folder / "groups.R").write_text(R_CODE, encoding="utf-8")
    lines = [*case.keys, FACTORS, f"replicates: {replicates}", "workers: 1", "out: results"]
    (folder / "study.yaml").write_text("\n".join(lines), encoding="utf-8")
    seconds, _ = timed([sys.executable, "-m", "simstudy", "run", "study.yaml"], folder)
    performance = pd.read_csv(folder / "results" / "performance.csv")
    return seconds, performance.query("measure == 'power'")["value"].mean()


def time_simdesign(replicates: int, folder: Path) -> tuple[float, float]:
    script = Path(__file__).absolute().with_suffix(".R")
    seconds, printed = timed([shutil.which("Rscript") or "Rscript", str(script), str(replicates)], folder)
    return seconds, float(printed.split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", type=Path)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of replicates")
    options = parser.parse_args()
    if options.rscript:
        os.environ["PATH"] = f"{options.rscript.absolute().parent}{os.pathsep}{os.environ['PATH']}"
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):  # macOS has none
        process.cpu_affinity(process.cpu_affinity()[:1])

    print(f"{'case':20}{'replicates':>11}{'SimDesign':>11}{'simstudy':>10}{'ratio':>7}{'target':>7}  rejection rates")
    peer: dict[int, tuple[float, float]] = {}
    for name in options.cases:
        case = CASES[name]
        replicates = round(case.replicates * options.scale)
        with tempfile.TemporaryDirectory() as folder:
            ours, our_rate = time_simstudy(case, replicates, Path(folder))
            if replicates not in peer:
                peer[replicates] = time_simdesign(replicates, Path(folder))
        theirs, their_rate = peer[replicates]
        print(
            f"{name:20}{replicates:11}{theirs:10.1f}s{ours:9.1f}s{theirs / ours:7.2f}{case.target or '':>7}"
            f"  {their_rate:.3f} and {our_rate:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
