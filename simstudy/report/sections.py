"""The functions under a study's `report` key: checking them, and calling them.

A built-in output that needs no results is the same in every folder, so it is made once and kept in the user's cache.
"""

import base64
import hashlib
import inspect
import json
import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import platformdirs

from simstudy.errors import InputError
from simstudy.files import replacing, write_text
from simstudy.report.claims import Claim, NotRun
from simstudy.report.outputs import OUTPUT_NAME, About, Exhibit, Output, write_output
from simstudy.report.results import Results
from simstudy.study.config.values import errors_under, mapping, unknown_key
from simstudy.study.usercode.loading import imported


@dataclass(frozen=True)
class Section:
    """One entry under the key `report`."""

    name: str
    function: Any  # a dotted name, or the function itself; None if it may not run, and keeps its stored output
    options: dict[str, Any] = field(default_factory=dict)
    built_in: bool = False

    def bound(self) -> Callable[[Results], object]:
        """The function with its options. Raises `InputError` if it cannot be called with them."""
        key = f"report.{self.name}"
        with errors_under(key):
            function = imported(self.function)
            if not callable(function):
                raise InputError(f"{self.function!r} is not a function; name one that takes the results.")
            signature = inspect.signature(function)
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
            unknown = [option for option in self.options if option not in signature.parameters]
            if unknown:
                raise unknown_key(unknown[0], ["function", *list(signature.parameters)[1:]], f"{key}.")
        in_place_of_results = [None] if signature.parameters else []
        try:
            signature.bind(*in_place_of_results, **self.options)
        except TypeError as error:
            raise InputError(f"{key}: its function must take the results, then the other keys: {error}.") from None
        return partial(function, **self.options)


@dataclass(frozen=True)
class ReportPlan:
    """What the key `report` asks for."""

    sections: list[Section]
    about: About
    key: object = None  # the key itself
    standard_figures: bool = True  # a sweep's jobs leave them to the page of the whole sweep


@dataclass(frozen=True)
class PendingOutput:
    """One output that is still to be made."""

    section: Section
    name: str
    output: object  # the thing itself, or a function that makes it from the results or from nothing
    results: Results
    caption: str = ""

    def run(self) -> list[Output]:
        if self.section.function and self.section.built_in and _takes_nothing(self.output):
            return cached_outputs(f"{self.section.function}.{self.name}", self.section, self.results.path, self._make)
        return self._make()

    def split(self) -> list["PendingOutput"]:
        """A task for each output of a built-in section, so that they can be drawn side by side."""
        try:
            return self._subtasks(self._value()) if self.section.built_in else [self]
        except Exception:
            return [self]  # it fails again when it is run, and is reported then

    def _make(self) -> list[Output]:
        """Make the output and write its files. An error costs only this output, unless it comes from the disk."""
        writing = False
        try:
            value = _claims_as_list(self._value())
            if isinstance(value, Mapping):
                return [made for task in self._subtasks(value) for made in task.run()]
            # A figure and its table may share a name.
            outputs = value if isinstance(value, tuple) and not all(isinstance(v, Claim) for v in value) else [value]
            writing = True
            return [
                write_output(self.section.name, self.name, self.caption, each, self.results.path) for each in outputs
            ]
        except NotRun as reason:
            words = str(reason) or "The study lacks the cells or methods for it."
            return [Output(self.section.name, self.name, "skipped", self.caption, words)]
        except (Exception, SystemExit) as error:
            if writing and isinstance(error, OSError):
                raise
            return [Output(self.section.name, self.name, "failed", self.caption, _describe_error(error))]

    def _value(self) -> object:
        if isinstance(self.output, InputError):
            raise self.output
        if not callable(self.output):
            return self.output
        return self.output() if _takes_nothing(self.output) else self.output(self.results)

    def _subtasks(self, value: object) -> list["PendingOutput"]:
        outputs = value if isinstance(value, Mapping) else {self.name: value}
        return [
            PendingOutput(
                self.section, checked_name(name), output, self.results, _caption(output) or self._caption_of(name)
            )
            for name, output in outputs.items()
        ]

    def _caption_of(self, name: object) -> str:
        """For an output that has no caption of its own: this one, with the output's name in the heading."""
        heading, _, rest = self.caption.partition("\n")
        return f"{heading.removesuffix('.')}: {name}\n{rest}" if heading and name != self.name else self.caption


def tasks_of(section: Section, results: Results) -> list[PendingOutput]:
    """The tasks that make a section's outputs."""
    try:
        function = section.bound()
    except InputError as error:
        return [PendingOutput(section, section.name, error, results)]
    return PendingOutput(section, section.name, function, results, _caption(function)).split()


def checked_name(name: object) -> str:
    if not (isinstance(name, str) and OUTPUT_NAME.fullmatch(name)):
        raise InputError(f"{name!r} cannot name a file of the report; use letters, digits and underscores.")
    return name


def checked_about(given: object) -> About:
    fields = {name: value for name, value in mapping("report.about", given, vars(About())).items() if value is not None}
    for name, value in fields.items():
        if name in ("glossary", "labels"):
            entries = mapping(f"report.about.{name}", value)
            fields[name] = {term: str(words) for term, words in entries.items() if words is not None}
        elif isinstance(value, str | int | float):
            fields[name] = str(value)
        else:
            raise InputError(f"report.about.{name} must be text; got {value!r}. Put it in quotes.")
    return About(**fields)


def _takes_nothing(output: object) -> bool:
    return callable(output) and not inspect.signature(output).parameters


def _claims_as_list(value: object) -> object:
    """Turn one claim, or a generator of claims, into a list. Any other value stays as it is."""
    if isinstance(value, Exhibit):
        return Exhibit(_claims_as_list(value.content), value.caption, value.shown)
    if isinstance(value, Claim):
        return [value]
    return list(value) if isinstance(value, Iterator) else value


def _caption(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    if not inspect.isroutine(function):
        return ""
    # A numpydoc section, such as Parameters, is not made of the caption.
    return re.split(r"\n\w[\w ]*\n-{3,}", inspect.getdoc(function) or "")[0]


def _describe_error(error: BaseException) -> str:
    """The error in one line, with the last place in the user's code that it passed through."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if "site-packages" not in f.filename and Path(f.filename).parent.name != "report"]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"


@cache
def package_hash() -> str:
    """A hash of this package's code, any of which may affect a report."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*")):
        if file.suffix in (".py", ".js", ".css", ".html", ".csv"):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def cached_outputs(name: str, options: object, folder: Path, draw: Callable[[], list[Output]]) -> list[Output]:
    """The outputs that `draw` gives, from the user's cache if the same code and options made them before."""
    import matplotlib

    key = [package_hash(), matplotlib.__version__, repr(options)]
    file = platformdirs.user_cache_path("simstudy") / "report" / f"{name}.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(file.read_bytes())
        if stored["key"] == key:
            for output, data in stored["files"].items():
                with replacing(folder / Path(output).name) as partial:
                    partial.write_bytes(base64.b64decode(data))
            return [Output(**made) for made in stored["parts"]]
    outputs = draw()
    if all(made.files for made in outputs):
        files = {
            each: base64.b64encode((folder / each).read_bytes()).decode() for made in outputs for each in made.files
        }
        with suppress(OSError):  # a cache that cannot be written costs only time
            file.parent.mkdir(parents=True, exist_ok=True)
            write_text(file, json.dumps({"key": key, "parts": list(map(vars, outputs)), "files": files}))
    return outputs
