"""The outputs of a report's sections: what a section may return, the files written for it, and the list of them.

A section returns figures, tables, claims or text. `write_output` turns each into files in the results folder and an
`Output`, which is plain data for the page. The `Manifest`, stored as report.json, lists the outputs of a folder.
"""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError
from simstudy.files import write_text
from simstudy.notation import label_of, readable
from simstudy.results.claims import Claim
from simstudy.results.tables import Table, flattened
from simstudy.study.store.table_files import write_csv

OUTPUT_NAME = re.compile(r"\w[\w.-]{0,99}")
_STUDY_TABLES = ("summary", "coverage", "failures", "warnings", "losses", "performance", "comparisons")
_OUTPUT_SUFFIXES = ("png", "pdf", "csv", "md", "tex")
_MANIFEST_FILE = "report.json"
_MAX_PAGE_ROWS = 2000  # of a section's table in the page


@dataclass(frozen=True)
class About:
    """What the page says of a study before its numbers. The study file's `report.about` has the same fields.

    Parameters
    ----------
    title, citation : str
    question, finding : str
        What was asked and what was found, in a sentence or two each.
    caveat : str
        What a reader should know before trusting the finding.
    aims : str
        The aims, for the account of the design.
    glossary : mapping
        Terms and their meanings.
    labels : mapping
        How to show the names of methods, columns and levels. A label is text, or mathematics as ``{"tex": …}``.

    Examples
    --------
    >>> About(title="Three survival models", labels={"cox": "Cox model"}).title
    'Three survival models'
    """

    title: str = ""
    citation: str = ""
    question: str = ""
    finding: str = ""
    caveat: str = ""
    aims: str = ""
    glossary: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    def updated(self, other: "About") -> "About":
        """With the fields that the other one gives."""
        given = {name: value for name, value in vars(other).items() if value}
        given["glossary"] = {**self.glossary, **other.glossary}
        given["labels"] = {name: label_of(label) for name, label in {**self.labels, **other.labels}.items()}
        return About(**vars(self) | given)


@dataclass(frozen=True)
class Exhibit:
    """A figure, a table or a list of claims, with a caption of its own.

    Parameters
    ----------
    content : Figure, DataFrame or list of Claim
    caption : str
        In place of the function's docstring. Its first line is the heading.
    shown : DataFrame, optional
        For a table: its layout in the page, Markdown and LaTeX. The CSV file still holds `content`.

    Examples
    --------
    >>> Exhibit(pd.DataFrame({"n": [50], "gain": [1.1]}), "Table 1. The gain").caption
    'Table 1. The gain'
    """

    content: object
    caption: str = ""
    shown: pd.DataFrame | None = None


@dataclass
class Output:
    """One thing that a section made, as plain data.

    `kind` is "figure", "table", "claims", "text" or "about". It is "skipped" or "failed" if the thing could not be
    made, and then `content` says why.
    """

    section: str  # the section's key under `report`; empty for the outputs that every study gets
    name: str
    kind: str
    caption: str = ""
    content: Any = None
    files: list[str] = field(default_factory=list)
    numbers: str = ""  # a hash of the results that the output was made from

    @property
    def heading(self) -> str:
        """The first line of the caption."""
        return readable(self.caption).strip().partition("\n")[0].removesuffix(".") or self.name

    @property
    def explanation(self) -> str:
        """The caption after its first line."""
        return self.caption.strip().partition("\n")[2].strip()

    def is_in(self, folder: Path) -> bool:
        """Whether the folder still holds all of this output's files."""
        return all((folder / file).is_file() for file in self.files)


@dataclass
class Manifest:
    """The contents of report.json: the outputs in a folder. It is data, and nothing in it is ever run."""

    fingerprint: str = ""  # a hash of all that the report depends on; empty if the report must be drawn again
    outputs: list[Output] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)  # the size of every file that was written
    paper: Any = None  # the key `report`, if it lists a paper's rows and the folder holds them all
    state: str = ""  # a hash of the results that the report shows

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """The folder's manifest, or an empty one if the file is missing or damaged."""
        try:
            stored = json.loads((folder / _MANIFEST_FILE).read_bytes())
            outputs = [Output(**output) for output in stored["parts"]]
            merged_about(outputs)  # raises if an entry is damaged
            if all(_is_output_file(file) for output in outputs for file in output.files):
                return cls(
                    stored["stamp"], outputs, dict(stored["sizes"]), stored.get("paper"), stored.get("state", "")
                )
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        return cls()

    def write(self, folder: Path) -> None:
        outputs = [vars(output) for output in self.outputs]
        stored: dict[str, Any] = {
            "stamp": self.fingerprint,
            "sizes": self.sizes,
            "paper": self.paper,
            "state": self.state,
        }
        stored["parts"] = outputs
        write_text(folder / _MANIFEST_FILE, json.dumps(stored, ensure_ascii=False, separators=(",", ":"), default=str))

    @property
    def about(self) -> About:
        return merged_about(self.outputs)

    def remove_files(self, folder: Path) -> None:
        """Remove the page and all the files that show numbers. Only what the sections said of the study is kept."""
        files = [file for output in self.outputs for file in output.files]
        for file in (*files, "report.html", "claims.csv", "performance.tex", "repeat.yaml"):
            (folder / file).unlink(missing_ok=True)
        Manifest(outputs=[output for output in self.outputs if output.kind == "about"], paper=self.paper).write(folder)

    def is_intact(self, folder: Path) -> bool:
        """Whether every file is still there, with the size that it was written with."""
        paths = {folder / file: size for file, size in self.sizes.items()}
        return all(path.is_file() and path.stat().st_size == size for path, size in paths.items())


def merged_about(outputs: list[Output]) -> About:
    """All that the outputs say about the study. Where two disagree, the later one wins."""
    merged = About()
    for output in outputs:
        if output.kind == "about":
            merged = merged.updated(About(**output.content))
    return merged


def _is_output_file(file: str) -> bool:
    """Whether a section could have written this file. Only such a file may be shown, or removed when it is stale."""
    stem, _, suffix = file.removeprefix("figures/").rpartition(".")
    is_study_table = suffix == "csv" and file.lower().removesuffix(".csv") in _STUDY_TABLES
    return bool(OUTPUT_NAME.fullmatch(stem)) and suffix in _OUTPUT_SUFFIXES and not is_study_table


def write_output(section: str, name: str, caption: str, value: object, folder: Path) -> Output:
    """Write the files for one thing that a section returned."""
    layout = None
    if isinstance(value, Exhibit):
        caption = value.caption or caption
        layout = value.shown
        value = value.content
    if isinstance(value, str):
        return Output(section, name, "text", caption, value)
    if isinstance(value, About):
        return Output(section, name, "about", caption, asdict(About().updated(value)))
    if isinstance(value, pd.DataFrame | pd.Series):
        output = Output(section, name, "table", caption)
        table = Table.from_frame(flattened(value if layout is None else layout), labels={})
        _write_table(output, flattened(value), table, folder)
        return output
    if isinstance(value, Table):
        output = Output(section, name, "table", f"{(caption or value.caption).strip()}\n{value.note}")
        _write_table(output, flattened(value.frame), value, folder)
        return output
    if (figure := figure_in(value)) is not None:
        from simstudy.figures.canvas import save

        one_of_many = name.startswith(("figures/efficiency", "figures/mise"))
        files = save(figure, folder, name, pdf=not one_of_many)
        return Output(section, name, "figure", caption, files=files)
    if isinstance(value, list | tuple) and all(isinstance(claim, Claim) for claim in value):
        claims = [_claim_data(claim, number) for number, claim in enumerate(value, 1)]
        return Output(section, name, "claims", caption, claims, [write_claims(claims, folder, name)])
    raise InputError(
        f"it returned {type(value).__name__}; return a Figure, a DataFrame, a list of Claim, or a mapping of those."
    )


def figure_in(value: object) -> Any:
    """Return the matplotlib figure that a section's value is, or holds. The result is None if there is none."""
    content = value.content if isinstance(value, Exhibit) else value
    figure = getattr(content, "figure", None)
    return figure if hasattr(figure, "savefig") else None


def write_claims(claims: list[dict[str, Any]], folder: Path, name: str) -> str:
    """Write the verdicts as a CSV file, and return the file's name."""
    case_columns = [column for claim in claims for column in claim["case"]]
    if name == "claims":
        case_columns.insert(0, "region")  # claims.csv has had this column in every release
    rows = []
    for claim in claims:
        evidence = claim["evidence"]
        if other := claim["alternative"]:
            evidence += f" {other['statement']} Verdict: {other['verdict']}. {other['evidence']}"
        row = {"claim": claim["name"], **claim["case"], "verdict": claim["verdict"], **claim["counts"]}
        rows.append(row | {"evidence": evidence, "statement": claim["statement"]})
    columns = ["claim", *dict.fromkeys(case_columns), "verdict", "for", "against", "undecided", "evidence", "statement"]
    return _write_csv(pd.DataFrame(rows, columns=columns), folder, name)


def find_unlisted_output(folder: Path, section: str, name: str, caption: str) -> Output | None:
    """The figure or claims of this name that a folder holds, although no manifest lists them."""
    if (folder / f"{name}.png").exists():
        files = [file for file in (f"{name}.png", f"{name}.pdf") if (folder / file).exists()]
        return Output(section, name, "figure", caption, files=files)
    if name != "claims" or not (folder / "claims.csv").exists():
        return None
    claims = [
        {
            "name": row["claim"],
            "case": {"region": row["region"]},
            "statement": row["statement"],
            "source": "",
            "verdict": row["verdict"],
            "counts": {outcome: row[outcome] for outcome in ("for", "against", "undecided")},
            "evidence": row["evidence"],
            "comparisons": [],
            "alternative": None,
        }
        for row in pd.read_csv(folder / "claims.csv", dtype=str, keep_default_na=False).to_dict("records")
    ]
    return Output(section, name, "claims", caption, claims, ["claims.csv"])


def _claim_data(claim: Claim, number: int) -> dict[str, Any]:
    """The claim and its verdict as plain data. `number` names a claim that has no name."""
    comparisons = []
    for comparison in claim.comparisons:
        fields = {name: _for_json(value) for name, value in vars(comparison).items() if value is not None}
        comparisons.append(fields | {"outcome": comparison.outcome})
    return {
        "name": str(number if claim.name is None else claim.name),
        "case": {str(column): str(value) for column, value in claim.case.items()},
        "statement": " ".join(str(claim.statement).split()),
        "source": str(claim.source),
        "verdict": claim.verdict,
        "counts": claim.counts,
        "evidence": claim.sentence,
        "comparisons": comparisons,
        "alternative": _claim_data(claim.alternative, number) if claim.alternative else None,
    }


def _for_json(value: object) -> object:
    if not isinstance(value, float):
        return value
    return float(f"{value:.8g}") if math.isfinite(value) else None


def _write_table(output: Output, numbers: pd.DataFrame, table: Table, folder: Path) -> None:
    """Write the numbers as CSV, and the laid-out table as Markdown and LaTeX."""
    output.files = [_write_csv(numbers, folder, output.name), f"{output.name}.md", f"{output.name}.tex"]
    headers = [list(column.header) for column in table.columns]
    output.content = {"heads": headers, "rows": table.head(_MAX_PAGE_ROWS).rows(), "length": len(table)}
    write_text(folder / f"{output.name}.md", table.to_markdown())
    write_text(folder / f"{output.name}.tex", table.to_tabular())


def _write_csv(table: pd.DataFrame, folder: Path, name: str) -> str:
    if name.lower() in _STUDY_TABLES:
        raise InputError(f"its table would take the place of the study's own {name.lower()}.csv; give it another name.")
    write_csv(table, folder / f"{name}.csv")
    return f"{name}.csv"
