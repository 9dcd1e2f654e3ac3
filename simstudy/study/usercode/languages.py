"""What simstudy asks of a function that is written in another language than Python.

To add a language, subclass `ForeignFunction` in a module of its own, as `r.py` does, and list the class in
`functions.LANGUAGES`.
"""

import atexit
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar, cast


@dataclass(frozen=True)
class Description:
    """What is known of a function without calling it."""

    arguments: tuple[str, ...]
    takes_any_name: bool
    code: str  # the source that the function depends on, without comments or layout
    libraries: dict[str, str]  # the versions of the packages that it uses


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
    def __call__(self, *positional: object, **named: object) -> Any:
        """Call the function, with a seed drawn from numpy's global generator."""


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
