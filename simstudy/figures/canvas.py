"""Figures as files and in a notebook, in colour or in black and white."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator

from simstudy import notation
from simstudy.errors import InputError
from simstudy.figures.style import round_ticks, text_width
from simstudy.files import replacing
from simstudy.plot_style import house_style

_REPORT_DPI = 130
_PRINT_DPI = 600
_LUMINANCE = np.array([0.299, 0.587, 0.114])  # the weights of red, green and blue
# For solid lines that only their colours tell apart. No series of ours has these dashes.
_SPARE_DASHES = [
    (0, (12, 2, 1, 2)),
    (0, (4, 1.5, 1, 1.5, 1, 1.5)),
    (0, (3.5, 3.5)),
    (0, (7, 1, 2.5, 1)),
    (0, (1, 1, 1, 4)),
]
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
    "tif": {"pil_kwargs": {"compression": "tiff_lzw"}},
    "tiff": {"pil_kwargs": {"compression": "tiff_lzw"}},
}


class Picture(Figure):
    """A figure that Jupyter shows whether or not pyplot is in use, and whose labels LaTeX can set."""

    numbers: pd.DataFrame | None = None  # what is drawn, with its errors

    def savefig(self, fname: Any, **options: Any) -> None:
        is_pgf = "pgf" in (options.get("format"), options.get("backend")) or str(fname).lower().endswith(".pgf")
        with house_style(), _texts_for_latex(self, is_pgf):
            super().savefig(fname, **options)

    def draw(self, renderer: Any) -> None:
        with _texts_for_latex(self, is_pgf=False):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=85)
        return image.getvalue()


class TicksThatFit(Locator):
    """Ticks at these levels, or at round numbers of a logarithmic axis, but only as many as have room for a label."""

    def __init__(self, levels: Sequence[float] = ()) -> None:
        self._levels = list(levels)

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks = [level for level in self._levels if low <= level <= high]
        if len(ticks) < min(len(self._levels), 2) or not ticks:
            ticks = round_ticks(low, high) if low > 0 else [low, high]
        inches = axis.axes.get_xaxis_transform().transform([(tick, 0) for tick in ticks])[:, 0] / axis.axes.figure.dpi
        size = axis.get_major_ticks(1)[0].label1.get_fontsize()
        widths = np.array([text_width(f"{axis.get_major_formatter()(tick)} ", size) for tick in ticks])
        for step in range(1, len(ticks)):
            if np.all(np.abs(np.diff(inches[::step])) >= (widths[::step][1:] + widths[::step][:-1]) / 2):
                return ticks[::step]
        return ticks[:1]


def save(figure: Figure, folder: Path, name: str, *, pdf: bool = True) -> list[str]:
    """Write a report's figure as name.png and, if asked, name.pdf. Returns the files' names."""
    files = [f"{name}.png", f"{name}.pdf"] if pdf else [f"{name}.png"]
    figure.set_dpi(_REPORT_DPI)  # The texts that are measured for the layout then need not be set again.
    try:
        for file in files:
            write_figure(figure, folder / file, _REPORT_DPI)
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
    return files


def write_figure(figure: Figure, path: Path, dpi: int = _PRINT_DPI) -> None:
    """Write a figure in the format that the file's suffix names. The same figure gives the same bytes."""
    file_format = path.suffix[1:].lower()
    options = {"format": file_format, "dpi": dpi, **_FILE_OPTIONS.get(file_format, {})}
    contents = io.BytesIO()
    with _explaining_bad_labels(), ExitStack() as stack:
        if isinstance(figure, Picture):
            lay_out(figure)
        else:
            options["bbox_inches"] = "tight"  # a user's text may reach past the figure's edge
            stack.enter_context(_texts_for_latex(figure, file_format == "pgf"))
        if "SOURCE_DATE_EPOCH" not in os.environ:  # which is the only way to fix the date in an EPS file
            os.environ["SOURCE_DATE_EPOCH"] = "0"
            stack.callback(os.environ.pop, "SOURCE_DATE_EPOCH")
        figure.savefig(contents, **options)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        partial.write_bytes(contents.getvalue())


def lay_out(figure: Figure) -> None:
    """Place the panels now and for good, so that saving the figure does not draw it twice for each file."""
    if (engine := figure.get_layout_engine()) is not None:
        with _explaining_bad_labels(), _texts_for_latex(figure, is_pgf=False):
            engine.execute(figure)
        with matplotlib.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)


def drawn_numbers(figure: Figure) -> pd.DataFrame:
    """Return the numbers that a figure shows: its own table if it has one, and otherwise the points of its lines."""
    if isinstance(figure, Picture) and figure.numbers is not None:
        return figure.numbers
    lines = [
        pd.DataFrame(line.get_xydata(), columns=["x", "y"]).assign(
            panel=number, title=axes.get_title(), line=line.get_label()
        )
        for number, axes in enumerate(figure.axes, 1)
        for line in axes.lines
        if axes.axison and line.get_transform() == axes.transData
    ]
    if not lines:
        raise InputError("--data: this figure has no lines or points, so it has no numbers to write.")
    return pd.concat(lines).dropna()[["panel", "title", "line", "x", "y"]]


@contextmanager
def _explaining_bad_labels() -> Iterator[None]:
    """Turn the errors of LaTeX, and of matplotlib's own mathematics, into a short `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        lines = [line for line in str(error).splitlines() if line.strip(" ^")]
        if "tex" in str(error).lower() and not isinstance(error, OSError):
            details = " ".join([line for line in lines if line.startswith("!")][:1] or lines[:1])
            raise InputError(
                f"LaTeX could not set the figure's text: {details} Check the labels, and that it is installed."
            ) from None
        if isinstance(error, ValueError) and "Parse" in str(error):
            raise InputError(f"A label is not mathematics that matplotlib can set: {' '.join(lines)}") from None
        raise


@contextmanager
def _texts_for_latex(figure: Figure, is_pgf: bool) -> Iterator[None]:
    """For as long as it is drawn, give the figure texts that pdflatex can set, wherever LaTeX will set them."""
    if not (is_pgf or (figure.axes and figure.axes[0].title.get_usetex())):
        yield
        return

    def for_latex(text: str, is_latex: bool) -> str:
        if is_pgf and not is_latex:
            pieces = notation.split_at_dollars(text)
            pieces[::2] = [notation.escaped(piece.replace(r"\$", "$")) for piece in pieces[::2]]
            text = "$".join(pieces)
        return notation.with_commands(text)

    def relabelled(formatter: Callable[..., str], is_latex: bool) -> FuncFormatter:
        return FuncFormatter(lambda value, place: for_latex(formatter(value, place), is_latex))

    with ExitStack() as undo:
        for each in figure.findobj(Text):
            undo.callback(each.set_text, each.get_text())
            each.set_text(for_latex(each.get_text(), each.get_usetex()))
        for axis in figure.findobj(Axis):
            if isinstance(formatter := axis.get_major_formatter(), FuncFormatter):  # it has labels of ours
                undo.callback(axis.set_major_formatter, formatter)
                axis.set_major_formatter(relabelled(formatter, axis.label.get_usetex()))
        yield


def make_black_and_white(figure: Figure) -> None:
    """Draw every line in black, and every area in grey. Series that differ only in colour get dashes or greys."""
    by_label = _looks_of_similar_series(figure)
    greys = {colour: look["color"] for (_, colour), look in by_label.items() if "color" in look}
    for line in figure.findobj(Line2D):
        colour = to_hex(line.get_color())
        line.set(**by_label.get((str(line.get_label()), colour), {}))
        for part in ("color", "markerfacecolor", "markeredgecolor"):
            if not _is_grey(getattr(line, f"get_{part}")()):
                line.set(**{part: greys.get(colour, "black")})
        if line.get_linestyle() != "None" and line.get_marker() in Line2D.filled_markers:
            # Solid black markers would merge with each other, so they are hollow.
            line.set(markerfacecolor="white", markeredgewidth=0.8, linewidth=0.85 * line.get_linewidth())
    for collection in figure.findobj(Collection):
        if collection.get_array() is not None:
            collection.set_cmap("gray")
        collection.set_facecolor(_as_grey(collection.get_facecolor()))
        collection.set_edgecolor(_as_grey(collection.get_edgecolor()))
    for patch in figure.findobj(Patch):
        patch.set(facecolor=_as_grey(patch.get_facecolor())[0], edgecolor=_as_grey(patch.get_edgecolor())[0])


def _looks_of_similar_series(figure: Figure) -> dict[tuple[str, str], dict[str, Any]]:
    """Return a new look, by label and colour, for each series that only its colour tells from an earlier one."""
    alike: dict[Any, dict[tuple[str, str], None]] = {}
    for line in (line for axes in figure.axes for line in axes.lines if not str(line.get_label()).startswith("_")):
        if line.get_linestyle() in ("-", "None"):
            # The broken line of a zip plot is an area in effect, which dashes would spoil.
            is_line = line.get_linestyle() == "-" and line.get_snap() is not False
            kind = "solid" if is_line else line.get_marker()
            alike.setdefault(kind, {})[str(line.get_label()), to_hex(line.get_color())] = None
    looks: dict[tuple[str, str], dict[str, Any]] = {}
    for kind, series in alike.items():
        if kind == "solid" and len(series) <= len(_SPARE_DASHES) + 1:
            looks |= {
                each: {"linestyle": dashes} for each, dashes in zip(list(series)[1:], _SPARE_DASHES, strict=False)
            }
        else:
            darkest_first = sorted(series, key=lambda each: _as_grey(each[1])[0, 0])
            lightness = np.linspace(0, 0.7, len(series))
            looks |= {each: {"color": f"{grey:.2f}"} for each, grey in zip(darkest_first, lightness, strict=True)}
    return looks


def _is_grey(colour: Any) -> bool:
    return bool(np.all(np.ptp(to_rgba_array(colour)[:, :3], axis=1) == 0))


def _as_grey(colours: Any) -> Any:
    rgba = to_rgba_array(colours).copy()
    rgba[:, :3] = np.clip(rgba[:, :3] @ _LUMINANCE, 0, 1)[:, None]
    return rgba
