"""Functions written in R. Each file of R code gets an R process, which runs `serve.R` and needs only base R."""

import contextlib
import json
import os
import re
import shutil
import struct
import subprocess
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from simstudy.errors import InputError
from simstudy.files import decode
from simstudy.study.usercode.languages import Description, ForeignFunction, interpreter
from simstudy.study.usercode.r_encoding import serialised

_MARKER = b"\x01simstudy"
# c(estimate = coef(fit)[2]) is named estimate.treatment in R.
_DECORATED = re.compile(r"(estimate|se|lower|upper|p)\..+")


class RError(RuntimeError):
    """An error in R."""


class RWarning(UserWarning):
    """A warning in R."""


@dataclass(frozen=True)
class RFunction(ForeignFunction):
    """A function in a file of R code. It carries the file's text, so a worker needs R but no copy of the file."""

    source: str
    name: str
    folder: str
    file_name: str

    @classmethod
    def from_file(cls, path: Path, name: str) -> Self:
        return cls(decode(path.read_bytes()), name, str(path.parent), path.name)

    def start(self) -> None:
        _session(self.source, self.folder)

    def describe(self) -> Description:
        found = self._inspect()
        arguments = tuple(found["arguments"] or ())
        libraries = {f"R {name}": version for name, version in found["versions"].items()}
        return Description(arguments, "..." in arguments, f"{self.name} {self.source}", libraries)

    def package_versions(self) -> dict[str, str]:
        """The versions of the R packages that the file uses."""
        return dict(self._inspect()["versions"])

    def _inspect(self) -> Any:
        packages = tuple(re.findall(r"(?:library|require)\(['\"]?([\w.]+)", self.source))
        packages += tuple(re.findall(r"([\w.]+)::", self.source))
        request = {"action": "describe", "name": self.name, "packages": packages}
        with contextlib.closing(_Session(self.source, self.folder)) as fresh:
            try:
                return fresh.ask(request)
            except RError:
                raise InputError(f"{self.file_name} defines no function {self.name!r}; check the name.") from None

    def __call__(self, *positional: object, **named: object) -> Any:
        """R's seed is drawn from numpy's global generator, which the study seeds from the replicate."""
        seed = int(np.random.randint(2**31 - 1))  # noqa: NPY002
        request = {"action": "call", "name": self.name, "seed": seed, "positional": positional, "named": named}
        try:
            return _undecorated(_session(self.source, self.folder).ask(request))
        except BrokenPipeError:  # once may be someone else's doing
            with contextlib.suppress(BrokenPipeError):
                return _undecorated(_session(self.source, self.folder).ask(request))
        raise RError("R crashed or quit")


class _Session:
    def __init__(self, source: str, folder: str) -> None:
        program = shutil.which("Rscript") or shutil.which("Rscript", path=Path(os.environ.get("R_HOME", ""), "bin"))
        if not program:
            raise InputError(
                "R is not installed, or Rscript is not on the PATH. Install it from https://cran.r-project.org, "
                "or with `apt install r-base-core`, `brew install r` or `conda install r-base`."
            )
        script = str(Path(__file__).with_name("serve.R"))
        self._process = subprocess.Popen([program, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.ask({"action": "load", "source": source, "folder": folder})
        except (RError, BrokenPipeError) as error:
            self.close()
            raise InputError(f"R could not load the file: {' '.join(str(error).split())}") from None

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: Mapping[str, object]) -> Any:
        assert self._process.stdin and self._process.stdout
        data = serialised(request)
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(struct.pack(">i", len(data)) + data)
            self._process.stdin.flush()
        for line in self._process.stdout:
            printed, marker, answer = line.partition(_MARKER)
            sys.stderr.write(printed.decode(errors="replace"))
            if marker:
                return _value(json.loads(answer))
        self.close()
        raise BrokenPipeError("R stopped")

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError), self._process:
            pass  # R ends when its input does


def _value(answer: dict[str, Any]) -> Any:
    for message in answer["warnings"] or ():
        warnings.warn(message, RWarning, stacklevel=1)
    if "error" in answer:
        raise RError(answer["error"])
    return answer["value"]


def _undecorated(value: Any) -> Any:
    """Without the names that R carries along from a coefficient."""
    if not isinstance(value, dict):
        return value
    items = {}
    for name, item in value.items():
        plain = _DECORATED.fullmatch(name)
        key = plain[1] if plain and plain[1] not in value and plain[1] not in items else name
        is_named_number = isinstance(item, dict) and len(item) == 1 and key in ("estimate", "se", "lower", "upper", "p")
        items[key] = next(iter(item.values())) if is_named_number else _undecorated(item)
    return items


def _session(source: str, folder: str) -> _Session:
    return interpreter((source, folder), lambda: _Session(source, folder))
