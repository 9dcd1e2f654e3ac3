"""Where the work is done: in threads, in child processes or on a dask cluster."""

import logging
import pickle
import socket
import threading
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import joblib

from simstudy.errors import InputError, Stopped
from simstudy.study.config.settings import Settings
from simstudy.study.engine.allocation import allocated_cores, available_cores
from simstudy.study.engine.children import ChildProcesses
from simstudy.study.engine.dask_cluster import DaskCluster
from simstudy.study.engine.environment import Environment
from simstudy.study.engine.plan import Piece
from simstudy.study.engine.task import Monitor, Outcome, Task, Timed, run_timed
from simstudy.study.usercode.isolation import ONE_AT_A_TIME, LibrarySettings
from simstudy.study.usercode.languages import close_interpreters, has_interpreters
from simstudy.study.usercode.loading import pickled_with_modules

log = logging.getLogger("simstudy")
_WORTH_VECTORIZING = 10  # seconds spent in very short calls
_CHECKED_RUNS: set[str] = set()  # on a worker: the runs whose input files it has been found to have


class Done(NamedTuple):
    outcome: Outcome
    seconds: float
    environment: Environment | None = None  # of a worker that may have other software than this process
    short_call_seconds: float = 0.0

    @classmethod
    def of(cls, timed: Timed) -> "Done":
        return cls(timed.outcome, timed.seconds, None, timed.short_call_seconds)


class _PackedTask(NamedTuple):
    """A task, with all that a worker needs to run it."""

    task: bytes
    needs_child: bool
    children: ChildProcesses
    settings: Settings


class Workers(ExitStack):
    """One run's workers. They start when they are first needed, and end with the `with` block."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings
        self._children = ChildProcesses(uuid.uuid4().hex, settings.timeout, settings.folders)
        self._packed: dict[int, tuple[Task, bytes | None]] = {}
        self._packing = threading.Lock()
        self._libraries = LibrarySettings.here()
        self._seconds = 0.0
        self._short_call_seconds = 0.0
        self._has_suggested = False
        self._has_limited_threads = False
        self.callback(_end_interpreters)
        self.callback(self._children.close)

    @property
    def count(self) -> int:
        """The number of pieces that can be worked on at once."""
        if self._settings.backend == "dask":
            return max(self._cluster.count_threads(), self._settings.workers or 1)
        return self._local_count

    def run_task(self, task: Task, replicates: Sequence[int]) -> Done:
        """Run one task, such as a trial. If the run has a cluster's `address`, users' code runs only there."""
        if self._settings.address and task.user_code and self._settings.config["dry_run"] is not True:
            self._cluster.count_threads()  # which says so if it has to wait for a worker
            [(_, done)] = self._cluster.run(_run_on_worker, [(0, self._for_worker(task), replicates)])
            return done
        return self._run_on_this_machine(0, task, replicates)[1]

    def run(self, wave: list[Piece]) -> Generator[tuple[int, Done], None, None]:
        """Yield each piece's position in the wave and its outcome, as the pieces end."""
        with closing(self._start(wave)) as results:
            try:
                for position, done in results:
                    self._suggest_vectorizing(done)
                    yield position, done
            except BrokenExecutor as error:
                raise Stopped("A worker died, perhaps for lack of memory.") from error

    def _start(self, wave: list[Piece]) -> Generator[tuple[int, Done], None, None]:
        pieces = [(position, planned.task, replicates) for position, (planned, replicates) in enumerate(wave)]
        if self._sends_work:
            packed = [(position, self._for_worker(task), replicates) for position, task, replicates in pieces]
            if self._settings.backend == "dask":
                return self._cluster.run(_run_on_worker, packed)
            backend = "loky"
            calls = [joblib.delayed(_run_on_worker)(*arguments) for arguments in packed]
        else:
            # Compiled tasks release the GIL, and for the others each thread only waits for its child process.
            backend = "threading"
            calls = [joblib.delayed(self._run_on_this_machine)(*piece) for piece in pieces]
        parallel = joblib.Parallel(
            self._local_count, backend, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        return parallel(calls)

    def _run_on_this_machine(self, position: int, task: Task, replicates: Sequence[int]) -> tuple[int, Done]:
        """Use a child process if the task could do harm, or needs one to run beside others."""
        settings = self._settings
        wants_process = settings.backend != "threading" and bool(task.user_code or settings.workers != 1)
        if not task.releases_gil and (wants_process or settings.timeout) and (packed := self._pack(task)):
            return position, Done.of(self._children.run(packed, replicates))
        is_limited = bool(task.user_code and allocated_cores())
        if is_limited:
            self._limit_library_threads()
        with self._libraries.applied(), _one_numba_thread() if is_limited else nullcontext():
            return position, run_here(task, replicates)

    @property
    def _sends_work(self) -> bool:
        """Whether the pieces go to workers that dask or loky manages."""
        return self._settings.backend == "dask" or (self._settings.backend == "loky" and self._local_count > 1)

    @cached_property
    def _local_count(self) -> int:
        wanted, allocated = self._settings.workers, allocated_cores()
        if wanted and allocated and wanted > allocated:
            log.warning(
                "workers=%s is more than the job's allocation of %s, so the workers will wait for each other. "
                "Leave `workers` out, or ask the scheduler for more cores.",
                wanted,
                allocated,
            )
        return wanted or available_cores()

    @cached_property
    def _cluster(self) -> DaskCluster:
        return self.enter_context(DaskCluster(self._settings))

    def _limit_library_threads(self) -> None:
        """Keep users' code to one core for each worker when it runs in this process, as it is kept in a child."""
        from threadpoolctl import threadpool_limits

        with self._packing:
            if not self._has_limited_threads:
                self._has_limited_threads = True
                self.enter_context(threadpool_limits(1))

    def _suggest_vectorizing(self, done: Done) -> None:
        self._seconds += done.seconds
        self._short_call_seconds += done.short_call_seconds
        if self._short_call_seconds > max(_WORTH_VECTORIZING, self._seconds / 2) and not self._has_suggested:
            self._has_suggested = True
            log.warning(
                "Most of this run's time goes in very short calls. Functions that take a block of replicates at once "
                "can be many times faster; see `vectorized` in the manual."
            )

    def _for_worker(self, task: Task) -> _PackedTask:
        packed = self._pack(task)
        assert packed
        guarded = not task.releases_gil and bool(task.user_code or self._settings.timeout)
        return _PackedTask(packed, guarded, self._children, self._settings)

    def _pack(self, task: Task) -> bytes | None:
        """The task as other processes take it. None if it cannot be sent, and need not be."""
        with self._packing:
            if id(task) not in self._packed:
                try:
                    packed = pickled_with_modules((task, self._libraries), task.user_code)
                except (TypeError, ValueError, pickle.PicklingError) as error:
                    packed = None
                    self._cannot_send(error)
                self._packed[id(task)] = task, packed
        return self._packed[id(task)][1]

    def _cannot_send(self, error: Exception) -> None:
        settings = self._settings
        problem = f"The study cannot be sent to other processes ({error})"
        if settings.timeout:
            raise InputError(f"{problem}, which `timeout` needs; make that object inside your function.")
        if self._sends_work:
            raise InputError(f"{problem}; use backend=threading.")
        if all(packed for _, packed in self._packed.values()):
            log.warning("%s, so it runs in this one: on one core, and a crash ends the run.", problem)


def run_here(task: Task, replicates: Sequence[int]) -> Done:
    """Run the task in this process."""
    return Done.of(run_timed(task, replicates, Monitor()))


@contextmanager
def _one_numba_thread() -> Iterator[None]:
    """numba keeps its limit for each calling thread, unlike the other libraries."""
    import numba

    usual = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(usual)


def _end_interpreters() -> None:
    """An interpreter that lived on would give the next run the files as it had read them."""
    if has_interpreters():
        with ONE_AT_A_TIME:
            close_interpreters()


def _run_on_worker(position: int, packed: _PackedTask, replicates: Sequence[int]) -> tuple[int, Done]:
    if packed.settings.address and packed.children.run_id not in _CHECKED_RUNS:
        _check_input_files(packed.settings)
        _CHECKED_RUNS.add(packed.children.run_id)
    if packed.needs_child:
        done = Done.of(packed.children.run(packed.task, replicates))
    else:
        task, libraries = pickle.loads(packed.task)
        with libraries.applied():
            done = run_here(task, replicates)
    return position, done._replace(environment=Environment.here())


def _check_input_files(settings: Settings) -> None:
    """Stop the run unless this worker has the same files under `depends_on` as the machine that started it."""
    if not settings.folders[-1].is_dir():  # then users' code runs in the worker's own current folder
        settings = replace(settings, folders=(*settings.folders, Path.cwd()))
    for names, expected in list(settings.input_checksums.items()):
        try:
            problem = None if settings.checksum(names) == expected else "has other contents in"
        except (InputError, OSError):
            problem = "cannot read"
        if problem:
            raise Stopped(
                f"The dask worker on {socket.gethostname()} {problem} what `depends_on` lists ({', '.join(names)}). "
                "Such files are not sent: put them on a shared disk, or copy them to where the worker starts."
            )
