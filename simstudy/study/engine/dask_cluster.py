"""A dask cluster: connecting to it, or starting one on this machine, and calling a function on its workers."""

import logging
import tempfile
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from simstudy.errors import InputError, Stopped
from simstudy.study.config.settings import Settings
from simstudy.study.engine.allocation import available_cores

log = logging.getLogger("simstudy")
_client_log = logging.getLogger("distributed.client")
Result = TypeVar("Result")
_CONNECTION_SECONDS = 10


class DaskCluster(ExitStack):
    """The cluster at `address`, or else a local one. Closing this object stops only a local one."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        try:
            from distributed import Client
        except ImportError:
            raise InputError("backend=dask needs dask; install it with: pip install 'dask[distributed]'") from None
        self.callback(_client_log.setLevel, _client_log.level)
        cluster = settings.address or self._start_local_cluster(settings)
        try:
            self._client = self.enter_context(Client(cluster, timeout=_CONNECTION_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            self.close()
            raise InputError(f"address: no dask scheduler answers at {settings.address} ({error}); check it.") from None

    def count_threads(self) -> int:
        """Return how many calls can run at once. That changes as a queue starts and ends the workers' jobs."""
        try:
            if not self._client.nthreads():
                log.info("Waiting for a worker to join the scheduler.")
                self._client.wait_for_workers(1)
            return int(sum(self._client.nthreads().values()))
        except OSError as error:
            raise _lost_connection() from error

    def run(self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]) -> Generator[Result, None, None]:
        """Call the function with each tuple of arguments, and yield the results as they arrive."""
        from distributed import KilledWorker, as_completed

        futures = []
        try:
            futures = [self._client.submit(function, *arguments, pure=False) for arguments in calls]
            for future in as_completed(futures, loop=self._client.loop):
                yield future.result()
        except KilledWorker as error:
            raise Stopped("A worker died, perhaps for lack of memory or at its job's time limit.") from error
        except (CancelledError, OSError) as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise _lost_connection() from error
        finally:
            with suppress(Exception):  # the scheduler may be gone
                for future in futures:
                    future.release()

    def _start_local_cluster(self, settings: Settings) -> Any:
        import dask
        from distributed import LocalCluster

        folder = settings.out if settings.out.is_dir() else None
        scratch = self.enter_context(tempfile.TemporaryDirectory(prefix=".dask-", dir=folder))
        self.enter_context(dask.config.set(temporary_directory=scratch))
        cluster = LocalCluster(
            n_workers=settings.workers or available_cores(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        )
        return self.enter_context(cluster)


def _lost_connection() -> Stopped:
    _client_log.setLevel(logging.CRITICAL)  # closing the client would log its attempts to reconnect, with tracebacks
    return Stopped("The connection to the dask scheduler was lost.")
