"""simstudy smooth: its arguments."""

import argparse
from pathlib import Path
from typing import NoReturn

from simstudy.errors import InputError

SUMMARY = "smooth your own data, with intervals and nothing to tune"
EXAMPLE = "simstudy smooth data.csv --x age --y wage --plot fit.png"
_ABOUT = "Smooth y against x, and write x, estimate, lower and upper as CSV. Notes go to standard error."
_COLUMNS = (
    "A COLUMN is a name in any case, or a place such as @2. x may join several, as in date+time. "
    "Any other may be a condition, which is 1 where it holds: --y status=dead."
)
# Their values may start with a minus sign, which argparse would take for another option.
_SIGNED = ("--at", "--missing", "--support")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(command: str, arguments: list[str]) -> None:
    parser = _Parser(f"simstudy {command}", description=_ABOUT, epilog=_COLUMNS, allow_abbrev=False)
    parser.usage = "%(prog)s [FILE] --x COLUMN (--y COLUMN | --density | --hazard) [OPTIONS]"
    for add_arguments in (_add_data, _add_curve, _add_kernel_estimators, _add_output, _add_reading):
        add_arguments(parser)
    options = parser.parse_args(_with_values_attached(arguments))
    for name in ("x", "y", "weights", "frequency", "exposure", "event", "entry", "by", "sheet"):
        if text := getattr(options, name):
            setattr(options, name, _as_typed(text))
    options.where = list(map(_as_typed, options.where))
    options.missing = list(map(_as_typed, options.missing))

    from simstudy.cli.smooth_file import smooth_file

    smooth_file(options)


def _add_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default="-",
        metavar="FILE",
        help="CSV or other text, xlsx, Parquet or Stata, compressed or not; - or nothing for standard input",
    )
    add = parser.add_argument_group("the data").add_argument
    add("--x", required=True, metavar="COLUMN", help="numbers, dates or times")
    add("--y", metavar="COLUMN")
    add("--weights", metavar="COLUMN", help="relative precisions: a row of weight 2 has half the variance")
    add("--frequency", metavar="COLUMN", help="how many times each row occurred")
    add("--by", metavar="COLUMN", help="fit a curve for each group")
    add("--where", action="append", default=[], metavar="CONDITION", help="keep some rows: geo=DE,FR or 'year>=2000'")
    add("--missing", action="append", default=[], metavar="CODE", help="drop rows with -99, '<*' or age=99")


def _add_curve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the curve").add_argument
    add("--robust", action="store_true", help="set gross outliers aside")
    add("--period", metavar="LENGTH", help="x is a cycle: a number, 2pi, or on times 24h, 1week, 1year")
    add("--family", choices=("gaussian", "binomial", "poisson"), help="y is a measurement (default), successes, counts")
    add("--exposure", "--trials", metavar="COLUMN", help="each row's time at risk or number of trials")
    add("--density", action="store_true", help="the density of x, with no y")
    add("--hazard", action="store_true", help="the hazard rate over the times x, with no y")
    add("--event", metavar="COLUMN", help="for a hazard: 1 for an event, 0 for a censored time")
    add("--entry", metavar="COLUMN", help="for a hazard: when each subject came under observation")
    add("--support", metavar="LOW,HIGH", help="the ends of a density or hazard; either may be left out, as in 0,")
    add("--band", choices=("pointwise", "simultaneous", "prediction"), help="default: pointwise")
    add("--level", type=float, default=0.95, help="of the band (default: 0.95)")


def _add_kernel_estimators(parser: argparse.ArgumentParser) -> None:
    about = "Any of these puts a kernel estimator of Cheng, Peng and Wu's in place of the automatic smoother."
    add = parser.add_argument_group("the paper's estimators", about).add_argument
    add(
        "--estimator",
        choices=("average", "plus", "minus", "ch", "ht"),
        help="variance-reduced (average, the default; plus; minus), Choi-Hall (ch) or not reduced (ht)",
    )
    add("--delta", help="the distance between nodes, in bandwidths, or auto (default: 1)")
    add("--bandwidth", help="a number, a duration such as 7days, or plugin, rule_of_thumb, cv, local, risk")
    add("--kernel", help="epanechnikov (default), uniform, normal or biweight")
    add(
        "--interval",
        default="corrected",
        choices=("corrected", "plain", "paper"),
        help="plain and paper ignore the bias; corrected, the default, suits the automatic smoother too",
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("the output")
    where = output.add_mutually_exclusive_group().add_argument
    where("--points", type=int, default=401, metavar="N", help="equally spaced points to evaluate at (default: 401)")
    where("--at", metavar="X,X,...", help="these points instead, or `data` for every x in the file")
    output.add_argument("-o", "--output", type=Path, metavar="FILE", help="instead of standard output")
    output.add_argument("--plot", type=Path, metavar="FILE", help="draw the data, curve and band: .png, .pdf or .svg")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where the file is ambiguous").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add(
        "--dates",
        metavar="HOW",
        help="dmy, mdy or ymd; a format such as %%d.%%m.%%Y; excel or unix for their counts; none if x holds numbers; "
        "or which of years, quarters and months to keep",
    )
    add(
        "--clock",
        choices=("hours", "minutes", "daily", "running"),
        help="what comes first in 02:30; or whether times start again each day, or run on over midnight",
    )
    add("--wide", action="store_true", help="x runs along the header, as in the World Bank's and Eurostat's tables")
    add("--sheet", help="or a file in an archive; default: the first that has the columns")
    add("--encoding", help="default: detected")


def _as_typed(argument: str) -> str:
    """In an ASCII locale, other letters arrive as escaped bytes."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def _with_values_attached(arguments: list[str]) -> list[str]:
    attached: list[str] = []
    for argument in arguments:
        if attached and attached[-1] in _SIGNED:
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached
