"""The one way to tabulate. `pivot` lays out a long table of results as a `Table`, which has every output format."""

import html
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy import notation
from simstudy.errors import InputError
from simstudy.files import write_text
from simstudy.results import latex
from simstudy.results.comparisons import compared_table
from simstudy.results.formatting import (
    SUBSCRIPT,
    Column,
    error_columns,
    header_spans,
    listing,
    shown,
    with_even_decimals,
)
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import Labels, column_label, describe, level_label, measure_label
from simstudy.results.long_table import LongTable, long_table, main_rows, measure_names
from simstudy.results.stored import StoredResults
from simstudy.study.store.table_files import write_csv

Names = str | Sequence[str] | None

TABLE_SUFFIXES = (".csv", ".md", ".tex", ".html", ".txt")
_MAX_DIGITS = 15
_MAX_COLUMNS = 1000
_MAX_NOTEBOOK_ROWS = 200


@dataclass(frozen=True, repr=False)
class Table:
    """A table of results, from `Results.table`. Jupyter shows it as HTML, and `print` as plain text.

    Each value is followed by its Monte Carlo standard error in brackets.
    """

    columns: list[Column]
    frame: pd.DataFrame  # the same table as numbers
    caption: str = ""
    label: str = ""
    note: str = ""  # stands below the table

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, labels: Labels | None = None) -> "Table":
        """A DataFrame as it is laid out. A column `x` takes in its `x_se`, as `value` does `se`, and is rounded by it.

        With `labels`, the headers are written for a reader. Without, they are the columns' names.
        """
        errors = error_columns(frame)
        names = [name for name in frame if name not in errors.values()]
        # The columns before the first measurement name the rows.
        is_measured = [name in errors or _holds_measurements(frame[name]) for name in names]
        key_count = is_measured.index(True) if any(is_measured) else 1
        columns = []
        for place, name in enumerate(names):
            if name in errors:
                cells = with_even_decimals(_floats(frame[name]), _floats(frame[errors[name]]))
            elif frame[name].dtype.kind == "f":
                cells = with_even_decimals(_floats(frame[name]), [np.nan] * len(frame))
            else:
                cells = [shown(value) for value in frame[name].tolist()]
            header = shown(name) if labels is None else _readable(measure_label(str(name), {"h": "h", **labels}), name)
            columns.append(Column((header,), cells, is_key=place < key_count))
        return cls(columns, frame)

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        return notation.readable("\n".join(text for text in (self.caption, self.to_text(), self.note) if text))

    def head(self, count: int) -> "Table":
        """The first rows."""
        return replace(self, columns=[column.rows(0, count) for column in self.columns], frame=self.frame[:count])

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded. The standard errors of a measure such as `bias` are under `bias_se`."""
        return self.frame.copy()

    def to_latex(self) -> str:
        """A LaTeX table with its caption and label, which fits an A4 page at 11 pt.

        A wide table is split. One that is longer than a page breaks across pages, and needs the package longtable.
        The rules look best with the package booktabs.
        """
        return latex.captioned_table(self.columns, self.caption, self.label, self.note)

    def to_tabular(self) -> str:
        """LaTeX without a float or a caption, to put inside your own `table`. It needs no package."""
        return latex.bare_table(self.columns)

    def to_markdown(self) -> str:
        """A Markdown table, with the caption above it and the note below."""
        headers = [_escape_markdown(_joined(column.header)) for column in self.columns]
        rule = ["---:" if column.is_numeric else "---" for column in self.columns]
        rows = [[_escape_markdown(cell) for cell in row] for row in self.rows()]
        table = "\n".join(f"| {' | '.join(line)} |" for line in [headers, rule, *rows])
        paragraphs = [_escape_markdown(self.caption), table, _escape_markdown(self.note)]
        return "\n\n".join(paragraph for paragraph in paragraphs if paragraph) + "\n"

    def to_html(self) -> str:
        """An HTML `table` element, followed by the note."""
        table = html_table(self.columns, self.caption)
        return f"{table}\n<p>{escape_html(self.note)}</p>" if self.note else table

    def to_text(self) -> str:
        """The headers and rows as plain text, in aligned columns."""
        if not self.columns:
            return ""
        depth = len(self.columns[0].header)
        cells = [
            [column.header[-1], *(cell + " " * len(column.missing_fraction(cell)) for cell in column.cells)]
            for column in self.columns
        ]
        widths = [max(map(_text_width, column)) for column in cells]
        for level in reversed(range(depth - 1)):
            for text, first, count in header_spans(self.columns, level):
                widths[first + count - 1] += max(_text_width(text) - _span_width(widths, first, count), 0)
        lines = []
        for level in range(depth - 1):
            spans = header_spans(self.columns, level)
            lines.append([_underlined(text, _span_width(widths, first, count)) for text, first, count in spans])
        for row in zip(*cells, strict=True):
            lines.append(list(map(_padded, row, widths, self.columns)))
        return "\n".join(notation.readable("  ".join(line)).rstrip() for line in lines)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table to a .tex, .md, .csv, .html or .txt file. The CSV file holds the unrounded numbers."""
        path = Path(path).expanduser()
        suffix = checked_suffix(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".csv":
            write_csv(flattened(self.frame), path)
        elif suffix == ".html":
            write_text(path, f'<!doctype html>\n<meta charset="utf-8">\n{self.to_html()}\n')
        elif suffix == ".txt":
            write_text(path, f"{self}\n")
        else:
            write_text(path, self.to_latex() if suffix == ".tex" else self.to_markdown())

    def rows(self) -> list[list[str]]:
        """The text of each row's cells."""
        return [
            list(map(notation.readable, row)) for row in zip(*(column.cells for column in self.columns), strict=True)
        ]

    def _repr_html_(self) -> str:
        table = self.head(_MAX_NOTEBOOK_ROWS).to_html()
        if len(self) > _MAX_NOTEBOOK_ROWS:
            table += f"<p>The first {_MAX_NOTEBOOK_ROWS} of {len(self):,} rows; to_frame() has them all.</p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def checked_suffix(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"A table cannot be saved as {path.name}; end the name with {', '.join(TABLE_SUFFIXES)}.")
    return suffix


def flattened(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """The table with one row of distinct headers. An index that holds more than row numbers becomes columns."""
    frame = pd.DataFrame(table)
    if isinstance(frame.columns, pd.MultiIndex):
        headers = [" ".join(str(level) for level in header if not pd.isna(level)) for header in frame.columns]
        frame = frame.set_axis([header.strip() for header in headers], axis="columns")
    keep_index = any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not keep_index).rename(columns=str)
    if frame.columns.has_duplicates:
        raise InputError(f"its table has two columns called {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def escape_html(text: object) -> str:
    """Text as HTML, with the subscripts of symbols lowered and true minus signs."""
    # Splitting leaves the subscripts at the odd places.
    pieces = [
        html.escape(piece) for piece in SUBSCRIPT.split(re.sub(r"(?<=\s)-(?=\d)", "−", notation.readable(str(text))))
    ]
    return "".join(f"<sub>{piece}</sub>" if place % 2 else piece for place, piece in enumerate(pieces))


# From results to a table


def results_table(
    results: StoredResults,
    measures: Names = None,
    rows: Names = None,
    columns: Names = None,
    digits: int | None = None,
    caption: str | None = None,
    label: str | None = None,
    where: dict[str, object] | None = None,
    *,
    raw_names: bool = False,
) -> Table:
    """The table of `Results.table`. With `raw_names` it shows the names that a user types, instead of labels."""
    where = where or {}
    placed = [*_as_names(rows), *_as_names(columns)]
    long = compared_table(results, measures, where, by=placed)
    if "region" not in where and "region" not in placed:
        long = long.first_region()
    if long.measures == ["efficiency"] and not where.keys() & {"estimator", "method"}:
        long = long.without_baseline()
    table = pivot(long, rows, columns, digits, raw_names=raw_names)
    if label is not None and not re.fullmatch(r"[\w:./+ -]+", str(label), re.ASCII):
        raise InputError(
            f"The label {label!r} cannot be used in LaTeX; use letters, digits and colons, as in tab:bias."
        )
    return replace(table, caption=table.caption if caption is None else shown(caption), label=label or table.label)


def main_table(
    results: StoredResults,
    measures: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    *,
    labels: Labels | None = None,
    raw_names: bool = False,
) -> Table:
    """Return the table of a report: a row for each cell and method, and a column for each measure and any failures."""
    where = where or {}
    stored = main_rows(results)
    if stored.empty:
        return Table([], pd.DataFrame())
    offered = measure_names(results)
    # A stored column that is no measure, such as `at_edge`, is shown beside the method.
    descriptive = [name for name in measures or () if name in stored and name not in offered]
    chosen = [name for name in measures or () if name not in descriptive]
    if not chosen and "measure" not in where:
        chosen = [name for name in results.study_kind.tabulated_measures if name in offered]
    long = long_table(results, chosen, where, labels=labels)
    if long.rows["failures"].any() and "failures" in offered:
        long = long_table(results, [*long.measures, "failures"], where, labels=labels)
    if "region" not in where:
        long = long.first_region()
    has_values = long.rows.groupby("measure")["value"].transform("count") > 0
    if has_values.any():
        long = long.with_rows(long.rows[has_values])
    return pivot(long, [*long.varying(long.factors), *long.method_columns, *descriptive], raw_names=raw_names)


def pivot(
    long: LongTable, rows: Names = None, columns: Names = None, digits: int | None = None, *, raw_names: bool = False
) -> Table:
    """Lay out the values with these factors along the rows and the columns.

    The measures head the columns, unless "measure" is placed elsewhere. A factor that has several levels and no place
    is added to the rows, so no value is dropped or averaged.
    """
    if digits is not None and not (isinstance(digits, numbers.Integral) and 0 <= digits <= _MAX_DIGITS):
        raise InputError(f"digits must be a whole number from 0 to {_MAX_DIGITS}; got {digits!r}.")
    row_keys, column_keys = _place_keys(long, rows, columns)
    values = long.rows.reset_index(drop=True)
    row_numbers, row_levels = _combinations(values, row_keys, long.listed)
    column_numbers, column_levels = _combinations(values, column_keys, long.listed)
    if len(column_levels) > _MAX_COLUMNS:
        raise InputError(f"The table would have {len(column_levels):,} columns; move a factor to the rows, or filter.")
    if pd.MultiIndex.from_arrays([row_numbers, column_numbers]).has_duplicates:
        raise InputError("Some results differ in no factor, so they cannot be told apart in a table; filter them.")

    def spread(entries: Any, empty: object = np.nan, dtype: type = float) -> np.ndarray:
        """The entries, one for each value, at their rows and columns."""
        grid: np.ndarray = np.full((len(row_levels), len(column_levels)), empty, dtype)
        grid[row_numbers, column_numbers] = entries
        return grid

    symbols = {name: notation.mathematics(name) for name in long.kind.symbols}
    wording = _Wording({**symbols, **long.labels}, raw_names)
    texts = spread(_value_texts(values, digits), "", object)
    headers = wording.headers(column_levels)
    padding = [""] * (len(headers[0]) - 1)
    laid_out = [Column((*padding, wording.column(key)), wording.levels(row_levels[key]), True) for key in row_keys]
    laid_out += [Column(header, list(texts[:, place])) for place, header in enumerate(headers)]
    frame = _numbers(spread(values["value"]), spread(values["se"]), row_levels, column_levels)
    keys = [key for key in (*row_keys, *column_keys) if key != "measure"]
    label = "tab:" + re.sub(r"[^A-Za-z0-9]+", "-", "-".join([*long.measures, *keys]))
    return Table(laid_out, frame, wording.caption(long.measures, keys), label, wording.note(long, keys))


def _as_names(given: Names) -> list[str]:
    if given is None:
        return []
    return [given] if isinstance(given, str) else [str(name) for name in given]


def _place_keys(long: LongTable, rows: Names, columns: Names) -> tuple[list[str], list[str]]:
    """The columns of the long table that go along the rows, and those that go along the columns."""
    row_keys = [key for name in _as_names(rows) for key in long.columns_named(name)]
    column_keys = [key for name in _as_names(columns) for key in long.columns_named(name)]
    for key in set(row_keys) & set(column_keys):
        if key not in long.method_columns[1:]:
            raise InputError(f"{key} is among both the rows and the columns; give it one place.")
        # "method" stands for the estimator and its delta, but delta was also given a place of its own.
        (row_keys if key in _as_names(columns) else column_keys).remove(key)
    if "measure" not in (*row_keys, *column_keys):
        column_keys.insert(0, "measure")
    row_keys += [key for key in long.varying() if key not in column_keys]
    if not row_keys and long.method_columns[0] not in column_keys:
        row_keys = [key for key in long.method_columns if key not in column_keys]
    has_levels = long.rows.notna().any()
    return (
        [key for key in dict.fromkeys(row_keys) if has_levels[key]],
        [key for key in dict.fromkeys(column_keys) if has_levels[key]],
    )


def _combinations(values: pd.DataFrame, keys: list[str], listed: Collection[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """The number of each value's combination of levels, and the combinations.

    Numbers are in rising order, unless a filter has `listed` them, and other levels are in the order of the rows.
    """
    if not keys:
        return np.zeros(len(values), int), pd.DataFrame(index=[0])
    codes = [pd.factorize(values[key], sort=values[key].dtype.kind in "fiu" and key not in listed)[0] for key in keys]
    _, firsts, numbers = np.unique(np.column_stack(codes), axis=0, return_index=True, return_inverse=True)
    return numbers.ravel(), values[keys].iloc[firsts].reset_index(drop=True)


def _value_texts(values: pd.DataFrame, digits: int | None) -> np.ndarray:
    """Each value with its standard error. All the values of one measure have the same decimals."""
    texts = np.empty(len(values), object)
    for _, rows in values.groupby("measure", sort=False, observed=True):
        is_count = rows["se"].isna().all() and (rows["value"].dropna() % 1 == 0).all()
        texts[rows.index] = with_even_decimals(
            _floats(rows["value"]), _floats(rows["se"]), None if is_count else digits
        )
    return texts


def _numbers(values: np.ndarray, errors: np.ndarray, rows: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """The laid-out values as a DataFrame, in which the errors of each measure follow as a measure of their own."""
    if "measure" in rows:
        return _numbers(values.T, errors.T, columns, rows).T
    levels, entries = [], []
    for name, of_measure in columns.groupby("measure", sort=False, observed=True):
        levels.append(of_measure)
        entries.append(values[:, of_measure.index])
        if not np.isnan(errors[:, of_measure.index]).all():
            levels.append(of_measure.assign(measure=f"{name}_se"))
            entries.append(errors[:, of_measure.index])
    return pd.DataFrame(np.hstack(entries), index=_as_index(rows), columns=_as_index(pd.concat(levels)))


def _as_index(levels: pd.DataFrame) -> pd.Index:
    return levels.set_index(list(levels.columns)).index if len(levels.columns) else pd.RangeIndex(1)


@dataclass(frozen=True)
class _Wording:
    """The words of a pivoted table: labels for a reader, or else the raw names."""

    labels: Labels
    raw_names: bool

    def column(self, key: str) -> str:
        if self.raw_names:
            return shown(key.removeprefix(SWEPT_PREFIX))
        return _readable(column_label(key, self.labels), key)

    def measure(self, name: str) -> str:
        return shown(name) if self.raw_names else _readable(measure_label(name, self.labels), name)

    def levels(self, levels: pd.Series) -> list[str]:
        """The text of each level. Two levels never get the same text."""
        distinct = levels.dropna().unique().tolist()
        if levels.name == "measure":
            texts = [self.measure(name) for name in distinct]
        else:
            texts = [level_label(level, {} if self.raw_names else self.labels) for level in distinct]
        if len(set(texts)) < len(texts):
            texts = [shown(str(level)) for level in distinct]
        text_of = dict(zip(distinct, texts, strict=True))
        return [text_of.get(level, "") for level in levels.tolist()]

    def headers(self, combinations: pd.DataFrame) -> list[tuple[str, ...]]:
        """The header of each column of values, from its top row to its bottom row."""
        header_rows = []
        for key in combinations:
            texts = self.levels(combinations[key])
            name = self.column(key) if self.raw_names else column_label(key, self.labels)
            is_named = key in ("measure", "method", "estimator") or all(map(_is_word, combinations[key]))
            if not is_named:
                missing = "" if "estimator" in combinations else f"no {name}"
                texts = [f"{name} = {text}" if text else missing for text in texts]
            header_rows.append(texts)
        return list(zip(*header_rows, strict=True)) or [("Value",)]

    def caption(self, measures: list[str], keys: list[str]) -> str:
        titles = [_readable(measure_label(name, self.labels), name) for name in measures]
        # Only the first title starts the sentence. A title such as "MSE" keeps its capitals.
        titles[1:] = [title[0].lower() + title[1:] if title[1:2].islower() else title for title in titles[1:]]
        names = [column_label(key, self.labels) for key in keys]
        return f"{listing(titles)}, by {listing(names)}." if names else f"{listing(titles)}."

    def note(self, long: LongTable, keys: list[str]) -> str:
        """What the table does not show: the levels that all of its values share, the brackets, and any failures."""
        labels = {} if self.raw_names else self.labels
        first = long.rows[:1].to_dict("records")[0]
        shared = describe({key: first[key] for key in (*long.method_columns, *long.factors) if key not in keys}, labels)
        sentences = [f"For {shared}."] if shared else []
        if (long.rows["se"] > 0).any():
            sentences.append("Monte Carlo standard errors are in brackets.")
        if long.comparison:
            sentences.append("Values from the same samples are compared in pairs, on the replicates that both have.")
        if "failures" in long.rows and "failures" not in long.measures:
            failed = long.rows[long.method_columns[0]][long.rows["failures"] > 0].unique()
            if len(failed):
                sentences.append(f"Some replicates failed for {listing([level_label(n, labels) for n in failed])}.")
        return " ".join(sentences)


def _is_word(level: object) -> bool:
    """Whether a level explains itself without the name of its factor."""
    return isinstance(level, str) and level[:1].isalpha() and level.lower() not in ("yes", "no", "none")


def _readable(label: str, name: object) -> str:
    """A header. A name that has no label of its own loses its underscores and gets a capital, unless it is a symbol."""
    if label == name and re.fullmatch(r"[a-z]{2,}(_[a-z0-9]+)+", label):
        label = label.replace("_", " ")
    return label[0].upper() + label[1:] if re.match("[a-z]{2}[a-z ]", label) else label


def _floats(column: pd.Series) -> list[float]:
    return list(column.to_numpy(float, na_value=np.nan).tolist())


def _holds_measurements(column: pd.Series) -> bool:
    """Whether a column holds measured numbers, and not levels. Levels are short, as 0.5 and 100 are."""
    if column.dtype.kind == "f":
        return any(len(repr(value)) > 6 for value in _floats(column))
    return column.dtype.kind not in "iu" and any(re.fullmatch(r"-?\d+\.\d{3,}.*", str(cell)) for cell in column)


# Text, Markdown and HTML


def _joined(header: tuple[str, ...]) -> str:
    return ", ".join(text for text in header if text)


def _text_width(text: str) -> int:
    """The columns that the text takes in a terminal: none for an accent, and two for a Chinese character."""
    if text.isascii():
        return len(text)
    letters = [character for character in notation.readable(text) if not unicodedata.combining(character)]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def _span_width(widths: list[int], first: int, count: int) -> int:
    return sum(widths[first : first + count]) + 2 * (count - 1)


def _underlined(text: str, width: int) -> str:
    """A header that spans several columns, with a line that shows how far."""
    spare = width - _text_width(text)
    return f"{text} {'-' * (spare - 1)}" if text and spare > 1 else text + " " * spare


def _padded(cell: str, width: int, column: Column) -> str:
    spaces = " " * (width - _text_width(cell))
    return spaces + cell if column.is_numeric else cell + spaces


def _escape_markdown(cell: str) -> str:
    return re.sub(r"([\\`*|<>\[\]$&]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", notation.readable(cell))


def html_table(columns: list[Column], caption: str = "") -> str:
    """The columns as an HTML `table` element."""
    lines = ["<table>"]
    if caption:
        lines.append(f"<caption>{escape_html(caption)}</caption>")
    lines += ["<thead>", *_html_headers(columns), "</thead>", "<tbody>"]
    lines += [f"<tr>{''.join(row)}</tr>" for row in zip(*map(_html_cells, columns), strict=True)]
    return "\n".join([*lines, "</tbody></table>"])


def _html_headers(columns: list[Column]) -> list[str]:
    lines = []
    depth = len(columns[0].header) if columns else 0
    for level in range(depth):
        cells = []
        for text, first, count in header_spans(columns, level):
            if level < depth - 1:
                attributes = f'colspan="{count}" style="text-align:center"'
            else:
                attributes = f'style="text-align:{"right" if columns[first].is_numeric else "left"}"'
            cells.append(f'<th scope="col" {attributes}>{escape_html(text)}</th>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return lines


def _html_cells(column: Column) -> list[str]:
    header = html.escape(notation.readable(_joined(column.header)))
    cells = []
    for cell in column.cells:
        style = "text-align:right;white-space:nowrap" if column.is_numeric else "text-align:left"
        if missing := column.missing_fraction(cell):
            # A digit is 1ch wide, and a point, a space or a bracket about half of that.
            width = sum(1 if character.isdigit() else 0.55 for character in missing)
            style += f";padding-right:calc(0.5em + {width:.2f}ch)"
        cells.append(f'<td data-head="{header}" style="{style}">{escape_html(cell)}</td>')
    return cells
