"""The functions under a study's `report` key: checking them, and calling them.

A function that has a positional argument is given the results. One that has none, such as a figure of the theory,
needs no simulation.
"""

import inspect
import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from pathlib import Path
from typing import Any

from simstudy.errors import InputError
from simstudy.report.outputs import OUTPUT_NAME, Exhibit, Output, figure_in, write_output
from simstudy.results.claims import Claim, NotRun
from simstudy.results.interface import Results
from simstudy.study.config.values import as_list, errors_under, unknown_key
from simstudy.study.usercode.loading import imported

_OUR_FOLDERS = ("report", "results", "figures", "workflow")
_NEEDED_CELLS = "needed_cells"  # the attribute in which `needs` leaves its declaration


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
                raise unknown_key(
                    unknown[0], ["function", *list(signature.parameters)[takes_results(function) :]], f"{key}."
                )
        in_place_of_results = [None] if takes_results(function) else []
        in_place_of_cells = {} if needed_cells(function) is None else {"cells": None}
        try:
            signature.bind(*in_place_of_results, **self.options, **in_place_of_cells)
        except TypeError as error:
            raise InputError(f"{key}: its function must take the results, then the other keys: {error}.") from None
        return partial(function, **self.options)


@dataclass(frozen=True)
class PendingOutput:
    """One output that is still to be made."""

    section: Section
    name: str
    output: object  # the thing itself, or a function that makes it from the results or from nothing
    results: Results
    caption: str = ""
    saves_figures: bool = True

    @property
    def is_brief(self) -> bool:
        """Whether a report without figures has this output. What `simstudy figure` makes from a part is left to it."""
        return not callable(self.output) or (takes_results(self.output) and needed_cells(self.output) is None)

    def without_figures(self) -> "PendingOutput":
        return replace(self, saves_figures=False)

    def run(self) -> list[Output]:
        """Make the output and write its files. An error costs only this output, unless it comes from the disk."""
        writing = False
        try:
            value = _claims_as_list(self._value())
            if isinstance(value, Mapping):
                return [made for part in self._parts(value) for made in part.run()]
            # A figure and its table may share a name.
            outputs = value if isinstance(value, tuple) and not all(isinstance(v, Claim) for v in value) else [value]
            outputs = [each for each in outputs if self.saves_figures or figure_in(each) is None]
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
            return [Output(self.section.name, self.name, "failed", self.caption, describe_error(error))]

    def split(self) -> list["PendingOutput"]:
        """Each output of a built-in section by itself, so that they can be drawn side by side."""
        try:
            return self._parts(self._value()) if self.section.built_in else [self]
        except Exception:
            return [self]  # it fails again when it is run, and is reported then

    def _value(self) -> object:
        if isinstance(self.output, InputError):
            raise self.output
        return make(self.output, self.results, needed_cells(self.output))

    def _parts(self, value: object) -> list["PendingOutput"]:
        outputs = value if isinstance(value, Mapping) else {self.name: value}
        return [
            replace(self, name=checked_name(name), output=output, caption=_caption(output) or self._caption_of(name))
            for name, output in outputs.items()
        ]

    def _caption_of(self, name: object) -> str:
        """For an output that has no caption of its own: this one, with the output's name in the heading."""
        heading, _, rest = self.caption.partition("\n")
        return f"{heading.removesuffix('.')}: {name}\n{rest}" if heading and name != self.name else self.caption


def pending_outputs(section: Section, results: Results) -> list[PendingOutput]:
    """Return the outputs that a section has yet to make."""
    try:
        function = section.bound()
    except InputError as error:
        return [PendingOutput(section, section.name, error, results)]
    return PendingOutput(section, section.name, function, results, _caption(function)).split()


def checked_name(name: object) -> str:
    if not (isinstance(name, str) and OUTPUT_NAME.fullmatch(name)):
        raise InputError(f"{name!r} cannot name a file of the report; use letters, digits and underscores.")
    return name


def needs(**levels: object) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare the cells that a figure or table shows, so that `simstudy figure` simulates only those.

    The function is then called with a further argument, `cells`, which has a list of levels under each name. In a
    report these are the declared levels. With `simstudy figure`, the user's keys may replace them, and `cells` also
    lists the study's levels of every other factor.

    Parameters
    ----------
    **levels
        A list of levels for any factor. A single level means that the figure can show only one.

    Returns
    -------
    decorator

    Examples
    --------
    >>> @needs(n=[50, 100], effect="small")
    ... def figure1(results, cells):
    ...     return results.plot(x="n", y="power", **cells)
    """

    def declare(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def declared(*arguments: Any, **options: Any) -> Any:
            return function(*arguments, **options)

        vars(declared)[_NEEDED_CELLS] = levels
        return declared

    return declare


def needed_cells(output: object) -> dict[str, object] | None:
    """Return the levels that `needs` declared for this function, or None if it has no such declaration."""
    return getattr(_without_options(output), _NEEDED_CELLS, None) if callable(output) else None


def takes_results(output: object) -> bool:
    if not callable(output):
        return False
    kinds = [parameter.kind for parameter in inspect.signature(output).parameters.values()]
    return any(kind not in (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD) for kind in kinds)


def make(output: Any, results: Results | None, cells: Mapping[str, object] | None) -> object:
    """Call a function that makes an output, with those arguments that it takes. Any other value is the output."""
    if not takes_results(output):
        return output() if callable(output) else output
    if cells is None:
        return output(results)
    return output(results, cells={name: as_list(f"needs: {name}", levels) for name, levels in cells.items()})


def _without_options(function: object) -> object:
    while isinstance(function, partial):
        function = function.func
    return function


def _claims_as_list(value: object) -> object:
    """Turn one claim, or a generator of claims, into a list. Any other value stays as it is."""
    if isinstance(value, Exhibit):
        return Exhibit(_claims_as_list(value.content), value.caption, value.shown)
    if isinstance(value, Claim):
        return [value]
    return list(value) if isinstance(value, Iterator) else value


def _caption(function: object) -> str:
    function = _without_options(function)
    if not inspect.isroutine(function):
        return ""
    # A numpydoc section, such as Parameters, is not part of the caption.
    return re.split(r"\n\w[\w ]*\n-{3,}", inspect.getdoc(function) or "")[0]


def describe_error(error: BaseException) -> str:
    """The error in one line, with the last place in the user's code that it passed through."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        f for f in frames if "site-packages" not in f.filename and Path(f.filename).parent.name not in _OUR_FOLDERS
    ]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"
