"""What the two kinds of study have in common. A study is cells × methods × replicates.

A `Study` is made from a config. It has the user's code, and says which work is left. A `StudyKind` has no user code,
and turns a folder's data files into tables.
"""

import logging
import shutil
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from simstudy.errors import InputError, counted
from simstudy.study.config.factors import Scenario
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import Config, Json
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.environment import Environment
from simstudy.study.engine.plan import PlannedTask, Shard
from simstudy.study.engine.task import Status
from simstudy.study.estimate import Estimate
from simstudy.study.store.changes import (
    Declaration,
    DifferentStudy,
    UnrelatedStudy,
    Update,
    add_study,
    has_another_generator,
)
from simstudy.study.store.data_files import DataFile, ReplicateSet
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, Request, ResultKey, digest
from simstudy.study.store.store import Store

log = logging.getLogger("simstudy")
KIND_DESCRIPTIONS = {"estimands": "a study with `generate` and `methods`", "curves": "a study of curves"}
Tables = dict[str, pd.DataFrame]


class StoredSample(NamedTuple):
    """Some stored replicates of one method in one cell, which are computed again as a check."""

    key: ResultKey
    file: Any  # a DataFile of the kind's store
    replicates: Sequence[int]
    cost: float  # the work that this takes, as a number of whole replicates
    places: tuple[int, ...] = ()  # for curves, the positions of the values of h to compute


class StoredValue(NamedTuple):
    """Where one value of the tables comes from."""

    store: Store
    study: "Study | None"
    key: ResultKey
    part: str  # the estimand or the region
    measure: str


class Recomputed(NamedTuple):
    outputs: Any
    statuses: Collection[Status]  # of the calls that failed


class MeasureTable(NamedTuple):
    """One of a kind's stored tables, and the measures that it holds."""

    name: str
    columns: tuple[str, ...] = ()  # the measures that have a column each
    named_by: str | None = None  # the column that says which measure a row's `value` is
    axes: tuple[str | None, ...] = (None,)  # it is used for values along these axes; None stands for no axis


class StudyKind(ABC):
    """What a kind of study offers, and what can be done with its folder without the study's code.

    Plots, tables and the report read these declarations, so that they work alike for every kind.
    """

    name: ClassVar[str]
    method_columns: ClassVar[tuple[str, ...]]  # the method's name, and any factor that makes several methods of it
    cell_keys: ClassVar[tuple[str, ...]] = ()  # the config keys that list the levels of the column of the same name
    part_column: ClassVar[str]  # tells apart the rows of one method in one cell
    alternatives: ClassVar[str | None] = None  # a column of which only the first level is shown, unless more are asked
    axes: ClassVar[tuple[str, ...]] = ()  # the columns along which measures can be had within a cell
    axis_labels: ClassVar[dict[str, str]] = {}
    symbols: tuple[str, ...] = ()  # the factors that a LaTeX table sets as mathematics
    measure_tables: ClassVar[tuple[MeasureTable, ...]]  # the first one that has rows is the main table
    counts_events: ClassVar[bool]  # whether a rate, such as a coverage, is a share of the replicates
    error_df: ClassVar[float]  # the degrees of freedom of a stored standard error
    usual_plot: ClassVar[str]
    libraries: ClassVar[tuple[str, ...]]  # those with which this package computes the numbers
    tabulated_measures: ClassVar[tuple[str, ...]] = ()  # those of a report's main table, if not the usual ones
    config_keys: ClassVar[tuple[str, ...]]  # the keys that only this kind has
    required_tables: ClassVar[tuple[str, ...]]  # those that every finished folder has
    store_class: ClassVar[type[Store]]

    @property
    def method_column(self) -> str:
        return self.method_columns[0]

    @abstractmethod
    def factors(self, record: Record) -> list[str]:
        """Return the columns that tell the cells apart."""

    @abstractmethod
    def key_columns(self, record: Record) -> pd.DataFrame:
        """Return a row for each of the record's requests, with its factors and method as the tables write them."""

    @abstractmethod
    def random_numbers(self, record: Record, key: ResultKey) -> Json:
        """Return all that seeds the key's samples. Results for which this is the same are paired."""

    @abstractmethod
    def usual_measures(self, results: Any, offered: dict[str, str]) -> list[str]:
        """Return the measures to show by default. `offered` has each measure, with the name of its table."""

    @abstractmethod
    def deviations(self, table: Callable[[str], pd.DataFrame], factors: list[str]) -> pd.DataFrame:
        """Return the `deviations` of each value, with its key columns and its `measure`. `table` reads a stored one."""

    def on_shared_replicates(self, values: Sequence["StoredValue"]) -> list[Estimate] | None:
        """Compute the values again from only the replicates that they all have. Returns None if that is impossible."""
        return None

    def nominal_level(self, record: Record, rows: pd.DataFrame) -> Any:
        """Return the nominal level of the intervals behind these rows of a table."""
        return rows.get("level", float("nan"))

    @abstractmethod
    def table_columns(self, record: Record) -> dict[str, list[str]]:
        """Return the name of each table, with the columns that it has when it has no rows."""

    @abstractmethod
    def definitions(self, record: Record) -> dict[str, Json]:
        """Return what the names in the tables stand for, as plain data."""

    @abstractmethod
    def tabulate(self, store: Store, study: "Study | None") -> Tables:
        """Compute the tables from the current data files. Only the study itself can compute its own measures."""

    def needs_study(self, record: Record) -> bool:
        """Return whether some rows of the tables cannot be computed without the user's code."""
        return False

    def replicate_table(self, store: Store) -> pd.DataFrame:
        """Return the table `estimates`, for a kind that stores each replicate."""
        raise NotImplementedError

    def write_replicate_table(self, store: Store) -> None:  # noqa: B027
        """Write that table to its file without holding it in memory, if the kind has such a table."""

    @abstractmethod
    def draw(self, record: Record, study: "Study | None", replicate: int, levels: Scenario) -> Any:
        """Draw one replicate's data again, with the study if it is given, and else from the record."""

    @abstractmethod
    def successful_methods(self, results: Any) -> set[str]:
        """Return the methods that gave a result at least once, from the tables of a `Results`."""

    def warnings(self, results: Any) -> list[str]:
        """Return what a finished run should say about its tables, apart from its methods' failures and warnings."""
        return []


class Study(ABC):
    """A checked config. The workflow calls `add_to`, `try_out` and then `simulation_stages`."""

    kind: StudyKind

    def __init__(self, kind: StudyKind, config: Config, settings: Settings, keys: list[ResultKey]) -> None:
        self.kind = kind
        self.settings = settings
        self.keys = keys
        self.shard = Shard.from_config(config["shard"])
        self.store = kind.store_class(settings.out, Record(kind.name))
        self.distrusted: dict[str, str] = {}  # the components whose stored results did not repeat, each with the cause
        self.sweep_size = 1  # the number of jobs that are run together with this one, itself included
        if self.shard and settings.rerun:
            raise InputError(
                "rerun cannot be combined with shard, since each shard would make the others' results outdated. "
                "Delete those results with `simstudy drop`, and then run the shards."
            )

    @abstractmethod
    def declaration(self) -> Declaration:
        """Return the study's components, and what they share."""

    @abstractmethod
    def complete_record(self, update: Update) -> None:
        """Add what this kind's tables need besides the components, such as the baselines."""

    @abstractmethod
    def plan_missing(self) -> list[PlannedTask]:
        """Return the tasks that would give every key all the replicates that were asked for."""

    @abstractmethod
    def try_out(self, plan: list[PlannedTask], workers: Workers) -> None:
        """Try the user's functions on a few replicates, so that a mistake is refused rather than repeated."""

    @abstractmethod
    def simulation_stages(self, folder: Folder) -> Iterator[list[PlannedTask]]:
        """Yield the work that is left. Each list of tasks is finished before the next is worked out."""

    @abstractmethod
    def user_components(self, key: ResultKey) -> list[str]:
        """Return the names of the components to distrust if the key's results do not repeat: those with user code."""

    @abstractmethod
    def can_repeat(self, key: ResultKey) -> bool:
        """Return whether this study has the code behind one of the folder's keys, which need not be among its own."""

    @abstractmethod
    def choose_sample(self, key: ResultKey, file: Any, size: int, seed: int, whole: bool) -> StoredSample | None:
        """Pick about `size` of a file's final results at random. Unless `whole`, a part of each replicate will do."""

    @abstractmethod
    def plan_samples(
        self, samples: list[StoredSample], keep: Callable[[StoredSample, Recomputed], None]
    ) -> list[PlannedTask]:
        """Return tasks that compute the samples again, and pass each one's outputs to `keep`. No key occurs twice."""

    @abstractmethod
    def stored_outputs(self, sample: StoredSample) -> Any:
        """Return what is stored for a sample, in the form in which `plan_samples` gives it."""

    @abstractmethod
    def agree(self, first: Any, second: Any, tolerance: float) -> bool:
        """Return whether two sets of outputs of one sample are the same, up to this relative tolerance."""

    @abstractmethod
    def replay(self, key: ResultKey, replicate: int, value: object = None) -> Any:
        """Call the key's method on one replicate in this process. For curves, `value` is the h to use."""

    def own_measures_repeat(self, read_table: Callable[[str], pd.DataFrame]) -> bool:
        """Return whether the user's own measures still give the values that a few rows of the stored tables have."""
        return True

    @property
    def has_user_code(self) -> bool:
        """Whether the results depend on anything but the config and this package."""
        return True

    def plan_last_steps(self) -> list[PlannedTask]:
        """Return the work that can only be done once every replicate is stored."""
        return []

    def sole_shard(self, key: ResultKey) -> int | None:
        """Return the shard that does all the replicates of the key, or None if each shard does its share."""
        return None

    def wanted(self, key: ResultKey) -> ReplicateSet:
        """Return the replicates of the key that this run is responsible for."""
        everything = ReplicateSet.of(range(self.settings.replicates))
        if self.shard is None:
            return everything
        if self.sole_shard(key) is None:
            return ReplicateSet.of(self.shard.share_of(self.settings.replicates))
        return everything if self.sole_shard(key) == self.shard.number else ReplicateSet()

    def add_to(self, folder: Folder) -> Update:
        """Return the folder's record with this study in it, without saving it. Refuses a different study."""
        stored = Record(self.kind.name) if folder.is_new else folder.record
        if stored.kind != self.kind.name:
            held = KIND_DESCRIPTIONS[stored.kind]
            raise UnrelatedStudy(f"{folder.path} holds {held}; choose another folder with out=.")
        declaration = self.declaration()
        try:
            update = add_study(stored, declaration, self.distrusted | self._reruns(folder), folder.path)
        except DifferentStudy as refusal:
            if has_another_generator(stored, declaration):
                raise UnrelatedStudy(str(refusal)) from None
            raise
        record = update.record
        record.config = self.settings.config | {"shard": None}
        record.shards = self.shard.total if self.shard else None
        record.versions = Environment.here().versions
        self.store.use(record)
        self.complete_record(update)
        self._add_requests(record)
        return update

    def keeps_rows(self, update: Update) -> bool:
        """Return whether every row that the folder had before this update is still what the study would give."""
        return self.store.gives_same_rows(self.kind.store_class(self.store.folder, update.before))

    def check_disk(self, plan: list[PlannedTask]) -> None:
        existing = next(path for path in (self.settings.out, *self.settings.out.parents) if path.exists())
        needed = sum(planned.bytes for planned in plan)
        free = shutil.disk_usage(existing).free
        if needed > free:
            raise InputError(
                f"out: the results need {needed / 1e6:,.0f} MB, and {existing} has {free / 1e6:,.0f} MB free. "
                "Free some space, or choose another folder."
            )

    def unchecked(self) -> dict[str, list[tuple[ResultKey, DataFile]]]:
        """Return the files that other versions of libraries made, by the name of the check that they await."""
        waiting: dict[str, list[tuple[ResultKey, DataFile]]] = {}
        for key in self.keys:
            for file in self.store.unchecked_files(key):
                waiting.setdefault(str(self.store.check_name(key, file)), []).append((key, file))
        return waiting

    def announce(self, left: Collection[ResultKey], is_upper_limit: bool = False) -> None:
        """Say what is about to be simulated."""
        wanted = self.settings.replicates
        stored = [len(self.store.stored(key)) for key in self.keys]
        if max(stored) > wanted:
            log.warning(
                "The folder holds up to %s replicates, more than the %s asked for. The tables use them all; "
                "for fewer, choose another folder with out=.",
                max(stored),
                wanted,
            )
        if not left and self.shard:
            log.info("The replicates of shard %s/%s are already stored.", *self.shard)
        elif not left:
            log.info("All %s replicates are already stored.", "the needed" if is_upper_limit else wanted)
        else:
            share = sum(min(count, wanted) for count in stored) / (len(stored) * wanted)
            extent = f"at most {wanted}" if is_upper_limit else str(wanted)
            part = f", as shard {self.shard.number}/{self.shard.total}" if self.shard else ""
            already = f" ({share:.0%} of the study is already stored)" if share else ""
            log.info("Simulating %s, to %s replicates%s%s.", self._describe(left), extent, part, already)

    def announce_retries(self, prefix: str = "") -> None:
        """Say which stored failures this run tries again."""
        timed_out: dict[str, None] = {}
        interrupted: Counter[str] = Counter()
        for key in self.keys:
            for retry in self.store.due_for_retry(key, self.settings.timeout):
                count = len(retry.replicates & self.wanted(key))
                if count and retry.timeout is not None:
                    timed_out[key.method] = None
                elif count:
                    interrupted[key.method] += count
        for name in timed_out:
            log.warning("%s%r timed out under a lower `timeout`, so those replicates are computed again.", prefix, name)
        for name, count in interrupted.items():
            log.warning(
                "%s%s replicates of %r could not be completed earlier, so they are tried again.", prefix, count, name
            )

    def _reruns(self, folder: Folder) -> dict[str, str]:
        """Return what `rerun` names, unless the latest run had the same `rerun` and was cut short. That one resumes."""
        causes = {name: f"`rerun` names {name!r}" for name in self.settings.rerun}
        if not causes or folder.is_new or folder.record.config.get("rerun") != self.settings.config["rerun"]:
            return causes
        return causes if folder.is_finished else {}

    def _describe(self, keys: Collection[ResultKey]) -> str:
        """Return a phrase such as "3 methods in 12 cells"."""
        methods, cells = set(), set()
        for key in keys:
            levels = key.levels
            methods.add((key.method, *(levels.pop(name, None) for name in self.kind.method_columns[1:])))
            cells.add(tuple(levels.items()))
        return f"{counted(len(methods), self.kind.method_column)} in {counted(len(cells), 'cell')}"

    def _add_requests(self, record: Record) -> None:
        run = digest(record.config)
        record.runs.pop(run, None)
        record.runs[run] = record.config
        wanted = self.settings.replicates
        for key in self.keys:
            earlier = record.requests.get(key)
            # If the tables have more replicates than this run asks for, the earlier run is the one that repeats them.
            if earlier is None or earlier.replicates <= wanted or len(self.store.stored(key)) <= wanted:
                record.requests[key] = Request(wanted, run, self.sole_shard(key))
        record.forget_unused_runs()
