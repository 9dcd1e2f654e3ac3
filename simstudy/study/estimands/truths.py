"""Reading a truth from the forms that it may be given in: a number, a vector, or a mapping by estimand."""

import contextlib
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy.errors import InputError
from simstudy.study.estimands.outputs import element_name

_HOLD_NO_TRUTH = (float, int, tuple, list, np.float64, type(None))


class ConstantVector(float):
    """A truth such as [0, 0, 0]. It counts as one number, and suits a method that returns a vector too."""

    size: int

    def __new__(cls, value: float, size: int = 0) -> "ConstantVector":
        vector = super().__new__(cls, value)
        vector.size = size
        return vector


def as_truth(given: Any) -> float | dict[str, float]:
    """A finite number, or one for each estimand.

    >>> as_truth({"sigma": 1, "beta": [0, 2]})
    {'sigma': 1.0, 'beta[0]': 0.0, 'beta[1]': 2.0}
    """
    truth = _plain(given)
    if isinstance(truth, np.ndarray):
        return {element_name(None, place): _number(value, given) for place, value in enumerate(truth)}
    if not isinstance(truth, Mapping):
        return _number(truth, given)
    by_estimand: dict[str, float] = {}
    for name, item in truth.items():
        inner = as_truth(item)
        if isinstance(inner, ConstantVector):
            by_estimand |= {element_name(name, place): float(inner) for place in range(inner.size)}
        if isinstance(inner, dict):
            by_estimand |= {element_name(name, element): value for element, value in inner.items()}
        else:
            by_estimand[str(name)] = float(inner)
    return by_estimand


def own_truth(data: Any) -> float | dict[str, float] | np.ndarray | None:
    """The `truth` that a generator put in its data, as an item, a column or an attribute; None if it put none."""
    held = _held(data)
    if held is None:
        return None
    try:
        truth = _plain(held)
        if isinstance(truth, np.ndarray):
            if hasattr(held, "iloc") or not np.isfinite(truth).all():  # a column describes rows, not estimands
                return _number(None, held)
            return truth.copy()
        return as_truth(truth)
    except InputError as error:
        raise InputError(f"{error} If the data's `truth` is something else, rename it") from None


def spare_truth(data: Any) -> float | dict[str, float] | np.ndarray | None:
    """The same for a study with a truth of its own, where the data's truth matters only if the study's is dropped."""
    try:
        return own_truth(data)
    except InputError:
        return None


def is_held_by_data(find_truth: Callable[[Any], Any] | None) -> bool:
    """Whether this way to find the truth needs nothing of the data but their item `truth`."""
    return find_truth in (None, own_truth, spare_truth)


def in_block(find_truth: Callable[[Any], Any] | None, block: Any, size: int) -> Any:
    """The truths of a block of replicates as an array, or None if they have none.

    The result is NotImplemented if each replicate's truth has to be found by itself.
    """
    if not is_held_by_data(find_truth):
        return NotImplemented
    held = _held(block)
    if held is None:
        return None
    values = np.asarray(held)
    if values.ndim > 1 or values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        return NotImplemented
    return np.broadcast_to(values.astype(float), size)


def of_estimand(truth: float | dict[str, float] | np.ndarray | None, estimand: str | None) -> float:
    """One estimand's part of a replicate's truth, or NaN if it has none."""
    if isinstance(truth, dict):
        return truth.get(estimand or "", math.nan)
    if isinstance(truth, np.ndarray):
        is_element = estimand is not None and estimand.isdecimal() and int(estimand) < len(truth)
        return float(truth[int(estimand or 0)]) if is_element else math.nan
    return math.nan if truth is None else float(truth)


def _held(data: Any) -> Any:
    if type(data) is dict:
        return data.get("truth")
    if type(data) in _HOLD_NO_TRUTH:
        return None
    if type(data) is np.ndarray:
        return data["truth"] if "truth" in (data.dtype.names or ()) else None
    if isinstance(data, Mapping):
        return data.get("truth")
    attrs = getattr(data, "attrs", None)
    return attrs["truth"] if isinstance(attrs, Mapping) and "truth" in attrs else getattr(data, "truth", None)


def _plain(truth: Any) -> Any:
    """A Series by estimand as a mapping, an array with one value throughout as that value, and a vector as an array."""
    if isinstance(truth, float | int | Mapping):
        return truth
    if hasattr(truth, "iloc") and truth.ndim == 1 and all(isinstance(name, str) for name in truth.index):
        return truth.to_dict()
    if hasattr(truth, "__array__") or isinstance(truth, list | tuple):
        with contextlib.suppress(ValueError, TypeError):  # the values are ragged, or some are missing
            values = np.asarray(truth)
            is_vector = values.ndim == 1 and values.size > 1 and values.dtype.kind in "fiub"
            if values.size and (values == values.item(0)).all():
                return ConstantVector(values.item(0), values.size) if is_vector else values.item(0)
            if is_vector:
                return values.astype(float)
    return truth


def _number(value: Any, given: Any) -> float:
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return value if isinstance(value, ConstantVector) else float(value)
    shown = " ".join(repr(given).split())[:80]
    raise InputError(f"the truth must be a finite number, a vector, or a mapping of estimands to those; got {shown}.")
