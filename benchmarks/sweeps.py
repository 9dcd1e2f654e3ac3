"""What a sweep costs beside the same work in one study, in CPU time on one worker. It takes about ten minutes."""

import tempfile
from pathlib import Path

from measure import COMMAND, Usage, process, show

DELTAS = ",".join(f"{0.2 * step:.1f}" for step in range(1, 11))


def run(*arguments: object, workers: int = 1) -> Usage:
    return process([*COMMAND, "run", *map(str, arguments), f"workers={workers}"])


def compare(what: str, ours: float, peer: float, unit: str = "CPU s") -> None:
    show(what, f"{ours:.1f} / {peer:.1f} {unit} = {ours / peer:.2f}")


def seeds(count: int) -> str:
    return f"seed=range(0,{count})"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run("n=25", "replicates=2")  # compiles
        as_lists = [f"delta=[{DELTAS}]", "n=[50,100,250]", f"out={folder}/lists"]
        as_sweep = ["-m", f"delta={DELTAS}", "n=50,100,250", f"out={folder}/sweep"]
        compare("30 jobs, over the same work as lists", run(*as_sweep).cpu, run(*as_lists).cpu)
        again = [min(run(*arguments).cpu for _ in range(3)) for arguments in (as_sweep, as_lists)]
        compare("that sweep again, over that study again", *again)

        process([*COMMAND, "init", f"{folder}/mine"])
        study = Path(folder, "mine.yaml")
        swept, single = run(study, "-m", seeds(20), "replicates=10"), run(study, "replicates=200")
        compare("20 seeds, over one run of as many replicates", swept.cpu, single.cpu)
        many, few = (run(study, "-m", seeds(count), "replicates=10") for count in (300, 30))
        compare("300 jobs over 30, in time", many.cpu, few.cpu)
        compare("300 jobs over 30, in memory", many.megabytes, few.megabytes, "MB")
        both = run(study, "-m", seeds(60), "replicates=2000", workers=2)
        compare("60 jobs on two workers, CPU time over wall time", both.cpu, both.wall, "s")
