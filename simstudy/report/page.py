"""report.html, one file that opens offline; and the summary that Jupyter shows."""

import base64
import re
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from simstudy.files import write_text
from simstudy.report import design, keys, overview, scorecard
from simstudy.report.claims import VERDICTS
from simstudy.report.figures.style import COLOURS
from simstudy.report.formatting import SUBSCRIPT
from simstudy.report.outputs import Output, merged_about
from simstudy.report.typesetting import Typeset
from simstudy.study.results import StoredResults

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("basics", "chart", "claims", "explorer", "tables", "start")
_MOST_ROWS = 30  # of the main table


def write_page(results: StoredResults, parts: list[Output], numbers: str, data: dict[str, Any]) -> None:
    study, opening = keys.one_study(results), _opening(results, parts)
    curves = list(design.true_curves(results))
    page = _template("report.html").render(
        **opening,
        parts=parts,
        outdated={part.name for part in parts if part.numbers not in ("", numbers)},
        design=design.design(results, opening["about"]),
        has_curves=bool(curves),
        notes=data["notes"],
        data=data | {"labels": opening["about"].labels, "colours": COLOURS, "curves": curves},
        jobs={job.path.name: quote(job.path.name) for job in results.jobs},
        seeds=list(dict.fromkeys(each.config.get("seed") for each in results.jobs or [results])),
        config=design.repeating_config(study),
        repeat=design.REPEAT,
        versions=study.versions,
        image=lambda part: base64.b64encode((results.path / part.files[0]).read_bytes()).decode(),
        style=Markup((_ASSETS / "report.css").read_text(encoding="utf-8")),
        script=Markup("\n".join((_ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)),
    )
    write_text(results.path / "report.html", page)


def notebook_summary(results: StoredResults, parts: list[Output]) -> str:
    return _template("notebook.html").render(**_opening(results, parts))


def _opening(results: StoredResults, parts: list[Output]) -> dict[str, Any]:
    """What was asked, what was found and how sure that is."""
    said = merged_about(parts)
    claims = [part for part in parts if part.kind == "claims" and part.content]
    caption, table = overview.short_table(results, said.labels)
    name = keys.one_study(results).config.get("experiment", "study")
    methods = keys.main_rows(results)[keys.method_columns(results)[0]].unique().tolist()
    named = [str(said.labels.get(method, method)) for method in methods]
    return {
        "about": said,
        "title": said.title or f"Simulation {'sweep' if results.jobs else 'study'}" + f": {name}" * (name != "study"),
        "question": said.question or f"How well {_subject(named)} perform?",
        "finding": said.finding or ("" if claims else overview.finding(results, said.labels)),
        "sureness": overview.sureness(results),
        "cautions": list(overview.cautions(results)),
        "claims": claims,
        "main": {"caption": caption, "length": len(table), **vars(Typeset.of(table[:_MOST_ROWS]))},
    }


def _subject(methods: list[str]) -> str:
    if len(methods) > 6:
        return f"do the {len(methods)} methods"
    return f"{'does' if len(methods) == 1 else 'do'} {overview.listing(methods)}"


def _prose(words: object) -> Markup:
    """Text, escaped, with the subscripts of symbols lowered and true minus signs."""
    pieces = SUBSCRIPT.split(re.sub(r"(?<=\s)-(?=\d)", "−", str(words)))
    return Markup("").join(Markup("<sub>{}</sub>").format(p) if i % 2 else escape(p) for i, p in enumerate(pieces))


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.filters |= {
        "prose": _prose,
        "cards": scorecard.cards,
        "tally": scorecard.tally,
        "tally_by_case": scorecard.tally_by_case,
        "unbroken": lambda words: re.sub(" ([=±≤≥]) ", "\u00a0\\1\u00a0", str(words)),
        "case_name": scorecard.case_name,
        "heading": lambda part: part.caption.strip().partition("\n")[0].removesuffix(".") or part.name,
        "explanation": lambda part: part.caption.strip().partition("\n")[2].strip(),
    }
    environment.globals["verdicts"] = VERDICTS
    return environment.get_template(name)
