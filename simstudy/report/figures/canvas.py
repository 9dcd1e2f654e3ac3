"""Figures as files, and in a notebook."""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure

from simstudy.files import replacing
from simstudy.report.figures.style import house_style

_DOTS_PER_INCH = 130


class Picture(Figure):
    """A figure that Jupyter shows whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with house_style():
            self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def save(figure: Figure, folder: Path, name: str, *, pdf: bool = True) -> list[str]:
    """Write name.png and, if asked, name.pdf. Returns the files' names."""
    (folder / name).parent.mkdir(exist_ok=True)
    box = None if isinstance(figure, Picture) else "tight"  # a user's text may reach past the figure's edge
    for axes in figure.axes if isinstance(figure, Picture) else ():
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.label.get_text():
                axis.set_label_coords(0, 0)  # or else every tick is measured, to place a label that is not there
    try:
        with replacing(folder / f"{name}.png") as partial:
            figure.savefig(partial, format="png", dpi=_DOTS_PER_INCH, bbox_inches=box, pil_kwargs={"compress_level": 3})
        if pdf:
            with replacing(folder / f"{name}.pdf") as partial:
                figure.savefig(partial, format="pdf", bbox_inches=box, metadata={"CreationDate": None})
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
    return [f"{name}.png", f"{name}.pdf"][: 1 + pdf]
