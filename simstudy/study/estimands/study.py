"""A study with its own generator and methods: checking its config, and planning the tasks that are left."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError, counted, number
from simstudy.study.base import Recomputed, StoredSample, Study, StudyKind
from simstudy.study.config.factors import Scenario, cross_factors, scenario_key
from simstudy.study.config.settings import Settings, as_names
from simstudy.study.config.values import Config, errors_under, mapping, parse_number
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import PlannedTask, Sharing, WhenComplete
from simstudy.study.engine.task import Monitor
from simstudy.study.estimands import design, precision, trial
from simstudy.study.estimands.methods import MethodEntries
from simstudy.study.estimands.outputs import BOOKKEEPING, OUTPUTS, STATUS_COLUMN
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.estimands.storage import RowStore, rows_of, seconds_of_method, stack
from simstudy.study.estimands.tables import COLUMNS, EstimandTables
from simstudy.study.estimands.task import EstimandTask, Estimates, Method
from simstudy.study.store.changes import Declaration, Update
from simstudy.study.store.data_files import DataFile, ReplicateSet
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import GENERATOR, Record, ResultKey, digest
from simstudy.study.usercode.languages import ForeignFunction

log = logging.getLogger("simstudy")
_TABLE_COLUMNS = [name for names in COLUMNS.values() for name in names]
_RESERVED_NAMES = {*OUTPUTS, *BOOKKEEPING, *_TABLE_COLUMNS, "cell", "job", "rng"} - {"p", "deviations"}
_BYTES_PER_ROW = 70  # once in the data files, and once in estimates.parquet
_MAX_CELLS_TRIED = 200
_LARGEST_BLOCK = 1000  # of the replicates that a vectorized function takes at once
_CELLS_SCORED_AGAIN = 5  # to check the own measures, or the truth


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
            self.truth = design.Truth.of(config["truth"], settings.seed)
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
        changed += self._left_with_an_old_truth(record)
        for key in before.requests:
            if key.cell in truths and record.truths.get(key.cell) != truths[key.cell]:
                record.keep_truths(before, key)
        record.truths = {cell: truth for cell, truth in (record.truths | truths).items() if truth is not None}
        for key in self.keys:
            record.use_latest_truth(key)
        if changed and record.requests.keys() - set(self.keys):
            update.notices.append(
                "The truth has changed. This run's methods and cells get the new one, but the folder's other results "
                "keep the truth that they were run with; to change it for them too, include them in a run."
            )

    def _left_with_an_old_truth(self, record: Record) -> list[ResultKey]:
        """Return some results outside this run whose truth came from the same function, which now gives another."""
        same_truth = {run for run, config in record.runs.items() if config.get("truth") == record.config["truth"]}
        left_out = record.requests.keys() - set(self.keys)
        others = sorted(key for key in left_out if record.requests[key].run in same_truth)
        changed = []
        for key in others[:: len(others) // _CELLS_SCORED_AGAIN + 1]:
            with suppress(Exception):  # the function need no longer work in that cell
                if self.truth.in_cell(record.scenarios[key.cell]) != record.truth_of(key):
                    changed.append(key)
        return changed

    def plan_missing(self) -> list[PlannedTask]:
        wanted = {key: self.wanted(key) for key in self.keys}
        if self.precision and self.settings.config["dry_run"] is True:
            wanted = self._forecast_for_precision()
        return self._plan(self._missing(wanted))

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

    def user_components(self, key: ResultKey) -> list[str]:
        return [key.method]

    def can_repeat(self, key: ResultKey) -> bool:
        return key.method in self.methods

    def choose_sample(self, key: ResultKey, file: DataFile, size: int, seed: int, whole: bool) -> StoredSample | None:
        settled = (file.replicates - file.unsettled).numbers()
        if not settled:
            return None
        size = min(size, len(settled))
        if self.generate.vectorized or self.methods[key.method].vectorized:
            # A whole block is computed however few of its replicates are wanted, so neighbours cost nothing more.
            start = Random(seed).randrange(len(settled) - size + 1)
            return StoredSample(key, file, settled[start : start + size], min(len(settled), max(size, _LARGEST_BLOCK)))
        return StoredSample(key, file, tuple(sorted(Random(seed).sample(settled, size))), size)

    def plan_samples(
        self, samples: list[StoredSample], keep: Callable[[StoredSample, Recomputed], None]
    ) -> list[PlannedTask]:
        def keep_rows(sample: StoredSample, estimates: Estimates) -> None:
            rows = _as_table(estimates, sample.key.method)
            statuses = rows[STATUS_COLUMN].to_pylist() if STATUS_COLUMN in rows.schema.names else []
            keep(sample, Recomputed(rows, set(statuses)))

        plan = []
        for sample in samples:
            task = self._task(sample.key.cell, [sample.key.method])
            when_complete = WhenComplete(sample.replicates, partial(keep_rows, sample))
            plan.append(PlannedTask(task, sample.replicates, when_complete, sample.file.seconds_for(1) or None))
        return plan

    def stored_outputs(self, sample: StoredSample) -> pa.Table:
        return rows_of(sample.file, ReplicateSet.of(sample.replicates))

    def agree(self, first: pa.Table, second: pa.Table, tolerance: float) -> bool:
        return _same_results(first, second, tolerance)

    def replay(self, key: ResultKey, replicate: int, value: object = None) -> Any:
        task = self._task(key.cell, [key.method])
        [method] = task.methods
        outputs: list[Any] = []
        errors: list[Exception] = []

        def watched(called: Method) -> Method:
            """The engine turns an exception into a failure, so the exception itself is kept on its way out."""

            def call(*arguments: Any, **options: Any) -> Any:
                try:
                    outputs.append(called.call(*arguments, **options))
                except Exception as error:
                    errors.append(error)
                    raise
                return outputs[-1]

            return called if isinstance(called.call, ForeignFunction) else replace(called, call=call)

        task = replace(
            task, methods=(replace(watched(method), shared_step=method.shared_step and watched(method.shared_step)),)
        )
        with Workers(self.settings):  # which ends R afterwards
            estimates = task.run([replicate], Monitor())
        for error in errors[:1]:
            raise error
        if outputs and not method.vectorized:
            return outputs[-1]
        # R and vectorized methods answer in other forms, so the replicate's stored row stands for their output.
        rows = _as_table(estimates, key.method).to_pandas()
        if "error" in rows and rows["error"].notna().all():
            raise RuntimeError(rows["error"].iloc[0])
        rows = rows.drop(columns=[*BOOKKEEPING, STATUS_COLUMN], errors="ignore").assign(**rows.filter(["estimand"]))
        return rows if len(rows) > 1 else rows.iloc[0].to_dict()

    def own_measures_repeat(self, read_table: Callable[[str], pd.DataFrame]) -> bool:
        if not self.scoring.has_own_measures:
            return True
        own = {name: replace(measure, has_errors=False) for name, measure in self.scoring.own_measures.items()}
        tables = EstimandTables(self.store, replace(self.scoring, own_measures=own))
        cells = list(self.store.record.scenarios)
        again = tables.tabulate(Random().sample(cells, min(len(cells), _CELLS_SCORED_AGAIN)))["performance"]
        keys = list(again.columns[: list(again).index("value")])
        both = again[again["measure"].isin(own)].merge(read_table("performance"), on=keys, how="left")
        return bool(np.allclose(both["value_x"], both["value_y"], rtol=1e-9, atol=0, equal_nan=True))

    def _task_with_every_method(self, cell: str) -> EstimandTask:
        scenario = self.scenarios.get(cell) or self.store.record.scenarios.get(cell, {})
        methods = []
        for name, entry in self.methods.items():
            with errors_under(f"methods.{name}"):
                methods.append(design.method(name, entry, scenario))
        generator = design.generator(self.generate, self.truth, scenario, self.settings.seed)
        return EstimandTask(generator, tuple(methods), tuple(scenario))

    def _task(self, cell: str, methods: list[str]) -> EstimandTask:
        task = self.tasks.get(cell) or self._task_with_every_method(cell)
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
            planned = PlannedTask(self._task(cell, methods), replicates.numbers(), keep, bytes=size, in_order=False)
            planned.sharing = self._sharing(cell, methods)
            plan.append(planned)
        return plan

    def _sharing(self, cell: str, methods: list[str]) -> Sharing:
        """Tasks of several jobs can be joined if they draw the same data, and their shared steps are the same."""
        record = self.store.record
        keys = [ResultKey(method, cell) for method in methods]
        data = [record.components[GENERATOR].fingerprint, self.kind.random_numbers(record, keys[0])]
        # Steps are told apart by their names alone, so a task that has one is joined only with its like.
        fingerprints = {key.method: self.store.fingerprint(key) for key in keys}
        steps = [fingerprints[method] for method in methods if self.methods[method].step]
        return Sharing(digest([data, self.truth.given is None, record.factors, steps]), fingerprints)

    def _store_piece(self, cell: str, replicates: Sequence[int], estimates: Estimates) -> None:
        for method in estimates.blocks:
            rows = _as_table(estimates, method)
            seconds = seconds_of_method(rows) + estimates.other_seconds
            self.store.add(ResultKey(method, cell), rows, self.settings.timeout, seconds)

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

    def _performance(self, cell: str, count: int) -> precision.Rows:
        """Return the cell's measures that have a target precision, from its first `count` replicates."""
        tables = EstimandTables(self.store, self.scoring.only(self.precision))
        frames = {name: rows for name, rows in tables.frames(cell, count).items() if name in self.methods}
        return tables.score(cell, frames)["performance"]

    def _stored_in_cell(self, cell: str) -> int:
        return min(self.store.stored(ResultKey(method, cell)).count_before_first_gap() for method in self.methods)

    def _forecast_for_precision(self) -> dict[ResultKey, ReplicateSet]:
        """Return the replicates that each key is likely to need in all, judging by those that are stored."""
        limit = self.settings.replicates
        stored = {cell: self._stored_in_cell(cell) for cell in self.scenarios}
        counts = {
            cell: precision.forecast(self.precision, count, limit, partial(self._performance, cell))
            for cell, count in stored.items()
        }
        if unknown := sum(count < 2 for count in stored.values()):
            log.warning(
                "Dry run: with `precision`, a cell may stop early. For the %s without stored replicates, this is the "
                "most that the run could need. After a run with replicates=100, the forecast is closer.",
                counted(unknown, "cell"),
            )
        else:
            fewest, most = min(counts.values()), max(counts.values())
            log.warning("Dry run: by the stored replicates, the cells need about %s to %s in all.", fewest, most)
        return {key: ReplicateSet.of(range(counts[key.cell])) for key in self.keys}

    def _needed_for_precision(self) -> tuple[dict[ResultKey, ReplicateSet], int]:
        """Return the replicates that each key should have next, and the number of cells that are not yet precise."""
        needed: dict[ResultKey, ReplicateSet] = {}
        imprecise_cells = 0
        for cell in self.scenarios:
            keys = [ResultKey(method, cell) for method in self.methods]
            stored, limit = self._stored_in_cell(cell), self.settings.replicates
            count, is_precise = precision.needed(self.precision, stored, limit, partial(self._performance, cell))
            needed |= dict.fromkeys(keys, ReplicateSet.of(range(count)))
            imprecise_cells += not is_precise
        return needed, imprecise_cells


def _as_table(estimates: Estimates, method: str) -> pa.Table:
    return stack([pa.table(block) for block in estimates.blocks[method]])


def _same_results(stored: pa.Table, again: pa.Table, tolerance: float) -> bool:
    """Return whether the same replicates failed, and the others gave the same outputs but for rounding."""
    if len(stored) != len(again):
        return False
    both = stack([stored, again])
    for name in set(both.schema.names) - {"seconds", "warning", STATUS_COLUMN}:
        column = both[name].is_valid() if name == "error" else both[name]
        before, after = np.split(column.to_numpy(), 2)
        if before.dtype.kind == "f":
            scale = np.abs(before[np.isfinite(before)]).max(initial=0)
            is_same = np.allclose(before, after, rtol=tolerance, atol=1e-3 * tolerance * scale, equal_nan=True)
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
