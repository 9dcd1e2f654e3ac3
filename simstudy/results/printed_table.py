"""The key `published`: a paper's table as it is printed, read into one entry for each number."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import pairwise
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, choice, number, unknown, whole_number
from simstudy.results.labels import Labels, is_spelling_of, labels_in_configs
from simstudy.study.base import StudyKind
from simstudy.study.config.factors import cross_factors
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import Config, as_list, errors_under, flag, mapping, parse_number, to_plain_data
from simstudy.study.kinds import kind_of_config
from simstudy.study.measures import MEASURES, describe

_KEYS = ("table", "replicates", "columns", "measure", "where", "scale", "decimals", "alternatives", "partial")
_NOT_KEYS = ("measure", "value", "se", "replicates", "failures")
_MAX_CELLS = 100_000
_MAX_HEADER_ROWS = 5
_NO_NUMBER = ("-", "--", "–", "—", ".", "na", "n/a", "nan")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A number or a bound, and perhaps a percent sign, a standard error in brackets or after ±, and footnote marks.
_PRINTED = re.compile(
    rf"(?P<bound>[<>≤≥]?)(?P<value>{_NUMBER})(?P<percent>%?)[*†‡]*(?:[(±](?P<se>{_NUMBER})%?\)?)?[*†‡]*"
)


@dataclass(frozen=True)
class PublishedValue:
    """One number of the authors' table."""

    keys: dict[str, Any]  # the factors, the method and perhaps the estimand, as the table spells them
    measure: str
    value: float
    rounding: float  # half a unit of its last printed digit
    se: float | None = None
    se_rounding: float = 0.0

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
            _refuse_repeats(entries, keys["table"])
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


def with_table_inline(config: Config, labels: Labels | None = None) -> Config:
    """The config with the published table written into it, as a header and rows, and with names in place of labels.

    A results folder records its config, so it can then compare again without the file or the DataFrame.
    """
    if not config.get("published"):
        return config
    keys = mapping("published", config["published"], _KEYS)
    if keys.get("table") is None:
        raise InputError("published needs `table`: a DataFrame or a CSV file with the authors' numbers.")
    names = _StudyNames(config, labels_in_configs([config]) if labels is None else labels)
    with errors_under("published.table"):
        rows = _read_rows(keys["table"], config, partial(names.is_header, _across(keys)))
    if (size := sum(map(len, rows))) > _MAX_CELLS:
        raise InputError(f"published.table: it has {size:,} cells; the limit is {_MAX_CELLS:,}.")
    rows = [["" if _is_blank(cell) else names.name_of(to_plain_data(cell)) for cell in row] for row in rows]
    return {**config, "published": keys | {"table": rows}}


class _StudyNames:
    """The names of a study's columns and levels, by which a table's header and its labels are recognised."""

    def __init__(self, config: Config, labels: Labels) -> None:
        kind = kind_of_config(config)
        cells = cross_factors(config.get("factors"), taken=())
        self._levels: dict[str, list[object]] = {name: [cell[name] for cell in cells] for name in cells[0]}
        for name in (*kind.cell_keys, kind.part_column):
            self._levels[name] = [*(config.get(f"{name}s") or ()), *np.ravel(np.array(config.get(name), object))]
        self._levels["method"] = list(config.get(f"{kind.method_column}s") or ())
        self._levels["measure"] = [*MEASURES, *(measure.label for measure in MEASURES.values())]
        self._columns = set(map(level_key, [*self._levels, *kind.axes, "value"]))
        self._names = self._columns | {level_key(level) for levels in self._levels.values() for level in levels}
        self._labels = labels

    def name_of(self, cell: Any) -> Any:
        if not isinstance(cell, str) or level_key(cell) in self._names or not re.search(r"[^\W\d]", cell):
            return cell
        return next((name for name, label in self._labels.items() if is_spelling_of(cell, label)), cell)

    def is_header(self, across: Sequence[str], cells: Sequence[str]) -> bool:
        """Whether a row names one of the study's columns, or holds nothing but levels of the factors `across`."""
        keys = [level_key(self.name_of(cell.partition("=")[0].strip())) for cell in cells if cell.strip()]
        levels = {level_key(level) for name in across for level in self._levels.get(name, ())}
        if len(keys) < 2:
            return keys == ["value"]
        are_levels = all(key in levels or isinstance(key, float) for key in keys) and not levels.isdisjoint(keys)
        return are_levels or not self._columns.isdisjoint(keys)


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
    text = unicodedata.normalize("NFC", str(tuple(level) if isinstance(level, list) else level))
    text = text.replace("−", "-").replace(" ", "")
    if re.fullmatch(_NUMBER, text):
        return float(f"{float(text):.12g}")
    return text.replace("_", "").casefold()


def _read_rows(given: object, config: Config, is_header: Callable[[Sequence[str]], bool]) -> list[list[Any]]:
    """The header and the rows, with the cells as they were typed. A file's are text, which keeps their last zeros."""
    if isinstance(given, str | PathLike):
        from simstudy.datafile.whole_files import read_printed_rows

        return read_printed_rows(Settings.from_config(config).locate("published.table", str(given)), is_header, "value")
    if isinstance(given, list) and given and isinstance(given[0], list):
        return [[*row, *[""] * (max(map(len, given)) - len(row))] for row in given]
    if not isinstance(given, pd.DataFrame | list | Mapping):
        raise InputError(f"it must be a DataFrame, a list of rows, or the name of a file; got {given!r}.")
    table = pd.DataFrame(given)
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    # A 32-bit number would gain digits that were never printed if it were widened directly.
    columns = [each.astype(str).astype(float) if each.dtype == "float32" else each for _, each in table.items()]
    header = [list(map(str, table.columns.get_level_values(level))) for level in range(table.columns.nlevels)]
    return [*header, *map(list, zip(*(each.tolist() for each in columns), strict=True))]


def _across(keys: Mapping[str, Any]) -> list[str]:
    """The factors whose levels head the columns of a wide table, from the top row of its header down."""
    return [str(name) for name in as_list("columns", keys["columns"])] if keys.get("columns") else []


def _long_rows(table: list[list[Any]], keys: dict[str, Any], key_columns: Collection[str]) -> list[dict[str, Any]]:
    """A row for each printed number, with its keys, `measure`, `value` and perhaps `se`."""
    labels = [*key_columns, "measure"]
    across = [choice("factor", name, labels) for name in _across(keys)]
    names, header, body = _split_off_header(table, [name for name in labels if name not in across], across)
    label_columns = [name for name in names.values() if name in labels]
    rows = [{name: row[place] for place, name in names.items()} for row in body]
    _fill_down(rows, label_columns)
    if across:
        levels = _levels_of_columns(
            header, body, [place for place in range(len(table[0])) if place not in names], across, labels
        )
        rows = [
            row | levels[place] | {"value": cells[place]}
            for row, cells in zip(rows, body, strict=True)
            for place in levels
        ]
    elif "value" not in names.values():
        raise InputError(
            "the table has no column `value`. If it has a column for each level of a factor, for each method or for "
            "each measure, say so, as in `columns: n`, `columns: method` or `columns: measure`."
        )
    else:
        for place, name in enumerate(header[-1]):
            if name and place not in names and not _holds_remarks(body, place):
                raise unknown("column", name, [*labels, "value", "se"])
    constants = mapping("where", keys.get("where", {}), labels)
    if "measure" in keys:
        constants["measure"] = keys["measure"]
    return [constants | row for row in rows if not _has_no_number(row["value"])]


def _split_off_header(
    table: list[list[Any]], labels: list[str], across: list[str]
) -> tuple[dict[int, str], list[list[str]], list[list[Any]]]:
    """Return the names of the columns that the header names, by their places, then its rows, and the other rows."""
    wanted = labels if across else [*labels, *_NOT_KEYS]
    known = {level_key(name): name for name in wanted}
    table = [row for row in table if not all(map(_is_blank, row))]
    top = [[str(cell).strip() for cell in row] for row in table[:_MAX_HEADER_ROWS]]
    named = [
        {
            place: cell if cell in wanted else known[level_key(cell)]
            for place, cell in enumerate(row)
            if level_key(cell) in known
        }
        for row in top
    ]
    first = next((number for number, names in enumerate(named) if names), 0)
    names = named[first]
    if len(set(names.values())) < len(names):
        raise InputError(f"it has two columns called {Counter(names.values()).most_common(1)[0][0]!r}.")
    depth = max(first + 1, len(across))
    # The first row of numbers has labels, so a row without any still belongs to the header.
    places = [place for place, name in names.items() if name != "delta"]
    while across and places and depth < len(top) - 1 and not any(top[depth][place] for place in places):
        depth += 1
    return names, top[:depth], table[depth:]


def _levels_of_columns(
    header: list[list[str]], body: list[list[Any]], places: list[int], across: list[str], labels: list[str]
) -> dict[int, dict[str, str]]:
    """Return the levels that head each column of numbers. A heading reaches over the blank cells to its right."""
    # A column without a heading holds the row numbers that pandas and R write.
    places = [place for place in places if header[-1][place] and not _holds_remarks(body, place)]
    levels: dict[int, dict[str, str]] = {place: {} for place in places}
    for row, name in zip(header, [*[""] * (len(header) - len(across)), *across], strict=True):
        heading = ""
        for place in places:
            heading = row[place] or heading
            key, equals, level = (part.strip() for part in heading.partition("="))
            factor = next((each for each in labels if equals and level_key(each) == level_key(key)), None)
            if factor or name:
                levels[place][factor or name] = level if factor else heading
    if len({str(each) for each in levels.values()}) < len(levels):
        raise InputError(
            "two of its columns have the same heading. If a row of the header above tells them apart, name the factor "
            "of each row, as in `columns: [n, measure]`."
        )
    return levels


def _holds_remarks(body: list[list[Any]], place: int) -> bool:
    """Whether a column holds only words. A number with one stray character is taken for a misprint instead."""
    cells = [str(row[place]).strip() for row in body if not _has_no_number(row[place])]
    return not any(_PRINTED.fullmatch(_tidied(cell)) or re.fullmatch(r"[-+.\d]+\S?", cell) for cell in cells)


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
    errors = [
        match["se"] if _has_no_number(row.get("se")) else _parse(row, "se")["value"]
        for row, match in zip(rows, printed, strict=True)
    ]
    error_units = _units_of_errors(errors, rows, units)
    for row, match, value, unit, error, error_unit in zip(
        rows, printed, values, units, errors, error_units, strict=True
    ):
        labels = {name: level for name, level in row.items() if name not in _NOT_KEYS}
        if _has_no_number(labels.get("delta")):
            labels.pop("delta", None)  # some estimators of a curve have no δ
        labels = {name: level for name, level in labels.items() if not _is_blank(level)}
        se = None if error is None else float(error) / scale
        entry = PublishedValue(labels, measure, float(value) / scale, unit / 2 / scale, se, error_unit / 2 / scale)
        if match["bound"]:
            entry = _between_bounds(entry, is_upper_bound=match["bound"] in "<≤")
        if is_rate and not 0 <= entry.value <= 1:
            raise InputError(f"the entry {entry} is {value}, which is not a rate. For percentages, give `scale: 100`.")
        if se is not None and se < 0:
            raise InputError(f"the entry {entry} has a negative standard error.")
        entries.append(entry)
    return entries


def _between_bounds(entry: PublishedValue, is_upper_bound: bool) -> PublishedValue:
    """Return an entry such as "<.001" as the middle of the values it stands for, with a rounding that spans them."""
    measure = describe(entry.measure)
    if is_upper_bound and entry.value > 0:
        low, high = 0.0 if measure.is_rate or measure.is_positive else -entry.value, entry.value
    elif measure.is_rate and not is_upper_bound:
        low, high = entry.value, 1.0
    else:
        raise InputError(f"the entry {entry} has only a bound on one side, so it cannot be tested; leave it empty.")
    return replace(entry, value=(low + high) / 2, rounding=(high - low) / 2)


def _units_of_errors(errors: list[str | None], rows: list[dict[str, Any]], units: list[float]) -> list[float]:
    """Return the unit of each standard error's last digit. A column `se` that holds only 0 marks exact values."""
    is_column = all(not _has_no_number(row.get("se")) for row, error in zip(rows, errors, strict=True) if error)
    bare_zeros = (None, "0", "0.0") if is_column else (None, "0")  # these may have lost their decimals
    shown = [None if error in bare_zeros else 10.0 ** int(Decimal(str(error)).as_tuple().exponent) for error in errors]
    if is_column and not any(shown):
        return [0.0] * len(errors)
    # A bare zero has as many decimals as the other errors, or else as its value.
    finest = min(filter(None, shown), default=None)
    return [own or finest or unit for own, unit in zip(shown, units, strict=True)]


def _refuse_repeats(entries: list[PublishedValue], table: list[list[Any]]) -> None:
    """Refuse a table that repeats an entry, if a column that was skipped as remarks may really be a factor."""
    [(entry, count)] = Counter(map(str, entries)).most_common(1)
    words = [name for place, name in enumerate(table[0]) if name and _holds_remarks(table[1:], place)]
    unused = [name for name in words if level_key(name) not in map(level_key, [*entries[0].keys, "measure"])]
    if count > 1 and unused:
        raise InputError(
            f"it has the entry {entry} {count} times. If {unused[0]!r} is a factor, spell it as the study does."
        )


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
    match = _PRINTED.fullmatch(_tidied(row[column]))
    if match is None or not math.isfinite(float(match["value"])):
        where = ", ".join(f"{name} = {level}" for name, level in row.items() if name not in ("value", "se"))
        raise InputError(f"{row[column]!r} is not a number, in the entry {where}. Correct it, or leave it empty.")
    return match


def _tidied(cell: object) -> str:
    return re.sub(r"\s", "", str(cell)).replace("−", "-").replace("–", "-")


def _for_measure(setting: object, measure: str) -> Any:
    """A setting is one value for the whole table, or a mapping by measure."""
    return setting.get(measure) if isinstance(setting, Mapping) else setting


def _is_blank(cell: object) -> bool:
    return level_key(cell) is None or str(cell).strip() == ""


def _has_no_number(cell: object) -> bool:
    return _is_blank(cell) or str(cell).strip().lower() in _NO_NUMBER
