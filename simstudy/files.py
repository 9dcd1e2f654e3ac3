"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simstudy.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
PARTIAL = ".partial"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. Unless an encoding is given: what the bytes mark, else UTF-8, else cp1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and data[:200].count(0) > len(data[:200]) / 4:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; try utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(f"The file is not valid {encoding or marked} ({error}); save it as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` only if the writing succeeds."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield partial
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def as_spreadsheet_text(text: str) -> str:
    """The text, marked so that a spreadsheet will not run it as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text
