"""Sweeps: one study, run once for each combination of the values of some keys.

Each combination is a *job*, with a results folder of its own inside the sweep's folder. A sweep goes through

1. `Sweep.plan`, which gives each job its folder, and finds the jobs that earlier commands left there;
2. `Sweep.check`, which stops before any work if a job is invalid;
3. `JobRunner`, which Hydra's launcher calls for each job, here or on a cluster;
4. `Sweep.finish`, which joins the jobs' tables and writes one report.
"""

import copy
import json
import logging
import re
import sys
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from omegaconf import DictConfig, OmegaConf

from simstudy.errors import InputError
from simstudy.report import build
from simstudy.results.interface import Results, load
from simstudy.study.config import composition
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config, Json, select
from simstudy.study.store.sweep_record import SweepRecord
from simstudy.study.usercode.loading import importable
from simstudy.workflow import running

log = logging.getLogger("simstudy")
_MAX_NAME_LENGTH = 120  # file systems allow 255 characters in a name, and Windows few more in a whole path
_MAX_NAMES_SHOWN = 4


@dataclass(frozen=True)
class SweepJob:
    """One combination of the swept values, with its resolved config and its folder."""

    folder: Path
    values: dict[str, Json]
    config: Config

    def value(self, key: str) -> Json:
        """The job's value of a key, whether or not the key was swept when the job ran."""
        return self.values[key] if key in self.values else select(self.config, key)

    def has_values_of(self, config: Config, keys: Collection[str]) -> bool:
        """Whether the config agrees with this job in these keys, and in the job's own swept keys."""
        return all(_same(self.value(key), select(config, key)) for key in (*keys, *self.values))


@dataclass(frozen=True)
class JobOutcome:
    """What a job sends back to the command that launched it."""

    folder: Path
    warnings: list[str]
    error: Exception | None


@dataclass
class Sweep:
    """The jobs that one command runs, and the jobs that are already in the sweep's folder."""

    root: Path
    keys: list[str]
    jobs: list[SweepJob]
    earlier: list[SweepJob]  # earlier jobs of this sweep that the command does not run
    unrelated: list[SweepJob]  # jobs of another sweep in the same folder
    template: DictConfig  # the first job's config, before its interpolations were resolved
    outdated: list[str] = field(default_factory=list)  # folder names

    @classmethod
    def plan(cls, configs: Sequence[DictConfig], swept: Sequence[str], typed: Collection[str], root: Path) -> "Sweep":
        """A sweep with a job for each config. `typed` are all the keys that the command sets, swept or not.

        A job gets the folder of any earlier job with the same values. So it does not matter in which order the keys
        are typed, or whether a command names only one value of a key that was swept before.
        """
        resolved = [_job_config(config) for config in configs]
        if (root / "study.json").exists():
            raise InputError(f"{root} holds a single study; give the sweep another folder with out=.")
        stored = _stored_jobs(root)
        related = _related_jobs(stored, resolved, swept, typed)
        keys = list(dict.fromkeys([*(key for job in related for key in job.values), *swept]))

        jobs: list[SweepJob] = []
        for config in resolved:
            if any(job.has_values_of(config, keys) for job in jobs):
                raise InputError(
                    "Two jobs of the sweep have the same values, so they would share a folder; drop or rename one."
                )
            values = {key: select(config, key) for key in keys}
            same = [job.folder for job in related if job.has_values_of(config, keys)]
            folder = same[0] if same else root / _folder_name(values)
            jobs.append(SweepJob(folder, values, config | {"out": str(folder)}))

        earlier: list[SweepJob] = []
        for job in related:
            completed = SweepJob(job.folder, {key: job.value(key) for key in keys}, job.config)
            if not any(_same(completed.values, other.values) for other in (*jobs, *earlier)):
                earlier.append(completed)
        members = {job.folder for job in (*jobs, *earlier)}
        return cls(root, keys, jobs, earlier, [job for job in stored if job.folder not in members], configs[0])

    def check(self, trial: bool) -> None:
        """Raise an `InputError` if any job is invalid. With `trial`, also try each method once, on this machine."""
        with _only_warnings(WarningLog(show=False)):  # each job gives its warnings when it runs
            for job in self.jobs:
                try:
                    with running.checked(job.config, trial=trial):
                        pass
                except InputError as error:
                    raise InputError(f"{error} (In the job {_describe(job.values)}.)") from error

    def forecast(self) -> pd.DataFrame:
        """The dry run of every job, as one table."""
        tables = []
        for job in self.jobs:
            log.info("Job %s:", _describe(job.values))
            table = running.dry_run(job.config)
            tables.append(table.assign(job=_describe(job.values))[["job", *table.columns]])
        return pd.concat(tables, ignore_index=True)

    def begin(self) -> None:
        """Record the jobs, and leave the outdated ones out, so that not even an interrupted sweep mixes them in."""
        configs = [job.config for job in self.jobs if job.folder.exists()]
        configs += [self._current_config_for(job) for job in self.earlier]
        with _only_warnings(WarningLog(show=False)):
            self.outdated = [Path(config["out"]).name for config in configs if not _is_current(config)]
        self.root.mkdir(parents=True, exist_ok=True)
        self.record_progress([])

    def record_progress(self, outcomes: Sequence[JobOutcome]) -> None:
        """Write the list of jobs. The jobs that have just succeeded are no longer outdated."""
        succeeded = {outcome.folder.name for outcome in self._own(outcomes) if outcome.error is None}
        self.outdated = [name for name in self.outdated if name not in succeeded]
        jobs = {job.folder.name: job.values for job in self.jobs}
        if self.earlier:  # The earlier jobs keep their places, and the new ones follow.
            jobs |= {job.folder.name: job.values for job in self.earlier}
            earlier_order = [name for name in SweepRecord.read(self.root).jobs if name in jobs]
            jobs = {name: jobs[name] for name in (*earlier_order, *jobs)}
        SweepRecord(jobs, [*self.outdated, *(job.folder.name for job in self.unrelated)]).write(self.root)

    def finish(self, outcomes: Sequence[JobOutcome]) -> Results:
        """Write the combined tables and the report. If a job failed, raise its error after that."""
        outcomes = self._own(outcomes)
        self.record_progress(outcomes)
        self._warn_of_left_out_jobs()
        failed = [outcome.folder for outcome in outcomes if outcome.error is not None]
        errors = [outcome.error for outcome in outcomes if outcome.error is not None]
        if errors:
            log.error("%s of %s jobs stopped: %s.", len(errors), len(outcomes), _names(failed))
        if len(errors) == len(outcomes):
            raise errors[0]
        config = self.jobs[0].config
        with importable(config["pythonpath"]):
            results = running.report_sweep(self.root, config["report"])
        if errors:
            raise errors[0]
        return results

    def _own(self, outcomes: Sequence[JobOutcome]) -> list[JobOutcome]:
        return [outcome for outcome in outcomes if outcome.folder.parent == self.root]

    def _current_config_for(self, job: SweepJob) -> Config:
        """The config that this command would give an earlier job, if it had named the job's values."""
        if not _same(job.value("experiment"), self.jobs[0].value("experiment")) and "experiment" in self.keys:
            return {**composition.defaults(), **job.config, "out": str(job.folder)}
        config = copy.deepcopy(self.template)
        for key, value in job.values.items():
            OmegaConf.update(config, key, value, merge=False, force_add=True)
        return _job_config(config) | {"out": str(job.folder), "rerun": []}

    def _warn_of_left_out_jobs(self) -> None:
        if outdated := [job.folder for job in self.earlier if job.folder.name in self.outdated]:
            log.warning(
                "The study has changed since these jobs ran, so the sweep's tables leave them out: %s. Their results "
                "are still stored. Add their values to the command to bring them up to date.",
                _names(outdated),
            )
        if self.unrelated:
            log.warning(
                "The folder also holds jobs that are not part of this sweep, and its tables leave them out: %s. "
                "They are still stored, and their own command shows them again. Use out= to keep sweeps apart.",
                _names([job.folder for job in self.unrelated]),
            )


def plan_sweeps(configs: Sequence[DictConfig], swept: Sequence[str], typed: Collection[str]) -> list[Sweep]:
    """The sweep with these jobs. If `out` depends on a swept key, each of its folders holds a sweep of its own."""
    by_root: dict[Path, list[DictConfig]] = {}
    for config in configs:
        by_root.setdefault(_root(_job_config(config), swept), []).append(config)
    return [Sweep.plan(jobs, swept, typed, root) for root, jobs in by_root.items()]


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


class JobRunner:
    """Runs the job that has a given config. A cluster's launcher sends a copy of this object with each job."""

    def __init__(self, sweeps: Sequence[Sweep]) -> None:
        self.jobs = [SweepJob(job.folder, job.values, {}) for sweep in sweeps for job in sweep.jobs]
        self.warnings = WarningLog()
        self.outcomes: list[JobOutcome] = []  # of the jobs that ran in this process

    def __call__(self, composed: DictConfig, full_report: bool = False) -> JobOutcome:
        config = _job_config(composed)
        number, job = next((i, job) for i, job in enumerate(self.jobs, 1) if job.has_values_of(config, ()))
        print(f"Job {number} of {len(self.jobs)}: {_describe(job.values)}", file=sys.stderr, flush=True)
        error = None
        try:
            with _only_warnings(self.warnings):
                _run_job(config | {"out": str(job.folder)}, job, full_report)
        except Exception as raised:  # the other jobs go on, and `Sweep.finish` raises it again
            error = raised
        self.outcomes.append(JobOutcome(job.folder, list(self.warnings.messages.values()), error))
        return self.outcomes[-1]

    def show_warnings(self, outcomes: Sequence[JobOutcome]) -> None:
        """Show the warnings of the jobs that ran in other processes."""
        with _only_warnings(self.warnings):
            for outcome in outcomes:
                for message in outcome.warnings:
                    log.warning("%s", message)


def _run_job(config: Config, job: SweepJob, full_report: bool) -> None:
    """Run one job. The sweep's report has the figures, so the job's own page has none unless it needs them."""
    sections = config["report"] if isinstance(config["report"], dict) else {}
    has_sections = any(name != "about" and entry is not None for name, entry in sections.items())
    # Of several shards, only `run_config` knows which one ends last and writes the report.
    if full_report or has_sections or config["shard"] or any(job.folder.glob("figures/*")):
        running.run_config(config, job.values)
    else:
        results = running.run_config(config, job.values, report=False)
        build.update_report(results, config["report"], standard_figures=False)


def enclosing_sweep(config: Config, typed: Collection[str]) -> Path | None:
    """The folder of the sweep of which this single run is a job, if it is one.

    It is a job if `out` is the folder of a job with its values, or if `out` is a sweep's folder and the command
    gives a value for each swept key.
    """
    out = output_folder(config)
    if _is_sweep(out.parent):
        for job in _stored_jobs(out.parent):
            if job.folder == out and job.values and job.has_values_of(config, ()):
                return out.parent
    if _is_sweep(out) and any(job.values for job in _related_jobs(_stored_jobs(out), [config], (), typed)):
        return out
    return None


def _is_current(config: Config) -> bool:
    """Whether the tables in the folder `out` are those that this config gives, as far as they go."""
    try:
        with running.checked(config, trial=False) as checked:
            return checked.study.keeps_rows(checked.update)
    except InputError:  # the folder refuses the config
        return False


def _is_sweep(folder: Path) -> bool:
    return (folder / "multirun.yaml").exists() and not (folder / "study.json").exists()


def _root(config: Config, swept: Sequence[str]) -> Path:
    return output_folder({**config, "experiment": "sweep"} if "experiment" in swept else config)


def _stored_jobs(root: Path) -> list[SweepJob]:
    """Every job in the folder, current or not. Those with swept values come first."""
    jobs = []
    for record in sorted(root.glob("*/study.json")):
        try:
            results = load(record.parent)
            jobs.append(SweepJob(record.parent, results.swept, results.config))
        except InputError:
            continue  # If the command runs this job, the run repairs the folder or says what is wrong with it.
    return sorted(jobs, key=lambda job: not job.values)


def _related_jobs(
    stored: list[SweepJob], configs: Sequence[Config], swept: Sequence[str], typed: Collection[str]
) -> list[SweepJob]:
    """The stored jobs that belong to the same sweep as these configs.

    The command must give a value for each key that such a job was swept over. The job must also have a single value
    where the configs have one: a job that ran a list of δ would repeat the rows of a sweep over δ.
    """
    named = {*swept, *typed}
    for job in stored:
        if any(job.has_values_of(config, swept) for config in configs):
            named.update(job.values)
    related = []
    for job in stored:
        comparable = all(
            any(_is_list(job.value(key)) == _is_list(select(config, key)) for config in configs)
            for key in (*job.values, *swept)
        )
        if comparable and named.issuperset(job.values):
            related.append(job)
    return related


def _is_list(value: Json) -> bool:
    return isinstance(value, list) and len(value) > 1


def _same(first: Json, second: Json) -> bool:
    """Whether two values mean the same. A single value works wherever a list does, so 1 is the same as [1.0]."""
    return bool(first == second or [first] == second or first == [second])


def _describe(values: dict[str, Json]) -> str:
    return " ".join(f"{key}={_as_typed(value)}" for key, value in values.items()) or "without swept keys"


def _as_typed(value: Json) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _folder_name(values: dict[str, Json]) -> str:
    text = ",".join(f"{key}={value}".replace(", ", ",") for key, value in values.items())
    name = quote(text, safe="=,[]()+") or "job"
    if len(name) > _MAX_NAME_LENGTH:
        name = f"{name[: _MAX_NAME_LENGTH - 9]}-{zlib.crc32(name.encode()):08x}"
    return name


def _names(folders: list[Path]) -> str:
    shown = "; ".join(folder.name for folder in folders[:_MAX_NAMES_SHOWN])
    return f"{shown}; and {len(folders) - _MAX_NAMES_SHOWN} more" if len(folders) > _MAX_NAMES_SHOWN else shown


@contextmanager
def _only_warnings(warnings: WarningLog) -> Iterator[None]:
    log.addFilter(warnings)
    try:
        yield
    finally:
        log.removeFilter(warnings)


def _job_config(composed: DictConfig) -> dict[str, Any]:
    """A job's config. A job may hold only some cells of a published table, so the other entries are no error."""
    config = composition.resolve(composed)
    if isinstance(config["published"], dict):
        config["published"] |= {"partial": True}
    return config
