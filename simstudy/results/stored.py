"""The stored tables of a study, a sweep or several folders."""

import copy
import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.results.join import Join
from simstudy.study.base import StoredValue, Study, StudyKind, Tables
from simstudy.study.config.factors import Level
from simstudy.study.config.values import Json
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.kinds import KINDS
from simstudy.study.recorded import study_behind
from simstudy.study.status import software_of
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, ResultKey, digest
from simstudy.study.store.store import Store
from simstudy.study.store.sweep_record import swept_values
from simstudy.study.store.table_files import OPTIONAL, read_table, table_file
from simstudy.study.usercode.loading import importable

log = logging.getLogger("simstudy")

# The columns that are added to the stored tables. Their names have spaces, so that they are no function's argument.
NOMINAL_LEVEL = "nominal level"
SAMPLES = "random samples"
PLACE = "place of result"
_ORIGIN = "origin of result"
# Besides the factors and the method, these columns tell the rows of one result apart, or say how much of it is there.
_WITHIN_RESULT = (
    *("region", "estimand", "measure", "loss", "baseline", "h", "x", "replicate", "message"),
    *("replicates", "failures", "paired"),
)


@dataclass(frozen=True)
class ResultPlace:
    """Where one method's results in one cell are stored."""

    results: "StoredResults"  # of that folder alone
    key: ResultKey


class StoredResults:
    """A study's tables, as pandas frames that are read on first use.

    For a sweep, each table joins those of the jobs, with a column `job` and one for each swept key. For several
    folders it has a column `study`, and `names` gives that column's value for each folder. `jobs` are the results of
    any folders that are open already.
    """

    def __init__(
        self,
        path: Path,
        folders: list[Folder],
        tables: Tables | None = None,
        study: Study | None = None,
        names: dict[Path, str] | None = None,
        jobs: Iterable[Self] = (),
    ) -> None:
        self.path = path
        self._folders = folders
        self._tables = dict(tables or {})
        self._study = study
        self._keep_row: Callable[[pd.DataFrame], np.ndarray] | None = None
        self._names = names or {}
        self._open_jobs = {job.path: job for job in jobs}
        self._factor_tables: Tables = {}
        self._changes_to_config: dict[str, Json] = {}
        self._latest_study: Study | None = None  # the one that was last set up from the record
        self.study_kind: StudyKind = KINDS[folders[0].record.kind]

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
        """The values with their deviations, from which any comparison gets its paired standard error."""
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
        return self.study_kind.name

    @property
    def factors(self) -> list[str]:
        """The columns that tell the cells apart, within a job."""
        return self.study_kind.factors(self._folders[0].record)

    @property
    def jobs(self) -> list[Self]:
        """The results of each job of a sweep, or of each of several folders. Empty for a single study."""
        return list(self.studies) if self.join.sources else []

    @property
    def swept(self) -> dict[str, Json]:
        """For a job of a sweep, its value of each swept key."""
        return swept_values([self._folder])[0]

    @property
    def config(self) -> dict[str, Json]:
        """The resolved config of the latest run."""
        return self._record.config | self._changes_to_config

    @property
    def runs(self) -> list[dict[str, Json]]:
        """The resolved configs of the runs that asked for the folder's rows, oldest first."""
        return list(self._record.runs.values())

    @property
    def definitions(self) -> dict[str, Json]:
        """What the names in the tables stand for, as plain data."""
        return self.study_kind.definitions(self._record)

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
        """Each library that the study used, with every version of it that has contributed numbers or confirmed them."""
        return software_of(self._record)

    def has(self, table: str) -> bool:
        """Whether the folder, or any job's, holds this table."""
        if self.jobs:
            return any(job.has(table) for job in self.jobs)
        if table in self.study_kind.table_columns(self._record) and not self._is_current(table):
            return table in self.study_kind.required_tables or len(self._table(table)) > 0
        return table_file(self.path, table).exists()

    def draw(self, replicate: int | pd.Series, **factors: Level) -> Any:
        """Draw one replicate's data again, in the cell with these levels. This imports the study's functions.

        In place of the replicate's number you may give a row of `failures`. In a sweep, also give the swept keys.
        """
        row = levels_of_row(replicate)
        study = self._job_with(row | factors)
        levels = {name: row[name] for name in study.factors if name in row}
        swept = [*self.join.factors, *self.join.labels[0]]
        levels |= {name: level for name, level in factors.items() if name in study.factors or name not in swept}
        return self.study_kind.draw(study._record, study._study, row["replicate"], levels)

    def sample(
        self, regression: str, design: str, k: float, n: int, replicate: int, **factors: Level
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """`draw` for a study of curves, which gives (X, y)."""
        if self.kind != "curves":
            raise InputError("sample is for a study of curves; use draw(replicate, **factors).")
        return self.draw(replicate, regression=regression, design=design, k=k, n=n, **factors)  # type: ignore[no-any-return]

    # The rest is for the plots, the tables and the report. It works alike for one folder and for several.

    @cached_property
    def join(self) -> Join:
        return Join(self.path, self._folders, self._names)

    @property
    def studies(self) -> list[Self]:
        """The results of each folder whose rows these results hold."""
        return self._joined_studies if self.join.sources else [self]

    @property
    def cell_factors(self) -> list[str]:
        """All the columns that tell the cells apart, beginning with those that the join added."""
        names = [*self.join.factors, *(name for study in self.studies for name in study.factors)]
        return [name for name in dict.fromkeys(names) if name not in self.study_kind.method_columns]

    def factor_rows(self, name: str) -> pd.DataFrame:
        """Return a stored table in which every factor has plain levels, and a result that folders share is there once.

        Each row also gets the nominal level of its intervals, which may differ between the folders.
        """
        if name not in self._factor_tables:
            rows = self.join([study._with_nominal_level(name) for study in self.studies], as_levels=True)
            self._factor_tables[name] = self._without_repeats(rows) if self.join.may_repeat else rows
        return self._kept(self._factor_tables[name])

    @cached_property
    def deviations(self) -> pd.DataFrame:
        """The `deviations` of each value that has them. There are none if the folder was shared without them."""

        def joined(name: str) -> pd.DataFrame:
            return self.join(
                (each._table(name) if each.has_deviations else pd.DataFrame() for each in self.studies), True
            )

        if not any(each.has_deviations for each in self.studies):
            return pd.DataFrame()
        return self.study_kind.deviations(joined, list(dict.fromkeys([*self.join.sources, *self.cell_factors])))

    @property
    def has_deviations(self) -> bool:
        return not self._folder.has_only_tables or table_file(self.path, "batches").exists()

    @cached_property
    def result_keys(self) -> pd.DataFrame:
        """A row for each method in each cell, with a name for its samples, and with where it is stored."""
        kind = self.study_kind
        tables = []
        for study in self.studies:
            record = study._record
            in_each_cell = {key.cell: key for key in record.requests}
            of_cell = {cell: digest(kind.random_numbers(record, key)) for cell, key in in_each_cell.items()}
            samples = [of_cell[key.cell] for key in record.requests]
            places = [ResultPlace(study, key) for key in record.requests]
            columns = {SAMPLES: samples, PLACE: pd.Series(places, dtype=object)}
            tables.append(kind.key_columns(record).assign(**columns) if places else pd.DataFrame())
        return self.join(tables, as_levels=True)

    def attempted(self, key: ResultKey) -> int:
        """Return the number of replicates that the key's rows are from, whether or not they succeeded."""
        return self._record.requests[key].replicates if self._folder.has_only_tables else len(self._store.stored(key))

    def with_report(self, report: Json) -> Self:
        """Return the same results, as if their latest run had had this value of the key `report`."""
        changed = copy.copy(self)
        changed._changes_to_config = {"report": report}
        return changed

    def stored_value(self, key: ResultKey, part: str, measure: str) -> StoredValue:
        return StoredValue(self._store, self._study, key, part, measure)

    @contextmanager
    def study_behind(self, key: ResultKey) -> Iterator[Any]:
        """Yield a study that can compute the key's results again. This imports the study's code."""
        study = self._latest_study = study_behind(key, self._folder, self._study or self._latest_study)
        with importable(study.settings.config["pythonpath"]):
            yield study

    def keeping_rows(self, keep: Callable[[pd.DataFrame], np.ndarray]) -> Self:
        """Return the same results, in which each table has only the rows for which `keep(table)` is true."""
        narrowed = copy.copy(self)
        narrowed._keep_row = keep
        narrowed._factor_tables = {}
        return narrowed

    def unaffected_by(self, factors: Collection[str]) -> set[str]:
        """Return the methods whose results are the very same in all the folders that differ only in these factors."""
        others = [name for name in self.join.labels[0] if self.join.factor_of.get(name, name) not in (*factors, "job")]
        alike = defaultdict(list)
        for study, labels in zip(self.studies, self.join.labels, strict=True):
            alike[str([labels[name] for name in others])].append(study._origins_by_method)
        comparable = [group for group in alike.values() if len(group) > 1]
        methods = {method for first, *_ in comparable for method in first}
        return {
            name for name in methods if all(each[name] == first[name] for first, *rest in comparable for each in rest)
        }

    def table_files(self) -> list[str]:
        """Return the names that the files of the tables have, if they are there."""
        return [table_file(self.path, name).name for name in self.study_kind.table_columns(self._folders[0].record)]

    def state(self) -> str:
        """Return a hash of all that the tables are made from."""
        return digest([self.join.labels, [study._state for study in self.studies]])

    def _job_with(self, levels: dict[str, Any]) -> Self:
        """Return the results of the one folder that has these values of the swept keys."""
        found = []
        for study, labels in zip(self.studies, self.join.labels, strict=True):
            known = {key.removeprefix("factors."): value for key, value in labels.items()} | labels
            if all(
                known[name] == levels[name]
                for name in known.keys() & levels.keys()
                if not isinstance(known[name], list)
            ):
                found.append(study)
        if len(found) != 1:
            keys = ", ".join(self.join.factors or self.join.sources)
            raise InputError(f"{len(found)} of the folders in {self.path} have these levels; choose one by {keys}.")
        return found[0]

    @cached_property
    def _origins(self) -> list[str]:
        return list(map(self._store.origin, self._record.requests))

    @cached_property
    def _origins_by_method(self) -> dict[str, set[str]]:
        origins = defaultdict(set)
        for key, origin in zip(self._record.requests, self._origins, strict=True):
            origins[key.method].add(origin)
        return origins

    @cached_property
    def _joined_studies(self) -> list[Self]:
        return [self._open_jobs.get(folder.path) or type(self)(folder.path, [folder]) for folder in self._folders]

    @property
    def _folder(self) -> Folder:
        if self.join.sources:
            what = "holds several studies" if self._names else "is a sweep"
            raise InputError(f"{self.path} {what}; load the folder of one job, such as {self._folders[0].path}.")
        return self._folders[0]

    @property
    def _record(self) -> Record:
        return self._folder.record

    def _is_current(self, name: str) -> bool:
        """Return whether a table's file can be trusted. It cannot if a run was cut short, or the file has changed."""
        return self._folder.has_current_tables([name], self._state)

    @cached_property
    def _state(self) -> str:
        return self._folder.state()

    @cached_property
    def _store(self) -> Store:
        return self.study_kind.store_class(self.path, self._record)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables = self._read(name) | self._tables
        return self._kept(self._tables[name])

    def _kept(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self._keep_row(table)].reset_index(drop=True) if self._keep_row else table

    def _read(self, name: str) -> Tables:
        if self.join.sources:
            return {name: self.join(study._table(name) for study in self.studies)}
        columns = self.study_kind.table_columns(self._record)
        if name not in columns and name != "claims":
            raise InputError(f"This study has no table {name}; it has {', '.join(columns)}.")
        # Before release 1.3.0, only a study of curves wrote its deviations.
        is_unwritten = name == "batches" and not (table_file(self.path, name).exists() or self._folder.has_only_tables)
        if name in columns and (is_unwritten or not self._is_current(name)):
            if name == "estimates":
                return {name: self.study_kind.replicate_table(self._store)}
            if name == "performance" and self.study_kind.needs_study(self._record) and not self._study:
                log.warning("%s has no current tables, so its own measures are missing until it is run.", self.path)
            tables = self.study_kind.tabulate(self._store, self._study)
            return {each: table for each, table in tables.items() if each == name or not self._is_current(each)}
        if name in OPTIONAL and not table_file(self.path, name).exists():
            return {name: pd.DataFrame(columns=columns[name])}
        return {name: read_table(self.path, name, self._record.text_factors)}

    def _with_nominal_level(self, name: str) -> pd.DataFrame:
        rows: pd.DataFrame = getattr(self, name)
        return rows.assign(**{NOMINAL_LEVEL: self.study_kind.nominal_level(self._record, rows)})

    def _without_repeats(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the joined rows, in which the very same result of several folders is kept only once."""
        if rows.empty or self.result_keys.empty:
            return rows
        levels = [*self.cell_factors, *self.study_kind.method_columns]
        keys = list(rows.columns.intersection([*self.join.sources, *levels]))
        known = self.result_keys[keys].assign(**{_ORIGIN: [each for study in self.studies for each in study._origins]})
        origins = rows[keys].merge(known, on=keys, how="left")[_ORIGIN]
        shared = rows[rows.columns.intersection([*levels, *_WITHIN_RESULT])].assign(**{_ORIGIN: origins})
        # A folder of an older format that was shared without its data files lists no results, and so has no origins.
        return rows[~shared.duplicated() | origins.isna()].reset_index(drop=True)


def levels_of_row(replicate: Any) -> dict[str, Any]:
    """Return the entries of a row of `failures` that are not empty. A number stands for a row with only `replicate`."""
    if hasattr(replicate, "_asdict"):  # from DataFrame.itertuples
        replicate = replicate._asdict()
    if not isinstance(replicate, pd.Series | dict):
        return {"replicate": replicate}
    if "replicate" not in replicate:
        raise InputError("Give a replicate's number, or a row of results.failures, as in results.failures.iloc[0].")
    entries = {str(name): value.item() if isinstance(value, np.generic) else value for name, value in replicate.items()}
    return {name: value for name, value in entries.items() if isinstance(value, list | dict) or pd.notna(value)}
