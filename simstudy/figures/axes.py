"""What figures are made of: a grid of panels, a legend, error bars, dot plots and logarithmic axes."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.errors import InputError
from simstudy.figures.style import axis_names, look, setting, text, text_width, wrapped
from simstudy.results.formatting import error_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from simstudy.figures.canvas import Picture

_MIN_PANEL = (0.6, 0.45)  # inches across and down; in less, the labels of the ticks overlap
_MIN_WIDTH_IN_ROW = 1.5  # inches for each panel of a row, with its labels; two then fit any journal's column
_STACKED_HEIGHT = 1.95  # inches for each panel, after they have moved to further rows
_TALLEST_STACK = 7.0  # which leaves a page room for the legend and a caption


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
) -> "tuple[Picture, np.ndarray]":
    """A grid of axes, which matplotlib's constrained layout arranges.

    Parameters
    ----------
    rows, columns : int
    title : str
    legend : int or list of str
        Leave room below for a legend of this many entries, or with these labels.
    left, height, width, gap, min_width : float
        In inches: the room for the labels at the left, each panel's size, the part of its width that separates it
        from the next, and the least width of a row of panels.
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
    title_lines = len(wrapped(title, across - 0.3).splitlines())
    legend_labels = [""] * legend if isinstance(legend, int) else legend
    legend_rows = _legend_rows(across, legend_labels)
    figure = Picture((across, height * rows + 0.35 + 0.2 * (title_lines + legend_rows)), layout="constrained")
    if gap is not None:
        figure.get_layout_engine().set(wspace=max(gap - 0.6, 0) / width)  # type: ignore[union-attr, call-arg]
    if title:
        figure.suptitle(title, wrap=True)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    # matplotlib copies each further tick from the first, so the first is made now, while our style holds.
    for axes in grid.flat:
        axes.xaxis.get_major_ticks(1)
        axes.yaxis.get_major_ticks(1)
    return figure, grid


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
        columns = _legend_columns(figure.get_figwidth(), list(entries))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
        place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
        legend = figure.legend(list(entries.values()), list(entries), loc=place, ncols=columns, columnspacing=1)
        for sample in legend.get_lines():
            sample.set_linewidth(max(sample.get_linewidth(), 1))  # a hairline would not show its colour


def _legend_columns(width: float, labels: Sequence[str]) -> int:
    """How many columns of a legend fit this width. Labels that are not yet known are taken to be of usual length."""
    longest = max(map(text_width, labels), default=0) or 1.6
    line_and_gaps = (setting("legend.handlelength") + 1.8) * setting("font.size") / 72
    return max(int((width + 0.1) / (longest + line_and_gaps)), 1)


def _legend_rows(width: float, labels: Sequence[str]) -> int:
    return math.ceil(len(labels) / _legend_columns(width, labels))


def resize(figure: "Figure", size: Sequence[float]) -> None:
    """Give a figure from `panels` a width and perhaps a height, in inches. The text keeps its size.

    Panels that have no room side by side move to further rows.
    """
    from simstudy.figures.canvas import lay_out

    usual_width, usual_height = figure.get_size_inches()
    width = size[0]
    height = usual_height * max(width / usual_width, 1)
    placed = [axes for axes in figure.axes if axes.get_subplotspec()]
    rows, columns = placed[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    if columns > (fitting := max(int(width / _MIN_WIDTH_IN_ROW), 1)):
        new_rows, columns = _rearrange(figure, placed, fitting)
        around_panels = usual_height - rows * min(usual_height / rows - 0.4, 2.4)
        height = around_panels + new_rows * max(min(_STACKED_HEIGHT, _TALLEST_STACK / new_rows), 1.2)
    labels = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    height += 0.2 * (_legend_rows(width, labels) - _legend_rows(usual_width, labels))
    figure.set_size_inches(width, size[1] if len(size) > 1 else height)
    if labels:
        figure.legends.clear()
        add_legend(figure)
    room = (width - 0.4) / columns
    if all(axes.get_ylabel() for axes in placed):
        room -= 0.25  # each panel gives some of its width to its own label
    for axes in placed:
        title = axes.get_title().replace(",\n", ", ")
        axes.title.set_text(wrapped(title, room, float(axes.title.get_fontsize())))

    with warnings.catch_warnings(record=True, action="always") as complaints:
        lay_out(figure)
    smallest = np.min([axes.get_position().size for axes in placed], axis=0) * figure.get_size_inches()
    if any("not applied" in str(each.message) for each in complaints) or (smallest < _MIN_PANEL).any():
        raise InputError(
            f"The figure's text does not fit in {width:.3g} by {figure.get_figheight():.3g} inches; give a larger "
            f"size, or only a width. Its usual size is {usual_width:.2g} by {usual_height:.2g} inches."
        )


def _rearrange(figure: "Figure", placed: list[Any], columns: int) -> tuple[int, int]:
    """Put the panels in at most so many columns, and return the new grid's shape. Each row becomes a column."""
    places = [(axes.get_subplotspec().rowspan.start, axes.get_subplotspec().colspan.start) for axes in placed]
    panel_at = dict(zip(places, placed, strict=True))
    # A panel without a label has the one at the start of its row, or at the foot of its column.
    y_labels = [axes.get_ylabel() or panel_at.get((row, 0), axes).get_ylabel() for (row, _), axes in panel_at.items()]
    lowest_labels = {column: axes.get_xlabel() for (_, column), axes in panel_at.items()}
    x_labels = [axes.get_xlabel() or lowest_labels[column] for (_, column), axes in panel_at.items()]
    old_columns = max(column for _, column in places) + 1
    moved = [(row // columns * old_columns + column, row % columns) for row, column in places]
    shape = max(moved)[0] + 1, max(column for _, column in moved) + 1
    grid = figure.add_gridspec(*shape)
    number_at = {place: number for number, place in enumerate(moved)}
    for number, (axes, (row, column)) in enumerate(zip(placed, moved, strict=True)):
        axes.set_subplotspec(grid[row, column])
        left, below = number_at.get((row, column - 1)), number_at.get((row + 1, column))
        shares_y = left is not None and axes.get_shared_y_axes().joined(axes, placed[left])
        shares_x = below is not None and axes.get_shared_x_axes().joined(axes, placed[below])
        axes.yaxis.set_visible(True)
        axes.tick_params(labelleft=not shares_y, labelbottom=not shares_x)
        axes.set_ylabel("" if left is not None and y_labels[left] == y_labels[number] else y_labels[number])
        axes.set_xlabel("" if below is not None and x_labels[below] == x_labels[number] else x_labels[number])
    return shape


def log_axis(axes: "Axes", ticks: Sequence[float]) -> None:
    """Make the x axis logarithmic, with those of these ticks that have room, written in full.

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
    axes.set_xticks(ticks)  # which also widens the axis to hold them
    ticks_at(axes, ticks)


def ticks_at(axes: "Axes", levels: Sequence[float], digits: int = 10) -> None:
    """Label the x axis at these levels, or at as many of them as have room. Without levels, round numbers are used."""
    from simstudy.figures.canvas import TicksThatFit

    def written(tick: float, place: object = None) -> str:
        return (f"{tick:,.{digits}g}" if tick % 1 else f"{tick:,.0f}").replace("-", "−")

    axes.xaxis.set_major_locator(TicksThatFit(levels))
    axes.xaxis.set_major_formatter(written)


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
    axes.set_yticks(range(len(rows)), axis_names(list(map(str, rows))))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="y", color="#eeeeee")
    axes.locator_params(axis="x", nbins=5)


def room_for(names: Sequence[str]) -> float:
    """The left margin, in inches, for these tick labels."""
    return 0.35 + 1.05 * max(map(text_width, axis_names(names)), default=0.3)
