"""Studies from start to end: check them, simulate what is missing, and write their tables and reports.

A single study and the jobs of a sweep go through the same steps, which therefore take a list of runs.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from simstudy.errors import InputError, Stopped
from simstudy.report import build
from simstudy.report.plan import check_report
from simstudy.report.repeat import split_runs
from simstudy.results import printed_table
from simstudy.results.interface import Results
from simstudy.results.replication import compare_with_published
from simstudy.study import checks, status
from simstudy.study.base import Study
from simstudy.study.config.values import Config, Json
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import PlannedTask, joined_plans
from simstudy.study.engine.runner import forecast, simulate
from simstudy.study.kinds import read_study
from simstudy.study.store.changes import Update
from simstudy.study.store.folder import Folder
from simstudy.study.store.lock import FolderBusy
from simstudy.study.store.record import Check, digest
from simstudy.study.usercode.loading import importable
from simstudy.workflow.folders import has_tables, write_folder_tables
from simstudy.workflow.terminal import warn_of_problems

log = logging.getLogger("simstudy")


@dataclass(eq=False)
class Run:
    """One study, and the folder that it is run in."""

    config: Config
    study: Study
    folder: Folder
    update: Update  # how the study changes the folder's record
    swept: dict[str, Json] = field(default_factory=dict)  # for a job of a sweep, its value of each swept key

    @classmethod
    def of(cls, config: Config, swept: dict[str, Json] | None = None) -> "Run":
        """Read a resolved config, and refuse it if it is invalid or its folder holds another study."""
        with importable(config["pythonpath"]):
            check_report(config["report"])
            config = printed_table.with_table_inline(config)
            study = read_study(config)
            folder = Folder(study.settings.out)
            update = study.add_to(folder)
        cells = [(key.method, key.levels) for key in update.record.requests] if config["published"] else []
        printed_table.check_before_run(config, study.kind, cells)
        return cls(config, study, folder, update, swept or {})

    def compare_again(self) -> None:
        """Work out the update again, after the folder or the study's trust in it has changed."""
        self.update = self.study.add_to(self.folder)


def run_config(
    config: Config, swept: dict[str, Json] | None = None, report: bool = True, brief: bool = False
) -> Results:
    """Run one resolved config. Without `report`, only tables are written. A `brief` report has no figures."""
    *earlier_runs, last_run = split_runs(config)
    for earlier in earlier_runs:
        # A last run without sections keeps those of a finished paper, which must then be there.
        _run_alone(Run.of(earlier, swept), report and not last_run["report"] and bool(earlier["report"]), brief)
    return _run_alone(Run.of(last_run, swept), report, brief)


def _run_alone(run: Run, report: bool, brief: bool) -> Results:
    with workers_for([run]) as workers:
        spot_check([run], workers)
        try_out([run], workers)
        if run.study.shard:
            return _run_shard(run, workers, report, brief)
        with locked([run]):
            simulate_missing([run], workers)
            workers.close()  # their memory is better spent on the tables
            return finish(run, report, brief)


@contextmanager
def workers_for(runs: Sequence[Run]) -> Iterator[Workers]:
    """Start one set of workers for runs that agree in their `pythonpath` and in how they are to be run."""
    settings = runs[0].study.settings
    for run in runs:
        settings.input_checksums.update(run.study.settings.input_checksums)
    with importable(runs[0].config["pythonpath"]), Workers(settings) as workers:
        yield workers


@contextmanager
def locked(runs: Sequence[Run]) -> Iterator[None]:
    with ExitStack() as locks:
        for run in runs:
            record = None if run.folder.is_new else run.folder.record
            locks.enter_context(run.folder.locked())
            if record != (None if run.folder.is_new else run.folder.record):  # another run came in between
                run.compare_again()
            run.study.store.refresh()
        yield


def spot_check(runs: Sequence[Run], workers: Workers) -> None:
    """Compute a few stored results of the user's code again, and have the runs distrust whatever differs."""
    checked = [(run.study, run.update.before) for run in runs if run.study.settings.spot_check]
    causes = checks.spot_check(checked, workers)
    if causes and runs[0].study.shard:
        raise Stopped(
            f"{next(iter(causes.values()))}. A shard must not outdate the results of the others. Undo the change, "
            "or delete that method's results with `simstudy drop` and run all the shards again."
        )
    for run in runs if causes else ():
        run.study.distrusted = causes
        run.compare_again()


def try_out(runs: Sequence[Run], workers: Workers | None) -> list[PlannedTask]:
    """Refuse what can be foreseen to go wrong, and return the work that is left. Nothing is written.

    Without workers, the user's generator and methods are not called.
    """
    plans, tried = [], set()
    for run in runs:
        plans.append(run.study.plan_missing())
        record = run.update.record
        code = digest([[each.fingerprint for each in record.components.values()], record.scenarios, record.scoring])
        if workers and plans[-1] and code not in tried:
            tried.add(code)
            with naming_job(run.swept):
                run.study.try_out(plans[-1], workers)
    plan = joined_plans(plans)
    runs[0].study.check_disk(plan)
    return plan


@contextmanager
def naming_job(swept: dict[str, Json]) -> Iterator[None]:
    """Add the job's values to the message of any refusal."""
    try:
        yield
    except InputError as error:
        if not swept:
            raise
        raise type(error)(f"{error} (In the job {describe_job(swept)}.)") from error


def describe_job(swept: dict[str, Json]) -> str:
    def as_typed(value: Json) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))

    return " ".join(f"{key}={as_typed(value)}" for key, value in swept.items()) or "without swept keys"


def simulate_missing(runs: Sequence[Run], workers: Workers) -> None:
    """Save each run's record, and compute the results that are missing. What the runs share is computed once."""
    for plans in zip_longest(*map(_stages, runs), fillvalue=[]):
        folders = [run.folder for run, plan in zip(runs, plans, strict=True) if plan]
        simulate(joined_plans(plans), workers, folders)


def save_record(run: Run) -> None:
    record = run.study.store.record
    record.swept = run.swept
    record.checks |= dict.fromkeys(run.study.unchecked(), Check.PENDING)
    if run.folder.is_new or run.folder.needs_saving or record != run.folder.record:
        run.folder.save(record)


def _stages(run: Run) -> Iterator[list[PlannedTask]]:
    """Yield all the work of a run. Each plan is finished before the next is worked out."""
    for notice in run.update.notices:
        log.warning("%s", notice)
    save_record(run)
    yield from checks.library_checks(run.study, run.folder)
    run.study.announce_retries()
    yield from run.study.simulation_stages(run.folder)


def finish(run: Run, report: bool = True, brief: bool = False) -> Results:
    """Write the tables unless they are current, give the warnings, and write the report."""
    study, folder = run.study, run.folder
    results = Results(folder.path, [folder], study=study)
    is_current = has_tables(folder)
    if is_current and study.settings.spot_check and not study.own_measures_repeat(partial(getattr, results)):
        log.warning("An own measure no longer gives the values in the tables, so they are made again.")
        is_current = False
    if not is_current:
        results = Results(folder.path, [folder], write_folder_tables(folder, study.store, study), study)
    status.warn_of_stored_results(study.store)
    if run.config["published"]:
        compare_with_published(results)  # an entry with a wrong measure or estimand is an error only now
    warn_of_problems(results)
    if report:
        build.update_report(results, run.config["report"], workers=study.settings.workers, brief=brief)
    return results


def _run_shard(run: Run, workers: Workers, report: bool, brief: bool) -> Results:
    """Shards need no lock to store their results. The last one to end writes the tables and the report."""
    study, folder = run.study, run.folder
    folder.reload()
    run.compare_again()
    simulate_missing([run], workers)
    folder.reload()
    study.store.use(folder.record)
    if any(each.missing for each in status.progress_by_key(study.store).values()):
        status.warn_of_retries(study.store)
        log.info("This shard is done. `simstudy status %s` shows the others.", status.shell_path(folder.path))
        return Results(folder.path, [folder], study=study)
    try:
        with folder.locked():
            folder.save(folder.record)
            study.store.use(folder.record)
            simulate(study.plan_last_steps(), workers, [folder])
            workers.close()
            return finish(run, report, brief)
    except FolderBusy:
        log.info("This shard is done, and another one is writing the report.")
        return Results(folder.path, [folder], study=study)


def dry_run(runs: Sequence[Run], out: Path) -> pd.DataFrame:
    """Say what the runs would compute, and why. Returns their forecast, and writes nothing."""
    with workers_for(runs) as workers:
        spot_check(runs, workers)
        plan = try_out(runs, workers)
        for run in runs:
            for notice in run.update.notices:
                log.warning("Dry run: %s", notice)
            for method in sorted({key.method for files in run.study.unchecked().values() for key, _ in files}):
                log.info("Dry run: other software made the stored results of %r, so a sample would be checked.", method)
            run.study.announce_retries(prefix="Dry run: ")
        return forecast(plan, workers, runs[0].study.settings, out)
