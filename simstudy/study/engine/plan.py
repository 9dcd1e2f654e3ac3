"""How the work that is left is cut into pieces of a few seconds each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

from simstudy.study.engine.task import Outcome, Task

_SHORTEST, _LONGEST = 0.4, 2.5  # seconds for a piece
# Finished pieces wait in memory until they are stored, so only this many per worker are handed out at a time.
_PIECES_PER_WAVE = 16


@dataclass(eq=False)
class Job:
    """A task, and the replicates that it has yet to go through."""

    task: Task
    replicates: Sequence[int]
    keep: Callable[[Sequence[int], Any], None]  # is given each piece's replicates and outcome, in order
    seconds: float | None = None  # for one replicate; None until it has been timed
    most_replicates: int = 50_000  # in one piece, which bounds its memory
    bytes: float = 0.0  # that it will add to the folder

    @property
    def seconds_left(self) -> float:
        return (self.seconds or 0.0) * len(self.replicates)

    def take(self, seconds: float) -> "Piece":
        wanted = max(int(seconds / self.seconds), 1) if self.seconds else 1
        pieces = ceil(len(self.replicates) / min(wanted, self.most_replicates))
        count = ceil(len(self.replicates) / pieces)
        taken, self.replicates = self.replicates[:count], self.replicates[count:]
        return Piece(self, taken)


class Piece(NamedTuple):
    job: Job
    replicates: Sequence[int]


class Whole:
    """A job's `keep` for when only the outcome of all its replicates is of use."""

    def __init__(self, replicates: Sequence[int], use: Callable[[Any], None]) -> None:
        self._last, self._use = replicates[-1], use
        self._outcome: Outcome | None = None

    def __call__(self, replicates: Sequence[int], outcome: Outcome) -> None:
        self._outcome = outcome if self._outcome is None else self._outcome.followed_by(outcome)
        if replicates[-1] == self._last:
            self._use(self._outcome)
            self._outcome = None


def next_wave(jobs: list[Job], workers: int) -> list[Piece]:
    """One replicate of each job that has not been timed; failing those, pieces of the longest jobs."""
    jobs = sorted((job for job in jobs if job.replicates), key=lambda job: -job.seconds_left)
    room = _PIECES_PER_WAVE * workers
    if untimed := [job for job in jobs if job.seconds is None]:
        return [job.take(0) for job in untimed[: 8 * room]]
    left = sum(job.seconds_left for job in jobs)
    wave: list[Piece] = []
    for job in jobs:
        while job.replicates and len(wave) < room:
            # Pieces shrink as the work runs out, so that the workers end together.
            fair_share = left / (2 * workers - 1)
            piece = job.take(min(max(fair_share, _SHORTEST), _LONGEST))
            wave.append(piece)
            left -= (job.seconds or 0) * len(piece.replicates)
    return wave
