"""From what a method returns to rows of the table of estimates."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from simstudy.study.engine.task import OutputError

OUTPUTS = ("estimate", "se", "lower", "upper", "p")
BOOKKEEPING = ("method", "estimand", "replicate", "truth", "seconds", "warning", "error")
STATUS_COLUMN = "error_status"  # the `Status` of a row that has an error
Row = dict[str, Any]
_SHAPES = (
    "Return a number, or a mapping such as {'estimate': 0.5, 'se': 0.1} with any of estimate, se, lower, upper and p. "
    "For several estimands, map each name to one of those."
)


def as_rows(output: Any, taken: Collection[str]) -> list[Row]:
    """A row for each estimand. One with an impossible value has an `error`. `taken` are the names of other columns.

    >>> as_rows({"mean": 1, "sd": {"estimate": 2, "se": float("nan")}}, taken=())
    [{'estimate': 1.0, 'estimand': 'mean'}, {'error': 'ValueError: se is nan', 'estimand': 'sd'}]
    """
    if type(output) is float and math.isfinite(output):
        return [{"estimate": output}]
    output = _as_mapping(output)
    if not isinstance(output, Mapping) or any(name in output for name in OUTPUTS):
        return [_row(output, taken)]
    if not output:
        raise OutputError(f"it returned an empty mapping. {_SHAPES}")
    return [_row(_as_mapping(value), taken) | {"estimand": str(name)} for name, value in output.items()]


def _as_mapping(output: Any) -> Any:
    """A named tuple or a Series as a mapping, and a frame as one of its rows by estimand."""
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        return output._asdict()
    if hasattr(output, "to_dict") and hasattr(output, "iloc"):
        if output.ndim == 1:
            return output.to_dict() if all(isinstance(name, str) for name in output.index) else output.to_numpy()
        if "estimand" in output:
            output = output.set_index("estimand")
        if len(output) == 1 and not isinstance(output.index[0], str):
            return output.iloc[0].to_dict()
        if not (output.index.is_unique and all(isinstance(name, str) for name in output.index)):
            raise OutputError("it returned a table whose rows are not named; give it a column `estimand`.")
        return output.to_dict("index")
    if isinstance(output, Mapping) and isinstance(output.get("estimand"), list):  # a data frame from R
        columns = {name: values for name, values in output.items() if name != "estimand"}
        return {name: {key: columns[key][i] for key in columns} for i, name in enumerate(output["estimand"])}
    return output


def _row(output: Any, taken: Collection[str]) -> Row:
    row: Row
    if not isinstance(output, Mapping):
        row = {"estimate": _number("its estimate", output)}
    elif not any(name in output for name in OUTPUTS):
        raise OutputError(f"it returned only {', '.join(map(str, output))}. {_SHAPES}")
    else:
        row = {str(name): _value(name, value, taken) for name, value in output.items() if value is not None}
    problem = impossibility(row)
    return row if problem is None else {"error": f"ValueError: {problem}"}


def _value(name: str, value: Any, taken: Collection[str]) -> float | str:
    if name in taken and name != "estimand":
        raise OutputError(f"it returned {name!r}, which is the name of a factor or of another column; rename it.")
    return value if isinstance(value, str) and name not in OUTPUTS else _number(name, value)


def _number(name: str, value: Any) -> float:
    if isinstance(value, float | numbers.Real | np.bool_):
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fiub":
        return float(value.item())
    size = f" of {len(value)} values" if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) else ""
    what = "None" if value is None else f"a {type(value).__name__}{size}"
    raise OutputError(f"{name} is {what}, not a number. {_SHAPES}")


def impossibility(row: Row) -> str | None:
    """What is wrong with the values, if anything. A bound may be infinite."""
    if not any(name in row for name in OUTPUTS):
        return "every output is None"
    for name in OUTPUTS:
        if name in row and (math.isnan(row[name]) or (math.isinf(row[name]) and name not in ("lower", "upper"))):
            return f"{name} is {row[name]}"
    if row.get("se", 0) < 0:
        return "se is negative"
    if row.get("lower", -math.inf) > row.get("upper", math.inf):
        return "lower is above upper"
    return None if 0 <= row.get("p", 0) <= 1 else "p is not between 0 and 1"
