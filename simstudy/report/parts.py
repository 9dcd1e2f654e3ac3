"""What a section returned, as files in the folder and plain data for the page."""

import math
import re
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError
from simstudy.files import write_text
from simstudy.report.claims import Claim
from simstudy.report.exhibits import About, Exhibit
from simstudy.report.typesetting import Typeset
from simstudy.study.store.table_files import write_csv

NAME = re.compile(r"\w[\w.-]{0,99}")
STUDY_TABLES = ("summary", "coverage", "failures", "warnings", "losses", "performance", "comparisons")
_MOST_ROWS = 500  # of a section's table in the page


@dataclass
class Part:
    """One figure, table, list of claims, paragraph or About; or the news that one was "skipped" or "failed"."""

    section: str  # its key under `report`; empty for what every study gets
    name: str
    kind: str
    caption: str = ""
    content: Any = None  # plain data, as JSON holds it
    files: list[str] = field(default_factory=list)
    numbers: str = ""  # a digest of the results that it was made from


def written(section: str, name: str, caption: str, value: object, folder: Path) -> Part:
    """Write the files for what a section returned."""
    shown = None
    if isinstance(value, Exhibit):
        caption, shown = value.caption or caption, value.shown
        value = value.content
    part = Part(section, name, "text", caption)
    if isinstance(value, str):
        part.content = value
    elif isinstance(value, About):
        part.kind, part.content = "about", asdict(About().updated(value))
    elif isinstance(value, pd.DataFrame | pd.Series):
        _write_table(part, _flat(value), shown, folder)
    elif "matplotlib.figure" in sys.modules and hasattr(figure := getattr(value, "figure", None), "savefig"):
        from simstudy.report.figures.canvas import save

        part.kind = "figure"
        one_of_many = name.startswith(("figures/efficiency", "figures/mise"))
        part.files = save(figure, folder, name, pdf=not one_of_many)  # type: ignore[arg-type]
    elif isinstance(value, list | tuple) and all(isinstance(claim, Claim) for claim in value):
        part.kind = "claims"
        part.content = [_judged(claim, place) for place, claim in enumerate(value, 1)]
        part.files = [write_claims(part.content, folder, name)]
    else:
        raise InputError(
            f"it returned {type(value).__name__}; return a Figure, a DataFrame, a list of Claim, or a mapping of those."
        )
    return part


def write_claims(claims: list[dict[str, Any]], folder: Path, name: str) -> str:
    cases = dict.fromkeys(["region"] * (name == "claims") + [column for claim in claims for column in claim["case"]])
    rows = []
    for claim in claims:
        evidence = claim["evidence"]
        if other := claim["alternative"]:
            evidence += f" {other['statement']} Verdict: {other['verdict']}. {other['evidence']}"
        row = {"claim": claim["name"], **claim["case"], "verdict": claim["verdict"], **claim["counts"]}
        rows.append(row | {"evidence": evidence, "statement": claim["statement"]})
    columns = ["claim", *cases, "verdict", "for", "against", "undecided", "evidence", "statement"]
    return _write_csv(pd.DataFrame(rows, columns=columns), folder, name)


def found_in(folder: Path, section: str, name: str, caption: str) -> Part | None:
    """The figure or claims of this name that a folder already holds."""
    if (folder / f"{name}.png").exists():
        files = [file for file in (f"{name}.png", f"{name}.pdf") if (folder / file).exists()]
        return Part(section, name, "figure", caption, None, files)
    if not (name == "claims" and (folder / "claims.csv").exists()):
        return None
    claims: list[dict[str, Any]] = [
        {"name": row["claim"], "case": {"region": row["region"]}, "source": "", "alternative": None, "comparisons": []}
        | {"counts": {outcome: row[outcome] for outcome in ("for", "against", "undecided")}}
        | {key: row[key] for key in ("statement", "verdict", "evidence")}
        for row in pd.read_csv(folder / "claims.csv", dtype=str, keep_default_na=False).to_dict("records")
    ]
    return Part(section, name, "claims", caption, claims, ["claims.csv"])


def _judged(claim: Claim, place: int) -> dict[str, Any]:
    def finite(value: object) -> object:
        return (float(f"{value:.8g}") if math.isfinite(value) else None) if isinstance(value, float) else value

    return {
        "name": str(place if claim.name is None else claim.name),
        "case": {str(column): str(value) for column, value in claim.case.items()},
        "statement": " ".join(str(claim.statement).split()),
        "source": str(claim.source),
        "verdict": claim.verdict,
        "counts": claim.counts,
        "evidence": claim.sentence,
        "comparisons": [
            {name: finite(value) for name, value in vars(each).items() if value is not None} | {"outcome": each.outcome}
            for each in claim.comparisons
        ],
        "alternative": claim.alternative and _judged(claim.alternative, place),
    }


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """With one row of distinct heads, and an index that means something as columns."""
    frame = pd.DataFrame(table)
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, head)).strip() for head in frame.columns], axis="columns")
    meaningful = any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not meaningful).rename(columns=str)
    if frame.columns.has_duplicates:
        raise InputError(f"its table has two columns called {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def _write_table(part: Part, table: pd.DataFrame, shown: pd.DataFrame | None, folder: Path) -> None:
    typeset = Typeset.of(table if shown is None else _flat(shown))
    part.kind = "table"
    part.files = [_write_csv(table, folder, part.name), f"{part.name}.md", f"{part.name}.tex"]
    part.content = asdict(typeset) | {"rows": typeset.rows[:_MOST_ROWS], "length": len(typeset.rows)}
    write_text(folder / f"{part.name}.md", typeset.markdown())
    write_text(folder / f"{part.name}.tex", typeset.latex())


def _write_csv(table: pd.DataFrame, folder: Path, name: str) -> str:
    if name.lower() in STUDY_TABLES:
        raise InputError(f"its table would take the place of the study's own {name.lower()}.csv; give it another name.")

    write_csv(table, folder / f"{name}.csv")
    return f"{name}.csv"
