"""Everything that is drawn or typeset for one results folder."""

import logging
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from simstudy.files import write_text
from simstudy.report import overview
from simstudy.report.design import REPEAT, repeating_config
from simstudy.report.explorer import explorer_data
from simstudy.report.figures import plots
from simstudy.report.figures.processes import started
from simstudy.report.figures.style import house_style
from simstudy.report.outputs import About, Manifest, Output, find_unlisted_output, merged_about, write_claims
from simstudy.report.page import write_page
from simstudy.report.results import Results
from simstudy.report.sections import OutputTask, Section, tasks_of
from simstudy.report.typesetting import Typeset

log = logging.getLogger("simstudy")
_STANDARD = Section("", None, built_in=True)
_RELEASED_FIGURE = re.compile(r"(curves|efficiency|pointwise)_[a-z0-9_]*\.png")


def build(results: Results, sections: Sequence[Section], given: About, stamp: str, workers: int | None) -> None:
    folder, numbers = results.path, overview.numbers_hash(results)
    earlier = Manifest.read(folder)
    with house_style():
        tasks = [task for section in sections if section.function for task in tasks_of(section, results)]
        # Names are shown as the sections say, so what they say comes before the figures that every study gets.
        said = [part for task in tasks if task.name == "about" for part in task.run()]
        tasks = [task for task in tasks if task.name != "about"]
        kept = [part for section in sections if not section.function for part in _kept(section, earlier, folder)]
        labels = merged_about(kept + said).updated(given).labels
        for name, caption, make in plots.standard_figures(results, labels, few=any(s.built_in for s in sections)):
            tasks.append(OutputTask(_STANDARD, f"figures/{name}", make, results, caption))
        with started(tasks, workers) as finish:
            data = explorer_data(results)
            made = said + finish()
    for part in made:
        part.numbers = numbers
    made = [_or_stored(part, results, earlier) for part in made if part.section or part.kind != "skipped"]
    order = [section.name for section in (*sections, _STANDARD)]
    parts = sorted(kept + made, key=lambda part: order.index(part.section))
    parts.append(Output("", "about", "about", content=asdict(given)))

    files = [file for part in parts for file in part.files]
    for file in {file for file in files if files.count(file) > 1}:
        log.warning("Two sections of the report wrote %s, and only the later is kept; rename one.", file)
    files += _standard_files(results, parts)
    _remove_stale(folder, earlier, files)
    failed = [part for part in parts if part.kind == "failed"]
    for part in failed:
        log.warning("The report lacks %r, which failed: %s", part.name, part.content)
    write_page(results, parts, numbers, data)
    sizes = {file: (folder / file).stat().st_size for file in [*files, "report.html"]}
    Manifest("" if failed else stamp, parts, sizes).write(folder)


def _kept(section: Section, earlier: Manifest, folder: Path) -> list[Output]:
    """The stored output of a section that may not run."""
    parts = [part for part in earlier.outputs if part.section == section.name]
    whole = [part for part in parts if all((folder / file).is_file() for file in part.files)]
    if parts and len(whole) == len(parts):
        log.info(
            "The section %r is your own code, so it is kept as it was. To draw it again, add the study file.",
            section.name,
        )
        return whole
    remedy = "It is your own code, which a results folder never runs. Use `simstudy report FOLDER STUDY.yaml`."
    log.warning("The report lacks %r. %s", section.name, remedy)
    return [*whole, Output(section.name, section.name, "skipped", content=remedy)]


def _or_stored(part: Output, results: Results, earlier: Manifest) -> Output:
    """A folder that was passed on without its large tables keeps what was made from them."""
    if part.kind != "failed" or results.has("curves" if results.kind == "curves" else "estimates"):
        return part
    for old in earlier.outputs:
        if old.name == part.name and old.files and all((results.path / file).is_file() for file in old.files):
            return old
    return find_unlisted_output(results.path, part.section, part.name, part.caption) or part


def _standard_files(results: Results, parts: list[Output]) -> list[str]:
    files = []
    claims = [claim for part in parts if part.kind == "claims" for claim in part.content]
    if claims and not any("claims.csv" in part.files for part in parts):
        files.append(write_claims(claims, results.path, "claims"))
    if results.kind != "curves":
        write_text(results.path / "performance.tex", Typeset.of(overview.main_table(results)).latex())
        files.append("performance.tex")
    if not results.jobs:
        write_text(results.path / REPEAT, repeating_config(results))
        files.append(REPEAT)
    return files


def _remove_stale(folder: Path, earlier: Manifest, files: list[str]) -> None:
    old = {file for part in earlier.outputs for file in part.files} | ({"claims.csv"} & earlier.sizes.keys())
    if not earlier.outputs:  # the first release kept no list of its figures
        old |= {f"figures/{path.name}" for path in folder.glob("figures/*") if _RELEASED_FIGURE.fullmatch(path.name)}
    for file in old - set(files):
        (folder / file).unlink(missing_ok=True)
