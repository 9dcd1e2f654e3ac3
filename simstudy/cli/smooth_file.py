"""The work of `simstudy smooth`: it reads the file, fits the curves, and writes them."""

import logging
import math
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import simstudy
from simstudy.datafile.columns import ColumnRequest, Columns, read_columns
from simstudy.datafile.dates import EPOCHS, ORDERS, PERIODS
from simstudy.datafile.table import check_size, read_within_limit
from simstudy.datafile.values import Conventions
from simstudy.errors import InputError, choice, number, warn
from simstudy.files import as_spreadsheet_text, replacing
from simstudy.smoothing.inputs import DAYS_IN, duration
from simstudy.smoothing.plot.curve import band, curve_points

if TYPE_CHECKING:
    from simstudy.smoothing.plot.curve import Estimator

log = logging.getLogger("simstudy")
_MAX_GROUPS = 1000
_MAX_POINTS = 10_000_000
_NUMBER = r"[-+]?\d+(?:\.\d*)?"
# The estimators' messages name Python arguments, which are replaced by these flags.
_AS_FLAGS = {"robust=True": "--robust", "sample_weight": "--weights", "`exposure`": "--trials"}


def smooth_file(options: Namespace) -> None:
    """Read the file, fit a curve to each group, and write the curves. The options have already been checked."""
    columns = _read(options)
    if options.y and not options.family and _is_binary(columns.values[options.y]):
        log.info("Note: y is 0 or 1; --family binomial keeps the curve and its band between them.")
    models: dict[str, Estimator] = {}
    curves = {}
    failures = {}
    for group, rows in _groups(columns, options):
        model = _make_estimator(options, rows[options.x])
        at = _given_points(options, rows[options.x])
        prefix = f"{options.by}={group}: " if options.by else ""
        try:
            with _warnings_as_lines(prefix):
                models[group] = _fit(model, rows, options)
                curves[group] = _curve(model, at, options)
        except InputError as failure:
            models.pop(group, None)
            failures[group] = f"{prefix}{_with_flag_names(str(failure))}"
            continue
        log.info("%s%s, %s rows", prefix, _describe_fit(model, options, curves[group].x), len(rows))
    if not curves:
        raise InputError(next(iter(failures.values())))
    for message in failures.values():
        log.warning("Warning: no curve for %s", message)
    picture = _picture(models, columns.values[options.x], options) if options.plot else b""
    _write(_table(curves, options.by).to_csv(index=False, lineterminator="\n"), picture, options)


def _read(options: Namespace) -> Columns:
    if options.dates and "%" not in options.dates:
        choice("--dates", options.dates, (*ORDERS, "none", *EPOCHS, *PERIODS))
    others = [options.event, options.entry, options.weights, options.frequency, options.exposure]
    request = ColumnRequest(
        options.x, options.y, list(filter(None, others)), options.by, options.where, options.wide, options.sheet
    )
    is_daily = options.period in ("24h", "24hours", "1day", "1days", "day", "1d", "1D")
    clock = options.clock or ("daily" if is_daily else None)
    conventions = Conventions(options.decimal, options.dates, clock, options.missing, options.encoding)
    return read_columns(_contents(options.file), request, conventions)


def _is_binary(y: pd.Series) -> bool:
    return bool(y.isin([0, 1]).all()) and y.nunique() == 2


def _contents(file: str) -> bytes:
    """Return the bytes of a file, a named pipe or standard input."""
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
    """Return each group's name and rows. Without --by, there is one group, whose name is empty."""
    if columns.groups is None:
        return [("", columns.values)]
    count = len(columns.groups.categories)
    if count > _MAX_GROUPS:
        raise InputError(f"--by {options.by} gives {count} groups, over the limit of {_MAX_GROUPS}; add --where.")
    if count * options.points > _MAX_POINTS:
        raise InputError(f"{count} curves of {options.points} points are over the limit of 10⁷; lower --points.")
    groups = list(columns.values.groupby(columns.groups, observed=True))
    numbered = all(re.fullmatch(_NUMBER, name) for name, _ in groups)
    return sorted(groups, key=lambda group: float(group[0])) if numbered else groups


def _with_flag_names(message: str) -> str:
    for python, flag in _AS_FLAGS.items():
        message = message.replace(python, flag)
    return message


@contextmanager
def _warnings_as_lines(prefix: str) -> Iterator[None]:
    """Log each distinct warning of a fit as one line."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for message in dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, UserWarning)):
        log.warning("Warning: %s%s", prefix, _with_flag_names(message))


def _given_points(options: Namespace, x: pd.Series) -> pd.Series | None:
    if options.at == "data":
        return x.reset_index(drop=True)
    return None if options.at is None else _parse_x_values(x, options.at.strip(",").split(","), "--at")


def _curve(model: "Estimator", given: pd.Series | None, options: Namespace) -> pd.DataFrame:
    at = curve_points(model, options.points) if given is None else given
    if given is None and (freedom := getattr(model, "degrees_of_freedom_", 0)) > max(options.points, 200):
        warn(f"The curve has more detail than {options.points} points show; try --points {4 * round(freedom)}.")
    lower, upper = band(model, at, options.level, options.interval, options.band or "pointwise")
    return pd.DataFrame({"x": at, "estimate": model.predict(at), "lower": lower, "upper": upper})


def _table(curves: dict[str, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Stack the curves. With --by, a first column of that name holds the groups."""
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
            x_label=f"{options.x} (UTC)" if isinstance(x.dtype, pd.DatetimeTZDtype) else options.x,
            y_label=_y_label(options, x),
            legend_title=options.by,
            level=options.level,
            method=options.interval,
            kind=options.band or "pointwise",
        )


def _y_label(options: Namespace, x: pd.Series) -> str:
    if not options.y:
        label = "density" if options.density else "hazard rate"
        return f"{label} per second" if x.dtype.kind in "Mm" else label
    if options.exposure:
        return f"{options.y} {'out of' if options.family == 'binomial' else 'per'} {options.exposure}"
    return f"probability of {options.y}" if options.family == "binomial" else options.y


def _write(text: str, picture: bytes, options: Namespace) -> None:
    with ExitStack() as files:  # both files appear, or neither
        for path, data in ((options.plot, picture), (options.output, text.encode())):
            if not path:
                continue
            is_device = path.exists() and not path.is_file()
            target = path if is_device else files.enter_context(replacing(path.resolve()))
            target.write_bytes(data)
    if not options.output:
        sys.stdout.write(text)


# --- The estimator that the options ask for ---


def _make_estimator(options: Namespace, x: pd.Series) -> "Estimator":
    """Create the estimator, not yet fitted. Each class is imported only if it is used."""
    if options.hazard and x.dtype.kind != "f":
        raise InputError(f"A hazard needs numbers in {options.x!r}, such as the days of follow-up, and not times.")
    if not options.kernel_flag:
        period = _parse_length("--period", options.period, x) if options.period else None
        return simstudy.Smoother(options.family or "gaussian", options.robust, period)
    settings: dict = {"kernel": options.kernel or "epanechnikov"}
    if options.bandwidth:
        is_name = re.fullmatch(r"[a-z_]+", options.bandwidth) and options.bandwidth not in DAYS_IN
        settings["bandwidth"] = options.bandwidth if is_name else _parse_length("--bandwidth", options.bandwidth, x)
    if options.support:
        settings["support"] = _parse_support(options.support, x)
    base: Estimator
    if options.density:
        base = simstudy.KernelDensity(**settings)
    elif options.hazard:
        base = simstudy.HazardRate(**settings)
    elif options.family in ("binomial", "poisson"):
        base = simstudy.LocalLikelihood(options.family, **settings)
    else:
        base = simstudy.LocalPolynomial(**settings)
    if options.estimator in ("ch", "ht"):
        return simstudy.ChoiHall(base) if options.estimator == "ch" else base
    delta = "auto" if options.delta == "auto" else _parse_float("--delta", options.delta or "1", ", or auto")
    return simstudy.VarianceReduced(base, delta, options.estimator or "average")


def _parse_float(option: str, text: str, otherwise: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} must be a number such as 0.5{otherwise}; got {text!r}.") from None


def _parse_length(option: str, text: str, x: pd.Series) -> float | pd.Timedelta:
    """Parse a distance along x, which is a number or a duration."""
    if x.dtype.kind == "f":
        if multiple := re.fullmatch(r"(\d*)[ *]?(?:pi|π)", text):
            return int(multiple[1] or 1) * math.pi
        return number(option, _parse_float(option, text, ", since x holds numbers"), 0, strict=True)
    return duration(option, text)


def _parse_x_values(x: pd.Series, words: list[str], option: str) -> pd.Series:
    """Parse the values that the user typed as numbers or times, to match x."""
    if x.dtype.kind == "f":
        return pd.Series([number(option, _parse_float(f"each of {option}", word)) for word in words])
    try:
        if x.dtype.kind == "m":
            return pd.Series(pd.to_timedelta([word + ":00" * (2 - word.count(":")) for word in words]))
        return pd.Series(pd.to_datetime(words, format="ISO8601", utc=x.dt.tz is not None))
    except ValueError:
        example = "14:30" if x.dtype.kind == "m" else "2021-04-03 or 2021-04-03T14:30"
        raise InputError(f"x holds times, so {option} takes them too, written like {example}.") from None


def _parse_support(text: str, x: pd.Series) -> tuple:
    ends = [end.strip() for end in text.split(",")]
    if len(ends) != 2:
        raise InputError(f"--support takes LOW,HIGH, such as 0,1 or just 0, for no upper end; got {text!r}.")
    return tuple(None if end.lstrip("+-") in ("", "inf") else _parse_x_values(x, [end], "--support")[0] for end in ends)


def _fit(model: "Estimator", rows: pd.DataFrame, options: Namespace) -> "Estimator":
    response = options.y or options.event
    keywords = {"sample_weight": "weights", "frequency": "frequency", "exposure": "exposure", "entry": "entry"}
    columns = {keyword: vars(options)[option] for keyword, option in keywords.items()}
    given = {keyword: rows[name] for keyword, name in columns.items() if name}
    data = [rows[name] for name in (options.x, response) if name]
    return model.fit(*data, **given)


def _describe_fit(model: "Estimator", options: Namespace, at: pd.Series) -> str:
    """Describe in one line what the fitted estimator chose."""
    if isinstance(model, simstudy.Smoother):
        aside = f", {model.outliers_.size} set aside as outliers" if options.robust else ""
        return f"automatic smoother, {model.degrees_of_freedom_:.1f} degrees of freedom{aside}"

    def length(h: float) -> str:
        return f"{h:.6g}" if at.dtype.kind == "f" else str(pd.Timedelta(seconds=float(f"{h:.4g}")))

    h = model.bandwidth_(at) if callable(model.bandwidth_) else np.array([model.bandwidth_])
    ends = dict.fromkeys([length(h.min()), length(h.max())])
    delta = f", delta {model.delta_:g}" if hasattr(model, "delta_") else ""
    return f"bandwidth {' to '.join(ends)} ({model.selector_ or 'as given'}){delta}"
