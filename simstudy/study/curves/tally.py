"""The running sums of one estimator in one cell. Their size does not depend on the number of replicates."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.study.config.values import Json
from simstudy.study.engine.task import Failure, Status, kind_of
from simstudy.study.estimate import GROUPS

_MAX_FAILURES, _MAX_WARNINGS = 100, 20  # that are listed
_NONE = np.zeros(0)
ListedFailure = tuple[int, float | str, str]  # the replicate, the swept value and the message


@dataclass
class Tally:
    """Sums over `done` replicates, at each of the swept `values`.

    For an interval, the "error" is 1 where it covers and 0 where it does not. A fit that is undefined at some points
    counts in the regions without them. An axis of regions has length 1 where they are all alike.
    """

    values: tuple[float | str, ...]
    done: int
    counts: np.ndarray  # [group, region, value]: the fits that succeeded
    pointwise: np.ndarray  # [group, 2, value, point]: errors and their squares; one group unless detail is kept
    integrated: np.ndarray  # [group, region, value]: integrated squared errors
    chosen: np.ndarray  # [2, region, value]: the bandwidths and δ that the fits reported, NaN if they did not
    losses: np.ndarray  # [group, loss, region, value]
    warned: np.ndarray  # [value]: the fits that warned
    partial: np.ndarray = field(default_factory=lambda: _NONE)  # [region, …]: `pointwise`, of fits undefined somewhere
    failed: list[tuple[int, int, int]] = field(default_factory=list)  # every failure's replicate, value and region
    failures: list[ListedFailure] = field(default_factory=list)  # the first few replicates'
    warnings: dict[str, tuple[str, int]] = field(default_factory=dict)  # by kind: an example, and the replicates
    seconds: float = 0.0  # that the fits took
    limit: float = math.inf  # the timeout that a fit exceeded; this and the next two are not stored
    statuses: set[Status] = field(default_factory=set)  # of all the failures
    first_failure: Failure | None = None  # for the trial run; it is not stored

    @classmethod
    def empty(
        cls, values: tuple[float | str, ...], done: int, weights: np.ndarray, losses: int, detail: bool
    ) -> "Tally":
        regions, points = weights.shape
        size = len(values)
        return cls(
            values,
            done,
            counts=np.zeros((GROUPS, regions, size)),
            pointwise=np.zeros((GROUPS if detail else 1, 2, size, points)),
            integrated=np.zeros((GROUPS, regions, size)),
            chosen=np.zeros((2, regions, size)),
            losses=np.zeros((GROUPS, losses, regions, size)),
            warned=np.zeros(size),
        )

    @classmethod
    def of_sums(
        cls,
        values: tuple[float | str, ...],
        done: int,
        counts: np.ndarray,
        pointwise: np.ndarray,
        integrated: np.ndarray,
    ) -> "Tally":
        """Return the sums of fits that did not fail, warn or choose a bandwidth. `counts` is by group and value."""
        chosen = np.full((2, 1, len(values)), np.nan)
        losses = np.zeros((GROUPS, 0, *integrated.shape[1:]))
        return cls(values, done, counts[:, None], pointwise, integrated, chosen, losses, np.zeros(len(values)))

    @property
    def detail(self) -> bool:
        return len(self.pointwise) > 1

    def by_point(self, region: int) -> np.ndarray:
        """Return the sums at each point, over the fits that count in the region."""
        return self.pointwise + self.partial[region] if self.partial.size else self.pointwise

    def add_fits(self, replicate: int, errors: np.ndarray, weights: np.ndarray, chosen: np.ndarray) -> None:
        """Add one replicate's errors[value, point], none of which is NaN."""
        group = replicate % GROUPS
        squares = errors**2
        self.pointwise[group % len(self.pointwise)] += errors, squares
        self.counts[group] += 1
        self.integrated[group] += weights @ squares.T
        self.chosen += chosen.T[:, None]

    def add_fit(self, replicate: int, index: int, error: np.ndarray, weights: np.ndarray, chosen: list[float]) -> None:
        """Add one fit's errors, at the value with this index. They may be NaN at some points."""
        group = replicate % GROUPS
        powers = np.array([error, error**2])
        undefined = np.isnan(error)
        regions: slice | np.ndarray = slice(None)
        if undefined.any():
            is_void = np.asarray(weights[:, undefined].any(axis=1))
            regions = ~is_void
            self.failed += [(replicate, index, region) for region in np.flatnonzero(is_void).tolist()]
            if not self.partial.size:
                self.partial = np.zeros((len(weights), *self.pointwise.shape))
            self.partial[regions, group % len(self.pointwise), :, index] += powers
        else:
            self.pointwise[group % len(self.pointwise), :, index] += powers
        self.counts[group, regions, index] += 1
        self.integrated[group, regions, index] += weights[regions] @ np.where(undefined, 0, powers[1])
        self.chosen[:, regions, index] += np.array(chosen)[:, None]

    def add_failure(self, replicate: int, index: int, failure: Failure, everywhere: bool = True) -> None:
        if everywhere:
            self.failed += [(replicate, index, region) for region in range(self.integrated.shape[1])]
        self.limit = min(self.limit, failure.timeout)
        self.statuses.add(failure.status)
        self.first_failure = self.first_failure or failure
        is_listed = self.failures and self.failures[-1][0] == replicate
        if len(self.failures) < _MAX_FAILURES and not is_listed:
            self.failures.append((replicate, self.values[index], failure.message))

    def add_warnings(self, messages: list[str]) -> None:
        """Count one replicate's warnings, each kind once."""
        kinds = {kind_of(message): (message, 1) for message in reversed(messages)}
        self.warnings = _merged(self.warnings, kinds)

    def followed_by(self, later: "Tally") -> "Tally":
        """This tally, continued by that of the next replicates."""
        names = ("counts", "pointwise", "integrated", "chosen", "losses", "warned")
        sums = {name: getattr(self, name) + getattr(later, name) for name in names}
        partials = [each.partial for each in (self, later) if each.partial.size]
        return replace(
            later,
            **sums,
            done=self.done + later.done,
            seconds=self.seconds + later.seconds,
            partial=np.sum(partials, axis=0) if partials else _NONE,
            failed=self.failed + later.failed,
            failures=sorted(self.failures + later.failures, key=lambda failure: failure[0])[:_MAX_FAILURES],
            warnings=_merged(self.warnings, later.warnings),
            limit=min(self.limit, later.limit),
            statuses=self.statuses | later.statuses,
            first_failure=self.first_failure or later.first_failure,
        )

    def stored(self) -> tuple[dict[str, Json], list[np.ndarray]]:
        label = {"values": self.values, "done": self.done, "failures": self.failures, "warnings": self.warnings}
        sums = [self.counts, self.pointwise, self.integrated, self.chosen, self.losses, self.warned, self.partial]
        return label, [*sums, np.array(self.failed).reshape(-1, 3)]

    @classmethod
    def from_stored(cls, label: dict[str, Json], arrays: list[np.ndarray]) -> "Tally":
        values, done = tuple(label["values"]), label["done"]
        failures = [(replicate, value, message) for replicate, value, message in label["failures"]]
        if len(arrays) == 4:  # format 1
            counts, pointwise, integrated, chosen = arrays
            tally = cls.of_sums(values, done, counts, pointwise, integrated)
            return replace(tally, chosen=chosen[:, None], failures=failures)
        counts, pointwise, integrated, chosen, losses, warned, partial, rows = arrays
        failed = [(replicate, index, region) for replicate, index, region in rows.astype(int).tolist()]
        warnings = {kind: (example, count) for kind, (example, count) in label["warnings"].items()}
        sums = counts, pointwise, integrated, chosen, losses, warned, partial
        return cls(values, done, *sums, failed, failures, warnings)


def _merged(earlier: dict[str, tuple[str, int]], later: dict[str, tuple[str, int]]) -> dict[str, tuple[str, int]]:
    merged = dict(earlier)
    for kind, (example, count) in later.items():
        if kind in merged:
            merged[kind] = merged[kind][0], merged[kind][1] + count
        elif len(merged) < _MAX_WARNINGS:
            merged[kind] = example, count
    return merged
