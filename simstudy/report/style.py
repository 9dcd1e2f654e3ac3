"""How figures look, and how they are saved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.files import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart, with a darker yellow.
COLOURS = ("#000000", "#D55E00", "#56B4E9", "#009E73", "#0072B2", "#CC79A7", "#E69F00", "#777777")
DASHES: dict[str, Any] = {
    "solid": "-",
    "long-dashed": (0, (9, 2)),
    "dotted": (0, (1, 1.2)),
    "short-dashed": (0, (2.5, 1.5)),
    "dashed": (0, (5, 2)),
    "dotted-spaced": (0, (1, 3)),
    "dotted-dashed": (0, (5, 1.5, 1, 1.5)),
}
MARKERS = "osv^DP<>X"
_SYMBOLS = {
    "ht": r"$\hat m_\mathrm{HT}$",
    "ch": r"$\hat m_\mathrm{CH}$",
    "average": r"$\tilde m_a$",
    "plus": r"$\tilde m_+$",
    "minus": r"$\tilde m_-$",
}
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.handlelength": 3.6,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def text(name: object) -> str:
    """A user's name, such that matplotlib shows it as it is: no mathematics, and not hidden from a legend."""
    escaped = str(name).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def label(estimator: str, delta: float = np.nan) -> str:
    return _SYMBOLS.get(estimator, text(estimator)) + ("" if np.isnan(delta) else f", δ = {delta:g}")


def line(index: int) -> dict[str, Any]:
    """The first seven are the line types of the paper's Figure 3, in its order."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": list(DASHES.values())[index % len(DASHES)]}


def panels(
    rows: int,
    columns: int,
    title: str = "",
    *,
    legend: int = 0,
    left: float = 0.75,
    height: float = 2.5,
    **sharing: Any,
) -> tuple[Figure, np.ndarray]:
    """A grid of axes, with room for a legend of this many entries. Margins are fixed, since a layout engine is slow."""
    width = max(3.3 * columns, 6.0) + left
    top, bottom = 0.35 + 0.3 * bool(title), 0.55 + 0.22 * -(-legend // _legend_columns(width)) + 0.1 * bool(legend)
    figure = Figure((width, total := height * rows + top + bottom - 0.55))
    margins = {"left": left / width, "right": 1 - 0.15 / width, "top": 1 - top / total, "bottom": bottom / total}
    gaps = {
        "wspace": 0.1 if sharing.get("sharey") else 0.27,
        "hspace": (0.4 if sharing.get("sharex") else 0.75) / (height - 0.55),
    }
    if title:
        figure.suptitle(title, y=1 - 0.1 / total, fontsize=10.5)
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | gaps, **sharing)


def add_legend(figure: Figure) -> None:
    """One legend below the panels, with each label once."""
    entries = {
        name: handle for axes in figure.axes for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="lower center", ncols=_legend_columns(figure.get_figwidth()))


def log_ticks(axes: Axes, ticks: dict[float, str]) -> None:
    """Label an x axis on which logarithms are plotted. This draws much faster than a logarithmic scale."""
    axes.set_xticks(np.log(list(ticks)), list(ticks.values()))


def save(figure: Figure, path: Path, pdf: bool = True) -> Path:
    """Write path.png and, if asked, path.pdf. Returns the first."""
    path.parent.mkdir(exist_ok=True)
    with replacing(image := path.with_name(f"{path.name}.png")) as partial:
        figure.savefig(partial, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    if pdf:
        with replacing(path.with_name(f"{path.name}.pdf")) as partial:
            figure.savefig(partial, format="pdf", metadata={"CreationDate": None})
    return image


def _legend_columns(width: float) -> int:
    return max(int(width / 2.4), 1)
