"""From a study's tables to what its reader gets: the figures, the verdicts and the page."""

import hashlib
import json
from importlib import import_module

from simstudy import papers
from simstudy.errors import InputError
from simstudy.report import overview, scorecard
from simstudy.report.outputs import About, Manifest
from simstudy.report.results import Results
from simstudy.report.sections import Section, checked_about, checked_name, package_digest
from simstudy.report.typesetting import Typeset
from simstudy.study.config.values import described, mapping, unknown_key
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.loading import imported

# The first release knew these sections by name, without a `function`.
_RELEASED = ("paper", "sensitivity", "asymptotics", "coverage", "bandwidth", "extensions")
_OF_ONE_RUN = ("workers", "backend", "address", "out", "report")
_MOST_PRINTED = 40  # rows


def check(report: object) -> None:
    """Refuse a `report` key that could not be drawn, before the study runs."""
    for section in _read(report)[0]:
        section.bound()


def publish(results: Results, report: object = None, *, workers: int | None = None, changed: bool = True) -> None:
    """Write the report, unless no number has `changed` and it is already there.

    `report` is the key of a study that the user gave. None stands for the folder's record, of which only built-in
    functions run. A sweep's own page has no sections: those are in each job's.
    """
    earlier = Manifest.read(results.path)
    sections: list[Section]
    if results.jobs:
        jobs_report = results.jobs[0].config.get("report") if report is None else report
        sections, about = [], _read(jobs_report)[1]
    else:
        sections, about = _recorded(results, earlier) if report is None else _read(report)
    stamp = _stamp(results, sections, about)
    if changed or earlier.fingerprint != stamp or not earlier.is_intact(results.path):
        from simstudy.report.build import build

        build(results, sections, about, stamp, workers)


def headline(results: Results) -> str:
    """What a run prints at its end."""
    caption, table = overview.short_table(results, {})
    lines = [Typeset.of(table[:_MOST_PRINTED]).text()] if len(table) else []
    if len(table) > _MOST_PRINTED:
        lines.append(f"... and {len(table) - _MOST_PRINTED:,} more rows.")
    lines += [f"{caption}.", ""] if len(table) else []
    claims = [part for part in Manifest.read(results.path).outputs if part.kind == "claims"]
    lines += scorecard.lines(claims[0]) if claims else []
    return "\n".join([*lines, *overview.imprecisions(results), f"Report: {results.path / 'report.html'}"])


def _read(report: object) -> tuple[list[Section], About]:
    """The sections under the key, none of them imported unless it is built in. A null drops one."""
    entries = {name: entry for name, entry in mapping("report", report or {}).items() if entry is not None}
    about = checked_about(entries.pop("about", {}))
    sections = []
    for name, entry in entries.items():
        options = {"function": entry} if isinstance(entry, str) or callable(entry) else mapping(f"report.{name}", entry)
        function = options.pop("function", None)
        if function is None and name in _RELEASED:
            function = f"simstudy.papers.cheng_peng_wu_2007.{name}"
        if function is None:
            hint = str(unknown_key(name, [*_RELEASED, "about"], "report."))
            hint = f" {hint[hint.index('Did you') :].partition('?')[0]}?" if "Did you" in hint else ""
            raise InputError(f"report.{name} needs a function, as in `{name}: {{function: module.name}}`.{hint}")
        sections.append(Section(checked_name(name), function, options, _is_built_in(function)))
    return sections, about


def _recorded(results: Results, earlier: Manifest) -> tuple[list[Section], About]:
    """The folder's own sections, with any that a study file has since added. Only the built-in ones may run."""
    recorded, about = _read(results.config.get("report"))
    sections = {section.name: section if section.built_in else Section(section.name, None) for section in recorded}
    for part in earlier.outputs:
        if part.section:
            sections.setdefault(part.section, Section(part.section, None))
        elif part.kind == "about":
            about = about.updated(About(**part.content))
    return list(sections.values()), about


def _is_built_in(function: object) -> bool:
    package, _, name = function.rpartition(".") if isinstance(function, str) else ("", "", "")
    if package not in [f"{papers.__name__}.{paper}" for paper in papers.BUILT_IN]:
        return False
    return name in getattr(import_module(package), "__all__", ())


def _stamp(results: Results, sections: list[Section], about: About) -> str:
    """A mark of all that the report depends on: the numbers, the config, and the code that draws it."""
    configs = [each.config for each in results.jobs or [results]]
    inputs = [
        package_digest(),
        overview.numbers_hash(results),
        [{key: value for key, value in config.items() if key not in _OF_ONE_RUN} for config in configs],
        vars(about),
        [(section.name, described(section.function), described(section.options)) for section in sections],
        [_code(section) for section in sections if section.function and not section.built_in],
    ]
    return hashlib.sha256(json.dumps(inputs, default=str).encode()).hexdigest()[:16]


def _code(section: Section) -> str:
    try:
        return str(fingerprint([imported(section.function), section.options]))
    except InputError as error:
        return str(error)  # the section will fail, and say so
