"""simstudy drop, which is the only way that stored results are deleted."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.cli.arguments import Parser
from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.workflow.housekeeping import Deletion

SUMMARY = "delete some of a folder's results, after showing which"
EXAMPLE = "simstudy drop results/paper delta=2 --yes"
_MAX_LEVELS_SHOWN = 8


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, "Without --yes, it lists what it would delete and changes nothing.")
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep")
    parser.add_argument("filters", nargs="*", metavar="KEY=VALUE", help="a method or a factor, such as n=25,50")
    parser.add_argument("--outdated", action="store_true", help="only the results that no table uses any more")
    parser.add_argument("--yes", action="store_true", help="delete them, and write the tables and the report again")
    options = parser.parse_intermixed_args(arguments)
    filters = _read_filters(options.filters)
    if not (filters or options.outdated):
        raise InputError("Say what to delete, with KEY=VALUE such as method=median, or with --outdated.")

    from simstudy.study.store.sweep_record import find_folders
    from simstudy.workflow.folders import redraw
    from simstudy.workflow.housekeeping import plan_deletion

    path = options.folder.expanduser().absolute()
    deletions = [plan_deletion(folder, filters, options.outdated) for folder in find_folders(path)]
    deletions = [deletion for deletion in deletions if deletion.rows or deletion.paths]
    if not deletions and not options.outdated:
        raise InputError(f"No result in {path} has {' and '.join(options.filters)}, so nothing was deleted.")
    if not deletions:
        print("There are no such outdated results.")
        return
    for deletion in deletions:
        print(_describe(deletion))
    if not options.yes:
        print("Nothing was deleted. To delete these, give the same command with --yes.")
        return
    for shown in deletions:
        with shown.folder.locked():
            plan_deletion(shown.folder, filters, options.outdated).carry_out()
    redraw(path)
    print("They are deleted, and the tables and the report are written again.")


def _read_filters(words: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for word in words:
        name, _, values = word.partition("=")
        if not (name and values):
            raise InputError(f"Write {word!r} as KEY=VALUE, such as method=median.")
        if values.startswith("[") and values.endswith("]"):
            values = values[1:-1]
        # A level such as (10, 30) has commas of its own.
        filters.setdefault(name, []).extend(value.strip() for value in re.split(r",(?![^(]*\))", values))
    return filters


def _describe(deletion: "Deletion") -> str:
    from simstudy.study.config.factors import level_in_table
    from simstudy.study.status import replicates_by_method, shell_path

    megabytes = sum(path.stat().st_size for path in deletion.paths) / 1e6
    lines = [f"To delete from {shell_path(deletion.folder.path)}, {megabytes:.2g} MB in all:"]
    cells = Counter(key.method for key in deletion.rows)
    for method, count in cells.items():
        replicates = sum(stored for key, stored in deletion.rows.items() if key.method == method)
        lines.append(f"  {method}: {replicates:,} replicates in {count} {'cell' if count == 1 else 'cells'}")
    levels: dict[str, dict[str, None]] = {}
    for key in deletion.rows:
        for name, level in key.levels.items():
            levels.setdefault(name, {})[str(level_in_table(level))] = None
    for name, texts in levels.items():
        ending = ", …" if len(texts) > _MAX_LEVELS_SHOWN else ""
        lines.append(f"    where {name} = {', '.join(list(texts)[:_MAX_LEVELS_SHOWN])}{ending}")
    for method, replicates in replicates_by_method(deletion.outdated).items():
        lines.append(f"  {method}: {replicates:,} outdated replicates")
    return "\n".join(lines)
