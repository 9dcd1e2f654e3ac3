"""A study from start to end: check it, simulate what is missing, and write the tables and the report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import pandas as pd

from simstudy.errors import InputError
from simstudy.report import build
from simstudy.report.plan import check_report
from simstudy.report.repeat import split_runs
from simstudy.results import printed_table
from simstudy.results.interface import Results
from simstudy.results.replication import compare_with_published
from simstudy.study import status
from simstudy.study.base import Study, Tables, UnrelatedStudy
from simstudy.study.config import composition
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config, Json
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import PlannedTask
from simstudy.study.engine.runner import forecast, simulate
from simstudy.study.kinds import KINDS, read_study
from simstudy.study.store.changes import Update
from simstudy.study.store.folder import Folder
from simstudy.study.store.lock import FolderBusy
from simstudy.study.store.store import Store
from simstudy.study.store.sweep_record import find_folders
from simstudy.study.store.table_files import CSV_TABLES, table_file, write_csv, write_tables
from simstudy.study.usercode.loading import importable
from simstudy.workflow.terminal import warn_of_problems

log = logging.getLogger("simstudy")


class CheckedStudy(NamedTuple):
    study: Study
    workers: Workers
    plan: list[PlannedTask]  # the work that is left
    update: Update  # how the study would change its folder's record


@overload
def run(experiment: str | PathLike[str] | None = None, *, dry_run: Literal[True], **keys: Any) -> pd.DataFrame: ...
@overload
def run(experiment: str | PathLike[str] | None = None, **keys: Any) -> Results: ...
def run(experiment: str | PathLike[str] | None = None, **keys: Any) -> Results | pd.DataFrame:
    """Run or resume a study, and write its tables and report to the folder `out`.

    Parameters
    ----------
    experiment : str or path, optional
        The name of a built-in study, or the path of a study file.
    **keys
        The keys of a study file, which override it. Functions, estimators and scipy.stats distributions may be
        passed as objects. A study of your own needs `generate`, a function of a numpy Generator and the `factors`
        that returns one replicate's data, and `methods`, each a function of those data.

    Returns
    -------
    Results
        With `dry_run=True`, a DataFrame instead, of each method's expected seconds and megabytes.

    Examples
    --------
    >>> import tempfile
    >>> def sample(rng, n):
    ...     return rng.normal(size=n)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     methods = {"mean": lambda data: data.mean()}
    ...     results = run(generate=sample, factors={"n": [25]}, truth=0, methods=methods, workers=1, out=out)
    ...     spread = results.performance.set_index("measure").loc["empirical_se"]
    >>> bool(abs(spread.value - 25**-0.5) < 3 * spread.se)
    True
    """
    config = composition.resolve(composition.compose_experiment(experiment), keys)
    may_choose_folder = experiment is None and config["out"] is None
    usual_folder = output_folder(config)
    number = 1
    while True:
        try:
            return dry_run(config) if config["dry_run"] is True else run_config(config)
        except UnrelatedStudy:
            if not may_choose_folder:
                raise
        number += 1
        taken, config["out"] = output_folder(config), f"results/{usual_folder.name}_{number}"
        log.warning("%s holds another study, so this one goes to %s. Use out= to choose.", taken, config["out"])


def run_config(config: Config, swept: dict[str, Json] | None = None, report: bool = True) -> Results:
    """Run a resolved config. `swept` are a sweep's values for this job. Without `report`, only tables are written."""
    *earlier_runs, last_run = split_runs(config)
    for earlier in earlier_runs:
        # A last run without sections keeps those of a finished paper, which must then be there.
        _run_once(earlier, swept, report and not last_run["report"] and bool(earlier["report"]))
    return _run_once(last_run, swept, report)


def _run_once(config: Config, swept: dict[str, Json] | None, report: bool) -> Results:
    folder = Folder(output_folder(config))
    with checked(config) as (study, workers, _, _):
        if study.shard:
            return _run_shard(config, study, workers, folder, swept or {}, report)
        with folder.locked():
            _simulate(study, workers, folder, swept or {})
            return _finish(config, study, workers, folder, report)


def dry_run(config: Config) -> pd.DataFrame:
    """Say what a run would compute, and why. Returns its forecast, and writes nothing."""
    return pd.concat([_forecast_once(each) for each in split_runs(config)], ignore_index=True)


def _forecast_once(config: Config) -> pd.DataFrame:
    with checked(config) as (study, workers, plan, update):
        for notice in update.notices:
            log.warning("Dry run: %s", notice)
        methods = sorted({key.method for files in study.unchecked().values() for key, _ in files})
        for method in methods:
            log.info("Dry run: other software made the stored results of %r, so a sample would be checked.", method)
        study.announce_retries(prefix="Dry run: ")
        return forecast(plan, workers, study.settings)


@contextmanager
def checked(config: Config, trial: bool = True) -> Iterator[CheckedStudy]:
    """Yield the study once nothing stands in its way. So far nothing has been written.

    Without `trial`, the user's generator and methods are not called.
    """
    with importable(config["pythonpath"]):
        config = printed_table.with_table_inline(config)
        study = read_study(config)
        check_report(config["report"])
        update = study.add_to(Folder(study.settings.out))
        cells = [(key.method, key.levels) for key in update.record.requests] if config["published"] else []
        printed_table.check_before_run(config, study.kind, cells)
        with Workers(study.settings) as workers:
            yield CheckedStudy(study, workers, study.check(workers, trial), update)


def redraw(path: Path, experiment: str | None = None) -> list[Results]:
    """Write the tables and report of a folder, or of a sweep and its jobs, from what is stored.

    The user's own sections are drawn again only if `experiment` names the study file.
    """
    config = (
        composition.resolve(composition.compose_experiment(experiment))
        if experiment
        else {"pythonpath": None, "report": None}
    )
    done = []
    with importable(config["pythonpath"]):
        if experiment:
            check_report(config["report"])
        for folder in find_folders(path):
            with folder.locked():
                done.append(Results(folder.path, [folder], _tables_without_study(folder)))
                warn_of_problems(done[-1])
                build.update_report(done[-1], config["report"])
        return done if done[0].path == path else [*done, report_sweep(path, config["report"])]


def report_sweep(path: Path, report: object = None) -> Results:
    """Write the combined tables and the report of a sweep."""
    results = Results(path, find_folders(path))
    for name in CSV_TABLES:
        if results.has(name):
            write_csv(results.join(_as_written(job, name) for job in results.jobs), table_file(path, name))
        else:
            table_file(path, name).unlink(missing_ok=True)
    build.update_report(results, report)
    return results


def _as_written(job: Results, name: str) -> pd.DataFrame:
    return getattr(job, name) if job.has(name) else pd.DataFrame()


def _simulate(study: Study, workers: Workers, folder: Folder, swept: dict[str, Json]) -> None:
    """Add the study to the folder's record, and compute the results that are missing."""
    update = study.add_to(folder)  # again, since another run may have changed the folder since it was checked
    update.record.swept = swept
    for notice in update.notices:
        log.warning("%s", notice)
    for plan in study.stages(folder):
        simulate(plan, workers, folder)


def _run_shard(
    config: Config, study: Study, workers: Workers, folder: Folder, swept: dict[str, Json], report: bool
) -> Results:
    """Shards need no lock to store their results. The last one to end writes the tables and the report."""
    folder.reload()
    _simulate(study, workers, folder, swept)
    folder.reload()
    study.store.use(folder.record)
    progress = status.progress_by_key(study.store)
    if any(each.missing for each in progress.values()):
        status.warn_of_retries(study.store)
        log.info("This shard is done. `simstudy status %s` shows the others.", status.shell_path(folder.path))
        return Results(folder.path, [folder], study=study)
    try:
        with folder.locked():
            folder.save(folder.record)
            study.store.use(folder.record)
            simulate(study.plan_last_steps(), workers, folder)
            return _finish(config, study, workers, folder, report)
    except FolderBusy:
        log.info("This shard is done, and another one is writing the report.")
        return Results(folder.path, [folder], study=study)


def _finish(config: Config, study: Study, workers: Workers, folder: Folder, report: bool) -> Results:
    workers.close()  # their memory is better spent on the tables
    tables = None if _has_tables(folder) else _write_tables(folder, study.store, study)
    status.warn_of_stored_results(study.store)
    results = Results(folder.path, [folder], tables, study)
    if config["published"]:
        compare_with_published(results)  # an entry with a wrong measure or estimand is an error only now
    warn_of_problems(results)
    if report:
        build.update_report(results, config["report"], workers=study.settings.workers)
    return results


def _has_tables(folder: Folder) -> bool:
    """Return whether the folder's tables are all there, and were made from the results that it now holds."""
    names = KINDS[folder.record.kind].required_tables
    return folder.has_current_tables() and all(table_file(folder.path, name).exists() for name in names)


def _write_tables(folder: Folder, store: Store, study: Study | None) -> Tables:
    kind = KINDS[folder.record.kind]
    state = folder.state()  # taken first, since a shard may add a file at any moment
    store.refresh()
    tables = kind.tabulate(store, study)
    folder.note_tables()
    kind.write_replicate_table(store)
    write_tables(tables, folder.path)
    # Without the study, its own measures are missing, so the next run must write the tables again.
    if study or not kind.needs_study(folder.record):
        folder.note_tables(state=state)
    return tables


def _tables_without_study(folder: Folder) -> Tables | None:
    """Write the tables again from the data files. Returns None if they are better left as they are."""
    kind = KINDS[folder.record.kind]
    if folder.has_only_tables:
        if not folder.has_current_tables():
            raise InputError(f"{folder.path} has no finished replicates yet; run its study again.")
        return None  # someone has shared the tables alone
    if kind.needs_study(folder.record):
        if folder.has_current_tables() and table_file(folder.path, kind.required_tables[0]).exists():
            return None
        log.warning("The study's own measures need its code, so they are missing until the study is run again.")
    if folder.needs_saving and not folder.is_older_format:
        folder.save(folder.record)
    return _write_tables(folder, kind.store_class(folder.path, folder.record), None)
