"""How figures look. Importing this does not import matplotlib."""

from typing import Any

from simstudy.plot_style import house_style as house_style
from simstudy.plot_style import text as text

# Okabe and Ito's colours, which colour-blind readers can tell apart, with a darker yellow.
COLOURS = ("#000000", "#D55E00", "#56B4E9", "#009E73", "#0072B2", "#CC79A7", "#E69F00", "#777777")
_DASHES = ("-", (0, (9, 2)), (0, (1, 1.2)), (0, (2.5, 1.5)), (0, (5, 2)), (0, (1, 3)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = "osv^DP<>X"
_LONGEST_NAME = 48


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
