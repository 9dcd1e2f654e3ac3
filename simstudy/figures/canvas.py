"""Figures as files and in a notebook, in colour or in black and white."""

import io
import sys
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simstudy.files import replacing
from simstudy.plot_style import house_style

_REPORT_DPI = 130
_PRINT_DPI = 600
_LUMINANCE = np.array([0.299, 0.587, 0.114])  # the weights of red, green and blue


class Picture(Figure):
    """A figure that Jupyter shows whether or not pyplot is in use, and whose PDF files embed TrueType fonts."""

    legend_columns: int | None = None  # how many columns of a legend `panels` has left room for

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with house_style():
            self.savefig(image, format="png", dpi=85)
        return image.getvalue()


def save(figure: Figure, folder: Path, name: str, *, pdf: bool = True) -> list[str]:
    """Write a report's figure as name.png and, if asked, name.pdf. Returns the files' names."""
    files = [f"{name}.png", f"{name}.pdf"] if pdf else [f"{name}.png"]
    try:
        for file in files:
            write_figure(figure, folder / file, _REPORT_DPI)
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
    return files


def write_figure(figure: Figure, path: Path, dpi: int = _PRINT_DPI) -> None:
    """Write a figure in the format that the file's suffix names. The file appears whole or not at all."""
    file_format = path.suffix[1:].lower()
    options: dict[str, Any] = {"format": file_format, "dpi": dpi}
    if file_format == "pdf":
        options["metadata"] = {"CreationDate": None}  # so that the same figure gives the same bytes
    elif file_format == "png":
        options["pil_kwargs"] = {"compress_level": 3}
    elif file_format in ("tif", "tiff"):
        options["pil_kwargs"] = {"compression": "tiff_lzw"}
    if isinstance(figure, Picture):
        _pin_empty_labels(figure)
    else:
        options["bbox_inches"] = "tight"  # a user's text may reach past the figure's edge
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        figure.savefig(partial, **options)


def make_black_and_white(figure: Figure) -> None:
    """Draw every line in black, and every area in grey. Series that differ only in colour get different greys."""
    greys = _greys_of_similar_series(figure)
    for line in figure.findobj(Line2D):
        grey = greys.get(to_hex(line.get_color()))
        for part in ("color", "markerfacecolor", "markeredgecolor"):
            if not _is_grey(getattr(line, f"get_{part}")()):
                line.set(**{part: grey or "black"})
        if line.get_linestyle() != "None" and line.get_marker() in Line2D.filled_markers:
            line.set(markerfacecolor="white", markeredgewidth=0.8, linewidth=1)  # black markers would merge
    for collection in figure.findobj(Collection):
        collection.set_facecolor(_as_grey(collection.get_facecolor()))
        collection.set_edgecolor(_as_grey(collection.get_edgecolor()))
    for patch in figure.findobj(Patch):
        patch.set(facecolor=_as_grey(patch.get_facecolor())[0], edgecolor=_as_grey(patch.get_edgecolor())[0])


def _greys_of_similar_series(figure: Figure) -> dict[str, str]:
    """A grey for each colour of the labelled lines that no dashes or markers tell apart."""
    colours_by_look: dict[tuple[object, object], set[str]] = {}
    for axes in figure.axes:
        for line in axes.lines:
            if not str(line.get_label()).startswith("_") and line.get_linestyle() in ("-", "None"):
                look = (line.get_linestyle(), line.get_marker())
                colours_by_look.setdefault(look, set()).add(to_hex(line.get_color()))
    greys = {}
    for colours in colours_by_look.values():
        darkest_first = sorted(colours, key=lambda colour: _as_grey(colour)[0, 0])
        for colour, lightness in zip(darkest_first, np.linspace(0, 0.7, len(colours)), strict=True):
            greys[colour] = f"{lightness:.2f}"
    return greys


def _is_grey(colour: Any) -> bool:
    return bool(np.all(np.ptp(to_rgba_array(colour)[:, :3], axis=1) == 0))


def _as_grey(colours: Any) -> Any:
    rgba = to_rgba_array(colours).copy()
    rgba[:, :3] = np.clip(rgba[:, :3] @ _LUMINANCE, 0, 1)[:, None]
    return rgba


def _pin_empty_labels(figure: Figure) -> None:
    """Spare matplotlib from measuring every tick in order to place an axis label that is not there."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.label.get_text():
                axis.set_label_coords(0, 0)
