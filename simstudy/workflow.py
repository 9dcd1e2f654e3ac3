"""A study from start to end: check it, simulate what is missing, write the tables and the report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import pandas as pd
from omegaconf import DictConfig

from simstudy import publishing
from simstudy.errors import InputError
from simstudy.report.results import Results
from simstudy.study import stored
from simstudy.study.config import composition
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config, Json
from simstudy.study.doubts import warn_of_doubts
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.dry_run import forecast
from simstudy.study.engine.environment import Environment
from simstudy.study.engine.plan import Job
from simstudy.study.engine.runner import simulate
from simstudy.study.engine.study import Study
from simstudy.study.kinds import read_study
from simstudy.study.results import find_folders
from simstudy.study.store.finished import is_finished, mark_finished
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record
from simstudy.study.store.table_files import table_file, write_tables
from simstudy.study.usercode.loading import importable

log = logging.getLogger("simstudy")


class Checked(NamedTuple):
    study: Study
    workers: Workers
    jobs: list[Job]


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
    config = composition.resolved(_composed(experiment), keys)
    return dry_run(config) if config["dry_run"] is True else run_config(config)


def run_config(config: Config, swept: dict[str, Json] | None = None) -> Results:
    folder = Folder(output_folder(config))
    if is_finished(config, folder) and _has_tables(folder):
        with folder.locked(), importable(config["pythonpath"]):
            log.info("All %s replicates are already stored.", config["replicates"])
            publishing.check(config["report"])
            return _publish(Results(folder.path, [folder]), config["report"], changed=False)
    with checked(config) as (study, workers, _), folder.locked():
        _join(study, folder, swept or {})
        for jobs in study.stages(folder):
            simulate(jobs, workers, folder)
        workers.close()  # their memory is better spent on the tables
        changed = not (folder.record["tabulated"] and _has_tables(folder))
        tables = _write_tables(folder, study.tabulate(folder)) if changed else None
        if study.is_self_contained:
            mark_finished(config, folder)
        results = Results(folder.path, [folder], tables, study)
        return _publish(results, config["report"], changed, study.settings.workers)


def dry_run(config: Config) -> pd.DataFrame:
    with checked(config) as (study, workers, jobs):
        return forecast(jobs, workers, study.settings)


@contextmanager
def checked(config: Config) -> Iterator[Checked]:
    """The study, once nothing stands in its way. So far nothing has been written."""
    with importable(config["pythonpath"]):
        study = read_study(config)
        publishing.check(config["report"])
        folder = Folder(study.settings.out)
        with Workers(study.settings) as workers:
            yield Checked(study, workers, study.check(folder, study.join(folder), workers))


def redraw(path: Path, experiment: str | None = None) -> list[Results]:
    """Write the tables and report of a folder, or of a sweep and its jobs, from what is stored.

    The user's own sections are drawn again only if `experiment` names the study file.
    """
    config = composition.resolved(_composed(experiment)) if experiment else {"pythonpath": None, "report": None}
    done = []
    with importable(config["pythonpath"]):
        if experiment:
            publishing.check(config["report"])
        for folder in find_folders(path):
            with folder.locked():
                done.append(_publish(Results(folder.path, [folder], _stored_tables(folder)), config["report"]))
        return done if done[0].path == path else [*done, report_sweep(path, config["report"])]


def report_sweep(path: Path, report: object = None) -> Results:
    """One report over all the jobs of a sweep."""
    results = Results(path, find_folders(path))
    publishing.publish(results, report)
    return results


def _publish(results: Results, report: object, changed: bool = True, workers: int | None = None) -> Results:
    warn_of_doubts(results)
    publishing.publish(results, report, workers=workers, changed=changed)
    return results


def _composed(experiment: str | PathLike[str] | None) -> DictConfig:
    return composition.compose([] if experiment is None else [f"experiment={composition.register(experiment)}"])


def _join(study: Study, folder: Folder, swept: dict[str, Json]) -> None:
    """Save the record with this study in it. From that moment, numbers whose makings have changed are out of use."""
    update = study.join(folder)
    for notice in update.notices:
        log.warning("%s", notice)
    is_same = _behind_tables(update.record) == _behind_tables(folder.record)
    now = {"tabulated": is_same and folder.record["tabulated"], "swept": swept, "versions": Environment.here().versions}
    update.record.update(now)
    update.record.pop("finished", None)
    folder.save(update.record)


def _behind_tables(record: Record) -> list[Json]:
    return [record.get("meaning"), record.get("baselines")]


def _has_tables(folder: Folder) -> bool:
    names = (
        ("summary", "curves", "pointwise", "batches")
        if folder.record["kind"] == "curves"
        else ("performance", "estimates")
    )
    return all(table_file(folder.path, name).exists() for name in names)


def _stored_tables(folder: Folder) -> dict[str, pd.DataFrame] | None:
    if not stored.has_replicates(folder):
        if not folder.record["tabulated"]:
            raise InputError(f"{folder.path} has no finished replicates yet; run its study again.")
        return None
    tables = stored.tabulate(folder)
    stored.write_estimates(folder)
    # Without the study, its own measures are missing from new tables, so the next run must write them again.
    lacks_measures = not folder.record["tabulated"] and bool(folder.record["meaning"].get("measures"))
    return _write_tables(folder, tables, complete=not lacks_measures)


def _write_tables(folder: Folder, tables: dict[str, pd.DataFrame], complete: bool = True) -> dict[str, pd.DataFrame]:
    write_tables(tables, folder.path)
    folder.save(folder.record | {"tabulated": complete})
    return tables
