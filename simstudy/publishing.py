"""From a study's tables to what its reader gets: the report's files, and the lines that a run prints."""

import hashlib
import json
from dataclasses import replace
from importlib import import_module
from typing import Any

from simstudy import papers
from simstudy.compat.sections import NAMED_SECTIONS
from simstudy.errors import InputError
from simstudy.report import scorecard
from simstudy.report.formatting import counted
from simstudy.report.outputs import About, Manifest
from simstudy.report.overview import overview_of
from simstudy.report.own_rows import other_rows, own_rows, stated_levels, states_rows
from simstudy.report.published import has_published, summary_sentences
from simstudy.report.results import Results
from simstudy.report.sections import ReportPlan, Section, checked_about, checked_name, package_hash
from simstudy.report.solutions import solutions_exhibit
from simstudy.report.tables import Table
from simstudy.study.config.values import mapping, to_plain_data, unknown_key
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.loading import imported

_KEYS_NOT_IN_FINGERPRINT = ("workers", "backend", "address", "out", "report")
_MAX_PRINTED_ROWS = 40


def check(report: object) -> None:
    """Refuse a `report` key that could not be drawn, before the study runs."""
    stated_levels(report)
    for section in _read_plan(report).sections:
        section.bound()


def publish(
    results: Results,
    report: object = None,
    *,
    workers: int | None = None,
    changed: bool = True,
    standard_figures: bool = True,
) -> None:
    """Write the report, unless no number has `changed` and it is already there.

    `report` is the key of a study that the user gave. None stands for the key in the folder's record, of whose
    functions only the built-in ones run. A sweep's own page has no sections: those are in each job's page.
    """
    earlier = Manifest.read(results.path)
    if results.jobs:
        key = results.jobs[0].config.get("report") if report is None else report
        plan = ReportPlan([], _read_plan(key).about)
    elif report is None:
        plan = _recorded_plan(results.config.get("report") or earlier.paper, earlier)
    elif not report and earlier.paper:
        # A run that asks for no sections does not take a finished paper's away.
        plan = _recorded_plan(earlier.paper, earlier)
    else:
        plan = _read_plan(report)
    plan = replace(plan, standard_figures=standard_figures)
    current = _report_fingerprint(results, plan)
    if changed or earlier.fingerprint != current or not earlier.is_intact(results.path):
        from simstudy.report.build import build

        build(results, plan, current, workers)


def headline(results: Results) -> str:
    """What a run prints at its end: the main table, the verdicts, any warnings and the report's path."""
    manifest = Manifest.read(results.path)
    own = own_rows(results, manifest.paper)
    overview = overview_of(own)
    if solutions := solutions_exhibit(results):
        lines = [str(solutions), "The levels that were tried are in performance.csv.", ""]
    else:
        lines = _table_lines(overview.short_table)
    claims = [output for output in manifest.outputs if output.kind == "claims"]
    if claims:
        lines += scorecard.terminal_lines(claims[0])
        lines.append("The report and claims.csv state each claim with its threshold and the measured values.")
    if has_published(own):
        lines += summary_sentences(own, overview.labels)
    lines += overview.precision_warnings()
    if own is not results:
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


def _read_plan(report: object) -> ReportPlan:
    """What the key `report` asks for. No function is imported unless it is built in. A null drops an entry."""
    entries = {name: entry for name, entry in mapping("report", report or {}).items() if entry is not None}
    about = checked_about(entries.pop("about", {}))
    if states_rows(report):
        del entries["rows"]
    return ReportPlan([_read_section(name, entry) for name, entry in entries.items()], about, report)


def _read_section(name: str, entry: Any) -> Section:
    options = {"function": entry} if isinstance(entry, str) or callable(entry) else mapping(f"report.{name}", entry)
    function = options.pop("function", None) or NAMED_SECTIONS.get(name)
    if function is None:
        message = f"report.{name} needs a function, as in `{name}: {{function: module.name}}`."
        _, found, suggestion = str(unknown_key(name, [*NAMED_SECTIONS, "about"], "report.")).partition("Did you")
        if found:
            message += f" Did you{suggestion.partition('?')[0]}?"
        raise InputError(message)
    return Section(checked_name(name), function, options, _is_built_in(function))


def _recorded_plan(report: object, earlier: Manifest) -> ReportPlan:
    """The sections of a key that the folder holds, with any that a study file has since added.

    A folder's contents are never run, so each section that is not built in only keeps its stored outputs.
    """
    recorded = _read_plan(report)
    about = recorded.about
    sections = {
        section.name: section if section.built_in else Section(section.name, None) for section in recorded.sections
    }
    for output in earlier.outputs:
        if output.section:
            sections.setdefault(output.section, Section(output.section, None))
        elif output.kind == "about":
            about = about.updated(About(**output.content))
    return ReportPlan(list(sections.values()), about, report)


def _is_built_in(function: object) -> bool:
    if not isinstance(function, str):
        return False
    package, _, name = function.rpartition(".")
    if package not in [f"{papers.__name__}.{paper}" for paper in papers.BUILT_IN]:
        return False
    return name in getattr(import_module(package), "__all__", ())


def _report_fingerprint(results: Results, plan: ReportPlan) -> str:
    """A hash of all that the report depends on: the numbers, the config, and the code that draws it."""
    configs = [config for study in results.jobs or [results] for config in [*study.runs, study.config]]
    inputs = [
        package_hash(),
        overview_of(results).numbers_hash(),
        [{key: value for key, value in config.items() if key not in _KEYS_NOT_IN_FINGERPRINT} for config in configs],
        vars(plan.about),
        plan.standard_figures,
        stated_levels(plan.key),
        [(section.name, to_plain_data(section.function), to_plain_data(section.options)) for section in plan.sections],
        [_code_fingerprint(section) for section in plan.sections if section.function and not section.built_in],
    ]
    return hashlib.sha256(json.dumps(inputs, default=str).encode()).hexdigest()[:16]


def _code_fingerprint(section: Section) -> str:
    try:
        return str(fingerprint([imported(section.function), section.options]))
    except InputError as error:
        return str(error)  # the section will fail, and say so
