"""How figures look. Importing this does not import matplotlib."""

import math
import re
from collections.abc import Sequence
from typing import Any

from simstudy import notation
from simstudy.plot_style import house_style as house_style
from simstudy.plot_style import text as text
from simstudy.plot_style import uses_latex

# Okabe and Ito's colours, which colour-blind readers can tell apart, with a darker yellow.
COLOURS = ("#000000", "#D55E00", "#56B4E9", "#009E73", "#0072B2", "#CC79A7", "#E69F00", "#777777")
_DASHES = ("-", (0, (9, 2)), (0, (1, 1.2)), (0, (2.5, 1.5)), (0, (5, 2)), (0, (1, 3)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = "osv^DP<>X"
# Paul Tol's muted colours, for a study that has more methods than there are COLOURS.
_FURTHER_COLOURS = ("#332288", "#117733", "#882255", "#44AA99", "#999933", "#AA4499", "#CC6677", "#6699CC", "#661100")
_LONGEST_NAME = 48
_WIDEST_NAME = 3.4  # inches
_CHARACTER_WIDTH = 0.56  # on average, as a share of the font's size
_OUTSIDE_MATHEMATICS = r"(?=[^$]*(?:\$[^$]*\$[^$]*)*$)"  # an even number of dollar signs follows


def shortened(name: str) -> str:
    """Return a name that cannot crowd out its figure. Of a list such as "n = 60, p = 2", each part is kept."""
    parts = notation.split(", ", name)
    is_short = [len(part) <= _LONGEST_NAME or notation.has_mathematics(part) for part in parts]
    cut = [f"{part[: _LONGEST_NAME - 17]}…{part[-16:]}" for part in parts]
    return ", ".join(part if keep else short for part, short, keep in zip(parts, cut, is_short, strict=True))


def axis_names(names: Sequence[str]) -> list[str]:
    """Return the names of categories or series as labels that can still be told apart. A long one gets more lines."""
    short = list(map(shortened, names))
    return [wrapped(typeset(name), _WIDEST_NAME) for name in (short if len(set(short)) == len(set(names)) else names)]


def setting(key: Any) -> Any:
    import matplotlib

    return matplotlib.rcParams[key]


def _palette(ours: Sequence[str]) -> Sequence[str]:
    """Return our colours, unless the user has chosen others. Black stands for the colour of the text."""
    import matplotlib

    cycle = setting("axes.prop_cycle")
    if cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys:
        ours = [*(colour for colour in ours[:1] if colour == COLOURS[0]), *cycle.by_key()["color"]]
    return [matplotlib.colors.to_hex(setting("text.color")) if colour == COLOURS[0] else colour for colour in ours]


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
    colours = _palette(COLOURS)
    return {
        "color": colours[index % len(colours)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def series_look(index: int) -> dict[str, Any]:
    """Like `look`, but the colours repeat only after seventeen series."""
    colours = _palette([*COLOURS, *_FURTHER_COLOURS])
    return look(index) | {"color": colours[index % len(colours)]}


def level_look(index: int) -> dict[str, Any]:
    """The look of a level of a factor that is not the method. None is black, which is for the baseline."""
    colours = _palette([*(COLOURS[place] for place in (4, 6, 3, 5, 1, 2, 7)), *_FURTHER_COLOURS])
    return look(index) | {"color": colours[index % len(colours)]}


def typeset(label: object) -> str:
    r"""A label for matplotlib, in which notation such as θ_a is set as mathematics. All else stays text.

    Parameters
    ----------
    label : str or mapping
        Text, or mathematics as ``{"tex": …}``.

    Returns
    -------
    str

    Examples
    --------
    >>> from simstudy.reporting import as_label
    >>> print(as_label("gain θ_a for mean_foo"))
    gain $θ_{\mathrm{a}}$ for mean_foo
    """
    return notation.converted(notation.label_of(label), _as_text, _as_mathematics)


def text_width(label: str, font_size: float | None = None) -> float:
    """About how many inches a line of text takes. Measuring it exactly would take a drawing of the figure."""
    visible = re.sub(r"\\[a-z]+|[${}\u0300-\u036f]", "", notation.readable(label))
    return max(map(len, visible.split("\n"))) * _CHARACTER_WIDTH * (font_size or setting("font.size")) / 72


def wrapped(label: str, inches: float, font_size: float | None = None) -> str:
    """The text with line breaks, so that it fits this width. A line ends after a comma where it can."""
    lines = []
    for paragraph in label.split("\n"):
        pieces: list[str] = []
        for phrase in re.split(r"(?<=[,;.]) (?![^(]*\))" + _OUTSIDE_MATHEMATICS, paragraph):
            is_short = text_width(phrase, font_size) <= inches
            pieces += [phrase] if is_short else re.split(r"(?<!=) (?!=)" + _OUTSIDE_MATHEMATICS, phrase)
        lines.append(pieces[0])
        for piece in pieces[1:]:
            if text_width(f"{lines[-1]} {piece}", font_size) <= inches:
                lines[-1] += f" {piece}"
            else:
                lines.append(piece)
    return "\n".join(lines)


def _as_text(piece: str) -> str:
    # A backslash at the end would take the meaning from a dollar sign that opens mathematics.
    return text(piece) + ("\u200b" if piece.endswith("\\") else "")


def _as_mathematics(tex: str) -> str:
    if not uses_latex():  # matplotlib puts space around a lone sign, as if it were an operator
        tex = re.sub(r"_\{([+−±])\}", r"_{\\!\\!\1}", tex)
    return f"${tex}$"


def round_ticks(low: float, high: float) -> list[float]:
    """Three to six round numbers for a logarithmic axis."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], [1, 2, 3, 5, 7], [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]):
        ticks = [tick for power in powers for step in steps if low <= (tick := step * 10.0**power) <= high]
        if len(ticks) >= 3:
            return ticks[:: math.ceil(len(ticks) / 6)]
    return sorted({float(f"{end:.3g}") for end in (low, high)})
