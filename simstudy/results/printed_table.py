"""The key `published`: a paper's table as it is printed, read into one entry for each number."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError, choice, number, unknown, whole_number
from simstudy.files import decode
from simstudy.study.base import StudyKind
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import Config, as_list, errors_under, flag, mapping, parse_number, to_plain_data
from simstudy.study.measures import MEASURES, describe

_KEYS = ("table", "replicates", "columns", "measure", "where", "scale", "decimals", "alternatives", "partial")
_NOT_KEYS = ("measure", "value", "se", "replicates", "failures")
_MAX_CELLS = 100_000
_NO_NUMBER = ("-", "--", "–", "—", ".", "na", "n/a", "nan")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A number, and perhaps a percent sign, a standard error in brackets or after ±, and footnote marks.
_PRINTED = re.compile(rf"(?P<value>{_NUMBER})(?P<percent>%?)[*†‡]*(?:[(±](?P<se>{_NUMBER})%?\)?)?[*†‡]*")


@dataclass(frozen=True)
class PublishedValue:
    """One number of the authors' table."""

    keys: dict[str, Any]  # the factors, the method and perhaps the estimand, as the table spells them
    measure: str
    value: float
    rounding: float  # half a unit of its last printed digit
    se: float | None = None

    def __str__(self) -> str:
        keys = "".join(f"{name} = {level}, " for name, level in self.keys.items())
        return f"{keys}measure = {self.measure}"


@dataclass(frozen=True)
class PublishedTable:
    """The authors' numbers, and how to compare them with the study's."""

    entries: list[PublishedValue]
    replicates: int | None
    alternatives: list[str]  # factors that the paper leaves open; the table is compared with each of their levels
    partial: bool  # entries that match no cell are left out, instead of being an error

    @classmethod
    def from_config(cls, given: object, factors: Collection[str], kind: StudyKind) -> "PublishedTable":
        """Read the key, after `with_table_inline`, for a study of this kind with these factors."""
        keys = {name: value for name, value in mapping("published", given, _KEYS).items() if value is not None}
        key_columns = list(dict.fromkeys([*factors, "method", *kind.method_columns, kind.part_column, *kind.axes]))
        with errors_under("published"):
            rows = _long_rows(keys["table"], keys, key_columns)
            entries = _entries(rows, keys)
            replicates = None
            if "replicates" in keys:
                replicates = whole_number("replicates", parse_number(keys["replicates"]), 2)
            elif any(entry.se is None for entry in entries):
                raise InputError(
                    "it needs `replicates`, the authors' number of them, since their numbers have Monte Carlo error "
                    "too. Or give a column `se`, which is 0 for exact values."
                )
            alternatives = as_list("alternatives", keys["alternatives"]) if keys.get("alternatives") else []
            alternatives = [choice("factor", name, list(key_columns)) for name in alternatives]
            return cls(entries, replicates, alternatives, flag("partial", keys.get("partial", False)))


def check_before_run(config: Config, kind: StudyKind, cells: Collection[tuple[str, Mapping[str, object]]]) -> None:
    """Refuse a table that cannot be read, or that names a level or a method which the folder will not have.

    `cells` has each method with the levels of each of its cells. Measures and estimands are known only after the run.
    """
    if not config.get("published"):
        return
    method_columns = ["method", kind.method_column]
    levels: dict[str, dict[object, object]] = defaultdict(dict)
    for method, cell in cells:
        for name, level in {**cell, **dict.fromkeys(method_columns, method)}.items():
            levels[name][level_key(level)] = level
    published = PublishedTable.from_config(config["published"], list(levels), kind)
    if published.partial:
        return
    for entry in published.entries:
        for name, level in entry.keys.items():
            if name in levels and level_key(level) not in levels[name]:
                raise unmatched(entry, name, levels[name].values())


def with_table_inline(config: Config) -> Config:
    """The config with the published table written into it, as a header and rows.

    A results folder records its config, so it can then compare again without the file or the DataFrame.
    """
    if not config.get("published"):
        return config
    keys = mapping("published", config["published"], _KEYS)
    if keys.get("table") is None:
        raise InputError("published needs `table`: a DataFrame or a CSV file with the authors' numbers.")
    with errors_under("published.table"):
        table = _read_table(keys["table"], config)
    rows = [["" if _is_blank(cell) else to_plain_data(cell) for cell in row] for row in table.to_numpy()]
    return {**config, "published": keys | {"table": [list(table.columns), *rows]}}


def unmatched(entry: PublishedValue, name: str | None = None, levels: Collection[object] = ()) -> InputError:
    """The error for an entry that matches none of the study's rows, because of its level of `name` if that is known."""
    held = ", ".join(list(dict.fromkeys(map(str, levels)))[:20])
    reason = f" The study's {name} is one of: {held}." if name else ""
    return InputError(
        f"published: the entry {entry} matches none of the study's results.{reason} "
        "Correct the table, or set published.partial=true to leave such entries out."
    )


def level_key(level: object) -> object:
    """A level in a form that ignores how it is typed, so that "50" equals 50.0, and "Cox model" equals "cox_model"."""
    if level is None or level is pd.NA or (isinstance(level, float) and math.isnan(level)):
        return None
    text = str(tuple(level) if isinstance(level, list) else level).replace("−", "-").replace(" ", "")
    if re.fullmatch(_NUMBER, text):
        return float(f"{float(text):.12g}")
    return text.replace("_", "").casefold()


def _read_table(given: object, config: Config) -> pd.DataFrame:
    """The table with its cells as they were typed. A file's cells are text, which keeps their trailing zeros."""
    if isinstance(given, str | PathLike):
        table = _read_file(Settings.from_config(config).locate("published.table", str(given)))
    elif isinstance(given, pd.DataFrame):
        has_labels = any(name is not None for name in given.index.names)
        table = given.reset_index() if has_labels else given
    elif isinstance(given, list) and given and isinstance(given[0], list):
        table = pd.DataFrame(given[1:], columns=given[0], dtype=object)
    elif isinstance(given, list | Mapping):
        table = pd.DataFrame(given)
    else:
        raise InputError(f"it must be a DataFrame, a list of rows, or the name of a file; got {given!r}.")
    if table.size > _MAX_CELLS:
        raise InputError(f"it has {table.size:,} cells; the limit is {_MAX_CELLS:,}.")
    table = table.set_axis([str(name).strip() for name in table.columns], axis="columns")
    if table.columns.has_duplicates:
        raise InputError(f"it has two columns called {table.columns[table.columns.duplicated()][0]!r}.")
    # A 32-bit number would gain digits that were never printed if it were widened directly.
    narrow = table.select_dtypes("float32").astype(str).astype(float)
    return table.assign(**narrow).astype(object)


def _read_file(path: Path) -> pd.DataFrame:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return pd.read_excel(path, dtype=object)
    if path.suffix.lower() == ".parquet":
        return pd.read_parquet(path)
    lines = [line for line in decode(path.read_bytes()).splitlines() if line.strip() and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path.name} is empty.")
    separator = max(",;\t", key=lines[0].count)
    header, *rows = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    for row in rows:
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(f"{path.name} has more cells than column names in the row {separator.join(row)!r}.")
    table = pd.DataFrame([(row + [""] * len(header))[: len(header)] for row in rows], columns=header)
    table = table.map(str.strip)
    if separator != ",":  # such a file may have decimal commas
        table = table.map(lambda cell: re.sub(r"(?<=\d),(?=\d)", ".", cell))
    # A column without a name is empty, or holds the row numbers that pandas and R write.
    return table.loc[:, [bool(name.strip()) for name in header]]


def _long_rows(table: list[list[Any]], keys: dict[str, Any], key_columns: Collection[str]) -> list[dict[str, Any]]:
    """A row for each printed number, with its keys, `measure`, `value` and perhaps `se`."""
    labels = [*key_columns, "measure"]
    known = {level_key(name): name for name in ("value", "se", *labels)}
    header = [name if name in labels else known.get(level_key(name), name) for name in table[0]]
    rows = [dict(zip(header, row, strict=True)) for row in table[1:] if not all(map(_is_blank, row))]
    label_columns = [name for name in header if name in labels]
    _fill_down(rows, label_columns)
    if "columns" in keys:
        across = choice("factor", str(keys["columns"]), labels)
        levels = {name: re.sub(rf"(?i)^{re.escape(across)}\s*=\s*", "", name) for name in header}
        rows = [
            {name: row[name] for name in label_columns} | {across: levels[column], "value": row[column]}
            for row in rows
            for column in header
            if column not in label_columns
        ]
    elif "value" not in header:
        raise InputError(
            "the table has no column `value`. If it has a column for each level of a factor, for each method or for "
            "each measure, say so, as in `columns: n`, `columns: method` or `columns: measure`."
        )
    else:
        for name in header:
            if name not in (*labels, "value", "se", "replicates", "failures"):
                raise unknown("column", name, [*labels, "value", "se"])
    constants = mapping("where", keys.get("where", {}), labels)
    if "measure" in keys:
        constants["measure"] = keys["measure"]
    return [constants | row for row in rows if not _has_no_number(row["value"])]


def _fill_down(rows: list[dict[str, Any]], label_columns: list[str]) -> None:
    """A printed table leaves out the labels at the start of a row if they repeat those of the row above."""
    for above, row in pairwise(rows):
        for name in label_columns:
            if not _is_blank(row[name]) or name == "delta":  # some estimators of a curve have no δ
                break
            row[name] = above[name]


def _entries(rows: list[dict[str, Any]], keys: dict[str, Any]) -> list[PublishedValue]:
    if not rows:
        raise InputError("the table has no numbers.")
    if "measure" not in rows[0]:
        raise InputError("say what the numbers are, with a column `measure` or as in `measure: power`.")
    positions: dict[str, list[int]] = {}
    for position, row in enumerate(rows):
        positions.setdefault(_measure_name(str(row["measure"]).strip()), []).append(position)
    entries: dict[int, PublishedValue] = {}
    for measure, places in positions.items():
        entries |= dict(zip(places, _entries_of_measure(measure, [rows[i] for i in places], keys), strict=True))
    return [entries[position] for position in sorted(entries)]


def _measure_name(typed: str) -> str:
    """A built-in measure may be given by its label, as in "Empirical SE"."""
    for name, measure in MEASURES.items():
        if level_key(typed) in (level_key(name), level_key(measure.label)):
            return name
    return "power" if level_key(typed) in ("typeierror", "type1error") else typed


def _entries_of_measure(measure: str, rows: list[dict[str, Any]], keys: dict[str, Any]) -> list[PublishedValue]:
    printed = [_parse(row, "value") for row in rows]
    values = [Decimal(match["value"]) for match in printed]
    is_rate = describe(measure).is_rate
    scale = _for_measure(keys.get("scale"), measure)
    if scale is None:
        in_percent = any(match["percent"] for match in printed) or 2 * sum(value > 1 for value in values) > len(values)
        scale = 100 if is_rate and in_percent else 1
    scale = number("scale", parse_number(scale), 0, strict=True)
    decimals = _for_measure(keys.get("decimals"), measure)
    if decimals is None:
        units = _last_digit_units(values, is_rate, is_text=all(isinstance(row["value"], str) for row in rows))
    else:
        units = [10.0 ** -whole_number("decimals", parse_number(decimals), -20, 20)] * len(rows)

    entries = []
    for row, match, value, unit in zip(rows, printed, values, units, strict=True):
        labels = {name: level for name, level in row.items() if name not in _NOT_KEYS}
        if _has_no_number(labels.get("delta")):
            labels.pop("delta", None)  # some estimators of a curve have no δ
        labels = {name: level for name, level in labels.items() if not _is_blank(level)}
        se_text = match["se"] if _has_no_number(row.get("se")) else _parse(row, "se")["value"]
        se = None if se_text is None else float(se_text) / scale
        entry = PublishedValue(labels, measure, float(value) / scale, unit / 2 / scale, se)
        if is_rate and not 0 <= entry.value <= 1:
            raise InputError(f"the entry {entry} is {value}, which is not a rate. For percentages, give `scale: 100`.")
        if se is not None and se < 0:
            raise InputError(f"the entry {entry} has a negative standard error.")
        entries.append(entry)
    return entries


def _last_digit_units(values: list[Decimal], is_rate: bool, is_text: bool) -> list[float]:
    """The size of a unit in the last printed digit of each of one measure's values.

    Text that shows a trailing zero is taken as printed. Otherwise zeros may have been lost, as when 0.100 becomes the
    number 0.1, so the table is taken to have as many decimals, or as many significant digits, as its longest entry.
    """
    keeps_zeros = is_text and any(re.search(r"\.\d+0$", str(value)) for value in values)
    if not keeps_zeros:
        values = [Decimal(f"{value:.12g}").normalize() for value in values]
    exponents = [int(value.as_tuple().exponent) for value in values]
    finest = min(exponents) if keeps_zeros else min(*exponents, 0)
    digits = max(len(value.as_tuple().digits) for value in values)
    units = []
    for value, exponent in zip(values, exponents, strict=True):
        if keeps_zeros and str(value) not in ("0", "1"):
            units.append(10.0**exponent)
        elif is_rate or value == 0:
            units.append(10.0**finest)
        else:
            units.append(10.0 ** max(finest, value.adjusted() - digits + 1))
    # A table of rates that shows only 0 and 1 is not rounded to whole numbers.
    return [min(unit, 0.01) if is_rate and max(values) <= 1 and finest == 0 else unit for unit in units]


def _parse(row: dict[str, Any], column: str) -> re.Match[str]:
    text = re.sub(r"\s", "", str(row[column])).replace("−", "-").replace("–", "-")
    match = _PRINTED.fullmatch(text)
    if match is None or not math.isfinite(float(match["value"])):
        where = ", ".join(f"{name} = {level}" for name, level in row.items() if name not in ("value", "se"))
        raise InputError(f"{row[column]!r} is not a number, in the entry {where}. Correct it, or leave it empty.")
    return match


def _for_measure(setting: object, measure: str) -> Any:
    """A setting is one value for the whole table, or a mapping by measure."""
    return setting.get(measure) if isinstance(setting, Mapping) else setting


def _is_blank(cell: object) -> bool:
    return level_key(cell) is None or str(cell).strip() == ""


def _has_no_number(cell: object) -> bool:
    return _is_blank(cell) or str(cell).strip().lower() in _NO_NUMBER
