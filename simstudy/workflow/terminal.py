"""What the terminal shows at the end of a run or a sweep."""

import logging
from dataclasses import replace
from pathlib import Path

from simstudy.errors import counted
from simstudy.notation import readable
from simstudy.report import scorecard
from simstudy.report.outputs import Manifest
from simstudy.report.overview import overview_of
from simstudy.results.comparisons import averaged, best_levels
from simstudy.results.findings import best_sentences, has_direction, main_values, tuning_keys, verdicts_table
from simstudy.results.formatting import Column, listing
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import describe, describe_rows, level_label, study_labels
from simstudy.results.long_table import LongTable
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


def headline(results: StoredResults) -> str:
    """What a run prints at its end: the main table, the verdicts, any warnings and the report's path."""
    manifest = Manifest.read(results.path)
    of_paper = paper_rows(results, manifest.paper)
    overview = overview_of(of_paper)
    if solutions := solutions_exhibit(results):
        lines = [str(solutions), "The levels that were tried are in performance.csv.", ""]
    else:
        lines = _table_lines(overview.short_table)
        if sentences := overview.best_sentences(with_methods=False):
            lines += [*sentences, ""]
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
    page = results.path / "report.html"
    return readable("\n".join([*lines, f"Report: {page}" if page.exists() else f"Results: {results.path}"]))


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
    if (page := results.path / "report.html").exists():
        files.append(f"Report of the whole sweep: {page}")
    if solutions := solutions_exhibit(results):
        return "\n".join([str(solutions), *files])
    long = main_values(results, study_labels(results))
    if long is None:
        return "\n".join(files)
    lines = _sweep_table(results, long, folder)
    if verdicts := verdicts_table(results, {}):
        lines += ["", str(verdicts), ""]
    return readable("\n".join([*lines, *files]))


def _sweep_table(results: StoredResults, long: LongTable, folder: Path) -> list[str]:
    """Return the lines that show what the sweep changed: the main measure of the methods that differ between jobs."""
    long = long.without_baseline()
    is_shared = long.rows[long.method_columns[0]].isin(results.unaffected_by(long.swept))
    shared = [] if is_shared.all() else long.rows[long.method_columns[0]][is_shared].unique().tolist()
    if shared:
        long = long.with_rows(long.rows[~is_shared])
    across = _column_key(long)
    for key in [key for key in long.swept if key in long.factors and key not in across]:
        long = _once_where_unaffected(long, key, results.unaffected_by([key]))
    shown, cells = _shorten(long, across)
    table = pivot(shown, columns=across, raw_names=True)
    tuned = tuning_keys(shown) if has_direction(shown) else []
    if across and across[0] in tuned:
        is_affected = ~shown.rows[shown.method_columns[0]].isin(results.unaffected_by(across))
        table = _with_best_level(table, shown.with_rows(shown.rows[is_affected]), across[0])

    lines = ["", table.caption, "", table.head(_MAX_ROWS).to_text()]
    if len(table) > _MAX_ROWS:
        lines.append(f"... and {counted(len(table) - _MAX_ROWS, 'more row')}.")
    lines.append("")
    for key in tuned:
        if key not in across and key in long.swept:
            lines += best_sentences(replace(shown, labels={}), key, set())
    lines.append(table.note)
    if cells:
        lines.append(f"Each value is a mean over the levels of {listing(cells)}.")
    if shared:
        lines.append(f"Not shown, since the sweep does not affect them: {', '.join(shared)}.")
    if cells or shared or len(table) > _MAX_ROWS:
        columns = f" --columns {across[0].removeprefix(SWEPT_PREFIX)}" if across else ""
        lines.append(f"For every row: simstudy table {shell_path(folder)}{columns}")
    return lines


def _once_where_unaffected(long: LongTable, key: str, methods: set[str]) -> LongTable:
    """Keep the rows of the methods that a swept key does not affect only once, with that key left empty."""
    is_unaffected = long.rows[long.method_columns[0]].isin(methods)
    if is_unaffected.all() or not is_unaffected.any():
        return long
    rows = long.rows.assign(**{key: long.rows[key].astype(object).mask(is_unaffected)})
    return long.with_rows(rows.drop_duplicates([*long.factors, *long.method_columns]))


def _column_key(long: LongTable) -> list[str]:
    """The swept key to lay out across the table, if one fits. A tuning parameter comes first, and the seed last."""
    # Estimators stay in the rows, beside their delta.
    counts = {key: long.rows[key].nunique() for key in long.varying(long.swept) if key != "estimator"}
    fitting = [key for key, count in counts.items() if count <= _MAX_COLUMNS and _has_short_levels(long, key)]
    fitting.sort(key=lambda key: (key not in tuning_keys(long), key == "seed", -counts[key]))
    return fitting[:1]


def _has_short_levels(long: LongTable, key: str) -> bool:
    return sum(len(f"{key} = {level}") for level in long.rows[key].unique()) <= 100


def _shorten(long: LongTable, across: list[str]) -> tuple[LongTable, list[str]]:
    """If the table would be long, average over the factors that were not swept. Also names those factors."""
    row_keys = [key for key in long.varying() if key not in across]
    if len(long.rows[row_keys].drop_duplicates()) <= _MAX_ROWS:
        return long, []
    cells = [name for name in long.varying(long.factors) if name not in (*long.swept, long.kind.part_column)]
    row_keys = [key for key in row_keys if key not in cells]
    # Means over different cells could not be compared.
    if not cells or long.rows.groupby([*row_keys, *across, "measure"], dropna=False).size().nunique() > 1:
        return long, []
    return averaged(long, cells), cells


def _with_best_level(table: Table, long: LongTable, key: str) -> Table:
    """Return the table with a last column that names the best level of the key, and then any that may be as good."""
    if long.rows.dropna(subset=[key, "value"]).empty:
        return table
    names = [name.removeprefix(SWEPT_PREFIX) for name in table.frame.index.names if name is not None]
    found = best_levels(long, key)
    texts = {}
    for row in found.to_dict("records"):
        levels = [row[key], *(level for level in row["plausible"] if level != row[key])]
        texts[describe({name: row.get(name) for name in names}, {})] = " or ".join(
            level_label(each, {}) for each in levels
        )
    rows = table.frame.index.to_frame(index=False).rename(columns=lambda name: str(name).removeprefix(SWEPT_PREFIX))
    cells = [texts.get(name, "") for name in describe_rows(rows, names, {})]
    column = Column((*[""] * (len(table.columns[0].header) - 1), f"best {key.rpartition('.')[2]}"), cells)
    notes = [table.note]
    if any(" or " in cell for cell in cells):
        notes.append("In 'A or B', A did best, but B cannot be ruled out with 95% confidence.")
    if found["at_edge"].any():
        notes.append("Where the best level is at an end, one beyond those tried may be better.")
    return replace(table, columns=[*table.columns, column], note="\n".join(notes))
