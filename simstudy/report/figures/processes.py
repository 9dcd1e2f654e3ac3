"""Draws a report's figures side by side in forked processes. That is done only on Linux, where a fork costs little."""

import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib import import_module

from simstudy.report.outputs import Output
from simstudy.report.sections import PendingOutput
from simstudy.study.engine.allocation import available_cores

_MAX_PROCESSES = 4
_inherited: Sequence[PendingOutput] = ()  # in a forked process, the tasks of its parent, which need no pickling


@contextmanager
def started(tasks: Sequence[PendingOutput], workers: int | None) -> Iterator[Callable[[], list[Output]]]:
    """Start the built-in tasks. The function that this yields runs the user's own tasks, and returns all outputs."""
    shared = [index for index, task in enumerate(tasks) if task.section.built_in]
    shared.sort(key=lambda index: not tasks[index].name.startswith("figures/"))  # the largest first
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    count = min(workers or available_cores(), len(shared) // 2, _MAX_PROCESSES) if can_fork else 1
    futures: dict[int, Future[list[Output]]] = {}

    def finish() -> list[Output]:
        outputs = []
        for index, task in enumerate(tasks):
            try:
                outputs += futures[index].result() if index in futures else task.run()
            except BrokenProcessPool:  # a process was killed, for example for lack of memory
                outputs += task.run()
        return outputs

    if count < 2:
        yield finish
        return
    for module in (
        "simstudy.report.figures.canvas",
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
    ):
        import_module(module)  # once, not in each process
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _inherit, (tasks,))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the libraries' threads are idle by now
            futures = {index: pool.submit(_run, index) for index in shared}
        yield finish
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(tasks: Sequence[PendingOutput]) -> None:
    global _inherited
    import ctypes

    _inherited = tasks
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # PR_SET_PDEATHSIG: an orphan would wait for work for ever, and keep the folder's lock.
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)


def _run(index: int) -> list[Output]:
    return _inherited[index].run()
