"""Planning a run: how shards share the replicates, and how tasks are cut into pieces.

A *task* is some methods in some cells. A *piece* is a task's next few replicates, which take one worker a second or
two. A plan is a list of tasks, each with the replicates that it has yet to go through.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import ceil
from typing import Any, NamedTuple

from simstudy.errors import InputError
from simstudy.study.engine.task import Outcome, Task

_MIN_PIECE_SECONDS, _MAX_PIECE_SECONDS = 0.4, 2.5
# Finished pieces wait in memory until they are stored, so only this many per worker are handed out at a time.
_PIECES_PER_WAVE = 16
_MAX_SHARDS = 100_000


class Shard(NamedTuple):
    """One of several runs that each do a part of a study, and that may write to one folder at once."""

    number: int  # counted from 0
    total: int

    @classmethod
    def from_config(cls, given: object) -> "Shard | None":
        if given is None:
            return None
        found = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", str(given))
        if not found or int(found[1]) >= int(found[2]) or int(found[2]) > _MAX_SHARDS:
            raise InputError(
                f"shard must be I/N, such as 0/10, with I from 0 to N − 1 and N at most {_MAX_SHARDS:,}; "
                f"got {given!r}. In a SLURM job array, use --array=0-9 and shard=$SLURM_ARRAY_TASK_ID/10."
            )
        return cls(int(found[1]), int(found[2]))

    def share_of(self, replicates: int) -> range:
        """Return the replicates that this shard does in a cell that has this many."""
        return range(replicates * self.number // self.total, replicates * (self.number + 1) // self.total)


class Sharing(NamedTuple):
    """What a task can share with the tasks of a sweep's other jobs."""

    samples: Hashable  # tasks that agree in this can be run as one
    fingerprints: dict[str, str]  # by method; among such tasks, methods that agree in this are computed once


@dataclass(eq=False)
class PlannedTask:
    """A task, and the replicates that it has yet to go through."""

    task: Task
    replicates: Sequence[int]
    keep: Callable[[Sequence[int], Any], None]  # is given each piece's replicates and outcome
    seconds: float | None = None  # for one replicate; None until it has been timed
    max_replicates: int = 50_000  # in one piece, which bounds its memory
    bytes: float = 0.0  # that it will add to the folder
    in_order: bool = True  # whether `keep` must be given the pieces in the order of their replicates
    sharing: Sharing | None = None
    why_slow: str = ""  # a clause for the user, if the task misses a much quicker way

    @property
    def seconds_left(self) -> float:
        return (self.seconds or 0.0) * len(self.replicates)

    def take(self, seconds: float) -> "Piece":
        """Remove the next replicates from the task, as a piece that takes about this long."""
        wanted = max(int(seconds / self.seconds), 1) if self.seconds else 1
        pieces = ceil(len(self.replicates) / min(wanted, self.max_replicates))
        count = ceil(len(self.replicates) / pieces)
        taken, self.replicates = self.replicates[:count], self.replicates[count:]
        return Piece(self, taken)


class Piece(NamedTuple):
    planned: PlannedTask
    replicates: Sequence[int]


class WhenComplete:
    """A `keep` that joins the outcomes of a task's pieces, and calls `use` once with the outcome of them all."""

    def __init__(self, replicates: Sequence[int], use: Callable[[Any], None]) -> None:
        self._last, self._use = replicates[-1], use
        self._outcome: Outcome | None = None

    def __call__(self, replicates: Sequence[int], outcome: Outcome) -> None:
        self._outcome = outcome if self._outcome is None else self._outcome.followed_by(outcome)
        if replicates[-1] == self._last:
            self._use(self._outcome)
            self._outcome = None


def joined_plans(plans: Sequence[list[PlannedTask]]) -> list[PlannedTask]:
    """Return one plan for several jobs, in which the tasks that can share their work are run as one."""
    if len(plans) == 1:
        return plans[0]
    groups: dict[Hashable, list[PlannedTask]] = defaultdict(list)
    for planned in (planned for plan in plans for planned in plan):
        groups[(planned.sharing.samples, planned.replicates) if planned.sharing else planned].append(planned)
    return [_joined(group) if len(group) > 1 else group[0] for group in groups.values()]


def _joined(group: list[PlannedTask]) -> PlannedTask:
    # Two jobs may use one name for different methods, so each distinct method gets a name of its own.
    name_of: dict[str, str] = {}
    names = []
    for planned in group:
        assert planned.sharing
        for name, fingerprint in planned.sharing.fingerprints.items():
            name_of.setdefault(fingerprint, f"{name} ({len(name_of) + 1})" if name in name_of.values() else name)
        names.append({name: name_of[fingerprint] for name, fingerprint in planned.sharing.fingerprints.items()})
    tasks = [planned.task.renamed(each) for planned, each in zip(group, names, strict=True)]
    task = reduce(lambda first, second: first.joined(second), tasks)

    def keep(replicates: Sequence[int], outcome: Outcome) -> None:
        for planned, each in zip(group, names, strict=True):
            planned.keep(replicates, outcome.part_for(planned.task, each))

    size = sum(planned.bytes for planned in group)
    return replace(group[0], task=task, keep=keep, seconds=task.expected_seconds, bytes=size)


def next_wave(plan: list[PlannedTask], workers: int) -> list[Piece]:
    """Return one replicate of each task that has not been timed, or else the next pieces of the longest tasks."""
    plan = sorted((planned for planned in plan if planned.replicates), key=lambda planned: -planned.seconds_left)
    room = _PIECES_PER_WAVE * workers
    if untimed := [planned for planned in plan if planned.seconds is None]:
        return [planned.take(0) for planned in untimed[: 8 * room]]
    left = sum(planned.seconds_left for planned in plan)
    wave: list[Piece] = []
    for planned in plan:
        while planned.replicates and len(wave) < room:
            # Pieces shrink as the work runs out, so that the workers end together.
            fair_share = left / (2 * workers - 1)
            piece = planned.take(min(max(fair_share, _MIN_PIECE_SECONDS), _MAX_PIECE_SECONDS))
            wave.append(piece)
            left -= (planned.seconds or 0) * len(piece.replicates)
    return wave
