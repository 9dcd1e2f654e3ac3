"""simstudy report."""

import argparse
from pathlib import Path


def main(command: str, arguments: list[str]) -> None:
    about = "Redraw the tables, figures and report from stored results, without simulating."
    parser = argparse.ArgumentParser(f"simstudy {command}", description=about)
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep")
    folder = parser.parse_args(arguments).folder.expanduser().absolute()

    from simstudy.workflow import redraw

    for results in redraw(folder):
        print(f"Report: {results.path / 'report.html'}")
