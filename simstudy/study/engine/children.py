"""Running a task in a child process, so that a call that hangs or crashes costs that replicate alone.

The child writes which call it is in to shared memory. If the child dies or stays too long in one call, that call
becomes a failure, and a new child does the other calls. A crash counts only if it happens twice, since the first may
have had another cause.
"""

import contextlib
import ctypes
import mmap
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import psutil

from simstudy.errors import Stopped
from simstudy.study.engine.allocation import allocated_cores
from simstudy.study.engine.child import ChildRequest
from simstudy.study.engine.task import Call, Failure, Position, Status, Step, Timed, signal_name, status_of_exit

_START = "import sys; from simstudy.study.engine.child import serve; serve(*sys.argv[1:])"
# One thread each: the workers already fill the cores, and sums then do not depend on how many there are.
_THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc gives large arrays back to the system at once, and a vectorized function would then pay for new pages each time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_MAX_IDLE_CRASHES = 3


@dataclass(frozen=True)
class ChildProcesses:
    """Runs users' code in child processes. The processes are reused within a run, and never serve another run."""

    run_id: str
    timeout: float | None
    folders: tuple[Path, ...]  # where modules are looked for; the last is the current one

    def run(self, task: bytes, replicates: Sequence[int]) -> Timed:
        """The outcome of a pickled task, and the seconds that it took."""
        failures: dict[tuple[int, int], Failure] = {}
        crashes: Counter[Call] = Counter()
        waiting = [replicates]
        finished: list[Timed] = []
        seconds = 0.0
        while waiting:
            part = waiting.pop()
            answer = self._ask(ChildRequest(task, part, failures, self.timeout))
            if not isinstance(answer, _Interruption):
                finished.append(answer)
                seconds += answer.seconds
                continue
            call, failure = answer.call, answer.failure
            crashes[call] += 1
            if failure.status is Status.TIMEOUT:
                seconds += failure.timeout
                failures[call] = failure
            elif call.step == Step.IDLE:
                if crashes[call] == _MAX_IDLE_CRASHES:
                    raise Stopped(f"A worker keeps dying, perhaps for lack of memory ({failure.message}).")
            elif crashes[call] > 1:
                failures[call] = failure
            # The replicates before the call are done apart, so that a later crash does not lose them again.
            cut = part.index(call.replicate) if call.replicate in part else 0
            waiting += [piece for piece in (part[cut:], part[:cut]) if piece]
        outcome = reduce(lambda earlier, later: earlier.followed_by(later), (each.outcome for each in finished))
        return Timed(outcome, seconds, sum(each.short_call_seconds for each in finished))

    def close(self) -> None:
        """End the children, at work or not."""
        with _LOCK:
            _CLOSED.add(self.run_id)
            for child in [child for child in _CHILDREN if child.run_id == self.run_id]:
                _CHILDREN.remove(child)
                child.kill()

    def _ask(self, request: ChildRequest) -> "Timed | _Interruption":
        with _LOCK:
            if self.run_id in _CLOSED:
                raise Stopped("The run was stopped.")
            _CHILDREN[:] = [child for child in _CHILDREN if child.busy or child.is_alive()]
            child = next((child for child in _CHILDREN if child.run_id == self.run_id and not child.busy), None)
            if child is None:
                _CHILDREN.append(child := _Child(self))
            child.busy = True
        try:
            return child.ask(request)
        finally:
            child.busy = False


@dataclass(frozen=True)
class _Interruption:
    """A child hung or died in this call."""

    call: Call
    failure: Failure


class _Child:
    def __init__(self, owner: ChildProcesses) -> None:
        self.run_id = owner.run_id
        self.busy = False
        with tempfile.NamedTemporaryFile(prefix="simstudy-", delete=False) as file:
            file.write(bytes(ctypes.sizeof(Position)))
            file.flush()
            self._position = Position.from_buffer(mmap.mmap(file.fileno(), 0))
        self._file = Path(file.name)
        search = [*map(str, owner.folders), *filter(None, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-B", "-P", "-c", _START, file.name, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=owner.folders[-1] if owner.folders[-1].is_dir() else None,
            env=_thread_limits() | _KEEP_MEMORY | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(search)},
        )

    def ask(self, request: ChildRequest) -> Timed | _Interruption:
        self._position.step = Step.IDLE
        reply: Future[Timed | Exception | None] = Future()
        threading.Thread(target=self._exchange, args=(request, reply), daemon=True).start()
        timeout = request.timeout
        call, since = self._call, time.monotonic()
        while True:
            try:
                answer = reply.result(min(timeout / 10, 0.5) if timeout else None)
                break
            except TimeoutError:
                if self._call != call:
                    call, since = self._call, time.monotonic()
                elif timeout and call.step >= 0 and time.monotonic() - since > timeout:
                    self.kill()
                    return _Interruption(call, Failure.timed_out(timeout))
        if isinstance(answer, Exception):
            raise answer
        if answer is None:
            self.kill()
            return _Interruption(self._call, _crash(self._process.returncode))
        return answer

    def is_alive(self) -> bool:
        if self._process.poll() is not None:
            self.kill()
        return self._process.returncode is None

    def kill(self) -> None:
        """End the child, and whatever it started, such as R."""
        if self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in psutil.Process(self._process.pid).children(recursive=True):
                    process.kill()
        self._process.kill()
        self._process.wait()
        # Windows cannot delete a file while it is mapped. Replacing the position by a copy ends the mapping.
        self._position = Position.from_buffer_copy(self._position)
        with contextlib.suppress(OSError):
            self._file.unlink()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.raw.close()  # type: ignore[union-attr]

    @property
    def _call(self) -> Call:
        step = self._position.step
        return Call(-1 if step == Step.IDLE else self._position.replicate, step)

    def _exchange(self, request: ChildRequest, reply: Future) -> None:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            reply.set_result(pickle.load(self._process.stdout))
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
            reply.set_result(None)
        except Exception as error:
            reply.set_result(error)


def _crash(exit_code: int) -> Failure:
    """The failure of the call in which a child ended."""
    name = signal_name(exit_code)
    ending = f"was killed by {name}" if name else f"exited with status {exit_code}"
    return Failure(status_of_exit(exit_code), f"Crash: the process {ending}")


_LOCK = threading.Lock()
_CHILDREN: list[_Child] = []
_CLOSED: set[str] = set()


def _thread_limits() -> dict[str, str]:
    """numba's limit is one that code cannot raise, so it is set only where a scheduler has allotted the cores."""
    return _THREAD_LIMITS | {"NUMBA_NUM_THREADS": "1"} if allocated_cores() else _THREAD_LIMITS
