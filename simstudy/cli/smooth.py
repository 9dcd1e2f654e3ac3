"""The command `simstudy smooth`: its arguments, and the checks on them.

The work is in `smooth_file`, which is imported late so that --help and refusals are quick.
"""

import argparse
from pathlib import Path

from simstudy.cli.arguments import Parser
from simstudy.errors import InputError, choice, number, whole_number

SUMMARY = "smooth your own data, with intervals and nothing to tune"
EXAMPLE = "simstudy smooth data.csv --x age --y wage --plot fit.png"
_DETAILS = """\
The command smooths y against x, and writes x, estimate, lower and upper as CSV.
Notes go to standard error.

A COLUMN is a name in any case, or a place such as @2. x may join several, as in
date+time. Any other may be a condition, which is 1 where it holds: --y status=dead."""
# The values of these options may start with a minus sign, which argparse would take for another option.
_SIGNED = ("--at", "--missing", "--support")


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, _DETAILS)
    parser.usage = "%(prog)s [FILE] --x COLUMN (--y COLUMN | --density | --hazard) [OPTIONS]"
    for add_arguments in (_add_data, _add_curve, _add_kernel_estimators, _add_output, _add_reading):
        add_arguments(parser)
    options = parser.parse_args(_with_values_attached(arguments))
    for name in ("x", "y", "weights", "frequency", "exposure", "event", "entry", "by", "sheet"):
        if text := getattr(options, name):
            setattr(options, name, _as_typed(text))
    options.where = list(map(_as_typed, options.where))
    options.missing = list(map(_as_typed, options.missing))
    _check_options(options)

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
    """Restore the letters that arrive as escaped bytes when the locale is ASCII."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def _with_values_attached(arguments: list[str]) -> list[str]:
    """Rewrite `--at -1` as `--at=-1`, so that argparse does not take the value for an option."""
    attached: list[str] = []
    for argument in arguments:
        if attached and attached[-1] in _SIGNED:
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


# --- Options that cannot work, which are refused before the file is read ---


def _check_options(options: argparse.Namespace) -> None:
    """Refuse bad options, and fill in those that others imply."""
    number("--level", options.level, 0, 1, strict=True)
    whole_number("--points", options.points, 2, 1e7)
    _check_target(options)
    options.kernel_flag = _kernel_flag(options)
    _check_estimator(options)
    _check_paths(options)


def _check_target(options: argparse.Namespace) -> None:
    """Check that the options ask for exactly one of a regression curve, a density and a hazard rate."""
    options.hazard = bool(options.hazard or options.event or options.entry)
    if options.wide and not (options.y or options.density or options.hazard):
        options.y = "value"
    if bool(options.y) + options.density + options.hazard != 1:
        raise InputError("Give just one of --y COLUMN, --density and --hazard, which takes --event and --entry.")
    if options.wide and (not options.y or options.y == options.x):
        raise InputError("With --wide, --x and --y are two new names: for the header's periods, and for the cells.")
    if not options.y and (options.family or options.exposure):
        raise InputError("--family and --exposure describe y, so they do not go with --density or --hazard.")
    if options.y and options.support:
        raise InputError("--support is for --density and --hazard; to fit part of the data, use --where.")
    if options.exposure and options.family in (None, "gaussian"):
        raise InputError("--exposure and --trials are for counts; add --family poisson or --family binomial.")


def _check_estimator(options: argparse.Namespace) -> None:
    """Refuse options that the chosen estimator does not have."""
    if options.delta and options.estimator in ("ch", "ht"):
        raise InputError(f"--estimator {options.estimator} has no δ; drop --delta.")
    automatic = {
        "--robust": options.robust,
        "--period": options.period,
        f"--band {options.band}": options.band not in (None, "pointwise"),
    }
    for flag, given in automatic.items():
        if given and options.kernel_flag:
            raise InputError(f"{flag} is for the automatic smoother, which {options.kernel_flag} replaces; drop one.")
    if options.interval == "paper" and (not options.y or options.family in ("binomial", "poisson")):
        raise InputError("--interval paper is for a y that is a measurement; drop it, or use --interval plain.")


def _check_paths(options: argparse.Namespace) -> None:
    """Check that the output files can be written, and that they overwrite neither the input nor each other."""
    taken = [Path(options.file).expanduser().resolve()]
    for name in ("output", "plot"):
        path = getattr(options, name)
        if path is None or str(path) == "-":
            setattr(options, name, None)
            continue
        path = path.expanduser()
        setattr(options, name, path)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"--{name}: {path} must be a file in a folder that exists.")
        if path.resolve() in taken:
            raise InputError(f"--{name} would overwrite {path}, which this command also uses; choose another name.")
        taken.append(path.resolve())
    if options.plot:
        choice("--plot type", options.plot.suffix.lower(), (".png", ".pdf", ".svg"))
    if options.output and options.output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta"):
        raise InputError("--output is written as CSV; end its name with .csv.")


def _kernel_flag(options: argparse.Namespace) -> str | None:
    """Return the first option that calls for a kernel estimator, or None for the automatic smoother."""
    named = [name for name in ("density", "hazard", "estimator", "bandwidth", "delta", "kernel") if vars(options)[name]]
    if named:
        return f"--{named[0]}"
    return None if options.interval == "corrected" else f"--interval {options.interval}"
