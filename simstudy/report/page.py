"""The page report.html, which is one file that opens offline, and the summary that Jupyter shows."""

import base64
import re
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from simstudy.figures.style import COLOURS
from simstudy.files import write_text
from simstudy.notation import readable
from simstudy.report import scorecard
from simstudy.report.outputs import Manifest, Output, merged_about
from simstudy.report.overview import Overview, overview_of
from simstudy.report.repeat import REPEAT_FILE, repeating_study
from simstudy.results.claims import VERDICTS
from simstudy.results.formatting import SUBSCRIPT, Column, listing, shown
from simstudy.results.labels import Labels, study_labels
from simstudy.results.paper_rows import paper_rows
from simstudy.results.replication import has_published, summary_sentences
from simstudy.results.stored import StoredResults
from simstudy.results.tables import escape_html, html_table

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("basics", "chart", "claims", "explorer", "tables", "start")
_OPENING = ("solved", "verdicts", "figures/sweep")  # the outputs that stand above the summary
_PUBLISHED = ("figures/published", "published")  # the comparison with a published table comes first
_MAX_PAGE_ROWS = 2000  # of the main table and the table of cells; the section "All numbers" has the rest
_MAX_NOTEBOOK_ROWS = 30
_MAX_NAMED_METHODS = 6


class _Exhibits(NamedTuple):
    """The figures, tables and texts, by their place in the page."""

    opening: list[Output]  # above the summary
    main: list[Output]  # before the claims
    further: list[Output]  # after the claims


def write_page(overview: Overview, outputs: list[Output], explorer: dict[str, Any], other_rows: int) -> None:
    """Write report.html. `other_rows` counts the folder's rows that are not a finished paper's own."""
    results, study = overview.results, overview.first_study
    summary = _summary(overview, outputs)
    about = summary["about"]
    curves = overview.true_curves()
    numbers = overview.numbers_hash()
    has_cells = len(overview.rows) > 0 and any(name != "estimand" for name in overview.cell_columns)
    page = _template("report.html").render(
        **summary,
        **_surroundings(results, outputs),
        main_table=None if summary["claims"] else overview.short_table,
        max_rows=_MAX_PAGE_ROWS,
        other_rows=other_rows,
        exhibits=_place_exhibits(outputs),
        exhibited=[file for output in outputs if output.kind != "claims" for file in output.files],
        failed=[output for output in outputs if output.kind == "failed"],
        outdated={output.name for output in outputs if output.numbers not in ("", numbers)},
        design=overview.design(about.aims or about.question),
        factors=overview.factors_table() if has_cells else None,
        cells=overview.cells_table() if has_cells else None,
        labels=overview.labels,
        has_curves=bool(curves),
        notes=explorer["notes"],
        data=explorer | {"labels": _without_notation(overview.labels), "colours": COLOURS, "curves": curves},
        jobs={job.path.name: _link_to_job(job) for job in results.jobs},
        seeds=list(dict.fromkeys(each.config.get("seed") for each in results.studies)),
        config=repeating_study(study),
        versions=study.versions,
        image=lambda output: base64.b64encode((results.path / output.files[0]).read_bytes()).decode(),
        script=Markup("\n".join((_ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)),
    )
    write_text(results.path / "report.html", page)


def write_brief_page(overview: Overview, outputs: list[Output]) -> None:
    """Write the report.html of a sweep's job, which has only its main table and links."""
    results = overview.results
    page = _template("job.html").render(
        **_summary(overview, outputs, finds_best=False),
        **_surroundings(results, outputs),
        main_table=overview.short_table,
        max_rows=_MAX_PAGE_ROWS,
        failed=[output for output in outputs if output.kind == "failed"],
    )
    write_text(results.path / "report.html", page)


def _surroundings(results: StoredResults, outputs: list[Output]) -> dict[str, Any]:
    """Return what both pages need: their style, the files that they may link to, and the sweep that a job is in."""
    ours = [*results.table_files(), REPEAT_FILE, "performance.tex", "claims.csv"]
    made = [file for output in outputs for file in output.files]
    is_job = not results.jobs and bool(results.swept)
    return {
        "style": Markup((_ASSETS / "report.css").read_text(encoding="utf-8")),
        "files": [file for file in dict.fromkeys([*ours, *made]) if (results.path / file).exists()],
        "job": ", ".join(f"{key} = {shown(value)}" for key, value in results.swept.items()) if is_job else "",
        "folder": results.path.name,
        "repeat": REPEAT_FILE,
    }


@jinja2.pass_context
def _with_links(context: jinja2.runtime.Context, text: object) -> Markup:
    """Return the text as HTML, in which each name of one of the folder's files is a link."""
    pieces = re.split(r"([\w./-]+\.(?:csv|parquet|yaml|tex|md|png|pdf)\b)", str(text))
    link = Markup('<a href="./{}">{}</a>')
    files = context.get("files", ())
    return Markup().join(
        link.format(quote(each), each) if each in files else Markup(escape_html(each)) for each in pieces
    )


def notebook_summary(results: StoredResults) -> str:
    """The HTML that Jupyter shows for results."""
    manifest = Manifest.read(results.path)
    overview = overview_of(paper_rows(results, manifest.paper), study_labels(results))
    summary = _summary(overview, manifest.outputs)
    return _template("notebook.html").render(**summary, main_table=overview.short_table, max_rows=_MAX_NOTEBOOK_ROWS)


def _summary(overview: Overview, outputs: list[Output], finds_best: bool = True) -> dict[str, Any]:
    """What was asked, what was found and how precise that is, for the templates."""
    about = merged_about(outputs)
    claims = [output for output in outputs if output.kind == "claims" and output.content]
    finding = [] if claims or about.finding or not finds_best else [overview.finding()]
    if has_published(overview.results):
        finding[:0] = summary_sentences(overview.results, overview.labels)
    return {
        "about": about,
        "title": about.title or _default_title(overview),
        "question": about.question or _default_question(overview.method_labels),
        "finding": about.finding or " ".join(finding),
        "precision": overview.precision(),
        "warnings": list(overview.warnings()),
        "claims": claims,
    }


def _default_title(overview: Overview) -> str:
    title = "Simulation sweep" if overview.results.jobs else "Simulation study"
    name = overview.first_study.config.get("experiment", "study")
    return title if name == "study" else f"{title}: {name}"


def _default_question(methods: list[str]) -> str:
    if len(methods) > _MAX_NAMED_METHODS:
        return f"How well do the {len(methods)} methods perform?"
    return f"How well {'does' if len(methods) == 1 else 'do'} {listing(methods)} perform?"


def _place_exhibits(outputs: list[Output]) -> _Exhibits:
    """The sections' exhibits come before the claims, except those that follow both an exhibit and claims.

    The standard figures are the main ones only if the sections have none.
    """
    exhibits = _Exhibits([], [], [])
    has_sections_figures = any(output.section and output.kind == "figure" for output in outputs)
    is_after_claims = False
    published = []
    for output in outputs:
        if output.kind == "claims":
            is_after_claims = bool(exhibits.main)
        elif output.name in _OPENING and output.files and not output.section:
            exhibits.opening.append(output)
        elif output.name in _PUBLISHED and not output.section:
            published.append(output)
        elif output.kind != "about":
            is_further = is_after_claims if output.section else has_sections_figures
            (exhibits.further if is_further else exhibits.main).append(output)
    exhibits.main[:0] = published
    return exhibits


def _without_notation(labels: Labels) -> dict[str, str]:
    """The labels without a final symbol that has a subscript, since the page's script writes only plain text."""
    labels = {name: readable(label) for name, label in labels.items()}
    shortened = {}
    for name, label in labels.items():
        words, _, last_word = label.rpartition(" ")
        shortened[name] = words if words and SUBSCRIPT.search(last_word) else label
    counts = Counter(shortened.values())
    return {name: label if counts[label] == 1 else labels[name] for name, label in shortened.items()}


def _link_to_job(job: StoredResults) -> str | None:
    return f"./{quote(job.path.name)}/report.html" if (job.path / "report.html").exists() else None


def _stored_table_html(content: dict[str, Any]) -> Markup:
    """A section's table, from the plain data in its output."""
    cells = [[str(row[place]) for row in content["rows"]] for place in range(len(content["heads"]))]
    headers = [(head,) if isinstance(head, str) else tuple(head) for head in content["heads"]]
    return Markup(html_table(list(map(Column, headers, cells))))


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.filters |= {
        "prose": _with_links,
        "unbroken": lambda text: re.sub(" ([=±≤≥]) ", "\u00a0\\1\u00a0", str(text)),
        "table_html": lambda table: Markup(html_table(table.columns)),
        "stored_table_html": _stored_table_html,
        "cards": scorecard.cards,
        "tally": scorecard.tally,
        "tally_by_case": scorecard.tally_by_case,
        "case_name": scorecard.case_name,
    }
    environment.globals["verdicts"] = VERDICTS
    return environment.get_template(name)
