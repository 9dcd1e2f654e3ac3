"""The tables of a folder as files: small ones as CSV, large ones as Parquet."""

import json
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from simstudy.errors import InputError
from simstudy.files import as_spreadsheet_text, replacing

CSV_TABLES = (
    *("summary", "coverage", "losses", "performance", "comparisons", "solutions"),
    *("failures", "warnings", "claims"),
)
# These are written only if they have rows.
OPTIONAL = ("coverage", "pointwise_coverage", "losses", "failures", "warnings", "comparisons", "solutions")
_TEXT = ("regression", "design", "estimator", "method", "estimand", "region", "baseline", "loss", "measure", "message")
# Older versions of pandas read 0.30000000000000004 as 0.3 unless they are asked not to.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}


def table_file(folder: Path, name: str) -> Path:
    return folder / f"{name}.{'csv' if name in CSV_TABLES else 'parquet'}"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the table. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    escaped = table.rename(columns=_escaped)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            escaped.isetitem(position, table.iloc[:, position].astype(object).map(_escaped))
    with replacing(path) as partial:
        escaped.to_csv(partial, index=False, lineterminator="\n", compression=None)


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        path = table_file(folder, name)
        if table.empty and name in OPTIONAL:
            path.unlink(missing_ok=True)
        elif name in CSV_TABLES:
            write_csv(table, path)
        else:
            _write_parquet(table, path)


def read_table(folder: Path, name: str, text: Collection[str] = ()) -> pd.DataFrame:
    """Read a table from its file. `text` names further columns that must not be taken for numbers."""
    path = table_file(folder, name)
    if not path.exists():
        raise InputError(
            f"{folder} has no {path.name}. Run the study to get it, or `simstudy report` if it has its data files."
        )
    try:
        table = _read_csv(path, [*_TEXT, *text]) if name in CSV_TABLES else pd.read_parquet(path)
    except (ValueError, OSError) as error:
        raise InputError(f"{path} is damaged ({error}); `simstudy report` writes it again.") from None
    if "h" in table and table.h.dtype.kind == "O" and len(table):
        numbers = pd.to_numeric(table.h, errors="coerce")
        table["h"] = table.h.astype(object).where(numbers.isna() & table.h.notna(), table.h.map(_number_or_nan))
    return table


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    if "h" in table and table.h.dtype.kind == "O":  # strings were swept, and a column has one type
        table = table.assign(h=table.h.map(lambda value: None if pd.isna(value) else str(value)))
    measured = [name for name in table if name in ("mise", "mise_se", "isb", "iv", "bias", "variance", "mse", "value")]
    labels = [name for name in table if name not in measured]
    with replacing(path) as partial:
        # Measured numbers compress only in their leading bytes, which are therefore stored together.
        encodings = {"use_dictionary": labels, "use_byte_stream_split": measured, "write_statistics": False}
        table.to_parquet(partial, index=False, compression="zstd", **encodings)


def _read_csv(path: Path, text: list[str]) -> pd.DataFrame:
    as_text = {_escaped(name): str for name in text}  # an estimator may be called NA or 007
    table = pd.read_csv(path, dtype=as_text, keep_default_na=False, na_values=[""], **_EXACT_FLOATS)
    table = table.rename(columns=lambda name: name.removeprefix("'"))
    for name in table:
        if name in text:
            table[name] = table[name].fillna("")
        if pd.api.types.infer_dtype(table[name]) == "string":
            table[name] = table[name].str.removeprefix("'")
    return table


def _escaped(value: object) -> object:
    if isinstance(value, list | dict):  # the value of a swept key
        return json.dumps(value, ensure_ascii=False, default=str)
    return as_spreadsheet_text(value) if isinstance(value, str) else value


def _number_or_nan(text: str) -> float:
    try:
        return float(text)
    except (TypeError, ValueError):
        return float("nan")
