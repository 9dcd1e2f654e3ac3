"""Writing the tables and the report of a folder, or of a sweep, from what is stored."""

import logging
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from simstudy.errors import InputError
from simstudy.report import build
from simstudy.report.plan import check_report
from simstudy.results.interface import Results
from simstudy.study.base import Study, Tables
from simstudy.study.config import composition
from simstudy.study.kinds import KINDS
from simstudy.study.store.folder import Folder
from simstudy.study.store.store import Store
from simstudy.study.store.sweep_record import find_folders
from simstudy.study.store.table_files import CSV_TABLES, table_file, write_csv, write_tables
from simstudy.study.usercode.loading import importable
from simstudy.version import __version__
from simstudy.workflow.terminal import warn_of_problems

log = logging.getLogger("simstudy")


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
        return done if done[0].path == path else [*done, report_sweep(path, config["report"], done)]


def report_sweep(path: Path, report: object = None, jobs: Iterable[Results] = ()) -> Results:
    """Write the combined tables and the report of a sweep. `jobs` are the results of any that are open already."""
    results = Results(path, find_folders(path), jobs=jobs)
    for name in CSV_TABLES:
        if results.has(name):
            write_csv(results.join(_as_written(job, name) for job in results.jobs), table_file(path, name))
        else:
            table_file(path, name).unlink(missing_ok=True)
    build.update_report(results, report)
    return results


def _as_written(job: Results, name: str) -> pd.DataFrame:
    return getattr(job, name) if job.has(name) else pd.DataFrame()


def has_tables(folder: Folder) -> bool:
    """Return whether the folder's tables are those that this release made from the results that the folder holds."""
    names = KINDS[folder.record.kind].table_columns(folder.record)
    return folder.tables_note().get("version") == __version__ and folder.has_current_tables(names)


def write_folder_tables(folder: Folder, store: Store, study: Study | None) -> Tables:
    kind = KINDS[folder.record.kind]
    state = folder.state()  # taken first, since a shard may add a file at any moment
    store.refresh()
    tables = kind.tabulate(store, study)
    folder.forget_tables()
    kind.write_replicate_table(store)
    write_tables(tables, folder.path)
    # Without the study, its own measures are missing, so the next run must write the tables again.
    if study or not kind.needs_study(folder.record):
        requests = folder.record.requests.items()
        is_complete = all(store.stored(key).count_before_first_gap() >= each.replicates for key, each in requests)
        folder.note_tables(state, kind.table_columns(folder.record), is_complete)
    return tables


def _tables_without_study(folder: Folder) -> Tables | None:
    """Write the tables again from the data files. Returns None if they are better left as they are."""
    kind = KINDS[folder.record.kind]
    if folder.has_only_tables:
        if not folder.has_current_tables():
            raise InputError(f"{folder.path} has no finished replicates yet; run its study again.")
        return None  # someone has shared the tables alone
    if kind.needs_study(folder.record):
        main = kind.required_tables[0]
        if folder.has_current_tables(kind.table_columns(folder.record)) and table_file(folder.path, main).exists():
            return None
        log.warning("The study's own measures need its code, so they are missing until the study is run again.")
    if folder.needs_saving and not folder.is_older_format:
        folder.save(folder.record)
    return write_folder_tables(folder, kind.store_class(folder.path, folder.record), None)
