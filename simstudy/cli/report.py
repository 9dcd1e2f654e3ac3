"""simstudy report."""

import argparse
from pathlib import Path

SUMMARY = "redraw the tables, figures and report from stored results"
EXAMPLE = "simstudy report results/paper"


def main(command: str, arguments: list[str]) -> None:
    about = "Redraw the tables, figures and report from stored results, without simulating."
    parser = argparse.ArgumentParser(f"simstudy {command}", description=about)
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep")
    parser.add_argument(
        "study", nargs="?", help="a study file, whose `report` sections are run in place of the folder's"
    )
    options = parser.parse_args(arguments)

    from simstudy.workflow import redraw

    for results in redraw(options.folder.expanduser().absolute(), options.study):
        print(f"Report: {results.path / 'report.html'}")
