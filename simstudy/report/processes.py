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
_inherited: Sequence[
    PendingOutput
] = ()  # in a forked process, the pending outputs of its parent, which need no pickling


@contextmanager
def started(pending: Sequence[PendingOutput], workers: int | None) -> Iterator[Callable[[], list[Output]]]:
    """Start on the built-in outputs. The function that this yields makes the user's own, and returns them all."""
    shared = [index for index, each in enumerate(pending) if each.section.built_in]
    shared.sort(key=lambda index: not pending[index].name.startswith("figures/"))  # the largest first
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    count = min(workers or available_cores(), len(shared) // 2, _MAX_PROCESSES) if can_fork else 1
    futures: dict[int, Future[list[Output]]] = {}

    def finish() -> list[Output]:
        outputs = []
        for index, each in enumerate(pending):
            try:
                outputs += futures[index].result() if index in futures else each.run()
            except BrokenProcessPool:  # a process was killed, for example for lack of memory
                outputs += each.run()
        return outputs

    if count < 2:
        yield finish
        return
    for module in (
        "simstudy.figures.canvas",
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
    ):
        import_module(module)  # once, not in each process
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _inherit, (pending,))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the libraries' threads are idle by now
            futures = {index: pool.submit(_run, index) for index in shared}
        yield finish
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(pending: Sequence[PendingOutput]) -> None:
    global _inherited
    import ctypes

    _inherited = pending
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # PR_SET_PDEATHSIG: an orphan would wait for work for ever, and keep the folder's lock.
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)


def _run(index: int) -> list[Output]:
    return _inherited[index].run()
