"""Losses other than the integrated squared error."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.errors import InputError, choice
from simstudy.study.config.values import errors_under
from simstudy.study.usercode.functions import Function

BUILT_IN = ("sup", "absolute")


@dataclass(frozen=True)
class Loss:
    """A named function of an estimate and the truth."""

    name: str
    function: Callable[..., Any] | None  # None for a built-in one

    def __call__(self, fit: np.ndarray, truth: np.ndarray, at: np.ndarray, weights: np.ndarray) -> float:
        """The loss on the points of one region. `absolute` is integrated with the weights of the squared error."""
        if self.function is None:
            distance = np.abs(fit - truth)
            return float(distance.max() if self.name == "sup" else weights @ distance)
        value = self.function(fit.copy(), truth.copy(), at.copy())
        if not isinstance(value, numbers.Real | np.bool_):
            raise TypeError(f"the loss {self.name} returned a {type(value).__name__}, not one number")
        if not np.isfinite(float(value)):
            raise ValueError(f"the loss {self.name} is {value}")
        return float(value)


def read_losses(given: object) -> tuple[Loss, ...]:
    """Read the key `losses`: a list of names and functions, or a mapping from names to those."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        named = [(str(name), target) for name, target in given.items()]
    else:
        targets = given if isinstance(given, list | tuple) else [given]
        named = [(_name(target), target) for target in targets]
    if len(dict(named)) < len(named):
        raise InputError("losses: two have the same name; give a mapping of names to functions instead.")
    with errors_under("losses"):
        return tuple(_loss(name, target) for name, target in named)


def _name(target: object) -> str:
    return target.rpartition(".")[2] if isinstance(target, str) else getattr(target, "__name__", type(target).__name__)


def _loss(name: str, target: object) -> Loss:
    if isinstance(target, str) and "." not in target:
        return Loss(choice("loss", target, BUILT_IN), None)
    function = Function.in_python(target)
    function.check_call(["fit", "truth", "at"], [], "")
    return Loss(name, function.call)
