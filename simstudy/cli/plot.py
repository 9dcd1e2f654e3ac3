"""simstudy plot, and the options for a figure's file, which `simstudy figure` shares."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.cli.arguments import Parser
from simstudy.cli.table import add_comparison_options, comparison_of, split_folders_and_filters
from simstudy.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY = "plot any measure against any factor or swept key, from stored results"
EXAMPLE = "simstudy plot results/study --x delta --y efficiency --hue kernel estimator=average --output delta.pdf"
DETAILS = """\
KEY=VALUE chooses rows, as in n=100 or n=100,500. Several folders are compared, with a factor called `study`.
A factor that has several levels and no role gets a free role. If none is free, the command stops and names it.
A role may have several names, with commas between them: --y bias,coverage gives a panel for each measure.
"""
FIGURE_SUFFIXES = (".pdf", ".png", ".svg", ".eps", ".tif", ".tiff", ".jpg", ".jpeg")
_ROLES = {
    "x": "the factor or swept key along the axis",
    "y": "the measure",
    "hue": "the factor whose levels each get a line",
    "col": "the factor whose levels each get a column of panels",
    "row": "the factor whose levels each get a row of panels",
}
_INCHES_PER_UNIT = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}
_MAX_PIXELS = 2e8


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, DETAILS)
    parser.add_argument("words", nargs="+", metavar="FOLDER or KEY=VALUE", help="results folders, and filters")
    for role, meaning in _ROLES.items():
        parser.add_argument(f"--{role}", metavar="NAME", help=meaning)
    parser.add_argument("--kind", help="one of the usual plots, such as curves, pointwise, fits, heat, best or zip")
    add_comparison_options(parser)
    add_figure_options(parser, "plot.pdf")
    options = parser.parse_intermixed_args(arguments)
    output = checked_output(options.output or Path("plot.pdf"), FIGURE_SUFFIXES)

    from simstudy.figures.plots import plot
    from simstudy.results.interface import load

    folders, where = split_folders_and_filters(options.words)
    results = load(folders if len(folders) > 1 else folders[0])
    roles = {role: names.split(",") for role in _ROLES if (names := getattr(options, role))}
    write_with_options(plot(results, options.kind, roles, where | comparison_of(options)), output, options)


def add_figure_options(parser: Parser, default_output: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"a .pdf, .png, .svg, .eps or .tif file; by default {default_output}",
    )
    parser.add_argument(
        "--size",
        type=_size,
        metavar="WxH",
        help="in inches, as 6.5x4, or as 170x100mm; a width alone gets a height to suit",
    )
    parser.add_argument("--black-and-white", "--bw", action="store_true", help="tell lines apart without colour")
    parser.add_argument("--dpi", type=_resolution, default=600, help="dots per inch, for .png and .tif; by default 600")
    parser.add_argument("--no-title", action="store_true", help="leave out the line above the panels, for a caption")


def checked_output(path: Path, suffixes: tuple[str, ...]) -> Path:
    """Refuse a file that could not be written, before any work is done."""
    path = path.expanduser()
    if path.is_dir():
        raise InputError(f"--output: {path} is a folder; name a file, such as {path / ('file' + suffixes[0])}.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"--output: {path.name} must end in one of {', '.join(suffixes)}.")
    return path


def write_with_options(figure: "Figure", output: Path, options: argparse.Namespace) -> None:
    from simstudy.figures.axes import fit_layout
    from simstudy.figures.canvas import Picture, make_black_and_white, write_figure
    from simstudy.plot_style import house_style

    size: Any = options.size
    width = size[0] if size else figure.get_figwidth()
    height = size[1] if size and len(size) > 1 else width * figure.get_figheight() / figure.get_figwidth()
    if output.suffix.lower() not in (".pdf", ".svg", ".eps") and width * height * options.dpi**2 > _MAX_PIXELS:
        raise InputError(f"{width:.3g} by {height:.3g} inches at {options.dpi} dpi is too many pixels; lower --dpi.")
    with house_style():
        if options.no_title:
            figure.suptitle("").set_in_layout(False)
        if options.black_and_white:
            make_black_and_white(figure)
        if isinstance(figure, Picture):
            fit_layout(figure, size)
        elif size:
            figure.set_size_inches(width, height)
        write_figure(figure, output, options.dpi)
    print(f"Figure: {output}")


def _size(text: str) -> tuple[float, ...]:
    """A width, or a width and a height, in inches."""
    number, unit = r"(\d+\.?\d*|\.\d+)", "(in|cm|mm)?"
    found = re.fullmatch(rf"{number}{unit}(?:[x×,]{number}{unit})?", text.lower().replace(" ", ""))
    if not found:
        raise argparse.ArgumentTypeError(f"cannot read {text!r}; write it as 6.5x4 in inches, or as 170x100mm")
    width, width_unit, height, height_unit = found.groups()
    sides = [(width, width_unit or height_unit), (height, height_unit or width_unit)]
    inches = tuple(float(length) * _INCHES_PER_UNIT[unit or "in"] for length, unit in sides if length)
    if not all(1 <= side <= 50 for side in inches):
        raise argparse.ArgumentTypeError(f"each side must be from 1 to 50 inches; for millimetres, write {width}mm")
    return inches


def _resolution(text: str) -> int:
    if not (text.isdecimal() and 30 <= int(text) <= 2400):
        raise argparse.ArgumentTypeError(f"give a whole number from 30 to 2400, not {text!r}")
    return int(text)
