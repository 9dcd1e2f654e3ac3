"""A forecast of a study's time and disk, from one replicate of each job."""

import logging

import joblib
import pandas as pd
from tqdm import tqdm

from simstudy.study.config.settings import Settings
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import Job

_MOST_TRIED = 200
# One replicate this quick is mostly overhead, so a few more are timed.
_TOO_QUICK, _MORE = 0.002, 50


def forecast(jobs: list[Job], workers: Workers, settings: Settings) -> pd.DataFrame:
    """A row for each method: the CPU seconds and megabytes that it has yet to take, and any error that it met."""
    tried = jobs[:: len(jobs) // _MOST_TRIED + 1]
    rows = []
    for job in tried:
        if job is tried[0] and job.task.releases_gil:
            workers.run_task(job.task, job.replicates[:1])  # compiles
        sample = job.replicates[: 80 if job.task.releases_gil else 1]
        done = workers.run_task(job.task, sample)
        if done.seconds < _TOO_QUICK:
            sample = job.replicates[:_MORE]
            done = workers.run_task(job.task, sample)
        trials = done.outcome.trials()
        total = sum(trial.share for trial in trials.values()) or 1.0
        scale = len(jobs) / len(tried)
        seconds = scale * done.seconds / len(sample) * len(job.replicates)
        megabytes = scale * job.bytes / 1e6 / len(trials)
        rows += [
            (name, seconds * trial.share / total, megabytes, trial.error and trial.error.message)
            for name, trial in trials.items()
        ]
    table = pd.DataFrame(rows, columns=["method", "seconds", "megabytes", "error"])
    table = table.groupby("method", sort=False, as_index=False).agg(
        {"seconds": "sum", "megabytes": "sum", "error": "first"}
    )
    cores = settings.workers or joblib.cpu_count()
    logging.getLogger("simstudy").info(
        "Dry run: about %s on %s workers, and %.3g MB in %s. Nothing was written.",
        tqdm.format_interval(table.seconds.sum() / cores + 1),
        cores,
        table.megabytes.sum(),
        settings.out,
    )
    return table
