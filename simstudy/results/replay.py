"""Calling one method on one replicate again, so that a failure can be debugged."""

from typing import Any

from simstudy.errors import InputError, whole_number
from simstudy.results.long_table import main_table_name, stored_rows, with_places
from simstudy.results.stored import PLACE, StoredResults, levels_of_row


def replay(results: StoredResults, replicate: Any, levels: dict[str, Any]) -> Any:
    """Do what `Results.replay` describes."""
    kind = results.study_kind
    row = levels_of_row(replicate)
    names = [*results.join.sources, *results.cell_factors, *kind.method_columns, *kind.axes]
    levels = {
        name: str(row[name]) if isinstance(row[name], list | dict) else row[name] for name in names if name in row
    } | levels
    value = levels.pop("h", None) if "h" in kind.axes else None
    number = whole_number("replicate", row["replicate"], 0, 2**32 - 1)

    table = with_places(stored_rows(results, main_table_name(results), levels).first_region(), results)
    if several := [name for name in table.varying() if name != kind.part_column]:
        example = table.rows[several[0]].dropna().tolist()[0]
        raise InputError(f"Several results fit; also give {', '.join(several)}, as in {several[0]}={example!r}.")
    first = table.rows.iloc[0]
    place = first[PLACE]
    if not hasattr(place, "key"):
        raise InputError("This folder has only the tables of an older release, so nothing in it can be replayed.")
    with place.results.study_behind(place.key) as study:
        return study.replay(place.key, number, first.get("h") if value is None else value)
