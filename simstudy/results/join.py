"""The one place where the tables of several folders are joined.

The folders may be the jobs of a sweep, or several studies that were loaded together. Whatever tells them apart becomes
a factor like any other, so that no plot or table has to know where its rows came from.
"""

import os
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from simstudy.errors import InputError
from simstudy.study.config.values import Json, select
from simstudy.study.kinds import KINDS
from simstudy.study.store.folder import Folder
from simstudy.study.store.sweep_record import find_folders, swept_values

# A swept key that shares its name with a column of results, such as `replicates`, gets this in front of its name.
SWEPT_PREFIX = "swept_"
_COLUMNS_OF_RESULTS = ("h", "baseline", "replicates", "level", "measure", "value", "se")


class Join:
    """The columns that tell some folders apart. A single study has none.

    Attributes
    ----------
    factors : list of str
        `study` if several were loaded, and then the factor that each swept key became.
    factor_of : dict
        The name of each swept key's factor.
    sources : list of str
        The columns that name a row's folder: `study`, `job`, both or neither.
    labels : list of dict
        For each folder, its value in each of those columns, and under each swept key as it was typed.
    may_repeat : bool
        Whether two folders can have a row for the same method at the same levels of all factors.
    """

    def __init__(self, path: Path, folders: list[Folder], names: dict[Path, str]) -> None:
        is_single = [folder.path for folder in folders] == [path]
        swept = [] if is_single else swept_values(folders)
        kind = KINDS[folders[0].record.kind]
        own_factors = {name for folder in folders for name in folder.record.factors}
        self.factor_of = {key: _factor_of(key, own_factors, kind.cell_keys) for values in swept for key in values}
        has_jobs = bool(self.factor_of) or not (is_single or names)
        self.sources = [name for name, is_used in (("study", names), ("job", has_jobs)) if is_used]
        self.factors = [name for name in self.sources if name == "study"] + list(self.factor_of.values())
        self.labels: list[dict[str, Json]] = []
        for folder, values in zip(folders, swept or [{}], strict=True):
            sources = {"study": names.get(folder.path), "job": folder.path.name}
            labels = {name: sources[name] for name in self.sources}
            for key, factor in self.factor_of.items():
                # A single study may have been loaded beside a sweep, and then its config has the value.
                labels[key] = values[key] if key in values else select(folder.record.config, key)
                if factor.startswith(SWEPT_PREFIX):
                    labels[factor] = labels[key]
            self.labels.append(labels)
        # A job may list several levels under a key such as `n`, and some estimators have no δ.
        held_by_tables = {*own_factors, *kind.cell_keys}
        distinct = {str([each[name] for name in self.factors if name not in held_by_tables]) for each in self.labels}
        self.may_repeat = len(distinct) < len(folders)

    def __call__(self, tables: Iterable[pd.DataFrame], as_levels: bool = False) -> pd.DataFrame:
        """Put the folders' tables one under another, with those of the labels that they lack as the first columns.

        With `as_levels`, a swept value that is a list, a mapping or null becomes its text, so that it can be a level.
        """
        tables = list(tables)
        if not self.sources:
            return tables[0]
        rows = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
        labels = pd.DataFrame(self.labels)
        if as_levels:
            renamed = [key for key, factor in self.factor_of.items() if factor.startswith(SWEPT_PREFIX)]
            labels = pd.DataFrame(map(_as_levels, self.labels)).drop(columns=renamed)
        labels = labels.loc[labels.index.repeat([len(table) for table in tables])].reset_index(drop=True)
        return pd.concat([labels.drop(columns=rows.columns, errors="ignore"), rows], axis="columns")


def _as_levels(labels: dict[str, Json]) -> dict[str, Json]:
    return {name: value if isinstance(value, str | int | float) else str(value) for name, value in labels.items()}


def _factor_of(key: str, own_factors: set[str], cell_keys: Sequence[str]) -> str:
    """Return the name of the column that holds a swept key's levels."""
    if key.startswith("factors.") and key.removeprefix("factors.") in own_factors:
        return key.removeprefix("factors.")
    is_taken = key in (*_COLUMNS_OF_RESULTS, *own_factors) and key not in cell_keys
    return SWEPT_PREFIX + key if is_taken else key


def _find_studies(paths: Sequence[Path]) -> tuple[list[Folder], dict[Path, str]]:
    """Return the folders of several studies or sweeps, and for each the name that tells its study from the others."""
    if not paths:
        raise InputError("Give at least one folder.")
    if len(set(paths)) < len(paths):
        raise InputError("The same folder is given twice; give each once.")
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    folders, names = [], {}
    for path in paths:
        for folder in find_folders(path):
            folders.append(folder)
            names[folder.path] = "/".join(path.parts[-depth:])
    if len({folder.record.kind for folder in folders}) > 1:
        raise InputError("A study of curves has other tables than one with `generate`; load them separately.")
    if any("study" in folder.record.factors for folder in folders):
        raise InputError("The column `study` would name each folder, but it is a factor here; load them separately.")
    return folders, names


def locate(given: str | PathLike[str] | Sequence[str | PathLike[str]]) -> tuple[Path, list[Folder], dict[Path, str]]:
    """Return the path, the folders and the names that make the `Results` of one folder or of a list of them."""
    if isinstance(given, str | PathLike):
        path = Path(given).expanduser().absolute()
        return path, find_folders(path), {}
    paths = [Path(each).expanduser().absolute() for each in given]
    folders, names = _find_studies(paths)
    try:
        shared = Path(os.path.commonpath([path.parent for path in paths]))
    except ValueError:  # they are on different drives
        shared = paths[0].parent
    return shared, folders, names
