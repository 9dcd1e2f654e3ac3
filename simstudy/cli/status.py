"""simstudy status."""

from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.cli.arguments import Parser

if TYPE_CHECKING:
    from simstudy.study.store.folder import Folder

SUMMARY = "show what is done, missing, failed and outdated, also during a run"
EXAMPLE = "simstudy status results/paper"


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE)
    parser.add_argument("folder", type=Path, help="the `out` folder of a study or of a sweep")
    options = parser.parse_args(arguments)

    from simstudy.study.status import advice_on_jobs
    from simstudy.study.store.sweep_record import find_folders

    path = options.folder.expanduser().absolute()
    folders = find_folders(path)
    print("\n\n".join(filter(None, [*map(_describe, folders), advice_on_jobs(path, folders)])))


def _describe(folder: "Folder") -> str:
    from simstudy.study import status
    from simstudy.study.base import KIND_DESCRIPTIONS
    from simstudy.study.kinds import KINDS

    kind = KINDS[folder.record.kind]
    lines = [f"{status.shell_path(folder.path)} holds {KIND_DESCRIPTIONS[kind.name]}."]
    if folder.has_only_tables:
        return f"{lines[0]} It has the tables, but not the replicates behind them."
    store = kind.store_class(folder.path, folder.record)
    table = status.status_table(store)
    if table.empty:
        return f"{lines[0]} It has no results."
    counts = dict.fromkeys(table.columns[1:], "{:,}".format)
    lines += ["", table.to_string(index=False, formatters=counts), ""]  # type: ignore[arg-type]
    lines.append("The counts are replicates, summed over the cells. Those that failed are among those done.")
    if shards := status.unfinished_shards(store):
        array = ",".join(f"{start}-{stop - 1}" if stop - start > 1 else str(start) for start, stop in shards.ranges)
        lines.append(
            f"{len(shards)} of the {folder.record.shards} shards are not finished. For sbatch: --array={array}"
        )
    elif table["missing"].any() or table["to retry"].any():
        lines.append("Unless a run is still going, run the study again to compute what is missing or to retry.")
        lines += filter(None, [status.missing_advice(store)])
    else:
        lines.append("Every replicate that was asked for is stored.")
    if advice := status.unchecked_advice(store):
        lines.append(advice)
    if outdated := status.replicates_by_method(store.outdated_files()):
        lines.append(status.outdated_advice(outdated, folder.path))
    return "\n".join(lines)
