"""Compiles the inner loops with numba, and keeps the result in a disk cache that cannot go out of date.

numba checks a cached function against its own file only, so it would miss a change to a function in another file that
it calls. The cache folder is therefore named after a hash of every file with compiled code, and of the files that those
import from, which may hold their constants.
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
from numba.extending import register_jitable

# Compiled code, and every constant that it uses, must be in these folders. A test checks this.
COMPILED_FOLDERS = ("smoothing", "study/curves/fast")
Function = TypeVar("Function", bound=Callable[..., Any])
# With NUMBA_DISABLE_JIT=1 the same code runs as Python, for a debugger or a coverage tool.
INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def compiled(function: Function) -> Function:
    """Compile a function on its first use. It then releases the GIL, and division by zero follows IEEE rules."""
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
    """Compile a short step of a hot loop as part of each function that calls it."""
    return function if INTERPRETED else cast(Function, numba.njit(inline="always")(function))


def compiled_part(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates no array.

    Such a function needs no entry point from Python and no reference counting. Those two take most of the time when
    numba compiles a function with many array arguments.
    """
    decorate = register_jitable(error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True, _nrt=False)
    return cast(Function, decorate(function))


def _interpreted(function: Function) -> Function:
    """Leave the function as Python, but silence overflow and division by zero, as compiled code does."""

    @wraps(function)
    def silent(*arguments: object, **keywords: object) -> object:
        _log_once("NUMBA_DISABLE_JIT is set, so the inner loops run as Python, very slowly; unset it for speed.")
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, silent)


@cache
def _log_once(message: str) -> None:
    logging.getLogger("simstudy").info(message)


def compiled_sources() -> list[Path]:
    """Return the files that compiled code depends on."""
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
    """Return a writable folder for this version of the code. If there is none, every process has to compile."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in compiled_sources()))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("simstudy")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


class _CompilationNotice(event.Listener):
    """Logs one line when this package's code is first compiled, to explain the wait."""

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("simstudy."):
            kept = (
                "later runs reuse them" if _cache_folder() else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            )
            _log_once(f"Compiling the inner loops, which takes a few seconds; {kept}.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
