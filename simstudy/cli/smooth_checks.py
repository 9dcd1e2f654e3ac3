"""simstudy smooth: the options that cannot work, refused before the file is read."""

from argparse import Namespace
from pathlib import Path

from simstudy.cli.smooth_model import kernel_flag
from simstudy.datafile.dates import EPOCHS, ORDERS, PERIODS
from simstudy.errors import InputError, choice, number, whole_number


def check(options: Namespace) -> None:
    """Refuse bad options, and fill in those that others imply."""
    number("--level", options.level, 0, 1, strict=True)
    whole_number("--points", options.points, 2, 1e7)
    if options.dates and "%" not in options.dates:
        choice("--dates", options.dates, (*ORDERS, "none", *EPOCHS, *PERIODS))
    _check_target(options)
    _check_estimator(options)
    _check_paths(options)


def _check_target(options: Namespace) -> None:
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


def _check_estimator(options: Namespace) -> None:
    if options.delta and options.estimator in ("ch", "ht"):
        raise InputError(f"--estimator {options.estimator} has no δ; drop --delta.")
    automatic = {
        "--robust": options.robust,
        "--period": options.period,
        f"--band {options.band}": options.band not in (None, "pointwise"),
    }
    for flag, given in automatic.items():
        if given and kernel_flag(options):
            raise InputError(f"{flag} is for the automatic smoother, which {kernel_flag(options)} replaces; drop one.")
    if options.interval == "paper" and (not options.y or options.family in ("binomial", "poisson")):
        raise InputError("--interval paper is for a y that is a measurement; drop it, or use --interval plain.")


def _check_paths(options: Namespace) -> None:
    taken = [Path(options.file).expanduser().resolve()]
    for name in ("output", "plot"):
        if (path := getattr(options, name)) is None or str(path) == "-":
            setattr(options, name, None)
            continue
        setattr(options, name, path := path.expanduser())
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"--{name}: {path} must be a file in a folder that exists.")
        if path.resolve() in taken:
            raise InputError(f"--{name} would overwrite {path}, which this command also uses; choose another name.")
        taken.append(path.resolve())
    if options.plot:
        choice("--plot type", options.plot.suffix.lower(), (".png", ".pdf", ".svg"))
    if options.output and options.output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta"):
        raise InputError("--output is written as CSV; end its name with .csv.")
