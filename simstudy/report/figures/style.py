"""How figures look. Importing this does not import matplotlib."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Okabe and Ito's colours, which colour-blind readers can tell apart, with a darker yellow.
COLOURS = ("#000000", "#D55E00", "#56B4E9", "#009E73", "#0072B2", "#CC79A7", "#E69F00", "#777777")
_DASHES = ("-", (0, (9, 2)), (0, (1, 1.2)), (0, (2.5, 1.5)), (0, (5, 2)), (0, (1, 3)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = "osv^DP<>X"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # TrueType, since many journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "legend.frameon": False,
    "legend.handlelength": 3.6,
}
_LONGEST_NAME = 48


@contextmanager
def house_style() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def text(name: object) -> str:
    r"""A name, such that matplotlib shows it as it is: no mathematics, and not hidden from a legend.

    Parameters
    ----------
    name : object

    Returns
    -------
    str

    Examples
    --------
    >>> print(text("cost in $"))
    cost in \$
    """
    escaped = str(name).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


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
