"""Checks and conversions for the values in a config. Every error names the key."""

import difflib
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, number, unknown, whole_number
from simstudy.study.config.formulas import Formula

Config = Mapping[str, Any]  # a study's keys before they are checked, so a value may be any object
Json = Any  # plain data that JSON can hold
_MAX_RECORDED_VALUES = 1000


@contextmanager
def errors_under(key: str) -> Iterator[None]:
    """Turn any error inside the block into an `InputError` whose message starts with this config key."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(key) else f"{key}: {error}") from error
    except Exception as error:
        raise InputError(f"{key}: {type(error).__name__}: {' '.join(str(error).split())}") from error


def mapping(key: str, given: Any, keys: Collection[str] | None = None) -> dict[str, Any]:
    """Check that the value is a mapping, and that it has no keys besides `keys` if those are given."""
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a mapping of names to values; got {given!r}.")
    for name in given:
        if keys is not None and name not in keys:
            raise unknown_key(str(name), keys, f"{key}." if key else "")
    return {str(name): value for name, value in given.items()}


def unknown_key(name: str, keys: Collection[str], prefix: str = "") -> InputError:
    """The error for a misspelled key. It suggests the nearest valid key, or else lists them all."""
    if nearest := difflib.get_close_matches(name.lower(), list(keys), n=1):
        return InputError(f"Unknown key {prefix + name!r}. Did you mean {prefix + nearest[0]!r}?")
    return unknown("key", prefix + name, keys)


def as_list(key: str, given: Any) -> list[Any]:
    """One value or several, as a list without repeats."""
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not values:
        raise InputError(f"{key} is empty; give at least one value.")
    return [value for i, value in enumerate(values) if value not in values[:i]]


def parse_number(given: object) -> object:
    """The number that a text such as '1234' spells. Any other value is returned unchanged."""
    if isinstance(given, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(given)
    return given


def count(key: str, given: object, low: int, high: float = np.inf) -> int:
    """Check that the value is a whole number between the bounds, or a text that spells one."""
    return whole_number(key, parse_number(given), low, high)


def flag(key: str, given: object) -> bool:
    """Check that the value is true or false."""
    if not isinstance(given, bool):
        raise InputError(f"{key} must be true or false; got {given!r}.")
    return given


def numbers(key: str, given: Any, low: float = -np.inf, *, strict: bool = False, **variables: float) -> list[float]:
    """A number, a list or a formula such as geomspace(0.01, 0.5, 20), as sorted numbers without repeats."""
    if isinstance(given, str):
        given = Formula(given, key, tuple(variables))(*variables.values()).ravel().tolist()
    values = given if isinstance(given, list) and given else as_list(key, given)  # as_list is slow on long lists
    return sorted({number(key, parse_number(value), low, strict=strict) for value in values})


def levels(key: str, given: Any) -> list[float]:
    """The same for the levels of δ or k, of which 1.5999999999999999 is meant as 1.6."""
    return sorted(set(map(without_rounding_error, numbers(key, given, 0))))


def to_plain_data(value: Any, depth: int = 20) -> Any:
    """The value as plain data that JSON can hold, and that is the same in every process."""
    inner = partial(to_plain_data, depth=depth - 1)
    if isinstance(value, np.ndarray) and value.size > _MAX_RECORDED_VALUES and value.dtype != object:
        return f"an array with the checksum {zlib.crc32(value.tobytes())}"
    if isinstance(value, np.ndarray | np.generic):
        return inner(value.tolist())
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if hasattr(value, "__qualname__") or depth < 0:
        named = value if hasattr(value, "__qualname__") else type(value)
        return f"{getattr(named, '__module__', '')}.{named.__qualname__}"
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, pd.DataFrame):
        return (
            inner(value.to_dict("records")) if value.size <= _MAX_RECORDED_VALUES else f"a table of {len(value)} rows"
        )
    if isinstance(value, PathLike | ModuleType):
        return getattr(value, "__name__", None) or str(value)
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return inner({"distribution": value.dist.name, "args": value.args, **value.kwds})
    if isinstance(value, partial):
        return inner({"_partial_": value.func, "_args_": value.args, **value.keywords})
    if hasattr(value, "get_params"):
        return inner({"_target_": type(value), **value.get_params(deep=False)})
    # A distribution's attributes are left out, because the record identifies it by its quantiles.
    state = {} if hasattr(value, "rvs") else getattr(value, "__dict__", {})
    return {"_target_": inner(type(value)), "attributes": to_plain_data(state, min(depth - 1, 5))}


def select(config: Any, key: str) -> Json:
    """Return the value of a dotted key such as factors.n, or None if the config lacks it."""
    for part in key.split("."):
        if isinstance(config, list) and part.isdecimal() and int(part) < len(config):
            config = config[int(part)]
        else:
            config = config.get(part) if isinstance(config, dict) else None
    return to_plain_data(config)


def without_rounding_error(value: float) -> float:
    """Return the short decimal number that differs from this one only by the error of a few operations, if one does.

    >>> without_rounding_error(0.1 * 3), without_rounding_error(1 / 3)
    (0.3, 0.3333333333333333)
    """
    short = float(f"{value:.10g}")
    return short if abs(short - value) <= 1e-15 * abs(value) else value
