"""The errors and warnings that users meet, and the wording that they share."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Collection
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, so the command line shows it alone."""


class Stopped(RuntimeError):
    """A study could not go on. What it had finished is stored, and the same command resumes it."""


class NoResult(RuntimeError):
    """A study ran to its end, but one of its methods never gave a result."""


class NotVerified(RuntimeError):
    """A folder's results are not those that its study gives."""


class SmoothingWarning(UserWarning):
    """A fit went ahead, but with a fallback or over a stretch where it should not be trusted.

    Examples
    --------
    >>> from simstudy import LocalPolynomial
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = LocalPolynomial(bandwidth=0.5).fit([0, 0.1, 0.2, 9.8, 9.9, 10], [1, 2, 3, 4, 5, 6])
    >>> caught[0].category.__name__
    'SmoothingWarning'
    """


def warn(message: str) -> None:
    """Issue a `SmoothingWarning` that points at the first caller outside this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("simstudy."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SmoothingWarning, stacklevel=level)


def unknown(what: str, given: object, valid: Collection[str]) -> InputError:
    """The error for a wrong name: it suggests the nearest valid one and lists them all."""
    nearest = difflib.get_close_matches(str(given).lower(), list(valid), n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {given!r}.{hint} Choose from: {', '.join(valid)}.")


def choice(what: str, given: object, valid: Collection[str]) -> str:
    """Return `given` if it is one of the valid names."""
    if not isinstance(given, str) or given not in valid:
        raise unknown(what, given, valid)
    return given


def number(name: str, given: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """Return `given` if it is a finite number between the bounds, or strictly between them with `strict`."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and math.isfinite(value := float(given)):
        inside = low < value < high if strict else low <= value <= high
        if inside:
            return value
    limits = []
    if low > -math.inf:
        limits.append(f"above {low:g}" if strict else f"at least {low:g}")
    if high < math.inf:
        limits.append(f"below {high:g}" if strict else f"at most {high:g}")
    wanted = f"a finite number, {' and '.join(limits)}" if limits else "a finite number"
    raise InputError(f"{name} must be {wanted}; got {given!r}.")


def whole_number(name: str, given: Any, low: int, high: float = math.inf) -> int:
    """Return `given` as an integer between the bounds; 1e3 counts as one."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and float(given).is_integer():
        value = int(given)  # type: ignore[call-overload]
        if low <= value <= high:
            return int(value)
    limit = f"at least {low}" if high == math.inf else f"from {low} to {high:.0f}"
    raise InputError(f"{name} must be a whole number, {limit}; got {given!r}.")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 cell" or "2 cells"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def first_few(names: list[str], limit: int = 4) -> str:
    """The names with semicolons between them, and a count in place of those beyond the limit."""
    shown = "; ".join(names[:limit])
    return f"{shown}; and {len(names) - limit} more" if len(names) > limit else shown
