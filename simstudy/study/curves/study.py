"""A study of curves: what it adds to a folder, and the work that this takes."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from simstudy.study.base import Sample, Study, StudyKind
from simstudy.study.config.values import Config, to_plain_data
from simstudy.study.curves import definitions, preflight
from simstudy.study.curves.cells import Key, find_baselines
from simstudy.study.curves.config import CurveConfig
from simstudy.study.curves.fast.path import CompiledTask
from simstudy.study.curves.pairing import Pair, PairedPass, StoredErrors
from simstudy.study.curves.planning import Keep, Need, guess_seconds, make_plan, make_tasks, sums_bytes
from simstudy.study.curves.storage import SumsFile, SumStore, read_tally, without_overlap
from simstudy.study.curves.tally import Tally
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.backends import Workers, run_here
from simstudy.study.engine.plan import PlannedTask, WhenComplete
from simstudy.study.engine.task import Status
from simstudy.study.estimate import GROUPS
from simstudy.study.store.changes import Declaration, Update, refuse
from simstudy.study.store.data_files import ReplicateSet
from simstudy.study.store.differences import differences
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import ResultKey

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
            if isinstance(planned.task, CurveTask) and self._keeps_only_summary(planned.task):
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
        keys = [store.curve_key(key) for key in with_errors if store.files(key)]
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
        return plan

    def plan_sample(self, sample: Sample, report: Callable[[ResultKey, bool], None]) -> list[PlannedTask]:
        """Sums are kept for each of 40 groups of replicates, so the sample is one whole group."""
        needs = {}
        for stored_key, file in sample.items():
            if not file.retries:
                replicates = file.replicates.numbers()
                group = tuple(each for each in replicates if each % GROUPS == replicates[0] % GROUPS)
                needs[self.store.curve_key(stored_key)] = Need(group, file.values)

        def compare(tallies: Tallies) -> None:
            for key, again in tallies.by_key.items():
                self.stop_if_inconclusive(key.stored, Status.ENVIRONMENT in again.statuses)
                if Status.TIMEOUT not in again.statuses:
                    report(key.stored, _agrees(sample[key.stored], again, needs[key].replicates[0] % GROUPS))

        return make_plan(self.config, needs, lambda task, replicates: WhenComplete(replicates, compare))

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

    def _keeps_only_summary(self, task: CurveTask) -> bool:
        if self.shard and any(self._stored_keys[key] not in self._sole_shards for key in task.keys):
            return False
        return self._is_cheaper_than_its_sums(task)

    def _is_cheaper_than_its_sums(self, task: CurveTask) -> bool:
        seconds = guess_seconds(task)
        if seconds is None or self.config.keep_sums:
            return False
        size = sums_bytes(task)
        size_of_study = size / len(task.keys) * len(self.config.keys)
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
        for task in sorted(whole_tasks, key=lambda task: -(guess_seconds(task) or 0)):
            shard = int(seconds_by_shard.argmin())
            seconds_by_shard[shard] += guess_seconds(task) or 0
            shards |= {self._stored_keys[key]: shard for key in task.keys}
        return shards

    def _stored_errors(self, key: Key) -> StoredErrors:
        files, content = self.store.contents(key.stored)
        assert content is not None
        return StoredErrors.of(self.store, key, files, content)


def _agrees(file: SumsFile, again: Tally, group: int) -> bool:
    """Return whether one group's integrated errors, computed again, are those that the file holds."""
    if file.format == 1 and again.warnings:
        return False  # format 1 did not count warnings
    found = again.integrated[group]
    if file.summary:
        stored = file.summary.group_total(group)
        found = found[np.arange(len(found)), file.summary.best.astype(int)]
    else:
        stored = read_tally(file).integrated[group]
    return bool(np.allclose(stored, found, rtol=1e-7, atol=1e-12 * stored.max() + 1e-25))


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
        run_here(replace(task, estimators=estimators, keys={key: False}, values=task.values[:1]), range(1))
