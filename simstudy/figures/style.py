"""How figures look. Importing this does not import matplotlib."""

import re
from typing import Any

from simstudy.plot_style import house_style as house_style
from simstudy.plot_style import text as text

# Okabe and Ito's colours, which colour-blind readers can tell apart, with a darker yellow.
COLOURS = ("#000000", "#D55E00", "#56B4E9", "#009E73", "#0072B2", "#CC79A7", "#E69F00", "#777777")
_DASHES = ("-", (0, (9, 2)), (0, (1, 1.2)), (0, (2.5, 1.5)), (0, (5, 2)), (0, (1, 3)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = "osv^DP<>X"
# Paul Tol's muted colours, for a study that has more methods than there are COLOURS.
_FURTHER_COLOURS = ("#332288", "#117733", "#882255", "#44AA99", "#999933", "#AA4499", "#CC6677", "#6699CC", "#661100")
_LONGEST_NAME = 48
_CHARACTER_WIDTH = 0.56  # on average, as a share of the font's size
# Notation in a label: a Greek or accented letter with a subscript, such as θ_a. Other underscores belong to names.
_NOTATION = re.compile(r"(?:([A-Za-z])([\u0302-\u0304])|([\u0391-\u03c9]))_([+−±]|[A-Za-z0-9]+(?:\.\d+)?)")
_ACCENTS = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar"}


def shortened(name: str) -> str:
    """A name that cannot crowd out its figure."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 17]}…{name[-16:]}"


def look(index: int) -> dict[str, Any]:
    """The colour, line type and marker of a figure's `index`-th series, as keywords for `Axes.plot`.

    Parameters
    ----------
    index : int

    Returns
    -------
    dict

    Examples
    --------
    >>> look(0)
    {'color': '#000000', 'linestyle': '-', 'marker': 'o'}
    """
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def series_look(index: int) -> dict[str, Any]:
    """Like `look`, but the colours repeat only after seventeen series."""
    colours = (*COLOURS, *_FURTHER_COLOURS)
    return look(index) | {"color": colours[index % len(colours)]}


def level_look(index: int) -> dict[str, Any]:
    """The look of a level of a factor that is not the method. None is black, which is for the baseline."""
    colours = (*(COLOURS[place] for place in (4, 6, 3, 5, 1, 2, 7)), *_FURTHER_COLOURS)
    return look(index) | {"color": colours[index % len(colours)]}


def typeset(label: str) -> str:
    r"""A label for matplotlib, in which notation such as θ_a is set as mathematics. All else stays text.

    Parameters
    ----------
    label : str

    Returns
    -------
    str

    Examples
    --------
    >>> from simstudy.reporting import as_label
    >>> print(as_label("gain θ_a for mean_foo"))
    gain $θ_{\mathrm{a}}$ for mean_foo
    """
    if "$" in label or "\\" in label:
        return text(label)
    return _NOTATION.sub(_as_mathematics, text(label))


def text_width(label: str, font_size: float = 9) -> float:
    """About how many inches a line of text takes. Measuring it exactly would take a drawing of the figure."""
    visible = re.sub(r"\\[a-z]+|[${}\u0300-\u036f]", "", label)
    return len(visible) * _CHARACTER_WIDTH * font_size / 72


def wrapped(label: str, inches: float, font_size: float = 9) -> str:
    """The text with line breaks, so that it fits this width. A line ends after a comma where it can."""
    lines = []
    for paragraph in label.split("\n"):
        pieces: list[str] = []
        for phrase in re.split(r"(?<=[,;.]) (?![^(]*\))", paragraph):
            pieces += [phrase] if text_width(phrase, font_size) <= inches else phrase.split(" ")
        lines.append(pieces[0])
        for piece in pieces[1:]:
            if text_width(f"{lines[-1]} {piece}", font_size) <= inches:
                lines[-1] += f" {piece}"
            else:
                lines.append(piece)
    return "\n".join(lines)


def _as_mathematics(notation: re.Match[str]) -> str:
    letter, accent, greek, subscript = notation.groups()
    symbol = greek or f"{_ACCENTS[accent]}{{{letter}}}"
    if subscript in "+−±":
        return f"${symbol}_{{\\!\\!{subscript}}}$"  # matplotlib puts space around a sign, as if it were an operator
    return f"${symbol}_{{\\mathrm{{{subscript}}}}}$"
