"""A function f(x, y, at), in Python or in R, behind the methods of a regressor."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np


@dataclass
class FunctionEstimator:
    """With one column, x and `at` are vectors. For an interval the function returns (lower, upper), or a mapping."""

    function: Callable[..., Any]
    parameters: dict[str, Any]
    options: tuple[str, ...]  # which of an interval's options it takes
    _sample: tuple[np.ndarray, np.ndarray | None] | None = field(default=None, repr=False)

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        copies = copy.deepcopy(self.parameters) if self.parameters else {}
        return type(self)(self.function, copies | parameters, self.options)

    def fit(self, x: np.ndarray, y: np.ndarray | None) -> Self:
        self._sample = _as_given(x), y
        return self

    def predict(self, at: np.ndarray) -> Any:
        output = self._call(at)
        is_named = type(output) is not np.ndarray and isinstance(output, Mapping) and "estimate" in output
        return output["estimate"] if is_named else output

    def interval(self, at: np.ndarray, **options: object) -> Any:
        output = self._call(at, **{name: value for name, value in options.items() if name in self.options})
        return (output["lower"], output["upper"]) if isinstance(output, Mapping) else output

    def _call(self, at: np.ndarray, **options: object) -> Any:
        assert self._sample
        return self.function(*self._sample, _as_given(at), **self.parameters | options)


def _as_given(x: np.ndarray) -> np.ndarray:
    return x[:, 0] if x.shape[1] == 1 else x
