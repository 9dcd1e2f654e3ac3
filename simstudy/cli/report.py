"""simstudy report."""

from pathlib import Path

from simstudy.cli.arguments import Parser

SUMMARY = "redraw the tables, figures and report from stored results"
EXAMPLE = "simstudy report results/paper"


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, "Nothing is simulated.")
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep")
    parser.add_argument(
        "study", nargs="?", help="a study file, whose `report` sections are run in place of the folder's"
    )
    options = parser.parse_args(arguments)

    from simstudy.workflow.folders import redraw

    for results in redraw(options.folder.expanduser().absolute(), options.study):
        print(f"Report: {results.path / 'report.html'}")
