"""What the spot check adds to a finished study that is run again, beside what the stored results cost."""

import tempfile
import time
from pathlib import Path

import numpy as np

from measure import COMMAND, process, show


def sample(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(size=n)


def slow_mean(data: np.ndarray) -> float:
    time.sleep(0.5)
    return float(data.mean())


def check(what: str, *study: str) -> None:
    command = [*COMMAND, "run", *study, "workers=1", "report=false"]
    first = process(command).wall
    turns = [[process([*command, f"spot_check={is_on}"]).wall for is_on in ("true", "false")] for _ in range(5)]
    checked, unchecked = np.median(turns, axis=0)
    added = checked - unchecked
    show(what, f"{checked:.1f} s - {unchecked:.1f} s = {added:.1f} s, or {added / first:.1%} of {first:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        process([*COMMAND, "init", f"{folder}/mine"])
        check("the study from init", f"{folder}/mine.yaml", f"out={folder}/quick")
        slow = ["generate=spot_check.sample", "methods.slow=spot_check.slow_mean", "factors.n=[10,20,30,40]"]
        here = f"pythonpath={Path(__file__).parent.absolute()}"
        check("half a second for each replicate", *slow, here, "truth=0", "replicates=100", f"out={folder}/slow")
