"""Reads numbers with a decimal point or comma, and with the currencies, units and flags that surround them."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.cells import clean_cell, matching
from simstudy.datafile.table import TextTable, find_columns
from simstudy.errors import InputError

log = logging.getLogger("simstudy")
_MAX_ROWS_EXAMINED = 1000
# For each decimal mark, this matches digits with optional thousands separators and an exponent.
_DIGITS = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d\d(?P=gap))*\d{{3}}(?:(?P=gap)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
# This matches the digits with what may surround them: signs, brackets, a currency, a unit or a flag.
_MARKED = re.compile(
    r"(?P<sign>[+-]?) ?(?P<before>[A-Za-z]{1,3}\.|[^\d\s.,+\-()]{1,4})? *(?P<open>\()?(?P<late>-?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][+-]?\d+)?|-)(?P<early>-?)(?(open)\))"
    r" *(?P<after>\[[^\]]*\]|[^\d\s.,+\-:/=][^\s\d-]{0,11}[23]?)?(?P<last>-?)"
)
_FLAG = re.compile(r"[bdefprsu]{1,3}|\([A-Za-z]{1,2}\)|\[(?:[A-Za-z]{1,2}|[Nn]ote .*)\]|[*†]+")
_LOCAL_CURRENCIES = {"kr", "zł", "Kč", "Ft", "Fr", "SFr", "R", "Rs", "Rp", "RM", "TL", "lei", "руб", "元", "円"}
_TRUTH = {"true": 1, "yes": 1, "wahr": 1, "vrai": 1, "false": 0, "no": 0, "falsch": 0, "faux": 0}
CENSORED = re.compile(r"[<>≤≥]=? ?[-.,\d]+.{0,8}|<? ?(n[./]?d\.?|bdl|bql|blq|l?lo[dq]|mdl|dl|trace|not detected)", re.I)


class Numeral(NamedTuple):
    value: float
    unit: str  # a currency, %, a unit of measure or a flag; or nothing


def as_numeral(text: str, decimal: str) -> Numeral | None:
    """Read a number whose decimal mark is `decimal`. Return None if the text is not such a number.

    >>> [as_numeral(text, ",") for text in ("1.234,5", "(12 €)", "1.5")]
    [Numeral(value=1234.5, unit=''), Numeral(value=-12.0, unit='€'), None]
    """
    bracketed = text.startswith("(") and text.endswith(")")
    whole_amount = re.sub(r"(?<=\d[.,])--?", "00", text[1:-1] if bracketed else text)  # 10,- is ten, not minus ten
    marks = _MARKED.fullmatch(whole_amount) if len(text) < 400 else None
    if not marks or (marks["before"] and (marks["after"] or not is_currency(marks["before"]))):
        return None
    unit = marks["before"] or marks["after"] or ""
    if any(unicodedata.category(character) == "No" for character in unit[:1]):  # 10² or 1½
        return None
    if marks["digits"] == "-":  # an accountant's zero
        return Numeral(0.0, unit) if is_currency(unit) else None
    digits = _DIGITS[decimal].fullmatch(marks["digits"])
    minuses = "".join(marks.group("sign", "late", "early", "last")).count("-")
    minuses += int(bracketed) + int(bool(marks["open"]))  # Accountants put negative amounts in brackets.
    if not digits or minuses > 1:
        return None
    value = float(digits[0].replace(digits["gap"] or "_", "").replace(decimal, "."))
    if unit == "%":
        value /= 100
    return Numeral(-value if minuses else value, unit)


def is_currency(unit: str) -> bool:
    if re.fullmatch(r"[A-Z]{3}", unit):
        from babel.numbers import is_currency as is_iso_code

        return is_iso_code(unit)
    sign = re.sub(r"^[A-Z]{1,3}", "", unit)
    return (len(sign) == 1 and unicodedata.category(sign) == "Sc") or unit.rstrip(".") in _LOCAL_CURRENCIES


def _possible_marks(text: str) -> list[str]:
    """List the decimal marks with which the text is a number that has no unit of measure."""
    numerals = {mark: as_numeral(text, mark) for mark in ".,"}
    return [
        mark
        for mark, numeral in numerals.items()
        if numeral and (numeral.unit in ("", "%") or is_currency(numeral.unit) or _FLAG.fullmatch(numeral.unit))
    ]


def looks_like_number(text: str) -> bool:
    return bool(_possible_marks(text) or CENSORED.fullmatch(text)) or text.lower() in _TRUTH


def _required_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that at least one of the texts needs in order to be read."""
    return {marks[0] for marks in map(_possible_marks, texts) if len(marks) == 1}


def decimal_mark(cells: pa.Array, table: TextTable, name: str) -> str:
    """Decide the column's decimal mark. If its own cells allow either, the rest of the file decides."""
    ambiguous = None
    for block in (cells[:100], cells[100:]):
        marked = block.filter(pc.or_(pc.match_substring(block, "."), pc.match_substring(block, ",")))
        for text in marked.unique().to_pylist():
            point, comma = as_numeral(text, "."), as_numeral(text, ",")
            if bool(point) != bool(comma):
                return "." if point else ","
            if point and comma and point != comma:
                ambiguous = ambiguous or (text, point.value, comma.value)
    if ambiguous is None:
        return "."
    if table.unfiltered and find_columns(name, table.unfiltered.names):
        return decimal_mark(table.unfiltered.texts(name), table.unfiltered, name)
    text, with_point, with_comma = ambiguous
    # Points between commas are decimal points, whatever some other column holds.
    if "." in text and table.delimiter == ",":
        return "."
    of_text = (column for j, column in enumerate(table.columns) if j not in table.typed)
    others = (cell for column in of_text for cell in column[:_MAX_ROWS_EXAMINED].unique().to_pylist())
    elsewhere = _required_marks(filter(None, map(clean_cell, others)))
    if len(elsewhere) == 1:
        mark = elsewhere.pop()
        if mark == "," or "," in text:
            value = with_point if mark == "." else with_comma
            log.info("Read %r in %r as %g, as other columns suggest; --decimal changes that.", text, name, value)
        return mark
    # 1.010 beside 950 looks like thousands; beside 1.5 it would not be ambiguous at all.
    if "." in text and table.delimiter != ";" and not (elsewhere or matching(cells, r"-?\d{3}").any()):
        return "."
    raise InputError(
        f"{text!r} may be {with_point:g} or {with_comma:g}, and no row settles it. "
        "Add --decimal . or --decimal , to name the decimal mark."
    )


def read_numbers(cells: pa.Array, decimal: str, name: str) -> np.ndarray:
    """Convert the cells to floats, with NaN where a cell is not a number."""
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    bare = matching(cells, rf"-?\d+(?:[{decimal}]\d+)?(?:[eE][+-]?\d+)?")
    values = np.full(len(cells), np.nan)
    values[bare] = pc.replace_substring(cells.filter(bare), decimal, ".").cast(pa.float64())
    marked = cells.filter(~bare).dictionary_encode()
    texts = marked.dictionary.to_pylist()
    if texts and not bare.any() and all(text.lower() in _TRUTH for text in texts):
        log.info("Read %r as 1 for true or yes, and 0 otherwise.", name)
        return np.array([_TRUTH[text.lower()] for text in texts], float)[marked.indices]
    numerals = [as_numeral(text, decimal) for text in texts]
    units = {numeral.unit for numeral in numerals if numeral} | ({""} if bare.any() else set())
    accepted = _removable_units(units, name, all(numerals))
    readings = [numeral.value if numeral and numeral.unit in accepted else np.nan for numeral in numerals]
    values[~bare] = np.array(readings)[marked.indices.to_numpy()]
    return values


def _removable_units(units: set[str], name: str, all_read: bool) -> set[str]:
    """Return the units and flags that can be left off without changing what the column's numbers mean."""
    currencies = sorted(filter(is_currency, units))
    if len(currencies) > 1:
        raise InputError(f"it mixes {' and '.join(currencies)}; convert it to one currency.")
    if "%" in units and len(units) > 1:
        raise InputError("some cells are percentages and some are not; write them all one way.")
    others = units - {"", "%", *currencies}
    flags = set(filter(_FLAG.fullmatch, others))
    if len(units) == 1:
        harmless = others
    elif "" in units or not flags & {"s", "d", "f"}:
        harmless = flags
    else:  # Every cell has a mark, so s, d and f may be units, such as seconds and days.
        harmless = set()
    if harmless and harmless == others and all_read:
        log.info("Read the numbers in %r without the %s after them.", name, ", ".join(map(repr, sorted(harmless))))
    return (units - others) | harmless
