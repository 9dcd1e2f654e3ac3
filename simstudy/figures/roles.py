"""Which column of the long table plays which role in a plot: the axis, the lines, or the panels.

Every factor that has several levels needs a role, since a plot never drops or averages rows silently. A factor that the
user gave no role gets a free one. When none is free, a plot that the user laid out stops and names the factor, and one
of the usual plots shows the factor's first level and says so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from simstudy.errors import InputError
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import column_label, describe, level_label
from simstudy.results.long_table import LongTable, is_quantity

READABLE_LINES = 8
_READABLE_PANELS = 4  # along one side of a figure


@dataclass
class Roles:
    """The columns in each role. Several columns in one role act as one factor, whose levels are their combinations."""

    x: list[str] = field(default_factory=list)
    hue: list[str] = field(default_factory=list)
    col: list[str] = field(default_factory=list)
    row: list[str] = field(default_factory=list)
    horizontal: bool = False  # whether the levels of `x` run down the side, and the values along the bottom

    @property
    def columns(self) -> list[str]:
        return [*self.x, *self.hue, *self.col, *self.row]

    def copy(self) -> "Roles":
        return replace(self, x=list(self.x), hue=list(self.hue), col=list(self.col), row=list(self.row))


def assign_roles(
    table: LongTable, given: Roles, *, may_omit: bool, has_panels: bool = True
) -> tuple[LongTable, Roles, list[str]]:
    """Give a role to every column that needs one.

    Returns the rows to draw, the roles, and a phrase for each factor of which some levels are left out.
    """
    roles = given.copy()
    if not roles.x:
        _choose_x(table, roles)
    _keep_method_together(table, roles)
    free = [role for role in (roles.hue, roles.col, roles.row) if not role and (has_panels or role is roles.hue)]

    omitted: list[str] = []
    determined: list[str] = []
    for columns in _without_role(table, roles):
        if not table.varying(columns):
            continue  # leaving out the levels of another factor has left only one of this
        role = _free_role(table, columns, roles, free)
        if role is None and may_omit and has_panels and columns != ["region"]:
            role = _panels_with_room(table, columns, roles)
        if role is not None:
            role.extend(columns)
        elif not table.rows.duplicated([*roles.columns, *_other_keys(table, determined + columns)]).any():
            determined += columns  # the other factors determine this one, as in a design that lists its cells
        elif columns == ["region"] or (may_omit and columns != ["measure"]):
            table, phrase = only_first_level(table, columns[0])
            omitted.append(phrase)
        else:
            raise _no_role_error(table, roles, has_panels)

    if "delta" in roles.hue and count_levels(table.rows, roles.hue) > READABLE_LINES + 2:
        unused = [role for role in free if not role]
        if unused and "estimator" not in (*roles.col, *roles.row):
            unused[0].append("estimator")
    return table, roles, omitted


def only_first_level(table: LongTable, column: str) -> tuple[LongTable, str]:
    """The rows at a column's first level, and a phrase that names its other levels."""
    first, *others = table.rows[column].dropna().unique().tolist()
    rows = table.rows[(table.rows[column] == first) | table.rows[column].isna()]
    return table.with_rows(rows), levels_phrase(table, column, others)


def levels_phrase(table: LongTable, column: str, levels: Sequence[object]) -> str:
    """Such as "design = normal_centred, normal_standard". The levels are spelt as a filter takes them."""
    names = [level_label(level, {}) for level in levels]
    listed = ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"
    return f"{column_label(column, {})} = {listed}"


def title_of(table: LongTable, roles: Roles) -> str:
    """Name the levels that all the panels share."""
    levels = {name: level for name, level in table.constant().items() if name not in roles.columns}
    methods = [name for name in table.method_columns if name not in roles.columns and not table.varying([name])]
    return describe({name: table.rows[name].iloc[0] for name in methods} | levels, table.labels)


def count_levels(rows: pd.DataFrame, columns: Sequence[str]) -> int:
    return len(rows[list(dict.fromkeys(columns))].drop_duplicates()) if columns else 1


def _choose_x(table: LongTable, roles: Roles) -> None:
    """Put a swept number on the axis, or else the number with the most levels; failing that, list the cells."""
    candidates = [name for name in table.varying([*table.swept, *table.factors]) if name not in roles.columns]
    quantities = [name for name in candidates if is_quantity(table.rows, [name]) and table.rows[name].nunique() > 1]
    if quantities:
        roles.x.append(max(quantities, key=lambda name: (name in table.swept, table.rows[name].nunique())))
        return
    cells = [name for name in candidates if name in table.factors and name != "region"]
    roles.x.extend(
        cells or [name for name in table.method_columns if name not in roles.columns] or table.method_columns
    )
    roles.horizontal = True


def _keep_method_together(table: LongTable, roles: Roles) -> None:
    """An estimator and its delta are one method, so if one is the hue or the category, the other joins it."""
    missing = [name for name in table.method_columns if name not in roles.columns]
    for role in (roles.hue, roles.x):
        if len(missing) == 1 and set(role) & set(table.method_columns) and (role is roles.hue or role != ["delta"]):
            role[:] = [*table.method_columns, *(name for name in role if name not in table.method_columns)]
            return


def _without_role(table: LongTable, roles: Roles) -> list[list[str]]:
    """The columns that need a role, the most important first. The method's columns count as one."""
    factors = sorted(table.factors, key=lambda name: (name == "region", name not in table.swept))
    needed = [["measure"], table.method_columns, *([name] for name in factors)]
    needed = [[name for name in columns if name not in roles.columns] for columns in needed]
    return [columns for columns in needed if table.varying(columns)]


def _free_role(table: LongTable, columns: list[str], roles: Roles, free: list[list[str]]) -> list[str] | None:
    if columns == ["measure"]:  # measures have different scales, so each needs its own panel
        only_panels = len(_without_role(table, roles)) <= 2 and not roles.col
        preferred = [roles.col, roles.row] if roles.horizontal or only_panels else [roles.row, roles.col]
    elif columns == ["region"]:
        preferred = [roles.col, roles.row]
    else:
        preferred = [roles.hue, roles.col, roles.row]
    return next((role for role in preferred if not role and any(role is each for each in free)), None)


def _panels_with_room(table: LongTable, columns: list[str], roles: Roles) -> list[str] | None:
    """The columns or the rows of panels, if there would still be few of them with this factor too."""
    for role in (roles.col, roles.row):
        if "measure" not in role and count_levels(table.rows, [*role, *columns]) <= _READABLE_PANELS:
            return role
    return None


def _other_keys(table: LongTable, columns: list[str]) -> list[str]:
    return [name for name in (*table.factors, *table.method_columns, "measure") if name not in columns]


def _no_role_error(table: LongTable, roles: Roles, has_panels: bool) -> InputError:
    columns = [names[0] for names in _without_role(table, roles) if names != ["region"]] or ["region"]
    names = [column.removeprefix(SWEPT_PREFIX) for column in columns]
    examples = [
        f"{name}={table.rows[column].dropna().tolist()[0]!r}" for name, column in zip(names, columns, strict=True)
    ]
    subject = f"{names[0]} has" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} have"
    why = "and no role is free" if has_panels else "but one Axes has only the roles x and hue"
    return InputError(
        f"{subject} several levels, {why}. Choose a level, as in {', '.join(examples)}, "
        "or give one role a list of factors."
    )
