"""What figures are made of: a grid of panels, a legend, error bars, dot plots and logarithmic axes."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.report.figures.style import look, shortened, text
from simstudy.report.formatting import error_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def panels(
    rows: int,
    columns: int,
    title: str = "",
    *,
    legend: int = 0,
    left: float = 0.75,
    height: float = 2.5,
    width: float = 3.0,
    gap: float | None = None,
    **sharing: Any,
) -> "tuple[Figure, np.ndarray]":
    """A grid of axes. Its margins are fixed, since a layout engine would draw the figure twice.

    Parameters
    ----------
    rows, columns : int
    title : str
    legend : int
        Leave room below for a legend of this many entries.
    left, height, width, gap : float
        In inches: the left margin, each panel's size, and the part of its width that separates it from the next.
    **sharing
        `sharex`, `sharey` and other keywords of `Figure.subplots`.

    Returns
    -------
    figure : Figure
    grid : ndarray of Axes, with two dimensions

    Examples
    --------
    >>> figure, grid = panels(1, 3, sharey=True)
    >>> grid.shape
    (1, 3)
    """
    from simstudy.report.figures.canvas import Picture

    across = max(width * columns, 6.0) + left
    top = 0.35 + 0.3 * bool(title)
    bottom = 0.55 + 0.22 * math.ceil(legend / _legend_columns(across)) + 0.1 * bool(legend)
    down = height * rows + top + bottom - 0.55
    margins = {"left": left / across, "right": 1 - 0.2 / across, "top": 1 - top / down, "bottom": bottom / down}
    if gap is None:
        gap = 0.27 if sharing.get("sharey") in (True, "all", "row") else 0.7
    gaps = {
        "wspace": gap / (width - gap),
        "hspace": (0.4 if sharing.get("sharex") in (True, "all", "col") else 0.75) / (height - 0.55),
    }
    figure = Picture((across, down))
    if title:
        figure.suptitle(title, y=1 - 0.1 / down, fontsize=10.5)
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | gaps, **sharing)


def add_legend(figure: "Figure") -> None:
    """Put one legend below the panels, with each label once.

    Parameters
    ----------
    figure : Figure
        From `panels`, with room left by its `legend`.

    Examples
    --------
    >>> figure, grid = panels(1, 1, legend=1)
    >>> _ = grid[0, 0].plot([1, 2], label="cox")
    >>> add_legend(figure)
    """
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    if entries:
        columns = _legend_columns(figure.get_figwidth())
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
        figure.legend(list(entries.values()), list(entries), loc="lower center", ncols=columns)


def _legend_columns(width: float) -> int:
    return max(int(width / 2.4), 1)


def log_axis(axes: "Axes", ticks: Sequence[float]) -> None:
    """Make the x axis logarithmic, with these ticks alone, written in full.

    Parameters
    ----------
    axes : Axes
    ticks : sequence of float

    Examples
    --------
    >>> from simstudy.reporting import panels
    >>> log_axis(panels(1, 1)[1][0, 0], [25, 100, 500])
    """
    axes.set_xscale("log")
    axes.minorticks_off()
    axes.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])


def round_ticks(low: float, high: float) -> list[float]:
    """Three to six round numbers for a logarithmic axis."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], [1, 2, 3, 5, 7], [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]):
        ticks = [tick for power in powers for step in steps if low <= (tick := step * 10.0**power) <= high]
        if len(ticks) >= 3:
            return ticks[:: math.ceil(len(ticks) / 6)]
    return sorted({float(f"{end:.3g}") for end in (low, high)})


def error_bars(
    axes: "Axes", place: ArrayLike, value: ArrayLike, se: ArrayLike, colour: str, *, horizontal: bool = False
) -> None:
    """Bars of two standard errors on each side of the values, as one broken line, which draws fast.

    Parameters
    ----------
    axes : Axes
    place, value, se : array_like
        Where each bar stands, its centre, and one standard error.
    colour : str
    horizontal : bool
        Whether the values lie along the x axis.

    Examples
    --------
    >>> from simstudy.reporting import panels
    >>> error_bars(panels(1, 1)[1][0, 0], [50, 100], [1.1, 1.2], [0.01, 0.02], "black")
    """
    ends = np.asarray(value, float)[:, None] + np.outer(np.asarray(se, float), [-2, 2, np.nan])
    line = [np.repeat(place, 3), ends.ravel()]
    axes.plot(*(line[::-1] if horizontal else line), color=colour, linewidth=1)


def dot_plot(
    axes: "Axes", rows: Sequence[str], series: Mapping[str, pd.DataFrame], value: str, by: str = "label", first: int = 0
) -> None:
    """A line of the plot for each of `rows`, with each series' value and two standard errors on each side.

    Parameters
    ----------
    axes : Axes
    rows : sequence of str
    series : mapping of names to DataFrame
        Each has the columns `by`, which names the row, and `value`; and for the bars, `value` + "_se" or "se".
    value, by : str
    first : int
        The series take the looks from this one on.

    Examples
    --------
    >>> from simstudy.reporting import panels
    >>> table = pd.DataFrame({"label": ["cox"], "bias": [0.01], "bias_se": [0.004]})
    >>> dot_plot(panels(1, 1)[1][0, 0], ["cox"], {"n = 300": table}, "bias")
    """
    step = min(0.22, 0.7 / max(len(series), 1))
    for index, (name, table) in enumerate(series.items()):
        place = np.array([list(rows).index(row) for row in table[by]]) + step * (index - (len(series) - 1) / 2)
        colour = look(first + index)["color"]
        marker = look(first + index)["marker"]
        axes.plot(table[value].to_numpy(), place, linestyle="", color=colour, marker=marker, ms=4, label=text(name))
        if error := error_columns(table).get(value):
            error_bars(axes, place, table[value], table[error], colour, horizontal=True)
    axes.set_yticks(range(len(rows)), [text(shortened(str(row))) for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="y", color="#eeeeee")
    axes.locator_params(axis="x", nbins=5)


def room_for(names: Sequence[str]) -> float:
    """The left margin, in inches, for these tick labels."""
    return 0.35 + 0.075 * max((len(shortened(name)) for name in names), default=4)
