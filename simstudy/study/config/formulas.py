"""Formulas in study files. They hold only arithmetic and a fixed list of functions, so they run no user code."""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from importlib import import_module
from typing import Any

import numpy as np

from simstudy.errors import InputError, unknown, whole_number

_MAX_POINTS = 100_000


def _arange(*limits: float) -> np.ndarray:
    """numpy's arange, with a limit on the length."""
    start, stop = (0, limits[0]) if len(limits) == 1 else limits[:2]
    step = limits[2] if len(limits) > 2 else 1
    whole_number("the length of arange", np.ceil((stop - start) / step), 1, _MAX_POINTS)
    return np.arange(start, stop, step)


def _with_checked_count(function: Callable[..., np.ndarray]) -> Callable[[float, float, float], np.ndarray]:
    return lambda start, stop, count: function(start, stop, whole_number("the count", count, 1, _MAX_POINTS))


def _from_scipy(name: str) -> Callable[[np.ndarray], np.ndarray]:
    """A function of scipy.special, which is imported only when a formula uses it, since the import is slow."""
    return lambda values: getattr(import_module("scipy.special"), name)(values)


_NUMPY = "abs arccos arcsin arctan ceil cos cosh exp floor log log10 sign sin sinh sqrt tan tanh"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _NUMPY.split()},
    "erf": _from_scipy("erf"),
    "expit": _from_scipy("expit"),
    "maximum": np.maximum,
    "minimum": np.minimum,
    "where": lambda condition, yes, no: np.where(condition, yes, no),
    "arange": _arange,
    "geomspace": _with_checked_count(np.geomspace),
    "linspace": _with_checked_count(np.linspace),
}
_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(frozen=True)
class Formula:
    """An expression in the named variables. `key` says where it came from, for error messages.

    >>> Formula("2 * x^2 + (x > 1)", "example")(np.array([1.0, 2.0]))
    array([2., 9.])
    """

    text: str
    key: str
    variables: tuple[str, ...] = ("x",)
    constants: tuple[tuple[str, float], ...] = ()  # the levels of a study's own factors

    def __call__(self, *values: Any) -> np.ndarray:
        names = _CONSTANTS | dict(self.constants) | dict(zip(self.variables, values, strict=False))
        try:
            with np.errstate(all="ignore"):
                return np.asarray(_evaluate(_parse(self.text), names), dtype=float)
        except SyntaxError as error:
            problem = f"it does not parse ({error.msg}). Write it like 2*x + sin(5*pi*x)."
        except (TypeError, ValueError, RecursionError, OverflowError) as error:
            problem = str(error)
        raise InputError(f"{self.key}: cannot use the formula {self.text!r}: {problem}")


@lru_cache(maxsize=256)
def _parse(text: str) -> ast.expr:
    return ast.parse(" ".join(text.replace("^", "**").replace("−", "-").split()), mode="eval").body


def _evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(int() | float() as value):
            return np.float64(value)
        case ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy"), name):
            if name not in names:
                raise unknown("name", name, names)
            return names[name]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(operand, names))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(left, names), _evaluate(right, names))
        case ast.Compare(left, signs, others) if all(type(sign) in _OPERATORS for sign in signs):
            values = [_evaluate(operand, names) for operand in (left, *others)]
            tests = (_OPERATORS[type(sign)](a, b) for sign, a, b in zip(signs, values, values[1:], strict=False))
            return np.where(reduce(operator.and_, tests), 1.0, 0.0)
        case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy"), name), arguments, []):
            if name not in _FUNCTIONS:
                raise unknown("function", name, _FUNCTIONS)
            if len(arguments) != getattr(_FUNCTIONS[name], "nin", len(arguments)):
                raise InputError(f"{name} takes {_FUNCTIONS[name].nin} argument(s).")  # type: ignore[attr-defined]
            return _FUNCTIONS[name](*(_evaluate(argument, names) for argument in arguments))
    raise InputError(f"{ast.unparse(node)!r} is not arithmetic; see the reference for what a formula may hold.")
