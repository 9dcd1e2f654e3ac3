"""What the terminal shows at the end of a run or a sweep."""

import logging
from dataclasses import replace
from pathlib import Path

from simstudy.errors import InputError, counted
from simstudy.report import scorecard
from simstudy.report.outputs import Manifest
from simstudy.report.overview import overview_of
from simstudy.results.formatting import Column, listing
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import describe, level_label
from simstudy.results.long_table import LongTable, groups, long_table, main_measure
from simstudy.results.paper_rows import other_rows, paper_rows
from simstudy.results.replication import has_published, summary_sentences
from simstudy.results.solutions import solutions_exhibit
from simstudy.results.stored import StoredResults
from simstudy.results.tables import Table, pivot
from simstudy.study.status import shell_path

log = logging.getLogger("simstudy")

_MAIN_FILES = ("solutions.csv", "summary.csv", "performance.csv")
_MAX_PRINTED_ROWS = 40  # of a single study's table
_MAX_WARNINGS = 8  # of each kind
_MAX_ROWS = 24
_MAX_COLUMNS = 6
_HIGHER_IS_BETTER = {"efficiency": True, "mise": False, "mse": False}


def headline(results: StoredResults) -> str:
    """What a run prints at its end: the main table, the verdicts, any warnings and the report's path."""
    manifest = Manifest.read(results.path)
    of_paper = paper_rows(results, manifest.paper)
    overview = overview_of(of_paper)
    if solutions := solutions_exhibit(results):
        lines = [str(solutions), "The levels that were tried are in performance.csv.", ""]
    else:
        lines = _table_lines(overview.short_table)
    claims = [output for output in manifest.outputs if output.kind == "claims"]
    if claims:
        lines += scorecard.terminal_lines(claims[0])
        lines.append("The report and claims.csv state each claim with its threshold and the measured values.")
    if has_published(of_paper):
        lines += summary_sentences(of_paper, overview.labels)
    lines += overview.precision_warnings()
    if of_paper is not results:
        others = overview_of(other_rows(results, manifest.paper))
        count = counted(len(others.rows), "row")
        lines += ["", f"The folder also holds {count} outside the paper's study, which its figures and verdicts omit:"]
        lines += _table_lines(others.short_table)
    return "\n".join([*lines, f"Report: {results.path / 'report.html'}"])


def _table_lines(table: Table) -> list[str]:
    if not len(table):
        return []
    lines = [table.head(_MAX_PRINTED_ROWS).to_text()]
    if len(table) > _MAX_PRINTED_ROWS:
        lines.append(f"... and {len(table) - _MAX_PRINTED_ROWS:,} more rows, which `simstudy table` shows.")
    return [*lines, table.note, ""]


def warn_of_problems(results: StoredResults) -> None:
    """Say which methods failed or warned, and whatever else makes the tables less trustworthy."""
    kind = results.study_kind
    noun = kind.method_column.capitalize()
    without_result = never_succeeded(results)
    for method, failures in list(results.failures.groupby(kind.method_column, sort=False))[:_MAX_WARNINGS]:
        extent = "every sample" if method in without_result else "some samples"
        log.warning("%s %r failed on %s; see failures.csv. First: %s", noun, method, extent, failures.message.iloc[0])
    for method, rows in list(results.warnings.groupby(kind.method_column, sort=False))[:_MAX_WARNINGS]:
        count = rows["count"].sum()
        log.warning("%s %r has %s warnings; see warnings.csv. First: %s", noun, method, count, rows.message.iloc[0])
    for warning in kind.warnings(results):
        log.warning("%s", warning)


def never_succeeded(results: StoredResults) -> list[str]:
    """Return the methods that failed on every replicate of every cell."""
    if results.failures.empty:
        return []
    kind = results.study_kind
    successful = kind.successful_methods(results)
    return [method for method in results.failures[kind.method_column].unique() if method not in successful]


def sweep_summary(results: StoredResults) -> str:
    """The table, where the sweep's files are, and a command that shows more."""
    folder = results.path
    if folder.is_relative_to(Path.cwd()):
        folder = folder.relative_to(Path.cwd())
    files = [f"Tables of all jobs: {path}" for path in map(folder.joinpath, _MAIN_FILES) if path.exists()][:1]
    files.append(f"Report of the whole sweep: {results.path / 'report.html'}")
    if solutions := solutions_exhibit(results):
        return "\n".join([str(solutions), *files])
    try:
        long = long_table(results, main_measure(results)).first_region().without_baseline()
    except InputError:  # no method has given a result
        return "\n".join(files)

    across = _column_key(long)
    shown, fixed = _shorten(long, across)
    table = pivot(shown, columns=across, raw_names=True)
    if across and _is_tuning_parameter(across[0]) and long.measures[0] in _HIGHER_IS_BETTER:
        table = _with_best_level(table, across[0], long.measures[0])
    lines = ["", table.caption, "", table.head(_MAX_ROWS).to_text()]
    if len(table) > _MAX_ROWS:
        lines.append(f"... and {counted(len(table) - _MAX_ROWS, 'more row')}.")
    lines += ["", *_best_levels_in_words(shown, across), table.note]
    if fixed:
        lines.append(f"The table shows only the first level of {listing(fixed)}.")
    command = f"simstudy table {shell_path(folder)}"
    if across:
        command += f" --columns {across[0].removeprefix(SWEPT_PREFIX)}"
    if fixed or len(table) > _MAX_ROWS:
        lines.append(f"For every row: {command}")
    return "\n".join([*lines, *files])


def _column_key(long: LongTable) -> list[str]:
    """The swept key to lay out across the table, if one fits. A tuning parameter comes first, and the seed last."""
    # Estimators stay in the rows, beside their delta.
    counts = {key: long.rows[key].nunique() for key in long.varying(long.swept) if key != "estimator"}
    fitting = [key for key, count in counts.items() if count <= _MAX_COLUMNS and _has_short_levels(long, key)]
    fitting.sort(key=lambda key: (not _is_tuning_parameter(key), key == "seed", -counts[key]))
    return fitting[:1]


def _has_short_levels(long: LongTable, key: str) -> bool:
    return sum(len(f"{key} = {level}") for level in long.rows[key].unique()) <= 100


def _is_tuning_parameter(key: str) -> bool:
    """Whether the key sets a parameter of a method, so that it makes sense to ask for its best value."""
    return key == "delta" or key.startswith(("methods.", "estimators."))


def _shorten(long: LongTable, across: list[str]) -> tuple[LongTable, list[str]]:
    """Keep only the first level of one unswept factor after another, until the table is short. Also names them."""
    fixed = []
    for factor in long.varying(long.factors):
        row_keys = [key for key in long.varying() if key not in across]
        if factor in long.swept or factor not in row_keys or len(long.rows[row_keys].drop_duplicates()) <= _MAX_ROWS:
            continue
        first = long.rows[long.rows[factor] == long.rows[factor].iloc[0]]
        # A factor stays if fixing it would hide a job.
        if len(first[long.swept].drop_duplicates()) == len(long.rows[long.swept].drop_duplicates()):
            long = long.with_rows(first)
            fixed.append(factor)
    return long, fixed


def _best_levels_in_words(long: LongTable, across: list[str]) -> list[str]:
    """For a tuning parameter that has too many levels to go across the table, a line for each best level."""
    keys = [key for key in long.varying(long.swept) if _is_tuning_parameter(key)]
    measure = long.measures[0]
    if len(keys) != 1 or keys == across or measure not in _HIGHER_IS_BETTER:
        return []
    lines = []
    others = [name for name in long.varying() if name not in keys]
    for levels, rows in groups(long.rows.dropna(subset=[*keys, "value"]), others):
        if rows["value"].nunique() > 1:
            best = rows.loc[rows["value"].idxmax() if _HIGHER_IS_BETTER[measure] else rows["value"].idxmin()]
            where = f" for {describe(levels, {})}" if levels else ""
            lines.append(f"The best {keys[0]}{where} is {level_label(best[keys[0]], {})}.")
    return lines if len(lines) <= _MAX_COLUMNS else []


def _with_best_level(table: Table, key: str, measure: str) -> Table:
    """The table with a last column that names the level of the key with the best value, and any close to it."""
    frame = table.to_frame()
    values, errors = frame[measure], frame[f"{measure}_se"]
    has_level = values.columns.notna()
    cells = []
    for (_, row), (_, se) in zip(values.loc[:, has_level].iterrows(), errors.loc[:, has_level].iterrows(), strict=True):
        if row.dropna().nunique() < 2:
            cells.append("")
            continue
        best = row.idxmax() if _HIGHER_IS_BETTER[measure] else row.idxmin()
        # Jobs share their samples, so to treat them as independent errs towards calling a level close.
        is_close = (row - row[best]).abs() < 2 * (se**2 + se[best] ** 2) ** 0.5
        levels = [best, *(level for level in row.index[is_close] if level != best)]
        cells.append(" or ".join(level_label(level, {}) for level in levels))
    padding = [""] * (len(table.columns[0].header) - 1)
    column = Column((*padding, f"best {key.rpartition('.')[2]}"), cells)
    has_ties = any(" or " in cell for cell in cells)
    note = (
        f"{table.note}\nIn 'A or B', A did best, but B is within two standard errors of it." if has_ties else table.note
    )
    return replace(table, columns=[*table.columns, column], note=note)
