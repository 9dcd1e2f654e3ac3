"""The process in which users' code runs. It reads tasks from standard input, and answers on standard output."""

import contextlib
import faulthandler
import gc
import mmap
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from simstudy.errors import InputError
from simstudy.study.engine.task import Failure, Monitor, Position, Step, Timed, run_timed

_MAX_IDLE_SECONDS = 120


@dataclass(frozen=True)
class ChildRequest:
    task: bytes
    replicates: Sequence[int]
    known_failures: Mapping[tuple[int, int], Failure]
    timeout: float | None


def serve(position_file: str, parent_id: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    faulthandler.disable()
    gc.set_threshold(200_000)
    # The pipes are moved aside, so that a method may print or read without touching them.
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with Path(position_file).open("r+b") as file:
        position = Position.from_buffer(mmap.mmap(file.fileno(), 0))
    with contextlib.suppress(OSError):  # Windows cannot delete a mapped file, so there the parent does it later
        Path(position_file).unlink()
    working = threading.Event()
    threading.Thread(target=_leave_when_unneeded, args=(working, int(parent_id)), daemon=True).start()
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            request = pickle.load(requests)
            working.set()
            answer = _answer(request, position)
            position.step = Step.IDLE
            sys.stdout.flush()
            pickle.dump(answer, answers)
            answers.flush()
            working.clear()
    os._exit(0)


def _answer(request: ChildRequest, position: Position) -> Timed | Exception:
    try:
        task, libraries = pickle.loads(request.task)
    except Exception as error:
        return InputError(
            f"The study cannot be loaded in another process ({type(error).__name__}: {error}); use backend=threading."
        )
    try:
        with libraries.applied():
            return run_timed(task, request.replicates, Monitor(position, request.known_failures, request.timeout))
    except (InputError, MemoryError) as error:
        return error
    except Exception as error:
        return InputError(f"A sample could not be drawn ({type(error).__name__}: {error}).")


def _leave_when_unneeded(working: threading.Event, parent_id: int) -> None:
    """End this process with its parent, or after a long wait on a worker that outlives the run."""
    last_work = time.monotonic()
    first_parent_id = parent_id if sys.platform == "win32" else os.getppid()
    while _has_parent(parent_id, first_parent_id) and time.monotonic() - last_work < _MAX_IDLE_SECONDS:
        time.sleep(0.5)
        if working.is_set():
            last_work = time.monotonic()
    os._exit(0)


def _has_parent(parent_id: int, first_parent_id: int) -> bool:
    """Other systems give an orphan a new parent, but Windows does not."""
    return bool(psutil.pid_exists(parent_id)) if sys.platform == "win32" else os.getppid() == first_parent_id
