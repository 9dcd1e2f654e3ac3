"""numba's compiler, with a disk cache that cannot go stale.

numba checks a cached function against its own file only, so a change to a callee in another file
goes unseen. Here the cache folder is named after the source of every file with compiled code,
and of every file that one of those imports from, since it may hold their constants.
"""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event

# Compiled code, and every constant that it uses, must be in these folders. A test checks this.
COMPILED_FOLDERS = ("smoothing", "study/curves/fast")
Function = TypeVar("Function", bound=Callable[..., Any])
# With NUMBA_DISABLE_JIT=1 the same code runs as Python, for a debugger or a coverage tool.
INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def compiled(function: Function) -> Function:
    """Compile on first use. The result releases the GIL, and division by zero follows IEEE rules."""
    if INTERPRETED:
        return _interpreted(function)
    folder = _cache_folder()
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = folder or usual  # type: ignore[attr-defined]
    try:
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        return numba.njit(cache=bool(folder), **options)(function)  # type: ignore[call-overload]
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


def inlined(function: Function) -> Function:
    """For a short step of a hot loop, which is compiled as part of each caller."""
    return function if INTERPRETED else cast(Function, numba.njit(inline="always")(function))


def _interpreted(function: Function) -> Function:
    """The function as it is, but silent about overflow and division by zero, as compiled code is."""

    @wraps(function)
    def silent(*arguments: object, **keywords: object) -> object:
        _say_once("NUMBA_DISABLE_JIT is set, so the inner loops run as Python, very slowly; unset it for speed.")
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, silent)


@cache
def _say_once(message: str) -> None:
    logging.getLogger("simstudy").info(message)


def compiled_sources() -> list[Path]:
    """The files that compiled code depends on."""
    package = Path(__file__).parents[2]
    candidates = {path for folder in COMPILED_FOLDERS for path in (package / folder).rglob("*.py")}
    sources = set()
    for path in candidates:
        code = path.read_text(encoding="utf-8")
        if re.search(r"^@(compiled|inlined|intrinsic)", code, re.MULTILINE):
            sources.add(path)
            for module in re.findall(r"^from simstudy\.([\w.]+) import", code, re.MULTILINE):
                sources.add(package / f"{module.replace('.', '/')}.py")
    return sorted(sources & candidates)


@cache
def _cache_folder() -> str | None:
    """A writable folder for this version of the code, or None to compile in every process."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in compiled_sources()))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("simstudy")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


class _Notice(event.Listener):
    """Logs one line when this package's code is first compiled, to explain the wait."""

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("simstudy."):
            kept = (
                "later runs reuse them" if _cache_folder() else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            )
            _say_once(f"Compiling the inner loops, which takes a few seconds; {kept}.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
