"""A study of curves: what it adds to a folder, and the work that this takes."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from random import Random
from typing import Any

import numpy as np

from simstudy.study.base import Recomputed, StoredSample, Study, StudyKind
from simstudy.study.config.values import Config, to_plain_data
from simstudy.study.curves import definitions, preflight
from simstudy.study.curves.cells import Key, find_baselines
from simstudy.study.curves.config import CurveConfig
from simstudy.study.curves.fast.path import CompiledTask, local_linear
from simstudy.study.curves.general import GeneralTask
from simstudy.study.curves.losses import BUILT_IN, Loss
from simstudy.study.curves.pairing import Pair, PairedPass, StoredErrors
from simstudy.study.curves.planning import Keep, Need, make_plan, make_tasks, sums_bytes
from simstudy.study.curves.storage import SumsFile, SumStore, read_tally, without_overlap
from simstudy.study.curves.tally import Tally
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.backends import Workers, run_here
from simstudy.study.engine.plan import PlannedTask, Sharing, WhenComplete
from simstudy.study.engine.task import Monitor, Status
from simstudy.study.estimate import GROUPS
from simstudy.study.store.changes import Declaration, Update, refuse
from simstudy.study.store.data_files import ReplicateSet
from simstudy.study.store.differences import differences
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import ComponentId, ResultKey, digest

log = logging.getLogger("simstudy")
# A study with more running sums than this keeps only a summary of those that are quick to compute again, which means
# in under half a second a megabyte.
_MAX_BYTES_OF_SUMS = 25e6
_SECONDS_PER_BYTE = 0.5e-6
_SUMMARY_SHARE = 0.12  # of the size of the running sums, counting the summary's rows in the tables


class CurveStudy(Study):
    store: SumStore

    def __init__(self, kind: StudyKind, config: Config) -> None:
        self.config = CurveConfig.of(config)
        self.populations = self.config.populations
        self._stored_keys = {key: key.stored for key in self.config.keys}
        super().__init__(kind, config, self.config.settings, list(self._stored_keys.values()))
        files = self.settings.checksum(self.settings.depends_on)
        self._components = []
        for population in self.populations.values():
            self._components += definitions.population_components(population, files)
        self._components += self.config.estimator_components

    @property
    def has_user_code(self) -> bool:
        return (
            any(estimator.is_own for estimator in self.config.estimators.values())
            or any(loss.function for loss in self.config.losses)
            or any(population.user_code for population in self.populations.values())
            or any(each.component.dependencies.get("files") for each in self._components)
        )

    def declaration(self) -> Declaration:
        shared = definitions.shared_settings(next(iter(self.populations.values())))
        scenarios = {label: population.levels for label, population in self.populations.items()}
        return Declaration(shared, scenarios, self._components, self.config.defined_estimators)

    def complete_record(self, update: Update) -> None:
        stored_baselines = update.record.baselines
        changed = [name for name, new in self.config.baselines.items() if stored_baselines.get(name, new) != new]
        if changed:
            update.notices.append(
                f"The baseline of {changed[0]!r} changes from {stored_baselines[changed[0]]!r} to "
                f"{self.config.baselines[changed[0]]!r} in all the folder's cells, and its efficiencies change too. "
                "A run with the earlier baseline brings them back."
            )
        update.record.baselines |= self.config.baselines
        # A grid of h may be a formula in n, which can differ from the stored one at a single n.
        for key, stored_key in self._stored_keys.items():
            for file in self.store.files(stored_key):
                if file.values != self._values(key):
                    where = f"{key.estimator}'s h at n = {key.cell.n}"
                    stored, now = to_plain_data(file.values), to_plain_data(self._values(key))
                    refuse(self.settings.out, list(differences(where, stored, now)))

    def sole_shard(self, key: ResultKey) -> int | None:
        return self._sole_shards.get(key)

    def plan_missing(self) -> list[PlannedTask]:
        needs: dict[Key, Need] = {}
        first_with_fingerprint: dict[tuple[str, bool], Key] = {}
        for key, stored_key in self._stored_keys.items():
            # Two estimators with the same definition share their results.
            is_first = first_with_fingerprint.setdefault(
                (self.store.fingerprint(stored_key), self.config.keys[key]), key
            )
            if is_first == key and (left := self._need_of(key)):
                needs[key] = left
        plan = make_plan(self.config, needs, self._keeper)
        for planned in plan:
            assert isinstance(planned.task, CurveTask)
            planned.sharing = self._sharing(planned.task)
            if self._keeps_only_summary(planned.task):
                planned.bytes *= _SUMMARY_SHARE
        return plan

    def try_out(self, plan: list[PlannedTask], workers: Workers) -> None:
        preflight.check(self.config, _tasks_of(plan), workers)

    def simulation_stages(self, folder: Folder) -> Iterator[list[PlannedTask]]:
        plan = self.plan_missing()
        left = [self._stored_keys[key] for task in _tasks_of(plan) for key in task.keys]
        self.announce(left)
        if any(file.summary for key in left for file in self.store.files(key)):
            log.info("The folder kept summaries instead of sums, so its replicates are drawn again; see keep_sums.")
        _compile(plan)
        yield plan
        if not self.shard:
            yield self.plan_last_steps()

    def plan_last_steps(self) -> list[PlannedTask]:
        """Return the paired passes that efficiencies wait for."""
        store = self.store
        with_errors = [key for key in store.record.requests if not store.components(key)[-1].definition["interval"]]
        if not any(file.failures for key in with_errors for file in store.files(key)):
            return []
        keys = [Key.from_stored(key) for key in with_errors if store.files(key)]
        passes: set[PairedPass] = set()
        for both in find_baselines(keys, store.record.baselines).items():
            if any(file.failures for key in both for file in store.files(key.stored)):
                ours, baseline = (self._stored_errors(key) for key in both)
                for region in range(len(store.record.shared["regions"])):
                    passes.update(Pair.of(store, ours, baseline, region).passes)
        plan = []
        for paired in passes:
            if paired.key in self.config.keys and paired.read() is None:
                needs = {paired.key: Need(paired.replicates.numbers(), (paired.value,))}
                plan += make_plan(self.config, needs, partial(_paired_keeper, paired))
        return [replace(planned, why_slow="") for planned in plan]  # the run has said that already

    def user_components(self, key: ResultKey) -> list[str]:
        """The estimator, if its code or a loss is the user's. Otherwise, the parts of the data that are."""
        design, regression, estimator = self.store.components(key)
        has_own_loss = any(loss.function for loss in self.config.losses)
        if self.config.estimators[Key.from_stored(key).member].is_own or has_own_loss:
            return [estimator.id.name]
        return [each.id.name for each in (design, regression) if each.dependencies.get("code")]

    def can_repeat(self, key: ResultKey) -> bool:
        curve_key = Key.from_stored(key)
        population = self.populations.get(curve_key.scenario)
        if population is None or curve_key.member not in self.config.estimators:
            return False
        return curve_key.cell.regression in population.regressions and curve_key.cell.design in population.designs

    def choose_sample(self, key: ResultKey, file: SumsFile, size: int, seed: int, whole: bool) -> StoredSample | None:
        """Sums are kept for each of 40 groups of replicates, so a sample is made of whole groups."""
        if file.retries:
            return None
        stored = file.replicates.numbers()
        held = {replicate % GROUPS for replicate in stored}
        in_random_order = [group for group in Random(seed).sample(range(GROUPS), GROUPS) if group in held]
        groups = in_random_order[: max(size * len(held) // len(stored), 1)]
        replicates = tuple(replicate for replicate in stored if replicate % GROUPS in groups)
        places = tuple(range(len(file.values)))
        if not whole:  # a summary has each group's errors only at the best h
            places = (file.summary.best_index(0) if file.summary else Random(seed).choice(places),)
        return StoredSample(key, file, replicates, len(replicates) * len(places) / len(file.values), places)

    def plan_samples(
        self, samples: list[StoredSample], keep: Callable[[StoredSample, Recomputed], None]
    ) -> list[PlannedTask]:
        by_key = {Key.from_stored(sample.key): sample for sample in samples}
        needs = {}
        for key, sample in by_key.items():
            needs[key] = Need(sample.replicates, tuple(sample.file.values[place] for place in sample.places))

        def keep_errors(tallies: Tallies) -> None:
            for key, tally in tallies.by_key.items():
                errors = _errors_by_group(tally)[_groups_of(by_key[key])]
                if by_key[key].file.format == 1 and tally.warnings:
                    errors[:] = np.inf  # format 1 did not count warnings, so its results must be computed again
                keep(by_key[key], Recomputed(errors, tally.statuses))

        return make_plan(self.config, needs, lambda task, replicates: WhenComplete(replicates, keep_errors))

    def stored_outputs(self, sample: StoredSample) -> np.ndarray:
        """Return each group's sums of errors, with NaN where a summary does not have them."""
        summary = sample.file.summary
        if summary is None:
            return _errors_by_group(read_tally(sample.file))[_groups_of(sample)][..., list(sample.places)]
        totals = np.array([summary.group_total(group) for group in _groups_of(sample)])
        return np.where(summary.best[:, None] == sample.places, totals[:, None, :, None], np.nan)

    def agree(self, first: np.ndarray, second: np.ndarray, tolerance: float) -> bool:
        is_known = ~np.isnan(first)
        first, second = first[is_known], second[is_known]
        # Undoing a summary's means costs some digits.
        return bool(np.allclose(first, second, max(tolerance, 1e-7), atol=1e-12 * np.abs(first).max(initial=0) + 1e-25))

    def replay(self, key: ResultKey, replicate: int, value: object = None) -> Any:
        curve_key = Key.from_stored(key)
        estimators = {curve_key.member: self.config.estimators[curve_key.member]}
        values: Any = (value,)
        task = GeneralTask(self.populations[curve_key.scenario], estimators, {curve_key: False}, values, losses=())
        with Workers(self.settings):  # which ends R afterwards
            return task.fit_on_grid(replicate)

    def sums_again(self, key: ResultKey, value: Any, replicates: range) -> Tally:
        """Simulate one estimator at one h again in this process, and keep the sums at each point by group."""
        curve_key = Key.from_stored(key)
        [(task, _)] = make_tasks(self.config, {curve_key: Need(replicates, (value,), detail=True)})
        with Workers(self.settings):
            return task.run(replicates, Monitor()).by_key[curve_key]

    def _values(self, key: Key) -> tuple[float | str, ...]:
        return self.config.estimators[key.member].values[key.cell.n]

    def _need_of(self, key: Key) -> Need | None:
        stored_key = self._stored_keys[key]
        wanted = self.wanted(stored_key)
        needs_detail = self.config.keys[key]
        files = self.store.files(stored_key)
        usable = [file for file in files if file.has_detail >= needs_detail and not self._is_due_for_retry(file)]
        if not self.shard:
            # Results that cannot be built on are replaced, but never by fewer replicates.
            wanted = ReplicateSet.union([wanted, *(file.replicates for file in files if file not in usable)])
        if any(file.summary and wanted <= file.replicates for file in usable):
            return None
        sums = without_overlap(file for file in usable if not file.summary)
        missing = wanted - ReplicateSet.union(file.replicates for file in sums)
        if not missing:
            return None
        has_detail = any(file.has_detail for file in sums or usable)
        return Need(missing.numbers(), self._values(key), needs_detail or has_detail)

    def _is_due_for_retry(self, file: SumsFile) -> bool:
        is_due = any(retry.is_due(self.settings.timeout) for retry in file.retries)
        return is_due and file.path not in self.store.written

    def _keeper(self, task: CurveTask, replicates: Sequence[int]) -> Keep:
        keeps_only_summary = self._keeps_only_summary(task)

        def keep(piece: Sequence[int], tallies: Tallies) -> None:
            summarise = keeps_only_summary and piece[-1] == replicates[-1]
            superseded = []
            for key, tally in tallies.by_key.items():
                stored_key = self._stored_keys[key]
                needless = self.store.add(stored_key, ReplicateSet.of(piece), tally, summarise)
                superseded += [(stored_key, file) for file in needless]
            self.store.remove_superseded(superseded)

        return keep

    def _sharing(self, task: CurveTask) -> Sharing:
        """Compiled tasks of several jobs can share their base fits. Other tasks are joined only if they are equal."""
        record = self.store.record
        first = next(iter(task.keys))
        estimators = record.with_role("estimators")
        fingerprints = {name: estimators[name].fingerprint for name, _ in task.estimators}
        if not isinstance(task, CompiledTask):
            results = tuple((key.cell, key.scenario, self.store.fingerprint(key.stored)) for key in task.keys)
            return Sharing(results, fingerprints)
        design, *_ = self.store.components(first.stored)
        ids = [ComponentId("regressions", name, first.scenario) for name in task.population.regressions]
        population = digest([record.shared, design.fingerprint, [record.components[id].fingerprint for id in ids]])
        fit = local_linear(task.estimator, task.population.support)
        losses = digest(estimators[first.estimator].dependencies["losses"])
        return Sharing((population, first.scenario, first.cell.n, task.values, fit, losses), fingerprints)

    def _keeps_only_summary(self, task: CurveTask) -> bool:
        if self.shard and any(self._stored_keys[key] not in self._sole_shards for key in task.keys):
            return False
        return self._is_cheaper_than_its_sums(task)

    def _is_cheaper_than_its_sums(self, task: CurveTask) -> bool:
        seconds = task.expected_seconds
        if seconds is None or self.config.keep_sums or task.losses:  # a summary has no losses
            return False
        size = sums_bytes(task)
        size_of_study = size / len(task.keys) * len(self.config.keys) * self.sweep_size
        return size_of_study > _MAX_BYTES_OF_SUMS and seconds * self.settings.replicates < _SECONDS_PER_BYTE * size

    @cached_property
    def _sole_shards(self) -> dict[ResultKey, int]:
        """Summaries cannot be added up, so a task that ends in one goes whole to the shard with the least work."""
        if not self.shard:
            return {}
        replicates = range(self.settings.replicates)
        needs = {key: Need(replicates, self._values(key), detail) for key, detail in self.config.keys.items()}
        whole_tasks = [task for task, _ in make_tasks(self.config, needs) if self._is_cheaper_than_its_sums(task)]
        seconds_by_shard = np.zeros(self.shard.total)
        shards: dict[ResultKey, int] = {}
        for task in sorted(whole_tasks, key=lambda task: -(task.expected_seconds or 0)):
            shard = int(seconds_by_shard.argmin())
            seconds_by_shard[shard] += task.expected_seconds or 0
            shards |= {self._stored_keys[key]: shard for key in task.keys}
        return shards

    def _stored_errors(self, key: Key) -> StoredErrors:
        files, content = self.store.contents(key.stored)
        assert content is not None
        return StoredErrors.of(self.store, key, files, content)


def _groups_of(sample: StoredSample) -> list[int]:
    return sorted({replicate % GROUPS for replicate in sample.replicates})


def _errors_by_group(tally: Tally) -> np.ndarray:
    """Return the sums of the integrated squared error and of each loss, by group, measure, region and value."""
    return np.concatenate([tally.integrated[:, None], tally.losses], axis=1)


def _paired_keeper(paired: PairedPass, task: CurveTask, replicates: Sequence[int]) -> Keep:
    def write(tallies: Tallies) -> None:
        tally = tallies.by_key[paired.key]
        if Status.ENVIRONMENT not in tally.statuses:  # otherwise the next run makes the pass again
            paired.write(tally)

    return WhenComplete(replicates, write)


def _tasks_of(plan: list[PlannedTask]) -> list[CurveTask]:
    return [planned.task for planned in plan if isinstance(planned.task, CurveTask)]


def _compile(plan: list[PlannedTask]) -> None:
    """Compile the inner loops here, once, rather than in every worker."""
    if tasks := [planned.task for planned in plan if isinstance(planned.task, CompiledTask)]:
        task = min(tasks, key=lambda task: task.cells[0].n)
        key = next(iter(task.keys))
        estimators = {key.member: task.estimators[key.member]}
        losses = tuple(Loss(BUILT_IN[0], None) for _ in task.losses[:1])  # the user's code must not run here
        smallest = replace(task, estimators=estimators, keys={key: False}, values=task.values[:1], losses=losses)
        run_here(smallest, range(1))
