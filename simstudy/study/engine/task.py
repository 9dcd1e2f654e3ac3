"""What the engine asks of a piece of work, and how that work calls users' code and reports its failures."""

import ctypes
import errno
import math
import re
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from time import perf_counter
from typing import Any, NamedTuple, Protocol, Self

from simstudy.study.usercode.isolation import NO_GENERATORS, KeptGenerators, seed_globals

_MAX_MESSAGE_LENGTH = 300
# These say that something is wrong with the machine or the job, and nothing about the method.
_ENVIRONMENT_ERRORS = (OSError, MemoryError, ImportError, SystemExit)
# A scheduler, the user or the system's guard against running out of memory sends these. A faulty method does not.
_OUTSIDE_SIGNALS = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGXFSZ")


class Status(StrEnum):
    """Why a call gave no result."""

    ERROR = "error"  # the function raised an exception
    TIMEOUT = "timeout"
    CRASH = "crash"  # the function's process died
    INVALID_OUTPUT = "invalid output"
    ENVIRONMENT = "environment"  # such as a missing file or too little memory; the next run tries again


class OutputError(Exception):
    """A function returned something of the wrong shape. Unlike a bad value, that is not a matter of chance."""


class CallError(RuntimeError):
    """An error that knows its own status, such as one that another language's interpreter reported."""

    def __init__(self, message: str, status: Status = Status.ERROR) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Failure:
    """A call that gave no result."""

    status: Status
    message: str  # as the tables give it
    timeout: float = math.inf  # the limit that the call outlasted, if it did
    refusal: str | None = None  # why to refuse the study, if every trial replicate fails like this

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """The failure of a call that raised this exception."""
        if isinstance(error, OutputError):
            return cls(Status.INVALID_OUTPUT, in_one_line(error), refusal=str(error))
        if isinstance(error, CallError):
            return cls(error.status, in_one_line(error))
        status = Status.ENVIRONMENT if _is_from_environment(error) else Status.ERROR
        return cls(status, in_one_line(error))

    @classmethod
    def timed_out(cls, timeout: float) -> "Failure":
        message = f"TimeoutError: it took more than the timeout of {timeout:g} seconds"
        return cls(Status.TIMEOUT, message, timeout=timeout)


class Step(IntEnum):
    """What a task is doing when it is not in a method. A task numbers its calls of methods itself, from 0 upwards."""

    GENERATE = -1
    IDLE = -2
    GENERATE_BLOCK = -3


class Call(NamedTuple):
    replicate: int
    step: int


class Position(ctypes.Structure):
    """The call that a task is in. A child process keeps this in shared memory, where its parent can read it."""

    _fields_ = (("replicate", ctypes.c_int64), ("step", ctypes.c_int64))


@dataclass
class Monitor:
    """Makes a task's calls of users' code, and keeps the position up to date."""

    position: Position = field(default_factory=Position)
    known_failures: Mapping[tuple[int, int], Failure] = field(default_factory=dict)  # calls that hung or crashed
    timeout: float | None = None
    spare_seconds: float = 0.0  # spent on replicates that were not asked for, to fill a block
    short_call_seconds: float = 0.0  # spent on calls so short that vectorizing them would pay

    def call(
        self,
        replicate: int,
        step: int,
        function: Callable[[], Any],
        seed: int | None = None,
        kept: KeptGenerators = NO_GENERATORS,
    ) -> tuple[Any, float]:
        """The function's result or else a `Failure`, and the seconds that the call took.

        A `seed` is given first to the global random generators, and to those that the function keeps.
        """
        if self.known_failures and (replicate, step) in self.known_failures:
            return self.known_failures[replicate, step], math.nan
        if seed is not None:
            seed_globals(seed)
            kept.seed(seed)
        position = self.position
        position.replicate = replicate
        position.step = step
        start = perf_counter()
        try:
            result = function()
        except (Exception, SystemExit) as error:
            result = Failure.of(error)
        seconds = perf_counter() - start
        position.step = Step.IDLE
        if self.timeout and seconds > self.timeout and step >= 0:
            return Failure.timed_out(self.timeout), math.nan
        return result, seconds


class Trial(NamedTuple):
    """How one method fared in a trial or a dry run."""

    share: float  # of the task's time, on any scale
    error: Failure | None  # the first


class Outcome(Protocol):
    """What a task gives for some replicates."""

    def followed_by(self, later: Self) -> Self:
        """This outcome, joined with that of the next replicates."""

    def part_for(self, task: Any, names: Mapping[str, str]) -> Self:
        """The outcome of one of the tasks that were joined. `names` gives the name that each of its methods had."""

    def trials(self) -> dict[str, Trial]:
        """How each method fared, by its name."""


class Task(Protocol):
    """Some methods in some cells. The result for a replicate must not depend on the other replicates."""

    @property
    def releases_gil(self) -> bool:
        """Whether threads can do several such tasks at once."""

    @property
    def user_code(self) -> list[object]:
        """The user's objects in the task. They are sent to workers with their modules, and run in a child process."""

    @property
    def expected_seconds(self) -> float | None:
        """The time of one replicate, if that can be told without trying it."""

    def renamed(self, names: Mapping[str, str]) -> Self:
        """The same task, with other names for its methods."""

    def joined(self, other: Self) -> Self:
        """A task with the methods of both, on this one's samples. Methods of the same name count as one."""

    def run(self, replicates: Sequence[int], monitor: Monitor) -> Outcome: ...


class Timed(NamedTuple):
    outcome: Outcome
    seconds: float
    short_call_seconds: float = 0.0


def run_timed(task: Task, replicates: Sequence[int], monitor: Monitor) -> Timed:
    start = perf_counter()
    outcome = task.run(replicates, monitor)
    return Timed(outcome, perf_counter() - start - monitor.spare_seconds, monitor.short_call_seconds)


def signal_name(exit_code: int) -> str | None:
    """The signal that ended a process with this exit code, if one did."""
    names = {member.value: member.name for member in signal.Signals}
    return names.get(-exit_code, f"signal {-exit_code}") if exit_code < 0 else None


def status_of_exit(exit_code: int) -> Status:
    """The status of the call in which a process ended."""
    return Status.ENVIRONMENT if signal_name(exit_code) in _OUTSIDE_SIGNALS else Status.CRASH


def in_one_line(problem: BaseException) -> str:
    """An error or a warning, as the tables give it."""
    return f"{type(problem).__name__}: {' '.join(str(problem).split())}"[:_MAX_MESSAGE_LENGTH]


def kind_of(message: str) -> str:
    """The message without its numbers. Warnings that differ only in their numbers are counted as one."""
    return re.sub(r"[-+.\d]*\d", "", message)


def _is_from_environment(error: BaseException) -> bool:
    """A library may wrap the real cause in an exception of its own, so the causes count too."""
    cause: BaseException | None = error
    seen = set()
    while cause is not None and id(cause) not in seen:
        seen.add(id(cause))
        # A solver may raise TimeoutError for its own limit. The system's has an error number.
        is_own_limit = isinstance(cause, TimeoutError) and cause.errno != errno.ETIMEDOUT
        if isinstance(cause, _ENVIRONMENT_ERRORS) and not is_own_limit:
            return True
        cause = cause.__cause__
    return False
