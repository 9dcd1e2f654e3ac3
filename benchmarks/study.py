"""The paper's study beside the locpoly loop, and how it scales. Needs R with KernSmooth, and about ten minutes."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from measure import COMMAND, in_r, process, show


def simulation(*overrides: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes."""
    usage = process([sys.executable, str(Path(__file__).with_name("simulate.py").absolute()), *overrides])
    wall, cpu = map(float, usage.output.split())
    return wall, cpu, usage.megabytes


def best_of_three(measure: Callable[[int], Any]) -> list[Any]:
    """The quickest with one worker and with two. They take turns, so that a busy spell hits both."""
    return [min(runs) for runs in zip(*[(measure(1), measure(2)) for _ in range(3)], strict=True)]


if __name__ == "__main__":
    simulation("replicates=2")  # compiles
    loop = min(in_r("locpoly_loop.R")[0] for _ in range(3))
    show("locpoly loop, scaled up", f"{loop:.0f} CPU s")
    one, two = best_of_three(lambda workers: simulation(f"workers={workers}"))
    show("simulation, one worker", f"{one[1]:.1f} CPU s = 1/{loop / one[1]:.0f} of the loop")
    show("simulation, two workers", f"{two[0]:.1f} s, {one[0] / two[0]:.2f} times as fast")
    alone, both = best_of_three(lambda workers: process([*COMMAND, "reproduce", f"workers={workers}"]))
    show(
        "whole command, one worker",
        f"{alone.cpu:.1f} CPU s = 1/{loop / alone.cpu:.0f} of the loop, {alone.megabytes:.0f} MB",
    )
    show(
        "whole command, two workers",
        f"{both.wall:.1f} s, {alone.wall / both.wall:.2f} times as fast, {both.megabytes:.0f} MB",
    )
    for what, before, after in (
        ("replicates from 2,000 to 20,000", ("n=100", "replicates=2000"), ("n=100", "replicates=20000")),
        ("n from 500 to 5,000", ("n=500",), ("n=5000",)),
        ("n from 5,000 to 50,000", ("n=5000",), ("n=50000",)),
    ):
        small, large = (simulation("workers=1", "design=uniform", *overrides) for overrides in (before, after))
        show(what, f"time × {large[0] / small[0]:.1f}, memory {small[2]:.0f} → {large[2]:.0f} MB")
