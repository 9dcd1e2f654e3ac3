"""Reading what a study, a sweep or several folders have stored."""

import copy
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.study.base import Study, StudyKind, Tables
from simstudy.study.config.factors import Level
from simstudy.study.config.values import Json
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.kinds import KINDS
from simstudy.study.store.folder import Folder, holds_a_study
from simstudy.study.store.record import Record
from simstudy.study.store.store import Store
from simstudy.study.store.table_files import OPTIONAL, read_table, table_file
from simstudy.study.sweep_folder import current_jobs, swept_values


class StoredResults:
    """A study's tables, as pandas frames that are read on first use.

    For a sweep, each table joins those of the jobs, with a column `job` and one for each swept key. For several
    folders it has a column `study`, and `names` gives that column's value for each folder.
    """

    def __init__(
        self,
        path: Path,
        folders: list[Folder],
        tables: Tables | None = None,
        study: Study | None = None,
        names: dict[Path, str] | None = None,
    ) -> None:
        self.path = path
        self._folders = folders
        self._tables = dict(tables or {})
        self._study = study
        self._keep_row: Callable[[pd.DataFrame], np.ndarray] | None = None
        self._names = names or {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r})"

    @property
    def estimates(self) -> pd.DataFrame:
        """What each method returned on each replicate, with its time, warnings and error."""
        return self._table("estimates")

    @property
    def performance(self) -> pd.DataFrame:
        """Each measure of each method in each cell, with its Monte Carlo standard error."""
        return self._table("performance")

    @property
    def comparisons(self) -> pd.DataFrame:
        """Each measure less the baseline's, on the replicates where both methods succeeded."""
        return self._table("comparisons")

    @property
    def solutions(self) -> pd.DataFrame:
        """For a study with `solve`, the level at which each method reaches the target, with its 95% interval."""
        return self._table("solutions")

    @property
    def summary(self) -> pd.DataFrame:
        """Each estimator of a curve in each cell and region, at its best h."""
        return self._table("summary")

    @property
    def curves(self) -> pd.DataFrame:
        """MISE, ISB and IV at every h."""
        return self._table("curves")

    @property
    def pointwise(self) -> pd.DataFrame:
        """Bias, variance and MSE along x, at each estimator's best h on the first region."""
        return self._table("pointwise")

    @property
    def coverage(self) -> pd.DataFrame:
        """The mean coverage of each estimator of a curve that has an `interval`."""
        return self._table("coverage")

    @property
    def pointwise_coverage(self) -> pd.DataFrame:
        """The same along x."""
        return self._table("pointwise_coverage")

    @property
    def losses(self) -> pd.DataFrame:
        """The mean of each of the study's `losses`, at every h."""
        return self._table("losses")

    @property
    def batches(self) -> pd.DataFrame:
        """Errors of curves with their deviations, from which any comparison gets its paired standard error."""
        return self._table("batches")

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates on which a method raised, hung, crashed or returned NaN: its first 100 in each cell."""
        return self._table("failures")

    @property
    def warnings(self) -> pd.DataFrame:
        """Each kind of warning that a method gave in a cell, and on how many replicates."""
        return self._table("warnings")

    @property
    def claims(self) -> pd.DataFrame:
        """The verdicts on the paper's claims, for a study that reports them."""
        return self._table("claims")

    @property
    def kind(self) -> str:
        """Either "curves", or "estimands" for a study with `generate` and `methods`."""
        return self._kind.name

    @property
    def factors(self) -> list[str]:
        """The columns that tell the cells apart, within a job."""
        return self._kind.factors(self._folders[0].record)

    @property
    def jobs(self) -> list[Self]:
        """The results of each job of a sweep, or of each of several folders. Empty for a single study."""
        return list(self._jobs)

    @property
    def swept(self) -> dict[str, Json]:
        """For a job of a sweep, its value of each swept key."""
        return swept_values(self.path, self._record.swept)

    @property
    def config(self) -> dict[str, Json]:
        """The resolved config of the latest run."""
        return dict(self._record.config)

    @property
    def runs(self) -> list[dict[str, Json]]:
        """The resolved configs of the runs that asked for the folder's rows, oldest first."""
        return list(self._record.runs.values())

    @property
    def definitions(self) -> dict[str, Json]:
        """What the names in the tables stand for, as plain data."""
        return self._kind.definitions(self._record)

    @property
    def baselines(self) -> dict[str, str | None]:
        """The method that each method is compared with."""
        return dict(self._record.baselines)

    @property
    def scoring(self) -> Scoring:
        """The rules by which estimates became performance measures. For a sweep, those of its first job."""
        return Scoring.from_record(self._folders[0].record.scoring)

    @property
    def versions(self) -> dict[str, str]:
        """Each library, with every version of it that has contributed numbers or confirmed them."""
        contributors = self._record.contributors or [self._record.versions]
        names = dict.fromkeys(name for versions in contributors for name in versions)
        return {name: ", ".join(dict.fromkeys(each[name] for each in contributors if name in each)) for name in names}

    def has(self, table: str) -> bool:
        """Whether the folder, or any job's, holds this table."""
        if self._jobs:
            return any(job.has(table) for job in self._jobs)
        if table in self._kind.table_columns(self._record) and not self._has_current_tables:
            return table in self._kind.required_tables or len(self._table(table)) > 0
        return table_file(self.path, table).exists()

    def keeping_rows(self, keep: Callable[[pd.DataFrame], np.ndarray]) -> Self:
        """The same results, in which each table has only the rows for which `keep(table)` is true. For the report."""
        narrowed = copy.copy(self)
        narrowed._keep_row = keep
        return narrowed

    def draw(self, replicate: int, **factors: Level) -> Any:
        """Draw one replicate's data again, in the cell with these levels. This imports the study's functions."""
        return self._kind.draw(self._record, self._study, replicate, factors)

    def sample(
        self, regression: str, design: str, k: float, n: int, replicate: int, **factors: Level
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """`draw` for a study of curves, which gives (X, y)."""
        if self.kind != "curves":
            raise InputError("sample is for a study of curves; use draw(replicate, **factors).")
        return self.draw(replicate, regression=regression, design=design, k=k, n=n, **factors)  # type: ignore[no-any-return]

    @property
    def _kind(self) -> StudyKind:
        return KINDS[self._folders[0].record.kind]

    @cached_property
    def _jobs(self) -> list[Self]:
        if len(self._folders) == 1 and self._folders[0].path == self.path:
            return []
        return [type(self)(folder.path, [folder]) for folder in self._folders]

    @property
    def _record(self) -> Record:
        if self._jobs:
            what = "holds several studies" if self._names else "is a sweep"
            raise InputError(f"{self.path} {what}; load the folder of one job, such as {self._folders[0].path}.")
        return self._folders[0].record

    @property
    def _has_current_tables(self) -> bool:
        """False if a run was cut short or is still going, or if another study has since written its own tables."""
        return self._folders[0].has_current_tables()

    @cached_property
    def _store(self) -> Store:
        return self._kind.store_class(self.path, self._record)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables = self._read(name) | self._tables
        table = self._tables[name]
        return table[self._keep_row(table)].reset_index(drop=True) if self._keep_row else table

    def _read(self, name: str) -> Tables:
        if self._jobs:
            tables = [self._with_labels(job, job._table(name)) for job in self._jobs]
            return {name: pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)}
        columns = self._kind.table_columns(self._record)
        if name not in columns and name != "claims":
            raise InputError(f"This study has no table {name}; it has {', '.join(columns)}.")
        if name in columns and not self._has_current_tables:
            if name == "estimates":
                return {name: self._kind.replicate_table(self._store)}
            return self._kind.tabulate(self._store, self._study)
        if name in OPTIONAL and not table_file(self.path, name).exists():
            return {name: pd.DataFrame(columns=columns[name])}
        return {name: read_table(self.path, name, _factors_with_text(self._record))}

    def _with_labels(self, job: Self, table: pd.DataFrame) -> pd.DataFrame:
        labels: dict[str, Json] = {}
        if self._names:
            labels["study"] = self._names[job.path]
        if not self._names or any(each.swept for each in self._jobs):
            labels |= {"job": job.path.name} | job.swept
        return table.assign(**{key: [value] * len(table) for key, value in labels.items() if key not in table})


def _factors_with_text(record: Record) -> list[str]:
    """Return the factors that must be read as text, although a level such as "007" looks like a number."""
    scenarios = record.scenarios.values()
    return [name for name in record.factors if any(isinstance(each[name], str | tuple) for each in scenarios)]


def find_folders(path: Path) -> list[Folder]:
    """Return the folder of a study, or the folders of a sweep's current jobs."""
    if holds_a_study(path):
        return [Folder(path)]
    jobs = [inner for inner in sorted(path.glob("*")) if inner.is_dir() and holds_a_study(inner)]
    if not (jobs := current_jobs(path, jobs)):
        raise InputError(f"{path} holds no results; give the `out` folder of a study or of a sweep.")
    return [Folder(job) for job in jobs]


def _find_studies(paths: Sequence[Path]) -> tuple[list[Folder], dict[Path, str]]:
    """Return the folders of several studies or sweeps, and for each the name that tells its study from the others."""
    if not paths:
        raise InputError("Give at least one folder.")
    if len(set(paths)) < len(paths):
        raise InputError("The same folder is given twice; give each once.")
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    folders, names = [], {}
    for path in paths:
        for folder in find_folders(path):
            folders.append(folder)
            names[folder.path] = "/".join(path.parts[-depth:])
    if len({folder.record.kind for folder in folders}) > 1:
        raise InputError("A study of curves has other tables than one with `generate`; load them separately.")
    if any("study" in folder.record.factors for folder in folders):
        raise InputError("The column `study` would name each folder, but it is a factor here; load them separately.")
    return folders, names


def locate(given: str | PathLike[str] | Sequence[str | PathLike[str]]) -> tuple[Path, list[Folder], dict[Path, str]]:
    """Return the path, the folders and the names that make the `Results` of one folder or of a list of them."""
    if isinstance(given, str | PathLike):
        path = Path(given).expanduser().absolute()
        return path, find_folders(path), {}
    paths = [Path(each).expanduser().absolute() for each in given]
    folders, names = _find_studies(paths)
    try:
        shared = Path(os.path.commonpath([path.parent for path in paths]))
    except ValueError:  # they are on different drives
        shared = paths[0].parent
    return shared, folders, names
