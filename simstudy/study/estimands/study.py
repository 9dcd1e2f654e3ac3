"""A study with its own generator and methods: checking its config, and planning the tasks that are left."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError, number
from simstudy.study.base import Sample, Study, StudyKind
from simstudy.study.config.factors import Scenario, cross_factors, scenario_key
from simstudy.study.config.settings import Settings, as_names
from simstudy.study.config.values import Config, errors_under, mapping, parse_number
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import PlannedTask, WhenComplete
from simstudy.study.engine.task import Status
from simstudy.study.estimands import design, precision, trial
from simstudy.study.estimands.methods import MethodEntries
from simstudy.study.estimands.outputs import BOOKKEEPING, OUTPUTS, STATUS_COLUMN
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.estimands.storage import RowStore, rows_of, stack
from simstudy.study.estimands.tables import COLUMNS, EstimandTables
from simstudy.study.estimands.task import EstimandTask, Estimates
from simstudy.study.store.changes import Declaration, Update
from simstudy.study.store.data_files import DataFile, ReplicateSet
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import ResultKey

log = logging.getLogger("simstudy")
_TABLE_COLUMNS = [name for names in COLUMNS.values() for name in names]
_RESERVED_NAMES = {*OUTPUTS, *BOOKKEEPING, *_TABLE_COLUMNS, "cell", "planned", "rng"} - {"p", "deviations"}
_BYTES_PER_ROW = 70  # once in the data files, and once in estimates.parquet
_MAX_CELLS_TRIED = 200
_SAMPLE_SIZE = 5  # the replicates of each method in each cell that are checked after a library has changed


class EstimandStudy(Study):
    store: RowStore

    def __init__(self, kind: StudyKind, config: Config) -> None:
        settings = Settings.from_config(config)
        self.scenarios = {scenario_key(each): each for each in cross_factors(config["factors"], _RESERVED_NAMES)}
        methods = MethodEntries.from_config(config, settings)
        self.methods = methods.entries
        settings = replace(settings, rerun=tuple(methods.expand(settings.rerun)))
        keys = [ResultKey(method, cell) for cell in self.scenarios for method in self.methods]
        super().__init__(kind, config, settings, keys)

        first_scenario = next(iter(self.scenarios.values()))
        with errors_under("truth"):
            self.truth = design.Truth.of(config["truth"])
            self.truth.in_data(first_scenario)
        with errors_under("generate"):
            if config["generate"] is None:
                raise InputError("it is missing; give the function that draws one replicate's data.")
            is_vectorized = "generate" in as_names("vectorized", config["vectorized"])
            self.generate = design.Entry.of(config["generate"], settings, is_vectorized)
            design.check_generator(self.generate, first_scenario, self.methods)
        self.tasks = {cell: self._task_with_every_method(cell) for cell in self.scenarios}
        self.scoring = Scoring.from_config(config, self.methods)
        self.precision = _read_precision(config["precision"], self.scoring.measure_names)
        settings.check_rerun([*self.methods, "generate"])
        if self.shard and self.precision:
            raise InputError(
                "precision cannot be combined with shard, since it looks at all the replicates so far to decide "
                "whether to go on. Give a fixed number of `replicates`, or drop shard."
            )

    def declaration(self) -> Declaration:
        factors = list(next(iter(self.scenarios.values())))
        components = [design.generator_component(self.generate, self.truth, factors, self.settings)]
        for method in next(iter(self.tasks.values())).methods:
            components.append(design.method_component(method, self.methods[method.name], factors))
        return Declaration({"seed": self.settings.seed}, self.scenarios, components, list(self.methods))

    def complete_record(self, update: Update) -> None:
        record = update.record
        record.scoring = self.scoring.to_record()
        record.baselines = dict.fromkeys(record.with_role("methods"), self.scoring.baseline)
        self._record_truths(update)

    def _record_truths(self, update: Update) -> None:
        """This run's methods and cells get its truth. All other results keep the truth that they were run with."""
        record, before = update.record, update.before
        truths = {}
        for cell, scenario in self.scenarios.items():
            with errors_under(f"truth{design.where(scenario)}"):
                truths[cell] = self.truth.in_cell(scenario)
        changed = [key for key in before.requests if key.cell in truths and before.truth_of(key) != truths[key.cell]]
        for key in before.requests:
            if key.cell in truths and record.truths.get(key.cell) != truths[key.cell]:
                record.keep_truths(before, key)
        record.truths = {cell: truth for cell, truth in (record.truths | truths).items() if truth is not None}
        for key in self.keys:
            record.use_latest_truth(key)
        if changed and record.requests.keys() - set(self.keys):
            update.notices.append(
                "The truth has changed for this run's methods and cells. The folder's other results keep the truth "
                "that they were run with; to change it for them too, include them in a run."
            )

    def plan_missing(self) -> list[PlannedTask]:
        return self._plan(self._missing({key: self.wanted(key) for key in self.keys}))

    def check_disk(self, plan: list[PlannedTask]) -> None:
        if not self.precision:  # which may need far fewer replicates than the most that it is allowed
            super().check_disk(plan)

    def try_out(self, plan: list[PlannedTask], workers: Workers) -> None:
        if not plan:
            return
        cells = list(self.scenarios)
        for cell in cells[:: len(cells) // _MAX_CELLS_TRIED + 1]:
            trial.try_generator(self.tasks[cell], design.where(self.scenarios[cell]), workers)
        task = self.tasks[cells[0]]
        truth = self.truth.in_cell(self.scenarios[cells[0]])
        data_repeat = trial.check_randomness(task, workers)
        tried = {method.name: trial.try_method(task, method, truth, workers, data_repeat) for method in task.methods}
        self.check_measures(tried, self.scenarios[cells[0]])

    def check_measures(self, tried: Mapping[str, pd.DataFrame | None], levels: Scenario) -> None:
        """Refuse measures that cannot be computed from what the methods returned in the trial."""
        self.scoring.check(tried, levels, self.precision)

    def simulation_stages(self, folder: Folder) -> Iterator[list[PlannedTask]]:
        if self.precision:
            yield from self._stages_until_precise(folder)
            return
        missing = self._missing({key: self.wanted(key) for key in self.keys})
        self.announce(missing)
        yield self._plan(missing)

    def plan_sample(self, sample: Sample, report: Callable[[ResultKey, bool], None]) -> list[PlannedTask]:
        plan = []
        for key, file in sample.items():
            settled = (file.replicates - file.unsettled).numbers()
            if replicates := settled[:: len(settled) // _SAMPLE_SIZE + 1]:
                compare = partial(self._compare_with_stored, key, file, report)
                plan.append(
                    PlannedTask(self._task(key.cell, [key.method]), replicates, WhenComplete(replicates, compare))
                )
        return plan

    def _task_with_every_method(self, cell: str) -> EstimandTask:
        scenario = self.scenarios[cell]
        methods = []
        for name, entry in self.methods.items():
            with errors_under(f"methods.{name}"):
                methods.append(design.method(name, entry, scenario))
        generator = design.generator(self.generate, self.truth, scenario, self.settings.seed)
        return EstimandTask(generator, tuple(methods), tuple(scenario))

    def _task(self, cell: str, methods: list[str]) -> EstimandTask:
        task = self.tasks[cell]
        return replace(task, methods=tuple(method for method in task.methods if method.name in methods))

    def _missing(self, wanted: dict[ResultKey, ReplicateSet]) -> dict[ResultKey, ReplicateSet]:
        """Return the replicates to compute: those that are wanted and not stored, and those to try again."""
        missing = {}
        for key, replicates in wanted.items():
            retries = self.store.due_for_retry(key, self.settings.timeout)
            to_retry = ReplicateSet.union(retry.replicates for retry in retries)
            if self.shard:
                to_retry &= replicates
            if left := (replicates - self.store.stored(key)) | to_retry:
                missing[key] = left
        return missing

    def _plan(self, missing: dict[ResultKey, ReplicateSet]) -> list[PlannedTask]:
        """The methods that lack the same replicates in a cell run together, so that the data are drawn once.

        Keys with the same fingerprint share their results, so each replicate is computed for only one of them.
        """
        together: dict[tuple[str, ReplicateSet], list[str]] = defaultdict(list)
        covered: dict[str, ReplicateSet] = defaultdict(ReplicateSet)
        for key, replicates in missing.items():
            fingerprint = self.store.fingerprint(key)
            if unplanned := replicates - covered[fingerprint]:
                covered[fingerprint] |= unplanned
                together[key.cell, unplanned].append(key.method)
        plan = []
        for (cell, replicates), methods in together.items():
            size = _BYTES_PER_ROW * len(methods) * len(replicates)
            keep = partial(self._store_piece, cell)
            plan.append(PlannedTask(self._task(cell, methods), replicates.numbers(), keep, bytes=size, in_order=False))
        return plan

    def _store_piece(self, cell: str, replicates: Sequence[int], estimates: Estimates) -> None:
        for method in estimates.blocks:
            self.store.add(ResultKey(method, cell), _as_table(estimates, method), self.settings.timeout)

    def _compare_with_stored(
        self, key: ResultKey, file: DataFile, report: Callable[[ResultKey, bool], None], estimates: Estimates
    ) -> None:
        again = _as_table(estimates, key.method)
        statuses = again[STATUS_COLUMN].to_pylist() if STATUS_COLUMN in again.schema.names else [None] * len(again)
        self.stop_if_inconclusive(key, Status.ENVIRONMENT in statuses)
        again = again.filter([status != Status.TIMEOUT for status in statuses])
        if len(again):
            report(key, _same_results(rows_of(file, ReplicateSet.of(again["replicate"].to_numpy())), again))

    def _stages_until_precise(self, folder: Folder) -> Iterator[list[PlannedTask]]:
        if retries := self._plan(self._missing(dict.fromkeys(self.keys, ReplicateSet()))):
            yield retries
        needed, imprecise_cells = self._needed_for_precision()
        missing = self._missing(needed)
        self.announce(missing, is_upper_limit=True)
        while missing:
            yield self._plan(missing)
            needed, imprecise_cells = self._needed_for_precision()
            missing = self._missing(needed)
        record = folder.record.copy()
        for key, replicates in needed.items():
            record.requests[key] = record.requests[key]._replace(replicates=len(replicates))
        folder.save(record)
        if imprecise_cells:
            log.warning(
                "In %s of %s cells, %s replicates do not reach the precision asked for; raise `replicates`.",
                imprecise_cells,
                len(self.scenarios),
                self.settings.replicates,
            )

    def _needed_for_precision(self) -> tuple[dict[ResultKey, ReplicateSet], int]:
        """Return the replicates that each key should have next, and the number of cells that are not yet precise."""
        tables = EstimandTables(self.store, self.scoring.only(self.precision))

        def performance(cell: str, count: int) -> precision.Rows:
            frames = {name: rows for name, rows in tables.frames(cell, count).items() if name in self.methods}
            return tables.score(cell, frames)["performance"]

        needed: dict[ResultKey, ReplicateSet] = {}
        imprecise_cells = 0
        for cell in self.scenarios:
            keys = [ResultKey(method, cell) for method in self.methods]
            stored = min(self.store.stored(key).count_before_first_gap() for key in keys)
            limit = self.settings.replicates
            count, is_precise = precision.needed(self.precision, stored, limit, partial(performance, cell))
            needed |= dict.fromkeys(keys, ReplicateSet.of(range(count)))
            imprecise_cells += not is_precise
        return needed, imprecise_cells


def _as_table(estimates: Estimates, method: str) -> pa.Table:
    return stack([pa.table(block) for block in estimates.blocks[method]])


def _same_results(stored: pa.Table, again: pa.Table) -> bool:
    """Return whether the same replicates failed, and the others gave the same outputs but for rounding."""
    if len(stored) != len(again):
        return False
    both = stack([stored, again])
    for name in set(both.schema.names) - {"seconds", "warning", STATUS_COLUMN}:
        column = both[name].is_valid() if name == "error" else both[name]
        before, after = np.split(column.to_numpy(), 2)
        if before.dtype.kind == "f":
            scale = np.abs(before[np.isfinite(before)]).max(initial=0)
            is_same = np.allclose(before, after, rtol=1e-9, atol=1e-12 * scale, equal_nan=True)
        else:
            is_same = np.array_equal(before, after)
        if not is_same:
            return False
    return True


def _read_precision(given: object, measures: list[str]) -> dict[str, float]:
    """Return the largest Monte Carlo error that is accepted for each measure."""
    means_of_outputs = [name for name in mapping("precision", given or {}) if name.startswith("mean_")]
    targets = {}
    for name, error in mapping("precision", given or {}, [*measures, *means_of_outputs]).items():
        if error is not None:
            targets[name] = number(f"precision.{name}", parse_number(error), 0, strict=True)
    return targets
