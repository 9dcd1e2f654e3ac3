"""What figures are made of: a grid of panels, a legend, error bars, dot plots and logarithmic axes."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.errors import InputError
from simstudy.figures.style import look, shortened, text, text_width, typeset, wrapped
from simstudy.results.formatting import error_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TITLE_SIZE = 9.5

_MIN_PANEL = (0.7, 0.45)  # inches across and down; in less, the labels of the ticks overlap
_MIN_WIDTH_IN_ROW = 1.6  # inches for each panel of a row, with its labels
_STACKED_HEIGHT = 1.7


def panels(
    rows: int,
    columns: int,
    title: str = "",
    *,
    legend: int | Sequence[str] = 0,
    left: float = 0.75,
    height: float = 2.5,
    width: float = 3.0,
    gap: float | None = None,
    min_width: float = 6.0,
    **sharing: Any,
) -> "tuple[Figure, np.ndarray]":
    """A grid of axes. Its margins are fixed, since a layout engine would draw the figure twice.

    Parameters
    ----------
    rows, columns : int
    title : str
    legend : int or list of str
        Leave room below for a legend of this many entries, or with these labels.
    left, height, width, gap, min_width : float
        In inches: the left margin, each panel's size, the part of its width that separates it from the next, and the
        least width of a row of panels.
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
    from simstudy.figures.canvas import Picture

    across = max(width * columns, min_width) + left
    title = wrapped(title, across - 0.3, TITLE_SIZE)
    title_lines = len(title.splitlines())
    top = 0.35 + 0.19 * title_lines + (0.08 if title else 0)
    legend_labels = [""] * legend if isinstance(legend, int) else legend
    legend_columns = _legend_columns(across, legend_labels)
    bottom = 0.55 + 0.22 * math.ceil(len(legend_labels) / legend_columns) + (0.1 if legend_labels else 0)
    down = height * rows + top + bottom - 0.55
    if gap is None:
        gap = 0.27 if sharing.get("sharey") in (True, "all", "row") else 0.7
    gap_between_rows = 0.4 if sharing.get("sharex") in (True, "all", "col") else 0.75

    figure = Picture((across, down))
    figure.legend_columns = legend_columns
    figure.subplots_adjust(left=left / across, right=1 - 0.2 / across, top=1 - top / down, bottom=bottom / down)
    figure.subplots_adjust(wspace=gap / (width - gap), hspace=gap_between_rows / (height - 0.55))
    if title:
        figure.suptitle(title, y=1 - 0.1 / down, fontsize=TITLE_SIZE)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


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
        columns = getattr(figure, "legend_columns", None) or _legend_columns(figure.get_figwidth(), list(entries))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
        legend = figure.legend(list(entries.values()), list(entries), loc="lower center", ncols=columns)
        for sample in legend.get_lines():
            sample.set_linewidth(max(sample.get_linewidth(), 1))  # a hairline would not show its colour


def _legend_columns(width: float, labels: Sequence[str]) -> int:
    """How many columns of a legend fit this width. Labels that are not yet known are taken to be of usual length."""
    longest = max(map(text_width, labels), default=0) or 1.6
    return max(int((width + 0.2) / (longest + 0.8)), 1)


def fit_layout(figure: "Figure", size: Sequence[float] | None = None) -> None:
    """Measure a figure's text and set its margins to suit, after giving it a width and perhaps a height in inches.

    This costs about as much as drawing the figure, so a report's many figures keep the fixed margins of `panels`.
    """
    usual_size = " by ".join(f"{side:.2g}" for side in figure.get_size_inches())
    if size:
        _resize(figure, size)
    width, height = figure.get_size_inches()
    legend_top = 0.0
    if figure.legends:
        figure.legends.clear()
        vars(figure).pop("legend_columns", None)
        add_legend(figure)
        legend_top = figure.legends[0].get_window_extent().y1 / figure.dpi / height
    if title := figure.get_suptitle():
        title = re.sub("\n(?![A-Z][a-z]+ )", " ", title)  # join the lines again, but for one that starts a sentence
        figure.suptitle(wrapped(title, width - 0.2, TITLE_SIZE), y=1 - 0.06 / height, fontsize=TITLE_SIZE)
    for axes in figure.axes:
        panel_width = axes.get_position().width * width
        axes.title.set_text(wrapped(axes.get_title(), panel_width + 0.25, float(axes.title.get_fontsize())))
    with warnings.catch_warnings(record=True, action="always") as complaints:
        figure.tight_layout(pad=0.6, h_pad=1.0, w_pad=1.0, rect=(0, legend_top, 1, 1))
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=1.04 * figure.subplotpars.left)  # text is a little wider at some resolutions
    smallest = np.min([axes.get_position().size for axes in figure.axes], axis=0) * (width, height)
    if size and (any("not applied" in str(each.message) for each in complaints) or (smallest < _MIN_PANEL).any()):
        raise InputError(
            f"The figure's text does not fit in {width:.3g} by {height:.3g} inches; give a larger size. "
            f"Its usual size is {usual_size} inches."
        )


def _resize(figure: "Figure", size: Sequence[float]) -> None:
    """A row of panels that is too wide becomes a column. The text does not shrink, so neither does a free height."""
    width, usual_height = size[0], figure.get_figheight()
    height = max(usual_height, usual_height * width / figure.get_figwidth())
    count = len(figure.axes)
    grid = figure.axes[0].get_gridspec()
    if grid and grid.nrows == 1 and count > 1 and width / count < _MIN_WIDTH_IN_ROW:
        column = figure.add_gridspec(count, 1)
        label = figure.axes[0].get_ylabel()
        for place, axes in enumerate(figure.axes):
            axes.set_subplotspec(column[place])
            axes.tick_params(labelleft=True)
            axes.set_ylabel(axes.get_ylabel() or label)
        height += _STACKED_HEIGHT * (count - 1)
    figure.set_size_inches(width, size[1] if len(size) > 1 else height)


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
    axes.set_yticks(range(len(rows)), [typeset(shortened(str(row))) for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="y", color="#eeeeee")
    axes.locator_params(axis="x", nbins=5)


def room_for(names: Sequence[str]) -> float:
    """The left margin, in inches, for these tick labels."""
    return 0.35 + 1.05 * max((text_width(shortened(name)) for name in names), default=0.3)
