"""How a vectorized study's time and memory grow with its replicates, up to 10 million rows of estimates in one cell."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from measure import show

CODE = """
def sample(rng, replicates, n):
    return rng.normal(size=(replicates, n))

def mean(data):
    return {"estimate": data.mean(-1), "se": data.std(-1, ddof=1) / data.shape[-1] ** 0.5}

def first(data):
    return {"estimate": data[:, 0], "se": 1 + 0 * data[:, 0]}
"""
STUDY = """
generate: large.sample
factors: {n: 5}
truth: 0
methods: {mean: large.mean, first: large.first}
baseline: mean
vectorized: [generate, mean, first]
workers: 1
"""


def run_and_watch(replicates: int) -> tuple[float, float]:
    """Return the wall seconds of the whole command, and the peak gigabytes of all its processes together."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.py").write_text(CODE, encoding="utf-8")
        Path(folder, "large.yaml").write_text(STUDY, encoding="utf-8")
        command = [sys.executable, "-m", "simstudy", "run", "large.yaml", f"replicates={replicates}"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.02)
        if process.returncode:
            sys.exit("The study failed.")
        return time.perf_counter() - start, peak / 1e9


if __name__ == "__main__":
    few_seconds, few_gigabytes = run_and_watch(500_000)
    seconds, gigabytes = run_and_watch(5_000_000)
    show(
        "10⁷ rows over 10⁶ rows, with the report",
        f"{seconds:.1f} s / {few_seconds:.1f} s = {seconds / few_seconds:.1f}",
    )
    show("peak memory, 10⁶ and 10⁷ rows", f"{few_gigabytes:.2f} and {gigabytes:.2f} GB")
