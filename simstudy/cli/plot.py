"""simstudy plot, and the options for a figure's file, which `simstudy figure` shares."""

import argparse
import math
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
FIGURE_SUFFIXES = (".pdf", ".png", ".svg", ".eps", ".pgf", ".tif", ".tiff", ".jpg", ".jpeg")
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
    options = parser.parse_with_keys(arguments)
    check_files(options, FIGURE_SUFFIXES)

    from simstudy.figures.plots import plot
    from simstudy.plot_style import house_style
    from simstudy.results.interface import load

    folders, where = split_folders_and_filters(options.words)
    results = load(folders if len(folders) > 1 else folders[0])
    roles = {role: names.split(",") for role in _ROLES if (names := getattr(options, role))}
    with house_style(options.style):
        figure = plot(results, options.kind, roles, where | comparison_of(options))
        write_with_options(figure, options.output or Path("plot.pdf"), options)


def add_figure_options(parser: Parser, default_output: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"a .pdf, .png, .svg, .eps, .pgf or .tif file; by default {default_output}",
    )
    parser.add_argument(
        "--size",
        type=_size,
        metavar="WxH",
        help="in inches, as 6.5x4, or as 170x100mm; a width alone gets a height to suit",
    )
    parser.add_argument(
        "--style",
        action="append",
        default=[],
        metavar="NAME_OR_FILE",
        help="`serif`, or a style of matplotlib such as ggplot or mine.mplstyle; may be given again",
    )
    for flag in ("--xlim", "--ylim"):
        parser.add_argument(flag, type=_limits, metavar="LOW,HIGH", help="the ends of that axis, in every panel")
    parser.add_argument("--data", type=Path, metavar="FILE.csv", help="also write the drawn numbers, with their errors")
    parser.add_argument("--black-and-white", "--bw", action="store_true", help="tell lines apart without colour")
    parser.add_argument("--dpi", type=_resolution, default=600, help="dots per inch, for .png and .tif; by default 600")
    parser.add_argument("--no-title", action="store_true", help="leave out the line above the panels, for a caption")


def check_files(options: argparse.Namespace, suffixes: tuple[str, ...]) -> None:
    options.output = options.output and checked_output(options.output, suffixes)
    options.data = options.data and checked_output(options.data, (".csv",), "--data")


def checked_output(path: Path, suffixes: tuple[str, ...], flag: str = "--output") -> Path:
    """Refuse a file that could not be written, before any work is done."""
    path = path.expanduser()
    if path.is_dir():
        raise InputError(f"{flag}: {path} is a folder; name a file, such as {path / ('file' + suffixes[0])}.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag}: {path.name} must end in one of {', '.join(suffixes)}.")
    return path


def write_with_options(figure: "Figure", output: Path, options: argparse.Namespace) -> None:
    from simstudy.figures.axes import resize
    from simstudy.figures.canvas import Picture, drawn_numbers, make_black_and_white, write_figure
    from simstudy.study.store.table_files import write_csv

    size: Any = options.size
    width = size[0] if size else figure.get_figwidth()
    height = size[1] if size and len(size) > 1 else width * figure.get_figheight() / figure.get_figwidth()
    if output.suffix.lower() not in (".pdf", ".svg", ".eps", ".pgf") and width * height * options.dpi**2 > _MAX_PIXELS:
        raise InputError(f"{width:.3g} by {height:.3g} inches at {options.dpi} dpi is too many pixels; lower --dpi.")
    numbers = drawn_numbers(figure) if options.data else None
    if options.no_title:
        figure.suptitle("").set_in_layout(False)
    _set_limits(figure, options)
    if options.black_and_white:
        make_black_and_white(figure)
    if size and isinstance(figure, Picture):
        resize(figure, size)
    elif size:
        figure.set_size_inches(width, height)
    write_figure(figure, output, options.dpi)
    print(f"Figure: {output}")
    if output.suffix.lower() == ".pgf":
        print(rf"It needs \usepackage{{pgf}}. Include it with \input{{{output.name}}}.")
    if numbers is not None:
        options.data.parent.mkdir(parents=True, exist_ok=True)
        write_csv(numbers, options.data)
        print(f"Data: {options.data}")


def _set_limits(figure: "Figure", options: argparse.Namespace) -> None:
    for axes in [axes for axes in figure.axes if axes.axison and axes.get_subplotspec()]:
        for name, scale in (("xlim", axes.get_xscale()), ("ylim", axes.get_yscale())):
            if limits := getattr(options, name):
                if scale == "log" and min(limits) <= 0:
                    raise InputError(f"--{name}: this axis is logarithmic, so give ends above 0.")
                axes.set(**{name: limits})


def _limits(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.strip("[]()").split(","))
    except ValueError:
        low = high = math.nan
    if not math.isfinite(high - low) or low == high:
        raise argparse.ArgumentTypeError(f"give two different numbers, as in 0.9,1.5, not {text!r}")
    return low, high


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
