"""Living with a cluster's scheduler: the signals with which it ends a job, and the errors of Hydra's launcher."""

import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

from simstudy.errors import InputError, Stopped

Handler = Callable[[int, FrameType | None], None]
# SIGTERM ends a job that is cancelled or out of time. Schedulers send the others as a warning shortly before that.
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU") if hasattr(signal, name)
]
_MORE_TIME = "Raise hydra.launcher.timeout_min, or set hydra.launcher.max_num_timeout to have such jobs queued again."


class Terminated(KeyboardInterrupt):
    """A signal asked the process to end. As with Ctrl-C, it is never taken for a failure of the user's method."""

    def __init__(self, signal_number: int) -> None:
        super().__init__()
        self.exit_status = 128 + signal_number


@contextmanager
def stopping_at_signals(advice: str) -> Iterator[None]:
    """Raise `Terminated` at a scheduler's signal, unless something else already handles or ignores that signal."""
    process_id = os.getpid()

    def stop(number: int, frame: FrameType | None) -> None:
        if os.getpid() != process_id:  # a forked process, which draws figures
            os._exit(128 + number)
        signal.signal(number, signal.SIG_DFL)
        # The message comes before any tidying up, since SLURM kills what is left once the job's script has ended.
        message = f"Stopped by {signal.Signals(number).name}, as when a job is cancelled or out of time.{advice}\n"
        with suppress(OSError):
            os.write(2, message.encode())
        raise Terminated(number)

    with _handling({number: stop for number in _STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL}):
        yield


class LaunchedTask:
    """The task of a job that a launcher starts, with a plain message if submitit ends it before its time limit.

    submitit's signal handler raises an ordinary exception, or exits once it has queued the job again. In the middle
    of a call to the user's method, either would be stored as a failure of that method.
    """

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self._task = task

    def __call__(self, config: Any) -> Any:
        if "SUBMITIT_FOLDER" not in os.environ:
            return self._task(config)
        submitit_handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}

        def stop(number: int, frame: FrameType | None) -> None:
            try:
                submitit_handlers[number](number, frame)  # type: ignore[operator, misc]
            except (Exception, SystemExit) as ending:
                raise Terminated(number) from ending

        try:
            with _handling({number: stop for number, handler in submitit_handlers.items() if callable(handler)}):
                return self._task(config)
        except Terminated as terminated:
            if isinstance(terminated.__cause__, SystemExit):
                raise terminated.__cause__ from None
            raise Stopped(f"A job reached its time limit. {_MORE_TIME}") from None


@contextmanager
def plain_launcher_errors(folder: Path) -> Iterator[None]:
    """Turn submitit's errors, which hold whole tracebacks and logs, into a cause and a fix."""
    try:
        yield
    except RuntimeError as error:
        raised_by_submitit = type(error).__module__.startswith("submitit")
        if "submitit" in sys.modules and 'Could not detect "srun"' in str(error):
            raise InputError(
                "SLURM's commands were not found. Run this on the cluster's login node, "
                "or try it on this machine with hydra/launcher=submitit_local."
            ) from None
        if not raised_by_submitit:
            raise
        if isinstance(error.__cause__, subprocess.CalledProcessError):
            reason = (str(error).strip().splitlines() or ["it gave no reason"])[-1].removeprefix("sbatch: error: ")
            raise InputError(
                f"SLURM refused the jobs ({reason}). Check the keys under hydra.launcher, such as partition, "
                "account and timeout_min; `sinfo` lists the partitions and their limits."
            ) from None
        raise Stopped(f"{_why_job_ended(str(error))} The jobs' logs are in {folder / '.submitit'}.") from None


def _why_job_ended(report: str) -> str:
    """Return the cause and the fix, from submitit's report of a job that returned no result."""
    if re.search(r"state: TIMEOUT|DUE TO TIME LIMIT|timed-out", report):
        return f"A job reached its time limit. {_MORE_TIME}"
    if re.search(r"state: OUT_OF_MEMORY|oom.kill", report):
        return "A job ran out of memory. Raise hydra.launcher.mem_gb, or use fewer workers."
    if state := re.search(r"state: ([A-Z_]+)", report):
        return f"A job ended without a result, in the state {state[1]}."
    errors = re.findall(r"^[\w.]+(?:Error|Exception): .*", report, re.MULTILINE)
    return f"A job could not run ({errors[-1]})." if errors else "A job ended without a result."


@contextmanager
def _handling(handlers: Mapping[Any, Handler]) -> Iterator[None]:
    """Use these signal handlers for a while. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        handlers = {}
    earlier = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
