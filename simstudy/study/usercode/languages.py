"""What simstudy asks of a function that is written in another language than Python.

To add a language, subclass `ForeignFunction` in a module of its own, as `r.py` does, and list the class in
`functions.LANGUAGES`.
"""

import atexit
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np

_MAX_SEED = 2**31 - 1


@dataclass(frozen=True)
class Description:
    """What is known of a function without calling it."""

    arguments: tuple[str, ...]
    takes_any_name: bool
    takes_every_factor: bool  # without an argument for each
    code: str  # the source that the function depends on, without comments or layout
    libraries: dict[str, str]  # the versions of the packages that it uses


class Answer(NamedTuple):
    """What one call gave."""

    value: Any
    error: Exception | None
    warnings: Sequence[Warning]
    seconds: float

    def result(self) -> Any:
        """The value, as if the function had been called in Python: its warnings are issued and its error is raised."""
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=1)
        if self.error:
            raise self.error
        return self.value


@dataclass(frozen=True)
class ForeignData:
    """One replicate's data from a generator in another language. Methods in that language get them unconverted."""

    serialized: bytes  # in the language's own form
    value: Any  # in Python's form, if the conversion was asked for
    truth: Any  # their item or attribute of that name, if they have one


class ForeignFunction(ABC):
    """A function in another language. It must be picklable, so that it can be sent to workers."""

    @classmethod
    @abstractmethod
    def from_file(cls, path: Path, name: str) -> Self:
        """The function with this name in this file."""

    @abstractmethod
    def describe(self) -> Description:
        """Raises InputError if the file cannot be loaded, or does not define the function."""

    @abstractmethod
    def start(self) -> None:
        """Have the interpreter running and the file loaded, so that no replicate's time includes that."""

    @abstractmethod
    def call_with(
        self, positional: Sequence[tuple[object, ...]], named: Mapping[str, object], seeds: Sequence[int]
    ) -> list[Answer]:
        """Call the function once for each seed, with that seed's positional arguments."""

    @abstractmethod
    def generate_many(self, named: Mapping[str, object], seeds: Sequence[int], convert: bool) -> list[Answer]:
        """Call the function as a generator, once for each seed. The answers' values are `ForeignData`."""

    def __call__(self, *positional: object, **named: object) -> Any:
        """One call. Its seed is drawn from numpy's global generator, which the study seeds from the replicate."""
        return self.call_with([positional], named, [_draw_seed()])[0].result()

    def generate(self, /, **named: object) -> Any:
        """One call as a generator, seeded in the same way."""
        return self.generate_many(named, [_draw_seed()], convert=True)[0].result()


def seed_after(global_seed: int) -> int:
    """The seed that a single call would draw, once numpy's global generator had been given this seed."""
    np.random.seed(global_seed)  # noqa: NPY002
    return _draw_seed()


def _draw_seed() -> int:
    return int(np.random.randint(_MAX_SEED))  # noqa: NPY002


def start_interpreter(function: object) -> None:
    """Make a function ready to be called. A Python function needs nothing."""
    if isinstance(function, ForeignFunction):
        function.start()


class Interpreter(Protocol):
    """A running process of another language."""

    @property
    def is_alive(self) -> bool: ...

    def close(self) -> None: ...


AnyInterpreter = TypeVar("AnyInterpreter", bound=Interpreter)
_INTERPRETERS: dict[Hashable, Interpreter] = {}


def interpreter(key: Hashable, start: Callable[[], AnyInterpreter]) -> AnyInterpreter:
    """The interpreter for this key. It is kept between calls, and started again if it has crashed."""
    if key not in _INTERPRETERS or not _INTERPRETERS[key].is_alive:
        _INTERPRETERS[key] = start()
    return cast(AnyInterpreter, _INTERPRETERS[key])


def has_interpreters() -> bool:
    return bool(_INTERPRETERS)


@atexit.register
def close_interpreters() -> None:
    while _INTERPRETERS:
        _INTERPRETERS.popitem()[1].close()
