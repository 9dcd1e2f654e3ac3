"""simstudy merge."""

import logging
from pathlib import Path

from simstudy.cli.arguments import Parser
from simstudy.errors import InputError

SUMMARY = "join results of one study that were computed on different disks"
EXAMPLE = "simstudy merge from_laptop from_cluster --into results/mine"


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, "The folders are only read. No replicate is ever counted twice.")
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="the `out` folders of the study")
    parser.add_argument("--into", type=Path, required=True, metavar="FOLDER", help="a new folder, or one of the study")
    options = parser.parse_args(arguments)

    from simstudy.study.status import shell_path
    from simstudy.study.store.folder import Folder, holds_a_study
    from simstudy.workflow.folders import redraw
    from simstudy.workflow.housekeeping import merge_folders

    target = Folder(options.into.expanduser().absolute())
    paths = dict.fromkeys(path.expanduser().absolute() for path in options.folders)
    for path in paths:
        if not holds_a_study(path):
            raise InputError(f"{path} holds no study; give `out` folders. Merge a sweep's jobs one by one.")
    sources = [Folder(path) for path in paths if path != target.path]
    for source in sources:
        if source.has_only_tables:
            raise InputError(f"{source.path} has tables, but not the replicates behind them; copy its data/ too.")
    for notice in merge_folders(sources, target):
        logging.getLogger("simstudy").warning("%s", notice)
    redraw(target.path)
    print(f"Merged into {target.path}. `simstudy status {shell_path(target.path)}` shows what it holds.")
