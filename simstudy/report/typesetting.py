"""Tables as text, Markdown and LaTeX. Users' text stays text in each."""

import re
import unicodedata
from dataclasses import dataclass

import pandas as pd

from simstudy.report.formatting import error_columns, shown, with_se

_NUMBER = re.compile(r"-?[\d.]+(?:e[+-]\d+)?(?: \([\d.]+(?:e[+-]\d+)?\))?|-?inf")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"},
    **{"`": r"\textasciigrave{}", "\0": "{}"},  # the second keeps two hyphens from joining
    **{"<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "±": r"$\pm$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$"},
    **{"∞": r"$\infty$", "√": r"$\surd$", "≈": r"$\approx$", "–": "--", "²": "$^2$", "³": "$^3$", "⁴": "$^4$"},
    **{
        letter: f"$\\{name.title() if letter.isupper() else name}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
    },
}
_ACCENTS = {"\u0302": (r"\^", r"\hat"), "\u0303": (r"\~", r"\tilde"), "\u0304": (r"\=", r"\bar")}  # text, maths
# Without the booktabs package, the rules are plain ones.
_RULES = "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))


@dataclass(frozen=True)
class Typeset:
    """A table of strings."""

    heads: list[str]
    rows: list[list[str]]
    numeric: list[bool]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Typeset":
        """A column `x` takes in its `x_se`, as `value` does `se`, and is rounded by it."""
        columns: dict[str, list[str]] = {}
        errors = error_columns(table)
        for name in table:
            if name in errors:
                pairs = zip(table[name].astype(float), table[errors[name]].astype(float), strict=True)
                columns[str(name)] = [with_se(value, se) for value, se in pairs]
            elif name not in errors.values():
                columns[str(name)] = _aligned(table[name])
        numeric = [any(map(_NUMBER.fullmatch, cells)) for cells in columns.values()]
        return cls(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], numeric)

    def text(self) -> str:
        lines = [self.heads, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        forms = [f"{'>' if right else '<'}{width}" for right, width in zip(self.numeric, widths, strict=True)]
        return "\n".join("  ".join(map(format, line, forms)).rstrip() for line in lines)

    def markdown(self) -> str:
        heads, *rows = ([_markdown(cell) for cell in line] for line in [self.heads, *self.rows])
        rule = ["---:" if right else "---" for right in self.numeric]
        return "".join(f"| {' | '.join(line)} |\n" for line in [heads, rule, *rows])

    def latex(self) -> str:
        heads, *rows = (" & ".join(map(_latex, line)) + r" \\" for line in [self.heads, *self.rows])
        opening = rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in self.numeric)}}}"
        return "\n".join([_RULES, opening, r"\toprule", heads, r"\midrule", *rows, r"\bottomrule", "\\end{tabular}\n"])


def _aligned(column: pd.Series) -> list[str]:
    """A column's cells; numbers with the same decimals, unless that would make them long."""
    cells = [shown(value) for value in column.tolist()]
    if column.dtype.kind != "f" or not all(re.fullmatch(r"-?[\d.]*", cell) for cell in cells):
        return cells
    decimals = max((len(cell.partition(".")[2]) for cell in cells), default=0)
    even = [cell and f"{value:z.{decimals}f}" for cell, value in zip(cells, column.tolist(), strict=True)]
    return even if all(len(cell.lstrip("-")) <= 8 for cell in even) else cells


def _markdown(cell: str) -> str:
    return re.sub(r"([\\`*|<>\[\]$&]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", cell)


def _latex(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        powers = re.sub(r"e([+-]\d+)", lambda power: rf"$\times10^{{{int(power[1])}}}$", cell)
        return re.sub("^-", "$-$", powers).replace("inf", r"$\infty$")
    escaped = "".join(_LATEX.get(character, character) for character in re.sub("-(?=-)", "-\0", cell))
    escaped = re.sub(r"\$([^$]+)\$([\u0302-\u0304])", lambda pair: f"${_ACCENTS[pair[2]][1]}{{{pair[1]}}}$", escaped)
    return re.sub(r"(.)([\u0302-\u0304])", lambda pair: f"{_ACCENTS[pair[2]][0]}{{{pair[1]}}}", escaped)
