"""Building a folder's report: run its sections, draw the standard figures, and write the page and the manifest."""

import logging
from collections import Counter
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import pandas as pd

from simstudy.compat.sections import unlisted_figures
from simstudy.errors import InputError
from simstudy.figures import plots
from simstudy.figures.style import house_style
from simstudy.files import write_text
from simstudy.report.explorer import explorer_data
from simstudy.report.outputs import Exhibit, Manifest, Output, find_unlisted_output, merged_about, write_claims
from simstudy.report.overview import Overview, overview_of
from simstudy.report.page import write_brief_page, write_page
from simstudy.report.plan import ReportPlan, plan_for, report_fingerprint
from simstudy.report.processes import started
from simstudy.report.repeat import REPEAT_FILE, repeating_study
from simstudy.report.replication_table import published_exhibit
from simstudy.report.sections import PendingOutput, Section, pending_outputs
from simstudy.results.claims import NotRun
from simstudy.results.comparisons import MONTE_CARLO_ERROR
from simstudy.results.findings import verdicts_table
from simstudy.results.interface import Results
from simstudy.results.labels import column_label, measure_label, study_labels
from simstudy.results.long_table import main_measure
from simstudy.results.paper_rows import holds_all, paper_rows, stated_levels
from simstudy.results.replication import has_published
from simstudy.results.solutions import solutions_exhibit
from simstudy.study.config.values import to_plain_data

log = logging.getLogger("simstudy")
_STANDARD = Section("", None, built_in=True)  # the figures that every study gets


def update_report(results: Results, report: object = None, *, workers: int | None = None, brief: bool = False) -> None:
    """Write the report, unless the folder already has this very one. See `plan_for` for the argument `report`.

    A `brief` report has only a short page and no figures, unless the folder's report already had some. If `report` is
    False, nothing is written, and a report of earlier results is removed.
    """
    earlier = Manifest.read(results.path)
    if report is False:
        if earlier.sizes and earlier.state != results.state():
            earlier.remove_files(results.path)
        return
    has_figures = not brief or any(output.kind == "figure" for output in earlier.outputs)
    plan = replace(plan_for(results, report, earlier), has_figures=has_figures)
    fingerprint = report_fingerprint(results, plan)
    if earlier.fingerprint != fingerprint or not earlier.is_intact(results.path):
        _build(results, plan, earlier, fingerprint, workers)


def _build(results: Results, plan: ReportPlan, earlier: Manifest, fingerprint: str, workers: int | None) -> None:
    """Write every file of the report. The explorer has all the folder's rows, and the rest only a paper's own."""
    folder = results.path
    of_paper = paper_rows(results, plan.key)
    kept = [output for section in plan.sections if not section.function for output in _kept(section, earlier, folder)]
    with house_style() if plan.has_figures else nullcontext():
        pending = [each for section in plan.sections if section.function for each in pending_outputs(section, of_paper)]
        # The sections' labels are needed for the standard figures, so their `about` is made first.
        made = [output for each in pending if each.name == "about" for output in each.run()]
        pending = [each for each in pending if each.name != "about"]
        labels = _without_earlier_labels(study_labels(results), earlier)
        labels |= merged_about(kept + made).updated(plan.about).labels
        has_papers_figures = any(section.built_in for section in plan.sections)
        if not plan.has_figures:
            pending = [each.without_figures() for each in pending if each.is_brief]
        else:
            for name, caption, draw in plots.standard_figures(of_paper, labels, few=has_papers_figures):
                pending.append(PendingOutput(_STANDARD, f"figures/{name}", draw, of_paper, caption))
        if has_published(of_paper):
            pending.append(
                PendingOutput(_STANDARD, "published", partial(published_exhibit, of_paper, labels), of_paper)
            )
        if solutions := solutions_exhibit(results):
            pending.append(PendingOutput(_STANDARD, "solved", solutions, results))
        if verdicts := verdicts_table(results, labels):
            pending.append(PendingOutput(_STANDARD, "verdicts", verdicts, results))
        if plan.has_figures and "effects" not in [*(each.name for each in pending), *(each.name for each in kept)]:
            pending.append(PendingOutput(_STANDARD, "effects", partial(_effects_exhibit, of_paper, labels), of_paper))
        overview = overview_of(of_paper, labels)
        whole_folder = overview if of_paper is results else overview_of(results, labels)
        with started(pending, workers if plan.has_figures else 1) as finish:
            explorer = explorer_data(whole_folder) if plan.has_figures else None
            made += finish()

    numbers = overview.numbers_hash()
    for output in made:
        output.numbers = numbers
    made = [output for output in made if output.section or output.kind != "skipped"]
    if not results.has(overview.large_table):
        made = [_stored_in_place_of(output, earlier, folder) for output in made]
    order = [section.name for section in (*plan.sections, _STANDARD)]
    outputs = sorted(kept + made, key=lambda output: order.index(output.section))
    outputs.append(Output("", "about", "about", content=asdict(plan.about)))

    files = [file for output in outputs for file in output.files]
    for file, count in Counter(files).items():
        if count > 1:
            log.warning("Two sections of the report wrote %s, and only the later is kept; rename one.", file)
    files += _write_standard_files(overview, outputs)
    _remove_stale_files(folder, earlier, files)
    failed = [output for output in outputs if output.kind == "failed"]
    for output in failed:
        log.warning("The report lacks %r, which failed: %s", output.name, output.content)
    if explorer is None:
        write_brief_page(overview, outputs)
    else:
        write_page(overview, outputs, explorer, other_rows=len(whole_folder.rows) - len(overview.rows))

    sizes = {file: (folder / file).stat().st_size for file in [*files, "report.html"]}
    levels = stated_levels(plan.key)
    paper = to_plain_data(plan.key) if levels and holds_all(results, levels) else None
    Manifest("" if failed else fingerprint, outputs, sizes, paper, results.state()).write(folder)


def _effects_exhibit(results: Results, labels: dict[str, str]) -> Exhibit:
    try:
        measure = main_measure(results)
        shares = results.effects(measure)
    except InputError as reason:
        raise NotRun(str(reason)) from None
    if not shares["term"].str.contains(" × ").any():
        raise NotRun("The study has only one factor.")
    is_last = shares["term"].isin(["rest", MONTE_CARLO_ERROR])
    shares = pd.concat([shares[~is_last].sort_values("share", ascending=False), shares[is_last]], ignore_index=True)
    terms = [" × ".join(column_label(name, labels) for name in term.split(" × ")) for term in shares["term"]]
    caption = (
        f"Which factors matter\nThe share of the variation in {measure_label(measure, labels)} that belongs to each "
        "factor, and to each pair of factors beyond their separate effects."
    )
    return Exhibit(shares, caption, pd.DataFrame({"Term": terms, "Share (%)": (100 * shares["share"]).round(1)}))


def _without_earlier_labels(labels: dict[str, str], earlier: Manifest) -> dict[str, str]:
    """Forget the labels that came from the previous report, whose sections may since have changed."""
    return {name: label for name, label in labels.items() if earlier.about.labels.get(name) != label}


def _kept(section: Section, earlier: Manifest, folder: Path) -> list[Output]:
    """The stored outputs of a section that may not run."""
    outputs = [output for output in earlier.outputs if output.section == section.name]
    intact = [output for output in outputs if output.is_in(folder)]
    if outputs and len(intact) == len(outputs):
        log.info(
            "The section %r is your own code, so it is kept as it was. To draw it again, add the study file.",
            section.name,
        )
        return intact
    remedy = "It is your own code, which a results folder never runs. Use `simstudy report FOLDER STUDY.yaml`."
    log.warning("The report lacks %r. %s", section.name, remedy)
    return [*intact, Output(section.name, section.name, "skipped", content=remedy)]


def _stored_in_place_of(output: Output, earlier: Manifest, folder: Path) -> Output:
    """In a folder that was passed on without its large tables, an output that needs them keeps its stored files."""
    if output.kind != "failed":
        return output
    for stored in earlier.outputs:
        if stored.name == output.name and stored.files and stored.is_in(folder):
            return stored
    return find_unlisted_output(folder, output.section, output.name, output.caption) or output


def _write_standard_files(overview: Overview, outputs: list[Output]) -> list[str]:
    """Write the files that no section makes, and return their names."""
    results = overview.results
    files = []
    claims = [claim for output in outputs if output.kind == "claims" for claim in output.content]
    if claims and not any("claims.csv" in output.files for output in outputs):
        files.append(write_claims(claims, results.path, "claims"))
    if overview.latex_file:
        write_text(results.path / overview.latex_file, overview.short_table.to_tabular())
        files.append(overview.latex_file)
    if not results.jobs:
        write_text(results.path / REPEAT_FILE, repeating_study(results))
        files.append(REPEAT_FILE)
    return files


def _remove_stale_files(folder: Path, earlier: Manifest, files: list[str]) -> None:
    old = {file for output in earlier.outputs for file in output.files}
    if "claims.csv" in earlier.sizes:
        old.add("claims.csv")
    if not earlier.outputs:
        old |= unlisted_figures(folder)
    for file in old - set(files):
        (folder / file).unlink(missing_ok=True)
