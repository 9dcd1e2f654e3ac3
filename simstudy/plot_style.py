"""The style that all figures share, in reports and of fitted curves. Importing this does not import matplotlib."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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


@contextmanager
def house_style() -> Iterator[None]:
    """Draw with simstudy's settings, whatever the user's own matplotlib settings are."""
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
