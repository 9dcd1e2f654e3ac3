"""What a data file says about itself: whose results it holds, for which replicates, and what produced them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstudy.study.config.values import Json
from simstudy.study.store.record import FORMAT, ResultKey


@dataclass(frozen=True)
class ReplicateSet:
    """A set of replicate numbers, kept as ranges since most such sets have few gaps.

    >>> ReplicateSet.of(range(10)) - ReplicateSet.of([3, 4])
    ReplicateSet(ranges=((0, 3), (5, 10)))
    """

    ranges: tuple[tuple[int, int], ...] = ()  # each is (start, stop); they are sorted, and none touches the next

    @classmethod
    def of(cls, replicates: Sequence[int] | np.ndarray) -> "ReplicateSet":
        if len(replicates) == 0:
            return cls()
        if isinstance(replicates, range) and replicates.step == 1:
            return cls(((replicates.start, replicates.stop),))
        numbers = np.sort(replicates)
        before_gap = np.flatnonzero(np.diff(numbers) > 1)
        starts = np.append(numbers[0], numbers[before_gap + 1])
        stops = np.append(numbers[before_gap], numbers[-1]) + 1
        return cls(tuple(zip(starts.tolist(), stops.tolist(), strict=True)))

    @classmethod
    def union(cls, sets: Iterable["ReplicateSet"]) -> "ReplicateSet":
        joined: list[tuple[int, int]] = []
        for start, stop in sorted(chain.from_iterable(each.ranges for each in sets)):
            if joined and start <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(stop, joined[-1][1])
            else:
                joined.append((start, stop))
        return cls(tuple(joined))

    @classmethod
    def from_json(cls, ranges: list[list[int]]) -> "ReplicateSet":
        return cls(tuple((start, stop) for start, stop in ranges))

    def __len__(self) -> int:
        return sum(stop - start for start, stop in self.ranges)

    def __or__(self, other: "ReplicateSet") -> "ReplicateSet":
        return ReplicateSet.union([self, other])

    def __and__(self, other: "ReplicateSet") -> "ReplicateSet":
        return self - (self - other)

    def __le__(self, other: "ReplicateSet") -> bool:
        return not self - other

    def __sub__(self, other: "ReplicateSet") -> "ReplicateSet":
        kept = []
        removed = list(reversed(other.ranges))  # the earliest is last, where it can be popped
        for start, stop in self.ranges:
            while removed and removed[-1][0] < stop:
                removed_start, removed_stop = removed[-1]
                if removed_start > start:
                    kept.append((start, removed_start))
                start = max(start, removed_stop)
                if removed_stop > stop:
                    break  # it may reach into the next range too
                removed.pop()
            if start < stop:
                kept.append((start, stop))
        return ReplicateSet(tuple(kept))

    def numbers(self) -> Sequence[int]:
        """Return the replicates in order, as a range if they have no gap."""
        if len(self.ranges) == 1:
            return range(*self.ranges[0])
        return tuple(chain.from_iterable(range(start, stop) for start, stop in self.ranges))

    def contains(self, replicates: np.ndarray) -> np.ndarray:
        """Return a boolean for each of these replicate numbers."""
        edges = np.ravel(self.ranges)
        return np.searchsorted(edges, replicates, side="right") % 2 == 1

    def count_before_first_gap(self) -> int:
        """Return the largest m such that the set holds all of 0, 1, …, m − 1."""
        if self.ranges and self.ranges[0][0] == 0:
            return self.ranges[0][1]
        return 0


class Retry(NamedTuple):
    """Replicates that failed for a reason that may pass, so that a later run should try them again."""

    replicates: ReplicateSet
    timeout: float | None  # the limit that they exceeded, or None if the environment was at fault

    def is_due(self, timeout: float | None) -> bool:
        """Return whether a run with this `timeout` could do better."""
        if self.timeout is None or timeout is None:
            return True
        return timeout > self.timeout * 1.00001  # older formats kept only six digits of the limit


@dataclass(frozen=True, eq=False)
class DataFile:
    """The header of one data file. Once a data file is written, it never changes."""

    path: Path
    key: ResultKey  # as it was when the file was written; the method may have been renamed since
    fingerprint: str
    libraries: dict[str, str]  # the versions of the libraries that these results depend on
    replicates: ReplicateSet
    failures: int  # the number of replicates that failed, counting those that may be tried again
    retries: tuple[Retry, ...]
    written: int  # in nanoseconds since 1970
    format: int = FORMAT
    seconds: float | None = None  # that these results took, if that was recorded

    @property
    def unsettled(self) -> ReplicateSet:
        """The replicates that a later run may try again."""
        return ReplicateSet.union(retry.replicates for retry in self.retries)

    def seconds_for(self, replicates: float) -> float:
        """Return the time that so many of the file's replicates took. It is 0 if that was not recorded."""
        return (self.seconds or 0) * replicates / len(self.replicates)

    def count_failures(self, used: ReplicateSet) -> int:
        """Return the number of failures, if the tables take only these replicates from the file."""
        return self.failures - len(self.unsettled - used)

    def header(self) -> dict[str, Json]:
        return {
            "format": self.format,
            "method": self.key.method,
            "cell": self.key.levels,
            "fingerprint": self.fingerprint,
            "libraries": self.libraries,
            "replicates": self.replicates.ranges,
            "failed": self.failures,
            "retries": [{"replicates": retry.replicates.ranges, "timeout": retry.timeout} for retry in self.retries],
            "written": self.written,
            "seconds": self.seconds,
        }

    @classmethod
    def from_header(cls, path: Path, header: dict[str, Json]) -> "DataFile":
        retries = [Retry(ReplicateSet.from_json(each["replicates"]), each["timeout"]) for each in header["retries"]]
        return cls(
            path,
            key=ResultKey.of(header["method"], header["cell"]),
            fingerprint=header["fingerprint"],
            libraries=header["libraries"],
            replicates=ReplicateSet.from_json(header["replicates"]),
            failures=header["failed"],
            retries=tuple(retries),
            written=header["written"],
            seconds=header.get("seconds"),
        )
