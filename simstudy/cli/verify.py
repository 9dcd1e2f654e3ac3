"""simstudy verify."""

from pathlib import Path

from simstudy.cli.arguments import Parser
from simstudy.errors import NotVerified, counted, whole_number

SUMMARY = "check a folder's files, replicates and tables, by running the study's code on a sample"
EXAMPLE = "simstudy verify results/mine --replicates 50"
_DETAILS = """\
This runs the code that the folder names, so treat someone else's folder as you would their script. It changes nothing.
The exit status is 1 if anything differs. A sample can miss an edit that affects only rare replicates.
The report's figures and typeset tables are checked only in an archive, which lists their checksums."""


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, _DETAILS)
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep, or an unpacked archive")
    parser.add_argument(
        "--replicates", type=int, default=25, metavar="N", help="of each method in each cell; by default 25"
    )
    options = parser.parse_args(arguments)

    from simstudy.workflow.verify import verify

    found = verify(options.folder.expanduser().resolve(), whole_number("--replicates", options.replicates, 1))
    print(f"Read {counted(found.files, 'data file')}, and compared each with its checksum.")
    print(f"Computed {counted(found.replicates, 'replicate')} again, from {counted(found.results, 'result')}.")
    print(f"Compared {counted(found.tables, 'table')} with the stored replicates.")
    for name, (theirs, ours) in found.software.items():
        print(f"The study used {name} {theirs}, and this machine has {ours}.")
    if not found.software:
        print("This machine has the same versions of the software as the study used.")
    for line in dict.fromkeys([*found.remarks, *found.differences]):
        print(line)
    if found.differences:
        raise NotVerified(f"{options.folder} does not verify.")
    print("Nothing differs.")
