"""Where the work is done: threads, child processes or a dask cluster, all through joblib."""

import logging
import pickle
import tempfile
import threading
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from functools import cached_property
from typing import NamedTuple

import joblib

from simstudy.errors import InputError, Stopped
from simstudy.study.config.settings import Settings
from simstudy.study.engine.children import ChildProcesses
from simstudy.study.engine.environment import Environment
from simstudy.study.engine.plan import Piece
from simstudy.study.engine.task import Monitor, Outcome, Task, Timed, run_timed
from simstudy.study.usercode.isolation import ONE_AT_A_TIME
from simstudy.study.usercode.languages import close_interpreters, has_interpreters
from simstudy.study.usercode.loading import pickled_with_modules

log = logging.getLogger("simstudy")
_WORTH_VECTORIZING = 10  # seconds spent in very short calls


class Done(NamedTuple):
    outcome: Outcome
    seconds: float
    environment: Environment | None = None  # of a worker that may have other software than this process
    short_call_seconds: float = 0.0

    @classmethod
    def of(cls, timed: Timed) -> "Done":
        return cls(timed.outcome, timed.seconds, None, timed.short_call_seconds)


class Workers(ExitStack):
    """One run's workers. They start when they are first needed, and end with the `with` block."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings
        self._children = ChildProcesses(uuid.uuid4().hex, settings.timeout, settings.folders)
        self._packed: dict[int, tuple[Task, bytes | None]] = {}
        self._packing = threading.Lock()
        self._lost: type[Exception] = BrokenExecutor
        self._seconds = 0.0
        self._short_call_seconds = 0.0
        self._has_suggested = False
        self.callback(_end_interpreters)
        self.callback(self._children.close)

    @cached_property
    def count(self) -> int:
        wanted = self._settings.workers or joblib.cpu_count()
        return self._connect(wanted) if self._settings.backend == "dask" else wanted

    def run_task(self, task: Task, replicates: Sequence[int]) -> Done:
        """On this machine: in a child process if the task could do harm, or needs one to run beside others."""
        settings = self._settings
        wants_process = settings.backend != "threading" and bool(task.user_code or settings.workers != 1)
        if not task.releases_gil and (wants_process or settings.timeout) and (packed := self._pack(task)):
            return Done.of(self._children.run(packed, replicates))
        return run_here(task, replicates)

    def run(self, wave: list[Piece]) -> Generator[Done, None, None]:
        """The outcomes of the pieces, in order."""
        backend, count = self._settings.backend, self.count
        if backend == "dask" or (backend == "loky" and count > 1):
            calls = [joblib.delayed(_run_on_worker)(*self._parcel(job.task), replicates) for job, replicates in wave]
        else:
            # Compiled tasks release the GIL, and for the others each thread only waits for its child process.
            backend = "threading"
            calls = [joblib.delayed(self.run_task)(job.task, replicates) for job, replicates in wave]
        with joblib.parallel_config(backend, n_jobs=-1 if backend == "dask" else count):
            parallel = joblib.Parallel(return_as="generator", batch_size=1, max_nbytes=None)
            try:
                with closing(parallel(calls)) as results:
                    for done in results:
                        self._suggest_vectorizing(done)
                        yield done
            except self._lost as error:
                raise Stopped("A worker died, perhaps for lack of memory.") from error

    def _suggest_vectorizing(self, done: Done) -> None:
        self._seconds += done.seconds
        self._short_call_seconds += done.short_call_seconds
        if self._short_call_seconds > max(_WORTH_VECTORIZING, self._seconds / 2) and not self._has_suggested:
            self._has_suggested = True
            log.warning(
                "Most of this run's time goes in very short calls. Functions that take a block of replicates at once "
                "can be many times faster; see `vectorized` in the manual."
            )

    def _parcel(self, task: Task) -> tuple[ChildProcesses | None, bytes]:
        packed = self._pack(task)
        assert packed
        guarded = not task.releases_gil and bool(task.user_code or self._settings.timeout)
        return self._children if guarded else None, packed

    def _pack(self, task: Task) -> bytes | None:
        """The task as other processes take it. None if it cannot be sent, and need not be."""
        with self._packing:
            if id(task) not in self._packed:
                try:
                    packed = pickled_with_modules(task, task.user_code)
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
        if settings.backend == "dask" or (settings.backend == "loky" and self.count > 1):
            raise InputError(f"{problem}; use backend=threading.")
        if all(packed for _, packed in self._packed.values()):
            log.warning("%s, so it runs in this one: on one core, and a crash ends the run.", problem)

    def _connect(self, count: int) -> int:
        """Open a dask client, and return the number of its workers."""
        try:
            import dask
            from distributed import Client, KilledWorker, LocalCluster
        except ImportError:
            raise InputError("backend=dask needs dask; install it with: pip install 'dask[distributed]'") from None
        settings = self._settings
        self._lost = KilledWorker
        cluster = settings.address
        if cluster is None:
            scratch = self.enter_context(tempfile.TemporaryDirectory(prefix=".dask-", dir=settings.out))
            self.enter_context(dask.config.set(temporary_directory=scratch))
            options = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": logging.ERROR}
            cluster = self.enter_context(LocalCluster(n_workers=count, host="127.0.0.1", **options))
        try:
            client = self.enter_context(Client(cluster, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"address: no dask scheduler answers at {settings.address} ({error}); check it.") from None
        if not client.nthreads():
            log.info("Waiting for a worker to join the scheduler.")
            client.wait_for_workers(1)
        return max(sum(client.nthreads().values()), settings.workers or 1)


def run_here(task: Task, replicates: Sequence[int]) -> Done:
    """Run the task in this process."""
    return Done.of(run_timed(task, replicates, Monitor()))


def _end_interpreters() -> None:
    """An interpreter that lived on would give the next run the files as it had read them."""
    if has_interpreters():
        with ONE_AT_A_TIME:
            close_interpreters()


def _run_on_worker(children: ChildProcesses | None, task: bytes, replicates: Sequence[int]) -> Done:
    done = Done.of(children.run(task, replicates)) if children else run_here(pickle.loads(task), replicates)
    return done._replace(environment=Environment.here())
