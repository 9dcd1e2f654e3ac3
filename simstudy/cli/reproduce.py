"""simstudy reproduce, which is `simstudy run` with the first paper as its default experiment."""

from simstudy.cli import run
from simstudy.cli.arguments import Parser

SUMMARY = "run a paper's study, and write its figures, tables, verdicts and report"
EXAMPLE = "simstudy reproduce experiment=quick"


def main(command: str, arguments: list[str]) -> None:
    run.parse_and_launch(Parser(command, SUMMARY, EXAMPLE, run.KEYS), arguments, default_experiment="paper")
