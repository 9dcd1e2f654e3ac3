"""Tables in LaTeX, laid out to fit an A4 page of the article class at 11 pt.

LaTeX is not run here, so the widths of the columns are estimated from the widths of Computer Modern's characters. A
table that is too wide gets a smaller font, and is then split between its columns. Users' text stays text.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from simstudy import notation
from simstudy.results.formatting import NUMBER, Column, header_spans, split_at_point

_TEXT_WIDTH = 355  # points; the page has 360
_LINES_PER_PAGE = 40  # leaves room for a caption and the headers
_MAX_KEY_WIDTH = 0.55  # the share of the page that the columns which name the rows may take
_MAX_TEXT_EMS = 17  # longer text is wrapped
_MAX_WORD_EMS = 22  # a longer word is broken
_MIN_HEADER_EMS = 5  # a header is not wrapped to less than this
# With these lines, a table also compiles without the booktabs package.
_PLAIN_RULES = "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))
_PLAIN_RULES += r"\providecommand{\addlinespace}{}\ifdefined\cmidrule\else\def\cmidrule(#1){\cline}\fi"

# The widths of characters in ems, rounded up. Other capitals count as 0.79, and all else as 0.56.
_CHARACTER_EMS = {
    character: width
    for characters, width in {
        "\u0302\u0303\u0304": 0.0,
        ".,:;!'il[]|": 0.28,
        " -fj": 0.34,
        "()rstI": 0.40,
        "cez": 0.45,
        "0123456789ago/$*{}": 0.50,
        "mw%&#@+=<>−±×≤≥≠≈√": 0.84,
        "MW∞—…": 1.03,
    }.items()
    for character in characters
}


@dataclass(frozen=True)
class _Font:
    command: str
    size: float  # the width of an em, in points
    padding: int  # the space on each side of a column, in points


_FONTS = (_Font(r"\small", 10, 6), _Font(r"\small", 10, 4), _Font(r"\footnotesize", 9.25, 3))


def captioned_table(columns: list[Column], caption: str, label: str, note: str) -> str:
    """A `table` float, or a `longtable` if it needs more than a page. A wide table is split into several."""
    font, parts = _fit(columns)
    heading = rf"\caption{{{escape(caption)}}}"
    if label:
        heading += rf"\label{{{label}}}"
    below = [rf"\par\smallskip{{\footnotesize\noindent {escape(note)}\par}}"] if note else []
    if sum(_height(part) + 4 for part in parts) <= _LINES_PER_PAGE:
        lines = [r"\begin{table}[htbp]", r"\centering", heading + r"\smallskip", _stacked(font, parts), *below]
        return "\n".join([_PLAIN_RULES, *lines, r"\end{table}", ""])
    lines = [r"% This table needs \usepackage{longtable}.", _PLAIN_RULES, _open_group(font)]
    lines.append(r"\setlength{\LTcapwidth}{\linewidth}")
    for number, part in enumerate(parts):
        if number > 0:
            lines.append(r"\addtocounter{table}{-1}")  # the parts of one table share its number
        continued = r"\caption[]{(continued)}"
        lines += _longtable(part, heading if number == 0 else continued, continued)
    return "\n".join([*lines, "}", *below, ""])


def needed_packages(latex: str) -> str:
    """Return a sentence that tells the user what to load for this table."""
    needed = r"It needs \usepackage{longtable}, and" if r"\begin{longtable}" in latex else "It needs no package, but"
    return rf"{needed} looks best with \usepackage{{booktabs}}."


def bare_table(columns: list[Column]) -> str:
    """Only `tabular` environments, which need no package and may stand in a float. Each one fits on a page."""
    if not columns:
        return ""
    font, parts = _fit(columns)
    pages = [page for part in parts for page in _split_into_pages(part)]
    return "\n".join([_PLAIN_RULES, _stacked(font, pages), ""])


def escape(text: str) -> str:
    """The text as LaTeX that prints it."""
    if NUMBER.fullmatch(text):
        text = re.sub(r"e([+-]\d+)", lambda power: rf"$\times10^{{{int(power[1])}}}$", text)
        return re.sub("^-", "$-$", text).replace("inf", r"$\infty$")
    return notation.to_latex(text)


# Fitting the page


def _fit(columns: list[Column]) -> tuple[_Font, list[list[Column]]]:
    """The largest font that needs the fewest parts, and the columns of each part."""
    layouts = [(font, _split_columns(columns, font)) for font in _FONTS]
    return min(layouts, key=lambda layout: (len(layout[1]), max(_overflow(part, layout[0]) for part in layout[1])))


def _split_columns(columns: list[Column], font: _Font) -> list[list[Column]]:
    """Parts that each fit the page's width, and each begin with the columns that name the rows."""
    keys = [column for column in columns if column.is_key]
    values = [column for column in columns if not column.is_key]
    if not _overflow(columns, font):
        return [columns]
    if not values or _width(keys, font) > _MAX_KEY_WIDTH * _TEXT_WIDTH:
        # There is no room to repeat the keys in every part, so the rows are numbered instead.
        numbers = [str(row + 1) for row in range(len(columns[0].cells))]
        keys = [Column((*[""] * (len(columns[0].header) - 1), "Row"), numbers, is_key=True)]
        values = columns
    parts = [keys]
    for _, neighbours in groupby(values, key=lambda column: column.header[0]):
        # Columns under one header stay together if they can.
        group = list(neighbours)
        blocks = [[column] for column in group] if _overflow(keys + group, font) else [group]
        for block in blocks:
            if len(parts[-1]) > len(keys) and _overflow(parts[-1] + block, font):
                parts.append(keys)
            parts[-1] = parts[-1] + block
    return parts


def _overflow(columns: list[Column], font: _Font) -> float:
    return max(_width(columns, font) - _TEXT_WIDTH, 0)


def _width(columns: list[Column], font: _Font) -> float:
    """The width of a table of these columns, in points."""
    gap = 2 * font.padding / font.size
    widths = [_cells_ems(column) for column in columns]
    for level in reversed(range(len(columns[0].header) if columns else 0)):
        for text, first, count in header_spans(columns, level):
            needed = max(map(_ems, _header_lines(text, columns[first : first + count])))
            available = sum(widths[first : first + count]) + gap * (count - 1)
            widths[first + count - 1] += max(needed - available, 0)
    return (sum(widths) + gap * (len(columns) - 1)) * font.size


@lru_cache(maxsize=4096)
def _ems(text: str) -> float:
    if NUMBER.fullmatch(text):
        text = text.replace("-", "−").replace("e", "×10")
    return sum(
        _CHARACTER_EMS.get(character, 0.79 if character.isupper() else 0.56) for character in notation.readable(text)
    )


def _cells_ems(column: Column) -> float:
    """The width of the column's cells, once they are aligned or wrapped."""
    if not column.is_numeric:
        return max((_ems(line) for cell in set(column.cells) for line in _wrap(cell, _MAX_TEXT_EMS)), default=0)
    # All digits are equally wide, so only the shapes of the numbers matter.
    shapes = {re.sub(r"\d", "0", cell) for cell in set(column.cells)}
    whole_parts = [split_at_point(shape)[0] for shape in shapes if NUMBER.fullmatch(shape)]
    aligned = max(map(_ems, whole_parts)) + _ems(column.longest_fraction)
    return max(aligned, *map(_ems, shapes))


def _is_wrapped(column: Column) -> bool:
    return not column.is_numeric and any(_ems(cell) > _MAX_TEXT_EMS for cell in set(column.cells))


def _header_lines(text: str, columns: list[Column]) -> list[str]:
    return _wrap(text, max(sum(map(_cells_ems, columns)), _MIN_HEADER_EMS))


def _wrap(text: str, ems: float) -> list[str]:
    """The text in lines of about this width. A term such as "n = 100" is not broken."""
    lines: list[str] = []
    for long_word in notation.split(r"(?<!=) (?!=)", text):
        for word in [long_word] if notation.has_mathematics(long_word) else _break_word(long_word):
            if lines and _ems(f"{lines[-1]} {word}") <= ems:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    return lines


def _break_word(word: str) -> list[str]:
    """The word in pieces that each fit a column of text."""
    pieces = [""]
    for character in word:
        if _ems(pieces[-1] + character) > _MAX_WORD_EMS:
            pieces.append("")
        pieces[-1] += character
    return pieces


def _row_heights(columns: list[Column]) -> list[float]:
    """The lines that each row takes, counting the space above a new group of rows as half a line."""
    wrapped = [column for column in columns if _is_wrapped(column)]
    starts = _group_starts(columns)
    heights = []
    for row in range(len(columns[0].cells)):
        lines = max((len(_wrap(column.cells[row], _MAX_TEXT_EMS)) for column in wrapped), default=1)
        heights.append(lines + 0.5 if row in starts else lines)
    return heights


def _height(columns: list[Column]) -> float:
    return sum(_row_heights(columns))


def _group_starts(columns: list[Column]) -> set[int]:
    """The rows at which the first key changes, if further keys divide its rows."""
    keys = [column for column in columns if column.is_key]
    if len(keys) < 2:
        return set()
    cells = keys[0].cells
    starts = {row for row in range(1, len(cells)) if cells[row] not in ("", cells[row - 1])}
    return starts if len(starts) < len(cells) / 2 else set()


def _split_into_pages(columns: list[Column]) -> list[list[Column]]:
    starts, used = [0], 0.0
    for row, height in enumerate(_row_heights(columns)):
        if used and used + height > _LINES_PER_PAGE:
            starts.append(row)
            used = 0
        used += height
    ends = [*starts[1:], len(columns[0].cells)]
    return [[column.rows(start, end) for column in columns] for start, end in zip(starts, ends, strict=True)]


# Writing the environments


def _open_group(font: _Font) -> str:
    return rf"{{{font.command}\setlength{{\tabcolsep}}{{{font.padding}pt}}%"


def _stacked(font: _Font, parts: list[list[Column]]) -> str:
    """A `tabular` for each part, one below the other."""
    tabulars = []
    for columns in parts:
        lines = [rf"\noindent\begin{{tabular}}{{{_alignments(columns)}}}", *_header(columns)]
        lines += [*_body(columns, omit_repeats=True), r"\bottomrule", r"\end{tabular}"]
        tabulars.append("\n".join(lines))
    return _open_group(font) + "\n" + "\\par\\bigskip\n".join(tabulars) + "}"


def _longtable(columns: list[Column], first_caption: str, later_caption: str) -> list[str]:
    lines = [rf"\begin{{longtable}}{{{_alignments(columns)}}}"]
    lines += [first_caption + r" \\", *_header(columns), r"\endfirsthead"]
    lines += [later_caption + r" \\", *_header(columns), r"\endhead", r"\bottomrule", r"\endfoot"]
    # A page may begin at any row, so every row has all of its keys.
    return [*lines, *_body(columns, omit_repeats=False), r"\end{longtable}"]


def _alignments(columns: list[Column]) -> str:
    return "@{}" + "".join("r" if column.is_numeric else "l" for column in columns) + "@{}"


def _header(columns: list[Column]) -> list[str]:
    lines = [r"\toprule"]
    depth = len(columns[0].header)
    for level in range(depth):
        cells, rules = [], []
        for text, first, count in header_spans(columns, level):
            spanned = columns[first : first + count]
            if level == depth - 1:
                cells.append(_multiline(_header_lines(text, spanned), "b", "r" if spanned[0].is_numeric else "l"))
                continue
            is_last = first + count == len(columns)
            alignment = ("@{}c" if first == 0 else "c") + ("@{}" if is_last else "")
            header = _multiline(_header_lines(text, spanned), "b", "c")
            cells.append(rf"\multicolumn{{{count}}}{{{alignment}}}{{{header}}}")
            if text:
                rules.append(rf"\cmidrule({'l' if is_last else 'lr'}){{{first + 1}-{first + count}}}")
        lines.append(" & ".join(cells) + r" \\" + "".join(rules))
    return [*lines, r"\midrule"]


def _multiline(lines: list[str], baseline: str, alignment: str) -> str:
    if len(lines) == 1:
        return escape(lines[0])
    body = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[{baseline}]{{@{{}}{alignment}@{{}}}}{body}\end{{tabular}}"


def _body(columns: list[Column], omit_repeats: bool) -> list[str]:
    """The rows. With `omit_repeats`, a key is left out while it and the keys before it stay the same."""
    cells = [_cells(column) for column in columns]
    outer_keys = [column for column in columns if column.is_key][:-1] if omit_repeats else []
    starts = _group_starts(columns)
    lines = []
    for row in range(len(columns[0].cells)):
        line = [column[row] for column in cells]
        for place, key in enumerate(outer_keys):
            if row == 0 or key.cells[row] != key.cells[row - 1]:
                break
            line[place] = ""
        if row in starts:
            lines.append(r"\addlinespace")
        lines.append(" & ".join(line) + r" \\")
    return lines


def _cells(column: Column) -> list[str]:
    if _is_wrapped(column):
        return [_multiline(_wrap(cell, _MAX_TEXT_EMS), "t", "l") for cell in column.cells]
    cells = []
    for cell in column.cells:
        text = escape(cell)
        if column.missing_fraction(cell):
            # The digits after the point take the room of the longest ones, which aligns the points.
            whole, fraction = split_at_point(cell)
            whole = escape(whole)
            room = escape("0" + column.longest_fraction)[1:]
            overlapping = rf"\rlap{{{text.removeprefix(whole)}}}" if fraction else ""
            text = rf"{whole}{overlapping}\hphantom{{{room}}}"
        cells.append(text)
    return cells
