"""Judged claims as a reader meets them: one card for each, and a tally."""

import re
from dataclasses import dataclass
from typing import Any

from simstudy.errors import counted
from simstudy.report.outputs import Output
from simstudy.results.claims import VERDICTS
from simstudy.results.formatting import listing

_VERBS = {
    "holds": ("holds", "hold"),
    "partly": ("partly holds", "partly hold"),
    "fails": ("fails", "fail"),
    "undecided": ("is undecided", "are undecided"),
}


@dataclass(frozen=True)
class Card:
    """One claim in each of its cases. The first case gives the verdict that is counted."""

    name: str
    cases: list[dict[str, Any]]

    @property
    def verdict(self) -> str:
        return str(self.cases[0]["verdict"])

    @property
    def statement(self) -> str:
        return str(self.cases[0]["statement"])

    @property
    def measured(self) -> str:
        """The first case's evidence, without its count of comparisons."""
        evidence = str(self.cases[0]["evidence"])
        return re.sub(r": (both|all \d+|of \d+) comparisons.*", ".", evidence)

    @property
    def other_verdicts(self) -> str:
        """The cases and readings whose verdict differs from that of the first case."""
        others = [f"{case_name(case)}: {case['verdict']}" for case in self.cases if case["verdict"] != self.verdict]
        other = self.cases[0]["alternative"]
        if other and other["verdict"] != self.verdict:
            others.append(f"read another way: {other['verdict']}")
        return "; ".join(others)


def case_name(claim: dict[str, Any]) -> str:
    """Such as "full region" or "sine, n = 100"."""
    words = []
    for column, value in claim["case"].items():
        if re.fullmatch(r"[-+\d.e]*\d|True|False", value):
            words.append(f"{column} = {value}")
        elif value:
            words.append(f"{value} region" if column == "region" else value)
    return ", ".join(words)


def cards(output: Output) -> list[Card]:
    found: dict[str, Card] = {}
    for claim in output.content:
        found.setdefault(claim["name"], Card(claim["name"], [])).cases.append(claim)
    return list(found.values())


def tally(output: Output) -> str:
    """Such as "Of 16 claims, 11 hold, 4 partly hold and 1 fails"."""
    verdicts = [card.verdict for card in cards(output)]
    run = len(verdicts) - verdicts.count("not run")
    if not run:
        return f"The study lacks the cells for its {counted(len(verdicts), 'claim')}."
    if run < len(verdicts):
        return f"The study has the cells for {run} of the {len(verdicts)} claims. Of these, {_counts(verdicts)}."
    if run > 1 and len(set(verdicts)) == 1:
        return f"{'Both' if run == 2 else f'All {run}'} claims {_VERBS[verdicts[0]][1]}."
    return f"Of {counted(run, 'claim')}, {_counts(verdicts)}."


def tally_by_case(output: Output) -> str:
    """Such as "Full region: 8 hold and 1 fails. Interior region: 9 fail"."""
    if not _has_common_cases(output):
        return tally(output)
    sentences = []
    for case, claims in _by_case(output).items():
        opening = case if "=" in case else case[0].upper() + case[1:]
        sentences.append(f"{opening}: {_counts([claim['verdict'] for claim in claims]) or 'none was run'}.")
    return " ".join(sentences)


def terminal_lines(output: Output) -> list[str]:
    """A line for each case, for the terminal."""
    found = []
    firsts = {"": [card.cases[0] for card in cards(output)]}
    for case, claims in (_by_case(output) if _has_common_cases(output) else firsts).items():
        names = {
            verdict: [f"#{claim['name']}" for claim in claims if claim["verdict"] == verdict] for verdict in VERDICTS
        }
        verdicts = "; ".join(f"{verdict} {', '.join(names[verdict])}" for verdict in VERDICTS if names[verdict])
        found.append(f"Claims, {case}: {verdicts}" if case else f"Claims: {verdicts}")
    return found


def _has_common_cases(output: Output) -> bool:
    """Whether every claim is judged in the same few cases."""
    cases = _by_case(output)
    return len(cases) > 1 and "" not in cases and all(len(claims) == len(cards(output)) for claims in cases.values())


def _by_case(output: Output) -> dict[str, list[dict[str, Any]]]:
    found: dict[str, list[dict[str, Any]]] = {}
    for claim in output.content:
        found.setdefault(case_name(claim), []).append(claim)
    return found


def _counts(verdicts: list[str]) -> str:
    counts = {verdict: verdicts.count(verdict) for verdict in _VERBS}
    return listing([f"{count} {_VERBS[verdict][0 if count == 1 else 1]}" for verdict, count in counts.items() if count])
