"""simstudy list."""

import re
import textwrap
from itertools import takewhile
from pathlib import Path

from simstudy.cli.arguments import Parser

SUMMARY = "list the built-in experiments, with their figures and their rough cost"
EXAMPLE = "simstudy list"
_FIRST = ("paper", "quick")


def main(command: str, arguments: list[str]) -> None:
    Parser(command, SUMMARY, EXAMPLE).parse_args(arguments)

    from simstudy.cli.figure import figure_names
    from simstudy.study.config.study_files import EXPERIMENTS

    for path in sorted(EXPERIMENTS.glob("*.yaml"), key=lambda path: (path.stem not in _FIRST, path.stem)):
        about, cost = _read_heading(path)
        print(f"{path.stem}  ({cost})")
        _print_indented(about)
        if names := figure_names(path.stem):
            _print_indented(f"Figures and tables: {', '.join(names)}")
    print("\nThe times are for two cores.")
    print("Run an experiment with `simstudy reproduce experiment=NAME`.")
    print("Draw one of its figures with `simstudy figure FIGURE experiment=NAME --output FILE`.")


def _read_heading(path: Path) -> tuple[str, str]:
    """What the comment at the top of an experiment's file says: its first sentence, and its line "Cost: …"."""
    lines = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    about, _, cost = " ".join(line.lstrip("# ") for line in lines).partition(" Cost: ")
    first_sentence = re.split(r"(?<=[.?]) (?=[A-Z])", about)[0]
    return first_sentence, cost.rstrip(".") or "cost not measured"


def _print_indented(text: str) -> None:
    print(textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    "))
