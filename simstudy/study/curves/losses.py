"""Losses other than the integrated squared error."""

import numbers
from collections.abc import Callable, Mapping, Sequence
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

    def __call__(self, errors: np.ndarray, truth: np.ndarray, at: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the loss of each row of errors[fit, point] in one region. `absolute` has the MISE's weights."""
        if self.function is None:
            distances = np.abs(errors)
            return distances.max(axis=1) if self.name == "sup" else distances @ weights
        values = [self.function(fit, truth.copy(), at.copy()) for fit in truth + errors]
        for kind in set(map(type, values)):
            if not issubclass(kind, numbers.Real | np.bool_):
                raise TypeError(f"the loss {self.name} returned a {kind.__name__}, not one number")
        losses = np.array(values, dtype=float)
        if not np.isfinite(losses).all():
            raise ValueError(f"the loss {self.name} is {losses[~np.isfinite(losses)][0]}")
        return losses


def losses_of(
    losses: Sequence[Loss], errors: np.ndarray, truth: np.ndarray, at: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the values [fit, loss, region]. A region in which a fit is undefined does not count, and has zero."""
    values = np.zeros((len(errors), len(losses), len(weights)))
    for region, row in enumerate(weights):
        inside = row > 0
        in_region = errors.compress(inside, axis=1)
        is_defined = ~np.isnan(in_region.sum(axis=1))
        defined = in_region if is_defined.all() else in_region[is_defined]
        for place, loss in enumerate(losses):
            values[is_defined, place, region] = loss(defined, truth[inside], at[inside], row[inside])
    return values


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
