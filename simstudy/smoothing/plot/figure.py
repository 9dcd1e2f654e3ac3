"""A smoother's data, curve and band in one picture."""

import io
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from simstudy.errors import InputError, number
from simstudy.plot_style import house_style, text
from simstudy.smoothing.plot.curve import Estimator, band, base_of, curve_points, folded, period_of

Group = TypeVar("Group", bound=Hashable)
_POINTS = 801
_BLUE, _PALE_BLUE, _GREY = "#0072B2", "#56B4E9", "#555555"
# Okabe and Ito's colours, and then the same with dashes.
_GROUP_COLOURS = (_BLUE, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_GROUP_DASHES = ("-", "--", ":")
_SLIDE: dict = {"font.size": 15, "legend.fontsize": 13, "legend.title_fontsize": 13, "legend.handlelength": 1.8}

_MAX_PLAIN_DOTS = 3000
_CELLS = (420, 240)
_DOT: dict = {"linewidths": 0, "zorder": 1.5}  # over the band, and under the curve

_DAY = pd.Timedelta(days=1)
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MAX_TICKS = 8


@dataclass(frozen=True)
class _DrawnFit:
    """What is drawn of one model."""

    at: pd.Series
    curve: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None
    x: np.ndarray
    y: np.ndarray | None  # None if the curve is not on the scale of the data
    period: float | pd.Timedelta | None

    @classmethod
    def of(cls, model: Estimator, level: float | None, method: str, kind: str) -> "_DrawnFit":
        if not hasattr(model, "observations") or getattr(model, "n_features_in_", 1) != 1:
            raise InputError("plot_fit needs one of simstudy's estimators, fitted to one column of x.")
        observed, y = model.observations()
        x = pd.Series(observed)
        at = curve_points(model, max(_POINTS, 4 * round(getattr(model, "degrees_of_freedom_", 0))))
        period = period_of(model, x)
        has_band = level is not None and hasattr(model, "interval")
        return cls(
            at=at,
            curve=model.predict(at),
            limits=band(model, at, number("level", level, 0, 1, strict=True), method, kind) if has_band else None,
            x=positions(folded(x, at[0], period) if period else x),
            y=None if getattr(base_of(model), "derivative", 0) else y,
            period=period,
        )


def plot_fit(
    model: "Estimator | Mapping[Group, Estimator]",
    ax: Axes | None = None,
    *,
    level: float | None = 0.95,
    method: str = "corrected",
    kind: str = "pointwise",
) -> Axes:
    """Draw a fitted estimator's data, curve and band.

    Data over several periods are drawn within one. Rows so far out that they would flatten the curve are marked at
    the edge. Under a density, a hazard or a derivative, the data are ticks along the foot. Everything drawn has a
    label, for `ax.legend()`.

    Parameters
    ----------
    model : estimator, or a mapping of names to estimators
        Fitted to one column of x. Each of several gets a colour.
    ax : matplotlib Axes, optional
        By default, pyplot's current axes.
    level : float or None
        Of the band; None draws none.
    method : {"corrected", "plain", "paper"}
        As in `LocalPolynomial.interval`.
    kind : {"pointwise", "simultaneous", "prediction"}
        As in `Smoother.interval`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from simstudy import Smoother
    >>> x = np.linspace(0, 6, 100)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.2, 100)
    >>> plot_fit(Smoother().fit(x, y), Figure().subplots()).get_legend_handles_labels()[1]
    ['data', '95% pointwise band', 'estimate']
    """
    models: Mapping = model if isinstance(model, Mapping) else {"estimate": model}
    fits = {name: _DrawnFit.of(each, level, method, kind) for name, each in models.items()}
    if len({fit.at.dtype.kind for fit in fits.values()}) != 1:
        raise InputError(
            "plot_fit needs at least one estimator, and x of one kind in all: numbers, dates or durations."
        )
    if ax is None:
        from matplotlib.pyplot import gca

        ax = gca()
    alone = not isinstance(model, Mapping)
    colours = [_GROUP_COLOURS[i % len(_GROUP_COLOURS)] for i in range(len(fits))]
    _draw_data(ax, list(fits.values()), [_GREY] if alone else colours, "data" if alone else None)
    for i, (name, fit) in enumerate(fits.items()):
        at = positions(fit.at)
        if fit.limits is not None and level is not None:
            shade = to_rgba(_PALE_BLUE, 0.45) if alone else to_rgba(colours[i], 0.2)
            ax.fill_between(at, *fit.limits, color=shade, linewidth=0, label=_band_name(level, kind) if alone else None)
        dashes = _GROUP_DASHES[i // len(_GROUP_COLOURS) % len(_GROUP_DASHES)]
        width = 2.5 if len(fits) <= len(_GROUP_COLOURS) else 1.5
        (line,) = ax.plot(at, fit.curve, dashes, color=colours[i], linewidth=width, label=text(_legend_name(str(name))))
        if alone and fit.x.size > 10_000:  # a white edge sets it off from a dark cloud
            line.set_path_effects([withStroke(linewidth=width + 2, foreground="white")])
    label_ticks(ax, pd.concat([fit.at for fit in fits.values()]), next(iter(fits.values())).period)
    _limit_height(ax, list(fits.values()))
    return ax


def _legend_name(name: str) -> str:
    """Shorten a name for a legend beside the plot. Long names often differ only at their ends."""
    return name if len(name) <= 24 else f"{name[:15]}…{name[-8:]}"


def _band_name(level: float, kind: str) -> str:
    return f"{100 * level:g}% {kind} band"


def _draw_data(axes: Axes, fits: list[_DrawnFit], colours: list[str], label: str | None) -> None:
    heights = [fit.y for fit in fits if fit.y is not None]
    low, high = frame(np.concatenate(heights), np.concatenate([fit.curve for fit in fits])) if heights else (0, 0)
    beyond = sum(int(((y < low) | (y > high)).sum()) for y in heights)
    beyond_label: str | None = f"{beyond:,} off the scale"
    for fit, colour in zip(fits, colours, strict=True):
        if fit.y is None:
            draw_rug(axes, fit.x, colour, label)
            continue
        inside = (fit.y >= low) & (fit.y <= high)
        draw_dots(axes, fit.x[inside], fit.y[inside], colour, sum(map(len, heights)), label)
        if not inside.all():
            draw_beyond(axes, fit.x[~inside], fit.y[~inside] > high, colour, beyond_label)
            beyond_label = None


def _limit_height(axes: Axes, fits: list[_DrawnFit]) -> None:
    """Limit the y axis, since a band may grow without bound where the data run out."""
    curves = np.concatenate([fit.curve for fit in fits])
    heights = [fit.y for fit in fits if fit.y is not None]
    typical = [np.nanmedian(limit) for fit in fits for limit in fit.limits or ()]
    shown = np.concatenate([curves, typical, frame(np.concatenate(heights), curves) if heights else []])
    shown = shown[np.isfinite(shown)]
    if shown.size and (margin := 0.8 * np.ptp(shown)):
        low, high = axes.get_ylim()
        if low < shown.min() - margin or high > shown.max() + margin:
            floor = -0.06 * margin if min(shown.min(), axes.dataLim.y0) >= 0 else -np.inf
            axes.set_ylim(max(low, shown.min() - margin, floor), min(high, shown.max() + margin))


def slide(
    model: "Estimator | Mapping[Group, Estimator]",
    file_type: str,
    *,
    x_label: str,
    y_label: str,
    legend_title: str | None,
    level: float,
    method: str,
    kind: str,
) -> bytes:
    """`plot_fit` as a 16:9 picture, with large type and the legend outside the data."""
    with house_style(), matplotlib.rc_context(_SLIDE):
        figure = Figure((10, 5.625), layout="constrained")
        axes = plot_fit(model, figure.subplots(), level=level, method=method, kind=kind)
        axes.set(xlabel=text(x_label), ylabel=text(y_label))
        handles, labels = axes.get_legend_handles_labels()
        if not isinstance(model, Mapping):
            legend = figure.legend(handles, labels, loc="outside upper right", ncols=len(labels))
            if dots := legend.legend_handles[0]:
                dots.set(sizes=[40], alpha=0.6)
        else:
            named = len(model) <= len(_GROUP_COLOURS) * len(_GROUP_DASHES)
            title = f"{_band_name(level, kind)}s" + ("" if named else f"; {len(model)} groups, too many to name")
            axes.set_title(title, loc="right", fontsize=13)
            if named:
                size = 13 if len(labels) <= 14 else 10
                figure.legend(handles, labels, loc="outside right center", title=text(legend_title), fontsize=size)
        image = io.BytesIO()
        figure.savefig(image, format=file_type, dpi=160)
    return image.getvalue()


def draw_dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str, rows_in_all: int, label: str | None) -> None:
    """Every row as a dot. Where there are many, one row stands for each small cell, and is darker the more it holds."""
    if rows_in_all <= _MAX_PLAIN_DOTS:
        size = np.interp(np.log(rows_in_all), np.log([50, _MAX_PLAIN_DOTS]), [42, 11])
        axes.scatter(x, y, size, colour, alpha=0.65 if rows_in_all < 500 else 0.45, label=label, **_DOT)
        return
    cell = _bins(x, _CELLS[0]) * _CELLS[1] + _bins(y, _CELLS[1])
    counts = np.bincount(cell)
    stand_in = np.zeros(counts.size, int)
    stand_in[cell] = np.arange(cell.size)
    shown = stand_in[counts > 0]
    colours = to_rgba_array(colour).repeat(shown.size, axis=0)
    colours[:, 3] = 0.4 + 0.55 * np.sqrt((counts[counts > 0] - 1) / max(counts.max() - 1, 8))
    # Dots that fill their cells would merge into a block, so they shrink as more cells are taken.
    size = np.interp(np.log(shown.size), np.log([_MAX_PLAIN_DOTS, 30_000]), [11, 2.2])
    sizes = np.where(counts[counts > 0] == 1, max(size, 4), size)
    axes.scatter(x[shown], y[shown], sizes, colours, label=label, rasterized=True, **_DOT)


def draw_rug(axes: Axes, x: np.ndarray, colour: str, label: str | None) -> None:
    """A tick at the foot of the plot for each x, or for each of many narrow bins that holds one."""
    shown = x[np.unique(_bins(x, 1000), return_index=True)[1]]
    foot = axes.get_xaxis_transform()
    axes.scatter(
        shown, np.full(shown.size, 0.02), 90, colour, marker="|", alpha=0.5, linewidths=1, transform=foot, label=label
    )


def _bins(values: np.ndarray, count: int) -> np.ndarray:
    if not values.size or values.min() == values.max():
        return np.zeros(values.size, int)
    share = (values - values.min()) / (values.max() - values.min())
    return np.minimum(share * count, count - 1).astype(int)


def frame(y: np.ndarray, curves: np.ndarray) -> tuple[float, float]:
    """The heights within which dots are drawn: they take in all but the rows that would flatten the curves."""
    body = np.append(np.quantile(y, [0.1, 0.9]), curves[np.isfinite(curves)])
    reach = 2.5 * np.ptp(body)
    inside = y[(y >= body.min() - reach) & (y <= body.max() + reach)]
    if not reach or not inside.size:
        return y.min(), y.max()
    return min(inside.min(), body.min()), max(inside.max(), body.max())


def draw_beyond(axes: Axes, x: np.ndarray, is_above: np.ndarray, colour: str, label: str | None) -> None:
    """Arrowheads at the edge, for the rows outside the frame."""
    for rows, height, marker in ((is_above, 0.98, "^"), (~is_above, 0.02, "v")):
        if rows.any():
            shown = x[rows][np.unique(_bins(x[rows], 400), return_index=True)[1]]
            edge = axes.get_xaxis_transform()
            axes.scatter(
                shown,
                np.full(shown.size, height),
                60,
                colour,
                marker=marker,
                alpha=0.8,
                linewidths=0,
                transform=edge,
                label=label,
            )
            label = None


def positions(x: pd.Series) -> np.ndarray:
    """Where matplotlib puts each x. It has no axis for durations, so those are drawn in hours."""
    if x.dtype.kind == "m":
        return (x / pd.Timedelta(hours=1)).to_numpy()
    return (x.dt.tz_localize(None) if x.dtype.kind == "M" else x).to_numpy()


def label_ticks(axes: Axes, at: pd.Series, period: float | pd.Timedelta | None) -> None:
    """Ticks that suit the points `at`. Within a day, a week or a year that repeats, they name no particular one."""
    if at.dtype.kind == "m":
        _label_clock(axes, at.min().total_seconds(), at.max().total_seconds())
    elif at.dtype.kind == "M":
        _label_dates(axes, period)
    else:
        axes.ticklabel_format(axis="x", useOffset=False)
        if period in (24, 360):
            axes.xaxis.set_major_locator(ticker.MultipleLocator(period / 8))


def _label_dates(axes: Axes, period: pd.Timedelta | None) -> None:
    locator: dates.DateLocator = dates.AutoDateLocator(minticks=4, maxticks=_MAX_TICKS + 2)
    formatter: ticker.Formatter = dates.ConciseDateFormatter(locator, show_offset=period is None)
    if period == _DAY:
        locator, formatter = dates.HourLocator(range(0, 24, 3)), dates.DateFormatter("%H:%M")
    elif period == 7 * _DAY:
        locator, formatter = dates.DayLocator(), dates.DateFormatter("%a")
    elif period is not None and 365 * _DAY <= period <= 366 * _DAY:
        locator, formatter = dates.MonthLocator(), dates.DateFormatter("%b")
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)


def _label_clock(axes: Axes, first: float, last: float) -> None:
    """Ticks such as 09:30 from `first` to `last` seconds. A night goes on from 23:00 to 00:00."""
    least_step = (last - first) / _MAX_TICKS
    if not 0.5 < least_step <= _CLOCK_STEPS[-1]:
        unit, seconds = ("s", 1) if least_step <= 0.5 else ("d", 86400)
        ticks = ticker.MaxNLocator(_MAX_TICKS - 2).tick_values(first / seconds, last / seconds)
        ticks = [tick for tick in ticks if first <= tick * seconds <= last]
        axes.set_xticks([tick * seconds / 3600 for tick in ticks], [f"{tick:.10g} {unit}" for tick in ticks])
        return
    step = next(step for step in _CLOCK_STEPS if step >= least_step)
    is_night = 0 < first < 86400 < last < first + 86400

    def clock(hours: float, _: object) -> str:
        minutes, seconds = divmod(round(abs(hours) * 3600), 60)
        whole_hours = minutes // 60 % 24 if is_night else minutes // 60
        sign = "−" if hours < 0 else ""
        label = f"{sign}{whole_hours:02}:{minutes % 60:02}"
        return f"{label}:{seconds:02}" if last < 3600 or step < 60 else label

    axes.xaxis.set_major_locator(ticker.MultipleLocator(step / 3600))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(clock))
