"""Running the planned tasks and storing each piece as it ends, or only forecasting how long that would take."""

import logging
import re
import sys
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from time import monotonic

import pandas as pd
from tqdm import tqdm

from simstudy.errors import Stopped, first_few
from simstudy.study.config.settings import Settings
from simstudy.study.engine.allocation import available_cores
from simstudy.study.engine.backends import Done, Workers
from simstudy.study.engine.environment import Environment
from simstudy.study.engine.plan import Piece, PlannedTask, next_wave
from simstudy.study.store.folder import Folder

log = logging.getLogger("simstudy")
_QUIET_SECONDS = 4  # a run this short shows no progress
_SECONDS_BETWEEN_LINES = 30
_SECONDS_BEFORE_ESTIMATE = 1  # of work; the first few calls are a poor guide to the time left
_MAX_TASKS_TIMED = 200
_MOSTLY_OVERHEAD = 0.002  # seconds; if one replicate is this quick, a forecast times several
_QUICK_REPLICATES_TIMED = 50
_COMPILED_REPLICATES_TIMED = 80


def simulate(plan: list[PlannedTask], workers: Workers, folders: Sequence[Folder] = ()) -> None:
    """Run the tasks on the workers. Only this process writes to the folders, which record the workers' software."""
    ours = Environment.here()
    unfinished = {planned: len(planned.replicates) for planned in plan}
    reasons = list(dict.fromkeys(planned.why_slow for planned in plan if planned.why_slow))
    with closing(_ProgressBar()) as progress, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")  # it remarks on the pieces dropped by an interruption
        while unfinished and (wave := next_wave(plan, workers.count)):
            with closing(workers.run(wave)) as results:
                for (planned, replicates), done in _ready_to_store(wave, results):
                    theirs = done.environment or ours
                    if conflict := ours.conflict(theirs):
                        raise Stopped(f"A worker cannot take part: {conflict}. Give it this machine's versions.")
                    for folder in folders:
                        folder.add_contributor(theirs.versions)
                    planned.keep(replicates, done.outcome)
                    planned.seconds = max(done.seconds, 1e-9) / len(replicates)
                    unfinished[planned] -= len(replicates)
                    if not unfinished[planned]:
                        del unfinished[planned]
                    left = _seconds_left(unfinished)
                    progress.advance(done.seconds, left)
                    if reasons and left is not None and folders:
                        duration = _in_words(left / workers.count)
                        log.info("%s. The run needs about %s.", first_few(reasons), duration)
                        reasons.clear()


def _ready_to_store(wave: list[Piece], results: Iterator[tuple[int, Done]]) -> Iterator[tuple[Piece, Done]]:
    """Yield each piece as soon as it ends, so that it is not lost with a slower one if the run is stopped.

    Sums are added in one fixed order, so a piece of such a task waits for those before it.
    """
    ordered = deque(position for position, piece in enumerate(wave) if piece.planned.in_order)
    waiting: dict[int, Done] = {}
    for position, done in results:
        if not wave[position].planned.in_order:
            yield wave[position], done
            continue
        waiting[position] = done
        while ordered and ordered[0] in waiting:
            first = ordered.popleft()
            yield wave[first], waiting.pop(first)


def _seconds_left(unfinished: dict[PlannedTask, int]) -> float | None:
    """Return None while some of the tasks have not been timed."""
    total = 0.0
    for planned, replicates in unfinished.items():
        if planned.seconds is None:
            return None
        total += planned.seconds * replicates
    return total


class _ProgressBar:
    """A bar on a terminal or in a notebook, and an occasional line in a log.

    Work is measured in the seconds that it takes, so the time left is right when cells differ in cost.
    """

    def __init__(self) -> None:
        self._start = self._last_line = monotonic()
        self._spent = 0.0
        self._has_printed = False
        is_interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        self._bar = tqdm(total=1, bar_format=layout, leave=False, delay=_QUIET_SECONDS, disable=not is_interactive)

    def advance(self, seconds_spent: float, seconds_left: float | None) -> None:
        now = monotonic()
        self._spent += seconds_spent
        share, outlook = 0.0, "timing the methods"
        if seconds_left is None:
            self._start, self._spent = now, 0.0  # imports and compilation would inflate the estimate
        elif self._spent >= _SECONDS_BEFORE_ESTIMATE:
            share = self._spent / (self._spent + seconds_left)
            outlook = f"about {tqdm.format_interval((now - self._start) * (1 - share) / share)} left"
        pause = _SECONDS_BETWEEN_LINES if self._has_printed else _QUIET_SECONDS
        if not self._bar.disable:
            self._bar.set_description_str(outlook, refresh=False)
            self._bar.update(share - self._bar.n)
        elif share < 1 and now - self._last_line > pause:
            print(f"{share:.0%} done, {outlook}", file=sys.stderr, flush=True)
            self._last_line, self._has_printed = now, True

    def close(self) -> None:
        self._bar.close()


def forecast(plan: list[PlannedTask], workers: Workers, settings: Settings, out: Path) -> pd.DataFrame:
    """Return a row for each method: the CPU seconds and megabytes that it has yet to take, and any error it met."""
    timed = plan[:: len(plan) // _MAX_TASKS_TIMED + 1]
    if timed and timed[0].task.releases_gil:
        workers.run_task(timed[0].task, timed[0].replicates[:1])  # this compiles, which must not be timed
    rows = []
    for planned in timed:
        sample = planned.replicates[: _COMPILED_REPLICATES_TIMED if planned.task.releases_gil else 1]
        done = workers.run_task(planned.task, sample)
        if done.seconds < _MOSTLY_OVERHEAD:
            sample = planned.replicates[:_QUICK_REPLICATES_TIMED]
            done = workers.run_task(planned.task, sample)
        trials = done.outcome.trials()
        total_share = sum(trial.share for trial in trials.values()) or 1.0
        tasks_represented = len(plan) / len(timed)
        seconds = tasks_represented * done.seconds / len(sample) * len(planned.replicates)
        megabytes = tasks_represented * planned.bytes / 1e6 / len(trials)
        for method, trial in trials.items():
            error = trial.error.message if trial.error else None
            rows.append((re.sub(r" \(\d+\)$", "", method), seconds * trial.share / total_share, megabytes, error))
    table = pd.DataFrame(rows, columns=["method", "seconds", "megabytes", "error"])
    by_method = table.groupby("method", sort=False, as_index=False)
    table = by_method.agg({"seconds": "sum", "megabytes": "sum", "error": "first"})
    cores = settings.workers or available_cores()
    log.info(
        "Dry run: %s about %s on %s workers, and %.3g MB in %s. Nothing was written.",
        "this shard needs" if settings.config["shard"] else "the run needs",
        _in_words(table.seconds.sum() / cores + 1),
        cores,
        table.megabytes.sum(),
        out,
    )
    return table


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
