"""Numbers in either decimal convention, with the marks that spreadsheets put around them."""

import re
import unicodedata
from collections.abc import Iterable

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "nan",
    "-nan",
    "null",
    "none",
    "<na>",
    "nat",
    "missing",
    ".",
    "-",
    "--",
    "?",
    "\\n",
}
_INFINITE = {"inf", "+inf", "-inf", "infinity", "-infinity"}
_DASHES = str.maketrans("−–—’", "---'", "\u200b\u200e\u200f\ufeff")
_PATTERNS = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d\d(?P=gap))*\d{{3}}(?:(?P=gap)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MARKED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-]?) ?[$€£¥₹]? ?(?P<late>-?)"
    r"(?P<digits>.*?) ?(?P<unit>[$€£¥₹%]?)(?P<last>-?)(?(open)\))"
)


def tidied(cell: str) -> str | None:
    """The cell without padding or a spreadsheet's marks for text; None if it is missing or infinite."""
    # Normalising would turn a superscript or a footnote mark into one more digit.
    as_it_is = cell.isascii() or any(unicodedata.category(character) == "No" for character in cell)
    text = (cell if as_it_is else unicodedata.normalize("NFKC", cell).translate(_DASHES)).strip()
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    return None if text.lower() in _MISSING or text.lower() in _INFINITE else text


def as_number(text: str, decimal: str) -> float | None:
    """The value if `decimal` is the decimal mark, or None if the text is no number then.

    >>> [as_number(text, ",") for text in ("1.234,5", "(12 €)", "5%", "1.5")]
    [1234.5, -12.0, 0.05, None]
    """
    if decimal == "." and text.lstrip("-").replace(".", "", 1).isdecimal() and text[:2] != "--":
        return float(text)
    marks = _MARKED.fullmatch(text)
    if not marks or not (digits := _PATTERNS[decimal].fullmatch(marks["digits"])):
        return None
    minuses = bool(marks["open"]) + (marks["sign"] + marks["late"] + marks["last"]).count("-")
    value = float(digits[0].replace(digits["gap"] or "_", "").replace(decimal, "."))
    return None if minuses > 1 else (-1) ** minuses * value / (100 if marks["unit"] == "%" else 1)


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of the texts cannot be read without."""
    readable = ([mark for mark in ".," if as_number(text, mark) is not None] for text in texts)
    return {marks[0] for marks in readable if len(marks) == 1}
