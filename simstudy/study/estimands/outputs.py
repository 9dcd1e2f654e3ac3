"""From what a method returns to the columns of the table of estimates.

`as_rows` reads the output of one call. `check_values` turns rows with impossible values into failures, and `merge`
joins rows into one block of columns.
"""

import math
import numbers
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.study.engine.task import OutputError, Status

OUTPUTS = ("estimate", "se", "lower", "upper", "p")
BOOKKEEPING = ("method", "estimand", "replicate", "truth", "seconds", "warning", "error")
STATUS_COLUMN = "error_status"  # the `Status` of a row that has an error
PLACE = "estimand place"  # of a row among those of its call; `merge` sorts by it, and drops it
Row = dict[str, Any]  # a value for each column; from a vectorized method, an array with a value for each replicate
Columns = dict[str, np.ndarray]

_TESTS = ("p", "pvalue", "reject")
# A mapping with one of these names describes one estimand. Any other mapping names several estimands.
RESULTS = frozenset((*OUTPUTS, *_TESTS))
_FLOATS = (float, np.float64)
_SHAPES = (
    "Return a number, or a mapping such as {'estimate': 0.5, 'se': 0.1} with any of estimate, se, lower, upper, "
    "pvalue and reject. For several estimands, return a vector, or map each name to one of those."
)


def as_rows(output: Any, taken: Collection[str], size: int | None = None) -> list[Row]:
    """A row for each estimand. `taken` are the names of the other columns, which an output may not have.

    For a vectorized method, `size` is the number of replicates, and every output has those as its first axis.

    >>> as_rows({"mean": 1, "sd": {"estimate": 2, "se": 0.5}}, taken=())
    [{'estimate': 1.0, 'estimand': 'mean'}, {'estimate': 2.0, 'se': 0.5, 'estimand': 'sd'}]
    >>> as_rows({"estimate": [3, 4], "df": 9}, taken=())
    [{'estimate': 3.0, 'df': 9.0, 'estimand': '0'}, {'estimate': 4.0, 'df': 9.0, 'estimand': '1'}]
    """
    if size is None:  # the two usual outputs need no reading
        if type(output) in _FLOATS:
            return [{"estimate": output}]
        if type(output) is dict and _is_plain_row(output, taken):
            return [output.copy()]
    output = _as_mapping(output, size)
    if not isinstance(output, Mapping) or not RESULTS.isdisjoint(output):
        return _estimand_rows(None, output, taken, size)
    if not output:
        raise OutputError(f"it returned an empty mapping. {_SHAPES}")
    rows = []
    for name, value in output.items():
        rows += _estimand_rows(str(name), _as_mapping(value, size), taken, size)
    return rows


def element_name(vector: str | None, element: object) -> str:
    """The estimand for one element of a vector: "3", or "beta[3]" if the vector has a name."""
    return str(element) if vector is None else f"{vector}[{element}]"


def _is_plain_row(output: dict[Any, Any], taken: Collection[str]) -> bool:
    for name, value in output.items():
        if type(value) not in _FLOATS or type(name) is not str or name in taken:
            return False
    return not RESULTS.isdisjoint(output)


def _as_mapping(output: Any, size: int | None) -> Any:
    """A named tuple or a Series as a mapping, and a frame as a mapping of its rows by estimand."""
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        return output._asdict()
    if hasattr(output, "to_dict") and hasattr(output, "iloc"):
        if size is not None:
            return output.to_numpy() if output.ndim == 1 else {name: output[name].to_numpy() for name in output}
        if output.ndim == 1:
            return output.to_dict() if all(isinstance(name, str) for name in output.index) else output.to_numpy()
        if "estimand" in output:
            output = output.set_index("estimand")
        if len(output) == 1 and not isinstance(output.index[0], str):
            return output.iloc[0].to_dict()
        if not (output.index.is_unique and all(isinstance(name, str) for name in output.index)):
            raise OutputError("it returned a table whose rows are not named; give it a column `estimand`.")
        return output.to_dict("index")
    if isinstance(output, Mapping) and isinstance(output.get("estimand"), list):  # a table, column by column
        names = output["estimand"]
        if len(set(names)) < len(names):
            raise OutputError("it returned a table that names an estimand twice; give each row its own name.")
        columns = {column: values for column, values in output.items() if column != "estimand"}
        return {name: {column: columns[column][row] for column in columns} for row, name in enumerate(names)}
    return output


def _estimand_rows(estimand: str | None, output: Any, taken: Collection[str], size: int | None) -> list[Row]:
    """One row, or one for each element if the outputs are vectors."""
    if not isinstance(output, Mapping):
        if output is None:
            raise OutputError(f"its estimate is None, not a number. {_SHAPES}")
        output = {"estimate": output}
    elif RESULTS.isdisjoint(output):
        raise OutputError(f"it returned only {', '.join(map(str, output))}. {_SHAPES}")
    output = {str(name): value for name, value in output.items() if value is not None}
    vectors = {name: elements for name, value in output.items() if (elements := _elements(value, size))}
    if RESULTS.isdisjoint(vectors):
        row = {name: _value(name, value, taken, size) for name, value in output.items()}
        return [row if estimand is None else row | {"estimand": estimand}]
    first, *others = vectors
    for other in others:
        if vectors[other].keys() != vectors[first].keys():
            raise OutputError(
                f"its {first} and {other} differ in length or in names; give one value for each estimand."
            )
    rows = []
    for element in vectors[first]:
        values = output | {name: elements[element] for name, elements in vectors.items()}
        row = {name: _value(name, value, taken, size) for name, value in values.items() if value is not None}
        rows.append(row | {"estimand": element_name(estimand, element)})
    return rows


def _elements(value: Any, size: int | None) -> Mapping[Any, Any] | None:
    """The elements of a vector, by name or by position. None if the value is not a vector."""
    if isinstance(value, float | int | str):
        return None
    value = _as_mapping(value, size)
    if isinstance(value, Mapping):
        return value
    if size is not None:
        is_vector = isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] > 1
        return dict(enumerate(value.T)) if is_vector else None
    is_vector = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return dict(enumerate(value)) if is_vector and len(value) > 1 else None


def _value(name: str, value: Any, taken: Collection[str], size: int | None) -> Any:
    if name in taken and name != "estimand":
        advice = "return the p-value as 'pvalue'" if name == "p" else "rename it"
        raise OutputError(f"it returned {name!r}, which is the name of a factor or of another column; {advice}.")
    if size is not None:
        return _array(name, value, size)
    return value if isinstance(value, str) and name not in RESULTS else _number(name, value)


def _number(name: str, value: Any) -> float:
    """A masked or missing value becomes NaN."""
    if isinstance(value, float | numbers.Real | np.bool_):
        return float(value)
    if isinstance(value, list) and len(value) == 1:
        return _number(name, value[0])
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fiub":
        return math.nan if np.ma.is_masked(value) else float(value.item())
    if "pandas" in sys.modules and value is sys.modules["pandas"].NA:
        return math.nan
    size = f" of {len(value)} values" if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) else ""
    raise OutputError(f"its {name} is a {type(value).__name__}{size}, not a number. {_SHAPES}")


def _array(name: str, value: Any, size: int) -> np.ndarray:
    """A value for each replicate of a block. An output such as `df` may be one value for them all."""
    values = np.asanyarray(value)
    if values.shape == () and name not in ("estimate", *_TESTS):
        values = np.ma.repeat(values, size)
    if values.shape not in ((size,), (size, 1)):
        raise OutputError(
            f"its {name} has the shape {values.shape} for {size} replicates. A vectorized method returns a value "
            "for each replicate, along the first axis; perhaps a call lacks `axis=-1`."
        )
    if values.dtype.kind in "UT" and name not in RESULTS:
        return np.array(values, object).ravel()
    if values.dtype.kind not in "fiub":
        raise OutputError(f"its {name} holds values of the type {values.dtype}, not numbers. {_SHAPES}")
    return np.asarray(np.ma.filled(values.astype(float), np.nan)).ravel()


def as_columns(rows: list[Row]) -> list[Columns]:
    """The rows of single calls, as one group of columns for each set of names that they have."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row), []).append(row)
    return [{name: _column([row[name] for row in group]) for name in names} for names, group in groups.items()]


def _column(values: list[Any]) -> np.ndarray:
    if any(issubclass(kind, str) for kind in set(map(type, values))):
        return np.array([str(value) for value in values], object)
    return np.array(values)


def check_values(columns: Columns) -> list[Columns]:
    """Split rows into the sound ones and those with an impossible value, which become failures.

    A row with a valid estimate stays sound if its standard error, a limit or its p-value is missing.
    """
    if "error" in columns:
        return [columns]
    for problem, has_problem in _problems(columns):
        if np.any(has_problem):
            failed = {name: values[has_problem] for name, values in columns.items() if name in (*BOOKKEEPING, PLACE)}
            count = len(failed["replicate"])
            failed["error"] = np.full(count, f"ValueError: {problem}", object)
            failed[STATUS_COLUMN] = np.full(count, Status.INVALID_OUTPUT.value, object)
            others = {name: values[~has_problem] for name, values in columns.items()}
            return [failed, *check_values(others)] if len(others["replicate"]) else [failed]
    if "se" in columns:
        columns = columns | {"se": np.where(np.isinf(columns["se"]), np.nan, columns["se"])}
    return [columns]


def _problems(columns: Columns) -> list[tuple[str, np.ndarray]]:
    """Each thing that can be wrong with a row, and the rows where it is. A limit may be infinite."""
    given = [name for name in (*OUTPUTS, "pvalue", "reject") if name in columns]
    if not given:
        return [("every output is None", np.ones(len(columns["replicate"]), bool))]
    # Without an estimate, a row needs a test or else all of its other outputs.
    has_test = np.zeros(len(columns["replicate"]), bool)
    for name in given:
        if name in _TESTS and "estimate" not in columns:
            has_test |= ~np.isnan(columns[name])
    needed = ["estimate"] if "estimate" in columns else [name for name in given if name not in _TESTS] or given
    problems = []
    for name in needed:
        problems.append((f"{name} is nan", np.isnan(columns[name]) & ~has_test))
        if name not in ("lower", "upper"):
            problems += [(f"{name} is {value}", (columns[name] == value) & ~has_test) for value in (np.inf, -np.inf)]
    if "se" in columns:
        problems.append(("se is negative", columns["se"] < 0))
    if "lower" in columns and "upper" in columns:
        problems.append(("lower is above upper", columns["lower"] > columns["upper"]))
    for name in given:
        if name in _TESTS:
            problems.append((f"{name} is not between 0 and 1", (columns[name] < 0) | (columns[name] > 1)))
    return problems


def merge(groups: Sequence[Columns]) -> Columns:
    """One block in the order of the replicates. A column holds numbers and NaN, or else text and None."""
    merged = {}
    for name in dict.fromkeys(name for group in groups for name in group):
        is_text = any(name in group and group[name].dtype == object for group in groups)
        merged[name] = np.concatenate([_filled(group, name, is_text) for group in groups])
    order = np.lexsort((merged.pop(PLACE), merged["replicate"]))
    return {name: values[order] for name, values in merged.items()}


def _filled(group: Columns, name: str, is_text: bool) -> np.ndarray:
    if name not in group:
        return np.full(len(group["replicate"]), None if is_text else np.nan)
    if is_text:
        return group[name] if group[name].dtype == object else np.array(list(map(str, group[name].tolist())), object)
    return group[name].astype(np.int64 if name == "replicate" else float, copy=False)
