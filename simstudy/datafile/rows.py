"""Finds the rows of a table that are data.

Units, repeated headers, totals and footnotes are left out. Rows of the wrong length are checked.
"""

import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.cells import as_mask, clean_cell, matching, spread_sample
from simstudy.datafile.numerals import looks_like_number
from simstudy.datafile.table import Row, TextTable, list_rows
from simstudy.datafile.times import looks_like_time
from simstudy.errors import InputError

log = logging.getLogger("simstudy")
_MAX_ROWS_ABOVE, _MAX_ROWS_BELOW = 30, 1000
_TOTAL = (
    r"(?:sub-?)?totals?|totale|totaal|totalt|sum|summe|zwischensumme|gesamt\w*|insgesamt|zusammen|ergebnis|somme|suma"
    r"|soma|summa|razem|celkem|yhteensä|итого|всего|合計|合计|总计"
)
_AVERAGE = r"averages?|avg|mean|mittel(?:wert)?|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde?|среднее|平均"
_STATISTIC = (
    r"all|overall|annual|ytd|median|min(?:imum)?|max(?:imum)?|s\.?d|st(?:d|andard)?\.? ?dev\w*|std|sem?|count|n"
)
_QUALIFIER = r"(?:grand|overall|annual|yearly|monthly|weekly|daily|weighted|year|column|\d{4}|q[1-4]) "
_SOURCE = re.compile(r"(?i)(?:(?:data )?sources?|notes?|footnotes?|quellen?|stand|fuente|fonte|bron)\s*:|©|copyright\b")
_RULE = re.compile(r"[-=_+:|~` ]*[-=_~`]{3}[-=_+:|~` ]*")
_SCALE = re.compile(r"1(?:000)*")  # a unit that is a number
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # the row of widths and types in the US Geological Survey's files


def data_rows(table: TextTable, measured: Sequence[int], chosen: Sequence[int]) -> TextTable:
    """Remove the rows that are not data, and report each kind.

    `measured` has the positions of x and of the columns of numbers. `chosen` has the positions of the columns by
    which the user picks rows or groups.
    """
    above = _remarks_above(table, measured)
    repeated = (
        _repeated_headers(table, measured[0], [table.names, *map(table.cells, np.flatnonzero(above).tolist())]) & ~above
    )
    _report(table, above, "under the header, as units or remarks")
    _report(table, repeated, "that repeats the header")
    table = table.keep(~above & ~repeated)
    below = _remarks_below(table, measured)
    summaries = _summary_rows(table, measured, chosen, below)
    _report(table, summaries, "that sums up others")
    _report(table, below & ~summaries, "under the table")
    return table.keep(~below & ~summaries)


def _report(table: TextTable, left_out: np.ndarray, what: str) -> None:
    if left_out.any():
        first = int(left_out.argmax())
        cells = table.uneven.get(int(table.rows[first])) or table.cells(first)
        text = ", ".join(filter(None, map(str.strip, cells)))
        shown = text if len(text) <= 50 else text[:49] + "…"
        log.warning("Left out text %s, such as %r: %s.", what, shown, list_rows(table.rows[left_out]))


def _is_value(cell: str, may_be_time: bool = False) -> bool:
    text = clean_cell(cell)
    return text is not None and (looks_like_number(text) or (may_be_time and looks_like_time(text)))


def _has_values(cells: list[str], measured: Sequence[int]) -> bool:
    return any(_is_value(cells[j], may_be_time=j == measured[0]) for j in measured)


def _is_remark(table: TextTable, i: int, measured: Sequence[int]) -> bool:
    """Return True if a row without values holds something other than signs for missing values."""
    cells = table.cells(i)
    has_text = any(clean_cell(cells[j]) for j in measured)
    return has_text or int(table.rows[i]) in table.uneven or bool(_RULE.fullmatch("".join(cells)))


def _remarks_above(table: TextTable, measured: Sequence[int]) -> np.ndarray:
    """Mark the remarks, such as units, that come before the first row with a value."""
    found = np.zeros(table.rows.size, bool)
    for i in range(min(found.size, _MAX_ROWS_ABOVE)):
        cells = table.cells(i)
        is_format = all(map(_FIELD_FORMAT.fullmatch, cells)) and any(cell.endswith("n") for cell in cells)
        is_scale = i == 0 and cells[measured[0]].isalpha() and all(_SCALE.fullmatch(cells[j]) for j in measured[1:])
        if _has_values(cells, measured) and not (is_format or (is_scale and not _is_value(cells[measured[0]]))):
            return found
        found[i] = _is_remark(table, i, measured)
    return np.zeros_like(found)


def _repeated_headers(table: TextTable, x: int, headings: list[list[str]]) -> np.ndarray:
    """Mark the copies of the heading rows, which are left behind when files are joined."""
    found = np.zeros(table.rows.size, bool)
    for heading in headings:
        for i in np.flatnonzero(as_mask(pc.equal(table.columns[x], heading[x]))).tolist():
            found[i] |= table.cells(i) == heading
    return found


def _remarks_below(table: TextTable, measured: Sequence[int]) -> np.ndarray:
    """Mark the remarks after the last row that has an x.

    A row with a number counts as a remark only if it follows a blank line or another remark.
    """
    found = np.zeros(table.rows.size, bool)
    for last in range(found.size - 1, max(found.size - _MAX_ROWS_BELOW, 0) - 1, -1):
        cells = table.cells(last)
        found[last] = bool(_SOURCE.match(next(filter(None, cells), "")))
        starts_as_numbers = all(cells[j][:1].isdigit() for j in measured) and len(measured) > 1
        if not found[last] and (starts_as_numbers or _is_value(cells[measured[0]], may_be_time=True)):
            break
    else:
        return np.zeros_like(found)
    apart = False
    for i in range(last + 1, found.size):
        cells = table.cells(i)
        apart = apart or found[i - 1] or table.rows[i] > table.rows[i - 1] + 1
        if _has_values(cells, measured):
            found[i] |= apart and clean_cell(cells[measured[0]]) is not None
        else:
            found[i] |= apart or _is_remark(table, i, measured)
    return found


def _summary_rows(table: TextTable, measured: Sequence[int], chosen: Sequence[int], below: np.ndarray) -> np.ndarray:
    """Mark the rows that are labelled Total, Average and so on.

    In a column of words, Average may be a grade and Max a name, so such rows need further evidence.
    """
    found = np.zeros(table.rows.size, bool)
    statistics = np.zeros_like(found)
    for j, column in enumerate(table.columns):
        if j in measured[1:] or not pc.any(pc.or_(pc.greater(column, ":"), pc.ends_with(column, "otal"))).as_py():
            continue
        total, average, statistic = _summary_labels(column, j == measured[0])
        labelled = total | average | statistic
        if not labelled.any() or labelled.all():
            continue
        others = spread_sample(column.filter(~labelled & ~below))
        if j == measured[0] or all(_is_value(text, may_be_time=True) for text in others):
            found |= labelled if j in (0, measured[0]) else total | average
            continue
        if j not in chosen and 2 * total.sum() <= total.size:
            if _is_category(table, measured, total, labelled):
                name, label = table.names[j], column[int(total.argmax())].as_py()
                log.warning(
                    "Warning: the rows whose %r is %r are read as data. If they are totals, add --where %r.",
                    name,
                    label,
                    f"{name}!={label}",
                )
            else:
                found |= total
        if total.sum() <= 1 and average.sum() <= 1:
            ends = _at_either_end(labelled | below)
            found |= (total | average) & ends
            statistics |= statistic & ends
        may_be_means = j not in chosen and len(measured) > 1 and 0 < average.sum() <= average.size / 3
        if may_be_means and _summarize_runs(table.columns[measured[1]], average, labelled, "mean"):
            found |= average
    return found | (statistics & found.any())


def _summary_labels(column: pa.Array, loosely: bool) -> list[np.ndarray]:
    """Return three masks: the cells that name a total, an average, and another statistic.

    With `loosely`, which suits a column where a value belongs, any other words may go with the label.
    """
    encoded = column.dictionary_encode()
    before = r"(?:.*\s)?" if loosely else f"(?:{_QUALIFIER})?"
    after = r"(?:[\s:(].*)?" if loosely else r"(?: (?:\(.*|\d{4}.*|g[eé]n[eé]ral|geral|(?:of|for|all) .*))?"
    patterns = [f"{before}(?:{_TOTAL}){after}", f"{before}(?:{_AVERAGE}){after}", _STATISTIC]
    rows = encoded.indices.to_numpy()
    return [matching(encoded.dictionary, rf"(?i)\**(?:{pattern})[.:*]*")[rows] for pattern in patterns]


def _is_category(table: TextTable, measured: Sequence[int], total: np.ndarray, labelled: np.ndarray) -> bool:
    """Return True if a label such as Total seems to be one category among others, like the name of a company.

    That is so if it recurs in rows that have values of x of their own, and that are not sums of the rows above them.
    """
    if total.sum() < 2 or len(measured) < 2:
        return False
    x = table.columns[measured[0]]
    labelled_x = x.filter(total)
    if as_mask(pc.is_in(labelled_x, x.filter(~labelled))).mean() > 0.5:
        return False
    if not all(_is_value(text, may_be_time=True) for text in spread_sample(labelled_x)):
        return False
    subtotals = total & ~np.roll(labelled, 1)  # A total right under another one is a grand total.
    return not _summarize_runs(table.columns[measured[1]], subtotals, labelled, "sum")


def _summarize_runs(column: pa.Array, candidates: np.ndarray, labelled: np.ndarray, statistic: str) -> bool:
    """Return True if each candidate row is close to the "mean" or the "sum" of the run of unlabelled rows above it."""
    y = pd.to_numeric(pc.replace_substring(column, ",", ".").to_pandas(), errors="coerce")
    y = y.where(y.abs() < 1e150)
    run = np.cumsum(labelled & ~np.roll(labelled, 1)) - labelled
    expected = y[~labelled].groupby(run[~labelled]).agg(statistic).reindex(run[candidates])
    return bool(np.allclose(y[candidates], expected, rtol=0, atol=0.05 * y.std()))


def _at_either_end(flags: np.ndarray) -> np.ndarray:
    """Keep only the unbroken runs of True at the start and at the end."""
    return np.logical_and.accumulate(flags) | np.logical_and.accumulate(flags[::-1])[::-1]


# --- Rows that are longer or shorter than the header ---


# This matches a number such as 1,234 that a comma may have split into two cells.
SPLIT_NUMBER = re.compile(r"(?<![^,])-?[1-9]\d{0,2},\d{3}(?:\.\d+)?(?![^,])")


def check_lengths(table: TextTable) -> None:
    """Refuse rows of the wrong length, unless they only lack or add empty cells at their ends.

    Where spaces separate the cells, a short row is refused too, since nothing shows which cell is missing.
    """
    if not table.uneven:
        return
    width = len(table.names)
    is_uneven = np.isin(table.rows, list(table.uneven))
    first_of_length: dict[int, Row] = {}
    for number in table.rows[is_uneven].tolist():
        cells = table.uneven[number]
        if table.delimiter == " " or any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"Row {number} has {len(cells)} cells but the header has {width}. Name every column, row names too; "
                f"put quotes around any cell that holds {table.delimiter!r}; and write NA for a missing one."
            )
        first_of_length.setdefault(len(cells), (number, cells))
    if not is_uneven.all():
        even = int(is_uneven.argmin())
        first_of_length[width] = int(table.rows[even]), table.cells(even)
    if len(first_of_length) > 1:
        _check_ragged(first_of_length[min(first_of_length)], first_of_length[max(first_of_length)], table.delimiter)


def _check_ragged(short: Row, long: Row, delimiter: str) -> None:
    """Warn of rows of unequal length, or refuse them if a comma inside a number may be the cause."""
    lengths = f"Row {short[0]} has {len(short[1])} cells and row {long[0]} has {len(long[1])}"
    in_short = SPLIT_NUMBER.findall(",".join(short[1][1:]))
    in_long = SPLIT_NUMBER.findall(",".join(long[1][1:]))
    if delimiter == "," and len(short[1]) > 1 and len(in_long) > len(in_short):
        raise InputError(
            f"{lengths}, so {in_long[-1]} may be one number. Put quotes around it, or fill the short rows."
        )
    log.warning("%s; the cells that a row lacks are taken to be its last.", lengths)
