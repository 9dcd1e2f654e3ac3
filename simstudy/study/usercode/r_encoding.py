"""Python's data in R's own serialisation format (R Internals, section 1.8), which base R reads with `unserialize`."""

import dataclasses
import struct
import sys
from collections.abc import Mapping

import numpy as np

_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST, _NULL = 1, 2, 9, 10, 13, 14, 16, 19, 254
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_MISSING_INTEGER = -(2**31)


def serialised(value: object) -> bytes:
    """Arrays become vectors and matrices, frames data frames, and mappings and tuples lists."""
    versions = _integers(2, 0x030500, 0x020300)  # of the format, of the writer, and of the oldest R that reads it
    return b"X\n" + versions + _item(value)


def _item(value: object) -> bytes:
    pandas = sys.modules.get("pandas")  # data can only be a frame if pandas is loaded
    if value is None:
        return _integers(_NULL)
    if pandas and isinstance(value, pandas.DataFrame):
        rows = np.array([_MISSING_INTEGER, -len(value)], np.int32)
        attributes = {"names": list(map(str, value)), "class": "data.frame", "row.names": rows}
        return _list([column for _, column in value.items()], attributes)
    if pandas and isinstance(value, pandas.Series) and isinstance(value.dtype, pandas.CategoricalDtype):
        codes = value.cat.codes.to_numpy(np.int32)
        attributes = {"levels": list(map(str, value.cat.categories)), "class": "factor"}
        return _vector(np.where(codes < 0, _MISSING_INTEGER, codes + 1).astype(np.int32), attributes)
    if pandas and isinstance(value, pandas.Series) and value.dtype.kind in "fiub" and value.hasnans:
        return _item(value.to_numpy(float, na_value=np.nan))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = vars(value)
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return _list(list(value.values()), {"names": list(map(str, value))} if value else {})
    if isinstance(value, tuple) or (isinstance(value, list) and not all(map(np.isscalar, value))):
        return _list(list(value), {})
    array = np.asarray(value)
    return _vector(array.ravel("F"), {"dim": np.array(array.shape, np.int32)} if array.ndim > 1 else {})


def _list(items: list[object], attributes: Mapping[str, object]) -> bytes:
    return _with_attributes(_LIST, len(items), b"".join(map(_item, items)), attributes)


def _vector(array: np.ndarray, attributes: Mapping[str, object]) -> bytes:
    if array.dtype.kind == "b" or array.dtype == np.int32:
        kind, body = _LOGICAL if array.dtype.kind == "b" else _INTEGER, array.astype(">i4").tobytes()
    elif array.dtype.kind in "fiu":
        kind, body = _REAL, array.astype(">f8").tobytes()
    elif all(isinstance(text, str) or text is None or text != text for text in array.tolist()):
        kind, body = _STRINGS, b"".join(map(_characters, array.tolist()))
    else:
        what = type(array.tolist()[0]).__name__
        raise TypeError(f"R cannot be given a {what}; use numbers, strings, arrays, mappings or a DataFrame")
    return _with_attributes(kind, array.size, body, attributes)


def _with_attributes(kind: int, length: int, body: bytes, attributes: Mapping[str, object]) -> bytes:
    flags = kind | _HAS_ATTRIBUTES * bool(attributes) | _IS_OBJECT * ("class" in attributes)
    pairs = [
        _integers(_PAIR | _HAS_TAG, _SYMBOL) + _characters(name) + _item(item) for name, item in attributes.items()
    ]
    return _integers(flags, length) + body + b"".join(pairs) + _integers(_NULL) * bool(attributes)


def _characters(text: object) -> bytes:
    if not isinstance(text, str):
        return _integers(_CHARACTERS, -1)
    encoded = text.encode()
    return _integers(_CHARACTERS | _IS_UTF8, len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)
