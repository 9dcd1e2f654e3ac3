"""Being a folder's only writer, also on a disk that has no file locks."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from simstudy.errors import InputError

_BUSY = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)


class FolderBusy(InputError):
    """Another run holds the folder's lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the lock, which the system releases however the process ends. On a disk without locks, a file stands in."""
    if not _has_locks(folder / ".lock"):
        with _owned(folder):
            yield
        return
    try:
        held = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise FolderBusy(f"Another run is writing to {folder}; wait for it, or choose another folder.") from None
    with held:
        yield


def _has_locks(path: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in _BUSY
    return True


@contextmanager
def _owned(folder: Path) -> Iterator[None]:
    path = folder / ".owner"
    if _is_abandoned(path):
        path.unlink(missing_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(f"{socket.gethostname()} {os.getpid()}")
    except FileExistsError:
        raise FolderBusy(
            f"Another run is writing to {folder}, or was killed on another machine. "
            f"This disk has no file locks to tell which; if that run is over, delete {path}."
        ) from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _is_abandoned(path: Path) -> bool:
    with suppress(OSError, ValueError):
        host, process = path.read_text(encoding="utf-8").split()
        return host == socket.gethostname() and not psutil.pid_exists(int(process))
    return False
