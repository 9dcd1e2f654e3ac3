"""Reading text however it was saved, and writing files whole or not at all."""

import errno
import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simstudy.errors import InputError

PARTIAL = ".partial"
_RENAME_ATTEMPTS = 40


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text, with plain line ends. Unless an encoding is given, it is UTF-8, 16 or 32, or else cp1252."""
    # A statistical detector would now and then take a short file of valid UTF-8 for another encoding.
    try:
        text = data.decode(encoding or json.detect_encoding(data))
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; try utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"The file is not valid {encoding} ({error}); save it as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which takes the place of `path` only if the writing succeeds.

    The contents reach the disk before the name does, so that a power cut cannot leave an empty file under that name.
    """
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}{PARTIAL}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        _rename(partial, path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def sync_folder(folder: Path) -> None:
    """Make sure that the names of the folder's new files are on the disk. Not every system can do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(source: Path, target: Path) -> None:
    """Windows cannot replace a file while another process reads it, so there the rename is tried for a moment."""
    for _ in range(_RENAME_ATTEMPTS if os.name == "nt" else 0):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def as_spreadsheet_text(text: str) -> str:
    """The text, marked so that a spreadsheet will not run it as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text


def read_shared(path: Path) -> bytes:
    """Read a file that another process may replace. On NFS, such a file is called stale instead of missing."""
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno == errno.ESTALE:
            raise FileNotFoundError(errno.ENOENT, "the file was replaced", str(path)) from error
        raise


def checksum(path: Path) -> str | None:
    """Return a hash of the file's contents, or None if there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    except FileNotFoundError:
        return None
