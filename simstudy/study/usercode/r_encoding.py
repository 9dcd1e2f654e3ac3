"""Writing and reading R's own serialization format (R Internals, section 1.8), so that R needs no package."""

import dataclasses
import numbers
import struct
import sys
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST, _NULL = 1, 2, 9, 10, 13, 14, 16, 19, 254
_RAW, _REFERENCE = 24, 255
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_MISSING_INTEGER = -(2**31)


def serialized(value: object) -> bytes:
    """Arrays become vectors and matrices, frames data frames, and mappings lists.

    A tuple or a list becomes a vector if it holds numbers alone or strings alone, and otherwise a list.
    """
    versions = _integers(2, 0x030500, 0x020300)  # of the format, of the writer, and of the oldest R that reads it
    return b"X\n" + versions + _item(value)


def _item(value: object) -> bytes:
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind == "f":  # the usual case, made quick
        return _integers(_REAL, len(value)) + value.astype(">f8").tobytes()
    if type(value) in (tuple, list):
        return _sequence(value)  # type: ignore[arg-type]
    if type(value) is dict and value:
        return _list(list(value.values()), {"names": list(map(str, value))})
    if isinstance(value, bytes):
        return _integers(_RAW, len(value)) + value
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
        value = np.ma.filled(value.astype(float), np.nan)
    pandas = sys.modules.get("pandas")  # data can only be a frame if pandas is loaded
    if value is None:
        return _integers(_NULL)
    if pandas and isinstance(value, pandas.DataFrame):
        rows = np.array([_MISSING_INTEGER, -len(value)], np.int32)
        attributes = {"names": list(map(str, value)), "class": "data.frame", "row.names": rows}
        return _list([column.array for _, column in value.items()], attributes)
    if pandas and isinstance(value, pandas.Series):
        has_names = len(value) and all(isinstance(name, str) for name in value.index)
        return _column(value.array, {"names": value.index.tolist()} if has_names else {})
    if pandas and isinstance(value, pandas.api.extensions.ExtensionArray):
        return _column(value, {})
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = vars(value)
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return _list(list(value.values()), {"names": list(map(str, value))} if value else {})
    if isinstance(value, tuple | list):
        return _sequence(value)
    array = np.asarray(value)
    return _vector(array.ravel("F"), {"dim": np.array(array.shape, np.int32)} if array.ndim > 1 else {})


def _sequence(items: Sequence[object]) -> bytes:
    is_vector = any(all(isinstance(item, kind) for item in items) for kind in (str, numbers.Real | np.bool_))
    return _vector(np.asarray(items), {}) if is_vector and items != () else _list(list(items), {})


def _column(values: Any, attributes: dict[str, object]) -> bytes:
    """Encode one of pandas' arrays, which may be categorical or have missing values."""
    is_missing = np.asarray(values.isna())
    if hasattr(values, "categories"):
        kind = ["ordered", "factor"] if values.ordered else ["factor"]
        attributes |= {"levels": list(map(str, values.categories)), "class": kind}
        codes = values.codes.astype(np.int32) + 1  # pandas' own codes have too few bits for R's missing integer
        return _vector(np.where(is_missing, _MISSING_INTEGER, codes), attributes)
    if values.dtype.kind == "b":
        flags = np.where(is_missing, _MISSING_INTEGER, values.to_numpy(bool, na_value=False)).astype(">i4")
        return _with_attributes(_LOGICAL, flags.size, flags.tobytes(), attributes)
    if values.dtype.kind in "fiu" and is_missing.any():
        return _vector(values.to_numpy(float, na_value=np.nan), attributes)
    return _vector(values.to_numpy(object, na_value=None) if is_missing.any() else np.asarray(values), attributes)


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
    if not attributes:
        return _integers(kind, length) + body
    flags = kind | _HAS_ATTRIBUTES | (_IS_OBJECT if "class" in attributes else 0)
    return _integers(flags, length) + body + _attributes(attributes)


def _attributes(attributes: Mapping[str, object]) -> bytes:
    pairs = []
    for name, item in attributes.items():
        value = _strings(tuple(item)) if isinstance(item, list) else _item(item)
        pairs.append(_tag(name) + value)
    return b"".join(pairs) + _integers(_NULL)


@lru_cache
def _tag(name: str) -> bytes:
    return _integers(_PAIR | _HAS_TAG, _SYMBOL) + _characters(name)


@lru_cache(maxsize=64)
def _strings(texts: tuple[str, ...]) -> bytes:
    """Names, which are the same for every replicate."""
    return _integers(_STRINGS, len(texts)) + b"".join(map(_characters, texts))


def _characters(text: object) -> bytes:
    if not isinstance(text, str):
        return _integers(_CHARACTERS, -1)
    encoded = text.encode()
    return _integers(_CHARACTERS | _IS_UTF8, len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


class RVector(NamedTuple):
    """A vector or a list from R."""

    values: Any  # an array of numbers, a list of strings or of other vectors, or raw bytes
    attributes: dict[str, Any]  # the values of each
    is_list: bool


def unserialized(data: bytes) -> RVector | None:
    """Read what `plain` in serve.R leaves: NULL, and vectors and lists with simple attributes."""
    return _Reader(data).item()


def as_output(vector: RVector | None) -> Any:
    """A method's output, as numbers, strings, lists and dictionaries."""
    if vector is None or not len(vector.values):
        return None
    values = vector.values
    if "levels" in vector.attributes:
        items = [None if code != code else vector.attributes["levels"][int(code) - 1] for code in values]
    elif isinstance(values, np.ndarray):
        items = values.astype(float).tolist()
    else:
        items = [as_output(item) if isinstance(item, RVector) else item for item in values]
    names = vector.attributes.get("names")
    if names and len(set(names)) == len(names):
        return dict(zip(map(str, names), items, strict=True))
    if names and any(names):
        return tuple(items)  # with a name repeated, the elements have no clear meaning
    if sum(size > 1 for size in vector.attributes.get("dim", ())) > 1:
        return np.array(items).reshape(vector.attributes["dim"], order="F")
    return items[0] if len(items) == 1 and not isinstance(values[0], RVector) else items


def as_data(vector: RVector | None, is_column: bool = False) -> Any:
    """A generator's data, as arrays, dictionaries, tuples and frames. A vector of length 1 becomes one value."""
    if vector is None:
        return None
    values, attributes, is_list = vector
    names = attributes.get("names")
    if "class" in attributes:
        import pandas as pd  # most workers do without it

        if "levels" in attributes:
            codes = np.nan_to_num(values).astype(int) - 1
            return pd.Categorical.from_codes(codes, attributes["levels"], "ordered" in attributes["class"])
        columns = {name: as_data(item, True) for name, item in zip(names or (), values, strict=True)}
        try:
            return pd.DataFrame(columns)
        except ValueError:  # a column is a matrix, as one made by Surv() is
            return columns
    if is_list:
        items = [as_data(item) for item in values]
        return dict(zip(names, items, strict=True)) if names else tuple(items)
    array = np.array(values)
    if "dim" in attributes:
        return array.reshape(attributes["dim"], order="F")
    if names and not is_column:
        import pandas as pd

        return pd.Series(array, names)
    return array.item() if array.size == 1 and not is_column else array


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 14  # after the letter X, a new line and three version numbers
        self._symbols: list[str] = []

    def item(self) -> Any:
        flags = self._integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return None
        if kind == _REFERENCE:
            return self._symbols[(flags >> 8) - 1]
        if kind == _SYMBOL:
            self._symbols.append(self.item())
            return self._symbols[-1]
        if kind == _PAIR:
            name, value = self.item(), self.item()
            return {name: value.values} | (self.item() or {})
        length = self._integer()
        if kind == _CHARACTERS:
            return None if length < 0 else self._bytes(length).decode(errors="replace")
        values = self._values(kind, length)
        return RVector(values, self.item() if flags & _HAS_ATTRIBUTES else {}, kind == _LIST)

    def _values(self, kind: int, length: int) -> Any:
        if kind == _REAL:
            numbers = np.frombuffer(self._bytes(8 * length), ">f8").astype(float)
            numbers[np.isnan(numbers)] = np.nan  # R's NA is a kind of NaN that np.nanmax and others mistake
            return numbers
        if kind == _RAW:
            return self._bytes(length)
        if kind in (_LOGICAL, _INTEGER):
            whole = np.frombuffer(self._bytes(4 * length), ">i4")
            if (whole == _MISSING_INTEGER).any():
                return np.where(whole == _MISSING_INTEGER, np.nan, whole)
            return whole.astype(bool if kind == _LOGICAL else np.int64)
        return [self.item() for _ in range(length)]

    def _integer(self) -> int:
        self._at += 4
        return int(struct.unpack_from(">i", self._data, self._at - 4)[0])

    def _bytes(self, count: int) -> bytes:
        self._at += count
        return self._data[self._at - count : self._at]
