"""Functions written in R. Each file of R code gets an R process, which runs `serve.R` and needs only base R."""

import contextlib
import os
import re
import shutil
import struct
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from simstudy.errors import InputError
from simstudy.files import decode
from simstudy.study.engine.task import CallError, Status, status_of_exit
from simstudy.study.usercode.languages import Answer, Description, ForeignData, ForeignFunction, interpreter
from simstudy.study.usercode.r_encoding import as_data, as_output, serialized, unserialized

_MARKER = b"\x01simstudy"
_OUTPUTS = ("estimate", "se", "lower", "upper", "p", "pvalue", "df", "reject")
# R names the elements of c(estimate = coef(fit)) estimate.(Intercept), estimate.treatment and so on.
_ELEMENT = re.compile(r"(estimate|se|lower|upper|p|pvalue|reject)\.(.+)")
BROOM_NAMES = {"std.error": "se", "conf.low": "lower", "conf.high": "upper"}
_WORD = re.compile(r"%[^%\s]*%|[\w.]+")
# Code with one of these can call a function whose name it computes.
_LOOKUPS = frozenset(("get", "get0", "mget", "match.fun", "do.call", "eval", "source", "sys.source", "getFunction"))
_APPLIERS = frozenset(
    ("apply", "lapply", "sapply", "vapply", "mapply", "tapply", "Map", "Reduce", "outer", "aggregate")
)


class RError(CallError):
    """An error in R."""


class RWarning(UserWarning):
    """A warning in R."""


class _Ended(RError):
    """R's process ended during a request."""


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
        self._session()

    def describe(self) -> Description:
        found = self._inspect()
        arguments = tuple(found["arguments"] or ())
        libraries = {f"R {name}": version for name, version in found["versions"].items()}
        code = _used_code(self.name, found["statements"] or [], takes_parameters=len(arguments) > 1)
        is_for_simdesign = arguments[:1] == ("condition",)
        return Description(arguments, "..." in arguments or is_for_simdesign, is_for_simdesign, code, libraries)

    def package_versions(self) -> dict[str, str]:
        """The versions of the R packages that the file uses."""
        return dict(self._inspect()["versions"])

    def call_with(
        self, positional: Sequence[tuple[object, ...]], named: Mapping[str, object], seeds: Sequence[int]
    ) -> list[Answer]:
        given = tuple(
            tuple(item.serialized if isinstance(item, ForeignData) else item for item in items) for items in positional
        )
        answers = self._call("call", given, named, seeds, convert=False)
        return [Answer(_output(value), error, warned, seconds) for value, error, warned, seconds in answers]

    def generate_many(self, named: Mapping[str, object], seeds: Sequence[int], convert: bool) -> list[Answer]:
        answers = []
        for answer in self._call("generate", ((),) * len(seeds), named, seeds, convert):
            if not answer.error:
                in_r, value, truth = answer.value.values
                answer = answer._replace(value=ForeignData(in_r.values, as_data(value), as_data(truth)))
            answers.append(answer)
        return answers

    def _call(
        self, action: str, positional: object, named: Mapping[str, object], seeds: Sequence[int], convert: bool
    ) -> list[Answer]:
        request = {"action": action, "name": self.name, "positional": positional, "named": named}
        request |= {"seeds": np.array(seeds, np.int32), "convert": convert}
        # A first crash may have had another cause. After a crash in a block, the caller tries each replicate alone.
        for _ in range(2 if len(seeds) == 1 else 1):
            try:
                return self._session().ask(request)
            except _Ended as error:
                status = error.status
        raise RError("R crashed or quit", status)

    def _session(self) -> "_Session":
        return interpreter((self.source, self.folder), lambda: _Session(self.source, self.folder))

    def _inspect(self) -> Any:
        """Ask a new R about the function, since one that has run it may have loaded more packages."""
        packages = tuple(re.findall(r"(?:library|require)\(['\"]?([\w.]+)", self.source))
        packages += tuple(re.findall(r"([\w.]+)::", self.source))
        with contextlib.closing(_Session(self.source, self.folder)) as fresh:
            (answer,) = fresh.ask({"action": "describe", "name": self.name, "packages": packages})
        if answer.error:
            raise InputError(f"{self.file_name} defines no function {self.name!r}; check the name.")
        return as_output(answer.value)


class _Session:
    """An R process that has loaded one file."""

    def __init__(self, source: str, folder: str) -> None:
        program = shutil.which("Rscript") or shutil.which("Rscript", path=Path(os.environ.get("R_HOME", ""), "bin"))
        if not program:
            raise InputError(
                "R is not installed, or Rscript is not on the PATH. Install it from https://cran.r-project.org, "
                "or with `apt install r-base-core`, `brew install r` or `conda install r-base`."
            )
        command = [program, str(Path(__file__).with_name("serve.R"))]
        # With room for more objects, R spends a fifth less time on quick functions, as it collects garbage less often.
        environment = {"R_NSIZE": "1500k"} | dict(os.environ)
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        try:
            (answer,) = self.ask({"action": "load", "source": source, "folder": folder})
            if answer.error:
                raise answer.error
        except RError as error:
            self.close()
            raise InputError(f"R could not load the file: {' '.join(str(error).split())}") from None

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: Mapping[str, object]) -> list[Answer]:
        """Send R a request and wait for its answer. What R prints meanwhile goes to standard error."""
        assert self._process.stdin and self._process.stdout
        data = serialized(request)
        with contextlib.suppress(OSError):
            self._process.stdin.write(struct.pack(">i", len(data)) + data)
            self._process.stdin.flush()
        for line in self._process.stdout:
            printed, marker, file_name = line.partition(_MARKER)
            sys.stderr.write(printed.decode(errors="replace"))
            if marker:
                return _as_answers(unserialized(Path(os.fsdecode(file_name.strip())).read_bytes()))
        self.close()
        raise _Ended("R stopped", status_of_exit(self._process.returncode))

    def close(self) -> None:
        with contextlib.suppress(OSError), self._process:
            pass  # R ends when its input does


def _as_answers(attempts: Any) -> list[Answer]:
    """From the list that `attempt_each` in serve.R returns."""
    values, problems, seconds = attempts.values
    if labels := values.attributes.get("labels"):
        found = [dict(zip(labels, row, strict=True)) for row in values.values.reshape(-1, len(labels)).tolist()]
    else:
        found = values.values
    answers = [Answer(value, None, (), each) for value, each in zip(found, seconds.values.tolist(), strict=True)]
    for number, kind, message in as_output(problems) or ():
        index = int(number) - 1
        if kind == "warning":
            answers[index] = answers[index]._replace(warnings=(*answers[index].warnings, RWarning(message)))
        else:
            answers[index] = answers[index]._replace(error=RError(message, Status(kind)))
    return answers


def _output(value: Any) -> Any:
    return _with_our_names(value if isinstance(value, dict) else as_output(value))


def _with_our_names(value: Any) -> Any:
    """An R function's output, with broom's columns and the names that R carries along from coefficients read.

    >>> _with_our_names({"estimate.a": 1, "estimate.b": 2, "se.a": 3, "se.b": 4})
    {'estimate': {'a': 1, 'b': 2}, 'se': {'a': 3, 'b': 4}}
    >>> _with_our_names({"estimate.x": 1, "std.error": 2, "p.value": 0.5})
    {'estimate': 1, 'se': 2, 'p': 0.5}
    """
    if not isinstance(value, dict) or all(name in _OUTPUTS and type(item) is float for name, item in value.items()):
        return value
    vectors: dict[str, dict[str, Any]] = {}
    for name, item in value.items():
        if (element := _ELEMENT.fullmatch(name)) and element[1] not in value:
            vectors.setdefault(element[1], {})[element[2]] = item
    # Beside a single estimate, p.raw and p.adjusted are not two estimands: the first is p, and the other an extra.
    has_one_estimate = "estimate" in value or len(vectors.get("estimate", ())) == 1
    items: dict[str, Any] = {}
    for name, item in value.items():
        element = _ELEMENT.fullmatch(name)
        if element and element[1] in vectors:
            if len(vectors[element[1]]) > 1 and not has_one_estimate:
                name, item = element[1], vectors[element[1]]
            elif element[1] not in items:
                name = element[1]
        elif name in BROOM_NAMES and BROOM_NAMES[name] not in (*value, *vectors):
            name = BROOM_NAMES[name]
        elif name == "term" and isinstance(item, list) and "estimand" not in value:
            name = "estimand"
        if name not in _OUTPUTS:
            item = _with_our_names(item)
        elif isinstance(item, dict) and len(item) == 1:
            item = next(iter(item.values()))
        items[name] = item
    return items


def _used_code(name: str, statements: list[dict[str, str]], takes_parameters: bool) -> str:
    """The file's statements, without the definitions of functions that the named function cannot reach."""
    defined = {statement["name"] for statement in statements} - {""}
    # A name with a dot may be an S3 method, and one with other signs an operator. Both are called without being named.
    used = {name, ""} | {each for each in defined if not re.fullmatch(r"\w+", each)}
    words: set[str] = set()
    while True:
        words = {word for each in statements if each["name"] in used for word in _WORD.findall(each["text"])}
        # A parameter can hold the name of a function, which sapply and its relatives look up.
        can_reach_any = words & _LOOKUPS or (takes_parameters and words & _APPLIERS)
        reached = defined if can_reach_any else defined & words
        if reached <= used:
            break
        used |= reached
    is_anonymous = name in defined and name not in words  # then renaming the function changes nothing
    lines = [] if is_anonymous else [name]
    for each in statements:
        if each["name"] in used:
            label = "this function" if is_anonymous and each["name"] == name else each["name"]
            lines.append(f"{label}: {each['text']}")
    return "\n".join(lines)
