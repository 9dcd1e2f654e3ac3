"""Operations on a whole column of text cells.

Arrow does the work where it can. Python code runs only once for each distinct cell, so large files stay quick.
"""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

SPREADSHEET_ERROR = r"#(?:[A-ZÄÖÜ¡¿/0]+[!?]|N/?[ADBV]|NV|N\.A\.|##+)"
_MISSING = re.compile(
    r"|n/?a|n\.a\.?|k\.a\.|[-+]?nan|null|none|<na>|nat|missing|\\n|[-+]?inf(?:inity)?|-?∞"  # words
    r"|\.+|…|-+|\*+|[?/x]|:(?: ?[a-z]{1,3})?|\[[xzc]\]|\(na\)"  # statistical offices' signs, and Eurostat's with a flag
    rf"|\.[a-z]|{SPREADSHEET_ERROR}",  # Stata's and SAS's
    re.IGNORECASE,
)
_DASHES = str.maketrans("−–—’", "---'", "\u200b\u200e\u200f\ufeff")


def as_mask(flags: pa.Array) -> np.ndarray:
    """Convert Arrow booleans to a NumPy mask, in which null is False."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    """Return a mask of the cells that match the pattern from start to end."""
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def map_distinct(cells: pa.Array, read: Callable[[str], object], kind: pa.DataType) -> pa.Array:
    """Apply `read` to every cell, calling it only once for each distinct text."""
    encoded = cells.dictionary_encode()
    return pa.array([read(text) for text in encoded.dictionary.to_pylist()], kind).take(encoded.indices)


def extract_groups(cells: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """Return a column for each named group of the pattern. It is null where a cell does not match."""
    encoded = cells.dictionary_encode()
    groups = pc.extract_regex(encoded.dictionary, f"^(?:{pattern})$")
    return {group.name: pc.struct_field(groups, group.name).take(encoded.indices) for group in groups.type}


def spread_sample(cells: pa.Array, size: int = 100) -> list[str]:
    """Return about `size` cells, evenly spread along the column."""
    return cells.take(np.arange(0, len(cells), max(len(cells) // size, 1))).to_pylist()


def clean_cell(cell: str) -> str | None:
    """Remove padding and a spreadsheet's marks for text. Return None if the cell is missing or infinite."""
    # Normalising would turn a superscript or a footnote mark into one more digit.
    as_it_is = cell.isascii() or any(unicodedata.category(character) == "No" for character in cell)
    text = (cell if as_it_is else unicodedata.normalize("NFKC", cell).translate(_DASHES)).strip()
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    return None if _MISSING.fullmatch(text) else text


def clean_cells(cells: pa.Array) -> pa.Array:
    """Apply `clean_cell` to a column. ASCII cells that start with a digit are already clean, and are skipped."""
    unsigned = pc.ascii_ltrim(cells, "-")
    starts_with_digit = pc.and_(pc.greater_equal(unsigned, "0"), pc.less(unsigned, ":"))
    unusual = pc.invert(pc.and_(starts_with_digit, pc.string_is_ascii(cells)))
    if not pc.any(unusual).as_py():
        return cells
    return pc.replace_with_mask(cells, unusual, map_distinct(cells.filter(unusual), clean_cell, pa.string()))
