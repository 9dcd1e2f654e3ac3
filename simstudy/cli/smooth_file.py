"""simstudy smooth: from the file to the curves."""

import logging
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from simstudy.cli import smooth_model
from simstudy.cli.smooth_checks import check
from simstudy.datafile.columns import Columns, Request, read_columns
from simstudy.datafile.table import check_size, read_within_limit
from simstudy.datafile.values import Conventions
from simstudy.errors import InputError, warn
from simstudy.files import as_spreadsheet_text, replacing
from simstudy.smoothing.plot.curve import band, curve_points

if TYPE_CHECKING:
    from simstudy.smoothing.plot.curve import Estimator

log = logging.getLogger("simstudy")
MOST_GROUPS = 1000
_MOST_POINTS = 10_000_000
_NUMBER = r"[-+]?\d+(?:\.\d*)?"
# The estimators' messages name their arguments in Python.
_AS_FLAGS = {"robust=True": "--robust", "sample_weight": "--weights", "`exposure`": "--trials"}


def smooth_file(options: Namespace) -> None:
    check(options)
    columns = _read(options)
    if options.y and not options.family and (y := columns.values[options.y]).isin([0, 1]).all() and y.nunique() == 2:
        log.info("Note: y is 0 or 1; --family binomial keeps the curve and its band between them.")
    models: dict[str, Estimator] = {}
    curves = {}
    failures = {}
    for group, rows in _groups(columns, options):
        model = smooth_model.estimator(options, rows[options.x])
        at = _given_points(options, rows[options.x])
        prefix = f"{options.by}={group}: " if options.by else ""
        try:
            with _warnings_as_lines(prefix):
                models[group] = smooth_model.fit(model, rows, options)
                curves[group] = _curve(model, at, options)
        except InputError as failure:
            models.pop(group, None)
            failures[group] = f"{prefix}{_in_flags(str(failure))}"
            continue
        log.info("%s%s, %s rows", prefix, smooth_model.choices(model, options, curves[group].x), len(rows))
    if not curves:
        raise InputError(next(iter(failures.values())))
    for message in failures.values():
        log.warning("Warning: no curve for %s", message)
    picture = _picture(models, columns.values[options.x], options) if options.plot else b""
    _write(_table(curves, options.by).to_csv(index=False, lineterminator="\n"), picture, options)


def _read(options: Namespace) -> Columns:
    others = [options.event, options.entry, options.weights, options.frequency, options.exposure]
    request = Request(
        options.x, options.y, list(filter(None, others)), options.by, options.where, options.wide, options.sheet
    )
    is_daily = options.period in ("24h", "24hours", "1day", "1days", "day", "1d", "1D")
    clock = options.clock or ("daily" if is_daily else None)
    conventions = Conventions(options.decimal, options.dates, clock, options.missing, options.encoding)
    return read_columns(_contents(options.file), request, conventions)


def _contents(file: str) -> bytes:
    if file == "-":
        if sys.stdin.isatty():
            raise InputError("Name a file, or pipe one to standard input.")
        return read_within_limit(sys.stdin.buffer, "The input")
    path = Path(file).expanduser()
    if path.is_dir() or not path.exists():
        raise InputError(f"There is no file {file}; check the path.")
    if path.is_file():
        check_size(path.stat().st_size, "The file")
        return path.read_bytes()
    with path.open("rb") as pipe:
        return read_within_limit(pipe, "The input")


def _groups(columns: Columns, options: Namespace) -> list[tuple[str, pd.DataFrame]]:
    """Each group's name and rows. Without --by, there is one with no name."""
    if columns.groups is None:
        return [("", columns.values)]
    count = len(columns.groups.categories)
    if count > MOST_GROUPS:
        raise InputError(f"--by {options.by} gives {count} groups, over the limit of {MOST_GROUPS}; add --where.")
    if count * options.points > _MOST_POINTS:
        raise InputError(f"{count} curves of {options.points} points are over the limit of 10⁷; lower --points.")
    groups = list(columns.values.groupby(columns.groups, observed=True))
    numbered = all(re.fullmatch(_NUMBER, name) for name, _ in groups)
    return sorted(groups, key=lambda group: float(group[0])) if numbered else groups


def _in_flags(message: str) -> str:
    for python, flag in _AS_FLAGS.items():
        message = message.replace(python, flag)
    return message


@contextmanager
def _warnings_as_lines(prefix: str) -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for message in dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, UserWarning)):
        log.warning("Warning: %s%s", prefix, _in_flags(message))


def _given_points(options: Namespace, x: pd.Series) -> pd.Series | None:
    if options.at == "data":
        return x.reset_index(drop=True)
    return None if options.at is None else smooth_model.values_like(x, options.at.strip(",").split(","), "--at")


def _curve(model: "Estimator", given: pd.Series | None, options: Namespace) -> pd.DataFrame:
    at = curve_points(model, options.points) if given is None else given
    if given is None and (freedom := getattr(model, "degrees_of_freedom_", 0)) > max(options.points, 200):
        warn(f"The curve has more detail than {options.points} points show; try --points {4 * round(freedom)}.")
    lower, upper = band(model, at, options.level, options.interval, options.band or "pointwise")
    return pd.DataFrame({"x": at, "estimate": model.predict(at), "lower": lower, "upper": upper})


def _table(curves: dict[str, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """The curves, one under the other. The first column has the groups, under the name that was given to --by."""
    if not by:
        return curves[""]
    table = pd.concat(curves.values(), ignore_index=True)
    labels = [group if re.fullmatch(_NUMBER, group) else as_spreadsheet_text(group) for group in curves]
    groups = pd.Index(labels).repeat([len(curve) for curve in curves.values()])
    table.insert(0, "group" if by in table else as_spreadsheet_text(by), groups)
    return table


def _picture(models: dict[str, "Estimator"], x: pd.Series, options: Namespace) -> bytes:
    from simstudy.smoothing.plot.figure import slide

    with warnings.catch_warnings(action="ignore"):  # the fit has given its own
        return slide(
            models if options.by else models[""],
            options.plot.suffix[1:].lower(),
            x_label=options.x + " (UTC)" * isinstance(x.dtype, pd.DatetimeTZDtype),
            y_label=_y_label(options, x),
            legend_title=options.by,
            level=options.level,
            method=options.interval,
            kind=options.band or "pointwise",
        )


def _y_label(options: Namespace, x: pd.Series) -> str:
    if not options.y:
        return ("density" if options.density else "hazard rate") + " per second" * (x.dtype.kind in "Mm")
    if options.exposure:
        return f"{options.y} {'out of' if options.family == 'binomial' else 'per'} {options.exposure}"
    return f"probability of {options.y}" if options.family == "binomial" else options.y


def _write(text: str, picture: bytes, options: Namespace) -> None:
    with ExitStack() as files:  # both files appear, or neither
        for path, data in ((options.plot, picture), (options.output, text.encode())):
            if path:
                is_device = path.exists() and not path.is_file()
                (path if is_device else files.enter_context(replacing(path.resolve()))).write_bytes(data)
    if not options.output:
        sys.stdout.write(text)
