"""A smoother's data, curve and band in one picture."""

import io
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from simstudy.errors import InputError, number
from simstudy.report.figures.style import house_style, text
from simstudy.report.fit_axis import label_ticks, positions
from simstudy.report.fit_curve import Estimator, band, base_of, curve_points, folded, period_of
from simstudy.report.fit_dots import draw_beyond, draw_dots, draw_rug, frame

Group = TypeVar("Group", bound=Hashable)
_POINTS = 801
_BLUE, _PALE_BLUE, _GREY = "#0072B2", "#56B4E9", "#555555"
# Okabe and Ito's colours, and then the same with dashes.
_GROUP_COLOURS = (_BLUE, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_GROUP_DASHES = ("-", "--", ":")
_SLIDE: dict = {"font.size": 15, "legend.fontsize": 13, "legend.title_fontsize": 13, "legend.handlelength": 1.8}


@dataclass(frozen=True)
class _Fit:
    """What is drawn of one model."""

    at: pd.Series
    curve: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None
    x: np.ndarray
    y: np.ndarray | None  # None if the curve is not on the scale of the data
    period: float | pd.Timedelta | None

    @classmethod
    def of(cls, model: Estimator, level: float | None, method: str, kind: str) -> "_Fit":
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
    fits = {name: _Fit.of(each, level, method, kind) for name, each in models.items()}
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
    """Short enough for a legend beside the plot. Long names often differ only at their ends."""
    return name if len(name) <= 24 else f"{name[:15]}…{name[-8:]}"


def _band_name(level: float, kind: str) -> str:
    return f"{100 * level:g}% {kind} band"


def _draw_data(axes: Axes, fits: list[_Fit], colours: list[str], label: str | None) -> None:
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


def _limit_height(axes: Axes, fits: list[_Fit]) -> None:
    """Where the data run out a band may grow without bound, and must not set the scale."""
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
