"""Efficiency where an estimator or its baseline has failed.

Samples on which a fit fails are often hard ones, so leaving them out on one side alone would flatter that side. The
two are therefore compared on the replicates where both succeeded. Sums cannot be taken apart, so a side that has
further replicates is run again, at its best h, on the common ones. That is called a paired pass.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simstudy.compat import folders as older_formats
from simstudy.files import replacing
from simstudy.study.curves.cells import Key
from simstudy.study.curves.storage import SumsFile, SumStore, as_bytes, read_arrays
from simstudy.study.curves.summary import Summary
from simstudy.study.curves.tally import Tally
from simstudy.study.estimate import Estimate, group_means
from simstudy.study.store.data_files import ReplicateSet
from simstudy.study.store.record import digest
from simstudy.study.store.store import DATA


@dataclass(frozen=True)
class StoredErrors:
    """All that is stored for one estimator in one cell."""

    key: Key
    files: list[SumsFile]
    summary: Summary
    failed: np.ndarray  # a row for each failure: the replicate, the index of the swept value, and the region

    @classmethod
    def of(cls, store: SumStore, key: Key, files: list[SumsFile], content: Tally | Summary) -> "StoredErrors":
        if isinstance(content, Summary):
            return cls(key, files, content, np.zeros((0, 3), int))
        summary = Summary.of(content, store.measurement(key.stored))
        return cls(key, files, summary, np.array(content.failed, int).reshape(-1, 3))

    @property
    def replicates(self) -> ReplicateSet:
        return ReplicateSet.union(file.replicates for file in self.files)

    def failures(self, region: int) -> int:
        """Return the number of replicates that failed at the best h."""
        return self.summary.done - int(self.summary.counts[region, self.summary.best_index(region)])

    def successes(self, region: int) -> ReplicateSet:
        """Return the replicates that succeeded at the best h."""
        replicate, index, where = self.failed.T
        is_at_best = (index == self.summary.best_index(region)) & (where == region)
        return self.replicates - ReplicateSet.of(replicate[is_at_best])


@dataclass(frozen=True)
class PairedPass:
    """One estimator at one value, on some of its replicates. Its file is named after all that it depends on."""

    key: Key
    value: float | str
    replicates: ReplicateSet
    path: Path

    @classmethod
    def of(cls, store: SumStore, side: StoredErrors, value: float | str, replicates: ReplicateSet) -> "PairedPass":
        first = side.files[0]
        if first.stamp is not None:
            path = older_formats.old_paired_path(first, first.stamp, value, tuple(replicates.numbers()))
            if path.exists():
                return cls(side.key, value, replicates, path)
        name = digest([sorted(file.path.name for file in side.files), value, replicates.ranges])
        path = store.folder / DATA / f"{store.fingerprint(side.key.stored)}-{name}.paired"
        return cls(side.key, value, replicates, path)

    def write(self, tally: Tally) -> None:
        counts = np.broadcast_to(tally.counts, tally.integrated.shape)
        with replacing(self.path) as partial:
            partial.write_bytes(as_bytes({}, [counts, tally.integrated]))

    def read(self) -> list[Estimate] | None:
        """Return the MISE in each region, or None if the pass has not been made."""
        try:
            _, (counts, integrated) = read_arrays(self.path)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        mise, deviations = group_means(integrated[..., 0], counts[..., 0])
        return [Estimate(value, column) for value, column in zip(mise, deviations.T, strict=True)]


@dataclass(frozen=True)
class Pair:
    """An estimator and its baseline in one region."""

    count: float  # of the replicates on which both succeeded; NaN if format 1 did not keep which they were
    sides: tuple[Estimate | PairedPass, ...]  # the estimator's MISE and the baseline's; empty if the count is 0

    @classmethod
    def of(cls, store: SumStore, ours: StoredErrors, baseline: StoredErrors, region: int) -> "Pair":
        both = ours, baseline
        as_stored = ours.summary.least(region), baseline.summary.least(region)
        with_failures = [side for side in both if side.failures(region)]
        if not with_failures:
            return cls(len(ours.replicates & baseline.replicates), as_stored)
        if any(file.format == 1 for side in with_failures for file in side.files):
            return cls(np.nan, as_stored)
        common = ours.successes(region) & baseline.successes(region)
        if not common:
            return cls(0, ())
        return cls(len(common), tuple(_mise_on(store, side, region, common) for side in both))

    @property
    def passes(self) -> list[PairedPass]:
        return [side for side in self.sides if isinstance(side, PairedPass)]

    def efficiency(self, region: int) -> Estimate | None:
        """Return None if the two have no replicate in common, or if a paired pass is still to be made."""
        errors = []
        for side in self.sides:
            if isinstance(side, Estimate):
                errors.append(side)
            elif by_region := side.read():
                errors.append(by_region[region])
        return errors[1] / errors[0] if len(errors) == 2 else None


def _mise_on(store: SumStore, side: StoredErrors, region: int, common: ReplicateSet) -> Estimate | PairedPass:
    if side.successes(region) == common:
        return side.summary.least(region)
    return PairedPass.of(store, side, side.summary.values[side.summary.best_index(region)], common)
