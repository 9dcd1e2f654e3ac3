"""The style that all figures share, in reports and of fitted curves. Importing this does not import matplotlib."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from simstudy import notation
from simstudy.errors import InputError

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.handlelength": 3.6,
    "pdf.fonttype": 42,  # TrueType, since many journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "simstudy",  # so that the same figure gives the same bytes
    "pgf.texsystem": "pdflatex",
    "pgf.rcfonts": False,
}
_OUR_STYLES = {"serif": {"font.family": "STIXGeneral", "mathtext.fontset": "stix"}}  # STIX matches Times
_IS_IN_USE = ContextVar("is_in_use", default=False)


@contextmanager
def house_style(styles: Sequence[str] = ()) -> Iterator[None]:
    """Draw with simstudy's settings wherever the user has left matplotlib's, and with these styles on top."""
    if _IS_IN_USE.get():
        yield
        return
    import matplotlib

    settings, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
    with matplotlib.rc_context(), warnings.catch_warnings():
        settings.update({key: value for key, value in _SETTINGS.items() if settings[key] == defaults[key]})
        for style in styles:
            _use_style(style)
        if settings["font.family"] == ["serif"] and settings["mathtext.fontset"] == defaults["mathtext.fontset"]:
            settings["mathtext.fontset"] = "dejavuserif"
        warnings.filterwarnings("ignore", "Glyph .* missing")
        token = _IS_IN_USE.set(True)
        try:
            yield
        finally:
            _IS_IN_USE.reset(token)


def _use_style(style: str) -> None:
    import matplotlib.style

    try:
        matplotlib.style.use(_OUR_STYLES.get(style, style))
    except (OSError, ValueError):
        names = [*_OUR_STYLES, *(name for name in matplotlib.style.available if not name.startswith(("_", "seaborn")))]
        raise InputError(
            f"The style {style!r} cannot be read. Give a .mplstyle file, or one of: {', '.join(names)}."
        ) from None


def uses_latex() -> bool:
    """Return whether the user has asked matplotlib to set all text with LaTeX."""
    return "matplotlib" in sys.modules and bool(sys.modules["matplotlib"].rcParams["text.usetex"])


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
    escaped = notation.escaped(str(name)) if uses_latex() else str(name).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped
