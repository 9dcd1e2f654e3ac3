"""The performance measures of a table of estimates that was made elsewhere."""

import logging
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, choice
from simstudy.study.config.values import errors_under
from simstudy.study.estimands.outcomes import NOT_OUTPUTS, STANDARD_OUTPUTS, has_result, numeric_columns, without_empty
from simstudy.study.estimands.scoring import Scoring, warnings_about_measures
from simstudy.study.estimands.truths import as_truth
from simstudy.study.usercode.functions import Function
from simstudy.study.usercode.r import BROOM_NAMES

Truth = float | Mapping[str, float] | Callable[..., float | Mapping[str, float]] | None
NAMES_IN_R = BROOM_NAMES | {"p.value": "pvalue", "term": "estimand"}
_MAX_LEVELS = 100  # of a column that may be a factor


def performance(
    estimates: pd.DataFrame | str | PathLike[str],
    truth: Truth = None,
    *,
    factors: str | Sequence[str] = (),
    columns: Mapping[str, str | None] | None = None,
    baseline: str | None = None,
    measures: Mapping[str, object] | Sequence[object] | None = None,
    alpha: float = 0.05,
    level: float = 0.95,
    null_value: float = 0.0,
    monte_carlo_errors: str = "robust",
    on_failure: str | Mapping[str, str] = "omit",
) -> pd.DataFrame:
    """The performance measures of any table of estimates, each with its Monte Carlo standard error.

    Parameters
    ----------
    estimates : DataFrame, or the path of a CSV, Parquet, Excel or Stata file
        A row for each method and replicate, with any of the columns `estimate`, `se`, `lower`, `upper`, `df`,
        `pvalue` (or `p`) and `reject`. `method`, `replicate`, `estimand`, `truth`, `seconds` and `error` are used if
        they are there, and any other numeric column gets its mean. A row with an error, or with a missing or infinite
        estimate, is a failure. A row that lacks another output is left out only of the measures that need it.
        R's names `std.error`, `conf.low`, `conf.high`, `p.value` and `term` are understood too.
    truth : number, mapping by estimand, or function of the factors, optional
        By default, the column `truth`.
    factors : list of str
        The columns that tell the cells apart.
    columns : mapping, optional
        Your own name for any of those columns, as in ``{"estimate": "b", "method": "model"}``. None ignores a column.
    baseline : str, optional
        The method that `relative_precision` compares with. It needs the column `replicate`.
    measures : list or mapping, optional
        Names of optional measures, such as "rmse". Or your own: a name, and a function of the successful rows of one
        method in one cell.
    alpha, level, null_value : float
        The size of the tests, the level of the intervals, and the value under the null hypothesis.
    monte_carlo_errors : {"robust", "morris"}
        The default assumes no distribution. "morris" gives the formulas of Morris et al., for normal estimates.
    on_failure : "omit", "omit_all" or {"use": method}
        A failed replicate is left out for that method, is left out for every method, or takes another method's result.

    Returns
    -------
    DataFrame
        The factors, `method`, `measure`, `value`, `se`, `replicates` and `failures`, as in `Results.performance`.

    References
    ----------
    Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
    Statistics in Medicine 38, 2074–2102, Table 6.

    Examples
    --------
    >>> table = pd.DataFrame({"estimate": [0.9, 1.1, 1.3, 1.5], "se": 0.2})
    >>> performance(table, truth=1).query("measure in ('bias', 'coverage')")[["measure", "value", "se"]].round(3)
        measure  value     se
    0      bias   0.20  0.129
    5  coverage   0.75  0.217
    """
    factors = [factors] if isinstance(factors, str) else list(factors)
    estimates = _with_our_names(estimates, dict(columns or {}), factors)
    table = _checked(estimates, factors)
    _refuse_pooling(table, factors, has_methods="method" in estimates)
    keys = {"baseline": baseline, "measures": measures, "alpha": alpha, "level": level, "null_value": null_value}
    keys |= {"monte_carlo_errors": monte_carlo_errors, "on_failure": on_failure}
    scoring = Scoring.from_config(keys, list(map(str, table["method"].unique())))
    table = _with_replicate_numbers(table, factors, scoring)
    # A results table starts with its factors. One that has a single level is no output, even if it is not named.
    leading = table.columns[: list(table).index("method")] if "method" in estimates else []
    constants = [name for name in leading if _is_constant_label(table[name]) and name not in factors]

    rows, warnings = [], []
    cells = table.groupby(factors, sort=False, dropna=False, observed=True) if factors else [((), table)]
    for values, cell in cells:
        levels = dict(zip(factors, values, strict=True))
        labels = levels | {name: cell[name].iloc[0] for name in constants}
        cell = cell.drop(columns=list(labels))
        if truth is not None:
            with errors_under("truth"):
                cell = cell.assign(truth=_truth_of_rows(truth, cell, levels))
        frames = {str(method): part for method, part in cell.groupby("method", sort=False, observed=True)}
        for method, part in frames.items():
            _check_truth(part, levels | {"method": method})
        scored = scoring.score(frames, labels)
        rows += [levels | row for row in scored["performance"]]
        warnings += scored["warnings"]
    for message in warnings_about_measures(warnings):
        logging.getLogger("simstudy").warning("%s", message)

    names = [name for name in scoring.table_columns["performance"] if name != "estimand" or name in table]
    found = pd.DataFrame(rows, columns=[*factors, *names])
    if "estimand" in table:  # estimands that were numbers stay numbers
        originals = {str(name): name for name in table["estimand"].dropna().unique()}
        found["estimand"] = [originals.get(name, name) for name in found["estimand"]]
    return found


def _with_our_names(estimates: object, columns: dict[str, str | None], factors: list[str]) -> pd.DataFrame:
    """Return the table, read from its file if need be, with our names for the columns that we use."""
    ours = [*STANDARD_OUTPUTS, *NOT_OUTPUTS]
    for name in columns:
        choice("key of `columns`", name, ours)
    if isinstance(estimates, str | PathLike):
        from simstudy.datafile.whole_files import read_frame

        names = {*ours, *NAMES_IN_R, *columns.values(), *factors}
        estimates = read_frame(Path(estimates).expanduser(), lambda cells: not names.isdisjoint(cells), "estimate")
    if not isinstance(estimates, pd.DataFrame) or estimates.empty:
        raise InputError("estimates must be a DataFrame or a file, with a row for each method and replicate.")
    renamed = {choice("column", theirs, list(map(str, estimates))): name for name, theirs in columns.items() if theirs}
    table = estimates.drop(columns=[name for name in columns if name in estimates and name not in renamed])
    for theirs, name in NAMES_IN_R.items():
        if name not in (*table, *columns) and theirs not in factors:
            renamed.setdefault(theirs, name)
    return table.rename(columns=lambda name: renamed.get(str(name), name))


def _refuse_pooling(table: pd.DataFrame, factors: list[str], has_methods: bool) -> None:
    """Refuse a column of labels that follows the pattern of a design, and warn of any other that has few values."""
    keys = [*factors, *(name for name in ("method", "estimand") if name in table)]
    cells = table.groupby(keys, sort=False, dropna=False, observed=True)
    for name in table.columns.drop([*keys, *STANDARD_OUTPUTS, *NOT_OUTPUTS, "status"], errors="ignore"):
        levels = cells[name].nunique().max()
        if not 1 < levels <= min(_MAX_LEVELS, cells.size().max() / 3):
            continue
        follows_design = all(_is_regular(pd.factorize(column)[0]) for _, column in cells[name])
        is_label = table[name].dtype.kind not in "fiub"
        advice = f"factors={[*factors, name]}" + ("" if has_methods else f" or columns={{'method': {name!r}}}")
        message = f"The column {name} seems to tell rows apart. Give {advice}, or drop the column to pool its rows."
        if is_label and follows_design:
            raise InputError(message)
        if is_label or follows_design:
            logging.getLogger("simstudy").warning("%s", message)


def _is_regular(codes: np.ndarray) -> bool:
    """Return whether the values come in one block each, or in a cycle that repeats."""
    starts = np.flatnonzero(np.diff(codes, prepend=-2))
    count = len(np.unique(codes))
    return bool(len(starts) == count or np.array_equal(codes[starts[count] :], codes[: -starts[count]]))


def _checked(estimates: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """A copy of the table, with a column `method`, floats as outputs, and NaN where there is no error."""
    if not set(STANDARD_OUTPUTS) & set(estimates) and not {"method", "replicate", "seconds"} <= set(estimates):
        raise InputError(
            f"estimates has none of the columns {', '.join(STANDARD_OUTPUTS)}. "
            "Name yours, as in columns={'estimate': 'b'}."
        )
    for name in factors:
        choice("column", name, list(map(str, estimates)))
    table = estimates.copy() if "method" in estimates else estimates.assign(method="method")
    if table["method"].isna().any():
        raise InputError("Some rows of estimates have no method; name it, or drop them.")
    for name in (*STANDARD_OUTPUTS, "truth", "seconds"):
        if name in table and name not in factors:
            with errors_under(f"The column {name}"):
                table[name] = table[name].to_numpy(float, na_value=np.nan)
            if name not in ("lower", "upper", "df"):
                table[name] = table[name].where(np.isfinite(table[name]))
    if "error" in table:
        if table["error"].notna().any() and table["error"].dtype.kind in "fiu":
            raise InputError("The column error holds numbers, but it is for a failure's message; rename it.")
        messages = table["error"].to_numpy(object, na_value=None)
        table["error"] = np.where(messages.astype(bool), messages, np.nan)
        if table["error"].notna().all() and table.reindex(columns=STANDARD_OUTPUTS).notna().any(axis=None):
            raise InputError(
                f"The column error holds text in every row, such as {table['error'].iloc[0]!r}, so every row would be "
                "a failure. Leave it empty where there was none, or ignore it with columns={'error': None}."
            )
    _check_values(table.drop(columns=factors))
    return table


def _check_values(table: pd.DataFrame) -> None:
    outputs = table.reindex(columns=STANDARD_OUTPUTS)
    impossible = {
        "se is negative": outputs["se"] < 0,
        "lower is above upper": outputs["lower"] > outputs["upper"],
        "p is no probability": (outputs["p"] < 0) | (outputs["p"] > 1),
        "pvalue is no probability": (outputs["pvalue"] < 0) | (outputs["pvalue"] > 1),
        "df is not positive": outputs["df"] <= 0,
        "reject is neither true nor false": outputs["reject"].notna() & ~outputs["reject"].isin([0, 1]),
    }
    for problem, is_wrong in impossible.items():
        if is_wrong.any():
            raise InputError(f"In {is_wrong.sum()} rows of estimates, {problem}; correct them, or set them to NaN.")


def _with_replicate_numbers(table: pd.DataFrame, factors: list[str], scoring: Scoring) -> pd.DataFrame:
    """The table with a numeric column `replicate`, in which no method has a replicate twice in a cell."""
    keys = [*factors, *(name for name in ("method", "estimand") if name in table)]
    if "replicate" not in table:
        if scoring.baseline is not None or scoring.on_failure != "omit":
            key = "on_failure" if scoring.baseline is None else "baseline"
            raise InputError(f"{key} needs the column replicate, which says which rows come from the same data.")
        return table.assign(replicate=table.groupby(keys, sort=False, dropna=False, observed=True).cumcount())
    if table.duplicated([*keys, "replicate"]).any():
        others = [str(name) for name in table if name not in (*keys, *STANDARD_OUTPUTS, *NOT_OUTPUTS, "status")]
        hint = f", from {others}" if others else ""
        raise InputError(
            "A method has the same replicate more than once in a cell. Name the columns that tell the cells apart "
            f"with factors=[…]{hint}, or the methods' column with columns={{'method': …}}."
        )
    if table["replicate"].dtype.kind not in "iu":
        return table.assign(replicate=pd.factorize(table["replicate"], use_na_sentinel=False)[0])
    return table


def _is_constant_label(column: pd.Series) -> bool:
    is_reserved = column.name in (*NOT_OUTPUTS, *STANDARD_OUTPUTS) and column.name not in ("p", "df")
    return not is_reserved and column.nunique(dropna=False) == 1


def _check_truth(rows: pd.DataFrame, labels: dict[str, object]) -> None:
    if "truth" not in rows or rows["truth"].notna().all():
        return
    is_lacking = rows["truth"].isna() & has_result(without_empty(numeric_columns(rows)), len(rows))
    if "error" in rows:
        is_lacking &= rows["error"].isna()
    if is_lacking.any():
        if "estimand" in rows:
            labels = labels | {"estimand": rows["estimand"][is_lacking].iloc[0]}
        where = ", ".join(f"{name} = {level}" for name, level in labels.items())
        raise InputError(
            f"The truth is missing or infinite in {is_lacking.sum()} rows with {where}. "
            "Fill it in, or drop those rows; for the measures that need no truth, drop the column."
        )


def _truth_of_rows(truth: Truth, cell: pd.DataFrame, levels: dict[str, object]) -> float | np.ndarray:
    if callable(truth):
        function = Function.in_python(truth)
        truth = truth(**{name: levels[name] for name in function.offered(levels, after=0)})
    found = as_truth(truth)
    if not isinstance(found, dict):
        return found
    if "estimand" not in cell:
        raise InputError("it has a value for each estimand, but estimates has no column estimand.")
    by_estimand = {name: found[choice("estimand", str(name), found)] for name in cell["estimand"].dropna().unique()}
    return cell["estimand"].map(by_estimand).to_numpy(float, na_value=np.nan)
