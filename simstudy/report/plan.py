"""The key `report`: which sections a folder's report should hold, and all that the report depends on."""

import hashlib
import json
import re
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from simstudy.compat.sections import NAMED_SECTIONS
from simstudy.errors import InputError
from simstudy.notation import label_of
from simstudy.report.outputs import About, Manifest
from simstudy.report.sections import Section, checked_name
from simstudy.results.interface import Results
from simstudy.results.paper_rows import stated_levels, states_rows
from simstudy.study.config.values import mapping, to_plain_data, unknown_key
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.loading import imported

_KEYS_NOT_IN_FINGERPRINT = ("workers", "backend", "address", "out", "report")


@dataclass(frozen=True)
class ReportPlan:
    """What the key `report` asks for."""

    sections: list[Section]
    about: About
    key: object = None  # the key itself
    has_figures: bool = True  # a sweep's jobs get theirs only on request


def check_report(report: object) -> None:
    """Refuse a `report` key that could not be drawn, before the study runs."""
    stated_levels(report)
    for section in read_plan(report).sections:
        section.bound()


def plan_for(results: Results, report: object, earlier: Manifest) -> ReportPlan:
    """Return what the folder's report should hold.

    `report` is the key of a study that the user gave. None stands for the key in the folder's record, of whose
    functions only the built-in ones run. A sweep's own page has no sections: those are in each job's page.
    """
    if results.jobs:
        key = results.jobs[0].config.get("report") if report is None else report
        return ReportPlan([], read_plan(key).about)
    if report is None:
        return _recorded_plan(results.config.get("report") or earlier.paper, earlier)
    if not report and earlier.paper:
        # A run that asks for no sections does not take a finished paper's away.
        return _recorded_plan(earlier.paper, earlier)
    return read_plan(report)


def read_plan(report: object) -> ReportPlan:
    """What the key `report` asks for. No function is imported unless it is built in. A null drops an entry."""
    entries = {name: entry for name, entry in mapping("report", report or {}).items() if entry is not None}
    about = _checked_about(entries.pop("about", {}))
    if states_rows(report):
        del entries["rows"]
    return ReportPlan([_read_section(name, entry) for name, entry in entries.items()], about, report)


def _checked_about(given: object) -> About:
    fields = {name: value for name, value in mapping("report.about", given, vars(About())).items() if value is not None}
    for name, value in fields.items():
        if name in ("glossary", "labels"):
            entries = mapping(f"report.about.{name}", value)
            fields[name] = {term: label_of(words) for term, words in entries.items() if words is not None}
        elif isinstance(value, str | int | float):
            fields[name] = str(value)
        else:
            raise InputError(f"report.about.{name} must be text; got {value!r}. Put it in quotes.")
    return About(**fields)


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
    recorded = read_plan(report)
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
    """A results folder may name the functions that this package's papers export, and no other code."""
    if not isinstance(function, str):
        return False
    package, _, name = function.rpartition(".")
    if not (re.fullmatch(r"simstudy\.papers\.[a-z]\w*", package) and find_spec(package)):
        return False
    return name in getattr(import_module(package), "__all__", ())


def report_fingerprint(results: Results, plan: ReportPlan) -> str:
    """A hash of all that the report depends on: the numbers, the config, and the code that draws it."""
    configs = [config for study in results.studies for config in [*study.runs, study.config]]
    inputs = [
        _package_hash(),
        results.state(),
        [{key: value for key, value in config.items() if key not in _KEYS_NOT_IN_FINGERPRINT} for config in configs],
        vars(plan.about),
        plan.has_figures,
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


@cache
def _package_hash() -> str:
    """A hash of this package's code, any of which may affect a report."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*")):
        if file.suffix in (".py", ".js", ".css", ".html", ".csv"):
            digest.update(file.read_bytes())
    return digest.hexdigest()
