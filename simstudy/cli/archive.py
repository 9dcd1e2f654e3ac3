"""simstudy archive."""

import logging
import sys
from collections import Counter
from pathlib import Path

from simstudy.cli.arguments import Parser
from simstudy.cli.plot import checked_output
from simstudy.errors import counted

SUMMARY = "pack the code, the results and the versions that someone else needs to verify and repeat a study"
EXAMPLE = "simstudy archive results/mine --output mine.zip"


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, "Give the command in the folder in which you ran the study.")
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="a .zip file; by default FOLDER.zip")
    options = parser.parse_args(arguments)
    path = options.folder.expanduser().resolve()
    output = checked_output(options.output or Path(f"{path.name}.zip"), (".zip",))

    from simstudy.workflow.archive import archive

    logging.getLogger("simstudy").setLevel(logging.WARNING)  # what a report says of its sections is beside the point
    packing = archive(path, output)
    # The user's own files are all named, but a folder of results is only counted.
    listed = Counter(name if name in packing.files else "".join(name.partition("/")[:2]) for name in packing.packed)
    for name, count in listed.items():
        print(f"  {name} ({counted(count, 'file')})" if name.endswith("/") else f"  {name}")
    print(f"Packed {counted(len(packing.packed), 'file')} in {output}, {output.stat().st_size / 1e6:.2g} MB.")
    for problem in packing.problems:
        print(f"Warning: {problem}", file=sys.stderr)
