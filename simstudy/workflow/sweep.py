"""Running a sweep: one study, once for each combination of the values of some keys.

Each combination is a *job*, with a results folder of its own inside the sweep's folder. The jobs are planned together
and run on one set of workers, so a sweep costs about as much as one study with the swept keys as further factors.
"""

import logging
import re
import shutil
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from simstudy.errors import InputError, counted, first_few
from simstudy.files import replacing, write_text
from simstudy.results.interface import Results
from simstudy.study.config.composition import defaults
from simstudy.study.config.values import Config
from simstudy.study.engine.backends import Workers
from simstudy.study.store.data_files import DataFile
from simstudy.study.store.record import FORMAT, ResultKey
from simstudy.study.store.store import DATA
from simstudy.study.store.sweep_record import SweepRecord
from simstudy.study.usercode.loading import importable
from simstudy.workflow import running
from simstudy.workflow.folders import report_sweep
from simstudy.workflow.jobs import Job, SweepJobs, Values
from simstudy.workflow.running import Run

log = logging.getLogger("simstudy")

_MAX_JOBS_AT_ONCE = 200  # each holds an open file as its lock, and some systems allow a process only 256 of those


@dataclass(frozen=True)
class JobOutcome:
    """What a job that ran by itself sends back."""

    warnings: list[str]
    error: Exception | None


# A cluster's launcher calls a function with each number below a count, and returns the outcomes.
Launcher = Callable[[Callable[[int], JobOutcome], int, Path], list[JobOutcome]]


class Sweep:
    """The jobs of one command, checked and ready to run. Making one writes nothing."""

    def __init__(self, jobs: SweepJobs, config_for: Callable[[Values], Config]) -> None:
        """`config_for` gives the config that the command would give a job with some values."""
        self.root = jobs.root
        self._jobs = jobs
        self._warnings = WarningLog()
        self._runs: list[Run] = []
        self._started: set[Run] = set()  # the jobs whose folders have today's record
        self._finished: list[Results] = []
        self._distrusted: list[Run] = []  # earlier jobs whose results did not repeat
        with _only_warnings(self._warnings):
            for job in jobs.current:
                with running.naming_job(job.values):
                    self._runs.append(Run.of(job.config, job.values))
                self._runs[-1].study.sweep_size = len(jobs.current)
        with _only_warnings(WarningLog(show=False)):
            earlier = [_as_it_would_be_now(job, jobs.current[0], config_for) for job in jobs.earlier]
        # An earlier job that was left out comes back only with tables of its own, as it has after an undone edit.
        left_out = SweepRecord.read(self.root).left_out
        self._earlier = [
            run
            for run in earlier
            if run
            and run.study.keeps_rows(run.update)
            and (run.folder.path.name not in left_out or run.folder.is_finished)
        ]

    def forecast(self) -> pd.DataFrame:
        log.info("Dry run of %s.", counted(len(self._runs), "job"))
        return pd.concat([running.dry_run(runs, self.root) for runs in _groups(self._runs)], ignore_index=True)

    def run(self, launcher: Launcher | None = None, shards: Sequence[str] = (), brief: bool = True) -> Results:
        """Run the jobs, and write the combined tables and the report. If a job failed, raise its error after that.

        With `shards`, each job is run once as each of those. A `brief` report of a job has no figures.
        """
        alone = bool(launcher or shards or any(run.config["further_runs"] or run.study.shard for run in self._runs))
        errors = self._run_one_by_one(launcher, shards, brief) if alone else self._run_together(brief)
        self._write_record(started=[run for run in self._runs if run not in errors])
        self._warn_of_left_out_jobs()
        if errors:
            names = first_few([run.folder.path.name for run in errors])
            log.error("%s of %s jobs stopped: %s.", len(errors), len(self._runs), names)
        if len(errors) < len(self._runs):
            config = self._runs[0].config
            with importable(config["pythonpath"]):
                results = report_sweep(self.root, config["report"], self._finished)
        for error in errors.values():
            raise error
        return results

    def _run_together(self, brief: bool) -> dict[Run, Exception]:
        errors: dict[Run, Exception] = {}
        with ExitStack() as stack:
            groups = [(runs, stack.enter_context(running.workers_for(runs))) for runs in _groups(self._runs)]
            with _only_warnings(self._warnings):
                for runs, workers in groups:
                    self._spot_check(runs, workers)
                work = [running.try_out(runs, workers) for runs, workers in groups]
            log.info(
                "Running %s." if any(work) else "The results of all %s are stored.", counted(len(self._runs), "job")
            )
            self._write_record(started=[])
            with _only_warnings(self._warnings):
                for runs, workers in groups:
                    for start in range(0, len(runs), _MAX_JOBS_AT_ONCE):
                        errors |= self._complete(runs[start : start + _MAX_JOBS_AT_ONCE], workers, brief)
        return errors

    def _complete(self, runs: list[Run], workers: Workers, brief: bool) -> dict[Run, Exception]:
        """Simulate and finish the runs. An error in one of them does not keep the others from their results."""
        errors: dict[Run, Exception] = {}
        with running.locked(runs):
            self._copy_shared_results(runs)
            for run in runs:
                running.save_record(run)
            self._write_record(started=runs)
            try:
                running.simulate_missing(runs, workers)
            except InputError:  # The fault is in one job's code, and running them apart shows whose.
                for run in runs:
                    with _noting_error(errors, run):
                        run.compare_again()
                        running.simulate_missing([run], workers)
            for run in runs:
                if run not in errors:
                    with _noting_error(errors, run):
                        self._finished.append(running.finish(run, brief=brief))
        return errors

    def _run_one_by_one(self, launcher: Launcher | None, shards: Sequence[str], brief: bool) -> dict[Run, Exception]:
        """Each job checks its own results. With a launcher this is a login node, where the user's code must not run."""
        with _only_warnings(self._warnings):
            for runs in _groups(self._runs):
                with running.workers_for(runs) as workers:
                    if not launcher:
                        self._spot_check([], workers, like=runs[0])
                    running.try_out(runs, None if launcher else workers)
        self._write_record(started=[])
        parts = [(run, shard) for run in self._runs for shard in shards or [run.config["shard"]]]
        configs = [({**run.config, "shard": shard}, run.swept) for run, shard in parts]
        run_part = partial(_run_job, configs, brief)
        outcomes = launcher(run_part, len(parts), self.root) if launcher else list(map(run_part, range(len(parts))))
        with _only_warnings(self._warnings):
            for message in (message for outcome in outcomes for message in outcome.warnings):
                log.warning("%s", message)
        return {run: outcome.error for (run, _), outcome in zip(parts, outcomes, strict=True) if outcome.error}

    def _spot_check(self, runs: list[Run], workers: Workers, like: Run | None = None) -> None:
        """The earlier jobs are checked too, since they share the tables. Those that differ are left out of them."""
        earlier = [run for run in self._earlier if _way_of_running(run) == _way_of_running(like or runs[0])]
        running.spot_check([*runs, *earlier], workers)
        for run in earlier:
            if not run.study.keeps_rows(run.update):
                self._earlier.remove(run)
                self._distrusted.append(run)

    def _copy_shared_results(self, runs: list[Run]) -> None:
        """Give each job a copy of the results that it lacks and another job has stored."""
        holders: dict[str, tuple[Run, ResultKey]] = {}
        for run in (*self._earlier, *self._runs):
            store = run.study.store
            holders |= {store.fingerprint(key): (run, key) for key in store.record.requests if store.has_files(key)}
        for run in runs if holders else ():
            store = run.study.store
            for key in run.study.keys:
                if store.fingerprint(key) in holders and not store.has_files(key):
                    holder, their_key = holders[store.fingerprint(key)]
                    files = [
                        each for each in holder.study.store.files(their_key) if each.replicates <= run.study.wanted(key)
                    ]
                    _copy_files(files, run)
            store.refresh()

    def _write_record(self, started: list[Run]) -> None:
        """List the jobs. Those that are outdated are left out, so that not even an interrupted sweep mixes them in."""
        self.root.mkdir(parents=True, exist_ok=True)
        for run in self._distrusted:
            running.save_record(run)
        jobs = {job.folder.name: job.values for job in self._jobs.current}
        if self._jobs.earlier:  # The earlier jobs keep their places, and the new ones follow.
            jobs |= {job.folder.name: job.values for job in self._jobs.earlier}
            earlier_order = [name for name in SweepRecord.read(self.root).jobs if name in jobs]
            jobs = {name: jobs[name] for name in (*earlier_order, *jobs)}
        self._started.update(started)
        waiting = [run for run in self._runs if run not in self._started]
        outdated = [run.folder.path for run in waiting if not run.study.keeps_rows(run.update)]
        left_out = [*outdated, *self._outdated_folders(), *(job.folder for job in self._jobs.unrelated)]
        SweepRecord(jobs, [folder.name for folder in left_out]).write(self.root)
        latest = {"sweep": [job.values for job in self._jobs.current]}
        write_text(self.root / "multirun.yaml", yaml.safe_dump(latest, sort_keys=False, allow_unicode=True))

    def _outdated_folders(self) -> list[Path]:
        current = {run.folder.path for run in self._earlier}
        return [job.folder for job in self._jobs.earlier if job.folder not in current]

    def _warn_of_left_out_jobs(self) -> None:
        if outdated := self._outdated_folders():
            log.warning(
                "The study has changed since these jobs ran, so the sweep's tables leave them out: %s. Their results "
                "are still stored. Add their values to the command to bring them up to date.",
                first_few([folder.name for folder in outdated]),
            )
        if self._jobs.unrelated:
            log.warning(
                "The folder also holds jobs that are not part of this sweep, and its tables leave them out: %s. "
                "They are still stored, and their own command shows them again. Use out= to keep sweeps apart.",
                first_few([job.folder.name for job in self._jobs.unrelated]),
            )


def _as_it_would_be_now(job: Job, current: Job, config_for: Callable[[Values], Config]) -> Run | None:
    """Return an earlier job as this command would run it. The result is None if its folder would refuse that."""
    with suppress(InputError):
        if "experiment" in job.values and job.values["experiment"] != current.values["experiment"]:
            config = {**defaults(), **job.config}
        else:
            config = dict(config_for({key: value for key, value in job.values.items() if key != "experiment"}))
        return Run.of(config | {"out": str(job.folder), "rerun": [], "shard": None}, job.values)
    return None


def _way_of_running(run: Run) -> tuple[object, ...]:
    settings = run.study.settings
    return settings.workers, settings.backend, settings.address, settings.timeout, settings.folders


def _groups(runs: list[Run]) -> list[list[Run]]:
    """Return the runs that can share their workers. Usually that is all of them."""
    groups = defaultdict(list)
    for run in runs:
        groups[_way_of_running(run)].append(run)
    return list(groups.values())


def _copy_files(files: list[DataFile], run: Run) -> None:
    for file in files:
        if file.format == FORMAT and not file.retries:
            (run.folder.path / DATA).mkdir(exist_ok=True)
            with replacing(run.folder.path / DATA / file.path.name) as partial_file:
                shutil.copyfile(file.path, partial_file)


def _run_job(configs: Sequence[tuple[Config, Values]], brief: bool, number: int) -> JobOutcome:
    """Run one job by itself. Its warnings go back to the command that launched it."""
    config, values = configs[number]
    print(f"Job {number + 1} of {len(configs)}: {running.describe_job(values)}", file=sys.stderr, flush=True)
    warnings = WarningLog(show=False)
    try:
        with _only_warnings(warnings):
            running.run_config(config, values, brief=brief)
    except Exception as error:  # the other jobs go on, and `Sweep.run` raises it again
        return JobOutcome(list(warnings.messages.values()), error)
    return JobOutcome(list(warnings.messages.values()), None)


@contextmanager
def _noting_error(errors: dict[Run, Exception], run: Run) -> Iterator[None]:
    try:
        with running.naming_job(run.swept):
            yield
    except InputError as error:
        errors[run] = error


class WarningLog(logging.Filter):
    """A filter that remembers warnings, and lets each one through only the first time that a job gives it."""

    def __init__(self, show: bool = True) -> None:
        super().__init__()
        self.show = show
        self.messages: dict[str, str] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # Two warnings are the same if their first sentences differ only in numbers that are not part of a name.
        first_sentence = record.getMessage().partition(". ")[0]
        kind = re.sub(r"(?<= )\d[\d,.]*", "", first_sentence)
        if record.levelno < logging.WARNING or kind in self.messages:
            return False
        self.messages[kind] = record.getMessage()
        return self.show


@contextmanager
def _only_warnings(warnings: WarningLog) -> Iterator[None]:
    log.addFilter(warnings)
    try:
        yield
    finally:
        log.removeFilter(warnings)
