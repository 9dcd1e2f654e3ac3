"""A study of curves, as the workflow sees it: what it adds to a folder, and the work that this takes."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from simstudy.study.config.factors import check_levels
from simstudy.study.config.values import Config, described
from simstudy.study.curves import definitions, preflight
from simstudy.study.curves.cells import Key
from simstudy.study.curves.config import CurveConfig
from simstudy.study.curves.fast.path import CompiledTask
from simstudy.study.curves.jobs import Keep, Work, guess_seconds, jobs_for, sums_bytes
from simstudy.study.curves.pairing import Pair, Rerun, Result, baselines
from simstudy.study.curves.sums import Sums
from simstudy.study.curves.tables import tabulate
from simstudy.study.curves.tally import GROUPS
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.backends import Workers, run_here
from simstudy.study.engine.plan import Job, Whole
from simstudy.study.engine.study import announce, announce_retries, check_disk
from simstudy.study.engine.task import is_raised
from simstudy.study.store.differences import differences
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Update, joined, next_stamp, refuse

log = logging.getLogger("simstudy")
# In a study with more sums than this, those that take under half a second a megabyte to draw again are kept only
# until their replicates are done.
_MOST_BYTES_KEPT = 25e6
_SECONDS_PER_BYTE = 0.5e-6
_SUMMARY_SHARE = 0.12  # of a tally's size, with its rows of the tables


class CurveStudy:
    def __init__(self, config: Config) -> None:
        self.config = CurveConfig.of(config)
        self.settings = self.config.settings
        self._sums = Sums(self.settings.out)
        files = self.settings.checksum(self.settings.depends_on)
        self._parts = [part for each in self.config.populations.values() for part in definitions.parts(each, files)]

    @property
    def is_self_contained(self) -> bool:
        config = self.config
        has_code = any(each.is_own for each in config.estimators.values()) or any(
            loss.function for loss in config.losses
        )
        has_code = has_code or any(population.user_code for population in config.populations.values())
        has_files = any(part.makings.get("files") for part in self._parts + config.entries)
        holds_more = any(self._progress(key)[0] > self.settings.replicates for key in config.keys)
        return not (has_code or has_files or holds_more or self.settings.rerun)

    def join(self, folder: Folder) -> Update:
        populations = list(self.config.populations.values())
        fixed = definitions.shared(populations[0])
        update = joined(folder.record, "curves", self.settings, fixed, self._parts + self.config.entries)
        for population in populations:
            definitions.add_weights(update.record, population)
        check_levels(each["levels"] for each in update.record["meaning"].get("scenarios", {}).values())
        update.record["baselines"] = update.record.get("baselines", {}) | self.config.baselines
        self._sums.refresh(update.record)
        for key in self.config.keys:
            for stored in self._sums.files(key):
                now = self._values(key)
                if stored.values != now:  # a grid that is a formula in n may differ at this n alone
                    where = f"{key.estimator}'s h at n = {key.cell.n}"
                    refuse(self.settings, list(differences(where, described(stored.values), described(now))))
        return update

    def check(self, folder: Folder, update: Update, workers: Workers) -> list[Job]:
        jobs = self._simulations()
        preflight.check(self.config, [job.task for job in jobs if isinstance(job.task, CurveTask)], workers)
        check_disk(jobs, self.settings)
        return jobs

    def stages(self, folder: Folder) -> Iterator[list[Job]]:
        yield from self._replay(folder)
        jobs = self._simulations()
        left = [key for job in jobs if isinstance(job.task, CurveTask) for key in job.task.keys]
        stored = [self._progress(key)[0] for key in self.config.keys]
        announce_retries(key.estimator for key in left if self._has_longer(key))
        announce("estimator", [((key.cell, key.scenario), key.member) for key in left], stored, self.settings)
        if any(stored.summary for key in left for stored in self._sums.files(key)):
            log.info("The folder kept summaries instead of sums, so its replicates are drawn again; see keep_sums.")
        _compile(jobs)
        yield jobs
        yield self._pairings(folder)

    def tabulate(self, folder: Folder) -> dict[str, pd.DataFrame]:
        self._sums.drop_unused()
        return tabulate(self._sums, folder.path)

    def _values(self, key: Key) -> tuple[float | str, ...]:
        return self.config.estimators[key.member].values[key.cell.n]

    def _has_longer(self, key: Key) -> bool:
        """Whether a fit that timed out would now have longer. Sums cannot take it in afterwards."""
        return any(is_raised(stored.limit, self.settings.timeout) for stored in self._sums.files(key))

    def _progress(self, key: Key) -> tuple[int, bool]:
        """The replicates that can be built on, and whether they have detail."""
        detail = self.config.keys[key]
        for stored in self._sums.files(key):
            is_enough = stored.done >= self.settings.replicates
            # Format 1 did not keep which fits failed, and efficiencies need that.
            is_usable = stored.detail >= detail and not (stored.from_format_1 and stored.has_failures)
            if is_usable and (is_enough or not stored.summary) and not self._has_longer(key):
                return stored.done, stored.detail
        return 0, detail

    def _simulations(self) -> list[Job]:
        work = {}
        for key in self.config.keys:
            done, detail = self._progress(key)
            # Sums that cannot be built on are replaced, but never by fewer replicates.
            wanted = max([self.settings.replicates, *(stored.done for stored in self._sums.files(key) if not done)])
            if done < wanted:
                work[key] = Work(range(done, wanted), self._values(key), detail)
        jobs = jobs_for(self.config, work, self._keeper)
        for job in jobs:
            if isinstance(job.task, CurveTask) and self._is_summarised(job.task):
                job.bytes *= _SUMMARY_SHARE
        return jobs

    def _keeper(self, task: CurveTask, replicates: Sequence[int]) -> Keep:
        last = replicates[-1] if self._is_summarised(task) else None

        def keep(piece: Sequence[int], tallies: Tallies) -> None:
            for key, tally in tallies.by_key.items():
                self._sums.add(key, tally, piece[0], summarise=piece[-1] == last)

        return keep

    def _is_summarised(self, task: CurveTask) -> bool:
        seconds = guess_seconds(task)
        if seconds is None or self.config.keep_sums:
            return False
        size = sums_bytes(task)
        of_study = size / len(task.keys) * len(self.config.keys)
        return of_study > _MOST_BYTES_KEPT and seconds * self.settings.replicates < _SECONDS_PER_BYTE * size

    def _replay(self, folder: Folder) -> Iterator[list[Job]]:
        """Format 1 recorded too little of what made its sums, so a fortieth of them is computed again to compare."""
        work = {
            key: Work(range(0, stored.done, GROUPS), stored.values)
            for key in self.config.keys
            for stored in self._sums.files(key)
            if stored.from_format_1 and not stored.has_failures
        }
        changed: set[str] = set()

        def compare(tallies: Tallies) -> None:
            for key, again in tallies.by_key.items():
                tally = self._sums.tally(self._sums.files(key)[0])
                ours, theirs = tally.integrated[0], again.integrated[0]
                if np.allclose(ours, theirs, rtol=1e-7, atol=1e-12 * ours.max() + 1e-25) and not again.warnings:
                    self._sums.write(key, tally)
                else:
                    changed.add(key.estimator)

        yield jobs_for(self.config, work, lambda task, replicates: Whole(replicates, compare))
        for name in sorted(changed):
            log.info("The stored numbers of %r do not replay, or it warns, so they are computed again.", name)
            entry = folder.record["meaning"]["estimators"][name]
            entry["stamp"] = next_stamp(entry["stamp"], "replay")
        if changed:
            folder.save(folder.record)
            self._sums.refresh(folder.record)

    def _pairings(self, folder: Folder) -> list[Job]:
        sums = self._sums
        keys = [key for key in sums.keys if not folder.record["meaning"]["estimators"][key.estimator]["interval"]]
        reruns: set[Rerun] = set()
        for pair in baselines(keys, folder.record["baselines"]).items():
            files = [sums.files(key)[0] for key in pair]
            if any(stored.has_failures for stored in files):
                ours, theirs = (Result.of(each, None if each.summary else sums.tally(each), sums) for each in files)
                regions = range(len(ours.summary.best))
                reruns.update(rerun for region in regions for rerun in Pair.of(ours, theirs, region).reruns)
        for path in set(folder.path.glob("tallies/*.paired")) - {rerun.path(folder.path) for rerun in reruns}:
            path.unlink()
        jobs = []
        for rerun in reruns:
            if rerun.key in self.config.keys and rerun.read(folder.path) is None:
                work = {rerun.key: Work(rerun.replicates, (rerun.value,))}
                jobs += jobs_for(self.config, work, partial(_pair_keeper, rerun, folder))
        return jobs


def _pair_keeper(rerun: Rerun, folder: Folder, task: CurveTask, replicates: Sequence[int]) -> Keep:
    return Whole(replicates, lambda tallies: rerun.write(folder.path, tallies.by_key[rerun.key]))


def _compile(jobs: list[Job]) -> None:
    """Compile here, once, rather than in every worker."""
    if tasks := [job.task for job in jobs if isinstance(job.task, CompiledTask)]:
        task = min(tasks, key=lambda task: task.cells[0].n)
        key = next(iter(task.keys))
        estimators = {key.member: task.estimators[key.member]}
        run_here(replace(task, estimators=estimators, keys={key: False}, values=task.values[:1]), range(1))
